"""Oscillatory response functions."""

from .estimator import ORF

__all__ = ["ORF"]
