"""Find the markers that start a stimulus, or stand for impulses."""

from typing import NamedTuple

import numpy as np

from ...adapters.markers.columns import column_values, warn_of_doubtful_values
from ...adapters.markers.lookup import note_cut, run_markers, warn_of_slips
from ...adapters.markers.markers import Markers, as_names, is_bad, is_join, not_found
from ...adapters.markers.triggers import Triggers
from ...adapters.recording.segments import Place, Segmented
from ...core.base.journal import count, listing, warn
from ...core.base.types import Array
from .impulses import Impulses
from .stimulus import Stimulus

# A marker shorter than this many seconds is a trigger pulse, not the stimulus's span.
_PULSE = 1.0


def presentation_samples(
    recording: Segmented, unit: int, stimulus: Stimulus, triggers: Triggers | None
) -> Array:
    """Find when a stimulus starts in one run or epoch, from its onset marker."""
    tag, clock = str(stimulus.onset), recording.clocks[unit]
    markers = run_markers(clock, [tag], triggers=triggers)
    _require(recording, tag, [markers])
    warn_of_slips([tag], [markers])
    which = markers.matching(tag)
    samples, durations = markers.samples[which], markers.durations[which]
    starts, slack = _starts(recording, unit), 2 / clock.sfreq
    cut = markers.cut_by_cropping(which, starts, clock.sfreq)
    if alone := cut.all():
        cut &= clock.since_acquisition(samples) > 0
    cut &= ~(durations > np.min(durations[~cut], initial=stimulus.duration) - slack)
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
    return np.unique(samples[~cut])


class ImpulseTrains(NamedTuple):
    """Impulses by run or epoch, and the segments that begin during one's marker."""

    samples: list[Array]
    heights: list[Array]
    cut: tuple[Place, ...]


def find_impulses(
    recording: Segmented, name: str, runs: list[Impulses], triggers: Triggers | None
) -> ImpulseTrains:
    """Place the events of the feature ``name``, given for each run or epoch."""
    given = [None if as_names(run.events) else run.events for run in runs]
    found = [
        run_markers(clock, run.names, events, triggers=triggers)
        for clock, run, events in zip(recording.clocks, runs, given, strict=True)
    ]
    for tag in dict.fromkeys(tag for run in runs for tag in run.names):
        _require(recording, tag, found)
    warn_of_slips({tag for run in runs for tag in run.names}, found)
    samples, heights, cut = [], [], []
    for unit, (run, markers) in enumerate(zip(runs, found, strict=True)):
        which = markers.matching(*run.names) if run.names else _all_events(markers)
        own, label = markers.samples[which], ", ".join(run.names) or name
        if given[unit] is not None:
            recording.clocks[unit].check_inside(own, "event")
            _warn_of_gaps(name, markers)
        false = markers.cut_by_cropping(
            which, _starts(recording, unit), recording.sfreq
        )
        kept = which[~false & ~markers.copies(which, label)]
        samples.append(markers.samples[kept])
        heights.append(_heights(markers.take(kept), run.value))
        cut += [Place(unit, start) for start in np.unique(own[false]).tolist()]
    note_cut(label, len(cut))
    return ImpulseTrains(samples, _filled(name, heights), tuple(cut))


def _all_events(markers: Markers) -> Array:
    return np.flatnonzero([not (is_bad(n) or is_join(n)) for n in markers.names])


def _warn_of_gaps(name: str, markers: Markers) -> None:
    gaps = sorted({n for n in markers.names.tolist() if is_bad(n) or is_join(n)})
    if gaps and not markers.cropped:  # a copy of the data's own has been heeded
        warn(
            f"The events of {name!r} include {listing(gaps)}, which mark no data as "
            "bad or joined there. Add them to the data's annotations."
        )


def _heights(markers: Markers, column: str | None) -> Array:
    if column is None or len(markers.names) == 0:
        return np.ones(len(markers.names))
    if column not in markers.columns:
        raise ValueError(
            f"The events have no column {column!r}; their columns are "
            f"{listing(markers.columns)}. Name one of them as value."
        )
    values = column_values(column, markers.columns[column], "numbers")
    if values.dtype.kind != "f" or np.isinf(values).any():
        raise ValueError(
            f"The column {column!r} must hold finite numbers, or n/a; it holds "
            f"{listing(dict.fromkeys(values.tolist()), 5)}. For categories, make "
            "Impulses of each."
        )
    return values


def _filled(name: str, heights: list[Array]) -> list[Array]:
    """Give an event without a value the mean one, so its response is still modelled."""
    values = np.concatenate(heights)
    warn_of_doubtful_values(name, values)
    if not (missing := np.isnan(values)).any():
        return heights
    if missing.all():
        raise ValueError(f"No event of {name!r} has a value. Check its column.")
    mean = values[~missing].mean()
    warn(
        f"{missing.sum():,} of {count(len(values), 'event')} of {name!r} have no "
        f"value, and get the mean of the others ({mean:.3g})."
    )
    return [np.nan_to_num(each, nan=mean) for each in heights]


def _starts(recording: Segmented, unit: int) -> list[int]:
    return [recording.places[k].start for k in recording.segments_of(unit)]


def _require(recording: Segmented, tag: str, markers: list[Markers]) -> None:
    if not any(len(each.matching(tag)) for each in markers):
        channels = getattr(recording.insts[0], "ch_names", [])
        raise ValueError(
            f"{not_found(tag, markers, 'marker')} The channels are "
            f"{listing(channels[::-1], 10)}."
        )
