"""Measure the figures that the manual quotes for real recordings.

Run with ``python -m tests.benchmarks.recordings``; needs ``MNE_VOLTERRA_DATA``.
"""

import os
import warnings
from pathlib import Path

import mne
import numpy as np

import mne_volterra as mv

from .. import recordings

BLOCKS = ["T1", "T2"]


def eeglab_errors(folder):
    """Squared error as a share of power, each fifth of the data left out in turn."""
    raw = recordings.eeglab(folder)
    windows = recordings.EEGLAB_WINDOWS
    models = {
        # The first average spans the stimulus's window, the second both events'.
        "average to 0.8 s": {"windows": {"square": (0, 0.8)}},
        "average to 1.2 s": {"windows": {"square": (0, 1.2)}},
        "Hansen": {"windows": windows, "solver": "hansen"},
        "order 1": {"windows": windows},
        "order 2": {"windows": windows, "order": 2},
    }
    data, errors = raw.get_data("eeg"), dict.fromkeys(models, 0.0)
    for test in np.array_split(np.arange(raw.n_times), 5):
        train = raw.copy()
        train.annotations.append(test[0] / 128, len(test) / 128, "BAD_held_out")
        for name, options in models.items():
            with warnings.catch_warnings():  # two trials overlap, and one is very slow
                warnings.filterwarnings("ignore", ".*(another trial|fitted range)")
                fit = mv.fit_erv(train, **options)
                if name.startswith("average"):
                    fit.estimator.solution_.coef = fit.plain_average(train)[
                        "square"
                    ].data.T
                errors[name] += np.sum(fit.apply(raw).get_data("eeg")[:, test] ** 2)
    return {name: error / np.sum(data**2) for name, error in errors.items()}


def motor_scores(folder, subject):
    """r with each left-out run's mean C3 and C4 envelope, after block averaging."""
    neighbours = {"C3": ["FC3", "CP3", "C1", "C5"], "C4": ["FC4", "CP4", "C2", "C6"]}
    envelopes = []
    for raw in recordings.eegmmidb(folder, subject):
        data = [
            raw.get_data(c)[0] - raw.get_data(n).mean(0) for c, n in neighbours.items()
        ]
        local = mne.io.RawArray(data, mne.create_info(list(neighbours), 160, "eeg"))
        local.set_meas_date(raw.info["meas_date"]).set_annotations(raw.annotations)
        envelope = mv.band_envelope(local, 17, 23)
        envelope.apply_function(
            lambda x: np.broadcast_to(x.mean(0), x.shape), channel_wise=False
        )
        envelopes.append(envelope.pick([0]))

    def averaged(raw):
        options = {"event_id": BLOCKS, "tmin": -2, "tmax": 6.1, "baseline": None}
        return mne.Epochs(raw, **options).average().data[0]

    scores = {}
    for k, test in enumerate(envelopes):
        train = envelopes[:k] + envelopes[k + 1 :]
        models = {
            "boxcar": mv.fit_orf(train, BLOCKS, model="boxcar"),
            "published": mv.published_orf(),
            "fitted": mv.fit_orf(train, BLOCKS),
        }
        for name, fit in models.items():
            r = np.corrcoef(averaged(fit.predict(test, BLOCKS)), averaged(test))[0, 1]
            scores.setdefault(name, []).append(r)
            scores.setdefault(f"{name}, unaveraged", []).append(
                fit.score(test, BLOCKS)[0]
            )
    return {name: np.mean(values) for name, values in scores.items()}


def rest_false_positives(folder, n_designs=100):
    """The share of p < 0.05 in a resting run, over channels and made-up designs."""
    (raw,) = recordings.eegmmidb(folder, runs=[1])
    envelope = mv.band_envelope(raw.crop(0, 60), 17, 23)
    rng, rates = np.random.default_rng(0), {"ar": [], "ols": []}
    for _ in range(n_designs):
        lengths = rng.uniform(2, 5, 20)
        blocks = np.column_stack(
            [np.cumsum(lengths)[::2] - lengths[0] * rng.random(), lengths[1::2]]
        )
        for noise, found in rates.items():
            depth = mv.modulation_depth(
                envelope, blocks[blocks[:, 0] < 58], noise=noise
            )
            found.append(depth.significant(0.05, None).mean())
    return {noise: np.mean(found) for noise, found in rates.items()}


def linear_and_quadratic(inst, stimulus):
    fits = [mv.fit_aespa(inst, stimulus, order=order) for order in (1, 2)]
    comparison = mv.compare_models(*fits[::-1], inst, stimulus, random_state=0)
    return {
        "linear": comparison.baseline_scores.max(),
        "quadratic": comparison.scores.max(),
        "p linear": mv.permutation_test(
            fits[0], inst, stimulus, random_state=0
        ).p.min(),
        "p gain": comparison.p.min(),
    }


def main():
    folder = Path(os.environ["MNE_VOLTERRA_DATA"])
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")

    def show(title, values):
        print(
            f"{title}: " + ", ".join(f"{k} {v:.4f}" for k, v in values.items()),
            flush=True,
        )

    show("EEGLAB, held-out R²", {k: 1 - v for k, v in eeglab_errors(folder).items()})
    for subject in (1, 2, 3):
        show(f"Motor S00{subject}", motor_scores(folder, subject))
    raws = recordings.laplacian(recordings.eegmmidb(folder))
    fit = mv.fit_orf(raws, BLOCKS)
    p = mv.permutation_test(fit, raws, random_state=0).p
    show("Motor S001, p", {name: p[fit.ch_names.index(name)] for name in ("C3", "C4")})
    show("Rest, false positives", rest_false_positives(folder))
    for subject in (1, 2):
        show(
            f"c-VEP {subject}", linear_and_quadratic(*recordings.cvep(folder, subject))
        )
    show("Speech", linear_and_quadratic(*recordings.speech(folder)))


if __name__ == "__main__":
    main()
