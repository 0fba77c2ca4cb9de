"""What the columns mean: their names, units, numbers and dates, and the plan for reading each."""
