"""The user's own SELECT, between reading and mapping: check it, type its table, and run it."""
