"""Find the occurrences of named events in continuous data."""

from dataclasses import dataclass, field

import numpy as np

from ...adapters.markers.lookup import note_cut, warn_of_slips
from ...adapters.markers.markers import Markers, not_found, per_run
from ...adapters.markers.triggers import Triggers
from ...adapters.recording.segments import Segmented
from ...adapters.types import EventId, Events
from ...core.base.checks import warn_unused
from ...core.base.journal import listing, warn
from ...core.base.types import Array
from ...core.design.events import from_position, to_position
from ...core.series.signals import Span
from .naming import Naming


@dataclass(frozen=True)
class Found:
    """The occurrences of one event, in the order the user knows them.

    Attributes
    ----------
    positions : array of int
        Places on the estimator's timeline.
    columns : dict of str to array
        What the table, annotations or metadata say about each.
    strays : array of bool
        Those in an epoch that belong to an earlier trial.
    false_onsets : array of bool
        Those that are only the remains of an annotation cut by cropping.
    copies : array of bool
        Those that only list another again.
    epochs : array of int
        Where Epochs gave the events of a recording, the epoch of each, or -1.
    doubtful : array of int, shape (n, 2)
        There, the first and last position at which there may be another.
    """

    positions: Array
    columns: dict[str, Array] = field(default_factory=dict)
    strays: Array | None = None
    false_onsets: Array | None = None
    copies: Array | None = None
    epochs: Array | None = None
    doubtful: Array | None = None

    @property
    def order(self) -> Array:
        """The indices of the occurrences that count, in order of time."""
        which = np.argsort(self.positions, kind="stable")
        for dropped in (self.false_onsets, self.copies):
            which = which if dropped is None else which[~dropped[which]]
        return which


def find_events(
    recording: Segmented,
    names: list[str],
    events: Events,
    event_id: EventId | None,
    triggers: Triggers | None,
    naming: Naming,
    all_needed: bool,
) -> dict[str, Found]:
    """Look up each name. Unless ``all_needed``, one that is found is enough."""
    given = per_run(events, len(recording.clocks), "events")
    markers = [
        naming.read(clock, names, source, event_id, triggers)
        for clock, source in zip(recording.clocks, given, strict=True)
    ]
    for clock, each in zip(recording.clocks, markers, strict=True):
        clock.check_inside(each.samples[each.matching(*names)], "event")
    if all_needed:
        coded = any(each.rows is not None for each in markers)
        warn_unused("on events that have names", event_id=bool(event_id) and not coded)
    extents = [recording.starts_of(unit) for unit in range(len(markers))]
    return locate_events(markers, extents, names, recording.sfreq, all_needed)


def locate_events(
    markers: list[Markers],
    segments: list[dict[int, int]],
    names: list[str],
    sfreq: float,
    all_needed: bool,
) -> dict[str, Found]:
    """Place markers in segments, given for each run as {segment: first sample}."""
    found = {name: _in_runs(markers, segments, name, sfreq) for name in names}
    missing = [name for name, event in found.items() if len(event.positions) == 0]
    if missing and (all_needed or len(missing) == len(names)):
        raise not_found(missing[0], markers)
    if missing:
        warn(f"These data have no event called {listing(missing)}.")
    warn_of_slips(names, markers)
    return found


def place(samples: Array, segments: dict[int, int]) -> Array:
    """Put samples of a run on the timeline, given the first of each of its segments."""
    numbers, starts = np.array(list(segments.items())).T
    index = np.maximum(np.searchsorted(starts, samples, side="right") - 1, 0)
    return to_position(numbers[index], samples - starts[index])


def taken(values: Array, index: Array) -> Array:
    """Index a column, with a missing value for -1."""
    missing = np.full(1, np.nan if values.dtype.kind == "f" else None)
    return np.concatenate([values, missing])[index]


def _in_runs(
    markers: list[Markers], segments: list[dict[int, int]], name: str, sfreq: float
) -> Found:
    positions, false_onsets, copies = [], [], []
    chosen = [each.matching(name) for each in markers]
    for each, which, own in zip(markers, chosen, segments, strict=True):
        positions.append(place(each.samples[which], own))
        false_onsets.append(each.cut_by_cropping(which, list(own.values()), sfreq))
        copies.append(each.copies(which, name))
    holders = [
        (m, which) for m, which in zip(markers, chosen, strict=True) if len(which)
    ]
    shared = set.intersection(*(set(m.columns) for m, _ in holders)) if holders else ()
    columns = {
        column: np.concatenate([m.columns[column][which] for m, which in holders])
        for column in shared
    }
    return Found(
        np.concatenate(positions),
        columns,
        None,
        np.concatenate(false_onsets),
        np.concatenate(copies),
    )


def unknown_stretches(found: dict[str, Found], lengths: dict[str, int]) -> list[Span]:
    """Find the data that hold the response to an event of unknown time."""
    spans = []
    for name, event in found.items():
        if event.false_onsets is not None and event.false_onsets.any():
            segments = from_position(event.positions[event.false_onsets])[0]
            spans += [Span(int(k), 0, lengths.get(name, 0)) for k in segments]
            note_cut(name, len(segments))
    return spans
