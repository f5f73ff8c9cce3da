"""Measure the error rates and power of contrast tests in real EEG, for the manual.

Run with ``python -m tests.benchmarks.calibration_contrast``; needs
``MNE_VOLTERRA_DATA``. Events are invented, and all evoke the same planted response, so
that the contrast alone is zero.
"""

import argparse
import warnings
from functools import partial

import mne
import numpy as np
from joblib import Parallel, delayed
from scipy.signal import butter, sosfiltfilt

import mne_volterra as mv

from .. import reference
from .calibration_real import BUMP, EEG_RATE, blocks, cut, draw_runs, onsets

DIFFERENCE = mv.Effect("a") - mv.Effect("b")
COMMON = 2.0


def two_kinds(rng, period=1.2, share=0.5, block=None, extra_noise=0, gain=0):
    """Give a run with events ``a`` and ``b``, of which ``a`` has ``gain`` more."""
    (data,) = draw_runs(rng, 1, False)
    samples = np.round(onsets(rng, period, False, 115) * EEG_RATE).astype(int)
    chosen = rng.permutation(len(samples)) < share * len(samples)
    if block:
        chosen = (samples / EEG_RATE / block + rng.integers(2)).astype(int) % 2 == 0
    reference.add_responses(data, samples, 0, BUMP[None], COMMON + gain * chosen)
    if extra_noise:
        sizes = extra_noise * rng.standard_normal(chosen.sum())
        reference.add_responses(data, samples[chosen], 0, BUMP[None], sizes)
    raw = reference.make_raw(data, EEG_RATE)
    return reference.annotate(raw, a=samples[chosen], b=samples[~chosen]), samples


def fit_two(raw, noise="ols"):
    return mv.fit_erv(raw, dict.fromkeys("ab", (0, 0.75)), noise=noise)


def difference(rng, noise, options, **design):
    raw, _ = two_kinds(rng, **design)
    return mv.contrast_test(fit_two(raw, noise), raw, contrast=DIFFERENCE, **options)


def clusters(rng, noise, options):
    return difference(
        rng,
        noise,
        options | {"correction": "cluster", "adjacency": np.ones((4, 4))},
        period=0.4,
    )


def covariate(rng, noise, options, values, period=0.4, epoch=None):
    raw, samples = two_kinds(rng, period, share=1)
    inst = cut(raw, samples[2:-3], *epoch) if epoch else raw
    column = {"x": values(rng, len(inst) if epoch else len(samples))}
    fit = mv.fit_erv(inst, {"a": (0, 0.75)}, covariates={"a": column}, noise=noise)
    return mv.contrast_test(fit, inst, contrast=("a", "x"), **options)


def levels(rng, size):
    return rng.choice(list("uvw"), size, p=(0.6, 0.3, 0.1))


def formula(rng, noise, options, contrast):
    """Side matters, and goes with category, which does not."""
    raw, samples = two_kinds(rng, 0.4, share=1)
    category = rng.choice(["face", "car"], len(samples))
    left = rng.random(len(samples)) < np.where(category == "face", 0.7, 0.3)
    raw.apply_function(
        lambda x: x + reference.event_columns(len(x), samples[left], range(17)) @ BUMP
    )
    columns = {"a": {"category": category, "side": np.where(left, "left", "right")}}
    fit = mv.fit_erv(
        raw,
        {"a": (0, 0.75)},
        covariates=columns,
        formulas={"a": "category * side"},
        noise=noise,
    )
    return mv.contrast_test(fit, raw, contrast=contrast, **options)


def interval(rng, noise, options):
    raw, _ = two_kinds(rng, 0.6, share=1)
    fit = mv.fit_erv(raw, {"a": (0, 0.75)}, order=2, noise=noise)
    return mv.contrast_test(fit, raw, contrast=("a", "a"), **options)


def streams(rng, noise, options, quadratic=False):
    (data,) = draw_runs(rng, 1, False)
    low_pass = butter(4, 6, fs=EEG_RATE, output="sos")
    series = sosfiltfilt(low_pass, rng.standard_normal((2 - quadratic, data.shape[1])))
    data += 0.2 * np.convolve(series.sum(0), BUMP[::2])[: data.shape[1]]
    raw, stimulus = (
        reference.make_raw(data, EEG_RATE),
        dict(zip("ab", series, strict=False)),
    )
    fit = mv.fit_aespa(
        raw, stimulus, tmin=0, tmax=0.3, order=1 + quadratic, noise=noise
    )
    contrast = ("a", "a") if quadratic else DIFFERENCE
    return mv.contrast_test(fit, raw, stimulus, contrast, **options)


def rhythm(rng, noise, options):
    draw = blocks(rng, 0, 3, n_runs=2)
    fit = draw.fit(draw.inst, draw.inputs, pole="auto", noise=noise)
    return mv.contrast_test(fit, draw.inst, draw.inputs, "onset", **options)


DESIGNS = {
    "Balanced": difference,
    "Balanced, overlapping": partial(difference, period=0.4),
    "1:9": partial(difference, share=0.1),
    "1:9, overlapping": partial(difference, share=0.1, period=0.4),
    "1:9, the rare kind more variable": partial(difference, share=0.1, extra_noise=4),
    "Blocks of 15 s": partial(difference, block=15),
    "Blocks of 15 s, overlapping": partial(difference, block=15, period=0.4),
    "Two halves, overlapping": partial(difference, block=58, period=0.4),
    "Clusters, overlapping": clusters,
    "Term: three levels, 6:3:1": partial(covariate, values=levels),
    "Term: a skewed number": partial(
        covariate, values=lambda rng, size: rng.exponential(size=size)
    ),
    "Term: three levels, overlapping epochs": partial(
        covariate, values=levels, period=1.2, epoch=(-1, 2)
    ),
    "Formula: a difference adjusted for a confound": partial(
        formula,
        contrast=mv.Effect("a", category="face") - mv.Effect("a", category="car"),
    ),
    "Formula: an interaction": partial(formula, contrast=("a", "category:side")),
    "Term: the interval": interval,
    "AESPA: two smooth streams": streams,
    "AESPA: the quadratic term": partial(streams, quadratic=True),
    "ORF: onset, fitted pole": rhythm,
}


def false_positive(design, noise, seed):
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("ERROR"):
        warnings.simplefilter("always")
        rng = np.random.default_rng([seed, *design.encode()])
        test = DESIGNS[design](
            rng, noise, {"n_permutations": 199, "random_state": seed}
        )
    del caught  # draws that warn count as well
    return test.p.min() <= 0.05, bool(test.summary.warnings)


def power(share, gain, seed):
    """Tell if this test finds a difference, and if a max-t test on epochs does."""
    with warnings.catch_warnings(), mne.use_log_level("ERROR"):
        warnings.simplefilter("ignore")
        rng = np.random.default_rng(seed)
        raw, _ = two_kinds(rng, share=share, gain=gain - COMMON * (share == 1))
        epochs = mne.Epochs(raw, tmin=0, tmax=0.75, baseline=None, preload=True)
        data = epochs.get_data().reshape(len(epochs), -1)
        if share == 1:
            fit, contrast = mv.fit_erv(raw, {"a": (0, 0.75)}), "a"
            found = mne.stats.permutation_t_test(data, 500, rng=rng)[1].min() <= 0.05
        else:
            fit, contrast = fit_two(raw), DIFFERENCE
            labels = epochs.events[:, 2] == epochs.event_id["a"]
            largest = [
                np.abs(mne.stats.ttest_ind_no_p(data[each], data[~each])).max()
                for each in (labels, *(rng.permutation(labels) for _ in range(499)))
            ]
            found = np.mean(np.array(largest) >= largest[0]) <= 0.05
        test = mv.contrast_test(
            fit, raw, None, contrast, n_permutations=499, random_state=rng
        )
    return test.p.min() <= 0.05, found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--designs", nargs="*", choices=DESIGNS, default=DESIGNS)
    parser.add_argument("--noise", choices=["ols", "ar", "robust"], default="ols")
    parser.add_argument("--power", action="store_true")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--n-jobs", type=int, default=1)
    args = parser.parse_args()

    def row(name, measure):
        jobs = (delayed(measure)(args.first_seed + k) for k in range(args.draws))
        rates = np.mean(Parallel(args.n_jobs)(jobs), axis=0)
        print(
            f"| {name} |", " | ".join(f"{rate:.1%}" for rate in rates), "|", flush=True
        )

    if args.power:
        print("| Planted | contrast_test | Max-t on epochs |")
        row("One response", partial(power, 1, 0.55))
        row("Balanced difference", partial(power, 0.5, 1.1))
        row("1:9 difference", partial(power, 0.1, 2.0))
        return
    print("| Design | False positives | Draws that warn |")
    for design in args.designs:
        row(design, partial(false_positive, design, args.noise))


if __name__ == "__main__":
    main()
