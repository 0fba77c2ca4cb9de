"""One auction, explained: its pages, its prices, and the paper's examples."""
