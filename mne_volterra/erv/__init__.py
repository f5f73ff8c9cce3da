"""ERV: overlapping event-related responses, and how intervals change them."""

from .._old_paths import keep_old_paths

keep_old_paths(__name__)
