"""Linear and quadratic responses to a continuous stimulus."""

from .estimator import AESPA

__all__ = ["AESPA"]
