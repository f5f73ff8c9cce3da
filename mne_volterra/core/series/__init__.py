"""Signals read in blocks, and resampled."""
