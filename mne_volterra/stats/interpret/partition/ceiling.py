"""The share of the variance that repeats when the stimulus does."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....core.base.arithmetic import inverse_or_zero, row_products
from ....core.base.types import Array
from ....core.fitting.problem import Problem
from ....core.series.signals import (
    Dataset,
    Reader,
    Rows,
    Span,
    block_size,
    by_segment,
    join,
    n_rows,
)

# Presentations are alike if each feature differs by less than this share of its power.
_ALIKE = 0.01
# If a smaller share of the data repeats, it cannot stand for the rest.
_LEAST = 0.01


class Ceiling(NamedTuple):
    """The ceiling of R² at each channel, and the data that it rests on.

    ``rows`` are those of each fold that repeat, and ``coverage`` is their share.
    """

    values: Array
    rows: dict[Rows, Rows]
    coverage: float


def noise_ceiling(problem: Problem, folds: list[Rows]) -> Ceiling | None:
    """Measure the ceiling in held-out folds; None if the stimulus does not repeat."""
    repeats = {fold: own for fold in folds if (own := list(_repeats(problem, fold)))}
    rows = {fold: join(own) for fold, own in repeats.items()}
    coverage = sum(map(n_rows, rows.values())) / sum(map(n_rows, folds))
    if coverage < _LEAST:
        return None
    sums = np.zeros((2, problem.data.n_channels))
    for fold, moments in zip(rows, problem.moments([*rows.values()]), strict=True):
        # The same means are taken off as for R², so that the two can be compared.
        means = moments.y_sums / moments.counts[:, None]
        levels = dict(zip(moments.baselines.tolist(), means[..., None], strict=True))
        for spans in repeats[fold]:
            sums += _powers(problem.data, spans, levels) * (moments.spread() > 0)
    return Ceiling(sums[0] * inverse_or_zero(sums[1]), rows, coverage)


def _powers(data: Dataset, spans: Rows, levels: dict[int, Array]) -> Array:
    """Sum the signal's power and the data's over presentations, shape (2, n_channels).

    Noise averages out of the product of two presentations. Those of one run share its
    drift and mains hum, so they are paired only if there is no other run.
    """
    runs = list(by_segment(spans).values())
    sets = runs if len(runs) > 1 else [[span] for span in spans]
    total, (within, power) = 0.0, np.zeros((2, data.n_channels))
    for own in sets:
        ys = [data.read(s) - levels[data.baselines[s.segment]] for s in own]
        summed = np.sum(ys, axis=0)
        power += sum(row_products(y, y) for y in ys)
        within += row_products(summed, summed)
        total += summed
    n_pairs = len(spans) ** 2 - sum(len(own) ** 2 for own in sets)
    between = np.sum(np.square(total), axis=1) - within
    return np.array([between * len(spans) / n_pairs, power])


def _repeats(problem: Problem, rows: Rows) -> Iterator[Rows]:
    """Yield short spans of different data in which every feature is the same."""
    data, folder = problem.data, problem.folder
    if folder.overlap:  # its groups are then those of the recording's timeline
        folder = problem.model.folder(data)
    if not (presentations := list(folder.presentations(rows))):
        return
    drivers, size = problem.model.drivers(data.inputs), block_size(data.n_channels)
    assert drivers is not None
    for spans in presentations:
        if origins := data.origins:  # overlapping epochs repeat their noise too
            spans = list({origins[s.segment] + s.start: s for s in spans}.values())
        for pieces in zip(*(span.blocks(size) for span in spans), strict=True):
            yield from (own for own in _sorted(pieces, drivers.read) if len(own) > 1)


def _sorted(spans: Rows, read: Reader) -> list[Rows]:
    """Sort spans by their stimulus. Folds unite those that share just one feature."""
    kinds: list[tuple[Array, list[Span]]] = []
    for span in spans:
        x = read(span)
        for first, own in kinds:
            if (
                row_products(x - first, x - first) <= _ALIKE * row_products(x, x)
            ).all():
                own.append(span)
                break
        else:
            kinds.append((x, [span]))
    return [tuple(own) for _, own in kinds]
