"""Divert Python's warnings, from any number of threads at once.

``warnings.catch_warnings`` swaps state that all threads share, so it is entered once
per process, and a context variable tells whose warning each one is.
"""

import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from typing import Any, NamedTuple


class Held(NamedTuple):
    """A warning that has yet to be given, in a form that can leave its process."""

    text: str
    category: type[Warning]


#: Where the running thread's warnings go, if they are being held.
holder: ContextVar[list[Held] | None] = ContextVar("holder", default=None)

_lock = threading.Lock()
_undo = ExitStack()
_n_users = 0


@contextmanager
def intercepting(filters: Sequence[tuple[Any, ...]]) -> Iterator[None]:
    """Send each warning that ``filters`` do not ignore to its thread's holder."""
    global _n_users
    with _lock:
        if not _n_users:
            _undo.enter_context(warnings.catch_warnings())
            # Whether to raise or to skip a repeat is decided when it is given again.
            warnings.filters = [
                ("ignore" if action == "ignore" else "always", text, kind, module, line)
                for action, text, kind, module, line in filters
            ]
            warnings.simplefilter("always", append=True)
            warnings.showwarning = partial(_divert, warnings.showwarning)
        _n_users += 1
    try:
        yield
    finally:
        with _lock:
            _n_users -= 1
            if not _n_users:
                _undo.close()


def _divert(show: Any, message: Any, category: type[Warning], *place: Any) -> None:
    if (held := holder.get()) is None:
        show(message, category, *place)
    else:
        held.append(Held(str(message), _portable(category)))


def _portable(category: type[Warning]) -> type[Warning]:
    """Find the nearest class that can be pickled, and made from a text alone."""
    for base in category.__mro__:
        if issubclass(base, Warning) and "<locals>" not in base.__qualname__:
            with suppress(TypeError):
                return type(base(""))
    return Warning
