"""Count how often explain_quadratic names a planted form, for doc/forms.md.

Run with ``python -m tests.benchmarks.forms``; needs ``MNE_VOLTERRA_DATA``. Stimuli are
invented, and their responses added to real EEG with its blinks. The planted systems
share no code with the package, and their parameters are drawn anew each time.
``--recordings`` gives the forms of the flicker and of the listeners instead.
"""

import argparse
import os
import warnings
from collections import Counter
from pathlib import Path
from zlib import crc32

import mne
import numpy as np
from scipy.ndimage import gaussian_filter1d

import mne_volterra as mv

from .. import recordings
from .check_fit import RATE, draw_noise

N_CHANNELS, TMAX = 4, 0.4
# The nonlinear part of the response has this share of the noise's variance.
NONLINEAR = 0.03
# Nor is the whole response larger than this share.
WHOLE = 1.0


def smooth(rng, size, seconds):
    series = gaussian_filter1d(rng.standard_normal(size), seconds * RATE)
    return series / series.std()


STIMULI = {
    "skewed": lambda rng, size: rng.gamma(1.5, size=size),
    "correlated": lambda rng, size: np.maximum(smooth(rng, size, 0.03) + 2.5, 0),
    "both": lambda rng, size: np.exp(0.7 * smooth(rng, size, 0.03)),
}


def recent(x, seconds):
    weights = np.exp(-np.arange(len(x) // 4) / (seconds * RATE))
    return np.convolve(x - 1, weights / weights.sum())[: len(x)] + 1


def boxcar(x, seconds):
    size = round(seconds * RATE)
    return np.convolve(x - 1, np.ones(size) / size)[: len(x)] + 1


def rise(x):
    return np.maximum(np.diff(x, prepend=x[0]), 0)


# Each takes a stimulus of mean 1 and a number from 0 to 1, and gives the series that
# drive the response, each through a kernel of its own.
SYSTEMS = {
    "compression": {
        "power": lambda x, u: [x ** (0.22 + 0.4 * u)],
        "log": lambda x, u: [np.log1p(x / (0.05 + 0.3 * u))],
        "tanh": lambda x, u: [np.tanh(x / (0.7 + u))],
    },
    "onsets": {
        "rises": lambda x, u: [x, (1 + u) * rise(x)],
        "falls": lambda x, u: [x, (1 + u) * rise(-x)],
        "rises above a threshold": lambda x, u: [
            np.maximum(rise(x) - 0.3 * u * rise(x).std(), 0)
        ],
    },
    "adaptation": {
        "divisive": lambda x, u: [x / (0.3 + recent(x, 0.12 + 0.6 * u))],
        "boxcar": lambda x, u: [x / (0.2 + boxcar(x, 0.25 + 0.7 * u))],
        "exponential gain": lambda x, u: [x * np.exp(-recent(x, 0.12 + 0.6 * u))],
    },
    "linear": {
        "short": lambda x, u: [x],
        "outlasts the window": lambda x, u: [x - recent(x, 0.3 + u)],
        "no response": lambda x, u: [0 * x],
    },
}


def kernel(rng):
    times = np.arange(round(TMAX * RATE)) / RATE
    wave = np.sin(2 * np.pi * rng.uniform(3, 7) * times + rng.uniform(0, np.pi))
    return wave * times * np.exp(-times / rng.uniform(0.04, 0.07))


def nonlinear_variance(x, y):
    """Give what a regression on 3 s of the stimulus leaves of a response."""
    lagged = np.lib.stride_tricks.sliding_window_view(x - x.mean(), 3 * RATE)
    y = y[3 * RATE - 1 :] - y.mean()
    return np.var(y - lagged @ np.linalg.solve(lagged.T @ lagged, lagged.T @ y))


def draw(rng, system, stimulus, strength):
    """Plant one system in three runs of one person, and explain its fit."""
    noise = np.array(draw_noise(rng))[:, -N_CHANNELS:]
    noise = mne.filter.filter_data(noise, RATE, 1, None)
    x = stimulus(rng, noise.shape[0] * noise.shape[2])
    drives = system(x / x.mean(), rng.random())
    y = sum(np.convolve(drive, kernel(rng))[: len(x)] for drive in drives)
    if y.any():
        y /= np.sqrt(max(nonlinear_variance(x, y) / strength, y.var() / WHOLE))
    topography = rng.uniform(0.5, 1.4, N_CHANNELS) * noise.std((0, 2))
    data = noise + topography[:, None] * y.reshape(len(noise), 1, -1)
    info = mne.create_info(N_CHANNELS, RATE, "eeg")
    runs = [mne.io.RawArray(1e-6 * run, info) for run in data]
    stimuli = list(x.reshape(len(noise), -1))
    with warnings.catch_warnings(action="ignore"):  # the fit doubts a lack of response
        fit = mv.fit_aespa(runs, stimuli, tmin=0, tmax=TMAX, order=2)
    return mv.explain_quadratic(fit, runs, stimuli)


def confusions(planted, n_draws, seed, strength):
    """Print a row for each form and stimulus, whose draws take the variants in turn."""
    names = [*list(SYSTEMS)[:-1], None]
    print("| Planted | Stimulus |", *(f"{n} |" for n in names), "Tied | Left over |")
    for form in planted:
        variants = SYSTEMS[form]
        for kind, stimulus in STIMULI.items():
            rng = np.random.default_rng([seed, crc32(f"{form} {kind}".encode())])
            named, misses, n_tied, n_left = Counter(), [], 0, 0
            for k in range(n_draws):
                variant = list(variants)[k % len(variants)]
                forms = draw(rng, variants[variant], stimulus, strength)
                named[forms.best] += 1
                n_tied += bool(forms.tied)
                n_left += forms.still_helps
                if (forms.best or "linear") != form:
                    misses.append(f"{variant}: {forms._headline()}")
            counts = [*(named[name] for name in names), n_tied, n_left]
            cells = (f"{each} |" for each in (form, kind, *counts))
            print("|", *cells, *misses, flush=True)


def flicker(folder):
    for subject in (1, 2):
        epochs, codes = recordings.cvep(folder, subject)
        epochs, codes = epochs.resample(120), codes[:, ::2]
        fit = mv.fit_aespa(epochs, codes, tmin=0, tmax=0.3, order=2)
        print(f"Flicker {subject}:", mv.explain_quadratic(fit, epochs, codes))


def listeners(folder):
    content = np.load(folder / "listeners/dtu.npz")
    info = mne.create_info(content["channels"].tolist(), 64, "eeg")
    envelope = content["envelope"].ravel().astype(float)
    # Today's practice, fixed before any data are seen.
    usual = {"compressed": np.maximum(envelope, 0) ** 0.3}
    usual["onsets"] = rise(usual["compressed"])
    results, beyond, window = {}, {}, {"tmin": 0, "tmax": 0.4}
    for name in sorted(n for n in content if n[0] == "S"):
        data = 1e-6 * content[name].astype(float)
        runs = [mne.io.RawArray(run, info).filter(1, 8) for run in data]
        fit = mv.fit_aespa(runs, envelope, order=2, **window)
        results[name] = mv.explain_quadratic(fit, runs, envelope)
        print(name, results[name].verdict, results[name].gain, flush=True)
        pairs = [("compressed", "compressed")]
        larger = mv.fit_aespa(runs, usual, order=2, interactions=pairs, **window)
        smaller = mv.fit_aespa(runs, usual, **window)
        beyond[name] = mv.compare_models(larger, smaller, runs, usual, random_state=0)
    print(mv.group_test(results).to_data_frame().to_string())
    group = mv.compare_subjects(beyond)
    print("Beyond the usual features:", group, group.to_data_frame().to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--planted", nargs="+", choices=SYSTEMS, default=list(SYSTEMS))
    parser.add_argument("--draws", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--strength", type=float, default=NONLINEAR)
    parser.add_argument("--recordings", action="store_true")
    options = parser.parse_args()
    mne.set_log_level("WARNING")
    if options.recordings:
        flicker(Path(os.environ["MNE_VOLTERRA_DATA"]))
        listeners(Path(os.environ["MNE_VOLTERRA_DATA"]))
    else:
        confusions(options.planted, options.draws, options.seed, options.strength)
