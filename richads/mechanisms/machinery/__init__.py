"""What every rule runs on: the records, sorting, prices from click curves, the clock and the batch loop."""
