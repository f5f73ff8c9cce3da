"""Which sensors or sources adjoin, from where they lie.

Links are pairs of rows, shape (n_links, 2).
"""

from dataclasses import dataclass
from itertools import compress
from typing import Self

import mne
import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import KDTree, QhullError
from scipy.spatial.distance import cdist

from ...core.base.types import Array
from ..reporting import quiet
from .positions import upright_positions

_IMPLANTED = ("ecog", "seeg", "dbs")
#: The channel types whose neighbours follow from their positions.
PLACED = ("eeg", "csd", "mag", "grad", *_IMPLANTED)
# A contact reaches this many times its nearest one, which leaves out a grid's
# diagonals, and at most this many metres.
_REACH, _FARTHEST = 1.3, 0.015
# The vertices of a hemisphere, from ico5 down to ico2.
_ICO = (10242, 2562, 642, 162)
_NO_LINKS = np.empty((0, 2), int)


@dataclass(frozen=True)
class Montage:
    """The sensors that have a position.

    Attributes
    ----------
    names, types : list of str
        Their names and channel types.
    coils : array, shape (n_sensors,)
        Their coil types, by which MNE knows an MEG system.
    positions : array, shape (n_sensors, 3)
        In metres.
    """

    names: list[str]
    types: list[str]
    coils: Array
    positions: Array

    @classmethod
    def of(cls, info: mne.Info, kept: list[str]) -> Self:
        """Take the channels that are good or ``kept``, so bad ones leave no holes."""
        types, names = info.get_channel_types(), info["ch_names"]
        positions = upright_positions(info)
        coils = np.array([channel["coil_type"] for channel in info["chs"]])
        used = np.isfinite(positions).all(1) & positions.any(1) & np.isin(types, PLACED)
        used &= ~np.isin(names, list(set(info["bads"]) - set(kept)))
        names, types = list(compress(names, used)), list(compress(types, used))
        return cls(names, types, coils[used], positions[used])

    def links(self, kind: str, kit_system: int | None) -> Array:
        """Link the sensors of one type, by their system's template or by position."""
        own = np.flatnonzero(np.array(self.types) == kind)
        if len(own) < 2:
            return _NO_LINKS
        if kind in _IMPLANTED:
            return own[_nearby(self.positions[own])]
        if kind in ("mag", "grad"):
            names = [self.names[k] for k in own]
            info = _placed(names, kind, self.positions[own])
            for channel, coil in zip(info["chs"], self.coils[own], strict=True):
                channel["coil_type"] = int(coil)
            found = _ask_mne(mne.Info(**{**info, "kit_system_id": kit_system}), kind)
            if found is not None:
                return own[found]
        return own[_triangulated(self.positions[own])]


def _placed(names: list[str], kind: str, positions: Array) -> mne.Info:
    info = mne.create_info(names, 1.0, kind)
    for channel, position in zip(info["chs"], positions, strict=True):
        channel["loc"][:3] = position
    return info


def _ask_mne(info: mne.Info, kind: str) -> Array | None:
    """Get MNE's links, unless it finds none or its template lacks some channels."""
    try:
        with quiet():
            matrix, names = mne.channels.find_ch_adjacency(info, kind)
    except (ValueError, RuntimeError, QhullError):
        return None
    known = {name.replace(" ", ""): k for k, name in enumerate(names)}
    # CTF appends the number of the system, as in MLC11-2908.
    own = [name.replace(" ", "") for name in info["ch_names"]]
    rows = [known.get(name, known.get(name.split("-")[0], -1)) for name in own]
    return None if -1 in rows else np.argwhere(matrix.toarray()[np.ix_(rows, rows)])


def _triangulated(positions: Array) -> Array:
    """Link sensors on a head. Those at one site, as an OPM's axes, share neighbours."""
    distances = cdist(positions, positions)
    first, site = np.unique((distances < 1e-6).argmax(1), return_inverse=True)
    found = _ask_mne(_placed(list(map(str, first)), "eeg", positions[first]), "eeg")
    if found is None:  # two sites, or several in a line, make no triangle
        tree = minimum_spanning_tree(distances[np.ix_(first, first)])
        found = np.transpose(tree.nonzero())
    linked = np.eye(len(first), dtype=bool)
    linked[tuple(found.T)] = True
    return np.argwhere(linked[np.ix_(site, site)])


def _nearby(positions: Array) -> Array:
    """Link implanted contacts along their shaft, strip or grid."""
    distances = cdist(positions, positions)
    nearest = np.where(distances > 1e-6, distances, np.inf).min(1)
    return np.argwhere(distances <= np.minimum(_REACH * nearest, _FARTHEST))


def source_links(src: mne.SourceSpaces, vertices: list[Array]) -> Array | None:
    """Link some vertices of a source space along its triangles or its grid.

    Gives None if it has neither. ``mne.spatial_src_adjacency`` would refuse a mixed
    space, and warn of the vertices that nearly every forward model omits.
    """
    found, in_volume, start = [], [], 0
    for part, own in zip(src, vertices, strict=True):
        if part["type"] != "surf":
            in_volume.append(part["rr"][own])
            continue
        whole = part["nuse"] == part["np"]
        triangles = part["tris"] if whole else part["use_tris"]
        if triangles is None:
            return None
        found.append(start + links_among(_sides(triangles), own))
        start += len(own)
    if sum(map(len, in_volume)) > 1:
        tree = KDTree(np.concatenate(in_volume))
        nearest = tree.query(tree.data, 2)[0][:, 1]
        step = np.median(nearest)
        if np.isclose(nearest, step, 1e-3).mean() < 0.75:
            return None
        found.append(start + tree.query_pairs(1.01 * step, output_type="ndarray"))
    return np.concatenate([_NO_LINKS, *found]).astype(np.int32)


def fsaverage_links(vertices: list[Array]) -> Array | None:
    """Link fsaverage's first vertices, which are those of a divided icosahedron."""
    size = len(vertices[0])
    if size not in _ICO or any(not np.array_equal(v, range(size)) for v in vertices):
        return None
    # Only MNE's finest grade is numbered as fsaverage is. A vertex of each grade lies
    # between two neighbours of the one before.
    with quiet():
        links = links_among(_sides(mne.grade_to_tris(5)), np.arange(_ICO[0]))
    for coarser in _ICO[1 : _ICO.index(size) + 1]:
        halves = links[links[:, 0] < coarser]
        links = np.sort(halves[np.argsort(halves[:, 1]), 0].reshape(-1, 2))
    return np.vstack([links, links + size])


def links_among(links: Array, kept: Array) -> Array:
    """Keep the links between some rows, and number those as they come in ``kept``."""
    place = np.full(max(links.max(initial=0), kept.max(initial=0)) + 1, -1, np.int32)
    place[kept] = np.arange(len(kept))
    links = place[links]
    return links[(links >= 0).all(1)]


def _sides(triangles: Array) -> Array:
    sides = np.sort(triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)).astype(np.int64)
    return sides[np.unique(sides[:, 0] << 32 | sides[:, 1], return_index=True)[1]]
