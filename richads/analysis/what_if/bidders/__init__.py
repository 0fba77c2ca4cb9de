"""How advertisers adapt their bids to a change."""
