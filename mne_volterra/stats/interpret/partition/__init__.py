"""Held-out variance explained: in all, by each part alone, and at most."""
