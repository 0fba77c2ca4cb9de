"""A variant in place of a baseline: what changes, how advertisers react, and what to advise."""
