"""From MNE's objects to clean array segments, and back.

Only this layer knows about ``first_samp``, ``meas_date``, BAD spans and joins.
"""

from .._old_paths import keep_old_paths

keep_old_paths(__name__)
