"""The resting level of an envelope, of which percentages are taken."""

from collections.abc import Callable

import numpy as np

from ..base.arithmetic import inverse_or_zero
from ..base.journal import count, warn
from ..base.types import Array
from .ensemble import Ensemble
from .estimator import Fitted

#: An amplitude rests well above this many of its standard deviations.
LEAST_LEVEL = 0.1


def checked_rest(level: Array, spread: Array | float, intact: Array | bool) -> Array:
    """Give each channel's level, or NaN with a warning where it is no amplitude.

    ``spread`` is the standard deviation of the data, and ``intact`` is False where
    they show that their level was changed. A flat channel rests at 0.
    """
    lost = (level < LEAST_LEVEL * spread) | np.logical_not(intact)
    if lost.any():
        warn(
            "The resting level is negative or near zero, or was changed, in "
            f"{count(int(lost.sum()), 'channel')}, so percentages of it are NaN there. "
            "They need an amplitude envelope that was not baseline-corrected, "
            "high-passed, detrended, z-scored, re-referenced or log-transformed "
            "afterwards. Cut envelopes with mne.Epochs(..., baseline=None)."
        )
    return np.where(lost, np.nan, level)


def resting_level(fitted: Fitted) -> Array:
    """Get the checked level of a fit to an envelope, shape (n_channels,)."""
    if isinstance(fitted, Ensemble):
        parts = zip(fitted.members, fitted.channels, strict=True)
        lost = np.isnan([resting_level(member)[rows] for member, rows in parts])
        return np.where(lost.any(0), np.nan, fitted.intercept_)
    solution = fitted.solved()[0].solution_
    if solution.margins is not None:
        warn(
            "This fit has margins, which leave no time at rest. Its resting level is "
            "then a guess, and percentages of it can be far off. Fit without margins "
            "for percentages, and with them only to test a second-order effect."
        )
    details = solution.details
    spread = np.sqrt(details.get("variance", 0.0))
    return checked_rest(fitted.intercept_, spread, details.get("intact", True))


def share_of_rest(fitted: Fitted, respond: Callable[[Fitted], Array]) -> Array:
    """Divide a response, shape (n_channels, n_times), by the resting level.

    In an average each subject's own share counts alike, however strong their rhythm
    is. A flat channel gives 0, and does not count in an average.
    """
    if not isinstance(fitted, Ensemble):
        return respond(fitted) * per_rest(resting_level(fitted))[:, None]
    parts = list(zip(fitted.members, fitted.channels, strict=True))
    total = np.sum([share_of_rest(each, respond)[rows] for each, rows in parts], 0)
    alive = np.sum([each.intercept_[rows] > 0 for each, rows in parts], 0)
    return total / np.maximum(alive, 1)[:, None]


def per_rest(level: Array) -> Array:
    """Get the reciprocal of checked levels: 0 for a flat channel, and NaN for NaN."""
    return np.where(np.isnan(level), np.nan, inverse_or_zero(np.nan_to_num(level)))
