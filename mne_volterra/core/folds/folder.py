"""Divide rows into folds that respect runs, trials, overlaps and repeated stimuli."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..base.checks import check_integer
from ..base.journal import listing, warn
from ..base.types import Array, Splitter, Term
from ..design.events import Train
from ..series.signals import Dataset, Rows, Span, join, n_rows
from .evidence import Pieces

# Blocks offered to a scikit-learn splitter when there are too few runs.
_SPLITTER_BLOCKS = 20
# Where there are no trials, events are dealt out in this many blocks per fold.
_BLOCKS_PER_FOLD = 8


class Repeat(NamedTuple):
    """Samples ``start`` to ``stop`` repeat those of ``source``, ``delay`` earlier."""

    start: int
    stop: int
    source: int
    delay: int


class _Placed(NamedTuple):
    """A span, and what to add to its samples to get times in its group."""

    span: Span
    offset: int


@dataclass
class Folder:
    """The rules for cutting one dataset.

    Attributes
    ----------
    groups : list of int
        One label per segment. Segments with one label had the same stimulus or overlap
        in the recording, so they share a fold or are cut at the same times.
    cuts : dict of int to array
        For each segment, the samples where trials begin.
    offsets : dict of int to int
        The time in its group of a segment's first sample, where that is not 0.
    repeats_within : bool
        Whether a stimulus repeats within a segment, too fast to keep folds apart.
    repeats : dict of int to list of Repeat
        For each segment, in order, the stretches that repeat part of a stimulus.
    overlap : bool
        Whether some segments share samples of the recording.
    spills : bool
        Whether responses are modelled beyond their windows, and so span all trials.
    kinds : dict of str to Train
        The events of each kind, which every fold should hold some of.
    marks : dict of term to Train
        The events that inform each term. Any other term draws evenly on all rows.
    origins : list of int | None
        Where each segment starts in the recording, if that is known.
    """

    groups: list[int]
    cuts: dict[int, Array] = field(default_factory=dict)
    offsets: dict[int, int] = field(default_factory=dict)
    repeats_within: bool = False
    repeats: dict[int, list[Repeat]] = field(default_factory=dict)
    overlap: bool = False
    spills: bool = False
    kinds: dict[str, Train] = field(default_factory=dict)
    marks: dict[Term, Train] = field(default_factory=dict)
    origins: list[int] | None = None

    @property
    def entangled(self) -> bool:
        """Whether parts of segments, rather than whole ones, belong together."""
        return self.overlap or bool(self.repeats)

    def in_order(self, rows: Rows) -> Rows:
        """Sort rows as they were recorded, however the user sorted the epochs."""
        if (origins := self.origins) is None:
            return rows
        return tuple(sorted(rows, key=lambda span: (origins[span.segment], span)))

    def units(self, rows: Rows) -> list[Rows]:
        """Give the rows of each group."""
        return [join([tuple(p.span for p in group)]) for group in self._place(rows)]

    def presentations(self, rows: Rows) -> Iterator[list[Span]]:
        """Yield spans of equal length that lie at the same times of their group."""
        for group in self._place(rows):
            starts, stops = np.array([np.add(span[1:], at) for span, at in group]).T
            for start, stop in pairwise(np.union1d(starts, stops).tolist()):
                covering = np.flatnonzero((starts <= start) & (stop <= stops))
                if len(covering) > 1:
                    placed = (group[k] for k in covering)
                    yield [Span(s.segment, start - at, stop - at) for s, at in placed]

    def n_distinct(self, rows: Rows) -> int:
        """Count the samples, those that repeat or overlap once only."""
        return sum(n_rows(_timeline(group)) for group in self._place(rows))

    def trials(self, rows: Rows) -> list[Rows]:
        """Give the rows of each trial, or of each group where there are none."""
        if not self.cuts or self.entangled:
            return self.units(rows)
        trials: dict[tuple[int, int], list[Span]] = {}
        for span in rows:
            cuts = self.cuts.get(span.segment, np.empty(0, int))[1:]
            for index, piece in _cut(span, cuts):
                trials.setdefault((span.segment, index), []).append(piece)
        return [tuple(spans) for spans in trials.values()]

    def blocks(self, rows: Rows, n_blocks: int) -> list[Rows]:
        """Cut rows in order: into whole groups, else whole trials, else evenly."""
        units = next(self._whole_units(rows, n_blocks), None)
        return _pack(units, n_blocks) if units else self._split_in_time(rows, n_blocks)

    def split(self, rows: Rows, n_folds: int) -> list[Rows]:
        """Cut rows as ``blocks`` does, unless a fold would then lack a kind of event.

        In that case the groups, else the trials, that hold it are dealt out by
        themselves.
        """
        check_integer("cv", n_folds, 2)
        plain, kinds = self.blocks(rows, n_folds), list(self.kinds.values())
        held = Pieces(plain).holding(kinds)
        busy = held.any(0)
        # A run of rest is not mixed with the others, whose scores it would dilute.
        rest = len(self.units(rows)) >= n_folds and busy.mean() > 0.5
        if (held[:, busy] if rest else held).all():
            return plain
        levels = list(self._whole_units(rows, n_folds))
        if not (levels and self.cuts) or self.entangled:
            n_blocks = min(_BLOCKS_PER_FOLD * n_folds, self.n_distinct(rows))
            levels.append(self._split_in_time(rows, n_blocks))
        holdings = [Pieces(units).holding(kinds) for units in levels]
        wanted = np.minimum(holdings[-1].sum(1), n_folds)
        if (held.sum(1) >= wanted).all():
            return plain
        for units, holding in zip(levels, holdings, strict=True):
            labels, spread = _deal(holding, wanted, n_folds)
            if len(set(labels)) == n_folds and (spread or units is levels[-1]):
                return [
                    join(units[i] for i in np.flatnonzero(labels == k))
                    for k in range(n_folds)
                ]
        return plain

    def outer_splits(
        self, rows: Rows, cv: int | Splitter
    ) -> list[tuple[list[Rows], Rows]]:
        """Turn a fold count or a scikit-learn splitter into (training folds, test)."""
        units = self.units(rows)
        if not isinstance(cv, Splitter) or isinstance(cv, str):
            folds = self.split(rows, cv)
            self._warn_of_repeats(len(units) < cv)
            return [(folds[:k] + folds[k + 1 :], fold) for k, fold in enumerate(folds)]
        needed = max(getattr(cv, "n_splits", 2), 2)
        self._warn_of_repeats(len(units) < needed)
        if next(self._whole_units(rows, needed), None) != units:
            units = self.blocks(rows, max(_SPLITTER_BLOCKS, needed))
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
        self._warn_of_unseen(result)
        return result

    def _warn_of_unseen(self, splits: list[tuple[list[Rows], Rows]]) -> None:
        unseen = np.zeros(len(self.kinds), bool)
        for train, test in splits:
            held = Pieces([join(train), test]).holding(list(self.kinds.values()))
            unseen |= held[:, 1] & ~held[:, 0]
        if unseen.any():
            names = [n for n, lost in zip(self.kinds, unseen, strict=True) if lost]
            warn(
                f"The splitter tests {listing(names)} on a model that was trained "
                "without it, which lowers the score. Give cv a number of folds, which "
                "spreads every event over them."
            )

    def _warn_of_repeats(self, cut_in_time: bool) -> None:
        if cut_in_time and self.repeats_within:
            warn(
                "The stimulus repeats within a run, so folds share it and held-out "
                "scores are inflated. Pass each presentation as a run, an epoch, or a "
                "Stimulus with an onset marker."
            )

    def _whole_units(self, rows: Rows, n_parts: int) -> Iterator[list[Rows]]:
        """Yield the groups and then the trials, if there are enough to share out."""
        units = self.units(rows)
        if self.entangled:
            # One chain of overlapping epochs can be most of the data.
            if max(map(n_rows, units)) * n_parts <= n_rows(rows):
                yield units
            return
        if len(units) >= n_parts:
            yield units
        if self.cuts and len(trials := self.trials(rows)) >= n_parts:
            yield trials

    def _place(self, rows: Rows) -> list[list[_Placed]]:
        """Sort rows into groups, a repeated stretch into that of its source."""
        groups: dict[int, list[_Placed]] = {}
        for span in rows:
            repeats = self.repeats.get(span.segment, [])
            edges = np.array([(r.start, r.stop) for r in repeats]).ravel()
            for index, piece in _cut(span, edges) if repeats else [(0, span)]:
                source, delay = repeats[index // 2][2:] if index % 2 else (span[0], 0)
                placed = _Placed(piece, self.offsets.get(source, 0) - delay)
                groups.setdefault(self.groups[source], []).append(placed)
        return list(groups.values())

    def _split_in_time(self, rows: Rows, n_folds: int) -> list[Rows]:
        """Lay the groups' timelines end to end and cut them evenly."""
        groups = self._place(rows)
        timelines = list(map(_timeline, groups))
        total = sum(map(n_rows, timelines))
        if total < n_folds:
            raise ValueError(
                f"Cannot make {n_folds} folds from {total} samples (n_samples = "
                f"{total}). Use more data, or give fixed values in place of 'auto'."
            )
        edges = np.arange(1, n_folds) * total // n_folds
        folds: list[list[Span]] = [[] for _ in range(n_folds)]
        for group, timeline in zip(groups, timelines, strict=True):
            ends = np.cumsum([span.size for span in timeline])
            holder = np.minimum(np.searchsorted(ends, edges), len(timeline) - 1)
            stops = np.array([span.stop for span in timeline])
            cuts = stops[holder] - (ends[holder] - edges)
            for span, offset in group:
                for index, piece in _cut(span, cuts - offset):
                    folds[index].append(piece)
            edges = edges - ends[-1]
        return [join([tuple(fold)]) for fold in folds]


def _timeline(group: list[_Placed]) -> Rows:
    """Get the times that some span of a group covers."""
    return join([tuple(Span(0, s.start + at, s.stop + at) for s, at in group)])


def _deal(holding: Array, wanted: Array, n_folds: int) -> tuple[Array, bool]:
    """Give each unit a fold, and tell if each kind is in the ``wanted`` number of them.

    ``holding`` has shape (n_kinds, n_units). A kind that falls short gets a stratum of
    its own, and each stratum is cut in order, so folds stay as contiguous as they can.
    """
    apart = np.zeros(len(holding), bool)
    commonest_first = np.argsort(-holding.sum(1), kind="stable")
    while True:
        strata, labels = np.full((2, holding.shape[1]), -1)
        for kind in commonest_first[apart[commonest_first]]:
            strata[holding[kind]] = kind
        for stratum in np.unique(strata):
            size = np.sum(strata == stratum)
            labels[strata == stratum] = (np.arange(size) + 0.5) * n_folds // size
        short = (holding @ (labels[:, None] == np.arange(n_folds))).sum(1) < wanted
        if not (short & ~apart).any():
            return labels, not short.any()
        apart |= short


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


def with_overlaps(folder: Folder, data: Dataset) -> Folder:
    """Put epochs on their recording's timeline, to cut those that overlap together."""
    if data.origins is None:
        return folder
    folder, origins = replace(folder, origins=data.origins), np.array(data.origins)
    order = np.argsort(origins, kind="stable")
    ends = origins + [signal.n_times for signal in data.signals]
    shared = ends[order[:-1]] - origins[order[1:]]
    pairs = np.column_stack([order[:-1], order[1:]])[shared > 1]
    if not len(pairs):
        return folder
    labels = np.array(folder.groups)
    links = (np.ones(len(pairs)), tuple(labels[pairs].T))
    graph = sparse.coo_array(links, shape=(labels.max() + 1,) * 2)
    groups = connected_components(graph, directed=False)[1][labels]
    offsets = {k: int(origins[k] - origins.min()) for k in np.unique(pairs).tolist()}
    return replace(
        folder, groups=groups.tolist(), offsets=folder.offsets | offsets, overlap=True
    )
