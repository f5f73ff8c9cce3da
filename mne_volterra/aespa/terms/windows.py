"""The window of each stimulus feature."""

from collections.abc import Mapping
from typing import TypeAlias

from ...core.base.checks import window_lags
from ...core.base.journal import listing
from ...core.base.types import Lags

#: One end of the window in seconds: for all features, or for each by name.
Limit: TypeAlias = float | Mapping[str, float]


def feature_windows(
    tmin: Limit, tmax: Limit, names: list[str], sfreq: float, longest: float
) -> list[Lags]:
    """Round each feature's window to samples."""
    if not (isinstance(tmin, Mapping) or isinstance(tmax, Mapping)):
        lags = window_lags("The window (tmin, tmax)", (tmin, tmax), sfreq, longest)
        return [lags] * len(names)
    starts, stops = _by_feature("tmin", tmin, names), _by_feature("tmax", tmax, names)
    return [
        window_lags(f"The window of {name!r}", window, sfreq, longest)
        for name, *window in zip(names, starts, stops, strict=True)
    ]


def all_limits(*limits: Limit) -> list[float]:
    """List every time that was given."""
    return [
        time
        for limit in limits
        for time in (limit.values() if isinstance(limit, Mapping) else [limit])
    ]


def _by_feature(option: str, limit: Limit, names: list[str]) -> list[float]:
    """Look each feature up; the row ``"name/3"`` falls back on ``"name"``."""
    if not isinstance(limit, Mapping):
        return [limit] * len(names)
    groups = [name.rpartition("/")[0] or name for name in names]
    if unknown := [key for key in limit if key not in names + groups]:
        raise ValueError(
            f"{option} names {listing(unknown)}, but the features are {listing(names)}."
        )
    keys = [n if n in limit else g for n, g in zip(names, groups, strict=True)]
    if missing := [n for n, key in zip(names, keys, strict=True) if key not in limit]:
        raise ValueError(
            f"{option} has no entry for {listing(missing)}. Give a time for every "
            "feature, or one number for all."
        )
    return [limit[key] for key in keys]
