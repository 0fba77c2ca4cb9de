"""Logs on disk: their names, manifests, parts and checksums. Nothing here knows how a user's file is read."""
