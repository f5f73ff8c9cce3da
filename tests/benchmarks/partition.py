"""Time partition against fitting again without each of eight features.

Run as ``python -m tests.benchmarks.partition``. The data are ten minutes of 128
channels at 64 Hz. The refits are ``fit_aespa`` for each reduced model, and
``cross_validate`` for those and the whole one. The status is 1 unless partition is
twice as fast as they are. The time of ``cross_validate`` alone is shown too.
"""

import argparse
import sys
import time

import mne
import numpy as np
from scipy.signal import lfilter

import mne_volterra as mv

from .. import reference

SFREQ, N_FEATURES, N_CHANNELS, TARGET = 64, 8, 128, 2.0


def listening(rng, n_runs=10, seconds=60):
    """Simulate smooth, correlated features, of which the later matter ever less."""
    lags = np.arange(round(0.35 * SFREQ)) / SFREQ
    kernels = [
        0.1 * 0.6**k * np.sin(2 * np.pi * (3 + k) * lags) * np.exp(-lags / 0.1)
        for k in range(N_FEATURES)
    ]
    maps, raws, stimuli = rng.standard_normal((N_CHANNELS, N_FEATURES)), [], []
    for _ in range(n_runs):
        x = rng.standard_normal((N_FEATURES + 1, seconds * SFREQ))
        x = lfilter([1], [1, -0.6], x[1:] + 0.7 * x[0])
        drives = [lfilter(k, 1, own) for k, own in zip(kernels, x, strict=True)]
        noise = lfilter([1], [1, -0.8], rng.standard_normal((N_CHANNELS, x.shape[1])))
        raws.append(reference.make_raw(maps @ drives + noise, SFREQ))
        stimuli.append(x)
    return raws, {f"f{k}": [x[k] for x in stimuli] for k in range(N_FEATURES)}


def compare(raws, features, alpha, clock):
    """Give the seconds for partition, the refits' fits, and their cross-validation."""
    seconds = np.zeros(3)

    def timed(slot, function, *arguments, **options):
        start = clock()
        result = function(*arguments, **options)
        seconds[slot] += clock() - start
        return result

    for name in [None, *features]:
        kept = {key: own for key, own in features.items() if key != name}
        fit = timed(1, mv.fit_aespa, raws, kept, alpha=alpha)
        timed(2, mv.cross_validate, fit, raws, kept)
        if name is None:
            seconds[1] = 0  # both ways need the whole fit
            timed(0, mv.partition, fit, raws, kept)
    return seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cpu", action="store_true", help="count CPU time")
    clock = time.process_time if parser.parse_args().cpu else time.perf_counter
    mne.set_log_level("error")
    raws, features = listening(np.random.default_rng(0))
    print("| alpha | partition | The refits | Their cross_validate alone |")
    print("|---|---|---|---|")
    ratios = []
    for alpha in (1000.0, "auto"):
        ours, fits, scores = compare(raws, features, alpha, clock)
        ratios.append((fits + scores) / ours)
        print(
            f"| {alpha} | {ours:.2f} s | {fits + scores:.2f} s ({ratios[-1]:.1f}×) | "
            f"{scores:.2f} s ({scores / ours:.1f}×) |"
        )
    return int(min(ratios) < TARGET)


if __name__ == "__main__":
    sys.exit(main())
