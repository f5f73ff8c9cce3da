"""Argument checks and the limit on model size."""

from collections.abc import Collection, Iterable
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .journal import listing, warn
from .types import Lags, Seed

#: Default for ``max_memory``, in GB.
MAX_MEMORY = 8.0

# No EEG or MEG response lasts this many seconds, so the number may be milliseconds.
_SUSPICIOUS_SECONDS = 20.0


class OptionError(TypeError, ValueError):
    """A bad option, where programs may catch either kind of error."""


def check_option(name: str, value: object, allowed: Collection[object]) -> None:
    """Require one of a few values."""
    if not np.isscalar(value) or value not in allowed:
        raise ValueError(f"{name} must be one of {listing(allowed)}; got {value!r}.")


def check_integer(name: str, value: object, minimum: int) -> None:
    """Require a whole number of at least ``minimum``."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number; got {value!r}.")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}; got {value}.")


def _unboxed(value: Any) -> Any:
    return value.item() if isinstance(value, np.ndarray) and value.size == 1 else value


def check_number(name: str, value: Any, minimum: float = -np.inf) -> None:
    """Require a finite number of at least ``minimum``."""
    value = _unboxed(value)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number; got {value!r}.")
    if not np.isfinite(float(value)) or value < minimum:
        least = f" and at least {minimum:g}" if minimum > -np.inf else ""
        raise ValueError(f"{name} must be finite{least}; got {value}.")


def check_positive(name: str, value: Any) -> None:
    """Require a finite number above zero."""
    check_number(name, value)
    if value <= 0:
        raise ValueError(f"{name} must be finite and above 0; got {value}.")


def check_share(name: str, value: Any, or_all: bool = False) -> None:
    """Require a number above 0 and below 1, or with ``or_all`` at most 1."""
    value = _unboxed(value)
    if not isinstance(value, Real) or not (
        0 < float(value) < 1 or (or_all and value == 1)
    ):
        raise OptionError(
            f"{name} is a share, so must lie between 0 and 1; got {value!r}."
        )


def check_name(name: str, value: object) -> None:
    """Require text."""
    if not isinstance(value, str):
        raise TypeError(f"{name} must be a name; got {value!r}.")


def check_flag(name: str, value: object) -> None:
    """Require True or False: the text "False" would count as true."""
    if not isinstance(value, bool | np.bool_) and value not in (0, 1):
        raise TypeError(f"{name} must be True or False; got {value!r}.")


def check_jobs(n_jobs: object) -> None:
    """Require None, or a number of jobs as joblib takes it."""
    whole = isinstance(n_jobs, Integral) and not isinstance(n_jobs, bool)
    if n_jobs is not None and (not whole or n_jobs == 0):
        raise OptionError(
            f"n_jobs must be None, a number of jobs, or -1 for all; got {n_jobs!r}."
        )


def check_overwrite(path: Path, overwrite: object) -> None:
    """Replace a file only if told True: the text "False" would count as true."""
    if path.exists() and overwrite not in (True,):
        raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.")


def seeded(random_state: Seed) -> np.random.Generator:
    """Require a seed that NumPy accepts, and make its generator."""
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise OptionError(
            "random_state must be a whole number of at least 0, a NumPy generator or "
            f"None; got {random_state!r}."
        ) from None


def check_unused_seed(random_state: object) -> None:
    """Require a seed, and say that a fit has no use for one."""
    if not isinstance(random_state, np.random.Generator | np.random.RandomState | None):
        check_integer("random_state", random_state, 0)
    warn_unused(
        "on a fit, which is deterministic", random_state=random_state is not None
    )


def check_rate(sfreq: float, windows: ArrayLike) -> None:
    """Require a sampling rate, and notice one that was left at 1 Hz."""
    check_positive("sfreq", sfreq)
    edges = np.ravel(windows)
    if sfreq == 1 and (edges != np.round(edges)).any():
        warn(
            "sfreq is 1 Hz, so the window in seconds is rounded to whole samples of "
            "1 s. Pass the sampling rate as sfreq."
        )


def warn_unused(reason: str, **changed: bool) -> None:
    """Warn of each option that was changed from its default, yet has no effect."""
    for name in (name for name, is_changed in changed.items() if is_changed):
        warn(f"{name} has no effect {reason}. Leave it out.")


def window_lags(
    name: str, window: Iterable[float], sfreq: float, longest: float = np.inf
) -> Lags:
    """Round a ``(tmin, tmax)`` window to samples, as ``mne.Epochs`` does.

    ``longest`` is the length in samples of the longest stretch of data.
    """
    try:
        tmin, tmax = (float(edge) for edge in window)
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must be (tmin, tmax) in seconds; got {window!r}."
        ) from None
    if not (np.isfinite([tmin, tmax]).all() and tmin <= tmax):
        raise ValueError(f"{name} needs finite tmin <= tmax; got {tmin:g}, {tmax:g}.")
    reach = max(abs(tmin), abs(tmax))
    if reach > _SUSPICIOUS_SECONDS and reach * sfreq > longest / 4:
        raise ValueError(
            f"{name} runs from {tmin:g} to {tmax:g} s, but the longest stretch of data "
            f"lasts {longest / sfreq:g} s. {seconds_hint(reach)}"
        )
    return round(tmin * sfreq), round(tmax * sfreq)


def seconds_hint(reach: float) -> str:
    """Suggest seconds when a window's edge looks like milliseconds."""
    if reach <= _SUSPICIOUS_SECONDS:
        return ""
    return f"Times are in seconds: if {reach:g} means ms, write {reach / 1000:g}. "


def check_memory(n_values: float, max_memory: float, what: str, remedy: str) -> None:
    """Refuse work that would hold more than ``max_memory`` GB of float64."""
    check_positive("max_memory", max_memory)
    size = 8 * n_values / 1e9
    if size > max_memory:
        raise ValueError(
            f"{what} would need about {size:,.3g} GB, over the limit of "
            f"{max_memory:g} GB. {remedy}."
        )
