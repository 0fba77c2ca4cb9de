"""From bytes to tables: find and unpack the files, and read each format into the user's own columns and cells."""
