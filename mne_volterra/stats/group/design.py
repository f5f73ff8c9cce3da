"""The linear model over subjects: which of its columns are tested, and which not."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from ...adapters.formula.factors import column_uses, factor_basis, term_sizes
from ...adapters.formula.operators import label
from ...adapters.formula.parsing import Factor, Formula, parse_formula
from ...adapters.participants import read_participants
from ...adapters.types import FileName
from ...core.base.checks import check_name
from ...core.base.journal import count, listing, warn
from ...core.base.types import Array
from ...core.design.bases import category_labels, is_number, tensor_product
from ...core.design.transforms import transformed
from ..resampling.draws import FEWEST_UNITS

if TYPE_CHECKING:
    from pandas import DataFrame

_MEAN, _VERSUS = "the mean", "fits - versus"


@dataclass(frozen=True)
class GroupDesign:
    """A model of the subjects' values.

    Attributes
    ----------
    basis : array, shape (n_subjects, p)
        Orthonormal columns that span it, the tested ones first.
    weights : array, shape (q, n_subjects)
        From the values to the estimate: a coefficient if one column is tested, and else
        numbers whose norm is the root mean square of what those columns explain.
    cells : array of int, shape (n_subjects,)
        Numbers the subjects that share all categories.
    effect : str
        What the estimate is, in words; empty without a term.
    by : array, shape (n_subjects,) | None
        Each subject's group or number, if the tested term is one column of the table.
    by_name : str
        That column.
    """

    basis: Array
    weights: Array
    cells: Array
    effect: str
    by: Array | None
    by_name: str

    @classmethod
    def of(
        cls,
        keys: list[object],
        n_versus: int,
        subjects: "FileName | DataFrame | None",
        formula: str | None,
        term: str | None,
    ) -> Self:
        """Build the model for some subjects, of whom the last are a second group."""
        terms = _parsed(subjects, formula, term)
        table, orders = dict[str, Array](), dict[str, list[str]]()
        if subjects is not None:
            table, orders = read_participants(subjects, keys, column_uses(terms))
        factors = [own[0] for own in terms if len(own) == 1]
        given = dict.fromkeys([_MEAN, *[_VERSUS] * bool(n_versus)], 1)
        _check_size(given | term_sizes(terms, table), keys)
        coded = {f: _coded(f, table[f.column], orders.get(f.column)) for f in factors}
        blocks = {_MEAN: np.ones((len(keys), 1))}
        labels = [table[f.column] for f, (_, levels) in coded.items() if levels]
        tested, effect, by, by_name = _MEAN, "", None, ""
        if n_versus:
            is_first = np.arange(len(keys)) < len(keys) - n_versus
            blocks[_VERSUS] = (is_first - is_first.mean())[:, None]
            tested, by = _VERSUS, np.where(is_first, "fits", "versus")
            labels.append(by)
        for own in sorted(terms, key=len):
            blocks[label(own)] = tensor_product([coded[factor][0] for factor in own])
        if term is not None:
            own = _find(term, terms)
            tested, levels = label(own), coded[own[0]][1]
            effect, by = f"effect of {tested}", None
            if blocks[tested].shape[1] == 1:
                effect = " × ".join(_meaning(f, coded[f][1]) for f in own)
            if len(own) == 1:
                by = table[by_name := own[0].column]
                by = category_labels(by) if levels else by
        _check_rank(blocks, keys)
        basis, weights = _orthonormal(blocks.pop(tested), list(blocks.values()))
        rows = [category_labels(own) for own in (*labels, np.zeros(len(keys)))]
        cells = np.unique(rows, axis=1, return_inverse=True)[1].ravel()
        design = cls(basis, weights, cells, effect, by, by_name)
        design._review(keys)
        return design

    @property
    def compares(self) -> bool:
        """Whether it tests how subjects differ, and not their mean."""
        return bool(self.effect) or self.by is not None

    def remove_untested(self, values: Array) -> Array:
        """Take out, in place, what the untested columns explain of the values."""
        return remove(self.basis[:, len(self.weights) :], values)

    def _review(self, keys: list[object]) -> None:
        """Object if too few subjects bear on the tested columns."""
        part = (self.basis[:, : len(self.weights)] ** 2).mean(1)
        alone = ((self.basis**2).sum(1) > 1 - 1e-9) & (part > 1e-9)
        if alone.any():
            raise ValueError(
                f"The model fits {listing(keys[k] for k in np.flatnonzero(alone))} "
                "exactly, as it does a group of one, so the error is unknown. Leave "
                "them out, or join small groups."
            )
        n, p = self.basis.shape
        if n - p < FEWEST_UNITS - (p == 1):
            warn(
                f"With only {n} subjects, no permutation test of this design can be "
                "trusted to reach p = 0.05. Use contrast_test within each subject."
            )
        elif (n_effective := 1 / np.sum(part**2)) < FEWEST_UNITS - 0.5:
            most = [keys[k] for k in np.argsort(-part)[: round(n_effective)]]
            warn(
                f"This test rests mostly on about {n_effective:.0f} subjects "
                f"({listing(most)}), too few for p to be reliable. Join small groups, "
                "or transform a covariate with outlying values."
            )


def remove(basis: Array, values: Array) -> Array:
    """Take orthonormal columns out of values, in place, leaving constants exactly 0."""
    flat = values.reshape(len(values), -1)
    for part in np.array_split(flat, 1 + flat.size // 2**20, axis=1):
        before = np.einsum("un,un->n", part, part)
        part -= basis @ (basis.T @ part)
        part *= np.einsum("un,un->n", part, part) > 1e-26 * before
    return values


def _parsed(
    subjects: "FileName | DataFrame | None", formula: str | None, term: str | None
) -> Formula:
    if formula is None:
        if subjects is not None or term is not None:
            raise ValueError(
                "subjects and term need a formula that names the table's columns, such "
                "as formula='group + age', term='group'."
            )
        return []
    check_name("formula", formula)
    if subjects is None:
        raise ValueError(
            "A formula needs subjects, the table that holds its columns: a DataFrame, "
            "or the path of participants.tsv."
        )
    try:
        return parse_formula(formula)
    except ValueError as error:
        raise ValueError(f"In the formula {formula!r}: {error}") from None


def _find(name: str, terms: Formula) -> tuple[Factor, ...]:
    """Find a term as the formula writes it, or else by its columns alone."""
    check_name("term", name)

    def parts(text: str) -> list[str]:
        return sorted(text.replace(" ", "").replace("`", "").split(":"))

    written = [own for own in terms if parts(label(own)) == parts(name)]
    plain = [t for t in terms if parts(":".join(f.column for f in t)) == parts(name)]
    if len(found := written or plain) != 1:
        raise ValueError(
            f"term must be one of the formula's terms, {listing(map(label, terms))}; "
            f"got {name!r}."
        )
    return found[0]


def _meaning(factor: Factor, levels: list[str]) -> str:
    if levels:
        return f"{factor.column} {levels[1]} - {levels[0]}"
    return f"per unit of {factor.written}"


def _coded(
    factor: Factor, values: Array, order: list[str] | None
) -> tuple[Array, list[str]]:
    """Give a factor's centred columns, in any units of its own, and its levels."""
    try:
        basis = factor_basis(factor, values, "subjects")
    except ValueError as error:
        raise ValueError(f"In {factor.written}: {error}") from None
    columns, levels = basis(values), basis.levels
    if order:
        levels = sorted(levels, key=order.index)
    elif all(map(is_number, levels)):
        levels = sorted(levels, key=lambda level: float(level.replace(",", ".")))
    if levels:
        columns = 1.0 * (category_labels(values)[:, None] == levels[1:])
    elif factor.kind in ("plain", "linear"):
        columns = transformed(values, factor.steps)[:, None]
    return columns - columns.mean(0), levels


def _check_size(sizes: dict[str, int], keys: list[object]) -> None:
    if sum(sizes.values()) >= len(keys):
        raise ValueError(
            f"The model has {count(sum(sizes.values()), 'column')} ({sizes!s:.300}), "
            f"too many for the {count(len(keys), 'subject')} {listing(keys, 8)}. Leave "
            "terms out, or add subjects."
        )


def _check_rank(blocks: dict[str, Array], keys: list[object]) -> None:
    sizes = {name: block.shape[1] for name, block in blocks.items()}
    matrix = np.hstack(list(blocks.values()))
    _, spread, axes = np.linalg.svd(matrix / np.maximum(np.abs(matrix).max(0), 1e-300))
    if (lost := np.abs(axes[spread < 1e-8 * spread[0]]).sum(0) > 1e-6).any():
        names = np.repeat(list(sizes), list(sizes.values()))[lost].tolist()
        raise ValueError(
            f"The design has too low a rank: {listing(dict.fromkeys(names))} cannot be "
            f"told apart in the subjects {listing(keys, 8)}, as when one follows from "
            "the others or a combination of levels is empty. Leave a term out."
        )


def _orthonormal(tested: Array, others: list[Array]) -> tuple[Array, Array]:
    """Get the model's basis, and the weights of the estimate."""
    n, q = tested.shape
    axes, sizes = np.linalg.qr(np.hstack([*others, tested]))
    own = axes[:, -q:] * np.sign(sizes.diagonal()[-q:])
    weights = own.T / (abs(sizes[-1, -1]) if q == 1 else np.sqrt(n))
    return np.hstack([own, axes[:, :-q]]), weights
