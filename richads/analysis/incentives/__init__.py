"""What advertisers can gain by misreporting, and what is left once they do."""
