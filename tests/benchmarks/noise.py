"""Plant kernels in real EEG and measure what noise models gain, for doc/noise.md.

Run with ``python -m tests.benchmarks.noise [study ...]``; needs ``MNE_VOLTERRA_DATA``.
A gain is the error variance of least squares over that of the alternative, summed over
channels, lags and draws of the invented events.
"""

import argparse
import os
import warnings
from functools import cache, partial
from pathlib import Path

import mne
import numpy as np
from scipy.signal import lfilter

import mne_volterra as mv

from .. import recordings, reference
from .recordings import motor_scores

RATE, NOISES = 80, ("ols", "ar", "robust")
NAMES = ("eeglab", "S001", "S002", "S003", "oddball", "speech")
MOTOR = (1, 2, 3, *range(6, 15))
THRESHOLDS = (75, 100, 150, 200, 300, 500)


def folder():
    return Path(os.environ["MNE_VOLTERRA_DATA"])


@cache
def load(name, low=0.5, high=30, rate=RATE):
    """Give the runs of one recording, as arrays in volts."""
    if name == "eeglab":
        raw = mne.io.read_raw_eeglab(folder() / "eeglab/eeglab_data.set")
        sfreq, runs = 128, [raw.drop_channels(["EOG1", "EOG2"]).get_data()]
    elif name == "oddball":
        content = np.load(next((folder() / "oddball").glob("*.npz")))
        sfreq, runs = 256, [1e-6 * content[f"eeg{k:02}"] for k in range(4)]
    elif name == "speech":
        paths = sorted((folder() / "speech").glob("*.npz"))
        sfreq, runs = 64, [1e-6 * np.load(path)["eeg"].T for path in paths]
    else:
        raws = recordings.eegmmidb(folder(), int(name[1:]))
        sfreq, runs = 160, [raw.get_data() for raw in raws]
    raws = [reference.make_raw(run, sfreq).filter(low, high) for run in runs]
    return [raw.resample(rate).get_data() for raw in raws]


def after_ica(runs):
    """Remove the independent components whose excess kurtosis is above 5."""
    whole = reference.make_raw(np.hstack(runs), RATE)
    ica = mne.preprocessing.ICA(min(len(runs[0]), 15), random_state=0).fit(
        whole, decim=2
    )
    kurtosis = (ica.get_sources(whole).get_data() ** 4).mean(1) - 3
    worst = np.argsort(-kurtosis)[: len(kurtosis) // 3]
    ica.exclude = worst[kurtosis[worst] > 5].tolist()
    return [ica.apply(reference.make_raw(run, RATE)).get_data() for run in runs]


def response(n_channels, rate, length=0.8):
    """Make an early biphasic wave and a late positive one, 5 µV at their largest."""
    t = np.arange(round(length * rate) + 1) / rate
    early = np.sin(2 * np.pi * 7 * t) * np.exp(-(((t - 0.15) / 0.06) ** 2))
    late = np.sin(np.pi * t / length) ** 4
    return 5e-6 * np.outer(np.linspace(1, 0.3, n_channels), early + late)


def erv(runs, seed, rate=RATE, size=1.0, length=0.8, epochs=False, high_pass=None):
    """Add responses 0.4 to 2.5 s apart; give a function that fits, and the truth."""
    rng, raws = np.random.default_rng(seed), []
    kernel = size * response(len(runs[0]), rate, length)
    if high_pass:
        wide = np.pad(kernel, ((0, 0), (10 * rate, 10 * rate)))
        kernel = mne.filter.filter_data(wide, rate, high_pass, None)
    first = -10 * rate if high_pass else 0
    for run in [np.hstack(runs)] if epochs else runs:
        gaps = rng.uniform(1.3 if epochs else 0.4, 2.5, 2000)
        samples = np.round(np.cumsum(gaps) * rate).astype(int)
        samples, data = samples[samples < run.shape[1] - 2 * rate], run.copy()
        reference.add_responses(data, samples, first, kernel)
        raws.append(reference.annotate(reference.make_raw(data, rate), a=samples))
    if epochs:
        baseline = (None, 0) if epochs == "baseline" else None
        raws = mne.Epochs(raws[0], tmin=-0.2, tmax=1, baseline=baseline, preload=True)

    def fit(window=(0, 0.8), **options):
        result = mv.fit_erv(raws, {"a": window}, **options)
        return result["a"].copy().crop(0, 0.8).data, result

    return fit, kernel[:, -first:][:, : round(0.8 * rate) + 1]


def aespa(runs, seed, rate=RATE, size=1.0, alpha=0):
    """Add the response to a stimulus that is correlated over about 50 ms."""
    rng, kernel = (
        np.random.default_rng(seed),
        0.02 * size * response(len(runs[0]), rate, 0.4),
    )
    stimuli = [reference.ar_noise(rng, r.shape[1:], np.exp(-20 / rate)) for r in runs]
    raws = [
        reference.make_raw(run + [lfilter(k, 1, x) for k in kernel], rate)
        for run, x in zip(runs, stimuli, strict=True)
    ]

    def fit(**options):
        result = mv.fit_aespa(raws, stimuli, tmin=0, tmax=0.4, alpha=alpha, **options)
        return result["stimulus"].data, result

    return fit, kernel


def gains(plant, runs, n_draws, reject=False):
    """Give the gains of "ar", "robust" and, if asked, the best threshold."""
    settings = [{"noise": noise} for noise in NOISES]
    settings += [{"reject": {"eeg": 1e-6 * limit}} for limit in THRESHOLDS * reject]
    errors = np.zeros(len(settings))
    for seed in range(n_draws):
        fit, truth = plant(runs(seed) if callable(runs) else runs, seed)
        for k, options in enumerate(settings):
            try:
                errors[k] += np.sum((fit(**options)[0] - truth) ** 2)
            except ValueError:  # a threshold may leave no data
                if "reject" not in options:
                    raise
                errors[k] = np.inf
    ratios = errors[0] / errors
    return [*ratios[1:3], ratios[3:].max()] if reject else ratios[1:]


def table(title, plant, data, n_draws, reject=False):
    rows = np.array([gains(plant, data(name), n_draws, reject) for name in NAMES])
    for label, column in zip(("ar", "robust", "best reject"), rows.T, strict=False):
        values = " | ".join(f"{value:.2f}" for value in (*column, np.median(column)))
        print(f"| {title} | {label} | {values} |", flush=True)


def precision(n):
    table("ERV", erv, load, n, reject=True)
    table("ERV after ICA", erv, lambda name: after_ica(load(name)), n, reject=True)
    table("ERV, response high-passed too", partial(erv, high_pass=0.5), load, n)


def continuous(n):
    table("AESPA, alpha=0", aespa, load, n)
    table("AESPA, alpha='auto'", partial(aespa, alpha="auto"), load, n)


def no_loss(n):
    table("High-pass 0.1 Hz", erv, partial(load, low=0.1), n)
    table("1-8 Hz", erv, partial(load, low=1, high=8), n)
    table("8-12 Hz", erv, partial(load, low=8, high=12), n)
    upsampled = partial(erv, rate=200)
    table("Resampled to 200 Hz", upsampled, partial(load, rate=200), n)
    table("Epochs", partial(erv, epochs=True), load, n)
    table("Epochs with a baseline", partial(erv, epochs="baseline"), load, n)


def white(n):
    def draw(shape, band, seed):
        data = 1e-5 * np.random.default_rng(seed + 99).standard_normal(shape)
        return [mne.filter.filter_data(data, RATE, *band) if band else data]

    for band in (None, (0.1, None), (1, 8)):
        for shape in ((1, 60 * RATE), (32, 240 * RATE)):
            runs, draws = partial(draw, shape, band), n * (10 if shape[0] == 1 else 1)
            found = [gains(plant, runs, draws) for plant in (erv, aespa)]
            print(f"White, filtered {band}, {shape}:", np.round(found, 3).tolist())


def share(kernel, truth):
    return np.vdot(kernel, truth) / np.vdot(truth, truth)


def amplitude(n):
    """Regress on the truth what a response adds to the fit of the same noise."""
    cases = {
        "5 µV": (erv, {}),
        "500 µV": (erv, {"size": 100}),
        "AESPA": (aespa, {"size": 10}),
        "5 µV, lasting 1.2 s": (erv, {"length": 1.2}),
        "20 µV, lasting 1.2 s": (erv, {"length": 1.2, "size": 4}),
        "20 µV, lasting 1.6 s": (erv, {"length": 1.6, "size": 4}),
        "5 µV, high-passed with the noise": (erv, {"high_pass": 0.5}),
        "20 µV, high-passed with the noise": (erv, {"high_pass": 0.5, "size": 4}),
    }

    @cache
    def blank(plant, name, seed, noise):
        return plant(load(name), seed, size=0)[0](noise=noise)[0]

    for title, (plant, options) in cases.items():
        found = []
        for seed, name in enumerate(NAMES * max(n // 5, 1)):
            fit, truth = plant(load(name), seed, **options)
            for noise in NOISES:
                kernel, result = fit(noise=noise)
                added = kernel - blank(plant, name, seed, noise)
                warned = any("outlasts" in w for w in result.summary.warnings)
                bias = reference.relative_error(added, truth)
                error = reference.relative_error(kernel, truth)
                found.append((share(added, truth), bias, warned, error))
        found = np.reshape(found, (-1, 3, 4))
        slopes, bias, warned, _ = found.mean(0).round(3).T
        error = np.median(found[..., 3], 0).round(2)
        print(f"{title}: {slopes}, bias {bias}, warned {warned}, error {error}")


def offset(n):
    """Measure the amplitude without pairing, in case the noise adds to it."""
    found = np.empty((len(NAMES), n, 3))
    for k, seed in np.ndindex(found.shape[:2]):
        fit, truth = erv(load(NAMES[k]), k * n + seed)
        found[k, seed] = [share(fit(noise=noise)[0], truth) for noise in NOISES]
    error = np.sqrt(found.var(1, ddof=1).mean(0) / (len(NAMES) * n))
    print(
        f"Amplitude with the noise in: {found.mean((0, 1)).round(3)} ± {error.round(3)}"
    )


def orf(n):
    for subject in (1, 2, 3):
        for noise in NOISES:
            scores = motor_scores(folder(), subject, noise)
            print(subject, noise, {k: round(float(v), 3) for k, v in scores.items()})


def with_margins(n):
    """Measure the gain of "robust" and its amplitude, in all twelve motor subjects."""
    cases = {
        "5 µV": {},
        "5 µV, high-passed with the noise": {"high_pass": 0.5},
        "20 µV, lasting 1.6 s": {"length": 1.6, "size": 4},
    }
    robust, ratios, sizes, slopes = {"noise": "robust", "margins": True}, [], [], []
    for subject in MOTOR:
        runs, errors = load(f"S{subject:03}"), np.zeros(2)
        for seed in range(1000 * subject, 1000 * subject + n):
            fit, truth = erv(runs, seed)
            kernels = fit(margins=True)[0], fit(**robust)[0]
            errors += [np.sum((kernel - truth) ** 2) for kernel in kernels]
            sizes.append([share(kernel, truth) for kernel in kernels])
        ratios.append(errors[0] / errors[1])
        blank = erv(runs, seed, size=0)[0](**robust)[0]
        planted = (erv(runs, seed, **options) for options in cases.values())
        slopes.append([share(fit(**robust)[0] - blank, true) for fit, true in planted])
    print("Gains:", np.round(ratios, 2), f"median {np.median(ratios):.2f}")
    for title, own in zip(cases, np.transpose(slopes), strict=True):
        print(f"{title}: {own.mean():.3f} ({own.min():.3f} to {own.max():.3f})")
    error = np.std(sizes, 0) / np.sqrt(len(sizes))
    print("With the noise in:", np.mean(sizes, 0).round(3), "±", error.round(3))


def main():
    studies = precision, continuous, no_loss, white, amplitude, offset, orf
    studies += (with_margins,)
    studies = {study.__name__: study for study in studies}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=", ".join(studies))
    parser.add_argument("--draws", type=int, default=10)
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    print("Columns:", ", ".join(NAMES), "and their median")
    for name in args.studies or studies:
        studies[name](args.draws)


if __name__ == "__main__":
    main()
