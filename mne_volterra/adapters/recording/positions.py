"""Where sensors lie on the head. MEG's ``loc`` is in the frame of the device."""

import mne
import numpy as np
from mne.io.constants import FIFF

from ...core.base.types import Array

# A head is seldom turned by more than this many degrees in a helmet.
_MOST_TURN = 30


def head_positions(info: mne.Info) -> Array:
    """Get each channel's place in head coordinates, shape (n_channels, 3), in metres.

    One without a position keeps its zeros or NaN.
    """
    positions = _stored(info)
    if info["dev_head_t"] is not None:
        in_device = [
            channel["kind"] in (FIFF.FIFFV_MEG_CH, FIFF.FIFFV_REF_MEG_CH)
            and channel["coord_frame"] != FIFF.FIFFV_COORD_HEAD
            for channel in info["chs"]
        ]
        moved = np.logical_and(in_device, positions.any(1))
        transform = info["dev_head_t"]
        positions[moved] = mne.transforms.apply_trans(transform, positions[moved])
    return positions


def upright_positions(info: mne.Info) -> Array:
    """Get places to flatten as seen from above, with the nose ahead.

    A helmet that faces as the head does keeps its own frame, as it does in MNE.
    """
    if info["dev_head_t"] is None:
        return _stored(info)
    cosine = (np.trace(info["dev_head_t"]["trans"][:3, :3]) - 1) / 2
    turned = cosine < np.cos(np.radians(_MOST_TURN))
    return head_positions(info) if turned else _stored(info)


def _stored(info: mne.Info) -> Array:
    return np.array([channel["loc"][:3] for channel in info["chs"]])
