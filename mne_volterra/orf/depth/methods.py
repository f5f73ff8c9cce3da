"""How a depth map was made, as data and in the words of a paper's methods section."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

from ...adapters.recording.quantity import Quantity
from ...core.base.usage import Usage
from ...results.methods import describe_data, describe_rules, enumerated, merged
from ..methods import PAPER, describe_blocks, describe_envelope

_REGRESSORS = {
    "published": "the response that the published linear ORF predicts",
    "boxcar": "a step during each block",
    "fitted": "the response that an ORF predicts, as it was fitted at {}",
    "learnt": "the mean response of the other subjects at {}, which was fitted with "
    "cubic splines over all conditions. Each block had its own level",
    None: "a predicted response",
}
_APART = "The suppression and the rebound had a regressor each. "
_PARTS = {
    "whole": "Depth was the fall during a sustained block",
    "suppression": _APART + "Depth was the fall during a sustained block",
    "rebound": _APART + "Depth was the peak of the rise after a block",
}


@dataclass(frozen=True)
class DepthSettings:
    """How a map was made. What an old file does not tell is empty.

    Attributes
    ----------
    sfreq, part, noise
        As :func:`~mne_volterra.modulation_depth` used them.
    regressor : "published" | "boxcar" | "fitted" | "learnt" | None
        The shape of the response.
    channel : str | None
        Where a fitted or learnt one was taken from.
    conditions : list of str
        Those that had a regressor of their own.
    members : list of DepthSettings
        In an average, and in place of the above, those of each map.
    contrast : str | None
        The condition or Effect that was then taken.
    morphed_to : str | None
        The brain that it was then moved to.
    """

    sfreq: float | None = None
    part: str | None = None
    noise: str | None = None
    regressor: str | None = None
    channel: str | None = None
    conditions: list[str] = field(default_factory=list)
    members: list[DepthSettings] = field(default_factory=list)
    contrast: str | None = None
    morphed_to: str | None = None


def describe(
    settings: DepthSettings,
    usage: Usage,
    quantity: Quantity,
    at_sources: bool,
    alone: bool = True,
) -> Iterator[str]:
    """Describe a map; if ``alone``, and not a member of an average, its numbers too."""
    if n_maps := len(settings.members):
        pairs = zip(settings.members, usage.members or [usage] * n_maps, strict=True)
        each = [list(describe(*pair, quantity, at_sources, False)) for pair in pairs]
        yield from merged(each, "maps")
        yield f"The depths of {n_maps} maps were averaged with equal weights."
        if alone:
            yield "Their mean was compared with zero by a two-sided one-sample t-test."
    else:
        if settings.sfreq is not None:
            projected = usage.inverse is not None
            yield describe_envelope(
                quantity, settings.sfreq, usage, projected, at_sources
            )
        yield from _describe_regression(settings)
        yield from describe_rules(usage)
        if alone:
            yield from describe_blocks(usage)
            yield from describe_data(usage)
            yield from _describe_test(settings.noise)
    if settings.contrast is not None:
        yield f"The depth of {settings.contrast} was mapped."
    if settings.morphed_to is not None:
        yield f"The map was morphed to {settings.morphed_to}, by interpolation."


def _describe_regression(settings: DepthSettings) -> Iterator[str]:
    regressor = _REGRESSORS[settings.regressor].format(settings.channel)
    yield (
        f"To map the depth of modulation ({PAPER.short}), each envelope was regressed "
        f"by least squares on a resting level and {regressor}."
    )
    if settings.conditions:
        yield f"Each condition ({enumerated(settings.conditions)}) had its own depth."
    if settings.part is not None:
        yield f"{_PARTS[settings.part]}, in percent of the resting level."
    if settings.noise == "robust":
        yield "Any bursts that a robust fit discounted were left out of every channel."


def _describe_test(noise: str | None) -> Iterator[str]:
    test = "Depth was compared with zero by a two-sided t-test"
    if noise == "ols":
        yield f"{test} that took the noise for white, which makes p too small."
    elif noise is not None:
        yield f"{test} that allowed for autocorrelated noise."
