"""Turn a parsed formula and an event's observed values into terms."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import product

import numpy as np

from ...adapters.formula.factors import factor_basis
from ...adapters.formula.parsing import Formula, columns_of
from ...core.base.journal import count, listing, note
from ...core.base.types import Array
from ...core.design.bases import (
    Basis,
    category_labels,
    orthonormalise,
)
from ..events.trials import is_present
from .event_terms import EventTerm, Incomplete, product_moments

# Incomplete events get slopes of their own only with this many events for each.
_EVENTS_PER_FUNCTION = 4


def formula_terms(
    event: str,
    formula: Formula,
    covariates: Mapping[str, Callable[[Array], Basis]],
    values: Mapping[str, Array],
    used: Array,
) -> tuple[list[EventTerm], Incomplete]:
    """Fit knots and levels to the ``used`` events that have every predictor.

    ``covariates`` are further predictors, each with the function that fits its basis.
    """
    names = [*columns_of(formula), *covariates]
    present = {name: is_present(values[name]) for name in names}
    complete = used & np.all(list(present.values()), axis=0)
    _note_complete(
        "Formula" if formula else "Covariates", event, present, used, complete
    )
    bases, unfitted = {}, {name: list[str]() for name in present}
    for (factor,) in (term for term in formula if len(term) == 1):
        column = values[factor.column]
        try:
            basis = bases[factor] = factor_basis(
                factor, column[complete], "usable events"
            )
            given = column[present[factor.column]]
            if basis.levels:
                others = np.setdiff1d(category_labels(given), basis.levels)
                unfitted[factor.column] = others.tolist()
            else:
                basis(given)
        except ValueError as error:
            raise ValueError(f"In {factor.written} of {event!r}: {error}") from None
        note(f"Predictor {factor.written} of {event!r}", _describe(basis))
    uses = Counter(factor.column for factor in bases)
    terms = []
    for factors in sorted(formula, key=len):
        label = ":".join(f.written if uses[f.column] > 1 else f.column for f in factors)
        own = [bases[factor] for factor in factors]
        observed = [values[factor.column][complete] for factor in factors]
        columns, written = [f.column for f in factors], [f.written for f in factors]
        moments = product_moments(own, observed)
        terms.append(EventTerm((event, label), own, True, columns, written, moments))
        _check_cells(terms[-1], observed)
    for name, fit in covariates.items():
        basis = fit(values[name][complete])
        if basis.levels:
            given = category_labels(values[name][present[name]])
            unfitted[name] = np.setdiff1d(given, basis.levels).tolist()
        terms.append(EventTerm((event, name), [basis], True, [name], [name]))
    return terms, _incomplete(unfitted, terms, values, used)


def _note_complete(
    kind: str, event: str, present: dict[str, Array], used: Array, complete: Array
) -> None:
    lacking = ", ".join(
        f"{n:,} without {name!r}"
        for name, known in present.items()
        if (n := np.sum(used & ~known))
    )
    if not complete.any():
        raise ValueError(
            f"No {event!r} event has every predictor of its formula: of "
            f"{used.sum():,}, {lacking}. Fill those columns, or leave them out."
        )
    text = count(int(complete.sum()), "event")
    if lacking:
        text += (
            f"; {np.sum(used & ~complete):,} with a missing value ({lacking}) get a "
            "response of their own"
        )
    note(f"{kind} of {event!r}", text)


def _describe(basis: Basis) -> str:
    if basis.levels:
        return f"levels {listing(basis.levels, 12)}"
    low, high = basis.limits
    return f"{count(basis.size, 'function')} from {low:g} to {high:g}"


def _check_cells(term: EventTerm, observed: list[Array]) -> None:
    factors = [k for k, basis in enumerate(term.bases) if basis.levels]
    labels = [category_labels(observed[k]).tolist() for k in factors]
    if len(factors) < 2:
        return
    found = set(zip(*labels, strict=True))
    empty = [
        ", ".join(f"{term.columns[k]}={v}" for k, v in zip(factors, cell, strict=True))
        for cell in product(*(term.bases[k].levels for k in factors))
        if cell not in found
    ]
    if empty:
        raise ValueError(
            f"The interaction {term.key} has an empty cell: no usable event has "
            f"{listing(empty, 4)}. Leave the interaction out, or join the columns into "
            "one whose levels are the cells that occur."
        )


def _incomplete(
    unfitted: dict[str, list[str]],
    terms: list[EventTerm],
    values: Mapping[str, Array],
    used: Array,
) -> Incomplete:
    blank = Incomplete(unfitted, np.empty(0), np.empty((0, 0)))
    raw = blank.raw(values, terms)[used]
    centre, transform = orthonormalise(raw)
    if raw[:, 0].sum() < _EVENTS_PER_FUNCTION * transform.shape[1]:
        raw[:, 1:] = 0
        transform = orthonormalise(raw)[1]
    return replace(blank, centre=centre, transform=transform)
