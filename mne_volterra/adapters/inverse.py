"""Minimum-norm operators and LCMV filters, applied or turned into a matrix."""

from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from ..core.journal import listing
from ..core.types import Array
from .channels import applied_projectors, require_channels
from .reporting import quiet
from .space import Sensors, Sources, Space


@dataclass
class Projection:
    """A linear map from the channels of ``sensors`` to the rows of ``space``.

    ``matrix`` has ``n_orientations`` consecutive rows for each row of ``space``.
    """

    sensors: Sensors
    matrix: Array
    n_orientations: int
    space: Space


def operator_channels(inverse: Any, infos: list[Any]) -> list[str]:
    """Name the channels an operator needs, and check that the data can supply them."""
    if isinstance(inverse, mne.beamformer.Beamformer):
        names = list(inverse["ch_names"])
    elif isinstance(inverse, mne.minimum_norm.InverseOperator):
        names = list(inverse["noise_cov"]["names"])
    else:
        raise TypeError(
            "inverse must be an InverseOperator or LCMV filters (mne.beamformer."
            f"make_lcmv); got {type(inverse).__name__}."
        )
    require_channels(infos, names)
    if bads := sorted({name for info in infos for name in info["bads"]} & set(names)):
        raise ValueError(
            f"The inverse uses {listing(bads)}, which the data mark as bad. "
            "Interpolate them, or make the inverse without them."
        )
    return names


def apply_operator(
    evoked: Any, inverse: Any, method: str, lambda2: float, pick_ori: str | None
) -> Any:
    """Project an Evoked with either kind of operator."""
    operator_channels(inverse, [evoked.info])
    if isinstance(inverse, mne.beamformer.Beamformer):
        if pick_ori is not None:
            raise ValueError(
                "LCMV filters fix pick_ori when they are made. Leave it out."
            )
        return mne.beamformer.apply_lcmv(evoked, inverse)
    return mne.minimum_norm.apply_inverse(evoked, inverse, lambda2, method, pick_ori)


def source_projection(
    inverse: Any, infos: list[Any], method: str, lambda2: float
) -> Projection:
    """Get an operator as one matrix, with its whitening and normalisation."""
    sensors = Sensors(infos[0]).subset(operator_channels(inverse, infos))
    pick_ori = None
    if isinstance(inverse, mne.beamformer.Beamformer):
        if inverse[
            "is_free_ori"
        ]:  # or MNE would pool orientations, which is not linear
            inverse = inverse.copy()
            inverse["pick_ori"] = "vector"
    elif inverse["source_ori"] != mne.io.constants.FIFF.FIFFV_MNE_FIXED_ORI:
        pick_ori = "vector"
    with quiet():
        identity = mne.EvokedArray(np.eye(len(sensors.names)), sensors.info, nave=1)
        stc = apply_operator(identity, inverse, method, lambda2, pick_ori)
    sources = Sources.of(stc)
    n_orientations, sources.vector = (3 if sources.vector else 1), False
    matrix = np.ascontiguousarray(stc.data.reshape(-1, len(sensors.names)))
    return Projection(sensors, matrix, n_orientations, sources)


def pending_projection(infos: list[Any], picked: Sensors) -> Projection | None:
    """Get the SSP projectors not yet applied to the picked channels, as a matrix."""
    info = infos[0].copy()
    pending = [proj for proj in info["projs"] if not proj["active"]]
    if not any(set(proj["data"]["col_names"]) & set(picked.names) for proj in pending):
        return None
    bads = {name for each in infos for name in each["bads"]}
    info["bads"] = [name for name in info["ch_names"] if name in bads]
    with quiet():
        matrix = mne.EvokedArray(np.eye(info["nchan"]), info).apply_proj().data
    matrix = matrix[[info["ch_names"].index(name) for name in picked.names]]
    needed = np.flatnonzero(np.abs(matrix).max(0) > 1e-12)
    sensors = Sensors(info).subset([info["ch_names"][k] for k in needed])
    return Projection(sensors, matrix[:, needed], 1, picked)


def projection_since(fitted: Any, info: Any) -> Array | None:
    """Get the projectors that data have been through but a fit's kernels have not."""
    names, done = fitted["ch_names"], applied_projectors(fitted)
    relevant = [p for p in info["projs"] if set(p["data"]["col_names"]) & set(names)]
    if behind := [p["desc"] for p in relevant if p["desc"] in done and not p["active"]]:
        raise ValueError(
            f"The fit was made with the projector {listing(behind)} applied, but these "
            "data were not. Call apply_proj() on them."
        )
    if not (ahead := [p for p in relevant if p["active"] and p["desc"] not in done]):
        return None
    needed = {n for p in ahead for n in p["data"]["col_names"]} & set(info["ch_names"])
    if not needed - set(info["bads"]) <= set(names):
        raise ValueError(
            "These data have projectors applied that mix in channels the fit lacks. "
            "Call apply_proj() before fitting, or cut Epochs with proj=False."
        )
    with quiet():
        identity = mne.EvokedArray(np.eye(len(names)), fitted)
        return identity.add_proj([deepcopy(p) for p in ahead]).apply_proj().data
