"""Measure false positives, coverage and power in real EEG, for doc/calibration.md.

Run with ``python -m tests.benchmarks.calibration_real``; needs ``MNE_VOLTERRA_DATA``.
Events, blocks and stimuli are invented, so nothing in the recordings responds to them.
"""

import argparse
import os
import warnings
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import mne
import numpy as np
from joblib import Parallel, delayed
from scipy.signal import hilbert, resample_poly

import mne_volterra as mv

from .. import recordings, reference

EEG_RATE, ENVELOPE_RATE, N_CHANNELS = 32, 10, 4
BUMP = np.hanning(17)


def recorded_runs(name):
    """Give the rate and the runs of the "oddball" or the "motor" recordings."""
    folder = Path(os.environ["MNE_VOLTERRA_DATA"])
    if name == "oddball":
        (path,) = (folder / "oddball").glob("*.npz")
        rate, runs = 256, [x for k, x in np.load(path).items() if k.startswith("eeg")]
    else:
        raws = [raw for s in (1, 2, 3) for raw in recordings.eegmmidb(folder, s)]
        rate, runs = 160, [raw.get_data()[::4] for raw in raws]
    return rate, runs


@cache
def background(name, envelope):
    """Give two-minute runs of EEG at 0.1-12 Hz, or of its 17-23 Hz envelope."""
    rate, runs = recorded_runs(name)
    band, new = ((17, 23), ENVELOPE_RATE) if envelope else ((0.1, 12), EEG_RATE)
    result = []
    for run in runs:
        data = mne.filter.filter_data(run.astype(float), rate, *band)
        data = np.abs(hilbert(data)) if envelope else data
        data = resample_poly(data, new, rate, axis=1, padtype="mean")[
            :, new : 119 * new
        ]
        spread = np.median(np.abs(data - np.median(data, 1)[:, None]), 1)
        result.append(data / spread[:, None])
    return result


def draw_runs(rng, n_runs, regular, envelope=False):
    """Pick runs and channels. A regular design could meet the motor task's rhythm."""
    runs = background("oddball" if regular or rng.random() < 0.5 else "motor", envelope)
    picks = rng.permutation(len(runs[0]))[:N_CHANNELS]
    return [runs[k][picks] for k in rng.permutation(len(runs))[:n_runs]]


def onsets(rng, period, regular, last):
    """Invent times in seconds, about ``period`` apart."""
    spread = rng.uniform(0.9, 1.1) if regular else rng.uniform(0.7, 1.3, 400)
    times = (
        1 + np.cumsum(period * spread * np.ones(400)) - period * rng.uniform(0.3, 0.7)
    )
    return times[times < last]


def cut(raw, samples, tmin, tmax, baseline=None):
    events = np.column_stack([samples, np.zeros_like(samples), np.ones_like(samples)])
    return mne.Epochs(raw, events, {"a": 1}, tmin, tmax, baseline, preload=True)


@dataclass
class Draw:
    """Data, their inputs, how to fit them, and what makes that model too large."""

    inst: object
    inputs: object
    fit: partial
    larger: dict
    term: str


def events(rng, gain, period=1.0, regular=False, epoch=None, n_rare=0, blocked=False):
    (data,) = draw_runs(rng, 1, regular)
    samples = np.round(onsets(rng, period, regular, 115) * EEG_RATE).astype(int)
    kinds = {"a": samples}
    if n_rare or blocked:
        chosen = rng.permutation(len(samples)) < n_rare
        chosen |= blocked & (samples > 58 * EEG_RATE)
        kinds = {"b": samples[~chosen], "a": samples[chosen]}
    reference.add_responses(data, kinds["a"], 0, gain * BUMP[None])
    inst = reference.annotate(reference.make_raw(data, EEG_RATE), **kinds)
    if epoch:
        inst = cut(inst, samples, *epoch)
    fit = partial(mv.fit_erv, windows=dict.fromkeys(kinds, (0, 0.5)), alpha=0)
    return Draw(inst, None, fit, {"windows": dict.fromkeys(kinds, (0, 0.75))}, "a")


def blocks(rng, gain, length, regular=False, n_runs=1, epoch=None, invert=False):
    runs, tables = [], []
    for data in draw_runs(rng, n_runs, regular, envelope=True):
        starts = onsets(rng, 2 * length, regular, 116 - length)
        tables.append(np.column_stack([starts, np.full(len(starts), length)]))
        times = np.arange(data.shape[1]) / ENVELOPE_RATE - 0.3
        during = ((times >= starts[:, None]) & (times < starts[:, None] + length)).any(
            0
        )
        if invert and rng.random() < 0.5:  # so that runs share no course over time
            data = 2 * data.mean(1, keepdims=True) - data
        runs.append(reference.make_raw(data - gain * during, ENVELOPE_RATE))
    if epoch:
        runs[0].set_annotations(mne.Annotations(*tables[0].T, "a"))
        samples = np.round(tables[0][:, 0] * ENVELOPE_RATE).astype(int)
        runs, tables = cut(runs[0], samples, *epoch), "a"
    fit = partial(mv.fit_orf, fmin=None, fmax=None, sfreq=ENVELOPE_RATE, pole=0.8)
    return Draw(runs, tables, fit, {"model": "nonlinear"}, "onset")


def stimulus(rng, gain, epoch=None, period=None, n_impulses=0):
    (data,) = draw_runs(rng, 1, False)
    series = reference.ar_noise(rng, data.shape[1:], 0.9)
    if n_impulses:
        series[:] = 0
        series[rng.choice(len(series) - 64, n_impulses, replace=False) + 32] = 1
    data += gain * np.convolve(series, BUMP[::2])[: len(series)]
    types, names = ["eeg"] * N_CHANNELS + ["misc"], [*"ABCD", "x"]
    inst = reference.make_raw(np.vstack([data, series]), EEG_RATE, 0, types, names)
    if epoch:
        samples = np.round(onsets(rng, period, False, 113) * EEG_RATE).astype(int)
        inst = cut(inst, samples, *epoch)
    fit = partial(mv.fit_aespa, tmin=0, tmax=0.25, alpha=0)
    return Draw(inst, "x", fit, {"tmax": 0.4}, "stimulus")


#: For each design: how to draw it, and the size of its planted response.
DESIGNS = {
    "ERV, jittered": (events, 0.5),
    "ERV, regular": (partial(events, regular=True), 0.5),
    "ERV, two conditions in turn": (partial(events, blocked=True), 1),
    "ERV, 6 rare events": (partial(events, n_rare=6), 8),
    "ERV, epochs": (partial(events, period=2, epoch=(0, 0.8)), 1),
    "ERV, epochs with baseline": (
        partial(events, period=2, regular=True, epoch=(-0.2, 0.8, (None, 0))),
        1,
    ),
    "ERV, overlapping epochs": (partial(events, period=2, epoch=(-1.5, 3)), 1),
    "ORF, 1 s jittered": (partial(blocks, length=1), 0.35),
    "ORF, 5 s regular": (partial(blocks, length=5, regular=True), 0.5),
    "ORF, 15 s jittered": (partial(blocks, length=15, n_runs=3), 0.5),
    "ORF, 30 s regular, 4 runs": (
        partial(blocks, length=30, regular=True, n_runs=4),
        0.5,
    ),
    "ORF, overlapping epochs": (partial(blocks, length=2, epoch=(-2, 5)), 0.5),
    "AESPA": (stimulus, 0.06),
    "AESPA, 8 impulses": (partial(stimulus, n_impulses=8), 3),
    "AESPA, epochs": (partial(stimulus, period=3, epoch=(0, 2)), 0.06),
    "AESPA, overlapping epochs": (partial(stimulus, period=2.5, epoch=(-1, 2.9)), 0.06),
    "ORF, 30 s regular, 10 runs": (
        partial(blocks, length=30, regular=True, n_runs=10),
        0.5,
    ),
    "ORF, 30 s regular, 10 runs, half inverted": (
        partial(blocks, length=30, regular=True, n_runs=10, invert=True),
        0.5,
    ),
}


def measure(design, what, seed, noise="ols"):
    """Make one draw, and give an outcome for each measure in ``what``."""
    make, gain = DESIGNS[design]
    with warnings.catch_warnings(), mne.use_log_level("ERROR"):
        # Draws that warn count as well: a warning does not excuse a wrong rate.
        warnings.simplefilter("ignore")
        rng = np.random.default_rng([seed, list(DESIGNS).index(design)])
        draw = make(rng, gain * ("power" in what))
        data = draw.inst, draw.inputs

        def fit(**options):
            if draw.inputs is None:
                return draw.fit(draw.inst, noise=noise, **options)
            return draw.fit(*data, noise=noise, **options)

        model, outcomes = fit(), []
        options = {"n_permutations": 199, "random_state": seed}
        for name in what:
            if name == "coverage":
                # calibration_bootstrap.py compares the approximation with these.
                errors = mv.bootstrap(
                    model, *data, n_resamples=50, exact=True, random_state=seed
                )
                lower, upper = errors.confidence_band(draw.term)
                outcomes.append(np.mean((lower.data <= 0) & (upper.data >= 0)))
            elif name == "comparison":
                test = mv.compare_models(fit(**draw.larger), model, *data, **options)
                outcomes.append(test.p.min() <= 0.05)
            else:
                test = mv.permutation_test(model, *data, **options)
                outcomes.append(test.p.min() <= 0.05)
        return outcomes


def main():
    measures = ["null", "coverage", "comparison", "power"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--measures", nargs="+", choices=measures, default=measures)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=DESIGNS)
    parser.add_argument("--noise", choices=["ols", "ar", "robust"], default="ols")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--n-jobs", type=int, default=1)
    args = parser.parse_args()
    # The measures of the null share their draws.
    unplanted = [name for name in args.measures if name != "power"]
    batches = list(filter(None, [unplanted, ["power"] * ("power" in args.measures)]))
    print("| Design |", " | ".join(name for what in batches for name in what), "|")
    for design in args.designs:
        rates = []
        for what in batches:
            jobs = (
                delayed(measure)(design, what, seed, args.noise)
                for seed in range(args.first_seed, args.first_seed + args.draws)
            )
            rates += list(np.mean(Parallel(args.n_jobs)(jobs), axis=0))
        print(f"| {design} |", " | ".join(f"{r:.1%}" for r in rates), "|", flush=True)


if __name__ == "__main__":
    main()
