"""Minimum-norm operators and LCMV filters, applied or turned into a matrix."""

from dataclasses import dataclass, replace
from typing import get_args

import mne
import numpy as np

from ...core.base.checks import check_number, check_option, warn_unused
from ...core.base.journal import listing, warn
from ...core.base.types import Array
from ..reporting import quiet
from ..types import Inverse, InverseMethod, SourceCourses
from .agreement import require_same_types, warn_if_head_moved
from .channels import all_bads, require_channels, with_all_bads
from .projectors import beyond, described, negligible, ssp, touching, vectors
from .quantity import Quantity
from .space import Sensors, Sources, Space


@dataclass(frozen=True)
class Projection:
    """A linear map from the channels of ``sensors`` to the rows of ``space``.

    ``matrix`` has ``n_orientations`` consecutive rows for each row of ``space``.
    """

    sensors: Sensors
    matrix: Array
    n_orientations: int
    space: Space


def check_inverse_options(inverse: Inverse | None, method: str, lambda2: float) -> None:
    """Validate the settings of a minimum-norm operator, and warn if there is none."""
    check_option("method", method, get_args(InverseMethod))
    check_number("lambda2", lambda2, 0)
    if inverse is None or isinstance(inverse, mne.beamformer.Beamformer):
        warn_unused(
            "without inverse" if inverse is None else "with LCMV filters",
            method=method != "dSPM",
            lambda2=not np.isclose(float(lambda2), 1 / 9),
        )


def operator_channels(inverse: Inverse, infos: list[mne.Info]) -> list[str]:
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
    if bads := sorted(all_bads(infos) & set(names)):
        raise ValueError(
            f"The inverse uses {listing(bads)}, which the data mark as bad. "
            "Interpolate them, or make the inverse without them."
        )
    for info in infos:
        _check_measurement(inverse, info, names)
    return names


def _check_measurement(inverse: Inverse, info: mne.Info, names: list[str]) -> None:
    """Compare data with those that an operator was made for."""
    if Quantity.of(info).envelope or "csd" in info.get_channel_types(names):
        raise ValueError(
            "An envelope or a current source density cannot be projected: the inverse "
            "models the recorded fields. Use the data that it was computed from."
        )
    projs = ssp(touching(info, names))
    if isinstance(inverse, mne.beamformer.Beamformer):  # which keeps no Info
        unknown = [
            proj
            for proj in projs
            if not negligible(inverse["proj"] @ (own := vectors([proj], names)), own)
        ]
    else:
        both, who = [info, inverse["info"]], "The data and the inverse"
        require_same_types(both, names, who)
        warn_if_head_moved(both, names, who)
        unknown = beyond(projs, inverse["projs"], names)
    if unknown:
        warn(
            f"The inverse was made without the vectors of the data's projector "
            f"{listing(described(unknown))}, and does not allow for it. Make it from "
            "the Info of these data."
        )


def apply_operator(
    evoked: mne.Evoked,
    inverse: Inverse,
    method: str,
    lambda2: float,
    pick_ori: str | None,
) -> SourceCourses:
    """Project an Evoked with either kind of operator."""
    names = operator_channels(inverse, [evoked.info])
    if isinstance(inverse, mne.beamformer.Beamformer):
        if pick_ori is not None:
            raise ValueError(
                "LCMV filters fix pick_ori when they are made. Leave it out."
            )
        # MNE takes the channels in the data's order, whatever the filters' is.
        with quiet():
            ordered = evoked.copy().reorder_channels(names)
        return mne.beamformer.apply_lcmv(ordered, inverse)
    return mne.minimum_norm.apply_inverse(evoked, inverse, lambda2, method, pick_ori)


def source_projection(
    inverse: Inverse,
    infos: list[mne.Info],
    method: str,
    lambda2: float,
    pick_ori: str | None = None,
) -> Projection:
    """Get an operator as one matrix, with its whitening and normalisation."""
    sensors = Sensors(infos[0]).subset(operator_channels(inverse, infos))
    if isinstance(inverse, mne.beamformer.Beamformer):
        if inverse["is_free_ori"]:  # pooling orientations would not be linear
            inverse = inverse.copy()
            inverse["pick_ori"] = "vector"
    elif inverse["source_ori"] != mne.io.constants.FIFF.FIFFV_MNE_FIXED_ORI:
        pick_ori = pick_ori or "vector"
    with quiet():
        identity = mne.EvokedArray(np.eye(len(sensors.names)), sensors.info, nave=1)
        stc = apply_operator(identity, inverse, method, lambda2, pick_ori)
    sources = Sources.of(stc).within(inverse.get("src"))  # LCMV filters keep none
    n_orientations = 3 if sources.vector else 1
    # Under NumPy 2.5, MNE's LCMV weights can be complex with no imaginary part.
    weights = np.real_if_close(stc.data)
    matrix = np.ascontiguousarray(weights.reshape(-1, len(sensors.names)))
    return Projection(sensors, matrix, n_orientations, replace(sources, vector=False))


def source_normals(inverse: Inverse) -> Array:
    """Get the direction of each source that has only one, shape (n_sources, 3)."""
    if not isinstance(inverse, mne.beamformer.Beamformer):
        return np.concatenate([part["nn"][part["vertno"]] for part in inverse["src"]])
    # A free forward has three axes for each source, of which the last is the normal.
    axes = inverse["source_nn"].reshape(inverse["n_sources"], -1, 3)
    if inverse["pick_ori"] == "max-power":
        return np.einsum("sa,sax->sx", inverse["max_power_ori"], axes)
    return axes[:, -1]


def pending_projection(infos: list[mne.Info], picked: Sensors) -> Projection | None:
    """Get the SSP projectors not yet applied to the picked channels, as a matrix."""
    if not touching(infos[0], picked.names, False):
        return None
    info = with_all_bads(infos)
    with quiet():
        matrix = mne.EvokedArray(np.eye(info["nchan"]), info).apply_proj().data
    matrix = matrix[[info["ch_names"].index(name) for name in picked.names]]
    needed = np.flatnonzero(np.abs(matrix).max(0) > 1e-12)
    sensors = Sensors(info).subset([info["ch_names"][k] for k in needed])
    return Projection(sensors, matrix[:, needed], 1, picked)
