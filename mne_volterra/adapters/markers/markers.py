"""Named moments in a recording, whatever they were read from."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import TYPE_CHECKING

import mne
import numpy as np

from ...core.base.journal import count, listing, warn
from ...core.base.types import Array
from ...core.design.bases import category_labels
from ..optional import is_data_frame
from ..types import Blocks, EventId, RunMarkers
from .spelling import as_code, matches

if TYPE_CHECKING:
    from pandas import DataFrame

#: The names that file readers and ``concatenate_raws`` give to a break in time.
JOINS = ("EDGE boundary", "BAD boundary", "boundary", "New Segment/")
# Two records of one event, such as those of the two eyes, lie within these seconds.
_NEAR = 0.02


@dataclass(frozen=True)
class Markers:
    """Named moments in one recording, counted from its first sample.

    Attributes
    ----------
    names : array of str
        The descriptions.
    onsets, durations : array
        In seconds. A duration is NaN if unknown.
    samples : array of int
        The sample nearest to each onset.
    columns : dict of str to array
        Whatever else is known about each marker, as cells for ``column_values``.
    cropped : bool
        Whether MNE has moved onsets that lay before a cut up to it.
    rows : array of int | None
        The event each marker stands for, where one can have several names.
    unnamed : tuple of int
        The codes that were found but given no name, for messages.
    """

    names: Array
    onsets: Array
    durations: Array
    samples: Array
    columns: dict[str, Array] = field(default_factory=dict)
    cropped: bool = False
    rows: Array | None = None
    unnamed: tuple[int, ...] = ()

    def matching(self, *tags: str) -> Array:
        """Find the markers that any of ``tags`` selects."""
        wanted = [
            n for n in set(self.names.tolist()) if any(matches(t, n) for t in tags)
        ]
        which = np.flatnonzero(np.isin(self.names, wanted))
        if self.rows is None:
            return which
        return which[np.unique(self.rows[which], return_index=True)[1]]

    def take(self, which: Array) -> "Markers":
        """Keep some of the markers."""
        return replace(
            self,
            names=self.names[which],
            onsets=self.onsets[which],
            durations=self.durations[which],
            samples=self.samples[which],
            columns={name: values[which] for name, values in self.columns.items()},
            rows=None if self.rows is None else self.rows[which],
        )

    def named_by(self, event_id: EventId | Mapping[str, list[str]]) -> "Markers":
        """Give the markers that are called by a code or alias its names as well."""
        labels = np.array([as_code(name) for name in self.names.tolist()], dtype=str)
        aliases = [
            (row, str(name))
            for name, codes in event_id.items()
            for code in set(np.ravel(codes).tolist())
            for row in np.flatnonzero(labels == as_code(str(code)))
        ]
        if not aliases:
            return self
        named = {row for row, _ in aliases}
        kept = [
            (row, name)
            for row, name in enumerate(self.names.tolist())
            if row not in named or name not in event_id
        ]
        rows, names = zip(*sorted(kept + aliases), strict=True)
        which = np.array(rows, dtype=int)
        events = which if self.rows is None else self.rows[which]
        return replace(self.take(which), names=np.array(names, dtype=str), rows=events)

    def offsets(self, duration: float | str | None) -> Array:
        """Get each marker's end: its own, ``duration`` later, or at the next so called.

        It is infinite where no such marker follows.
        """
        if isinstance(duration, str):
            ends = np.append(np.sort(self.onsets[self.matching(duration)]), np.inf)
            return ends[np.searchsorted(ends, self.onsets, side="right")]
        return self.onsets + (self.durations if duration is None else duration)

    def cut_by_cropping(self, which: Array, starts: list[int], sfreq: float) -> Array:
        """Tell which may be only the remains of an annotation that began earlier.

        ``starts`` are the first samples of the run and of every part joined to it.
        """
        lasting = self.durations[which] > 1.5 / sfreq
        return np.isin(self.samples[which], starts) & lasting & self.cropped

    def copies(self, which: Array, tag: str) -> Array:
        """Tell which only repeat an earlier one, in a list that is doubled throughout.

        Two that merely share a sample both count, with a warning.
        """
        _, firsts, groups, sizes = np.unique(
            self.samples[which],
            return_index=True,
            return_inverse=True,
            return_counts=True,
        )
        later = firsts[groups] != np.arange(len(which))
        if not later.any():
            _warn_of_near_copies(self.onsets[which], tag)
            return later
        # The two eyes end one fixation at different times.
        values = [v for name, v in self.columns.items() if name != "duration"]
        texts = (category_labels(each[which]) for each in (self.names, *values))
        if (sizes == sizes[0]).all() and all(
            (t == t[firsts[groups]]).all() for t in texts
        ):
            warn(
                f"Every {tag!r} event is listed {sizes[0]} times, and is counted once. "
                "Remove the duplicates."
            )
            _warn_of_near_copies(self.onsets[which[~later]], tag)
            return later
        warn(
            f"{later.sum():,} of {count(len(which), repr(tag) + ' event')} fall on the "
            "same sample as another, and each adds a response. If they are duplicates, "
            "they shrink the kernel: remove them."
        )
        _warn_of_near_copies(self.onsets[which[~later]], tag)
        return np.zeros(len(which), bool)


def _warn_of_near_copies(onsets: Array, tag: str) -> None:
    """Notice pairs far closer than the other events, which a fast train is not."""
    gaps = np.diff(np.sort(onsets)) / (_NEAR + 1e-9)
    near, next_nearest = np.histogram(gaps, [0, 1, 2])[0].tolist()
    if max(0.03 * len(gaps), 5 * (next_nearest + 1)) < near < 0.7 * len(gaps):
        warn(
            f"{near:,} of {count(len(onsets), repr(tag) + ' event')} follow another "
            f"within {1000 * _NEAR:g} ms, and each adds a response. If they are "
            "copies, such as one fixation in each eye, they shrink the kernel: keep "
            "one of each."
        )


@dataclass(frozen=True)
class Log:
    """An event table that has been read, with its other columns still as written."""

    table: "DataFrame"


def is_bad(description: str) -> bool:
    """Recognise a span that MNE rejects."""
    return description.lower().startswith("bad")


def is_join(description: str) -> bool:
    """Recognise a break in time, as MNE, EEGLAB and BrainVision mark it."""
    text = description.lower()
    return text.startswith(("edge", "new segment")) or text in (
        "bad boundary",
        "boundary",
    )


def is_table(value: Blocks) -> bool:
    """Recognise a DataFrame or the path of a table."""
    if isinstance(value, str):
        return value.lower().endswith((".tsv", ".csv", ".txt"))
    return isinstance(value, PathLike) or is_data_frame(value)


def as_names(value: Blocks) -> list[str] | None:
    """Get a description or a list of them as a list; None for anything else."""
    values = [value] if isinstance(value, str) else value
    if not isinstance(values, list | tuple) or not values:
        return None
    named = all(isinstance(v, str) and not is_table(v) for v in values)
    return list(values) if named else None


def not_found(tag: str, found: list[Markers], noun: str = "event") -> ValueError:
    """Make the error for a name that selects nothing."""
    names = sorted({name for markers in found for name in markers.names.tolist()})
    text = f"No {noun} is called {tag!r}. The names found are: {listing(names, 40)}."
    if codes := sorted({code for markers in found for code in markers.unnamed}):
        text += (
            f" The codes {listing(codes, 40)} have no name: give them one in event_id, "
            "or drop extra bits with triggers=Triggers(mask=...)."
        )
    if holders := [c for m in found for c, v in m.columns.items() if _holds(v, tag)]:
        text += f" It is in the column {holders[0]!r}: see read_event_table(name=...)."
    return ValueError(f"{text} Use one of them, or pass the {noun}s yourself.")


def _holds(column: Array, tag: str) -> bool:
    return tag in map(as_code, category_labels(column).tolist())


def carries_markers(value: Blocks) -> bool:
    """Recognise Annotations, a table, or a Raw that lends its annotations."""
    return isinstance(value, mne.Annotations | mne.io.BaseRaw | Log) or is_table(value)


def per_run(value: Blocks, n_runs: int | None, what: str) -> list[RunMarkers | None]:
    """Give each run its own entry of ``value``; None accepts any number of runs."""
    if value is None:
        return [None] * (n_runs or 1)
    values: list[RunMarkers | None] = [value]
    if isinstance(value, list | tuple | np.ndarray) and np.iterable(value):
        first = next(iter(value), None)
        if carries_markers(first) or np.asarray(first).ndim == 2:
            values = list(value)
    if n_runs not in (None, len(values)):
        raise ValueError(
            f"Got {what} for {count(len(values), 'run')} but the data have {n_runs}. "
            "Pass a list with one entry per run."
        )
    return values
