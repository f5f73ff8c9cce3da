"""Read the events behind impulses and steps: which count, how high and how long."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...adapters.markers.cells import BLANKS, as_cells, plain_numbers, read_number
from ...adapters.markers.clock import Clock
from ...adapters.markers.columns import column_values, warn_of_doubtful_values
from ...adapters.markers.lookup import note_cut, run_markers, warn_of_slips
from ...adapters.markers.markers import (
    Log,
    Markers,
    as_names,
    is_bad,
    is_join,
    is_table,
)
from ...adapters.markers.table_files import header_key
from ...adapters.markers.tables import read_log
from ...adapters.markers.triggers import Triggers
from ...adapters.recording.segments import Segmented
from ...adapters.types import Blocks
from ...core.base.journal import count, listing, note, warn
from ...core.base.types import Array
from .impulses import EventFeature, Steps
from .onsets import require_marker, segment_starts

if TYPE_CHECKING:
    from pandas import DataFrame

# The columns in which aligners and transcripts write a row's end, and its label.
_ENDS = ("offset", "end", "stop", "tmax", "xmax", "offset_time", "end_time")
_LABELS = ("phoneme", "phone", "syllable", "word", "token", "text", "label")
_PAUSES = ("sil", "sp", "pau", "<sil>", "<p:>", "<eps>")
# Even isolated words leave no more than this share of the rows to pauses.
_MOST_PAUSES = 0.7
# A list of more kinds of event than this is a text, in which "bad" is a word.
_MANY_NAMES = 20
# Events that typically outlast this many later ones are not timed in seconds.
_MOST_OUTLASTED = 10


class Events(NamedTuple):
    """One feature's events in one run or epoch, in samples from their time 0.

    ``cut`` has the first samples of the segments that begin during an impulse's marker.
    """

    starts: Array
    stops: Array
    heights: Array
    cut: Array


def read_events(
    recording: Segmented,
    name: str,
    parts: list[tuple[int, EventFeature]],
    triggers: Triggers | None,
) -> list[Events]:
    """Read the feature ``name``, given in parts, each with its run or epoch."""
    found = _markers(recording, parts, triggers)
    tags = dict.fromkeys(tag for _, part in parts for tag in part.names)
    for tag in tags:
        require_marker(recording, tag, found)
    # Among phonemes, "n" and "N" differ, as do "a" and "a:".
    phonemes = {
        tag for _, p in parts if p.conditions for tag in p.names if len(tag) == 1
    }
    warn_of_slips([tag for tag in tags if tag not in phonemes], found)
    sfreq, label, chosen, cuts, n_blank = recording.sfreq, name, [], [], 0
    for (unit, part), markers in zip(parts, found, strict=True):
        which = markers.matching(*part.names) if part.names else _all_events(markers)
        label = ", ".join(part.names) or name
        if not as_names(part.events):
            _warn_of_gaps(name, markers)
            blank = _pauses(name, markers.take(which), part)
            which, n_blank = which[~blank], n_blank + int(blank.sum())
        false = markers.cut_by_cropping(which, segment_starts(recording, unit), sfreq)
        false &= not isinstance(part, Steps)  # what is left of a step is still right
        cuts.append(np.unique(markers.samples[which[false]]))
        chosen.append(markers.take(which[~false & ~markers.copies(which, label)]))
    note_cut(label, sum(map(len, cuts)))
    if n_blank:
        note(f"Pauses in {name!r}", f"{count(n_blank, 'row')} without a label left out")
    if lasting := isinstance(parts[0][1], Steps):
        chosen = _with_durations(name, chosen)
    heights = [
        _heights(markers, part.value)
        for markers, (_, part) in zip(chosen, parts, strict=True)
    ]
    return [
        Events(m.samples, _stops(m, sfreq) if lasting else m.samples + 1, own, cut)
        for m, own, cut in zip(chosen, _filled(name, heights), cuts, strict=True)
    ]


def _markers(
    recording: Segmented,
    parts: list[tuple[int, EventFeature]],
    triggers: Triggers | None,
) -> list[Markers]:
    """Look up each part's markers. With an ``onset`` they keep their own time 0."""
    own_time, shared = Clock(recording.sfreq, 0, np.inf), {}

    def read(part: EventFeature, clock: Clock) -> Markers:
        markers = run_markers(clock, part.names, _source(part), triggers=triggers)
        if part.names and not len(markers.matching(*part.names)):
            labels = None if as_names(part.events) else _labels(markers)
            return markers if labels is None else replace(markers, names=labels)
        return markers

    for _, part in parts:
        if part.onset is not None and part not in shared:
            shared[part] = read(part, own_time)
    return [shared.get(part) or read(part, recording.clocks[k]) for k, part in parts]


def _source(part: EventFeature) -> Blocks | Log:
    if not is_table(part.events):
        return None if as_names(part.events) else part.events
    table = read_log(part.events).table
    return Log(_with_ends(table) if isinstance(part, Steps) else table)


def _with_ends(table: "DataFrame") -> "DataFrame":
    """Get the durations from a column of end times, if the table has none."""
    ends = [column for column in table if header_key(column) in _ENDS]
    if not ends or (table["duration"] > 0).any():
        return table
    seconds = column_values(ends[0], as_cells(table[ends[0]]), "numbers")
    if seconds.dtype.kind != "f":
        raise ValueError(
            f"The column {ends[0]!r} must hold the seconds at which events end. "
            "Correct it, or add a column called duration."
        )
    return table.assign(duration=seconds - table["onset"])


def _labels(markers: Markers, keys: Sequence[str] = _LABELS) -> Array | None:
    """Get the column of words or phonemes, if there is one, with "n/a" for a blank."""
    for key in keys:
        cells = _column(markers, key, key + "s")
        if cells is not None and plain_numbers(cells) is None:
            return np.array(["n/a" if c is None else c for c in cells], dtype=str)
    return None


def _column(markers: Markers, *names: str) -> Array | None:
    """Get a column by one of its names, in any letter case if need be."""
    wanted = set(map(header_key, names))
    keys = [*names, *(key for key in markers.columns if header_key(key) in wanted)]
    return next((markers.columns[key] for key in keys if key in markers.columns), None)


def _pauses(name: str, markers: Markers, part: EventFeature) -> Array:
    """Tell which of the chosen rows are pauses, and point out those that may be."""
    words = _wording(markers)
    blank = _is_blank(words) & ("n/a" not in part.names)
    if blank.all():
        return ~blank
    if blank.any() and part.value not in (None, "duration"):
        if np.nan_to_num(_heights(markers.take(blank), part.value)).any():
            warn(
                f"Some rows of {name!r} have a value but no label, and are left out as "
                "pauses. pandas.read_csv blanks words such as 'null' and 'NA': pass "
                "the file itself, or give those rows a label."
            )
    elif np.sum(blank) > _MOST_PAUSES * len(blank):
        warn(
            f"Most rows of {name!r} have no label, and are left out as pauses. If they "
            "are events, drop the column of labels."
        )
    doubtful = set(np.intersect1d(words, _PAUSES).tolist()) - set(part.names)
    if not part.names and (labels := _labels(markers)) is not None:
        doubtful |= {""} if (_is_blank(labels) & ~blank).any() else set()
    if doubtful:
        warn(
            f"Rows of {name!r} with the label {listing(sorted(doubtful))} count like "
            "the others. If they are pauses, remove them; if not, name the rows to use "
            "in conditions."
        )
    return blank


def _wording(markers: Markers) -> Array:
    """Give each row's name, or its label if the name is missing or only says "word"."""
    names, cells = markers.names, _column(markers, "value")
    numbers = None if cells is None else plain_numbers(cells)
    # Measurements in a column called value are taken for names, but name nothing.
    if numbers is not None and np.array_equal(
        numbers, [read_number(n.replace(",", ".")) for n in names], equal_nan=True
    ):
        names = np.full(len(names), "event")
    words = names.astype(object)
    for kind in set(names.tolist()):
        own, unnamed = header_key(kind).removesuffix("s"), kind in ("event", *BLANKS)
        labels = _labels(markers, [key for key in _LABELS if unnamed or key == own])
        if labels is not None:
            words[names == kind] = labels[names == kind]
    return words.astype(str)


def _is_blank(words: Array) -> Array:
    return np.isin(np.char.strip(words), BLANKS)


def _gaps(markers: Markers) -> list[str]:
    """List the names that mark a BAD span or a join, and no event."""
    names = set(markers.names.tolist())
    gaps = sorted(name for name in names if is_bad(name) or is_join(name))
    if len(names) <= _MANY_NAMES or markers.cropped:
        return gaps
    return [name for name in gaps if re.search(r"[_ ]", name)]


def _all_events(markers: Markers) -> Array:
    return np.flatnonzero(~np.isin(markers.names, _gaps(markers)))


def _warn_of_gaps(name: str, markers: Markers) -> None:
    # A copy of the data's own has been heeded.
    if (gaps := _gaps(markers)) and not markers.cropped:
        warn(
            f"The events of {name!r} include {listing(gaps)}, which mark no data as "
            "bad or joined there. Add them to the data's annotations."
        )


def _with_durations(name: str, found: list[Markers]) -> list[Markers]:
    """Keep the events that have a duration, and refuse those that cannot be seconds."""
    durations = np.concatenate([markers.durations for markers in found])
    if (durations < 0).any():
        raise ValueError(
            f"An event of {name!r} lasts {np.nanmin(durations):g} s, so it ends before "
            "it begins. Correct it, or write n/a."
        )
    if len(durations) and not (durations > 0).any():
        raise ValueError(
            f"No event of {name!r} has a duration above 0. Steps needs a column called "
            "duration or offset, in seconds; read_event_table(duration=...) names "
            "another. For events without a duration, use Impulses."
        )
    if missing := int(np.isnan(durations).sum()):
        warn(
            f"{missing:,} of {count(len(durations), 'event')} of {name!r} have no "
            "duration, and are left out."
        )
    if zeros := int(np.sum(durations == 0)):
        warn(
            f"{zeros:,} of {count(len(durations), 'event')} of {name!r} have a "
            "duration of 0, and last one sample. Write n/a to leave them out."
        )
    intervals = np.concatenate([np.diff(np.unique(m.onsets)) for m in found])
    if len(intervals):
        # With a row for each eye, half of the intervals are tiny.
        typical, apart = (
            np.median(durations[durations > 0]),
            np.quantile(intervals, 0.75),
        )
        if typical > _MOST_OUTLASTED * apart:
            raise ValueError(
                f"The events of {name!r} typically last {typical:g} s but begin "
                f"{apart:.3g} s apart. Their durations may be milliseconds, samples or "
                "end times: give them in seconds."
            )
    inside = sum(int(np.sum(_overlapped(markers))) for markers in found)
    if inside > len(durations) / 3:
        warn(
            f"{inside:,} of {count(len(durations), 'event')} of {name!r} lie mostly "
            "within an earlier one, and their steps add up. Check that the durations "
            "are seconds, and that the rows are of one tier, or of one eye."
        )
    return [markers.take(~np.isnan(markers.durations)) for markers in found]


def _overlapped(markers: Markers) -> Array:
    """Tell which events, after the first, have their middle within an earlier one."""
    order = np.argsort(markers.onsets)
    onsets, durations = markers.onsets[order], np.nan_to_num(markers.durations[order])
    return (onsets + durations / 2)[1:] < np.maximum.accumulate(onsets + durations)[:-1]


def _stops(markers: Markers, sfreq: float) -> Array:
    """Find the sample after each step."""
    ends = markers.offsets(None)
    stops = np.round(ends * sfreq).astype(np.int64)
    # Rounding error must not part two steps that abut, nor make them overlap.
    order = np.argsort(markers.onsets)
    after = np.searchsorted(markers.onsets[order], ends - 1e-6)
    after = order[np.minimum(after, len(order) - 1)]
    abutting = np.abs(markers.onsets[after] - ends) < 1e-6
    return np.maximum(
        np.where(abutting, markers.samples[after], stops), markers.samples + 1
    )


def _heights(markers: Markers, column: str | None) -> Array:
    if column is None or len(markers.names) == 0:
        return np.ones(len(markers.names))
    if (cells := _column(markers, column)) is None:
        raise ValueError(
            f"The events have no column {column!r}; their columns are "
            f"{listing(markers.columns)}. Name one of them as value."
        )
    values = column_values(column, cells, "numbers")
    if values.dtype.kind != "f" or np.isinf(values).any():
        raise ValueError(
            f"The column {column!r} must hold finite numbers, or n/a; it holds "
            f"{listing(dict.fromkeys(values.tolist()), 5)}. For categories, make "
            "a feature of each, with conditions."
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
