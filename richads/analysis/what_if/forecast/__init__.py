"""What a change earns: the figures, the checks on them, and the verdict."""
