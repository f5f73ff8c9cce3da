"""The channels and times that a test covers."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from scipy import sparse

from ...adapters.recording.space import Space
from ...adapters.types import Picks
from ...core.base.checks import check_number, check_option, check_positive, warn_unused
from ...core.base.journal import warn
from ...core.base.types import Array
from ...core.effects.kernels import Waveform
from .correction import Correction
from .neighbours import Adjacency, find_neighbours

Baseline: TypeAlias = tuple[float | None, float | None] | None


@dataclass(frozen=True)
class Tests:
    """The channels of a test, and how to correct over them and over time.

    Attributes
    ----------
    space : Sensors | Sources
        The tested channels.
    rows : array
        Their rows in the fit.
    correction : "max" | "cluster" | "tfce" | None
        The correction.
    neighbours : sparse array | None
        For clusters and TFCE, each pair of channels that adjoin, once.
    threshold : float | None
        The t at which a cluster forms, if it was given.
    """

    space: Space
    rows: Array
    correction: Correction
    neighbours: sparse.csr_array | None
    threshold: float | None

    @classmethod
    def of(
        cls,
        space: Space,
        picks: Picks,
        correction: Correction,
        adjacency: Adjacency,
        threshold: float | None,
    ) -> Self:
        """Check a test's options against the channels of a fit."""
        if correction is not None:
            check_option("correction", correction, ("max", "cluster", "tfce"))
        if threshold is not None:
            _check_threshold(threshold, correction)
        chosen = space.indices(picks)
        rows = np.unique(chosen)
        picked = space.subset(np.array(space.names)[rows].tolist())
        if correction != "cluster":
            warn_unused("without correction='cluster'", threshold=threshold is not None)
            threshold = None
        if correction in ("cluster", "tfce"):
            neighbours = find_neighbours(adjacency, space, chosen)
            return cls(picked, rows, correction, neighbours, threshold)
        warn_unused(
            "without correction='cluster' or 'tfce'", adjacency=adjacency is not None
        )
        return cls(picked, rows, correction, None, None)


def _check_threshold(threshold: float, correction: Correction) -> None:
    if isinstance(threshold, dict):  # as MNE asks for TFCE
        raise TypeError(
            "threshold must be a number. For TFCE, leave it out and pass "
            "correction='tfce', which needs no start or step."
        )
    check_positive("threshold", threshold)
    if correction == "cluster" and threshold < 0.5:
        text = (
            f"threshold={threshold:g} looks like a p-value, but is the t at which a "
            "cluster forms, so most points would join one. Leave it out for the t of "
            f"p = 0.05, or pass scipy.stats.t.isf({threshold:g} / 2, n - 1) for n "
            "subjects or trials."
        )
        if threshold <= 0.1:
            raise ValueError(text)
        warn(text)


class Scope(NamedTuple):
    """A window to test and a baseline to subtract first, in seconds."""

    tmin: float | None
    tmax: float | None
    baseline: Baseline

    def of(self, waveform: Waveform) -> Waveform:
        """Correct and crop a waveform."""
        # A source estimate's times need not be whole samples.
        start = round(waveform.first_lag)
        data, first = self.apply(waveform.data, start, waveform.sfreq)
        return replace(
            waveform, data=data, first_lag=waveform.first_lag + first - start
        )

    def apply(self, data: Array, first_lag: int, sfreq: float) -> tuple[Array, int]:
        """Correct and crop along the last axis, and give the new first lag."""
        lags = first_lag + np.arange(data.shape[-1])
        if self.baseline is not None:
            if not isinstance(self.baseline, tuple | list) or len(self.baseline) != 2:
                raise TypeError(
                    "baseline must be None or (start, end) in seconds, such as "
                    f"(None, 0); got {self.baseline!r}."
                )
            inside = _between("baseline", lags, sfreq, *self.baseline)
            if len(lags) == 1:
                raise ValueError(
                    "A baseline would leave nothing of values that have one time, as a "
                    "map or a score does. Leave it out."
                )
            data = data - data[..., inside].mean(-1, keepdims=True)
        inside = _between("tmin to tmax", lags, sfreq, self.tmin, self.tmax)
        first, last = np.flatnonzero(inside)[[0, -1]]
        return data[..., first : last + 1], int(lags[first])


def _between(
    name: str, lags: Array, sfreq: float, start: float | None, end: float | None
) -> Array:
    for edge in (start, end):
        check_number(name, 0 if edge is None else edge)
    first = lags[0] if start is None else np.round(start * sfreq)
    last = lags[-1] if end is None else np.round(end * sfreq)
    # A sample of slack allows for how the kernel's own window was rounded.
    inside = (lags >= first) & (lags <= last)
    if not (lags[0] - 1 <= first and last <= lags[-1] + 1 and inside.any()):
        raise ValueError(
            f"{name} is {start} to {end} s, but must lie within the contrast's times, "
            f"{lags[0] / sfreq:g} to {lags[-1] / sfreq:g} s, in that order."
        )
    return inside
