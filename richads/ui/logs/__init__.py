"""The parts of the Logs page: uploading, mapping columns, recipes, refusals and the stored logs."""
