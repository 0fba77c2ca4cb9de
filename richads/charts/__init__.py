"""Table in, Altair chart or display table out. Shared by the pages, the report and the terminal."""
