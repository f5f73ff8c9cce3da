"""The table of a test's significant clusters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import mne
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...adapters.recording.anatomy import Anatomy
from ...adapters.recording.space import Space
from ...core.base.journal import warn
from ...core.base.types import Array
from ...results.tables import as_text, table
from ..resampling.neighbours import known_neighbours

if TYPE_CHECKING:
    from pandas import DataFrame


def as_pairs(neighbours: sparse.sparray) -> Array:
    """List the rows that adjoin, shape (2, n_pairs), as a file can hold them."""
    return np.array(sparse.coo_array(neighbours).nonzero(), np.int32)


def default_pairs(space: Space, anatomy: Anatomy | None) -> Array:
    """Find the neighbours for a test that used none itself."""
    links = known_neighbours(space)
    if links is None and anatomy is not None:
        links = known_neighbours(anatomy.linked())
        if links is None and anatomy.space.tally()[0] > 1:
            warn(
                "Which sources adjoin is unknown, so each has rows of its own. Pass "
                "subjects_dir or src to join them into clusters."
            )
    return np.empty((2, 0), int) if links is None else as_pairs(links)


def find_clusters(kinds: Array, pairs: Array) -> list[Array]:
    """Join points of equal, non-zero ``kinds`` that adjoin in space or in time.

    ``kinds`` has shape (n_channels, n_times). Each cluster is given as flat indices.
    """
    points = np.arange(kinds.size).reshape(kinds.shape)
    first, second = pairs[:, np.isin(pairs, kinds.nonzero()[0]).min(0)]
    ends = []
    for a, b in ((first, second), (np.s_[:, :-1], np.s_[:, 1:])):
        joined = (kinds[a] == kinds[b]) & (kinds[a] != 0)
        ends.append([points[a][joined], points[b][joined]])
    edges = np.hstack(ends)
    graph = sparse.coo_array((np.ones(edges.shape[1]), tuple(edges)), (kinds.size,) * 2)
    found = np.flatnonzero(kinds)
    labels = connected_components(graph, directed=False)[1][found]
    order = np.argsort(labels, kind="stable")
    starts = np.unique(labels[order], return_index=True)[1]
    return np.split(found[order], starts)[1:]


def peak_table(
    points: DataFrame,
    clusters: list[Array],
    times: Array,
    anatomy: Anatomy | None,
    labels: str | Sequence[mne.Label] | None,
) -> DataFrame:
    """Take each cluster's peak from the table of all ``points``, and describe it."""
    size, n_times = np.abs(points["t"].to_numpy()), len(times)
    per_source = n_times * (3 if anatomy and anatomy.space.vector else 1)
    peaks = np.array([own[size[own].argmax()] for own in clusters], int)
    columns = {
        "tmin": times[[(own % n_times).min() for own in clusters]],
        "tmax": times[[(own % n_times).max() for own in clusters]],
        "n_channels": np.array([len(set(own // per_source)) for own in clusters], int),
        "size": np.array(list(map(len, clusters)), int),
        "mass": np.array([size[own].sum() for own in clusters]),
    }
    if anatomy is not None:
        columns |= _places(anatomy, peaks // per_source, labels)
    found = points.iloc[peaks].reset_index(drop=True).join(table(columns))
    found["time"] = times[peaks % n_times]
    by_mass = (found["correction"] == "cluster").any()
    order = np.lexsort((-(columns["mass"] if by_mass else size[peaks]), found["p"]))
    return found.iloc[order].reset_index(drop=True)


def _places(
    anatomy: Anatomy, sources: Array, labels: str | Sequence[mne.Label] | None
) -> dict[str, Array]:
    x, y, z = anatomy.mni()[sources].T
    parts = anatomy.parts[sources]
    side = np.select([x < 0, x > 0], ["lh", "rh"], "")
    return {
        "hemisphere": np.where(np.isin(parts, ["lh", "rh"]), parts, side),
        "mni_x": x,
        "mni_y": y,
        "mni_z": z,
        "region": np.array(list(map(as_text, anatomy.regions(labels)[sources])), str),
    }
