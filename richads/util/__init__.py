"""Helpers that know nothing of auctions: files, the store of named things, the cache, threads and compiling."""
