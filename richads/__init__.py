"""Replay rich-ad auction mechanisms on auction logs."""
