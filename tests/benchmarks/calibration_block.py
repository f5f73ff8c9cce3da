"""Measure the test of a block's Effect in real envelopes, for doc/calibration.md.

Run with ``python -m tests.benchmarks.calibration_block``. It needs the public
recordings in ``MNE_VOLTERRA_DATA``.
"""

import argparse
import os
import warnings
from itertools import cycle, islice, product
from pathlib import Path

import mne
import numpy as np

import mne_volterra as mv
from mne_volterra.orf.blocks.effect import smoothed

from .. import recordings
from .calibration_depth import invent_onsets
from .calibration_learnt import BANDS, PLACES, SUBJECTS
from .calibration_period import without_task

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


def fitted(runs, band, **options):
    settings = {"fmin": band[0], "fmax": band[1], "sfreq": SFREQ}
    return mv.fit_orf(runs, {"l": "l", "r": "r"}, **settings, **options)


def finds(test, *arguments, **options):
    """Tell whether a test finds anything, by the largest t and by clusters."""
    tests = (test(*arguments, correction=how, **options) for how in ("max", "cluster"))
    return [each.mask().any() for each in tests]


def against_rest(rng, envelopes, duration, fit, **options):
    """Give the false positives of a block."""
    null = invented(rng, envelopes, duration, 0)
    return finds(mv.contrast_test, fit, null, None, BLOCK, **options)


def of_subject(rng, envelopes, duration, fit, **options):
    """Give the false positives of a difference, and the coverage of both bands."""
    real = invented(rng, envelopes, duration, 1)
    found = finds(mv.contrast_test, fit, real, None, LEFT_RIGHT, **options)
    test = mv.contrast_test(fit, real, None, BLOCK, **options)
    truth = smoothed(100 * planted(test.times, duration), np.sum(test.times < 0), SFREQ)
    pointwise, simultaneous = (
        (lower.data <= truth) & (truth <= upper.data)
        for lower, upper in map(test.confidence_band, [0.95] * 2, [False, True])
    )
    return [*found, pointwise.mean(), simultaneous.all()]


def of_group(rng, study, duration, band, **options):
    """Give the false positives of a block, from the subjects' tests and their fits."""
    fits, tests = [], []
    for envelopes in study:
        null = invented(rng, envelopes, duration, 0)
        fits.append(fitted(null, band))
        tests.append(mv.contrast_test(fits[-1], null, None, BLOCK, n_permutations=1))
    return [
        found
        for results in (tests, fits)
        for found in finds(mv.group_test, results, BLOCK, **options)
    ]


def envelopes_of(runs, band, subtract):
    """Give a subject's envelopes, perhaps without their response to the real task."""
    envelopes = [mv.band_envelope(run, *band, sfreq=SFREQ) for run in runs]
    if not subtract:
        return envelopes
    starts = np.cumsum([0, *(each.n_times for each in envelopes[:-1])])
    onsets = [
        run.annotations.onset[run.annotations.description != "T0"] + start / SFREQ
        for run, start in zip(runs, starts, strict=True)
    ]
    whole = np.hstack([each.get_data() for each in envelopes])
    parts = np.hsplit(without_task(whole, np.hstack(onsets), SFREQ), starts[1:])
    return [mne.io.RawArray(part, envelopes[0].info) for part in parts]


TABLES = {
    "rest": "Max | Cluster",
    "subject": "Max | Cluster | Pointwise band | Simultaneous band",
    "group": "Tests, max | Tests, cluster | Fits, max | Fits, cluster",
}


def row(rng, table, study, duration, band, n_draws):
    """Give the shares in one row of a table."""
    options = {"n_permutations": 199, "random_state": rng}
    if table == "group":
        found = [
            of_group(rng, study, duration, band, **options) for _ in range(n_draws)
        ]
        return np.mean(found, 0)
    # A fit only lends a test its model, so one serves every draw.
    fit = fitted(invented(rng, study[0], duration, 1), band, pole=0.8)
    draw = against_rest if table == "rest" else of_subject
    subjects = islice(cycle(study), n_draws)
    return np.mean([draw(rng, own, duration, fit, **options) for own in subjects], 0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--durations", type=float, nargs="+", default=[3.0, 4.0])
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=["rest"])
    parser.add_argument("--without-task", action="store_true")
    options = parser.parse_args()
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore", RuntimeWarning)
    folder = Path(os.environ["MNE_VOLTERRA_DATA"])
    studies = {band: [] for band in BANDS}
    for subject in SUBJECTS:
        runs = recordings.laplacian(recordings.eegmmidb(folder, subject))
        runs = [run.pick(PLACES) for run in runs]
        for band, study in studies.items():
            study.append(envelopes_of(runs, band, options.without_task))
    rng = np.random.default_rng(options.seed)
    for table in options.tables:
        print(f"| Blocks | Band | {TABLES[table]} |")
        for duration, band in product(options.durations, BANDS):
            shares = row(rng, table, studies[band], duration, band, options.draws)
            cells = (f"{share:.1%} |" for share in shares)
            print(f"| {duration:g} s | {band[0]}–{band[1]} Hz |", *cells, flush=True)


if __name__ == "__main__":
    main()
