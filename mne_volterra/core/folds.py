"""Divide rows into folds that respect runs, trials and repeated stimuli."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .checks import check_integer
from .journal import warn
from .signals import Rows, Span, join, n_rows
from .types import Array

# Blocks offered to a scikit-learn splitter when there are too few runs.
_SPLITTER_BLOCKS = 20


@dataclass
class Folder:
    """The rules for cutting one dataset.

    Attributes
    ----------
    groups : list of int
        One label per segment. Segments with one label had the same stimulus, so they
        share a fold or are cut at the same stimulus times.
    cuts : dict of int to array
        For each segment, the samples where trials begin.
    offsets : dict of int to int
        The stimulus time of a segment's first sample, where that is not 0.
    repeats_within : bool
        Whether a stimulus repeats within a segment.
    """

    groups: list[int]
    cuts: dict[int, Array] = field(default_factory=dict)
    offsets: dict[int, int] = field(default_factory=dict)
    repeats_within: bool = False

    def units(self, rows: Rows) -> list[Rows]:
        """Give the rows of each group of segments."""
        units: dict[int, list[Span]] = {}
        for span in rows:
            units.setdefault(self.groups[span.segment], []).append(span)
        return [tuple(spans) for spans in units.values()]

    def trials(self, rows: Rows) -> list[Rows]:
        """Give the rows of each trial, or of each group where there are none."""
        if not self.cuts:
            return self.units(rows)
        trials: dict[tuple[int, int], list[Span]] = {}
        for span in rows:
            cuts = self.cuts.get(span.segment, np.empty(0, int))[1:]
            for index, piece in _cut(span, cuts):
                trials.setdefault((span.segment, index), []).append(piece)
        return [tuple(spans) for spans in trials.values()]

    def split(self, rows: Rows, n_folds: int) -> list[Rows]:
        """Cut rows into whole groups, else whole trials, else contiguous blocks."""
        check_integer("cv", n_folds, 2)
        for make_units in (self.units, self.trials):
            units = make_units(rows)
            if len(units) >= n_folds:
                return _pack(units, n_folds)
        return self._split_in_time(rows, n_folds)

    def outer_splits(self, rows: Rows, cv: Any) -> list[tuple[list[Rows], Rows]]:
        """Turn a fold count or a scikit-learn splitter into (training folds, test)."""
        units = self.units(rows)
        if not hasattr(cv, "split") or isinstance(cv, str):
            folds = self.split(rows, cv)
            self._warn_of_repeats(len(units) < cv)
            return [(folds[:k] + folds[k + 1 :], fold) for k, fold in enumerate(folds)]
        needed = max(getattr(cv, "n_splits", 2), 2)
        self._warn_of_repeats(len(units) < needed)
        if len(units) < needed:
            units = self.split(rows, max(_SPLITTER_BLOCKS, needed))
        indices = np.arange(len(units))
        try:
            splits = list(cv.split(indices))
        except ValueError:  # group splitters require groups, and the others warn
            splits = list(cv.split(indices, groups=indices))
        tests = [join(units[i] for i in test) for _, test in splits]
        result = []
        for k, (train, _) in enumerate(splits):
            training = join(units[i] for i in train)
            others = tests[:k] + tests[k + 1 :]
            reusable = sum(map(n_rows, others)) == n_rows(training)
            reusable = reusable and join(others) == training
            result.append((others if reusable else [training], tests[k]))
        return result

    def _warn_of_repeats(self, cut_in_time: bool) -> None:
        if cut_in_time and self.repeats_within:
            warn(
                "The stimulus repeats within a run, so folds share it and held-out "
                "scores are inflated. Pass each presentation as a run, an epoch, or a "
                "Stimulus with an onset marker."
            )

    def _in_stimulus_time(self, span: Span) -> Span:
        offset = self.offsets.get(span.segment, 0)
        return Span(0, span.start + offset, span.stop + offset)

    def _split_in_time(self, rows: Rows, n_folds: int) -> list[Rows]:
        """Lay the distinct stimuli end to end and cut that timeline evenly."""
        units = self.units(rows)
        timelines = [join([tuple(map(self._in_stimulus_time, u))]) for u in units]
        total = sum(map(n_rows, timelines))
        if total < n_folds:
            raise ValueError(
                f"Cannot make {n_folds} folds from {total} samples (n_samples = "
                f"{total}). Use more data, or give fixed values in place of 'auto'."
            )
        edges = np.arange(1, n_folds) * total // n_folds
        folds: list[list[Span]] = [[] for _ in range(n_folds)]
        for unit, timeline in zip(units, timelines, strict=True):
            ends = np.cumsum([span.size for span in timeline])
            holder = np.minimum(np.searchsorted(ends, edges), len(timeline) - 1)
            stops = np.array([span.stop for span in timeline])
            cuts = stops[holder] - (ends[holder] - edges)
            for span in unit:
                for index, piece in _cut(
                    span, cuts - self.offsets.get(span.segment, 0)
                ):
                    folds[index].append(piece)
            edges = edges - ends[-1]
        return [tuple(sorted(fold)) for fold in folds]


def _cut(span: Span, cuts: Array) -> list[tuple[int, Span]]:
    """Cut a span at sorted samples, numbering each piece by the cuts before it."""
    first = int(np.searchsorted(cuts, span.start, side="right"))
    last = int(np.searchsorted(cuts, span.stop, side="left"))
    edges = [span.start, *cuts[first:last].tolist(), span.stop]
    return [
        (first + k, Span(span.segment, edges[k], edges[k + 1]))
        for k in range(len(edges) - 1)
        if edges[k + 1] > edges[k]
    ]


def _pack(units: list[Rows], n_folds: int) -> list[Rows]:
    """Group consecutive units into folds of about equal counts."""
    parts = np.array_split(np.arange(len(units)), n_folds)
    return [join(units[i] for i in part) for part in parts]
