"""Scenario + slice → one result row for each auction and mechanism, on threads or on Dask."""
