"""Cut data into the units that a test or a bootstrap treats as independent."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..base.types import Array
from ..design.events import to_position
from ..series.signals import Rows, Span, join, n_rows
from .folder import Folder

# Where responses overlap, a unit lasts this many windows, and this many seconds.
_WINDOWS, _SECONDS = 5, 2.0
# Beyond this number, more units add time and no power.
_MOST = 400


class Cuts(NamedTuple):
    """Stretches of a stimulus, dealt into sets that are the same in every subject.

    Attributes
    ----------
    starts, labels : array of int, shape (n_stretches,)
        The position at which each begins, in order, and its set.
    n_sets : int
        How many sets there are. Some may be empty.
    digests : list of int
        Numbers by which to know the stimulus again.
    """

    starts: Array
    labels: Array
    n_sets: int
    digests: list[int]

    def split(self, rows: Rows) -> dict[int, Rows]:
        """Give the rows that each set has."""
        parts: dict[int, list[Span]] = {}
        for span in rows:
            edges = self.starts - to_position(span.segment, 0)
            first, last = np.searchsorted(edges, [span.start + 1, span.stop])
            bounds = pairwise([span.start, *edges[first:last].tolist(), span.stop])
            labels = self.labels[first - 1 : last].tolist()
            for label, (start, stop) in zip(labels, bounds, strict=True):
                parts.setdefault(label, []).append(Span(span.segment, start, stop))
        return {label: join([tuple(spans)]) for label, spans in parts.items()}


def unit_length(window: int, sfreq: float) -> float:
    """Get the number of samples in a stretch, for a response of ``window`` samples."""
    return max(_WINDOWS * window, _SECONDS * sfreq)


def cut_units(
    folder: Folder, rows: Rows, length: float, fewest: int | None, most: int
) -> list[Rows]:
    """Cut rows, in the order of recording, into units of ``length`` samples or more.

    Their number is kept between ``fewest``, or one for each run if that is None, and
    ``most``. No trial is split, since its parts are no replicates of it, and whatever
    overlaps or repeats stays together.
    """
    if fewest is None:
        fewest = 1 if folder.entangled else len(folder.units(rows))
    if folder.cuts and not folder.entangled:
        most = min(most, len(folder.trials(rows)))
    number = min(max(folder.n_distinct(rows) // length, fewest), most)
    return folder.blocks(folder.in_order(rows), int(number))


def finest_units(folder: Folder, rows: Rows, sfreq: float) -> list[Rows]:
    """Give single trials where no response spans two, and else stretches, in order."""
    window = max((train.n_lags for train in folder.kinds.values()), default=0)
    length = unit_length(window, sfreq)
    if not folder.cuts or folder.entangled:
        return cut_units(folder, rows, length, None, _MOST)
    trials = folder.trials(folder.in_order(rows))
    starts = to_position(*np.array([trial[0][:2] for trial in trials]).T)
    spanned = np.full(len(trials), folder.spills)
    for train in folder.kinds.values():
        first, last = train.reaching(starts, starts)
        spanned |= last > first
    units, size = [[trials[0]]], n_rows(trials[0])
    for trial, is_spanned in zip(trials[1:], spanned[1:], strict=True):
        same_run = trial[0].segment == units[-1][-1][0].segment
        if not (is_spanned and same_run and size < length):
            units.append([])
            size = 0
        units[-1].append(trial)
        size += n_rows(trial)
    parts = np.array_split(np.arange(len(units)), min(len(units), _MOST))
    return [join(trial for k in part for trial in units[k]) for part in parts]
