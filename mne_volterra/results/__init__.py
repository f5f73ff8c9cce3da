"""Kernels, fits and their files, for any method."""

from .._old_paths import keep_old_paths

keep_old_paths(__name__)
