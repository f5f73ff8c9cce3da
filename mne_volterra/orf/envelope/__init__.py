"""The amplitude envelope of a frequency band."""

from ..._old_paths import keep_old_paths

keep_old_paths(__name__)
