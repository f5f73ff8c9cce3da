"""The terms that a user asks for."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from math import comb
from typing import NamedTuple, TypeVar

from ...adapters.formula.parsing import Formulas
from ...core.base.checks import check_integer
from ...core.base.journal import listing
from ...core.base.limits import check_limit
from ...core.base.types import BasisChoice, Term, Window

Setting = TypeVar("Setting")
FEWER_TERMS = "Lower order, or list the interactions that you need"


class TermChoices(NamedTuple):
    """The arguments of ``fit_erv`` that decide which terms a model has."""

    windows: Mapping[str, Window]
    order: int
    interactions: Sequence[tuple[str, ...]] | None
    trial_start: str | list[str] | None
    basis: BasisChoice | Mapping[Term, BasisChoice]
    n_basis: int | Mapping[Term, int]
    covariates: Mapping[str, Iterable[str]] | None
    formulas: Formulas


def check_windows(windows: Mapping[str, Window] | None) -> Mapping[str, Window]:
    """Require a dict from event names to windows."""
    if not isinstance(windows, Mapping) or not windows:
        raise TypeError(
            "windows must be a dict from event name to (tmin, tmax) in seconds, such "
            f"as {{'stimulus': (-0.2, 0.8)}}; got {windows!r}."
        )
    if not all(isinstance(name, str) for name in windows):
        raise TypeError(
            f"The keys of windows must be strings; got {listing(windows)}. Name event "
            "codes with event_id, or write them as text."
        )
    remedy = "Give events one name, and tell them apart with a formula"
    check_limit("kinds of event", len(windows), "windows", remedy)
    return windows


def select_interactions(
    events: list[str], order: int, interactions: Sequence[tuple[str, ...]] | None
) -> list[tuple[str, ...]]:
    """List the (primary, modulator, ...) terms: those given, or all up to ``order``."""
    check_integer("order", order, 1)
    if interactions is None:
        if len(events) == 1 and order == 2:
            return [(events[0], events[0])]
        if order > len(events):
            raise ValueError(
                f"order={order} needs as many kinds of event, but windows has "
                f"{listing(events)}. Lower order, or list interactions."
            )
        cause = f"order={order} with {len(events):,} kinds of event"
        check_limit("factors", order, cause, FEWER_TERMS)
        n_terms = len(events) * sum(comb(len(events) - 1, k) for k in range(1, order))
        check_limit("combinations of events", n_terms, cause, FEWER_TERMS)
        return [
            (primary, *modulators)
            for size in range(1, order)
            for primary in events
            for modulators in combinations([e for e in events if e != primary], size)
        ]
    seen = set()
    for term in interactions:
        if isinstance(term, str) or len(term) < 2 or not set(term) <= set(events):
            raise ValueError(
                "interactions must be a list of tuples (primary, modulator, ...) of "
                f"the events {listing(events)}; got {term!r}."
            )
        if len(term) > order:
            raise ValueError(f"The interaction {term} needs order={len(term)}.")
        check_limit("factors", len(term), f"The interaction {term}")
        identity = (term[0], frozenset(term[1:]))
        if identity in seen or len(identity[1]) < len(term) - 1:
            raise ValueError(f"The interaction {term} repeats a term or a modulator.")
        seen.add(identity)
    return [tuple(term) for term in interactions]


def list_covariates(
    events: list[str], covariates: Mapping[str, Iterable[str]] | None
) -> list[tuple[str, ...]]:
    """List the (event, covariate) terms."""
    if covariates is None:
        return []
    if not isinstance(covariates, Mapping) or not set(covariates) <= set(events):
        raise ValueError(
            f"covariates must be a dict whose keys are among the events "
            f"{listing(events)}, such as {{{events[0]!r}: ['contrast']}}."
        )
    terms: list[tuple[str, ...]] = [
        (event, name)
        for event, names in covariates.items()
        for name in ([names] if isinstance(names, str) else names)
    ]
    if clashes := [name for _, name in terms if name in events]:
        raise ValueError(
            f"The covariate {listing(clashes)} has the name of an event. Rename it."
        )
    return terms
