"""Mechanisms side by side: welfare against the optimum, revenue against VCG, and latency."""
