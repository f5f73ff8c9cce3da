"""Several subjects together: their mean, and tests over them."""

from ..._old_paths import keep_old_paths

keep_old_paths(__name__)
