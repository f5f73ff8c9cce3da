"""Tests of a contrast, within a subject and over a group."""

from ..._old_paths import keep_old_paths

keep_old_paths(__name__)
