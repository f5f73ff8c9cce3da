"""Connect the journal to MNE's log level and progress bars."""

import logging
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import mne

from ..core.journal import Summary, journal

# Work that ends sooner than this many seconds shows no bar.
_PATIENCE = 2.0


@contextmanager
def reporting(verbose: Any = None) -> Iterator[Summary]:
    """Gather a summary, and show progress if MNE's log level is INFO or lower."""
    with mne.use_log_level(verbose):
        chatty = mne.utils.logger.isEnabledFor(logging.INFO)
        with journal(_progress if chatty else None) as summary:
            yield summary


def quiet() -> Any:
    """Silence MNE's messages about objects that the user never sees."""
    return mne.use_log_level(
        "WARNING" if mne.utils.logger.level < logging.WARNING else None
    )


def _progress(items: Iterable[Any], total: int, label: str) -> Iterator[Any]:
    start, bar = time.monotonic(), None
    for done, item in enumerate(items, 1):
        yield item
        if bar is None and done < total and time.monotonic() - start > _PATIENCE:
            bar = mne.utils.ProgressBar(total, mesg=label)
        if bar is not None:
            bar.update(done)
