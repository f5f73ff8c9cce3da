"""Measure false positives, coverage and power for rare conditions among blinks.

Run with ``python tests/benchmarks/calibration_rare.py``; needs ``MNE_VOLTERRA_DATA``.
Events are invented, in six minutes of EEG that keeps its blinks. To measure an earlier
release on the same draws, put its source on ``PYTHONPATH``. S003 and S012 blink often;
the noise of S001 is not skewed.
"""

import argparse
import os
import warnings
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
from joblib import Parallel, delayed

import mne_volterra as mv

RATE, PICKS = 40, ["Fz..", "F3..", "Cz..", "Pz.."]
BUMP = np.pad(np.hanning(17), 8)  # 0 to 0.8 s
LARGE = 10  # times the noise's standard deviation
DIFFERENCE = mv.Effect("cue", x="rare") - mv.Effect("cue", x="common")
SLOPE = mv.Effect("cue", x=1.0) - mv.Effect("cue", x=0.0)


@cache
def background(subject):
    """Give a subject's three runs at 0.5-15 Hz, each channel with a variance of 1."""
    folder, runs = Path(os.environ["MNE_VOLTERRA_DATA"], "eegmmidb"), []
    for run in (3, 7, 11):
        raw = mne.io.read_raw_edf(folder / f"{subject}R{run:02}.edf", preload=True)
        runs.append(raw.pick(PICKS).filter(0.5, 15).resample(RATE).get_data())
    data = np.hstack(runs)
    return data / data.std(1, keepdims=True)


class Predictor(NamedTuple):
    """Its values, each trial's part of an effect, and the contrast that finds 1."""

    values: np.ndarray
    weights: np.ndarray
    contrast: object


def kinds(rng, size, share):
    rare = rng.permutation(size) < share * size
    return Predictor(np.where(rare, "rare", "common"), 1.0 * rare, DIFFERENCE)


def number(rng, size):
    values = rng.exponential(size=size)
    return Predictor(values, values, SLOPE)


def levels(rng, size):
    values = rng.choice(["u", "v", "rare"], size, p=(0.45, 0.45, 0.1))
    rare = values == "rare"
    return Predictor(values, rare / rare.std(), ("cue", "x"))


class Design(NamedTuple):
    """A predictor, the seconds between events, and the rare trials' noise gain."""

    predictor: object
    gaps: tuple[float, float] = (0.375, 1.125)
    gain: float = 1.0


RARE, APART = partial(kinds, share=0.1), (0.9, 1.4)
DESIGNS = {
    "1:9, overlapping": Design(RARE),
    "1:9": Design(RARE, APART),
    "1:9, twice as noisy": Design(RARE, APART, 2),
    "Balanced": Design(partial(kinds, share=0.5)),
    "A skewed number": Design(number),
    "Term: three levels, 9:9:2": Design(levels),
}


def study(rng, design, subjects):
    """Give a function that plants an effect and tests it, and the effect to find."""
    noise = background(rng.choice(subjects))
    noise = np.roll(noise, rng.integers(noise.shape[1]), axis=1)
    samples = np.cumsum(RATE * rng.uniform(*design.gaps, 1000)).astype(int)
    samples = samples[samples < noise.shape[1] - len(BUMP)]
    values, weights, contrast = design.predictor(rng, len(samples))
    spans = samples[:, None] + np.arange(len(BUMP))
    noise[:, spans[weights == 1]] *= design.gain
    response = np.bincount(spans.ravel(), np.outer(weights, BUMP).ravel(), len(noise.T))
    info = mne.create_info(PICKS, RATE, "eeg")
    events = mne.Annotations(samples / RATE, 0, "cue")

    def planted(size):
        return mne.io.RawArray(noise + size * response, info)

    covariates = {"cue": {"x": values}}
    fit = mv.fit_erv(planted(0), {"cue": (0, 0.8)}, events, covariates=covariates)

    def test(size, **options):
        options |= {"n_permutations": 199, "random_state": rng.integers(2**32)}
        return mv.contrast_test(fit, planted(size), events, contrast, **options)

    return test, 3.5 / np.sqrt(len(samples) * weights.var())


def coverage(test, truth):
    held = []
    for simultaneous in (False, True):
        lower, upper = test.confidence_band(simultaneous=simultaneous)
        held.append((lower.data <= truth) & (truth <= upper.data))
    return held[0].mean(), held[1].all()


def errors(test, small):
    """Look for an effect where there is none, and see if bands hold a large one."""
    found = test(0).mask().any(), test(0, picks=PICKS[0]).mask().any()
    if not hasattr(mv.ContrastTest, "confidence_band"):
        return *found, np.nan, np.nan
    return *found, *coverage(test(LARGE), LARGE * BUMP)


def power(test, small):
    """Tell if a small effect is found at its peak. Blinks make its sign matter."""
    return [test(size).mask()[:, BUMP > 0.5].any() for size in (small, -small)]


def measure(args, name, draw):
    with warnings.catch_warnings(), mne.use_log_level("ERROR"):
        warnings.simplefilter("ignore")
        rng = np.random.default_rng([args.seed, draw, *name.encode()])
        test, small = study(rng, DESIGNS[name], args.subjects)
        return (power if args.power else errors)(test, small)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--designs", nargs="*", choices=DESIGNS, default=DESIGNS)
    parser.add_argument("--subjects", nargs="*", default=["S003", "S012"])
    parser.add_argument("--power", action="store_true")
    parser.add_argument("--n-jobs", type=int, default=1)
    args = parser.parse_args()
    print(f"mne-volterra {mv.__version__}, in the EEG of", *args.subjects)
    print(
        "| Design | Positive effect | Negative effect |"
        if args.power
        else "| Design | False positives | At Fz alone | Pointwise | Simultaneous |"
    )
    for name in args.designs:
        jobs = (delayed(measure)(args, name, draw) for draw in range(args.draws))
        rates = np.mean(Parallel(args.n_jobs)(jobs), axis=0)
        cells = ("-" if np.isnan(rate) else f"{rate:.1%}" for rate in rates)
        print(f"| {name} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
