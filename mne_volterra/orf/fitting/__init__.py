"""Least squares for an ORF, with or without a prior."""
