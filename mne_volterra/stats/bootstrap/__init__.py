"""Standard errors of a fit's kernels, from refits to reweighted data."""

from ..._old_paths import keep_old_paths

keep_old_paths(__name__)
