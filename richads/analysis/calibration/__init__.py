"""How well a replay reproduces what the log says happened, which mechanism does so best, and where it fails."""
