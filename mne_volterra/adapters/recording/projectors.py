"""SSP projectors, compared by their vectors: MNE gives every run's the same names."""

from collections.abc import Collection
from copy import deepcopy

import mne
import numpy as np

from ...core.base.types import Array
from ..reporting import quiet

# FIF rounds vectors to single precision, and some software to fewer digits still.
_TOLERANCE = 1e-3

Projectors = list[mne.Projection]


def touching(
    info: mne.Info, names: Collection[str], active: bool | None = None
) -> Projectors:
    """List the projectors that act on ``names``: applied, pending or (None) both."""
    return [
        proj
        for proj in info["projs"]
        if active in (None, bool(proj["active"]))
        and not set(names).isdisjoint(proj["data"]["col_names"])
    ]


def is_average(proj: mne.Projection) -> bool:
    """Recognise an average reference, which old files mark only by its name."""
    kind = mne.io.constants.FIFF.FIFFV_PROJ_ITEM_EEG_AVREF
    return proj["kind"] == kind or proj["desc"].startswith("Average EEG ref")


def ssp(projs: Projectors) -> Projectors:
    """Leave out average references."""
    return [proj for proj in projs if not is_average(proj)]


def vectors(projs: Projectors, names: list[str]) -> Array:
    """Get the vectors over some channels, shape (n_names, n_vectors)."""
    parts = [np.zeros((0, len(names)))]
    for proj in projs:
        column = {name: k for k, name in enumerate(proj["data"]["col_names"])}
        padded = np.pad(np.atleast_2d(proj["data"]["data"]), ((0, 0), (0, 1)))
        parts.append(padded[:, [column.get(name, -1) for name in names]])
    return np.vstack(parts).T


def negligible(left: Array, whole: Array) -> bool:
    """Tell whether what is left of some vectors is only rounding."""
    return bool(np.linalg.norm(left) <= _TOLERANCE * np.linalg.norm(whole))


def among(proj: mne.Projection, others: Projectors, names: Collection[str]) -> bool:
    """Tell whether ``others`` remove all that ``proj`` does from the named channels."""
    if not others:
        return False
    known = set(names).union(*(other["data"]["col_names"] for other in others))
    shared = [name for name in proj["data"]["col_names"] if name in known]
    own, basis = vectors([proj], shared), vectors(others, shared)
    return negligible(own - basis @ np.linalg.lstsq(basis, own)[0], own)


def beyond(projs: Projectors, others: Projectors, names: Collection[str]) -> Projectors:
    """List those of ``projs`` that remove something which ``others`` leave."""
    return [proj for proj in projs if not among(proj, others, names)]


def alike(sets: list[Projectors], names: Collection[str]) -> bool:
    """Tell whether several sets of projectors all remove the same."""
    return not any(
        beyond(each, sets[0], names) or beyond(sets[0], each, names)
        for each in sets[1:]
    )


def described(projs: Projectors) -> list[str]:
    """Name projectors for a message."""
    return sorted({proj["desc"] for proj in projs})


def as_matrix(projs: Projectors, info: mne.Info) -> Array:
    """Get what MNE multiplies the channels of ``info`` by to apply projectors."""
    with quiet():
        bare = mne.Info(**{**info.copy(), "projs": []})
        identity = mne.EvokedArray(np.eye(info["nchan"]), bare)
        return identity.add_proj(deepcopy(projs)).apply_proj().data
