"""Bids as ad software logs them: find the records of a known shape, then settle which bids competed, and how."""
