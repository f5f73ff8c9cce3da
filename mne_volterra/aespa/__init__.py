"""AESPA: linear and quadratic responses to a continuous stimulus."""

from .._old_paths import keep_old_paths

keep_old_paths(__name__)
