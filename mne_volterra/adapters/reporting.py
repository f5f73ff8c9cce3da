"""Connect the journal to MNE's log level and progress bars."""

import logging
import time
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TypeVar

import mne
import numpy as np
import scipy

from .._version import __version__
from ..core.base.journal import Summary, journal
from .types import Verbose

_Item = TypeVar("_Item")

# Work that ends sooner than this many seconds shows no bar.
_PATIENCE = 2.0
#: What a summary records of the software.
VERSIONS = {
    "mne-volterra": __version__,
    "MNE-Python": mne.__version__,
    "NumPy": np.__version__,
    "SciPy": scipy.__version__,
}


@contextmanager
def reporting(verbose: Verbose = None) -> Iterator[Summary]:
    """Gather a summary, and show progress if MNE's log level is INFO or lower."""
    with mne.use_log_level(verbose):
        chatty = mne.utils.logger.isEnabledFor(logging.INFO)
        with journal(_progress if chatty else None) as summary:
            summary.versions = dict(VERSIONS)
            yield summary


def quiet() -> AbstractContextManager[None]:
    """Silence MNE's messages about objects that the user never sees."""
    return mne.use_log_level(
        "WARNING" if mne.utils.logger.level < logging.WARNING else None
    )


def _progress(items: Iterable[_Item], total: int, label: str) -> Iterator[_Item]:
    start, bar = time.monotonic(), None
    for done, item in enumerate(items, 1):
        yield item
        if bar is None and done < total and time.monotonic() - start > _PATIENCE:
            bar = mne.utils.ProgressBar(total, mesg=label)
        if bar is not None:
            bar.update(done)
