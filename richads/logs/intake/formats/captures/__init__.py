"""Bids as ad software logs them: find the records of a known shape, then decide which bids competed, and how."""
