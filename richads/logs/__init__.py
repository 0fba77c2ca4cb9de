"""Read, check, store and slice auction logs."""
