"""One small experiment per method behind a common interface, for tests of all three."""

import warnings
from dataclasses import dataclass

import numpy as np

import mne_volterra as mv

from .reference import (
    add_responses,
    annotate,
    ar_noise,
    boxcar,
    lagged,
    make_raw,
    orf_design,
    random_blocks,
    two_event_trials,
)

SFREQ = 100.0
METHODS = ("erv", "orf", "aespa")
WINDOWS = {"a": (0, 0.3), "b": (-0.1, 0.2)}


@dataclass
class Case:
    """Three EEG channels that respond, and a fourth, "x", holding the stimulus."""

    method: str
    seed: int = 0

    def __post_init__(self):
        rng = np.random.default_rng(self.seed)
        self.blocks, n_times = random_blocks(rng, 8)
        n_times, gains = 2 * n_times, np.array([[1.0], [-0.7], [0.5]])
        self.a, self.b, _ = two_event_trials(rng, n_times // 100, (60, 95), (5, 30))
        x, data = ar_noise(rng, (n_times,), 0.3), 0.3 * ar_noise(rng, (3, n_times), 0.5)
        if self.method == "erv":
            add_responses(data, self.a, 0, gains * np.hanning(31))
            add_responses(
                data,
                self.b,
                -10,
                gains[::-1] * np.hanning(31) * [[1], [-1], [1]],
                (self.b - self.a) / 15,
            )
        elif self.method == "orf":
            design = orf_design(boxcar(self.blocks, n_times // 2), 0.8)
            level = 1 + design @ [-0.05, 0.02, -0.01, 0.4, -0.5, 0.2]
            data += (
                gains
                * np.repeat(level, 2)
                * np.cos(2 * np.pi * 0.2 * np.arange(n_times))
            )
        else:
            drive = lagged(x, range(7)) @ np.hanning(7) / 5
            data += gains * (drive + drive**2)
        self.data = np.vstack([1e-5 * data, x])

    def raw(self, data=None, first_samp=0, meas_date=None, types=("eeg",) * 3):
        data = self.data if data is None else data
        raw = make_raw(
            data, SFREQ, first_samp, [*types, "misc"], ["C3", "Cz", "C4", "x"]
        )
        raw.set_meas_date(meas_date)
        if self.method == "orf":
            onsets, durations = self.blocks.T
            raw.annotations.append(
                raw.first_time + onsets, durations, ["task"] * len(onsets)
            )
        return annotate(raw, a=self.a, b=self.b) if self.method == "erv" else raw

    def fit(self, inst=None, order=2, **options):
        inst = self.raw() if inst is None else inst
        if self.method == "erv":
            terms = [("b", "a")] if order == 2 else None
            return mv.fit_erv(inst, WINDOWS, order=order, interactions=terms, **options)
        if self.method == "orf":
            with warnings.catch_warnings():  # eight blocks leave the pole loose
                warnings.filterwarnings("ignore", "The Laguerre pole is at its bound")
                model = "nonlinear" if order == 2 else "linear"
                return mv.fit_orf(inst, "task", model=model, **options)
        options = {"stimulus": "x", "tmin": -0.02, "tmax": 0.08} | options
        return mv.fit_aespa(inst, order=order, **options)
