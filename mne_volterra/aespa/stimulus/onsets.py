"""Find when a stimulus starts, and how long it can then play."""

from typing import NamedTuple

import numpy as np

from ...adapters.markers.lookup import run_markers, warn_of_slips
from ...adapters.markers.markers import Markers, not_found
from ...adapters.markers.triggers import Triggers
from ...adapters.recording.segments import Segmented
from ...core.base.journal import listing, warn
from ...core.base.types import Array

# A marker shorter than this many seconds is a trigger pulse, not the stimulus's span.
_PULSE = 1.0


class Presentation(NamedTuple):
    """A stimulus that starts at sample ``start`` of a run or epoch.

    It plays in ``segments``, which end at sample ``end``. ``marked`` is the length in
    samples of the annotation that spans it, or 0.
    """

    unit: int
    segments: list[int]
    start: int
    end: int
    marked: int = 0


def presentations(
    recording: Segmented,
    segments: list[int],
    onset: float | str,
    duration: float,
    triggers: Triggers | None,
) -> list[Presentation]:
    """Find when a stimulus of ``duration`` seconds starts in some segments of a run."""
    unit, sfreq = recording.places[segments[0]].unit, recording.sfreq
    ends = [recording.places[k].start + recording.signals[k].n_times for k in segments]
    if not isinstance(onset, str):
        return [Presentation(unit, segments, round(onset * sfreq), ends[-1])]
    samples, spans = _marked(recording, unit, onset, duration, triggers)
    # A presentation ends at a join, because the time across it is unknown.
    own = np.searchsorted(ends[:-1], samples, side="right")
    return [
        Presentation(unit, [segments[k]], int(sample), ends[k], round(span * sfreq))
        for k, sample, span in zip(own, samples, spans, strict=True)
    ]


def _marked(
    recording: Segmented,
    unit: int,
    tag: str,
    duration: float,
    triggers: Triggers | None,
) -> tuple[Array, Array]:
    """Get the samples of the onset markers, and the seconds that each spans."""
    clock = recording.clocks[unit]
    markers = run_markers(clock, [tag], triggers=triggers)
    require_marker(recording, tag, [markers])
    warn_of_slips([tag], [markers])
    which = markers.matching(tag)
    samples, durations = markers.samples[which], markers.durations[which]
    starts, slack = segment_starts(recording, unit), 2 / clock.sfreq
    cut = markers.cut_by_cropping(which, starts, clock.sfreq)
    if alone := cut.all():
        cut &= clock.since_acquisition(samples) > 0
    cut &= ~(durations > np.min(durations[~cut], initial=duration) - slack)
    lengths = dict(zip(starts, np.diff([*starts, clock.n_times]), strict=True))
    for k in np.flatnonzero(cut):
        where = f"the join at {samples[k] / clock.sfreq:g} s"
        whole = lengths[samples[k]] / clock.sfreq - slack
        cut[k] = not alone or _PULSE < durations[k] < whole
        fate = (
            "That presentation is left out" if cut[k] else "It is taken to start there"
        )
        warn(
            f"{tag!r} is under way at {where if samples[k] else 'the first sample'} "
            f"of run {unit + 1}, so cropping may have moved its onset. {fate}. To "
            "place it, give its onset in seconds, below 0 if it began earlier."
        )
    samples, firsts = np.unique(samples[~cut], return_index=True)
    return samples, np.where(durations > _PULSE, durations, 0)[~cut][firsts]


def segment_starts(recording: Segmented, unit: int) -> list[int]:
    """List the first samples of a run and of every part joined to it."""
    return [recording.places[k].start for k in recording.segments_of(unit)]


def require_marker(recording: Segmented, tag: str, markers: list[Markers]) -> None:
    """Refuse a name that selects no marker in any run."""
    if not any(len(each.matching(tag)) for each in markers):
        channels = getattr(recording.insts[0], "ch_names", [])
        raise ValueError(
            f"{not_found(tag, markers, 'marker')} The channels are "
            f"{listing(channels[::-1], 10)}."
        )
