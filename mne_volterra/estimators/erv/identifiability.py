"""How well event times separate the kernels, whatever the data turn out to be."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ...core.journal import listing
from ...core.penalty import Block
from ...core.ridge import RidgeSystem
from ...core.types import Array, Term
from .model import ERVModel

#: Beyond this variance inflation a kernel counts as barely separable.
INFLATION_LIMIT = 5.0
# Two kernels are confounded when their errors are related at least this strongly.
_CONFOUNDED = 0.4

REMEDY = (
    "Vary the intervals between the events more, shorten the windows, use fewer "
    "interactions or basis functions, or add a penalty."
)


@dataclass
class Separability:
    """The noise that a design lets into each kernel.

    Attributes
    ----------
    gains : dict of term to array, shape (size, size)
        Covariance of a term's waveforms under unit white noise, averaged over lags.
    inflation : dict of term to float
        Their variance over what it would be without overlap. Infinite for a kernel
        that the design does not determine.
    """

    gains: dict[Term, Array]
    inflation: dict[Term, float]

    def verdict(self) -> str | None:
        """Say what is wrong, if anything, and what to do."""
        if lost := [t for t, value in self.inflation.items() if np.isinf(value)]:
            return (
                f"The design is singular: the kernels {listing(lost)} are not "
                "separable (an interval is constant, or some lags are never observed), "
                f"so a fit returns the minimum-norm answer, one of many. {REMEDY}"
            )
        if weak := [
            t for t, value in self.inflation.items() if value > INFLATION_LIMIT
        ]:
            return (
                f"The kernels {listing(weak)} are barely separable: overlap inflates "
                f"their variance up to {max(self.inflation.values()):,.3g} times that "
                f"of a plain average. {REMEDY}"
            )
        return None


def assess(
    model: ERVModel, system: RidgeSystem, blocks: list[Block], power: Array
) -> Separability:
    """Read noise gains off factorised normal equations whose diagonal is ``power``."""
    left, right = system.covariance_factors()
    undetermined = system.undetermined_terms()
    result = Separability({}, {})
    for term, block in zip(model.event_terms, blocks, strict=True):
        a, b = (side[block.columns].reshape(term.size, -1) for side in (left, right))
        gain = a @ b.T / model.n_lags(term.names[0])
        result.gains[term.key] = gain
        inflation = gain.diagonal().mean() * power[block.columns].mean()
        result.inflation[term.key] = (
            np.inf if term.key in undetermined else float(inflation)
        )
    return result


def confounded_pairs(
    covariance: Array, places: dict[Term, slice], inflation: dict[Term, float]
) -> list[tuple[Term, Term]]:
    """Find the pairs of inflated kernels whose errors go together."""
    inflated = [term for term in places if inflation[term] > INFLATION_LIMIT]

    def size(a: Term, b: Term) -> float:
        return float(np.linalg.norm(covariance[..., places[a], places[b]].ravel()))

    return [
        (a, b)
        for a, b in combinations(inflated, 2)
        if size(a, b) > _CONFOUNDED * np.sqrt(size(a, a) * size(b, b))
    ]
