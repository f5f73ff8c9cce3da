"""Read ``Effect("block", ...)``, the response to a whole block in percent of rest."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d

from ...core.base.checks import check_positive
from ...core.base.journal import listing
from ...core.base.limits import check_values
from ...core.base.types import Array
from ...core.effects.effect import Contrast, Effect
from ...core.effects.model import Solution
from ...core.series.signals import Span

BLOCK = "block"
#: A response is given from so many seconds before its block, until so many after the
#: support that follows it.
LEAD, TAIL = 0.5, 0.3
#: An observed response is smoothed over so many seconds either way.
REACH = 0.3
#: A block stands for a duration if neither is this many times the other.
ALIKE = 1.2


class Block(NamedTuple):
    """A block of so many seconds; without a condition, the mean of the conditions."""

    duration: float
    condition: str | None


def is_of_blocks(contrast: Contrast) -> bool:
    """Tell whether a contrast names whole blocks, and not kernels."""
    return isinstance(contrast, Effect) and any(
        response.event == BLOCK for response in contrast.weights
    )


def read_effect(
    effect: Effect, conditions: list[str], typical: float | None
) -> dict[Block, float]:
    """Give the weight of each block. ``typical`` stands in for a missing duration."""
    weights: dict[Block, float] = {}
    for (event, named), weight in effect.weights.items():
        if event != BLOCK:
            raise ValueError(
                f"A block's response is in percent of rest, so it cannot be combined "
                f"with {event!r}. Compare blocks with blocks."
            )
        values = dict(named)
        duration, condition = (
            values.pop("duration", typical),
            values.pop("condition", None),
        )
        if values:
            raise ValueError(
                f"A block has no predictor {listing(values)}. It takes a duration in "
                "seconds and a condition, as in Effect('block', duration=4)."
            )
        if duration is None:
            raise ValueError(
                "This fit knows of no one typical length of its blocks. Name one in "
                "seconds, as in Effect('block', duration=4)."
            )
        check_positive("duration", duration)
        name = None if condition is None else str(condition)
        check_condition(name, conditions)
        block = Block(float(duration), name)
        weights[block] = weights.get(block, 0) + weight
    return weights


def check_condition(condition: str | None, conditions: list[str]) -> None:
    """Refuse a condition that a fit lacks."""
    if condition is not None and condition not in conditions:
        raise ValueError(
            f"The fit has no condition {condition!r}. Its conditions, from a dict of "
            f"blocks, are {listing(conditions)}."
        )


def block_span(duration: float, after: float, sfreq: float, n_rows: int) -> Span:
    """Give the samples from shortly before an onset until ``after`` the offset."""
    n_times = float(duration + after) * sfreq
    check_values(n_times * n_rows, f"A block of {duration:g} s", "Shorten its duration")
    return Span(0, -round(LEAD * sfreq), round(n_times))


def typical_duration(blocks: list[Array]) -> float | None:
    """Give the median length to 0.1 s, if four blocks in five are within 10% of it."""
    lengths = np.concatenate([own[:, 1] - own[:, 0] for own in blocks])
    if not len(lengths := lengths[np.isfinite(lengths)]):
        return None
    median = float(np.median(lengths))
    if np.mean(np.abs(lengths - median) <= 0.1 * median) < 0.8:
        return None
    return round(round(median, 3), 1 if median >= 0.5 else 3)


def fitted_duration(solution: Solution) -> float | None:
    """Give the typical duration of the blocks behind a fit, if it is known."""
    return float(np.max(solution.details.get("duration", 0))) or None


def smoothed(values: Array, n_before: int, sfreq: float) -> Array:
    """Smooth along the last axis by a Hann window, but not across an onset.

    ``n_before`` samples precede the onset. Time 0 continues them, so that a baseline
    which ends there holds nothing of the response.
    """
    window = np.hanning(2 * max(round(REACH * sfreq), 1) + 1)
    lags, result = np.arange(values.shape[-1]) - n_before, np.empty(values.shape)
    for source, target in ((lags >= 0, lags >= 0), (lags < 0, lags <= 0)):
        total, weight = (
            convolve1d(part, window, mode="constant")[..., target]
            for part in (values * source, 1.0 * source)
        )
        result[..., target] = np.where(
            weight > 0, total / np.maximum(weight, 1e-12), values[..., target]
        )
    return result
