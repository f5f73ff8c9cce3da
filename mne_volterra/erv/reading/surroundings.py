"""Put Epochs back among the events of the recording that they were cut from."""

from dataclasses import replace
from typing import Any, NamedTuple

import mne
import numpy as np

from ...adapters.markers.clock import Clock
from ...adapters.markers.codes import as_pulses, name_pulses
from ...adapters.markers.lookup import run_markers
from ...adapters.markers.markers import Markers, carries_markers, per_run
from ...adapters.markers.spelling import matches
from ...adapters.markers.triggers import Pulses, Triggers
from ...adapters.other_events import coincide
from ...adapters.recording.cutting import Piece
from ...adapters.recording.gaps import Marking
from ...adapters.recording.lending import (
    annotations_of,
    as_lenders,
    foreign,
    match_given,
    match_run,
    moved_to,
    require_same_session,
)
from ...adapters.recording.matching import MOSTLY, Match, event_labels, event_samples
from ...adapters.recording.private import event_rate, time_shift
from ...adapters.recording.timing import event_times, is_from_array
from ...adapters.types import EventId, Events
from ...core.base.journal import warn
from ...core.base.types import Array
from .epochs import has_column
from .lent import Lender
from .naming import Naming


class Surroundings(NamedTuple):
    """The events around some Epochs, and the sample at which each epoch starts."""

    run: Lender
    firsts: Array

    def pieces(self, epoch: int) -> list[Piece]:
        """Locate an epoch in each unbroken stretch of the recording."""
        starts = list(self.run.segments.values())
        sizes = [*np.diff(starts), np.inf]
        return [
            Piece(k, self.firsts[epoch] - start, 0 if k else -np.inf, sizes[k])
            for k, start in enumerate(starts)
        ]


def are_placed(epochs: mne.BaseEpochs) -> bool:
    """Tell whether the events of Epochs say where they lay in a recording."""
    if not is_from_array(epochs):
        return True
    # Made-up events come at even steps, or claim overlaps that the data do not have.
    samples = epochs.events[:, 0]
    steps = np.diff(samples) / np.maximum(np.diff(epochs.selection), 1)
    times = event_times(epochs)
    return (
        len(set(steps)) > 1
        and times is not None
        and np.array_equal(times, samples / event_rate(epochs))
    )


def surround(
    epochs: mne.BaseEpochs,
    events: Events,
    sfreq: float,
    names: list[str],
    naming: Naming,
    event_id: EventId | None,
    triggers: Triggers | None,
) -> Surroundings:
    """Match loaded Epochs with the given events, or else with their own."""
    clock, aliases = Clock(sfreq, 0, np.inf), naming.with_aliases(event_id)
    annotations = annotations_of(epochs, clock)
    whole = next(iter(as_lenders(events, 1)), None)
    (given,) = [None] if whole is not None else per_run(events, 1, "events")
    as_marked = given is not None
    if whole is not None:
        found = match_run(whole, clock, names, aliases, None)
        _require_among(epochs, found[0])
    elif given is None:
        found = [Match(epochs, clock, annotations.named_by(aliases))]
        if found[0].is_contradicted:  # then they are not the events that were fitted
            found = [Match(epochs, clock, annotations.take(np.empty(0, int)))]
        elif not naming.codes and (found[0].offset or any(map(found[0].moves, names))):
            warn(
                "The Epochs' events were moved from their annotations, and are taken "
                "to be those that were fitted. Other events are not moved, unless the "
                "metadata list them. To be sure, pass the fit's events."
            )
            locking = Naming(dict(epochs.event_id)).is_locking
            listed = [n for n in names if has_column(epochs, n) and not locking(n)]
            rest = np.setdiff1d(
                range(len(annotations.names)), annotations.matching(*listed)
            )
            found = [Match(epochs, clock, annotations.take(rest).named_by(aliases))]
    elif isinstance(given, mne.io.BaseRaw) and given.info["sfreq"] == sfreq:
        clock, as_marked = Clock.of(given), not naming.renamed
        found = match_run(epochs, clock, names, aliases, triggers)
    else:
        markers = _read(epochs, given, clock, names, naming, event_id, annotations)
        found = [match_given(epochs, clock, markers)]
    is_join, joins = Marking(None, names).is_join, np.empty(0, int)
    for markers in (annotations_of(epochs, clock), found[0].markers):
        kinds = list(filter(is_join, set(markers.names.tolist())))
        joins = np.append(joins, markers.samples[np.isin(markers.names, kinds)])
    segments = dict(enumerate([0, *np.unique(joins[joins > 0]).tolist()]))
    lead = np.round((epochs.times[0] - time_shift(epochs)) * sfreq).astype(int)
    run = Lender(found, segments, as_marked)
    return Surroundings(run, event_samples(epochs, clock) + lead)


def _require_among(epochs: mne.BaseEpochs, whole: Match) -> None:
    require_same_session(epochs, whole.epochs.info)
    known = np.append(whole.samples, whole.markers.samples + whole.offset)
    shared = np.isin(event_labels(epochs), list(whole.epochs.event_id))
    among = coincide(event_samples(epochs, whole.clock), known, 1)[shared]
    if 2 * among.sum() < len(among):
        raise foreign("their events are not among those given")


def _read(
    epochs: mne.BaseEpochs,
    events: Any,
    clock: Clock,
    names: list[str],
    naming: Naming,
    event_id: EventId | None,
    annotations: Markers,
) -> Markers:
    """Read events in any form, and count them from the start of acquisition."""
    aliases = naming.with_aliases(event_id)
    if isinstance(events, mne.io.BaseRaw):
        return annotations_of(events, clock).named_by(aliases)
    if carries_markers(events):
        clock = replace(clock, meas_date=epochs.info["meas_date"])
        markers = run_markers(clock, names, events).named_by(aliases)
        dated = isinstance(events, mne.Annotations) and events.orig_time is not None
        return markers if dated else moved_to(epochs, clock, markers)
    array = as_pulses(events).events.copy()
    array[:, 0] = np.round(array[:, 0] * clock.sfreq / event_rate(epochs))
    # A selection of Epochs forgets the other codes, which its annotations may show.
    recoded = _recoded(epochs, array, clock)
    own = {n: c for n, c in epochs.event_id.items() if n not in recoded}
    fitted = naming.array_codes(names).items()
    known = {n: c for n, c in fitted if n not in recoded and c not in own.values()}
    annotations, codes = annotations.named_by(aliases), {}
    others = np.setdiff1d(array[:, 2], list(own.values()))
    for name in names:
        if any(matches(name, label) for label in event_id or ()):
            continue
        marked = coincide(
            array[:, 0], annotations.samples[annotations.matching(name)], 1
        )
        codes[name] = [c for c in others if marked[array[:, 2] == c].mean() >= MOSTLY]
        told = own if recoded and codes[name] else known | own
        codes[name] += [c for n in told if matches(name, n) for c in np.ravel(told[n])]
    rest = {str(code): code for code in np.unique(array[:, 2])}
    return name_pulses(
        Pulses(array), rest | codes | dict(event_id or {}), 0, clock.sfreq
    )


def _recoded(epochs: mne.BaseEpochs, events: Array, clock: Clock) -> list[str]:
    """List the names of Epochs whose codes mean something else in an events array."""
    samples, recoded = event_samples(epochs, clock), []
    for name, code in epochs.event_id.items():
        own = samples[epochs.events[:, 2] == code]
        alike, among = (
            coincide(own, each[:, 0], 1).sum() >= MOSTLY * len(own)
            for each in (events[events[:, 2] == code], events)
        )
        if not alike and (among or name.isdecimal()):
            recoded.append(name)
    return recoded
