"""Slow, obvious implementations. They share no code with the package."""

from math import comb

import mne
import numpy as np
from scipy.signal import lfilter


def make_raw(data, sfreq=100.0, first_samp=0, types="eeg", names=None):
    data = np.array(data, dtype=float, ndmin=2)
    names = names or [f"E{k}" for k in range(len(data))]
    return mne.io.RawArray(data, mne.create_info(names, sfreq, types), first_samp)


def annotate(raw, **samples):
    """Mark events given as samples from the start of the data."""
    for name, where in samples.items():
        raw.annotations.append(
            raw.first_time + np.asarray(where) / raw.info["sfreq"],
            np.zeros(len(where)),
            [name] * len(where),
        )
    return raw


def mark_bad(raw, start, stop, name="BAD_x"):
    sfreq = raw.info["sfreq"]
    raw.annotations.append(raw.first_time + start / sfreq, (stop - start) / sfreq, name)
    return raw


def relative_error(found, expected):
    return np.linalg.norm(np.ravel(found - expected)) / np.linalg.norm(
        np.ravel(expected)
    )


def assert_close(found, expected, tolerance=1e-9):
    assert np.shape(found) == np.shape(expected)
    error, size = (
        np.linalg.norm(np.ravel(x)) for x in (np.subtract(found, expected), expected)
    )
    assert error <= tolerance * size + 1e-14 * (size == 0), f"{error:g} of {size:g}"


def all_kernels(fit):
    """Every number in a fit's kernels, shape (n_channels, n)."""
    arrays = [fit[term].get_data() for term in fit]
    return np.hstack([array.reshape(len(array), -1) for array in arrays])


def ar_noise(rng, shape, memory=0.9):
    noise = lfilter(
        [1], [1, -memory], rng.standard_normal((*shape[:-1], shape[-1] + 200))
    )
    return noise[..., 200:] * np.sqrt(1 - memory**2)


def lagged(x, lags, fill=0.0):
    """Column k holds x delayed by lags[k]."""
    reach = int(np.abs(lags).max()) + 1
    padded = np.pad(np.asarray(x, float), reach, constant_values=fill)
    return np.column_stack([padded[reach - lag : reach - lag + len(x)] for lag in lags])


def event_columns(n_times, samples, lags, weights=None):
    design = np.zeros((n_times, len(lags)))
    for k, sample in enumerate(samples):
        for column, lag in enumerate(lags):
            if 0 <= sample + lag < n_times:
                design[sample + lag, column] += 1 if weights is None else weights[k]
    return design


def add_responses(data, samples, first_lag, kernel, weights=None):
    lags = first_lag + np.arange(kernel.shape[1])
    data += kernel @ event_columns(data.shape[1], samples, lags, weights).T


def ridge(designs, targets, penalty=0.0, intercept=True):
    """Solve with an unpenalised intercept per run; designs are (n_times, p)."""
    if intercept:
        designs = [x - x.mean(0) for x in designs if len(x)]
        targets = [y - y.mean(0) for y in targets if len(y)]
    x, y = np.vstack(designs), np.vstack(targets)
    matrix = (
        penalty
        if np.ndim(penalty) == 2
        else np.diag(np.broadcast_to(penalty, x.shape[1]))
    )
    return np.linalg.solve(x.T @ x + matrix, x.T @ y)


def laguerre(order, pole, n_lags=100):
    """Eq. 6 of Ramkumar et al. (2010)."""
    return np.array(
        [
            pole ** ((m - order) / 2)
            * (1 - pole) ** 0.5
            * sum(
                (-1) ** k
                * comb(m, k)
                * comb(order, k)
                * pole ** (order - k)
                * (1 - pole) ** k
                for k in range(order + 1)
            )
            for m in range(n_lags)
        ]
    )


def boxcar(blocks, n_times, sfreq=50):
    box = np.zeros(n_times)
    for onset, duration in blocks:
        box[round(onset * sfreq) : round((onset + duration) * sfreq)] = 1
    return box


def orf_inputs(box):
    """The boxcar and its offset impulses (Eq. 4), smoothed over 200 ms at 50 Hz."""
    impulses = np.maximum(-np.diff(box, prepend=0), 0)
    return [np.convolve(u, np.full(10, 0.1), "same") for u in (box, impulses)]


def orf_design(box, pole, model="linear", first_order=0):
    """Eq. 10, without the constant."""
    functions = [laguerre(first_order + k, pole) for k in range(3)]
    x1, x2 = (
        [np.convolve(u, h)[: len(box)] for h in functions] for u in orf_inputs(box)
    )
    pairs = [(i, j) for i in range(3) for j in range(i, 3)]
    columns = {
        "linear": x1 + x2,
        "nonlinear": x1 + x2 + [x1[i] * x2[j] for i, j in pairs],
        "univariate": x1 + [x1[i] * x1[j] for i, j in pairs],
    }
    return np.column_stack(columns[model])


def random_blocks(rng, n_blocks, durations=(0.5, 1, 2, 4)):
    """Give (onset, duration) rows on the 50 Hz grid, and the samples they need."""
    lengths = rng.permutation(np.resize(durations, n_blocks))
    offsets = np.cumsum(lengths + rng.integers(50, 71, n_blocks) / 10)
    return np.column_stack([offsets - lengths, lengths]), round((offsets[-1] + 5) * 50)


def two_event_trials(rng, n_trials, gap=(90, 130), delay=(15, 45)):
    stimuli = np.cumsum(rng.integers(*gap, n_trials))
    return stimuli, stimuli + rng.integers(*delay, n_trials), stimuli[-1] + gap[1]


def regressed_wavelets(raw, freqs, events, event_id, tmin, tmax, decim):
    """Regress Morlet amplitudes with MNE alone; give percent of rest for each event."""
    n_cycles = 2.35 * freqs / (2 + np.maximum(freqs / 4, 2))
    tfr = raw.compute_tfr("morlet", freqs, n_cycles=n_cycles, decim=decim)
    # One regression serves all frequencies, and no copy is made of them.
    values = np.sqrt(tfr.data, out=tfr.data).reshape(-1, len(tfr.times))
    events = np.column_stack([np.round(events[:, 0] / decim), events[:, 1:]]).astype(
        int
    )
    first, last = (round(time * tfr.sfreq) for time in (tmin, tmax))
    resting = np.ones(len(tfr.times), bool)
    resting[events[:, :1] + np.arange(first, last + 1)] = False
    level = (values @ resting / resting.sum())[:, None]
    values -= level
    rows = mne.io.RawArray(values, mne.create_info(len(values), tfr.sfreq, "eeg"))
    evokeds = mne.stats.linear_regression_raw(rows, events, event_id, tmin, tmax)
    return [
        (100 * evokeds[name].data / level).reshape(*tfr.shape[:2], -1)
        for name in event_id
    ]
