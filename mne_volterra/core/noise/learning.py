"""Learn a noise model from what a first fit leaves of the data."""

from collections.abc import Callable

import numpy as np

from ..base.types import Array
from ..design.matrix import Design
from ..series.signals import Dataset
from .model import NoiseModel
from .residuals import Pilot, Residuals, choose_mixing
from .spectrum import learn_spectrum
from .weights import learn_weights

# Bursts that multiply the noise's variance by this much leave their mark in a first
# fit, and so in its residuals.
_SEVERE, _MOST_ROUNDS = 5.0, 4


def learn_noise(
    design: Design,
    data: Dataset,
    fit: Callable[[NoiseModel | None], Pilot],
    sfreq: float,
    robust: bool,
) -> tuple[NoiseModel, Array]:
    """Give a model of the noise in ``data.rows``, and the mixtures of channels it used.

    ``fit`` fits those rows, at first without a noise model. It is called again for as
    long as the bursts that are found keep growing.
    """
    noise, mixing = _learn_once(design, data, fit(None), sfreq, robust)
    severity = 1.0
    for _ in range(_MOST_ROUNDS - 1):
        if noise.weights is None or np.mean(1 / noise.weights) < _SEVERE * severity:
            break
        severity = float(np.mean(1 / noise.weights))
        noise, mixing = _learn_once(design, data, fit(noise), sfreq, robust)
    return noise, mixing


def _learn_once(
    design: Design, data: Dataset, pilot: Pilot, sfreq: float, robust: bool
) -> tuple[NoiseModel, Array]:
    mixing = choose_mixing(design, data, data.rows, pilot, sfreq, robust)
    if not len(mixing):
        return NoiseModel(data.rows, sfreq, np.ones(1), np.empty((3, 0))), mixing
    residuals = Residuals(design, data, pilot.mixed(mixing), mixing)
    noise = learn_spectrum(residuals, data.rows, sfreq, robust)
    if robust:
        noise = learn_weights(
            residuals, noise, None if pilot.levels else data.baselines
        )
    return noise, mixing
