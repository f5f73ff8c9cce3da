"""Keep a resting level out of the kernels, which absorb it unless it is modelled."""

import numpy as np

from ...core.base.arithmetic import FLAT, inverse_or_zero
from ...core.base.journal import count, note, warn
from ...core.base.types import Array, Window
from ...core.design.events import from_position
from ...core.noise.residuals import spread_windows
from ...core.series.signals import Dataset
from ..events.trials import EventTable

# A channel rests away from zero if this share of its values have one sign. Resampling
# can take a few values of a magnitude below zero.
_ONE_SIGN = 0.99
# The data are sampled in so many windows of a second, or of so many samples.
_N_WINDOWS, _FEWEST_SAMPLES = 32, 32
# In standard deviations: an offset that marks data as unfiltered, one that matters, and
# what a fit has to leave of the latter to show that it is no response.
_LARGE, _MODERATE, _LEFT = 3.0, 1.25, 0.2
# An event's constant needs this share of its occurrences to itself.
_OWN_SHARE = 0.1


def resting_channels(data: Dataset, sfreq: float) -> tuple[int, int]:
    """Count the channels that keep one sign in each run, and those far from zero."""
    size = max(round(sfreq), _FEWEST_SAMPLES)
    runs: dict[int, list[Array]] = {}
    for segment, start, stop in spread_windows(data.rows, size, size, _N_WINDOWS):
        x = data.signals[segment].read_finite(start, stop)
        sums = np.full(len(x), x.shape[1]), np.sign(x).sum(1), x.sum(1), np.vecdot(x, x)
        runs.setdefault(data.baselines[segment], []).append(np.array(sums))
    n, signs, total, power = np.stack([np.sum(own, 0) for own in runs.values()], 1)
    level = (total**2 / n).sum(0)
    spread = power.sum(0) - level
    resting = np.abs(signs).sum(0) >= (2 * _ONE_SIGN - 1) * n.sum(0)
    resting &= (spread > FLAT * level) & (n.sum(0) >= _FEWEST_SAMPLES)
    return int(resting.sum()), int(np.sum(resting & (level > _LARGE**2 * spread)))


def needs_intercept(
    data: Dataset[EventTable],
    windows: dict[str, Window],
    sfreq: float,
    expected: bool,
    possible: bool,
) -> bool:
    """Tell whether the data have a resting level that an intercept can hold.

    Say what is done about it. A level that is ``expected`` needs no warning, and
    ``possible`` is whether the solver takes an intercept.
    """
    n_resting, n_far = resting_channels(data, sfreq)
    if not n_resting:
        return False
    found = f"rest away from zero in {count(n_resting, 'channel')}"
    if not possible or (data.inputs.epoched and _all_covered(data, windows, sfreq)):
        remedy = "Use solver='time'."
        if possible:
            remedy = (
                "The windows cover the epochs, so no intercept can hold it. Subtract a "
                "baseline (epochs.apply_baseline), or shorten the windows."
            )
        warn(
            f"The data {found}, as an envelope, a magnitude or a large offset does, "
            f"and the kernels include that level. {remedy} High-pass filter data that "
            "only have an offset."
        )
        return False
    note("Level", f"the data {found}, so an intercept keeps that out of the kernels")
    if n_far and not expected:
        warn(
            f"The data have a large offset in {count(n_far, 'channel')}, so an "
            "intercept was added. High-pass filter them (raw.filter(0.1, None)) if "
            "they drift too, or give fit_intercept=True if this is expected."
        )
    return True


def _all_covered(
    data: Dataset[EventTable], windows: dict[str, Window], sfreq: float
) -> bool:
    """Tell whether most epochs have no sample outside every window."""
    samples = np.arange(data.longest)
    covered = np.zeros((len(data.signals), data.longest), bool)
    for name, (tmin, tmax) in windows.items():
        epochs, onsets = from_position(data.inputs.events[name].positions)
        lags = samples - onsets[:, None]
        inside = (lags >= round(tmin * sfreq)) & (lags <= round(tmax * sfreq))
        np.logical_or.at(covered, epochs, inside)
    return bool(covered.all(1).mean() > 0.5)


def levels_in_doubt(
    names: list[str], data: Dataset[EventTable], intercept: bool
) -> list[str]:
    """Name the events in short segments whose constant another one could hold.

    That is an intercept, or an event that comes as often in the same segments. Events
    at a fixed time in their epochs get to keep theirs.
    """
    if not data.inputs.epoched:
        return names  # each run has a level
    places = {name: from_position(data.inputs.events[name].positions) for name in names}
    held, found = np.full((len(data.signals), 1), float(intercept)), []
    for name in sorted(names, key=lambda name: len(np.unique(places[name][1]))):
        counts = np.bincount(places[name][0], minlength=len(held))
        own = counts - held @ np.linalg.lstsq(held, counts)[0]
        if own @ own <= _OWN_SHARE * (counts @ counts):
            found.append(name)
        else:
            held = np.column_stack([held, counts])
    return found


def warn_of_offsets(level: Array, spread: Array, left: Array | float = 0.0) -> None:
    """Compare the power of each channel's offset, and of what a fit leaves of it."""
    size, left = (
        np.sqrt(
            np.maximum(power, 0) * inverse_or_zero(spread * (spread > FLAT * level))
        )
        for power in (level, left)
    )
    remedy = "High-pass filter the data (raw.filter(0.1, None)), give epochs a "
    remedy += "baseline, or where it can be fitted use fit_intercept=True."
    if n := np.sum((size > _LARGE) | ((size > _MODERATE) & (left > _LEFT))):
        warn(
            f"The data have a large offset in {count(int(n), 'channel')}, which the "
            f"kernels will absorb. {remedy}"
        )
    elif n := np.sum(left > _LEFT):
        note(
            "Level", f"the fit leaves an offset in {count(int(n), 'channel')}. {remedy}"
        )
