"""Which pieces of the data hold an event, and what that allows a band to claim."""

from collections.abc import Sequence

import numpy as np

from ..base.types import Array
from ..design.events import Train, expand_ranges, span_edges
from ..series.signals import Rows


def marks(starts: Array, n_lags: int) -> Train:
    """Make a train of equal events from where their windows start."""
    return Train(np.sort(starts), n_lags, np.ones((len(starts), 1)))


class Pieces:
    """Disjoint sets of rows, in which to look up events."""

    def __init__(self, pieces: Sequence[Rows]) -> None:
        starts, stops = span_edges(tuple(span for rows in pieces for span in rows))
        owners = np.repeat(np.arange(len(pieces)), list(map(len, pieces)))
        order = np.argsort(starts)
        self._starts, self._stops = starts[order], stops[order]
        self._owners, self._size = owners[order], len(pieces)

    def holding(self, trains: Sequence[Train]) -> Array:
        """Tell which pieces hold an event of each train, shape (n_trains, n_pieces)."""
        held = np.zeros((len(trains), self._size), bool)
        for row, train in zip(held, trains, strict=True):
            row[self._locate(train)[1]] = True
        return held

    def products(self, train: Train) -> Array:
        """Sum the products of event weights by piece, shape (n_pieces, k, k)."""
        events, owners, usable = self._locate(train)
        weights = train.weights[events] * np.sqrt(usable)[:, None]
        total = np.zeros((self._size, weights.shape[1], weights.shape[1]))
        for owner in np.unique(owners):
            total[owner] = weights[owners == owner].T @ weights[owners == owner]
        return total

    def _locate(self, train: Train) -> tuple[Array, Array, Array]:
        """List the events met, the piece with most of each, and its usable share.

        An event that straddles two pieces is still one observation at every lag.
        """
        span, event = expand_ranges(*train.reaching(self._starts, self._stops))
        begins = train.starts[event]
        sizes = np.minimum(begins + train.n_lags, self._stops[span]) - np.maximum(
            begins, self._starts[span]
        )
        order = np.argsort(-sizes, kind="stable")
        events, largest = np.unique(event[order], return_index=True)
        usable = np.bincount(event, sizes)[events] / train.n_lags
        return events, self._owners[span[order[largest]]], usable


def unit_shares(products: Array, contrast: Array) -> Array:
    """Get each unit's share of the variance of a contrast, under white noise.

    ``products`` holds each unit's own X'X, written P(u). With h = (Σ P(u))⁻¹·contrast,
    the variance is Σ h'P(u)h, and each unit's share is its term of that sum. For a
    plain average, it is the unit's share of the events.
    """
    influence = np.linalg.pinv(products.sum(0), hermitian=True) @ contrast
    shares = np.maximum(products @ influence @ influence, 0)
    return shares / shares.sum() if shares.any() else shares


def degrees_of_freedom(shares: Array) -> float:
    """Get Satterthwaite's count for a variance over units: n - 1 if n share equally.

    Units add independent errors whose variances are the shares s. What the fit leaves
    of them has the covariance C = diag(s) - ss'. The sum of their squares is about a
    chi-square with trace(C)² / trace(C²) degrees of freedom, which is

        (1 - Σs²)² / (Σs² - 2·Σs³ + (Σs²)²)

    It is 0 if one unit holds everything, since nothing is then left.
    """
    squares, cubes = np.sum(shares**2), np.sum(shares**3)
    if not 0 < squares < 1 - 1e-6:
        return 0.0
    return float((1 - squares) ** 2 / (squares - 2 * cubes + squares**2))


def variance_seen(shares: Array, weights: Array, linear: bool = False) -> float:
    """Get the share of its true variance that reweighting shows of a weighted mean.

    If the mean has variance 1, a unit with the share s has variance 1 / s. A resample
    with weights w mixes the units in the proportions m = w·s / Σ w·s, so the expected
    variance over resamples is Σ var(m) / s. With Dirichlet weights and n equal units
    that is about (n - 1) / (n + 1). ``weights`` has shape (n_resamples, n_units).
    If the resamples were ``linear`` in the weights, m = s·(1 + w - Σ w·s).
    """
    held = shares > 0
    mixed = weights[:, held] * shares[held]
    total = mixed.sum(1, keepdims=True)
    mixed = mixed + shares[held] * (1 - total) if linear else mixed / total
    return float(np.sum(mixed.var(0, ddof=1) / shares[held]))
