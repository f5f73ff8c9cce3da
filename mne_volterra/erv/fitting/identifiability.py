"""How well event times separate the kernels, whatever the data turn out to be."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ...core.base.journal import listing
from ...core.base.types import Array, Term
from ...core.solve.ridge import System, probed_lags
from ..model import ERVModel

#: Beyond this variance inflation a kernel counts as barely separable.
INFLATION_LIMIT = 5.0
# Two kernels are confounded when their errors are related at least this strongly.
_CONFOUNDED = 0.4
# Inverting a larger model would cost more than fitting it. Its variance changes slowly
# along the window, so a few lags stand for all.
_MOST_EXACT, _N_PROBES = 1500, 12

REMEDY = (
    "Vary the intervals between the events more, shorten the windows, use fewer "
    "interactions, basis functions or correlated predictors, or add a penalty."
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
    joint : array, shape (n, n) | None
        The covariance of all terms' waveforms, where it comes with the gains.
    """

    gains: dict[Term, Array]
    inflation: dict[Term, float]
    joint: Array | None = None

    def verdict(self) -> str | None:
        """Say what is wrong, if anything, and what to do."""
        if lost := [t for t, value in self.inflation.items() if np.isinf(value)]:
            return (
                f"The design is singular: the kernels {listing(lost)} are not "
                "separable (an interval is constant, predictors are collinear, or some "
                "lags are never observed), so a fit returns the minimum-norm answer, "
                f"one of many. {REMEDY}"
            )
        if weak := [
            t for t, value in self.inflation.items() if value > INFLATION_LIMIT
        ]:
            return (
                f"The kernels {listing(weak)} are barely separable: overlap inflates "
                f"their variance up to {max(self.inflation.values()):,.3g} times that "
                f"of a plain average, in white noise. {REMEDY}"
            )
        return None


def assess(
    model: ERVModel, system: System, power: Array, exact: bool = False
) -> Separability:
    """Read noise gains off factorised normal equations whose diagonal is ``power``."""
    columns = model.columns()
    exact = exact or len(power) <= _MOST_EXACT
    most = len(power) if exact else min(_N_PROBES, system.most_probes)
    probes = []
    for term in model.event_terms:
        n_lags = model.n_lags(term.names[0])
        lags = probed_lags(n_lags, most)
        probes.append(
            columns[term.key].start
            + n_lags * np.arange(model.size(term))[:, None]
            + lags
        )
    factors = system.covariance_factors(None if exact else np.concatenate(probes, None))
    edges = np.cumsum([probe.size for probe in probes])[:-1]
    left, right = (np.split(factor, edges) for factor in factors)
    undetermined, result = system.undetermined_terms(), Separability({}, {})
    for (key, place), probe, a, b in zip(
        columns.items(), probes, left, right, strict=True
    ):
        size, n_probes = probe.shape
        gain = (
            np.einsum("ik,jk->ij", a.reshape(size, -1), b.reshape(size, -1)) / n_probes
        )
        inflation = gain.diagonal().mean() * power[place].mean()
        result.gains[key] = gain
        result.inflation[key] = np.inf if key in undetermined else float(inflation)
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
