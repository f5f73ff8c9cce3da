"""List the named events of a recording that a model does not use."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress

import mne
import numpy as np

from ..core.base.journal import journal, muted
from ..core.base.types import Array
from ..core.design.events import span_edges, to_position
from ..core.series.signals import Rows
from .markers.clock import Clock
from .markers.codes import name_pulses
from .markers.lookup import run_markers
from .markers.markers import Markers, is_bad, is_join, per_run
from .markers.triggers import Triggers, read_pulses
from .recording.segments import Segmented
from .recording.timing import locking_markers
from .types import Blocks, EventId, RunMarkers

# Events this many seconds outside an epoch may still act on it.
_AROUND = 10.0
# Two lists may place one event this many seconds apart, beside their rounding.
_SAME = 0.002


def other_events(
    recording: Segmented,
    sfreq: float,
    modelled: Sequence[str] = (),
    given: Blocks = None,
    event_id: EventId | None = None,
    triggers: Triggers | None = None,
) -> dict[str, Array]:
    """Find the events, annotations and triggers that no ``modelled`` name selects.

    Gives the sorted positions of each name, on a timeline sampled at ``sfreq``. An
    event that several lists hold counts once, under the first name it has.
    """
    # The fit has already said what is doubtful about the markers that it uses.
    with journal(), muted():
        if recording.epochs is None:
            runs = per_run(given, len(recording.clocks), "events")
            lists = [
                _lists(clock, list(modelled), run, event_id, triggers)
                for clock, run in zip(recording.clocks, runs, strict=True)
            ]
        else:
            pairs = zip(
                locking_markers(recording.epochs), recording.clocks, strict=True
            )
            lists = [[_near(m, c), _near(c.annotations, c)] for m, c in pairs]
    found: dict[str, list[Array]] = defaultdict(list)
    for unit, own in enumerate(lists):
        segments = np.array(recording.segments_of(unit))
        starts = np.array([recording.places[k].start for k in segments])
        names, samples = _unmodelled(own, modelled, 1 + _SAME * recording.sfreq)
        index = np.maximum(np.searchsorted(starts, samples, side="right") - 1, 0)
        samples = np.round((samples - starts[index]) * sfreq / recording.sfreq)
        positions = to_position(segments[index], samples)
        for name in set(names.tolist()):
            if not (is_join(name) or (is_bad(name) and not name[3:4].isalpha())):
                found[name].append(positions[names == name])
    return {name: np.sort(np.concatenate(found[name])) for name in sorted(found)}


def within(rows: Rows, positions: Array) -> Array:
    """Tell which positions lie in some rows."""
    edges = np.column_stack(span_edges(rows)).ravel()
    return np.searchsorted(edges, positions, side="right") % 2 == 1


def coincide(times: Array, others: Array, slack: float) -> Array:
    """Tell which times have one of ``others`` within ``slack``."""
    others = np.sort(others)
    first = np.searchsorted(others, times - int(slack))
    return first < np.searchsorted(others, times + int(slack), side="right")


def _lists(
    clock: Clock,
    names: list[str],
    given: RunMarkers | None,
    event_id: EventId | None,
    triggers: Triggers | None,
) -> list[Markers]:
    """Get the markers that the fit read, and then all the others of a run."""
    lists = [run_markers(clock, names, given, event_id, triggers)]
    if given is not None and not isinstance(given, mne.io.BaseRaw):
        lists.append(run_markers(clock, names, given))  # names the remaining codes
        with suppress(ValueError):  # response times that are not in seconds
            lists.append(run_markers(clock, ["response"], given))
    lists.append(clock.annotations)
    if clock.raw is not None and (pulses := read_pulses(clock.raw, triggers)):
        for codes in [event_id, None] if event_id else [None]:
            lists.append(name_pulses(pulses, codes, clock.first_samp, clock.sfreq))
    return lists


def _near(markers: Markers, clock: Clock) -> Markers:
    length = clock.n_times / clock.sfreq
    return markers.take(np.abs(markers.onsets - length / 2) < length / 2 + _AROUND)


def _unmodelled(
    lists: list[Markers], modelled: Sequence[str], slack: float
) -> tuple[Array, Array]:
    names, samples, seen = [], [], np.empty(0, np.int64)
    for markers in lists:
        rows = np.arange(len(markers.names)) if markers.rows is None else markers.rows
        # An event that has a name as well as a code goes by the name.
        order = np.argsort(np.char.isdigit(markers.names), kind="stable")
        which = order[np.unique(rows[order], return_index=True)[1]]
        which = which[~np.isin(rows[which], rows[markers.matching(*modelled)])]
        which = which[~coincide(markers.samples[which], seen, slack)]
        names.append(markers.names[which])
        samples.append(markers.samples[which])
        seen = np.concatenate([seen, markers.samples])
    return np.concatenate(names), np.concatenate(samples)
