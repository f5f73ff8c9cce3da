"""Find the predictors that go with the time between events.

A neighbour's response spills over by an amount that depends on that time, and so can
pass for the effect of such a predictor.
"""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from ...core.base.types import Array, Term
from ...core.design.events import from_position
from ...core.series.signals import Dataset
from ..events.trials import EventTable
from .event_terms import EventTerm

# From this rank correlation, a covariate is an interval by another name.
_AN_INTERVAL = 0.9
# A weaker tie counts from this rank correlation, if its p is below this.
_TIED, _BEYOND_CHANCE = 0.3, 1e-4
_FEWEST_EVENTS = 10


def interval_terms(terms: list[EventTerm], table: EventTable) -> list[Term]:
    """Name the terms with a covariate that measures the time to another event."""
    every = [event.positions for event in table.events.values()]
    found = []
    for term in (term for term in terms if term.covariate):
        event = table.events[term.names[0]]
        values = [event.covariates[name] for name in term.predictors]
        if any(
            _tie(value, gap)[0] >= _AN_INTERVAL
            for value in values
            if value.dtype.kind in "fiu"
            for others in (*every, np.sort(np.concatenate(every)))
            for gap in _gaps(event.positions, others)
        ):
            found.append(term.key)
    return found


def tied_to_other_epochs(name: str, weights: Array, data: Dataset[EventTable]) -> bool:
    """Tell whether an event's weights go with the time to the last or next epoch.

    They do not if that epoch keeps its distance from any event of this one, since its
    response is then part of that event's.
    """
    if data.origins is None:
        return False
    origins = np.array(data.origins)
    epochs = from_position(data.inputs.events[name].positions)[0]
    onsets = np.full((len(data.inputs.events), len(origins)), np.nan)
    for row, event in zip(onsets, data.inputs.events.values(), strict=True):
        owners, samples = from_position(event.positions)
        row[owners] = samples
    # Conditions that take one another's place count as one event.
    onsets = np.vstack([onsets, np.fmin.reduce(onsets)])[:, epochs]
    onsets = onsets[np.isfinite(onsets).mean(1) >= 0.5]
    before, after = _gaps(origins[epochs], np.sort(origins))
    return any(
        all(any(_is_tied(column, gap) for column in weights.T) for gap in gaps)
        for gaps in (before + onsets, after - onsets)
    )


def _gaps(positions: Array, others: Array) -> Iterator[Array]:
    """Yield the time since the last of ``others``, then that to the next, or NaN."""
    padded = np.concatenate([[np.nan], others, [np.nan]])
    last = padded[np.searchsorted(others, positions)]
    following = padded[np.searchsorted(others, positions, side="right") + 1]
    for gap in (positions - last, following - positions):
        yield np.where(gap < 2**31, gap, np.nan)  # not across a join


def _tie(a: Array, b: Array) -> tuple[float, float]:
    """Get the size of a rank correlation, and its p."""
    known = np.isfinite(a) & np.isfinite(b)
    a, b = a[known], b[known]
    # Times that differ by a sample are equal but for rounding.
    if len(a) < _FEWEST_EVENTS or not np.ptp(a) or np.ptp(b) <= 2:
        return 0.0, 1.0
    rho, p = stats.spearmanr(a, b)
    return abs(rho), p


def _is_tied(a: Array, b: Array) -> bool:
    rho, p = _tie(a, b)
    return rho >= _TIED and p < _BEYOND_CHANCE
