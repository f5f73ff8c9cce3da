"""ORF: the suppression and rebound of a rhythm's envelope."""

from .._old_paths import keep_old_paths

keep_old_paths(__name__)
