"""Read a stimulus, and line it up with the data."""

from ..._old_paths import keep_old_paths

keep_old_paths(__name__)
