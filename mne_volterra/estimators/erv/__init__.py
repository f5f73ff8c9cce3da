"""Event-related Volterra models."""

from .estimator import ERV

__all__ = ["ERV"]
