"""Choose points of a map: by where they lie, by significance and by depth."""

from typing import Literal, TypeAlias

import mne
import numpy as np
from scipy import stats

from ...adapters.recording.positions import head_positions
from ...adapters.recording.space import Sources, Space
from ...adapters.types import Picks
from ...core.base.checks import check_option, check_share
from ...core.base.types import Array

Hemisphere: TypeAlias = Literal["lh", "rh"]
Label: TypeAlias = mne.Label | mne.BiHemiLabel

MapCorrection: TypeAlias = Literal["bonferroni", "fdr"] | None
PeakMode: TypeAlias = Literal["auto", "pos", "neg", "abs"]


def region_rows(
    space: Space, hemi: Hemisphere | None, label: Label | None, picks: Picks
) -> Array:
    """Find the rows that are picked, in the hemisphere and in the label."""
    rows = space.indices(picks)
    if hemi is not None:
        check_option("hemi", hemi, ("lh", "rh"))
        rows = rows[_in_hemisphere(space, hemi)[rows]]
    if label is not None:
        rows = rows[np.isin(rows, _in_label(space, label))]
    return rows


def _in_hemisphere(space: Space, hemi: Hemisphere) -> Array:
    if isinstance(space, Sources):
        if hemi not in space.parts:
            raise ValueError("A volume map has no hemispheres. Give rows with picks.")
        return np.char.startswith(space.names, hemi)
    x = head_positions(space.info)[:, 0]
    return x < -0.005 if hemi == "lh" else x > 0.005


def _in_label(space: Space, label: Label) -> Array:
    if not isinstance(label, Label):
        raise TypeError(f"label must be an mne.Label; got {label!r}.")
    if not isinstance(space, Sources):
        raise ValueError(
            f"A label of {label.subject!r} needs a source map of that subject."
        )
    return space.rows_in(label)


def corrected(p: Array, correction: MapCorrection) -> Array:
    """Correct p-values for their number."""
    if correction is None:
        return p
    check_option("correction", correction, ("bonferroni", "fdr"))
    if correction == "fdr":
        return stats.false_discovery_control(p)
    return np.minimum(p * len(p), 1)


def sizes(depths: Array, significant: Array, mode: PeakMode) -> Array:
    """Give the numbers by which points rank, the most extreme being the largest."""
    check_option("mode", mode, ("auto", "pos", "neg", "abs"))
    if mode == "auto":
        found = depths[significant]
        mode = "neg" if (found < 0).any() and not (found > 0).any() else "pos"
    return {"pos": depths, "neg": -depths, "abs": np.abs(depths)}[mode]


def extremes(depths: Array, significant: Array) -> list[int]:
    """Find the rows to name: each sign's significant extreme, or else the deepest."""
    sides = [np.flatnonzero(significant & side) for side in (depths > 0, depths < 0)]
    rows = [int(own[np.abs(depths[own]).argmax()]) for own in sides if len(own)]
    if not rows and np.isfinite(depths).any():
        return [int(np.nanargmax(depths))]
    return sorted(rows, key=lambda row: -abs(depths[row]))


def deepest(
    depths: Array, significant: Array, top: float | None, mode: PeakMode
) -> Array:
    """Find the rows of the deepest ``top`` share of the significant points."""
    if top is not None:
        check_share("top", top, or_all=True)
    rows = np.flatnonzero(significant)
    rows = rows[np.argsort(-sizes(depths, significant, mode)[rows], kind="stable")]
    return rows[: int(np.ceil(round((top or 1) * len(rows), 9)))]
