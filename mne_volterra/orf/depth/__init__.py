"""Maps of how deeply a rhythm is modulated."""

from ..._old_paths import keep_old_paths

keep_old_paths(__name__)
