"""Measure the test of a block's Effect in real envelopes, for doc/calibration.md.

Run with ``python -m tests.benchmarks.calibration_block``. It needs the public
recordings in ``MNE_VOLTERRA_DATA``.
"""

import argparse
import os
import warnings
from itertools import cycle, islice
from pathlib import Path

import mne
import numpy as np

import mne_volterra as mv
from mne_volterra.orf.blocks.effect import smoothed

from .. import recordings
from .calibration_depth import invent_onsets
from .calibration_learnt import BANDS, PLACES, SUBJECTS

SFREQ = 20
BLOCK = mv.Effect("block")
LEFT_RIGHT = mv.Effect("block", condition="l") - mv.Effect("block", condition="r")


def planted(times, duration):
    """A suppression of 30% and a rebound of 15%, as shares of rest."""
    knots = [0, 0.4, duration, duration + 0.8, duration + 1.6]
    return np.interp(times, knots, [0, -0.3, -0.3, 0.15, 0])


def invented(rng, envelopes, duration, size):
    """Invent blocks of two kinds, each with ``size`` times the planted response."""
    runs = []
    for envelope in envelopes:
        times = envelope.times
        onsets = invent_onsets(rng, "jittered", duration, times[-1])
        gain = 1 + size * planted(times[:, None] - onsets, duration).sum(1)
        kinds = rng.permutation(np.resize(rng.permutation(["l", "r"]), len(onsets)))
        raw = mne.io.RawArray(envelope.get_data() * gain, envelope.info)
        runs.append(raw.set_annotations(mne.Annotations(onsets, duration, kinds)))
    return runs


def draw(rng, envelopes, duration, fit):
    """Give four false positives, and the coverage of both kinds of band."""
    options = {"n_permutations": 199, "random_state": rng}
    null, real = (invented(rng, envelopes, duration, size) for size in (0, 1))
    found = [
        mv.contrast_test(fit, runs, None, contrast, correction=how, **options)
        .mask()
        .any()
        for runs, contrast in ((null, BLOCK), (real, LEFT_RIGHT))
        for how in ("max", "cluster")
    ]
    test = mv.contrast_test(fit, real, None, BLOCK, **options)
    truth = smoothed(100 * planted(test.times, duration), np.sum(test.times < 0), SFREQ)
    pointwise, simultaneous = (
        (lower.data <= truth) & (truth <= upper.data)
        for lower, upper in map(test.confidence_band, [0.95] * 2, [False, True])
    )
    return [*found, pointwise.mean(), simultaneous.all()]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--duration", type=float, default=3.0)
    options = parser.parse_args()
    duration = options.duration
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore", RuntimeWarning)
    folder, rng = (
        Path(os.environ["MNE_VOLTERRA_DATA"]),
        np.random.default_rng(options.seed),
    )
    study = [
        [
            run.pick(PLACES)
            for run in recordings.laplacian(recordings.eegmmidb(folder, k))
        ]
        for k in SUBJECTS
    ]
    print(
        "| Band | Block, max | Block, cluster | Difference, max | Difference, cluster "
        "| Pointwise band | Simultaneous band |"
    )
    for band in BANDS:
        envelopes = [
            [mv.band_envelope(run, *band, sfreq=SFREQ) for run in runs]
            for runs in study
        ]
        # A fit only lends a test its model, so one serves every draw.
        settings = {"fmin": band[0], "fmax": band[1], "sfreq": SFREQ, "pole": 0.8}
        fit = mv.fit_orf(
            invented(rng, envelopes[0], duration, 1), {"l": "l", "r": "r"}, **settings
        )
        found = [
            draw(rng, own, duration, fit)
            for own in islice(cycle(envelopes), options.draws)
        ]
        shares = (f"{share:.1%} |" for share in np.mean(found, 0))
        print(f"| {band[0]}–{band[1]} Hz |", *shares, flush=True)


if __name__ == "__main__":
    main()
