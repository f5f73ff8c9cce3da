"""Measure the colour of the noise."""

import math
from dataclasses import replace

import numpy as np
from scipy import fft, special

from ..base.arithmetic import inverse_or_zero
from ..base.types import Array
from ..design.correlation import convolve
from ..series.signals import Rows, n_rows
from .model import NoiseModel
from .residuals import Residuals, spread_windows
from .whitener import predictors

# The filter's memory in seconds, and the most samples that it may take.
_MEMORY, _LONGEST = 4.0, 2048
# A shorter memory than this many samples would save no work.
_SHORTEST = 16
# Each coefficient costs about 1 / n_samples of precision, so this bounds the loss.
_SAMPLES_PER_TAP = 50
# The sample is at most so many windows, and no more than cover so many seconds.
_N_WINDOWS, _SAMPLE_SECONDS = 64, 512
# A burst is where the power over so many seconds is so many times the usual.
_BURST_SECONDS, _BURST = 1.0, 2.0
# White noise of this share of the variance per Hz is added. Without it the stop band of
# filtered data would seem to be free of noise.
_FLOOR = 1e-4
# What a filter has to gain in deviance, beyond Akaike's price for its coefficients.
_EVIDENCE = 10.0
# The lower edge is the highest point among the slowest waves with this share of power.
_LOWER_EDGE = 0.05


def learn_spectrum(
    residuals: Residuals, rows: Rows, sfreq: float, robust: bool
) -> NoiseModel:
    """Fit an autoregression to tapered windows, unless the noise looks white.

    With ``robust``, no window counts for more than a typical one, and bursts are turned
    down, since the filter is for the data that the weights will keep.
    """
    longest = max(span.size for span in rows)
    order = min(round(_MEMORY * sfreq), _LONGEST, n_rows(rows) // _SAMPLES_PER_TAP)
    size = min(max(4 * order, 32), longest)
    order = min(order, size - 1)
    n_fft = 2 * fft.next_fast_len(-(-(size + order) // 2), real=True)
    most = min(math.ceil(_SAMPLE_SECONDS * sfreq / size), _N_WINDOWS)
    windows = spread_windows(rows, size, max(size // 2, 1), most)
    n_smoothed = round(_BURST_SECONDS * sfreq / 2) if robust else None
    powers = np.array(
        [_periodogram(residuals.read(span), n_fft, n_smoothed) for span in windows]
    )
    sizes = np.array([span.size for span in windows])
    if robust:
        level = powers.sum(1) / sizes
        powers /= np.maximum(level / np.median(level[level > 0]), 1)[:, None]
    power = powers.sum(0)
    power /= fft.irfft(power, n_fft)[0]
    autocorrelation = np.ones(1)
    n_samples = min(sizes.sum(), n_rows(rows))
    fits = enumerate(predictors(_autocorrelation(power, order, sfreq)))
    if any(-n_samples * np.log(error) - 2 * k >= _EVIDENCE for k, (_, error) in fits):
        autocorrelation = _autocorrelation(_without_high_pass(power), order, sfreq)
        autocorrelation = autocorrelation[: _useful_order(autocorrelation) + 1]
    noise = NoiseModel(rows, sfreq, autocorrelation, np.empty((3, 0)))
    after = power * np.abs(fft.rfft(noise.taps, n_fft)) ** 2
    spectra = np.array([fft.rfftfreq(n_fft, 1 / sfreq), power, after])
    return replace(noise, spectra=spectra)


def _autocorrelation(power: Array, order: int, sfreq: float) -> Array:
    values = fft.irfft(power)[: order + 1]
    values /= values[0] * (1 + _FLOOR * sfreq / 2)
    values[0] = 1
    return values


def _useful_order(autocorrelation: Array) -> int:
    """Find the memory beyond which coefficients only fit chance, by Akaike's criterion.

    The series are correlated and come in bursts, so what a coefficient gains by chance
    cannot be counted. It is read from the median gain in the far half of the memory.
    """
    gain = -np.log([error for _, error in predictors(autocorrelation)])
    if len(gain) <= 4 * _SHORTEST:
        return len(gain) - 1
    chance = np.median(np.diff(gain)[len(gain) // 2 :]) / special.chdtri(1, 0.5)
    return max(int(np.argmax(gain - 2 * chance * np.arange(len(gain)))), _SHORTEST)


def _without_high_pass(power: Array) -> Array:
    """Hold the spectrum level below its lower edge.

    A high-pass filter removes the response there too, by spreading it beyond its
    window. A fit that trusted that quiet band would force each kernel to sum to zero.
    """
    edge = np.searchsorted(power.cumsum(), _LOWER_EDGE * power.sum())
    filled = power.copy()
    peak = np.argmax(power[: edge + 1])
    filled[:peak] = power[peak]
    return filled


def _periodogram(series: Array, n_fft: int, burst: int | None) -> Array:
    """Sum the series' power, with any bursts found over ``burst`` samples each way."""
    taper = np.sin(np.pi * (np.arange(series.shape[1]) + 0.5) / series.shape[1])
    if burst is not None:
        power = np.pad(np.einsum("st,st->t", series, series), burst, "symmetric")
        power = np.maximum(convolve(power, np.hanning(2 * burst + 1)), 0)
        room = _BURST * np.median(power) * inverse_or_zero(power)
        taper *= np.sqrt(np.minimum(room, 1))
    transform = fft.rfft(series * taper, n_fft)
    return (transform.real**2 + transform.imag**2).sum(0)
