"""Figures of arrays and MNE objects."""

from .._old_paths import keep_old_paths

keep_old_paths(__name__)
