"""Turn one factor of a formula and its observed values into a basis."""

from collections.abc import Mapping
from math import prod

import numpy as np

from ...core.base.journal import count, listing, warn
from ...core.base.types import Array, BasisChoice
from ...core.design.bases import (
    Basis,
    category_labels,
    count_levels,
    fit_basis,
    fit_cyclic_basis,
    is_number,
)
from ..markers.columns import Use
from .operators import label
from .parsing import Factor, Formula

_USES: dict[str, Use] = {"plain": "plain", "categorical": "categories"}
# A designed factor has no more numbers than this for levels.
_MANY_NUMBERS = 10


def column_uses(formula: Formula) -> dict[str, Use]:
    """Tell for each column whether the formula needs numbers or categories of it."""
    uses: dict[str, Use] = {}
    for factor in (factor for term in formula for factor in term):
        use = _USES.get(factor.kind, "numbers")
        uses[factor.column] = use if uses.get(factor.column, use) == use else "plain"
    return uses


def term_sizes(
    formula: Formula, values: Mapping[str, Array], owner: str = ""
) -> dict[str, int]:
    """Count each term's functions, without building them. ``owner`` is for errors."""
    sizes = {}
    for (factor,) in (term for term in formula if len(term) == 1):
        own = values[factor.column]
        try:
            if _has_levels(factor, own):
                sizes[factor] = count_levels(own, f"the column {factor.column!r}") - 1
            else:
                sizes[factor] = min(factor.size, len(np.unique(own)))
        except ValueError as error:
            raise ValueError(f"In {factor.written}{owner}: {error}") from None
    return {label(t): prod(sizes[f] for f in t) for t in sorted(formula, key=len)}


def factor_basis(factor: Factor, values: Array, rows: str) -> Basis:
    """Fit levels or knots to the values of some ``rows``, such as "subjects"."""
    if _has_levels(factor, values):
        basis = fit_basis("categorical", 1, values)
    elif factor.period is not None:
        basis = fit_cyclic_basis(factor.size, factor.period, values)
        _warn_of_gap(factor.written, factor.period, values)
        basis.warn_if_degrees(factor.written, values)
    else:
        family: BasisChoice = "spline" if factor.kind == "spline" else "linear"
        basis = fit_basis(family, factor.size, values, factor.steps)
    if not basis.transform.any():
        raise ValueError(
            f"it does not vary over the {rows} ({listing(values[:1].tolist())})"
            ". Leave it out of the formula."
        )
    if basis.size < factor.size:
        raise ValueError(
            f"its {len(np.unique(values))} distinct values determine only "
            f"{count(basis.size, 'function')}. Ask for fewer, or use "
            f"C({factor.column})."
        )
    return basis


def _has_levels(factor: Factor, values: Array) -> bool:
    is_text = values.dtype.kind not in "fiu"
    if is_text and factor.kind != "categorical":
        _check_text(factor, values)
    return is_text or factor.kind == "categorical"


def _check_text(factor: Factor, values: Array) -> None:
    levels = np.unique(category_labels(values)).tolist()
    words = [level for level in levels if not is_number(level)]
    n_numbers = len(levels) - len(words)
    measured = n_numbers > _MANY_NUMBERS or (words and n_numbers >= 3 * len(words))
    if factor.kind != "plain" or measured:
        cause = f"it holds {listing(words, 3)}" if words else "its numbers are labels"
        raise ValueError(
            f"the column {factor.column!r} is text, because {cause}. Give numbers, "
            f"with n/a or NaN where one is missing, or write C({factor.column}) for "
            f"{len(levels)} categories."
        )


def _warn_of_gap(written: str, period: float, values: Array) -> None:
    phases = np.sort(values % period)
    if np.diff(phases, append=phases[0] + period).max() > period / 2:
        warn(
            f"The values in {written}, {values.min():g} to {values.max():g}, cover "
            "less than half of the period, so the rest of the curve is a guess. Check "
            "their unit (degrees or radians), or use spline()."
        )
