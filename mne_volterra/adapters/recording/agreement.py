"""Decide whether data were measured alike: channel types, reference and head."""

import mne
import numpy as np

from ...core.base.journal import listing, warn
from .projectors import (
    alike,
    ssp,
    touching,
)
from .reference import Reference, electrode_kind
from .space import Sensors

# Heads that lie closer than this many metres count as being in one position.
_HEAD_TOLERANCE = 0.005
# Types that are more than a label: their values are on a scale of their own.
_DISTINCT = {"csd", "mag", "grad", "hbo", "hbr", "eyegaze", "pupil", "px"}
# The centre of a head and six points on it, in head coordinates.
_HEAD = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)]) * 0.07 + [0, 0, 0.04]


def warn_if_envelopes_differ(fitted: Sensors, data: Sensors) -> None:
    """Compare the data behind two envelopes, which no matrix turns into each other."""
    names, who = fitted.names, "The fit and the data"
    references = [known_reference(space, True) for space in (fitted, data)]
    compare_references(references, names, who, refuse=False)
    if fitted.quantity.envelope or data.quantity.envelope or fitted.own_projectors:
        return
    if not alike([ssp(touching(space.info, names)) for space in (fitted, data)], names):
        warn(f"{who} have different SSP projectors. Give them the same ones.")


def require_same_types(infos: list[mne.Info], names: list[str], who: str) -> None:
    """Compare channel types and CTF compensation grades."""
    first = _quantities(infos[0], names) if len(infos) > 1 else {}
    for info in infos[1:]:
        for name, (kind, grade) in _quantities(info, names).items():
            if kind != first[name][0]:
                kinds = {kind, first[name][0]}
                text = (
                    f"{who} differ in the type or unit of {name!r}: "
                    f"{listing(sorted(kinds))}. "
                    "Process them alike, or correct it with set_channel_types."
                )
                if "misc" not in kinds and kinds & _DISTINCT:
                    raise ValueError(text)
                warn(text)  # perhaps only labelled differently
                break
            if grade != first[name][1]:
                raise ValueError(
                    f"{who} differ in compensation grade: {first[name][1]} and "
                    f"{grade}. Bring the recordings to one with "
                    "apply_gradient_compensation."
                )


def warn_if_head_moved(infos: list[mne.Info], names: list[str], who: str) -> None:
    """Warn if MEG sensors saw the head in different places."""
    transforms = [info["dev_head_t"] for info in infos if info["dev_head_t"]]
    if len(transforms) < 2 or not any(
        kind in ("mag", "grad") for kind, _ in _quantities(infos[0], names).values()
    ):
        return
    places = np.array(
        [
            mne.transforms.apply_trans(np.linalg.inv(transform["trans"]), _HEAD)
            for transform in transforms
        ]
    )
    distance = np.linalg.norm(places[:, None] - places, axis=-1).max()
    if distance > _HEAD_TOLERANCE:
        warn(
            f"{who} differ in head position (dev_head_t) by up to "
            f"{1000 * distance:.0f} mm, so a sensor sees other sources in each. Move "
            "the recordings to one position with maxwell_filter(destination=...)."
        )


def _quantities(info: mne.Info, names: list[str]) -> dict[str, tuple[str, int]]:
    """Get the type of channels, and the grade that their coil type's top half holds."""
    wanted = set(names)
    return {
        channel["ch_name"]: (kind, int(channel["coil_type"]) >> 16)
        for channel, kind in zip(info["chs"], Sensors(info).unit_types, strict=True)
        if channel["ch_name"] in wanted
    }


def known_reference(space: Sensors, projected: bool) -> Reference | None:
    """Get the reference that was found, or in older files what their Info says."""
    kind = electrode_kind(space.types)
    if kind is None or space.quantity.envelope:
        return space.reference
    declared = Reference.declared(space.info, kind, projected)
    return declared if declared.average else space.reference or declared


def compare_references(
    references: list[Reference | None], names: list[str], who: str, refuse: bool
) -> None:
    """Warn of unlike references; with ``refuse``, raise if that is certain."""
    known = [reference for reference in references if reference is not None]
    for k, a in enumerate(known):
        for b in (b for b in known[k + 1 :] if a.differs(b, names)):
            text = (
                f"{who} differ in their EEG reference: {a}, and {b}. Give all the "
                "recordings the same one with set_eeg_reference."
            )
            told = [each for each in (a, b) if each.channels]
            certain = len(told) == 2 or (
                a.custom != b.custom and told and told[0].average
            )
            if refuse and certain:
                raise ValueError(text)
            warn(text)
            return
