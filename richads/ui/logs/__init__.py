"""The parts of the Logs page: uploading, mapping columns, recipes and refusals."""
