"""Compare the coverage of ``bootstrap`` with that of full refits, in real EEG.

Run with ``python -m tests.benchmarks.calibration_bootstrap``, for doc/calibration.md;
needs ``MNE_VOLTERRA_DATA``. Nothing in the data responds, so a band should hold zero.
"""

import argparse
import warnings
from dataclasses import replace
from functools import partial

import mne
import numpy as np

import mne_volterra as mv

from .. import reference
from . import calibration_real as real


def oddball(rng, gain, n_runs, margins=False):
    """One stimulus in six is a target, which interacts with the last target."""
    runs = []
    for data in real.draw_runs(rng, n_runs, False):
        samples = np.round(real.onsets(rng, 0.6, False, 115) * real.EEG_RATE).astype(
            int
        )
        rare = rng.random(len(samples)) < 1 / 6
        raw = reference.make_raw(data, real.EEG_RATE)
        runs.append(reference.annotate(raw, b=samples[~rare], a=samples[rare]))
    fit = partial(
        mv.fit_erv,
        windows=dict.fromkeys("ab", (-0.1, 0.8)),
        order=2,
        interactions=[("a", "a")],
        alpha=0,
        margins=margins,
    )
    effect = mv.Effect("a", a=8) - mv.Effect("a", a=0.7)
    return real.Draw(runs, None, fit, {}, effect)


def many_lags(rng, gain, seconds):
    """A window so long that the coefficients take up a share of the data."""
    draw = real.stimulus(rng, gain)
    return replace(draw, fit=partial(draw.fit, tmax=seconds))


DESIGNS = {name: make for name, (make, _) in real.DESIGNS.items()} | {
    "AESPA, a window of 2 s": partial(many_lags, seconds=2),
    "AESPA, a window of 5 s": partial(many_lags, seconds=5),
    "Interaction, 4 runs": partial(oddball, n_runs=4),
    "Interaction, 16 runs": partial(oddball, n_runs=16),
    "Interaction, 16 runs, margins": partial(oddball, n_runs=16, margins=True),
}


def measure(design, seed, noise):
    """Give whether a draw was linear, its coverage, and that of full refits."""
    draw = DESIGNS[design](
        np.random.default_rng([seed, list(DESIGNS).index(design)]), 0
    )
    data = [draw.inst] if draw.inputs is None else [draw.inst, draw.inputs]
    fit = draw.fit(*data, noise=noise)
    resample = partial(mv.bootstrap, fit, *data, n_resamples=50, random_state=seed)

    def coverage(errors):
        lower, upper = errors.confidence_band(draw.term)
        return np.mean((lower.data <= 0) & (upper.data >= 0))

    errors = resample()
    exact = resample(exact=True) if errors.linear else errors
    return errors.linear, coverage(errors), coverage(exact)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=DESIGNS)
    parser.add_argument("--noise", choices=["ols", "ar", "robust"], default="ols")
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")  # a warning does not excuse a wrong rate
    print("| Design | Linear | Coverage | With exact=True | Standard error |")
    for design in args.designs:
        seeds = range(args.first_seed, args.first_seed + args.draws)
        draws = np.array([measure(design, seed, args.noise) for seed in seeds])
        linear, *rates = draws.mean(0)
        rates.append(draws[:, 1].std() / np.sqrt(len(draws)))
        cells = " | ".join(f"{rate:.1%}" for rate in rates)
        print(f"| {design} | {linear:.0%} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
