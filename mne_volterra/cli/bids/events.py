"""Find a run's events: in its table, or in the file and its source's table."""

from __future__ import annotations

from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import mne
import numpy as np

from ...adapters.markers.clock import Clock
from ...adapters.markers.markers import is_bad, is_join, matches
from ...adapters.markers.tables import read_log
from ...adapters.optional import pandas, require
from ...core.base.journal import muted, warn
from ...core.base.types import Array
from .layout import Run

if TYPE_CHECKING:
    from pandas import DataFrame

# A source's table applies if this share of its rows and of the annotations pair up.
_AGREEMENT = 0.9


class Events(NamedTuple):
    """A run's table, if it has one, and the JSON files that describe its columns."""

    table: Path | DataFrame | None
    sidecars: list[Path]


def annotate(raw: mne.io.BaseRaw, run: Run) -> Events:
    """Find a run's table, and make the annotations agree with it, in place."""
    sidecars = run.sidecars("events.json")
    if table := run.table("events.tsv"):
        if not _counts_first_time(table, raw):
            _replace_events(raw, table)
        return Events(table, sidecars)
    if (source := run.source()) is None:
        return Events(None, sidecars)
    lent = _from_source(raw, run, source)
    return Events(lent, source.sidecars("events.json") + sidecars)


def tables_of(
    runs: list[Run], raws: list[mne.io.BaseRaw], found: list[Events]
) -> list[Path | DataFrame] | None:
    """Give every run a table, or none if their annotations say all."""
    own = [isinstance(events.table, Path) for events in found]
    if any(own) and not all(own):
        raise FileNotFoundError(
            f"{runs[own.index(False)].basename} has no events.tsv, unlike the other "
            "runs. Add it, or choose the others with --runs."
        )
    if not any(
        events.table is not None or (events.sidecars and any(raw.annotations.extras))
        for raw, events in zip(raws, found, strict=True)
    ):
        return None
    return [
        _as_table(raw) if events.table is None else events.table
        for raw, events in zip(raws, found, strict=True)
    ]


def _is_gap(name: str) -> bool:
    return is_bad(name) or is_join(name)


def _counts_first_time(path: Path, raw: mne.io.BaseRaw) -> bool:
    """Tell whether the annotations show that a table dates from before a crop."""
    if not raw.first_time or (table := _read(path)) is None:
        return False
    with muted():
        return not np.allclose(Clock.of(raw).read(table).onsets, table["onset"])


def _read(path: Path) -> DataFrame | None:
    """Read a table, unless it has no events."""
    with muted(), suppress(ValueError):  # a fit that uses the table says why
        return read_log(path, levels={}).table
    return None


def _replace_events(
    raw: mne.io.BaseRaw, table: Path, shift: float | None = None
) -> None:
    """Annotate as mne-bids does, but keep the BAD spans and joins of the file."""
    own = Clock.of(raw).annotations
    mne_bids = require("mne_bids", "bids", "A BIDS folder")
    try:
        rows = mne_bids.events_file_to_annotation_kwargs(table)
    except IndexError:  # no row has an onset, but the stim channel may serve
        return
    except KeyError as error:
        raise ValueError(f"{table.name} lacks the column {error}. Add it.") from error
    onsets, durations, names = rows["onset"], rows["duration"], rows["description"]
    onsets, sample = onsets - (shift or 0), 1 / raw.info["sfreq"]
    listed = mne.Annotations(onsets, durations, names, extras=rows["extras"] or None)
    for name, onset, duration in zip(own.names, own.onsets, own.durations, strict=True):
        if _is_gap(name):
            near = np.maximum(abs(onsets - onset), abs(durations - duration)) < sample
            if name not in names[near]:
                listed.append(onset, duration, name)
    raw.set_annotations(listed, emit_warning=shift is None)


def _as_table(raw: mne.io.BaseRaw) -> DataFrame:
    own = Clock.of(raw).annotations
    extras = [dict(extra) for extra in raw.annotations.extras]
    table = pandas("A BIDS folder").DataFrame(extras, index=range(len(extras)))
    return table.assign(onset=own.onsets, duration=own.durations, trial_type=own.names)


def _from_source(raw: mne.io.BaseRaw, run: Run, source: Run) -> DataFrame | None:
    """Give a derivative's annotations the columns of its source's table.

    The annotations keep their names and times, which processing may have changed.
    """
    if (path := source.table("events.tsv")) is None or (rows := _read(path)) is None:
        return None
    sample = 1 / raw.info["sfreq"]
    shift, sure = _cropped_by(raw, source)
    rows = _without_gaps(rows.assign(onset=rows["onset"] - shift))
    ends = rows["onset"] + rows["duration"].fillna(0)
    rows = rows[(ends > -sample / 2) & (rows["onset"] < raw.duration)]
    rows = rows.assign(onset=rows["onset"].clip(lower=0))
    events = _without_gaps(_as_table(raw))
    pairs = _pairs(events, rows, sample)
    if pairs is None and sure and (events.empty or _has_slipped(raw, events, rows)):
        if not events.empty:
            warn(
                f"The annotations of {run.basename} are {raw.first_time:g} s late, as "
                "can happen to data without a date. The events are taken from "
                f"{path.name}. Check the file's BAD spans, and any epochs made from it."
            )
        _replace_events(raw, path, shift)
        pairs = _pairs(events := _without_gaps(_as_table(raw)), rows, sample)
    # Evenly spaced events would pair up after an unknown crop too.
    uneven = events["onset"].diff().std() > sample
    if pairs is not None and (sure or uneven):
        lent = rows.drop(columns=["onset", "duration", "trial_type"])
        lent = lent.iloc[pairs[pairs >= 0]].set_axis(events.index[pairs >= 0])
        return _as_table(raw).drop(columns=lent.columns, errors="ignore").join(lent)
    kinds = product(set(rows["trial_type"]), set(events["trial_type"]))
    if events.empty or any(matches(*pair) for pair in kinds):
        warn(
            f"{path.name} of the source data cannot be lined up with {run.basename}, "
            "so only that file's own events are used."
        )
    return None


def _without_gaps(table: DataFrame) -> DataFrame:
    return table[~table["trial_type"].map(_is_gap).astype(bool)]


def _has_slipped(raw: mne.io.BaseRaw, events: DataFrame, rows: DataFrame) -> bool:
    """Tell whether MNE added ``first_time`` twice, as set_annotations can."""
    late = rows.assign(onset=rows["onset"] + raw.first_time)
    late = late[late["onset"] < raw.duration]
    return _pairs(events, late, 1 / raw.info["sfreq"]) is not None


def _cropped_by(raw: mne.io.BaseRaw, source: Run) -> tuple[float, bool]:
    """Find the seconds cut from the source's start, and whether the files prove it."""
    try:
        whole = mne.io.read_raw(
            source.path,
            verbose="error",
            **({"allow_maxshield": True} if source.path.suffix == ".fif" else {}),
        )
    except Exception:  # large files are often left on a server
        return raw.first_time, False
    sample = 1 / min(raw.info["sfreq"], whole.info["sfreq"])
    shift = raw.first_time - whole.first_time
    lost = whole.duration - raw.duration
    if abs(lost) < 2 * sample:
        return 0.0, True
    # Most formats forget a crop, so no shift proves nothing.
    return shift, sample < shift < lost + 2 * sample


def _pairs(events: DataFrame, rows: DataFrame, sample: float) -> Array | None:
    """Find each annotation's row, or -1; None if they are not the same events."""
    onsets, names = rows["onset"].to_numpy(), rows["trial_type"].to_numpy(str)
    times, called = events["onset"].to_numpy(), events["trial_type"].to_numpy(str)
    pairs, free = np.full(len(events), -1), np.ones(len(rows), bool)
    # Names settle which of several simultaneous rows is meant, but may have changed.
    for by_name in (True, False):
        for k in np.flatnonzero(pairs < 0):
            distance = np.abs(onsets - times[k])
            near = np.flatnonzero(free & (distance < 1.01 * sample))
            near = near[[not by_name or matches(names[r], called[k]) for r in near]]
            if len(near):
                pairs[k] = near[np.argmin(distance[near])]
                free[pairs[k]] = False
    if free.all():
        return None
    # Whole kinds of event may have been added or deleted, but those that pair up by
    # chance do so only now and then.
    paired = pairs >= 0
    shares = (
        paired[np.isin(called, [*called[paired], *names])].mean(),
        (~free)[np.isin(names, names[~free])].mean(),
    )
    return pairs if min(shares) >= _AGREEMENT else None
