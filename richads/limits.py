"""Bounds that both the intake and the kernels rely on."""

MAX_ADS_PER_AUCTION = 10_000
