"""Turn a map of t, and such maps under the null, into p-values."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, Self, TypeAlias

import mne
import numpy as np
from scipy import sparse, stats
from scipy.sparse.csgraph import connected_components

from ...adapters.recording.space import Sensors, Space
from ...adapters.reporting import quiet
from ...adapters.types import Picks
from ...core.base.checks import check_option, check_positive, warn_unused
from ...core.base.journal import note
from ...core.base.types import Array

Correction: TypeAlias = Literal["max", "cluster"] | None
Adjacency: TypeAlias = sparse.sparray | sparse.spmatrix | Array | Literal[False] | None

# Statistics that differ by less than this share are equal but for rounding.
_TIE = 1e-9


@dataclass(frozen=True)
class Tests:
    """The channels of a test, and how to correct over them and over time.

    Attributes
    ----------
    space : Sensors | Sources
        The tested channels.
    rows : array
        Their rows in the fit.
    correction : "max" | "cluster" | None
        The correction.
    neighbours : sparse array | None
        For clusters, which of the channels adjoin.
    threshold : float | None
        The t at which a cluster forms, if it was given.
    """

    space: Space
    rows: Array
    correction: Correction
    neighbours: sparse.csr_array | None
    threshold: float | None

    @classmethod
    def of(
        cls,
        space: Space,
        picks: Picks,
        correction: Correction,
        adjacency: Adjacency,
        threshold: float | None,
    ) -> Self:
        """Check a test's options against the channels of a fit."""
        if correction is not None:
            check_option("correction", correction, ("max", "cluster"))
        if threshold is not None:
            check_positive("threshold", threshold)
        rows = np.unique(space.indices(picks))
        picked = space.subset(np.array(space.names)[rows].tolist())
        if correction == "cluster":
            neighbours = _neighbours(adjacency, space, rows)
            return cls(picked, rows, correction, neighbours, threshold)
        warn_unused(
            "without correction='cluster'",
            adjacency=adjacency is not None,
            threshold=threshold is not None,
        )
        return cls(picked, rows, correction, None, None)

    def links(self, n_tests: int) -> sparse.coo_array:
        """Link neighbouring channels and times, in the order of a flattened map."""
        n_times = n_tests // len(self.rows)
        return sparse.coo_array(mne.stats.combine_adjacency(self.neighbours, n_times))

    def forming_threshold(self, n_columns: int, dof: float) -> float:
        """Get the t at which a cluster forms, by default that of p = 0.05."""
        default = np.sqrt(stats.f.isf(0.05, n_columns, n_columns * dof))
        threshold = float(self.threshold or default)
        note("Clusters", f"formed at |t| > {threshold:.3g}")
        return threshold

    def p(self, t: Array, null: Iterable[Array], n_columns: int, dof: float) -> Array:
        """Compare flat t with batches of it under the null, shape (n, n_tests)."""
        if self.correction == "max":
            return _rank(np.abs(t), np.concatenate([np.abs(b).max(1) for b in null]))
        if self.correction is None:
            return _pointwise_p(t, null)
        threshold = self.forming_threshold(n_columns, dof)
        return _cluster_p(t, null, self.links(len(t)), threshold)


def _neighbours(adjacency: Adjacency, space: Space, rows: Array) -> sparse.csr_array:
    if adjacency is False or (adjacency is None and len(rows) == 1):
        adjacency = sparse.eye_array(len(rows))
    elif adjacency is None:
        adjacency = _from_positions(space, rows)
    return picked_adjacency(adjacency, len(space.names), rows)


def picked_adjacency(adjacency: Adjacency, size: int, rows: Array) -> sparse.csr_array:
    """Get the neighbours among ``rows``, given for those or for all ``size``."""
    matrix = sparse.csr_array(adjacency)
    if matrix.shape == (size, size):
        matrix = matrix[rows][:, rows]
    elif matrix.shape != (len(rows),) * 2:
        raise ValueError(
            f"adjacency has shape {matrix.shape}, but needs a row and a column for "
            f"each of the {len(rows)} tested channels or sources, in the fit's order."
        )
    return (matrix != 0).astype(float)


def _from_positions(space: Space, rows: Array) -> sparse.csr_array:
    """Find neighbours within each channel type, matching MNE's templates by name."""
    remedy = "Pass adjacency, or adjacency=False to cluster over time only."
    if not isinstance(space, Sensors):
        raise ValueError(
            f"Clusters of sources need mne.spatial_src_adjacency(src). {remedy}"
        )
    linked = np.eye(len(space.names))
    for kind in set(np.array(space.types)[rows].tolist()):
        try:
            with quiet():
                matrix, names = mne.channels.find_ch_adjacency(space.info, kind)
        except (ValueError, RuntimeError) as error:
            raise ValueError(
                f"The neighbours of the {kind} channels are unknown ({error}). Set a "
                f"montage. {remedy}"
            ) from error
        known = {name.replace(" ", ""): k for k, name in enumerate(names)}
        own = [k for k, each in enumerate(space.types) if each == kind]
        found = [known.get(space.names[k].replace(" ", ""), -1) for k in own]
        if -1 in found:
            raise ValueError(f"MNE's template lacks some {kind} channels. {remedy}")
        linked[np.ix_(own, own)] = matrix.toarray()[np.ix_(found, found)]
    return sparse.csr_array(linked)


def _pointwise_p(t: Array, null: Iterable[Array]) -> Array:
    beyond, size = np.ones(t.shape), 1
    for batch in null:
        beyond += (np.abs(batch) >= np.abs(t) * (1 - _TIE)).sum(0)
        size += len(batch)
    return beyond / size


def _cluster_p(
    t: Array, null: Iterable[Array], links: sparse.coo_array, threshold: float
) -> Array:
    """Give each test the p-value of its cluster's mass, and 1 outside clusters."""

    def masses(values: Array) -> Array:
        side = np.sign(values) * (np.abs(values) > threshold)
        kept = side[links.row] * side[links.col] > 0
        ends = links.row[kept], links.col[kept]
        graph = sparse.coo_array((np.ones(kept.sum()), ends), links.shape)
        labels = connected_components(graph, directed=False)[1]
        return np.bincount(labels, values * side)[labels]

    largest = [masses(values).max() for batch in null for values in batch]
    return _rank(masses(t), np.array(largest))


def _rank(values: Array, null: Array) -> Array:
    below = np.searchsorted(np.sort(null), values * (1 - _TIE))
    return (1 + len(null) - below) / (1 + len(null))
