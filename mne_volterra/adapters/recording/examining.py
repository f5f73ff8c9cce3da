"""Tell what data are from a sample of them, since MNE keeps no record of most steps."""

from dataclasses import replace
from functools import partial

import mne
import numpy as np
from scipy.signal import periodogram

from ...core.base.arithmetic import inverse_or_zero
from ...core.base.journal import warn
from ...core.base.types import Array
from ...core.noise.residuals import spread_windows
from ...core.series.signals import Rows, Span, block_size, by_segment
from .quantity import Quantity, marked_reference, require_same_quantity
from .reference import electrode_kind, electrodes
from .segments import Segmented
from .space import Sensors, Sources

# So many windows of so many seconds are looked at.
_N_WINDOWS, _SECONDS = 16, 2.0
# Resampling takes a few values of an amplitude below zero, and noise that was added to
# a simulated one takes more.
_FEW_NEGATIVE, _MANY_NEGATIVE = 0.03, 0.3
# What that many weigh in normal noise, against the positive values. Without its mean, a
# rhythm that is seldom but deeply suppressed has fewer, which weigh more.
_HEAVY = 0.27
# So many runs are also looked at singly. One without a level is negative this often.
_MOST_RUNS, _ABOUT_HALF = 32, 0.4
# In standard deviations, the mean of a noisy rhythm's power is 1, that of its absolute
# value 1.3, and of its amplitude 1.9. An offset must be over 3 to keep noise positive.
_POWER, _FOLDED, _RECTIFIED = 1.22, 1.6, 2.7
# A steady rhythm's envelope can have a mean of up to this many. It then differs from a
# signal with an offset in having nearly all of its variance under so many Hz.
_STEADY, _NEARLY_ALL, _FAST = 15, 0.99, 12.0
# The envelope of a usual band has next to nothing above this many Hz.
_TAIL = 30.0
# An amplitude is skewed by up to 0.6, and its logarithm by down to -1.1.
_SKEWED = 0.2
# No amplitude is this small, in V, T or T/m, but the square of one is.
_SQUARED = {"eeg": 1e-9, "ecog": 1e-9, "seeg": 1e-9, "mag": 1e-19, "grad": 1e-17}
# A band-pass leaves next to nothing under this share of its lower edge, where its
# envelope has over this share of its variance.
_STOP_BAND, _SLOW = 0.6, 0.3

_NEVER_NEGATIVE = {
    Sources: "The source estimate is never negative, so it holds magnitudes, whose "
    "rhythms are rectified. Use pick_ori='normal' or 'vector', pass the sensor data "
    "with inverse=, or say fmin=None, fmax=None.",
    Sensors: "The data are never negative and vary as an envelope does, so "
    "filtering them would not give the rhythm. If they are one, say fmin=None, "
    "fmax=None. If they only have an offset, high-pass filter them.",
}


def examine_signal(recording: Segmented, band: tuple[float, float]) -> Quantity:
    """Tell whether data to be filtered to a band, in Hz, were rectified already.

    They are an envelope if they contradict the band-pass in their Info, and a
    magnitude, with a warning, if only their values say so. An offset is neither.
    """
    space = recording.space
    if space.quantity.envelope:
        return space.quantity
    if isinstance(space, Sources):
        (x,) = _sample(recording, recording.rows, 1)
        found = Quantity(magnitude=bool(x.min() >= 0))
    else:
        found = _examine_runs(recording, band)
    if found.magnitude:
        warn(_NEVER_NEGATIVE[type(space)])
    return found


def _examine_runs(recording: Segmented, band: tuple[float, float]) -> Quantity:
    runs: dict[int, list[Span]] = {}
    for span in recording.rows:
        unit = recording.places[span.segment].unit
        runs.setdefault(unit if recording.is_list else 0, []).append(span)
    found = [
        _examine_run(recording, tuple(rows), recording.infos[unit], band)
        for unit, rows in runs.items()
    ]
    require_same_quantity(found, "The runs")
    return replace(found[0], magnitude=any(each.magnitude for each in found))


def _examine_run(
    recording: Segmented, rows: Rows, info: mne.Info, band: tuple[float, float]
) -> Quantity:
    low, high, (fmin, fmax) = info["highpass"], info["lowpass"], band
    # A file's header can claim a wide band that only some of its channels have.
    narrow = low >= 2 and high <= 3 * low
    if not narrow and not _is_positive(_sample(recording, rows, 1)):
        return Quantity()
    sample = _sample(recording, rows, _N_WINDOWS // 2)
    share_below = partial(_share_below, sample, recording.sfreq)
    level, skew = _shape(sample)
    # Blinks rise from an offset as an envelope does from zero, but keep a fast tail.
    smooth = low >= 2 or share_below(_TAIL) > _NEARLY_ALL
    close = level < (_RECTIFIED if smooth else _FOLDED) and skew > _SKEWED
    slow = level < _STEADY and share_below(min(fmin, _FAST)) > _NEARLY_ALL
    rectified = _is_positive(sample) and (close or slow)
    if (rectified and low >= 2) or (narrow and share_below(_STOP_BAND * low) > _SLOW):
        # Smoothing or resampling the envelope overwrites the Info's upper edge.
        if high <= low or high == info["sfreq"] / 2 < fmax:
            high = fmax if np.isclose(low, fmin) else None
        return Quantity.envelope_of(low, high)
    return Quantity(magnitude=rectified)


def examine_envelope(recording: Segmented, doubts: bool = True) -> Quantity:
    """Find the rows of a given envelope whose resting level was changed.

    An amplitude is never negative, so whatever subtracts from it shows in its signs.
    With ``doubts``, warn of what leaves it positive and yet no amplitude.
    """
    space, epochs = recording.space, recording.epochs
    sample = _sample(recording, recording.rows, _N_WINDOWS)
    info = space.info if isinstance(space, Sensors) else None
    mixed = info is not None and _may_be_mixed(info)
    measured = space.quantity.envelope or (info is not None and info["highpass"] > 0)
    baselined = epochs is not None and (epochs.baseline or epochs.detrend is not None)
    negative = np.mean([(x < 0).mean(1) for x in sample], axis=0)
    strict = measured or mixed or baselined
    strict = strict or np.median(negative) > _MANY_NEGATIVE
    lost = negative > (_FEW_NEGATIVE if strict else _MANY_NEGATIVE)
    below = -sum(np.minimum(x, 0).sum(1) for x in sample)
    above = below + sum(x.sum(1) for x in sample)
    lost |= (below > _HEAVY * above) | _lost_in_a_run(recording)
    if mixed and (kind := electrode_kind(space.types)):
        lost[np.array(space.types) == kind] |= _is_referenced_anew(recording, kind)
    if doubts and not lost.any() and (doubt := _doubt(recording, sample, measured)):
        warn(
            f"The envelope {doubt}. Percentages are taken to be of the amplitude as it "
            "was measured, so give that, or the recording and its band."
        )
    return replace(space.quantity, lost=tuple(np.flatnonzero(lost).tolist()))


def _lost_in_a_run(recording: Segmented) -> Array | bool:
    """Find the rows of any run that has lost its level, though the others have not."""
    runs = by_segment(recording.rows)
    if recording.epochs is not None or not 1 < len(runs) <= _MOST_RUNS:
        return False
    samples = (_sample(recording, tuple(own), _N_WINDOWS // 4) for own in runs.values())
    negative = np.array([(np.hstack(sample) < 0).mean(1) for sample in samples])
    lost = negative[np.median(negative, 1) > _ABOUT_HALF] > _FEW_NEGATIVE
    return np.asarray(lost.any(0))


def _is_referenced_anew(recording: Segmented, kind: str) -> bool:
    """Tell whether the electrodes were re-referenced after their envelope was taken.

    The strongest stay positive, so it shows in the weakest, even if not picked.
    """
    info = recording.infos[0]
    if (before := marked_reference(info)) and info[
        "custom_ref_applied"
    ] > before.custom:
        return True
    good = (set(electrodes(i, kind)) - set(i["bads"]) for i in recording.infos)
    if not (names := sorted(set.intersection(*good))):
        return False
    signals = recording.read_channels(names)
    windows = _windows(recording, recording.rows, _N_WINDOWS // 4)
    negative = np.hstack([signals[k].read(a, b) < 0 for k, a, b in windows]).mean(1)
    return bool(np.mean(negative > 1 - _MANY_NEGATIVE) >= 0.1)


def _doubt(recording: Segmented, sample: list[Array], measured: bool) -> str | None:
    """Say why positive data may be no amplitude; simulated ones can take any shape."""
    level, skew = _shape(sample)
    sizes = np.mean([x.mean(1) for x in sample], axis=0)
    least = np.array([_SQUARED.get(kind, 0) for kind in recording.space.types])
    tiny = measured and (sizes < least)[sizes > 0].sum() > (sizes > 0).sum() / 2
    # Power dips towards zero, where a simulated log-normal amplitude only peaks.
    logs = (np.log(np.abs(x) + 1e-300) for x in sample)
    if tiny or (level < _POWER and skew > 1 and _shape(list(logs))[1] < -_SKEWED):
        return "looks like power, whose changes are about twice those of an amplitude"
    if measured and skew < -_SKEWED and np.median(sizes) > 0.1:
        return "looks log-transformed, and then has no true zero"
    if recording.epochs is not None and _share_a_baseline(recording):
        return (
            "was rescaled to the same baseline in every epoch, and dividing by a noisy "
            "baseline makes all other times seem higher"
        )
    return None


def _share_a_baseline(recording: Segmented) -> bool:
    """Tell whether some window has the same mean in three noisy epochs."""
    signals = recording.signals[:3]
    if len(signals) < 3 or len({signal.n_times for signal in signals}) > 1:
        return False
    a, b, c = (signal.read(0, signal.n_times)[0] for signal in signals)
    steps = (a - b) + 1j * (a - c)
    tolerance = 1e-5 * np.abs(steps).mean()
    # Over that window the running sum of differences returns to where it was.
    gaps = np.abs(np.diff(np.sort(np.cumsum(np.append(0, steps)))))
    noisy = min(np.abs(steps.real).min(), np.abs(steps.imag).min()) > 0
    return bool(noisy and np.abs(steps).min() > tolerance > gaps.min())


def _may_be_mixed(info: mne.Info) -> bool:
    return bool(info["custom_ref_applied"]) or any(p["active"] for p in info["projs"])


def _windows(recording: Segmented, rows: Rows, number: int) -> list[Span]:
    size = max(round(_SECONDS * recording.sfreq), 32)
    size = min(size, 4 * block_size(recording.signals[0].n_channels))
    return spread_windows(rows, size, size, number)


def _sample(recording: Segmented, rows: Rows, number: int) -> list[Array]:
    windows = _windows(recording, rows, number)
    return [recording.signals[k].read_finite(a, b) for k, a, b in windows]


def _is_positive(sample: list[Array]) -> bool:
    return bool(np.median([(x < 0).mean(1) for x in sample]) < _FEW_NEGATIVE / 3)


def _shape(sample: list[Array]) -> tuple[float, float]:
    """Get the typical mean, in standard deviations, and skew of the rows that vary."""
    found = []
    for x in sample:
        centred = x - (mean := x.mean(1))[:, None]
        squares = centred**2
        spread, third = np.sqrt(squares.mean(1)), np.vecdot(squares, centred)
        varies = spread > 1e-3 * np.abs(mean)
        mean, spread, third = mean[varies], spread[varies], third[varies] / x.shape[1]
        found.append(np.column_stack([mean / spread, third / spread**3]))
    both = np.vstack(found)
    level, skew = np.median(both, axis=0) if len(both) else (np.inf, 0.0)
    return level, skew


def _share_below(sample: list[Array], sfreq: float, frequency: float) -> float:
    """Get the typical share of a row's variance that is slower than ``frequency``."""
    shares = []
    for x in sample:
        freqs, power = periodogram(x, sfreq, "hann")
        share = power[:, freqs < frequency].sum(1) * inverse_or_zero(power.sum(1))
        shares.extend(share[np.ptp(x, axis=1) > 0])
    return float(np.median(shares or 0))
