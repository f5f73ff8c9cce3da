"""Which channels or sources adjoin one another."""

from typing import Literal, TypeAlias

import mne
import numpy as np
from scipy import sparse

from ...adapters.recording.space import Sensors, Space
from ...adapters.reporting import quiet
from ...core.base.types import Array

Adjacency: TypeAlias = sparse.sparray | sparse.spmatrix | Array | Literal[False] | None


def find_neighbours(
    adjacency: Adjacency, space: Space, rows: Array
) -> sparse.csr_array:
    """Link some rows of a space as the user asked, by default from their positions."""
    apart = len(rows) == 1 or (isinstance(space, Sensors) and bool(space.regions))
    if adjacency is False or (adjacency is None and apart):
        adjacency = sparse.eye_array(len(rows))
    elif adjacency is None:
        adjacency = _from_positions(space, rows)
    matrix = picked_adjacency(adjacency, len(space.names), rows)
    return sparse.csr_array(sparse.triu(matrix + matrix.T, 1))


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
