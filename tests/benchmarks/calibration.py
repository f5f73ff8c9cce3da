"""Measure false positives and coverage by simulation, for doc/calibration.md.

Run with ``python -m tests.benchmarks.calibration``, as CI does. It fails if a rate is
outside its limits. The noise is autocorrelated, and penalties and poles are tuned on
the same data.
"""

import argparse
import sys
import warnings
from functools import partial

import mne
import numpy as np
from joblib import Parallel, delayed
from scipy import stats

import mne_volterra as mv

from .. import reference

METHODS = ("ERV", "ORF", "AESPA")


class Experiment:
    """Four channels of a first-order system, or of nothing if ``gain`` is 0."""

    def __init__(self, method, seed, gain):
        rng = np.random.default_rng([seed, METHODS.index(method), int(gain)])
        self.method, self.inputs = method, None
        if method == "ERV":
            a, b, n_times = reference.two_event_trials(rng, 100, (40, 70), (3, 18))
            self.truth = {"a": 0.5 * np.hanning(16), "b": -0.5 * np.hanning(11)}
            signal = reference.event_columns(n_times, a, range(16)) @ self.truth["a"]
            signal += (
                reference.event_columns(n_times, b, range(-5, 6)) @ self.truth["b"]
            )
        elif method == "ORF":
            self.inputs, n_times = reference.random_blocks(rng, 32)
            self.box = reference.boxcar(self.inputs, n_times)
            coef = np.array([-0.25, 0.1, -0.05, 2, -2.5, 1])
            functions = np.array([reference.laguerre(k, 0.8) for k in range(3)])
            self.truth = {"onset": coef[:3] @ functions, "offset": coef[3:] @ functions}
            signal = reference.orf_design(self.box, 0.8) @ coef
        else:
            self.inputs = reference.ar_noise(rng, (6000,), 0.6)
            self.truth = {"stimulus": 0.03 * np.hanning(11)}
            signal = reference.lagged(self.inputs, range(11)) @ self.truth["stimulus"]
        noise = reference.ar_noise(
            rng, (5, len(signal)), 0.95 if method == "ORF" else 0.9
        )
        self.noise = 0.8 * noise[:4] + 0.6 * noise[4] + 10 * (method == "ORF")
        self.raw = reference.make_raw(gain * signal + self.noise, 50)
        if method == "ERV":
            reference.annotate(self.raw, a=a, b=b)

    def fit(self, **options):
        if self.method == "ERV":
            return mv.fit_erv(self.raw, {"a": (0, 0.3), "b": (-0.1, 0.1)}, **options)
        if self.method == "ORF":
            return mv.fit_orf(self.raw, self.inputs, fmin=None, fmax=None, **options)
        return mv.fit_aespa(self.raw, self.inputs, tmin=0, tmax=0.2, **options)


def false_prediction(method, seed):
    """Whether any channel of pure noise is called predicted."""
    null = Experiment(method, seed, 0)
    fit = null.fit(**{} if method == "ORF" else {"alpha": "auto"})
    return (
        mv.permutation_test(
            fit, null.raw, null.inputs, n_permutations=199, random_state=seed
        ).p.min()
        <= 0.05
    )


def coverage(method, seed):
    """The share of a planted kernel's samples inside their 95% band."""
    system = Experiment(method, seed, 1)
    fit = system.fit(**{} if method == "ORF" else {"alpha": 0})
    resampled = mv.bootstrap(
        fit, system.raw, system.inputs, n_resamples=100, random_state=seed
    )
    inside = []
    for term, truth in system.truth.items():
        lower, upper = resampled.confidence_band(term)
        inside.append((lower.data <= truth) & (truth <= upper.data))
    return np.hstack(inside).mean()


def false_gain(method, seed, baseline=None):
    """Whether a second order is called an improvement on a first-order system."""
    system = Experiment(method, seed, 1)
    if baseline == "boxcar":
        system.raw = reference.make_raw(system.noise - system.box, 50)
        fits = system.fit(), system.fit(model="boxcar")
    else:
        fits = (
            system.fit(**{"model": "nonlinear"} if method == "ORF" else {"order": 2}),
            system.fit(),
        )
    return (
        mv.compare_models(
            *fits, system.raw, system.inputs, n_permutations=199, random_state=seed
        ).p.min()
        <= 0.05
    )


def any_predicted(fit, inst, inputs, seed):
    test = mv.permutation_test(fit, inst, inputs, n_permutations=99, random_state=seed)
    return test.p.min() <= 0.05


def repeated_stimulus(seed):
    """Whether a stimulus is said to predict an unrelated response that repeats."""
    rng = np.random.default_rng(seed)
    x, response = reference.ar_noise(rng, (2, 600), 0.6)
    runs = [reference.make_raw(response + n) for n in reference.ar_noise(rng, (6, 600))]
    fit = mv.fit_aespa(runs, x, tmin=0, tmax=0.1, alpha=1.0)
    return any_predicted(fit, runs, x, seed)


def short_epochs(seed):
    """Whether epochs of a random walk are said to hold a response."""
    data = np.random.default_rng(seed).standard_normal((30, 16, 24)).cumsum(2)
    epochs = mne.EpochsArray(data, mne.create_info(16, 80, "eeg"))
    return any_predicted(mv.fit_erv(epochs, {"1": (0, 0.28)}), epochs, None, seed)


def any_contrast(fit, raw, inputs, contrast, seed):
    test = mv.contrast_test(
        fit, raw, inputs, contrast, n_permutations=99, random_state=seed
    )
    return test.mask().any()


def blocked_design(seed):
    """Whether slow noise passes for a difference between conditions in blocks."""
    samples = np.arange(5, 8000, 20)
    is_a = samples // 400 % 2 == 0
    noise = reference.ar_noise(np.random.default_rng(seed), (2, 8020), 0.99)
    raw = reference.make_raw(noise)
    reference.annotate(raw, a=samples[is_a], b=samples[~is_a])
    fit = mv.fit_erv(raw, dict.fromkeys("ab", (0, 0.1)))
    return any_contrast(fit, raw, None, mv.Effect("a") - mv.Effect("b"), seed)


def fitted_pole(seed):
    """Whether an ORF whose pole was fitted to pure noise is said to have an onset."""
    rng = np.random.default_rng(seed)
    blocks, n_times = reference.random_blocks(rng, 16, (1, 2))
    raw = reference.make_raw(10 + reference.ar_noise(rng, (1, n_times), 0.8), 50)
    fit = mv.fit_orf(raw, blocks, fmin=None, fmax=None)
    return any_contrast(fit, raw, blocks, "onset", seed)


#: Each case with its number of draws. A comparison errs so rarely that few will do.
NULLS = {
    **{f"permutation_test, {m}": (partial(false_prediction, m), 400) for m in METHODS},
    "permutation_test, a repeated stimulus": (repeated_stimulus, 400),
    "permutation_test, short epochs": (short_epochs, 400),
    "contrast_test, blocks in slow noise": (blocked_design, 400),
    "contrast_test, a fitted pole": (fitted_pole, 400),
    **{f"compare_models, {m}": (partial(false_gain, m), 42) for m in METHODS},
    "compare_models, ORF against boxcar": (
        partial(false_gain, "ORF", baseline="boxcar"),
        42,
    ),
}
N_BANDS, COVERAGE = 10, (0.92, 0.98)


def most_allowed(n_draws):
    """Give a count that a true rate of 11% would exceed 19 times in 20."""
    return int(stats.binom.ppf(0.05, n_draws, 0.11)) - 1


def quietly(function, seed):
    # Pure noise rightly draws warnings, such as of penalties and poles at their bounds.
    with warnings.catch_warnings(), mne.use_log_level("ERROR"):
        warnings.simplefilter("ignore", RuntimeWarning)
        return function(seed)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--times", type=int, default=1, help="multiplies the draws")
    times, missed = parser.parse_args().times, []

    def report(name, function, n_draws, low, high):
        tasks = (delayed(quietly)(function, seed) for seed in range(n_draws))
        rate = np.mean(Parallel(n_jobs=-1)(tasks))
        print(f"| {name} | {n_draws} | {rate:.1%} | {low:.1%}–{high:.1%} |", flush=True)
        if not low <= rate <= high:
            missed.append(name)

    print("| Case | Draws | Found | Allowed |\n" + "| --- " * 4 + "|")
    for name, (function, n_draws) in NULLS.items():
        n_draws *= times
        report(name, function, n_draws, 0, most_allowed(n_draws) / n_draws)
    for method in METHODS:
        name = f"bootstrap's coverage, {method}"
        report(name, partial(coverage, method), times * N_BANDS, *COVERAGE)
    if missed:
        sys.exit(f"Outside the limits: {'; '.join(missed)}.")


if __name__ == "__main__":
    main()
