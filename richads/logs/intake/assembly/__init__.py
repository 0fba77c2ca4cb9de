"""From tables to a log: convert the cells, group the rows by auction, check them, and write the parts."""
