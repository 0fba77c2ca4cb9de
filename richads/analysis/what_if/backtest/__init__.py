"""A forecast against what the log says then happened."""
