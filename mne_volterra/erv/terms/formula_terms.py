"""Turn a parsed formula and an event's observed values into terms."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import product

import numpy as np

from ...core.base.journal import count, listing, note, warn
from ...core.base.types import Array, BasisChoice
from ...core.design.bases import (
    Basis,
    category_labels,
    fit_basis,
    fit_cyclic_basis,
    is_number,
    orthonormalise,
)
from ..events.trials import is_present
from .event_terms import EventTerm, Incomplete, product_moments
from .formula import Factor, Formula, columns_of

# Incomplete events get slopes of their own only with this many events for each.
_EVENTS_PER_FUNCTION = 4
# A designed factor has no more numbers than this for levels.
_MANY_NUMBERS = 10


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
            basis = bases[factor] = _basis(factor, column[complete])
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


def _basis(factor: Factor, values: Array) -> Basis:
    is_text = values.dtype.kind not in "fiu"
    if is_text and factor.kind != "categorical":
        _check_text(factor, values)
    if is_text or factor.kind == "categorical":
        basis = fit_basis("categorical", 1, values)
    elif factor.period is not None:
        basis = fit_cyclic_basis(factor.size, factor.period, values)
        _warn_of_gap(factor.written, factor.period, values)
    else:
        family: BasisChoice = "spline" if factor.kind == "spline" else "linear"
        basis = fit_basis(family, factor.size, values, factor.steps)
    if not basis.transform.any():
        raise ValueError(
            f"it does not vary over the usable events ({listing(values[:1].tolist())})"
            ". Leave it out of the formula."
        )
    if basis.size < factor.size:
        raise ValueError(
            f"its {len(np.unique(values))} distinct values determine only "
            f"{count(basis.size, 'function')}. Ask for fewer, or use "
            f"C({factor.column})."
        )
    return basis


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
