"""What is said about a what-if. No figure is worked out here."""
