"""How often a group test finds the unique R² of a part that has no effect.

Run as ``python -m tests.benchmarks.calibration_partition``. Each subject has five runs
of 20 s at 64 Hz, with a response to one smooth feature in slow noise. Groups of 12 are
drawn from a pool of subjects, who all had the same stimulus.
"""

import argparse
import warnings

import mne
import numpy as np
from scipy.signal import lfilter

import mne_volterra as mv

from ..reference import ar_noise, make_raw

SHAPE, N_SUBJECTS = (5, 20 * 64), 12


def cases(rng):
    """Give the feature that matters, and by case the model's options and idle part."""
    x, other = ar_noise(rng, (2, *SHAPE), 0.6)
    return x, {
        "An unrelated feature": ({"x": x, "idle": other}, {}),
        "The same, with alpha='banded'": ({"x": x, "idle": other}, {"alpha": "banded"}),
        "A correlated feature": ({"x": x, "idle": x + 0.5 * other}, {}),
        "A smoothed copy": ({"x": x, "idle": lfilter([1], [1, -0.7], x)}, {}),
        "A near copy, with too high an alpha": (
            {"x": x, "idle": x + 0.1 * other},
            {"alpha": 1e6},
        ),
        "A quadratic term": ({"x": x}, {"order": 2}),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pool", type=int, default=60)
    parser.add_argument("--groups", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    mne.set_log_level("error")
    warnings.simplefilter("ignore", RuntimeWarning)  # of the penalties
    rng = np.random.default_rng(options.seed)
    x, models = cases(rng)
    signal = lfilter(np.sin(np.linspace(0, 2 * np.pi, 13)), 1, x)
    pool = []
    for _ in range(options.pool):
        noise = ar_noise(rng, SHAPE)
        y = rng.uniform(0.1, 0.3) * signal / signal.std() + noise / noise.std()
        pool.append([make_raw(run, 64) for run in y])
    print("| Part without an effect | Total R² | Unique R² | Significant | t < -2.2 |")
    print("|---|---|---|---|---|")
    for label, (features, more) in models.items():
        name, found = "idle" if "idle" in features else ("x", "x"), []
        inputs = {key: list(own) for key, own in features.items()}
        for raws in pool:
            fit = mv.fit_aespa(raws, inputs, tmin=0, tmax=0.25, **more)
            found.append(mv.partition(fit, raws, inputs, parts=name))
        outcomes = []
        for _ in range(options.groups):
            group = [found[k] for k in rng.permutation(len(found))[:N_SUBJECTS]]
            test = mv.group_test(group, name, random_state=rng)
            outcomes.append((test.p.item() <= 0.05, test.t.item() < -2.2))
        total, unique = np.mean([(p.total, p.unique[name]) for p in found], (0, 2))
        above, below = np.mean(outcomes, 0)
        print(f"| {label} | {total:.3f} | {unique:.5f} | {above:.0%} | {below:.0%} |")


if __name__ == "__main__":
    main()
