"""Annotations, triggers and tables, as markers on the data's clock."""

from ..._old_paths import keep_old_paths

keep_old_paths(__name__)
