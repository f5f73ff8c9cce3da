"""Filter a run, without carrying anything across a break or out of broken data."""

from itertools import pairwise

import mne
import numpy as np

from ..adapters.markers.clock import Clock
from ..adapters.recording.channels import good_data_rows
from ..adapters.recording.gaps import Marking, find_gaps
from ..core.base.journal import muted
from ..core.base.types import Array

# Under 16 letters: NumPy 2.1 loses longer names when MNE repeats or deletes them.
_STOP = "filter stop"
# A blink is some five times the usual swing of a second of EEG.
_WILD = 20


def filter_run(raw: mne.io.BaseRaw, band: list[float], marking: Marking) -> None:
    """Filter each unbroken stretch on its own, in place. An edge of 0 is open."""
    raw.load_data()
    with muted():  # the fit gives the same warnings
        ((edges, bad),) = find_gaps([Clock.of(raw)], marking)
    usable = np.ones(raw.n_times, bool)
    for start, stop in _broken(raw, bad):
        usable[start:stop] = False
    cuts = np.union1d(edges, np.flatnonzero(np.diff(usable)) + 1)
    pieces = [(start, stop) for start, stop in pairwise(cuts) if usable[start]]
    # What lies between the pieces, which at a join is nothing.
    between = np.r_[0, np.ravel(pieces), raw.n_times].reshape(-1, 2)
    between = between[(between[:, 1] > 0) & (between[:, 0] < raw.n_times)]
    if len(between):
        starts, stops = between.T / raw.info["sfreq"]
        raw.annotations.append(raw.first_time + starts, stops - starts, _STOP)
    if pieces:
        raw.filter(*(edge or None for edge in band), skip_by_annotation=_STOP)
    raw.annotations.delete(np.flatnonzero(raw.annotations.description == _STOP))


def _broken(raw: mne.io.BaseRaw, bad: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """List the BAD spans that would spoil the data around them.

    The filter runs through the others, as MNE's does: every stop has edge effects.
    """
    sfreq, own = raw.info["sfreq"], Clock.of(raw).annotations
    skips = own.take(np.char.startswith(np.char.lower(own.names), "bad_acq_skip"))
    stops = np.round((skips.onsets + skips.durations) * sfreq).astype(int)
    found = list(zip(skips.samples.tolist(), stops.tolist(), strict=True))
    if not bad:
        return found
    spans = [(max(start, 0), stop) for start, stop in bad]
    good, broken = np.ones(raw.n_times, bool), np.zeros(len(spans), bool)
    for start, stop in spans:
        good[start:stop] = False
    for channel in good_data_rows(raw.info):
        (data,) = raw.get_data([channel])
        limit = _WILD * _usual_swing(data[good], round(sfreq)) or np.inf
        # With its neighbours, a span shows a step at its ends too. NaN fails the test.
        broken |= [not np.ptp(data[max(a - 1, 0) : b + 1]) <= limit for a, b in spans]
    return found + [span for span, is_so in zip(spans, broken, strict=True) if is_so]


def _usual_swing(data: Array, size: int) -> float:
    """Get the median peak-to-peak of stretches of some size; 0 if there are none."""
    swings = np.ptp(data[: len(data) // size * size].reshape(-1, size), axis=1)
    swings = swings[np.isfinite(swings)]
    return float(np.median(swings)) if len(swings) else 0.0
