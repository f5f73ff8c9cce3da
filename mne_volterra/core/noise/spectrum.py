"""Measure the colour of the noise."""

import numpy as np
from scipy import fft

from ..base.types import Array
from ..series.signals import Rows, n_rows
from .model import NoiseModel
from .residuals import Residuals, spread_windows
from .whitener import prediction_errors

# The filter's memory in seconds, and the most samples that it may take.
_MEMORY, _LONGEST = 4.0, 2048
# Each coefficient costs about 1 / n_samples of precision, so this bounds the loss.
_SAMPLES_PER_TAP = 50
_N_WINDOWS = 64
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

    With ``robust``, no window counts for more than a typical one.
    """
    longest = max(span.size for span in rows)
    order = min(round(_MEMORY * sfreq), _LONGEST, n_rows(rows) // _SAMPLES_PER_TAP)
    size = min(max(4 * order, 32), longest)
    order = min(order, size - 1)
    n_fft = 2 * fft.next_fast_len(-(-(size + order) // 2), real=True)
    windows = spread_windows(rows, size, max(size // 2, 1), _N_WINDOWS)
    powers = np.array([_periodogram(residuals.read(span), n_fft) for span in windows])
    sizes = np.array([span.size for span in windows])
    if robust:
        level = powers.sum(1) / sizes
        powers /= np.maximum(level / np.median(level[level > 0]), 1)[:, None]
    power = powers.sum(0)
    power /= fft.irfft(power, n_fft)[0]
    autocorrelation, gain = np.ones(1), np.ones(len(power))
    errors = prediction_errors(_autocorrelation(power, order, sfreq)).diagonal()
    deviance = 2 * min(sizes.sum(), n_rows(rows)) * np.log(errors)
    if np.max(deviance - 2 * np.arange(order + 1)) >= _EVIDENCE:
        autocorrelation = _autocorrelation(_without_high_pass(power), order, sfreq)
        gain = np.abs(fft.rfft(prediction_errors(autocorrelation)[-1], n_fft)) ** 2
    spectra = np.array([fft.rfftfreq(n_fft, 1 / sfreq), power, power * gain])
    return NoiseModel(rows, sfreq, autocorrelation, spectra)


def _autocorrelation(power: Array, order: int, sfreq: float) -> Array:
    values = fft.irfft(power)[: order + 1]
    values /= values[0] * (1 + _FLOOR * sfreq / 2)
    values[0] = 1
    return values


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


def _periodogram(series: Array, n_fft: int) -> Array:
    taper = np.sin(np.pi * (np.arange(series.shape[1]) + 0.5) / series.shape[1])
    transform = fft.rfft(series * taper, n_fft)
    return (transform.real**2 + transform.imag**2).sum(0)
