"""Measure false positives and power of tests over subjects, for doc/calibration.md.

Run with ``python -m tests.benchmarks.calibration_group``; needs ``MNE_VOLTERRA_DATA``.
Each invented subject is a run of real EEG, blinks included, with events of their own.
"""

import argparse
import os
import warnings
from functools import cache
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import mne_volterra as mv

from .. import recordings
from .calibration_margins import (
    ERP,
    N_TIMES,
    RATE,
    SLOW_WAVE,
    WINDOW,
    intervals,
    respond,
)

CHANNELS = ["F3", "Fz", "F4", "C3", "Cz", "C4", "P3", "Pz", "P4", "Oz"]
#: Where a response is planted.
PATTERN = np.array([0, 0.2, 0, 0.4, 0.7, 0.4, 0.7, 1, 0.7, 0.4])[:, None]
SUBJECTS = [1, 2, 3, *range(6, 15)]
CORRECTIONS = ["max", "cluster", "tfce", None]
N_PERMUTATIONS = 199


@cache
def background(high_pass):
    """Give the motor runs, each scaled to 10 µV above 1 Hz in a typical moment."""
    folder, runs = Path(os.environ["MNE_VOLTERRA_DATA"]), []
    for subject in SUBJECTS:
        for raw in recordings.eegmmidb(folder, subject):
            raw.pick(CHANNELS).resample(RATE)
            spread = 1.48 * np.median(np.abs(raw.copy().filter(1, None).get_data()))
            data = raw.filter(high_pass, None).get_data()[:, RATE : RATE + N_TIMES]
            runs.append(1e-5 * data / spread)
    return runs, raw.info


@cache
def neighbours():
    return mne.channels.find_ch_adjacency(background(0.1)[1], "eeg")[0]


def subject(rng, high_pass, gaps, response, **options):
    """Fit one run, to which ``response(samples)`` is added before it is filtered."""
    runs, info = background(high_pass)
    samples = intervals(rng, *gaps, False).cumsum()
    samples = samples[samples < N_TIMES - RATE]
    codes, planted = response(samples)
    planted = mne.filter.filter_data(planted, RATE, high_pass, None)
    data = runs[rng.integers(len(runs))] + 1e-6 * PATTERN * planted
    raw, events = (
        mne.io.RawArray(data, info),
        np.column_stack([samples, 0 * codes, codes]),
    )
    names = {"ab"[code]: code for code in np.unique(codes).tolist()}
    windows = dict.fromkeys(names, WINDOW)
    return (
        mv.fit_erv(raw, windows, events, event_id=names, alpha=0, **options),
        raw,
        events,
    )


def difference(rng):
    """Give a subject's response to a rare event, less that to a common one."""

    def response(samples):
        codes = (rng.random(len(samples)) < 0.25).astype(int)
        own = 0.1 * rng.standard_normal()  # people differ, under the null too
        return codes, respond(samples, ERP, 1 + own * codes)

    return subject(rng, 0.1, (0.5, 1.5), response)[0][mv.Effect("b") - mv.Effect("a")]


def scaled(evokeds, factors, added=0.0):
    """Multiply subjects' values, and add a multiple of the response to each."""
    lags = np.round(evokeds[0].times * RATE).astype(int)
    shape, result = 1e-6 * PATTERN * ERP[lags] * (lags >= 0), []
    for evoked, factor, more in np.broadcast(np.arange(len(evokeds)), factors, added):
        result.append(evokeds[evoked].copy())
        result[-1].data = factor * result[-1].data + more * shape
    return result


def designs(rng):
    """Give the arguments of each design, all on the same 36 subjects."""
    some = [difference(rng) for _ in range(36)]
    small = np.arange(32) < 8
    table = pd.DataFrame({"group": np.where(small, "patient", "control")})
    table["age"] = 40 + 15 * small + 10 * rng.standard_normal(32)
    age = 0.02 * (table["age"].to_numpy() - table["age"].mean())
    model = {"subjects": table, "formula": "group + age"}
    three = np.repeat([0, 1, 2], [8, 12, 16])
    own = rng.standard_normal(12)
    return {
        "One group of 12": {"fits": some[:12]},
        "12 pairs": {
            "fits": scaled(some[12:24], 1, own),
            "versus": scaled(some[24:], 1, own),
            "paired": True,
        },
        "16 against 16": {"fits": some[:16], "versus": some[16:32]},
        "8 against 24, the 8 with 3 times the SD": {
            "fits": scaled(some[:8], 3),
            "versus": some[8:32],
        },
        "8 against 24, the 24 with 3 times the SD": {
            "fits": some[:8],
            "versus": scaled(some[8:32], 3),
        },
        "Groups of 8, 12 and 16, with SDs of 3, 2 and 1": {
            "fits": scaled(some, 3 - three),
            "subjects": pd.DataFrame({"group": three}),
            "formula": "C(group)",
            "term": "group",
        },
        "Group, with an age effect": {"fits": scaled(some[:32], 1 + 2 * small, age)}
        | model
        | {"term": "group"},
        "Age, with a group effect": {"fits": scaled(some[:32], 1 + 2 * small, small)}
        | model
        | {"term": "age"},
        "The mean, with an age effect": {"fits": scaled(some[:32], 1, age)} | model,
    }


def second_order(rng):
    """Give tests of an interval effect that only a 0.5 Hz high-pass filter makes."""

    def response(samples):
        return 0 * samples, respond(samples, ERP + SLOW_WAVE)

    term, wait = ("a", "a"), mv.Effect("a", a=1.35) - mv.Effect("a", a=0.65)
    people = [subject(rng, 0.5, (0.5, 1.5), response, order=2) for _ in range(10)]
    return {
        name: {
            "fits": [mv.contrast_test(*p, contrast, n_permutations=1) for p in people]
        }
        for name, contrast in (
            ("An interval effect under a filter, 10 subjects' tests", wait),
            ("The same as a term of several columns", term),
        )
    }


def ours(rng, correction, **arguments):
    if correction in ("cluster", "tfce"):
        arguments["adjacency"] = neighbours()
    options = {"n_permutations": N_PERMUTATIONS, "random_state": rng}
    return mv.group_test(**arguments, correction=correction, **options)


def false_positives(make, rng):
    """Give each design's errors by correction, and the coverage of its bands."""
    found = {}
    for name, arguments in make(rng).items():
        tests = [ours(rng, correction, **arguments) for correction in CORRECTIONS]
        row = [
            test.mask().any() if test.correction else test.mask().mean()
            for test in tests
        ]
        lower, upper = tests[0].confidence_band()
        found[name] = [*row, np.mean((lower.data <= 0) & (upper.data >= 0))]
    return found


def theirs(rng, correction, fits, versus=None):
    """Give the smallest p of MNE's test. Between groups, that is of its default F."""
    data = [np.array([e.data.ravel() for e in g]) for g in (fits, versus) if g]
    options = {"n_permutations": N_PERMUTATIONS + 1, "rng": rng}
    if correction == "max":
        if versus:
            return np.nan
        return mne.stats.permutation_t_test(data[0], **options)[1].min()
    options["adjacency"] = mne.stats.combine_adjacency(neighbours(), len(fits[0].times))
    tfce = {"start": 0, "step": 0.2} if correction == "tfce" else None
    if versus:
        tfce = tfce and tfce | {"step": 1.0}  # F is the square of t
        threshold = tfce or stats.f.isf(0.05, 1, len(fits) + len(versus) - 2)
        result = mne.stats.permutation_cluster_test(data, threshold, tail=1, **options)
    else:
        result = mne.stats.permutation_cluster_1samp_test(data[0], tfce, **options)
    return result[2].min(initial=1)


def beside_mne(_, rng):
    some = [difference(rng) for _ in range(32)]
    studies = {
        "Power, one group of 12": {"fits": scaled(some[:12], 1, 0.2)},
        "Power, 16 against 16": {
            "fits": scaled(some[:16], 1, 0.25),
            "versus": some[16:],
        },
        "False positives, 8 against 24": {
            "fits": scaled(some[:8], 3),
            "versus": some[8:],
        },
    }
    found = {}
    for name, arguments in studies.items():
        p = [ours(rng, c, **arguments).p.min() for c in CORRECTIONS[:3]]
        found[f"{name}: ours"] = np.less_equal(p, 0.05)
        p = np.array([theirs(rng, c, **arguments) for c in CORRECTIONS[:3]])
        found[f"{name}: MNE"] = np.where(np.isnan(p), np.nan, p <= 0.05)
    return found


PARTS = {
    "designs": (false_positives, designs),
    "second-order": (false_positives, second_order),
    "power": (beside_mne, None),
}


def draw(part, seed):
    mne.set_log_level("error")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # invented subjects share the recordings
        measure, make = PARTS[part]
        return measure(make, np.random.default_rng(seed))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--seed", type=int, default=2100)
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    print("Columns: max, cluster, tfce; then uncorrected, and pointwise coverage")
    for part in options.parts:
        seeds = np.random.SeedSequence([options.seed, list(PARTS).index(part)])
        draws = Parallel(options.jobs)(
            delayed(draw)(part, seed) for seed in seeds.spawn(options.draws)
        )
        for name in draws[0]:
            shares = np.mean([each[name] for each in draws], axis=0)
            print(f"| {name} |", *(f"{share:.1%} |" for share in shares), flush=True)


if __name__ == "__main__":
    main()
