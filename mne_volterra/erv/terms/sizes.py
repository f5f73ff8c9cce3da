"""Count a model's waveforms from its predictors' values, before any basis is built."""

from collections.abc import Mapping

import numpy as np

from ...adapters.formula.factors import term_sizes
from ...adapters.formula.parsing import Formula, columns_of
from ...core.base.journal import count
from ...core.base.limits import check_limit
from ...core.base.types import Array, BasisChoice, Term
from ...core.design.bases import count_levels
from ..events.trials import is_present

#: The number of waveforms of some of an event's terms.
Sizes = dict[Term, int]


def formula_sizes(
    event: str, formula: Formula, values: Mapping[str, Array], used: Array
) -> Sizes:
    """Count the waveforms of a formula's terms, on the events with every predictor."""
    columns = columns_of(formula)
    complete = np.all([used, *(is_present(values[name]) for name in columns)], 0)
    if not complete.any():  # formula_terms says why
        return {}
    own = {name: values[name][complete] for name in columns}
    sizes = term_sizes(formula, own, f" of {event!r}")
    return {(event, label): size for label, size in sizes.items()}


def basis_size(term: Term, family: BasisChoice, n_basis: int, values: Array) -> int:
    """Count the functions that ``fit_basis`` will give; a user's count as one."""
    if family == "categorical":
        return max(count_levels(values, f"The term {term}") - 1, 0)
    most = 1 if callable(family) or family == "linear" else n_basis
    return min(most, len(np.unique(values)[1:]))


def count_waveforms(event: str, sizes: Sizes) -> int:
    """Add up an event's waveforms, and refuse too many."""
    total = 1 + sum(sizes.values())
    remedy = f"Use fewer levels, interactions or basis functions{largest(sizes)}"
    check_limit("waveforms", total, f"The model of {event!r}", remedy)
    return total


def largest(sizes: Sizes) -> str:
    """Name the term that is most to blame for a model's size, if there is one."""
    if not sizes:
        return ""
    term = max(sizes, key=sizes.__getitem__)
    terms, size = count(len(sizes), "term"), count(sizes[term], "waveform")
    return f" (of {terms}, the largest is {term}, with {size})"
