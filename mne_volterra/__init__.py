"""Volterra models of EEG and MEG, for MNE-Python."""

import lazy_loader as _lazy

from ._old_paths import keep_old_paths as _keep_old_paths

# The public names are listed in __init__.pyi, and each is imported on first use.
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
_keep_old_paths(__name__)
