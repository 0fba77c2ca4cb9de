"""The exact searches for the best page, behind VCG and the optimum."""
