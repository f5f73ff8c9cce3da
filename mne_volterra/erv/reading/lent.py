"""Find the occurrences of named events in a recording, with the help of its Epochs."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...adapters.markers.cells import as_cells
from ...adapters.markers.markers import not_found
from ...adapters.markers.spelling import matches
from ...adapters.recording.matching import Match, Selected, event_labels
from ...adapters.recording.private import time_shift
from ...core.base.journal import journal, listing, muted, warn
from ...core.base.types import Array
from ...core.design.bases import category_labels
from .continuous import Found, place, taken
from .epochs import has_column, listed_times
from .naming import Naming


class Lender(NamedTuple):
    """One run: its Epochs beside each list of markers, the best first.

    ``segments`` has the first sample of each unbroken stretch. ``as_marked`` says that
    the markers are the events, to which the Epochs only add names and values.
    """

    matches: list[Match]
    segments: dict[int, int]
    as_marked: bool = False

    def delay(self, name: str, naming: Naming) -> int:
        """Count the samples from where an event is found to time 0 of its kernel."""
        match = self.matches[0]
        own = any(matches(name, label) for label in set(event_labels(match.epochs)))
        from_raw = match.clock.raw is not None if self.as_marked else not own
        seconds = naming.delay + naming.offset * from_raw
        return round(seconds * match.clock.sfreq) * naming.is_locking(name)


def find_lent(runs: list[Lender], name: str, naming: Naming) -> tuple[Found, list[str]]:
    """Find an event in every run, and list the markers that stand for it."""
    parts, aliases, first = [], set(), 0
    for run in runs:
        match, selected = _select(run.matches, name, run.as_marked)
        order = np.argsort(selected.samples, kind="stable")
        samples, epochs, marks = (each[order] for each in selected[:3])
        delay = run.delay(name, naming)
        marked, flags = marks[marks >= 0], np.zeros((2, len(marks)), bool)
        starts, sfreq = list(run.segments.values()), match.clock.sfreq
        flags[0, marks >= 0] = match.markers.cut_by_cropping(marked, starts, sfreq)
        flags[1, marks >= 0] = match.markers.copies(marked, name)
        parts.append(
            Found(
                place(samples + delay, run.segments),
                _columns(match, epochs, marks),
                None,
                flags[0] & (epochs < 0),
                flags[1] & (epochs < 0),
                np.where(epochs < 0, -1, epochs + first),
                place(selected.doubtful + delay, run.segments),
            )
        )
        aliases |= set(selected.aliases)
        first += len(match.samples)
    return _joined(parts), sorted(aliases)


def require_found(found: dict[str, Found], runs: list[Lender], every: bool) -> None:
    """Refuse a name that selects nothing. Unless ``every``, one that does is enough."""
    missing = [name for name, event in found.items() if len(event.positions) == 0]
    if missing and (every or len(missing) == len(found)):
        error = not_found(missing[0], [m.markers for run in runs for m in run.matches])
        names = sorted({n for run in runs for n in run.matches[0].epochs.event_id})
        raise ValueError(
            f"{error} The Epochs have {listing(names)}; for a trigger that they lack, "
            "give event_id."
        )


def warn_if_unmoved(runs: list[Lender], names: list[str], naming: Naming) -> None:
    """Point out events that may have been corrected with the Epochs', but have none."""
    for run in runs:
        match = run.matches[0]
        if not (match.offset or naming.delay or any(map(match.moves, names))):
            continue
        unmoved = [
            name
            for name in names
            if not (naming.is_locking(name) or has_column(match.epochs, name))
            and match.is_listed(match.select(name).marks).any()
        ]
        if unmoved:
            warn(
                "Time 0 of the Epochs was moved from the Raw's markers, but that of "
                f"{listing(unmoved)} stays on them, as no epoch shows its delay. If it "
                "has one too, pass the Epochs of all the events, not a selection."
            )


def _select(lists: list[Match], name: str, as_marked: bool) -> tuple[Match, Selected]:
    """Prefer the markers, which hold every event, to latencies in the metadata."""
    for match in lists:
        if len((selected := match.select(name, as_marked)).samples):
            break
    else:
        match, selected = lists[0], lists[0].select(name, as_marked)
    locking = any(matches(name, label) for label in match.epochs.event_id)
    if locking or not has_column(match.epochs, name):
        return match, selected
    if len(selected.samples):
        # A column of this name need not hold latencies.
        with journal(), muted(), suppress(ValueError):
            selected = _with_epochs(match, selected, *_latencies(match, name)[:2])
        return match, selected
    samples, epochs, listing_any, lags = _latencies(match, name)
    for each in lists:
        if kinds := each.kinds_at(samples, listing_any, lags):
            each = replace(each, markers=each.markers.named_by({name: kinds}))
            selected = each.select(name)._replace(aliases=kinds)
            return each, _with_epochs(each, selected, samples, epochs)
    # What followed an event without an epoch is not on record.
    doubtful = match.unkept[:, None] + lags if len(samples) else selected.doubtful
    return match, Selected(samples, epochs, np.full(len(samples), -1), doubtful, [])


def _latencies(match: Match, name: str) -> tuple[Array, Array, Array, Array]:
    """Get the samples that the metadata list, and the epoch that each belongs to.

    That is the last that precedes it. Also get all the epochs that list one, and the
    range of lags.
    """
    epochs, times, _ = listed_times(match.epochs, name, False)
    times = times - time_shift(match.epochs)
    lags = np.round(np.round(times * match.clock.sfreq, 6)).astype(int)
    order = np.lexsort((np.abs(lags), lags < 0))
    samples, firsts = np.unique((match.samples[epochs] + lags)[order], True)
    reach = np.array([lags.min(), lags.max()] if len(lags) else [0, 0])
    return samples, epochs[order][firsts], epochs, reach


def _with_epochs(
    match: Match, selected: Selected, samples: Array, epochs: Array
) -> Selected:
    """Give markers the epoch that lists them, unless they might have had their own."""
    rows = selected.epochs.copy()
    open_ = ~match.is_listed(selected.marks)
    for moved in {0, match.offset}:
        wanted = selected.samples + moved
        nearest = np.searchsorted(samples, wanted - 1)
        found = open_ & (np.append(samples, np.inf)[nearest] <= wanted + 1)
        rows[found] = epochs[nearest[found]]
    return selected._replace(epochs=rows)


def _columns(match: Match, epochs: Array, marks: Array) -> dict[str, Array]:
    """Take values from the metadata, and from markers that agree with those."""
    metadata = {} if match.epochs.metadata is None else match.epochs.metadata
    columns = {c: taken(cells, marks) for c, cells in match.markers.columns.items()}
    both = (epochs >= 0) & (marks >= 0)
    for column in metadata:
        own = taken(as_cells(metadata[column]), epochs)
        other = columns.get(str(column))
        if other is not None and _agree(own[both], other[both]):
            own = np.where(epochs >= 0, own, other)
        columns[str(column)] = own
    return columns


def _agree(own: Array, other: Array) -> bool:
    with suppress(ValueError, TypeError):
        return np.allclose(own.astype(float), other.astype(float), equal_nan=True)
    return np.array_equal(category_labels(own), category_labels(other))


def _joined(parts: list[Found]) -> Found:
    holders = [part.columns for part in parts if len(part.positions)]
    shared = set.intersection(*map(set, holders)) if holders else ()
    columns = {c: np.concatenate([own[c] for own in holders]) for c in shared}
    arrays = {
        field: np.concatenate([getattr(part, field) for part in parts])
        for field in ("positions", "false_onsets", "copies", "epochs", "doubtful")
    }
    return Found(columns=columns, **arrays)
