"""The statistics beneath the analyses: sums and histograms that merge, and the intervals drawn from them."""
