"""From files to a checked log: find, read, query, plan, scatter by auction, then sort, check and write each part."""
