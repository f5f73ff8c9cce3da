"""The numerical engine shared by all methods. Works on arrays and imports no MNE."""

from .._old_paths import keep_old_paths

keep_old_paths(__name__)
