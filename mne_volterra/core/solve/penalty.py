"""Penalty matrices, and what the ``alpha`` argument asks of them."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from numbers import Real

import numpy as np
from scipy import sparse

from ..base.journal import listing
from ..base.limits import check_limit
from ..base.types import Array, Penalty, Term

# Candidates as multiples of a term's mean X'X diagonal, in half decades.
_RATIOS = np.concatenate([[0.0], np.logspace(-6, 4, 21)])
_SEARCHES = ("auto", "banded", "channel")


@dataclass
class Block:
    """The columns of one term, and the matrix P that penalises them."""

    term: Term
    order: int
    columns: slice
    matrix: sparse.coo_array

    def __post_init__(self) -> None:
        self.matrix = sparse.coo_array(self.matrix)
        self.matrix.sum_duplicates()
        self.trace = float(self.matrix.trace())


@dataclass
class Axis:
    """One value to search for, shared by the blocks numbered in ``members``."""

    name: str
    members: list[int]
    grid: Array
    relative: bool


@dataclass
class PenaltyPlan:
    """Fixed weights for some blocks, and searches for the others.

    Attributes
    ----------
    blocks : list of Block
        The terms of the model.
    fixed : array, shape (n_blocks,)
        Each block's weight, NaN where it is searched for. Infinity removes a block.
    axes : list of Axis
        The searches.
    per_channel : bool
        Whether each channel makes its own choice.
    near : array, shape (n_blocks,) | None
        The weights chosen for a similar model, from which the search then starts.
    """

    blocks: list[Block]
    fixed: Array
    axes: list[Axis] = field(default_factory=list)
    per_channel: bool = False
    near: Array | None = None

    def without(self, terms: Collection[Term], near: Array) -> "PenaltyPlan":
        """Remove some terms, and search for the others' weights from ``near``."""
        gone = np.array([block.term in terms for block in self.blocks])
        axes = [
            replace(axis, members=members)
            for axis in self.axes
            if (members := [k for k in axis.members if not gone[k]])
        ]
        fixed = np.where(gone, np.inf, self.fixed)
        # Channels that choose for themselves try every candidate anyway.
        start = None if self.per_channel else near
        return replace(self, fixed=fixed, axes=axes, near=start)

    def start(self, power: Array) -> tuple[int, ...] | None:
        """Find the point of the search grid at ``near``, or the next above it."""
        if self.near is None:
            return None
        point = []
        for axis in self.axes:
            member = axis.members[0]
            weights = axis.grid * self._scale(axis, member, power)
            point.append(int(np.searchsorted(weights[:-1], self.near[member])))
        return tuple(point)

    def all_penalised(self, alphas: Array) -> bool:
        """Tell whether no weight that is searched for is zero."""
        return bool((alphas[np.isnan(self.fixed)] > 0).all())

    def alphas(self, point: Sequence[int], power: Array) -> Array:
        """Get each block's weight at a point of the search grid.

        ``power`` is the diagonal of X'X, which sets the scale of relative grids.
        """
        alphas = self.fixed.copy()
        for axis, index in zip(self.axes, point, strict=True):
            for member in axis.members:
                alphas[member] = axis.grid[index] * self._scale(axis, member, power)
        return alphas

    def _scale(self, axis: Axis, member: int, power: Array) -> float:
        if not axis.relative:
            return 1.0
        block = self.blocks[member]
        return power[block.columns].sum() / (block.trace or 1.0) or 1.0


def difference_penalty(size: int) -> sparse.csr_array:
    """Build D'D, for D the first differences of ``size`` values."""
    identity = sparse.eye_array(size, format="csr")
    difference = identity[1:] - identity[:-1]
    return difference.T @ difference


def ridge_blocks(columns: dict[Term, slice], orders: Iterable[int]) -> list[Block]:
    """Give every term, of the given order, a ridge penalty."""
    return [
        Block(term, order, place, sparse.eye_array(place.stop - place.start))
        for (term, place), order in zip(columns.items(), orders, strict=True)
    ]


def parse_alpha(alpha: Penalty, blocks: list[Block]) -> PenaltyPlan:
    """Interpret ``alpha``: one setting, a tuple by order, or a dict by term."""
    penalty = PenaltyPlan(blocks, np.full(len(blocks), np.nan))
    if isinstance(alpha, Mapping):
        terms = [block.term for block in blocks]
        if set(alpha) != set(terms):
            raise ValueError(
                f"alpha as a dict needs exactly the terms {listing(terms)}; got "
                f"{listing(alpha)}."
            )
        for index, term in enumerate(terms):
            _assign(penalty, alpha[term], str(term), [index])
        return penalty
    settings = alpha if isinstance(alpha, tuple) and alpha else (alpha,)
    orders = sorted({block.order for block in blocks})
    if len(settings) > max(orders[-1], 2):
        raise ValueError(
            f"alpha as a tuple has one entry per order, but got {len(settings)} for "
            f"order {orders[-1]}. Give candidates to search as a list."
        )
    for order in orders:
        members = [i for i, block in enumerate(blocks) if block.order == order]
        setting = settings[min(order, len(settings)) - 1]
        _assign(penalty, setting, f"order {order}", members)
    return penalty


def is_searched(alpha: Penalty, order: int) -> bool:
    """Tell whether ``alpha`` calls for cross-validation in a model of this order."""
    if isinstance(alpha, Mapping):
        return is_searched(tuple(alpha.values()), len(alpha))
    settings = alpha[:order] if isinstance(alpha, tuple) else (alpha,)
    return not all(isinstance(setting, Real) for setting in settings)


def _assign(
    penalty: PenaltyPlan, setting: object, name: str, members: list[int]
) -> None:
    higher_order = penalty.blocks[members[0]].order > 1
    if isinstance(setting, str) and setting in _SEARCHES:
        # An infinite penalty lets the search fall back on the first-order model.
        grid = np.append(_RATIOS, np.inf) if higher_order else _RATIOS
        penalty.per_channel |= setting == "channel"
        if setting == "banded":
            penalty.axes += [
                Axis(str(penalty.blocks[i].term), [i], grid, True) for i in members
            ]
        else:
            penalty.axes.append(Axis(name, members, grid, True))
        return
    try:
        values = np.asarray(setting, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.ndim > 1 or values.size == 0 or not (values >= 0).all():
        raise ValueError(
            "alpha must be a number of 0 or more, a list of such candidates, one of "
            f"{listing(_SEARCHES)}, or a tuple of these by order; got {setting!r}."
        )
    check_limit("penalties", values.size, "alpha")
    if values.size == 1:
        penalty.fixed[members] = values.item()
    else:
        penalty.axes.append(Axis(name, members, np.unique(values), False))


def lay_out(sizes: dict[Term, int]) -> dict[Term, slice]:
    """Give each term its consecutive columns."""
    stops = accumulate(sizes.values())
    return {
        term: slice(stop - size, stop)
        for (term, size), stop in zip(sizes.items(), stops, strict=True)
    }
