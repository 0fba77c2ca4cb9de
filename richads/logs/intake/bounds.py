"""What the intake refuses, and the sizes of its units of work."""

UNPACKED_BYTES = 100 * 2**30  # of all archives in one import
PACKING_RATIO = 500  # unpacked to packed size, beyond FREE_BYTES
FREE_BYTES = 64 * 2**20
ARCHIVE_DEPTH = 3
ARCHIVE_MEMBERS = 10_000
RECORD_DEPTH = 16
COLUMNS = 1_000
CAPTURE_COLUMNS = 300  # a recipe keeps so many beside its own, and leaves out the rarer ones
CAPTURE_BIDS = 3_000_000  # as logged, so each report of one counts. They are all held in memory
LINE_BYTES = 64 * 2**20
WHOLE_FILE_BYTES = 2**30  # a JSON document or an unpacked workbook is held in memory
SHEET_CELLS = 100_000_000
HEADER_ROWS = 200  # the header lies within these

QUERY_SECONDS = 20  # and one more for so many of the log's rows:
QUERY_ROWS_A_SECOND = 20_000
QUERY_BYTES_A_SECOND = 2**24  # or for so many of its unpacked bytes
QUERY_BATCH_BYTES = 2**25  # it reads and gives rows in pieces of about this size
QUERY_MEMORY_BYTES = 2**29  # beyond this, DuckDB spills to disk
QUERY_PROCESS_BYTES = 3 * 2**30  # all that its process may ask for once it has started
QUERY_FREE_BYTES = 2**28  # its result, and what it spills, may have these and PACKING_RATIO times the packed log

PART_ROWS = 600_000
BATCH_CELLS = 2**24
CSV_BLOCK_BYTES = 2**25
PYTHON_ROWS = 10_000  # held as Python's values at a time
PREVIEW_ROWS = 2_000
