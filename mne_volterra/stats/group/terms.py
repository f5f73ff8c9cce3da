"""Read a whole term alike in all subjects, whose bases and ranges differ."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from ...core.base.journal import listing
from ...core.base.types import Array, Index
from ...core.effects.kernels import (
    ByLevel,
    Expansion,
    Family,
    Waveform,
    shared_grid,
    spread_over,
)
from .samples import Sample

# A term is read at this many values of each number in it. A quadratic kernel can lie
# on any one of its diagonals, so it gets more.
_N_VALUES, _N_DIAGONALS = 7, 64


class Reading(NamedTuple):
    """Where a term is read, how those values are combined, and the result in words."""

    points: list[tuple[Index, ...]]
    mixing: Array
    words: str = ""

    def of(self, sample: Sample) -> list[Waveform]:
        """Give one subject's waveforms."""
        own = [sample.read(point) for point in self.points]
        mixed = np.tensordot(self.mixing, [each.data for each in own], 1)
        return [replace(own[0], data=data) for data in mixed]


def plan_reading(samples: Mapping[str, Sample], compares: bool) -> Reading | None:
    """Decide how to read the subjects' term; None if their waveforms serve as they are.

    A term is zero at each subject's own mean of its predictor, and a test of one column
    is per standard deviation of that subject's. Where subjects or sessions are
    compared, neither may pass for a difference. So the term is then taken relative to
    its mean over the shared points, and one column is taken per unit.
    """
    families = {name: s.family for name, s in samples.items() if s.family is not None}
    _require_same_levels(families)
    if any(
        s.localisation and s.localisation.orientation == "free"
        for s in samples.values()
    ):
        compares = False  # the family holds three orientations, and no predictor
    is_term = len(families) == len(samples)
    if all(s.waveform is not None for s in samples.values()) and not (
        is_term and compares
    ):
        return None
    if not is_term:
        others = listing(name for name in samples if name not in families)
        raise ValueError(
            f"Some subjects give a whole term, and {others} one waveform. Test the "
            "same contrast in all."
        )
    grids, beyond = _shared_grids(families, compares)
    lags = next(iter(families.values())).is_lag()
    if compares and not any(lags) and all(map(_is_one_column, families.values())):
        ends = [grid[[0, -1]].tolist() for grid in grids]
        steps: list[Array] = [
            np.array([[-1.0, 1]]) / (1 if isinstance(a, str) else b - a)
            for a, b in ends
        ]
        words = (f"{b} - {a}" if isinstance(a, str) else "per unit" for a, b in ends)
        return Reading(list(product(*ends)), reduce(np.kron, steps), " × ".join(words))
    axes, mixers = [], list[Array]()
    for grid, is_lag in zip(grids, lags, strict=True):
        points = spread_over([grid], _N_DIAGONALS if is_lag else _N_VALUES)
        axes.append([value for (value,) in points])
        centred = (compares or beyond) and not is_lag
        mixers.append(np.eye(len(points)) - centred / len(points))
    return Reading(list(product(*axes)), reduce(np.kron, mixers))


def _is_one_column(family: Family) -> bool:
    return (
        isinstance(family, Expansion | ByLevel) and len(family.components().data) == 1
    )


def _require_same_levels(families: dict[str, Family]) -> None:
    levels = {
        name: [sorted(grid.tolist()) for grid in own.grids() if grid.dtype.kind == "U"]
        for name, own in families.items()
    }
    first = next(iter(levels), "")
    for name, found in levels.items():
        if found != levels[first]:
            raise ValueError(
                f"The subjects have different levels of the term: {levels[first]} in "
                f"{first} and {found} in {name}. Test a difference of Effects "
                "between levels that all have."
            )


def _shared_grids(
    families: dict[str, Family], compares: bool
) -> tuple[list[Array], bool]:
    """Give the values that all cover, and tell if they lie beyond someone's range."""
    names, grids, beyond = list(families), [], False
    for axis, own in enumerate(
        zip(*(f.grids() for f in families.values()), strict=True)
    ):
        latest = int(np.argmax([grid[0] for grid in own]))
        earliest = int(np.argmin([grid[-1] for grid in own]))
        start, end = own[latest][0], own[earliest][-1]
        if own[0].dtype.kind == "U" or start < end or (start == end and not compares):
            grids.append(shared_grid(own))
        elif all(
            isinstance(family, Expansion) and family.bases[axis].is_line
            for family in families.values()
        ):  # a straight line can be read anywhere
            low, high = np.median([grid[[0, -1]] for grid in own], 0)
            grids.append(np.linspace(low, high, _N_VALUES))
            beyond = True
        else:
            raise ValueError(
                f"The subjects have no value of this term in common: it ends at "
                f"{end:g} in {names[earliest]}, and starts at {start:g} in "
                f"{names[latest]}. Leave one of them out, or fit a straight line."
            )
    return grids, beyond
