"""Measure study_depths on the motor subjects, for doc/calibration_depth.md.

Run with ``python -m tests.benchmarks.calibration_learnt``. It needs the public
recordings in ``MNE_VOLTERRA_DATA``.
"""

import argparse
import os
import warnings
from pathlib import Path

import mne
import numpy as np
from scipy import stats

import mne_volterra as mv

from .. import recordings
from .calibration_depth import invent_onsets

SUBJECTS = (1, 2, 3, *range(6, 15))
HANDS, PLACES = {"left": "T1", "right": "T2"}, ["C3", "C4"]
BANDS = ((8, 13), (15, 25))
LEFT_RIGHT = mv.Effect("left") - mv.Effect("right")


def power_in_db(runs, band):
    """Left less right at C3 and C4, of the fall in power 0.5-4 s into a block."""
    powers = {name: [] for name in HANDS.values()}
    for run in runs:
        power = mv.band_envelope(run, *band, sfreq=10).get_data(PLACES) ** 2
        for block in run.annotations:
            if block["description"] in powers:
                k = round(10 * block["onset"])
                powers[block["description"]].append(power[:, k + 5 : k + 40].mean(1))
    left, right = (np.mean(own, 0) for own in powers.values())
    return -10 * np.log10(left / right)


def lateralisation(tasks):
    print("| Task | Band | Power in dB | Published course | Learnt course |")
    for task, study in tasks.items():
        for band in BANDS:
            options = {
                "blocks": HANDS,
                "picks": PLACES,
                "fmin": band[0],
                "fmax": band[1],
            }
            maps = (
                mv.fit_subjects(mv.modulation_depth, study, **options),
                mv.study_depths(study, learn_from=PLACES, **options),
            )
            values = [[power_in_db(runs, band) for runs in study.values()]]
            values += [[d[LEFT_RIGHT].values for d in own.values()] for own in maps]
            t = stats.ttest_1samp(np.array(values) @ [-1, 1], 0, axis=1).statistic
            print(f"| {task} | {band[0]}-{band[1]} Hz |", *(f"{v:.1f} |" for v in t))


def invented(rng, envelope, depth):
    """Invent blocks of 3 s, which suppress C3 and C4 alike by ``depth``."""
    times, data = envelope.times, envelope.get_data()
    onsets = invent_onsets(rng, "jittered", 3, times[-1])
    during = np.searchsorted(np.add.outer(onsets, [0, 3]).ravel(), times) % 2
    data[:2] *= 1 - depth * during
    raw = mne.io.RawArray(data, envelope.info)
    hands = rng.permutation(np.resize(list(HANDS.values()), len(onsets)))
    return raw.set_annotations(mne.Annotations(onsets, 3, hands))


def false_positives(study, n_draws, seed):
    """A weak response at C3 and C4 is learnt with much of their noise in it."""
    print("| Band | Planted | Learnt in | Mean, C3 and C4 | Mean, CP3 | Left - right |")
    rng = np.random.default_rng(seed)
    regions = {"both": PLACES, "near": ["CP3"], "side": {"C3": -1, "C4": 1}}
    for band, depth in ((BANDS[0], 0), (BANDS[1], 0), (BANDS[1], 0.04)):
        envelopes = {
            name: [mv.band_envelope(run, *band, sfreq=10) for run in runs]
            for name, runs in study.items()
        }
        found = []
        for _ in range(n_draws):
            drawn = {
                name: [invented(rng, run, depth) for run in runs]
                for name, runs in envelopes.items()
            }
            maps = mv.study_depths(
                drawn, HANDS, learn_from=PLACES, fmin=band[0], fmax=band[1]
            )
            options = {"regions": regions, "correction": None, "random_state": rng}
            mean, sides = (
                mv.group_test(maps, contrast, **options).p.ravel() <= 0.05
                for contrast in (None, LEFT_RIGHT)
            )
            learnt = np.mean([d.settings.regressor == "learnt" for d in maps.values()])
            found.append([learnt, *mean[:2], sides[2]])
        shares = (f"{share:.1%} |" for share in np.mean(found, 0))
        print(f"| {band[0]}-{band[1]} Hz | {depth:.0%} |", *shares, flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore", RuntimeWarning)
    folder = Path(os.environ["MNE_VOLTERRA_DATA"])
    movement = {
        f"S{k:03}": [
            run.pick([*PLACES, "CP3"])
            for run in recordings.laplacian(recordings.eegmmidb(folder, k))
        ]
        for k in SUBJECTS
    }
    imagery = {f"S{k:03}": recordings.imagery(folder, k) for k in SUBJECTS}
    lateralisation({"Movement": movement, "Imagery": imagery})
    false_positives(movement, options.draws, options.seed)


if __name__ == "__main__":
    main()
