"""Calibrated statistics that serve ERV, ORF and AESPA alike."""

import lazy_loader

from .._old_paths import keep_old_paths
from . import bootstrap

# A folder's first import binds its name here, which would hide the function.
del bootstrap

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
keep_old_paths(__name__)
