"""Which of a test's channels or sources adjoin one another."""

from typing import Any, Literal, TypeAlias

import mne
import numpy as np
from scipy import sparse

from ...adapters.recording.links import PLACED, Montage, links_among
from ...adapters.recording.space import Sensors, Sources, Space
from ...core.base.journal import listing, warn
from ...core.base.types import Array

Adjacency: TypeAlias = (
    sparse.sparray
    | sparse.spmatrix
    | Array
    | mne.SourceSpaces
    | mne.Forward
    | mne.minimum_norm.InverseOperator
    | Literal[False]
    | None
)
_OR_TIME = "or adjacency=False to cluster over time only."


def known_neighbours(space: Space) -> sparse.csr_array | None:
    """Get each pair of a space's rows that adjoin, once, or None if that is unknown.

    A channel without a position adjoins no other.
    """
    links = _own_links(space)[0]
    return None if links is None else _matrix(links, len(space.names))


def find_neighbours(
    adjacency: Adjacency, space: Space, picks: Array
) -> sparse.csr_array:
    """Link some rows of a space as the user asked, by default from their positions.

    ``picks`` are in the user's order. The result has them in the order of the space,
    and holds each pair once.
    """
    rows = np.unique(picks)
    if adjacency is False or (adjacency is None and len(rows) == 1):
        return sparse.csr_array((len(rows),) * 2)
    if adjacency is None:
        links = _require_links(space, rows)
    elif isinstance(adjacency, mne.Forward | mne.minimum_norm.InverseOperator):
        links = _from_source_space(adjacency["src"], space)
    elif isinstance(adjacency, mne.SourceSpaces):
        links = _from_source_space(adjacency, space)
    else:
        links = _from_matrix(_checked(adjacency), space, picks)
    return _matrix(links_among(links, rows), len(rows))


def _matrix(links: Array, size: int) -> sparse.csr_array:
    ends = np.sort(links[links[:, 0] != links[:, 1]]).T
    counts = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), (size, size))
    return (counts != 0).astype(float)


def _own_links(space: Space) -> tuple[Array | None, list[str]]:
    """Get the links that a space knows of, and the channels that it cannot place."""
    if isinstance(space, Sources):
        links = space.known_links()
        return None if links is None else _each_orientation(links, space), []
    if space.regions:
        return np.empty((0, 2), int), []
    names = space.names
    montage = Montage.of(space.info, names)
    if not montage.names:
        return None, names
    unplaced = [name for name in names if name not in montage.names]
    rows, kinds = np.flatnonzero(~np.isin(names, unplaced)), set(montage.types)
    if space.montage and set(montage.names) <= set(space.montage.names):
        montage = space.montage
    kit_system = space.info["kit_system_id"]
    links = np.concatenate([montage.links(kind, kit_system) for kind in kinds])
    places = np.array([montage.names.index(names[row]) for row in rows])
    return rows[links_among(links, places)], unplaced


def _require_links(space: Space, rows: Array) -> Array:
    links, unplaced = _own_links(space)
    names, types = np.array(space.names)[rows], np.array(space.types)[rows]
    if isinstance(space, Sources) and links is None:
        raise ValueError(
            "The neighbours of these sources are unknown. As adjacency, pass their "
            "source space, forward or inverse, or a matrix such as that of "
            f"mne.spatial_src_adjacency(src); {_OR_TIME}"
        )
    for kind in dict.fromkeys(types.tolist()):
        own = names[types == kind]
        lost = own[np.isin(own, unplaced)].tolist()
        if len(lost) == len(own) > 1:
            remedy = "Set a montage" if kind in PLACED else "Leave them out with picks"
            raise ValueError(
                f"The neighbours of the {kind} channels are unknown. {remedy}, or pass "
                f"adjacency as a matrix, {_OR_TIME}"
            )
        if lost and len(own) > 1:
            warn(
                f"There is no position for {listing(lost, 8)}, so clusters there form "
                "over time only. Set a montage that has them, or pass adjacency."
            )
    return np.empty((0, 2), int) if links is None else links


def _from_source_space(src: mne.SourceSpaces, space: Space) -> Array:
    if isinstance(space, Sensors):
        raise ValueError(
            "adjacency describes sources, but the test is not at sources. Leave it out."
        )
    subject = src[0].get("subject_his_id")
    if subject and space.subject and subject != space.subject:
        raise ValueError(
            f"adjacency is a source space of {subject!r}, but the sources are of "
            f"{space.subject!r}. After a morph, pass the space that they were moved to."
        )
    if len(src) != len(space.vertices) or not all(
        np.isin(own, part["vertno"]).all()
        for own, part in zip(space.vertices, src, strict=True)
    ):
        raise ValueError(
            "adjacency is a source space that lacks some of the tested sources. Pass "
            "the one that they were made in, or morphed to."
        )
    links = space.within(src).links
    if links is None or not len(links):
        raise ValueError(
            "No triangles or grid join the sources in the source space given as "
            "adjacency. Pass the one that they were made in, or a matrix such as that "
            f"of mne.spatial_dist_adjacency, {_OR_TIME}"
        )
    return _each_orientation(links, space)


def _each_orientation(links: Array, space: Sources) -> Array:
    """Turn links of sources into links of rows. Signs compare only along one axis."""
    return np.vstack([3 * links + k for k in range(3)]) if space.vector else links


def _checked(adjacency: Any) -> sparse.csr_array:
    try:
        given = adjacency if sparse.issparse(adjacency) else np.array(adjacency, float)
        matrix = sparse.csr_array(given, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(
            "adjacency must be a square matrix, a source space, a forward, an inverse, "
            f"False or None; got {type(adjacency).__name__}."
            + " Of what find_ch_adjacency returns, pass the first item."
            * isinstance(adjacency, tuple)
        ) from None
    values = matrix.data[matrix.data != 0]
    # Distances or correlations are nowhere 0, so they would link every pair.
    size = matrix.shape[0]
    is_measure = len(values) >= size * (size - 1) and len(np.unique(values)) > 2
    if is_measure or not (np.isfinite(values) & (values > 0)).all():
        raise ValueError(
            "adjacency must hold 1 for neighbours and 0 for other pairs, but its "
            f"values run from {values.min():g} to {values.max():g}. Compare distances "
            "with a limit first."
        )
    return matrix


def _from_matrix(matrix: sparse.csr_array, space: Space, picks: Array) -> Array:
    """Read a matrix that has a row for each row of the space, or for each pick."""
    size, picks = len(space.names), np.array(list(dict.fromkeys(picks.tolist())))
    links = np.transpose(matrix.nonzero())
    if matrix.shape == (size, size):
        if (
            len(picks) == size
            and (_matrix(links, size) != _matrix(picks[links], size)).nnz
        ):
            raise ValueError(
                "picks names every channel in a new order, so the rows of adjacency "
                "could be in either order. Leave picks out, and give adjacency in the "
                "order of the fit's channels."
            )
        return links
    if matrix.shape == (len(picks),) * 2:
        return picks[links]
    if isinstance(space, Sources) and matrix.shape == (space.tally()[0],) * 2:
        return _each_orientation(links, space)
    raise ValueError(
        f"adjacency has shape {matrix.shape}, but needs a row and a column for each of "
        f"the {size} channels or sources, in the fit's order"
        + f", or for each of the {len(picks)} picks, in theirs" * (len(picks) < size)
        + ". Times are linked for you."
    )
