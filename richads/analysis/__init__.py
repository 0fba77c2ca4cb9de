"""Results → ratios, intervals, breakdowns, what-ifs and incentives. Summaries of pieces merge, so memory stays flat."""
