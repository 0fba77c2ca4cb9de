"""Kernels that let advertisers misreport: best responses, their dynamics, and no-regret learning."""
