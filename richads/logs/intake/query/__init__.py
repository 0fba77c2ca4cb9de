"""The user's own SELECT, between reading and mapping: vet it, type its table, and run it where it can do no harm."""
