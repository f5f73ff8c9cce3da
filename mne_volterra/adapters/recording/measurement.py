"""Bridge how a result was measured, and how other results or data were."""

from copy import deepcopy
from dataclasses import replace

import mne
import numpy as np

from ...core.base.journal import note
from ...core.base.types import Array
from .agreement import (
    compare_references,
    known_reference,
    require_same_types,
)
from .projectors import (
    Projectors,
    alike,
    among,
    as_matrix,
    beyond,
    is_average,
    ssp,
    touching,
)
from .reference import Reference, electrode_kind, electrodes
from .space import Sensors, Sources, Space


def pool_results(
    spaces: list[Space], shared: Space
) -> tuple[Space, list[Array | None]]:
    """Check the spaces of results to be averaged, which may differ in head and SSP.

    Also gives, for each, any matrix that has to be applied to its channels first.
    """
    matrices: list[Array | None] = [None] * len(spaces)
    if isinstance(shared, Sources):
        return shared, matrices
    sensors = [space for space in spaces if isinstance(space, Sensors)]
    names, infos = shared.names, [space.info for space in sensors]
    require_same_types(infos, names, "The results")
    pending = [touching(info, names, False) for info in infos]
    references = [known_reference(space, False) for space in sensors]
    averaged = {bool(reference and reference.average) for reference in references}
    own = not alike([ssp(each) for each in pending], names) or len(averaged) > 1
    if own and any(pending):
        note("Projectors", "each result's own were applied")
        matrices = [
            as_matrix(touching(info, info["ch_names"]), info) if waiting else None
            for info, waiting in zip(infos, pending, strict=True)
        ]
        references = [known_reference(space, True) for space in sensors]
    compare_references(references, names, "The results", refuse=False)
    projs = [
        mne.Projection(**{**deepcopy(proj), "active": own or proj["active"]})
        for proj in shared.info["projs"]
        if (is_average(proj) and not (own or proj["active"]))
        or all(among(proj, info["projs"], names) for info in infos[1:])
    ]
    unlike = not alike([ssp(touching(info, names)) for info in infos], names)
    return replace(
        shared.changed(projs=projs),
        reference=references[0],
        own_projectors=unlike or any(space.own_projectors for space in sensors),
        group=True,
    ), matrices


def transfer(fitted: Sensors, info: mne.Info, found: Reference | None) -> Array | None:
    """Get what a run has been through since a fit's data, as a matrix, or None.

    ``found`` is the run's reference. The matrix acts on the fit's channels.
    """
    names, reference = fitted.names, known_reference(fitted, False)
    done, applied = touching(fitted.info, names, True), touching(info, names, True)
    ahead = beyond(applied, done, names)
    if reference is not None and reference.average:
        ahead = ssp(ahead)
    matrix = None
    if fitted.own_projectors and ssp(applied) and _closed(applied, info, names):
        matrix = as_matrix(applied, fitted.info)
    elif ahead and not fitted.own_projectors:
        if not _closed(ahead, info, names):
            raise ValueError(
                "These data have projectors applied that mix in channels the fit "
                "lacks. Call apply_proj() before fitting, or cut Epochs with "
                "proj=False."
            )
        usable = [proj for proj in applied if _closed([proj], info, names)]
        matrix = as_matrix(usable, fitted.info)
    if matrix is not None and any(map(is_average, ahead)):
        return matrix
    if reference is None or found is None or not reference.differs(found, names):
        return matrix
    own = electrodes(fitted.info, electrode_kind(fitted.types))
    # Projecting and referring do not commute, and the data do not show their order.
    tangled = any(set(own) & set(proj["data"]["col_names"]) for proj in ahead)
    if tangled or not found.channels or not set(found.channels) <= set(names):
        compare_references([reference, found], names, "The fit and the data", False)
        return matrix
    weights = np.isin(names, found.channels) / len(found.channels)
    referring = np.eye(len(names)) - np.outer(np.isin(names, own), weights)
    return referring if matrix is None else referring @ matrix


def _closed(projs: Projectors, info: mne.Info, names: list[str]) -> bool:
    """Tell whether projectors mix only the named channels of a run."""
    used = {name for proj in projs for name in proj["data"]["col_names"]}
    return used & set(info["ch_names"]) - set(info["bads"]) <= set(names)
