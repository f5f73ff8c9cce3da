"""Turn ERV's arguments and the observed events into a model."""

from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from math import prod

import numpy as np
from scipy.linalg import null_space

from ...adapters.formula.parsing import Formula, columns_of, parse_formulas
from ...core.base.checks import window_lags
from ...core.base.journal import count, listing, note, record, warn
from ...core.base.limits import check_limit
from ...core.base.types import Array, BasisChoice, Lags, Term
from ...core.base.usage import EventCount
from ...core.design.bases import Basis, fit_basis
from ...core.design.events import Train
from ...core.series.signals import Rows
from ..events.trial_starts import as_starts, find_starts
from ..events.trials import EventTable, Trials, is_present
from ..model import ERVModel, observe
from ..terms.choices import (
    FEWER_TERMS,
    Setting,
    TermChoices,
    list_covariates,
    select_interactions,
)
from ..terms.event_terms import EventTerm, product_moments
from ..terms.formula_terms import formula_terms
from ..terms.sizes import basis_size, count_waveforms, formula_sizes, largest

# A column with no more numbers than this may code conditions.
_MOST_LEVELS = 4


def build_model(
    choices: TermChoices,
    sfreq: float,
    table: EventTable,
    rows: Rows,
    longest: float,
    by_trial: bool,
    check_size: Callable[[list[int], str], None],
) -> ERVModel:
    """Build the chosen terms on the events in ``rows``, perhaps to fit ``by_trial``.

    ``check_size`` gets each waveform's number of lags, and a remark on the largest
    term, before any basis is built.
    """
    events = list(choices.windows)
    lags = {
        name: window_lags(f"The window of {name!r}", window, sfreq, longest)
        for name, window in choices.windows.items()
    }
    formulas = parse_formulas(events, choices.formulas)
    covariates = [
        names
        for names in list_covariates(events, choices.covariates)
        if names[1] not in columns_of(formulas.get(names[0], []))
    ]
    interactions = select_interactions(events, choices.order, choices.interactions)
    trial_start = _trial_start(choices, table, interactions, by_trial)
    trials = Trials(table, trial_start)
    used, counts = {}, {}
    for name in events:
        used[name], counts[name] = _used(name, table, lags[name], rows)
    record(events=counts)
    _note_trials(trials, used)
    if choices.interactions is None:
        # Conditions that each begin a trial never meet in one.
        interactions = [t for t in interactions if len(set(t) & set(trial_start)) < 2]
    for option in ("basis", "n_basis"):
        _check_keys(option, getattr(choices, option), covariates + interactions)
    check_limit("terms", len(interactions), f"order={choices.order}", FEWER_TERMS)
    observed = {}
    for names in covariates + interactions:
        which, values = observe(names, names in covariates, table, trials, sfreq)
        observed[names] = [value[used[names[0]][which]] for value in values]
    sizes = {
        name: formula_sizes(name, formula, table.events[name].covariates, used[name])
        for name, formula in ((name, formulas.get(name, [])) for name in events)
    }
    for names, values in observed.items():
        sizes[names[0]][names] = _size(choices, names, names in covariates, values)
    lengths = [
        last - first + 1
        for name, (first, last) in lags.items()
        for _ in range(count_waveforms(name, sizes[name]))
    ]
    check_size(lengths, largest(dict(ChainMap(*sizes.values()))))
    terms = [EventTerm((name,), []) for name in events]
    incomplete = {}
    for name in events:
        formula, columns = formulas.get(name, []), table.events[name].covariates
        listed = [names[1] for names in covariates if names[0] == name]
        gapped = {
            column: partial(_fit_basis, choices, (name, column), True)
            for column in listed * _has_gaps(name, listed, formula, columns, used[name])
        }
        if formula or gapped:
            own, incomplete[name] = formula_terms(
                name, formula, gapped, columns, used[name]
            )
            terms += own
    made = [term.names for term in terms]
    for names in [names for names in covariates if names not in made] + interactions:
        covariate = names in covariates
        values = observed[names]
        _note_observed(names, covariate, len(values[0]), used[names[0]].sum())
        bases = [_fit_basis(choices, names, covariate, value) for value in values]
        moments = product_moments(bases, values)
        share = float(len(values[0]) / used[names[0]].sum())
        terms.append(EventTerm(names, bases, covariate, moments=moments, share=share))
    terms.sort(key=lambda term: events.index(term.names[0]))
    model = ERVModel(sfreq, lags, trial_start, terms, incomplete)
    return replace(model, collinear=_collinear(model, table, used))


def _size(
    choices: TermChoices, names: Term, covariate: bool, values: list[Array]
) -> int:
    n_basis = _for_term(choices.n_basis, names, 3)
    return prod(
        basis_size(names, _family(choices.basis, names, covariate, own), n_basis, own)
        for own in values
    )


def _fit_basis(
    choices: TermChoices, names: Term, covariate: bool, values: Array
) -> Basis:
    family = _family(choices.basis, names, covariate, values)
    return fit_basis(family, _for_term(choices.n_basis, names, 3), values)


def _has_gaps(
    event: str,
    listed: list[str],
    formula: Formula,
    values: Mapping[str, Array],
    used: Array,
) -> bool:
    """Tell whether covariates have gaps, and can treat them as a formula does."""
    columns = [values[name][used] for name in listed + columns_of(formula)]
    present = [is_present(column) for column in columns]
    if all(known.all() for known in present[: len(listed)]):
        return False
    complete, fewest = np.all(present, axis=0), min(known.sum() for known in present)
    keeps_levels = True
    for column, known in zip(columns, present, strict=True):
        kept, rest = (set(column[rows]) for rows in (complete, known & ~complete))
        if column.dtype.kind in "fiu" and len(kept | rest) > _MOST_LEVELS:
            continue
        if known.all() and kept and not kept & rest:
            return False  # the gaps are whole conditions, which have their own response
        keeps_levels &= rest <= kept
    if keeps_levels and complete.sum() > fewest / 2:
        return True
    if fewest:
        warn(
            f"Few {event!r} events have all of {listing(listed)}, or none in some "
            "condition. So an event that lacks one is taken to respond like the mean. "
            "If those events differ, responses at a covariate's values are biased. "
            "Make them an event of their own."
        )
    return False


def _collinear(
    model: ERVModel, table: EventTable, used: dict[str, Array]
) -> dict[str, Array]:
    """Find the sums of each event's functions that are zero at all its occurrences."""
    found = {}
    for name, train in zip(model.lags, model.design(table).trains, strict=True):
        triangle = np.linalg.qr(train.weights[used[name]], mode="r")
        if (directions := null_space(triangle, rcond=1e-7)).size:
            found[name] = directions
    return found


def _trial_start(
    choices: TermChoices,
    table: EventTable,
    interactions: list[tuple[str, ...]],
    by_trial: bool,
) -> list[str]:
    if names := as_starts(choices.trial_start):
        if unknown := [name for name in names if name not in table.events]:
            raise ValueError(
                f"trial_start={listing(unknown)} is not among the events "
                f"{listing(table.events)}."
            )
        return names
    pairs = [term for term in interactions if len(set(term)) > 1]
    # Of two events, an interaction by default is as deliberate as one that is listed.
    deliberate = choices.interactions is not None or len(table.events) == 2
    names, certain = find_starts(table, pairs if deliberate else ())
    if len(table.events) > 1 and not table.epoched:
        note("Trial start", listing(names))
    if not certain and (pairs or by_trial):
        warn(
            f"The event times do not show where a trial begins; {listing(names)} is "
            "taken. That decides which events are paired: name it with trial_start."
        )
    return names


def _used(
    name: str, table: EventTable, lags: Lags, rows: Rows
) -> tuple[Array, EventCount]:
    """Find and count the occurrences whose window holds any usable data."""
    positions = table.events[name].positions
    train = Train(positions + lags[0], lags[1] - lags[0] + 1, np.empty((0, 1)))
    _, event, start, stop = train.clipped(rows)
    covered = np.bincount(event, stop - start, minlength=len(positions))
    used = covered > 0
    if not used.any():
        raise ValueError(
            f"No {name!r} event is left: of {len(positions)} found, all lie in "
            "rejected or BAD data or outside the recording. Check reject, flat, the "
            "annotations and the window."
        )
    partial = used & (covered < train.n_lags)
    n = EventCount(int(used.sum()), int(partial.sum()), int(np.sum(~used)))
    text = f"{n.used:,} used"
    if n.partial:
        text += f", {n.partial:,} of them in part (the window runs off the usable data)"
    if n.dropped:
        text += f"; {n.dropped:,} dropped (no usable data in the window)"
    note(f"Event {name!r}", text)
    return used, n


def _note_trials(trials: Trials, used: dict[str, Array]) -> None:
    if len(used) == 1:
        return
    parts = [f"{len(trials.anchors):,}"]
    for name in used:
        numbers = trials.numbers[name]
        counts = np.bincount(numbers[numbers >= 0], minlength=len(trials.anchors))
        if missing := np.sum(counts == 0):
            parts.append(f"{missing:,} without {name!r}")
        if repeated := np.sum(counts > 1):
            parts.append(f"{repeated:,} with a repeated {name!r}")
        if outside := np.sum(numbers < 0):
            parts.append(f"{outside:,} {name!r} outside any trial")
    note("Trials", "; ".join(parts))


def _note_observed(
    names: tuple[str, ...], covariate: bool, n_observed: int, n_events: int
) -> None:
    if n_observed == 0:
        cause = "no trial holds all of these events. Check trial_start and interactions"
        if covariate:
            cause = "every value is missing"
        elif names[0] in names[1:]:
            cause = (
                "no occurrence follows another in the same run or epoch. Fit the Raw "
                "with fit_erv(raw, windows, epochs), or give the interval as a "
                "covariate"
            )
        raise ValueError(f"Cannot estimate {names}: {cause}.")
    text = count(int(n_observed), "event")
    if n_observed < n_events:
        text += f"; {n_events - n_observed:,} without a value get the mean response"
    note(f"Term {names}", text)


def _check_keys(option: str, value: object, terms: list[tuple[str, ...]]) -> None:
    if isinstance(value, Mapping) and (unknown := [k for k in value if k not in terms]):
        raise ValueError(
            f"{option} has an entry for {listing(unknown)}, but the terms that take a "
            f"basis are {listing(terms)}."
        )


def _for_term(
    value: Setting | Mapping[Term, Setting], names: Term, default: Setting
) -> Setting:
    return value.get(names, default) if isinstance(value, Mapping) else value


def _family(
    basis: BasisChoice | Mapping[Term, BasisChoice],
    names: Term,
    covariate: bool,
    values: Array,
) -> BasisChoice:
    if not covariate:
        return _for_term(basis, names, "spline")
    if values.dtype.kind not in "fiu":
        return "categorical"
    return basis.get(names, "linear") if isinstance(basis, Mapping) else "linear"
