"""Measure false positives and power under a shared stimulus, for doc/calibration.md.

Run with ``python -m tests.benchmarks.calibration_stimulus``; needs
``MNE_VOLTERRA_DATA``. An invented subject is a stretch of real EEG, blinks included,
plus the response to a part of the story that the model lacks. The tested feature evokes
nothing, unless a design says so.
"""

import argparse
import os
import warnings
from functools import cache, partial
from pathlib import Path

import mne
import numpy as np
from joblib import Parallel, delayed
from scipy.signal import hilbert, lfilter, resample_poly

import mne_volterra as mv

from .. import recordings
from .calibration_group import SUBJECTS

RATE, WINDOW, BAND = 32, (0, 0.4), (1, 8)
MINUTE = 60 * RATE
# This many studies share their tested feature, and are fitted as one set of channels.
BATCH = 10
CHANNELS = ["Fz", "Cz", "C3", "Pz"]
PATTERN = np.array([1, 0.9, 0.6, 0.3])[:, None]
RESPONSE = np.sin(np.arange(12) * np.pi / 4) * np.hanning(12)
CORRECTIONS = ["max", "cluster", None, "tfce"]


def filtered(data, rate=RATE):
    return mne.filter.filter_data(data, rate, *BAND)


@cache
def background():
    """Give each minute of the motor runs, scaled to an SD of 1."""
    folder, minutes = Path(os.environ["MNE_VOLTERRA_DATA"]), []
    for subject in SUBJECTS:
        for raw in recordings.eegmmidb(folder, subject):
            data = raw.pick(CHANNELS).resample(RATE).filter(*BAND).get_data()
            minutes += np.split(data[:, RATE : 121 * RATE] / data.std(), 2, axis=1)
    return np.array(minutes)


@cache
def listeners():
    """Give the mean of each listener's ten trials, and the envelope that they heard."""
    (path,) = (Path(os.environ["MNE_VOLTERRA_DATA"]) / "listeners").glob("*.npz")
    content = np.load(path)
    info = mne.create_info(content["channels"].tolist(), RATE, "eeg")
    trials = [content[f"S{k}"] for k in sorted(n[1:] for n in content if n[0] == "S")]
    data = [filtered(each.mean(0).astype(float), 64)[:, ::2] for each in trials]
    heard = resample_poly(content["envelope"].ravel().astype(float), 1, 2)
    return [mne.io.RawArray(1e-6 * each, info) for each in data], heard


def envelope(rng, n_times):
    """Invent a skewed feature with the slow spectrum of speech."""
    series = np.convolve(rng.standard_normal(n_times + 4), [1, 3, 4, 3, 1], "valid")
    series = np.exp(0.1 * series) + 0.1 * rng.random(n_times)
    return (series - series.mean()) / series.std()


def evoked_by(series):
    """Give a response to each row, shape (n, n_channels, n_times), of SD 1 at Fz."""
    response = filtered(lfilter(RESPONSE, 1, series))
    return PATTERN * (response / response.std(1, keepdims=True))[:, None]


def noise(rng, minutes=1, repeats=1):
    """Give a subject of each study. Shifts and signs keep apart equal minutes."""
    drawn = rng.integers(len(background()), size=BATCH * repeats * minutes)
    parts = [
        np.roll(background()[k], rng.integers(MINUTE), 1) * rng.choice((-1, 1))
        for k in drawn
    ]
    # The mean of repeats gives the same kernels as all of them, and sooner.
    parts = np.reshape(parts, (repeats, minutes, BATCH, len(CHANNELS), -1)).mean(0)
    return np.concatenate(parts, axis=2)


def as_raw(data):
    info = mne.create_info(BATCH * len(CHANNELS), RATE, "eeg")
    return mne.io.RawArray(1e-5 * data.reshape(len(info.ch_names), -1), info)


def studies(rng, n=12, missed=0.4, spread=0.0, effect=0.0, stories=1, **amount):
    """Give recordings and their stimuli. Sizes are in SDs of the noise.

    ``missed`` is the size of the unmodelled response, and ``effect`` and ``spread`` the
    mean and SD of the subjects' responses to the tested feature.
    """
    size, people = MINUTE * amount.get("minutes", 1), []
    features = [[envelope(rng, size) for _ in range(1 + BATCH)] for _ in range(stories)]
    responses = [evoked_by(np.array(each)) for each in features]
    for k, gain in enumerate(np.broadcast_to(missed, n)):
        own, (first, second) = responses[k % stories], rng.normal(size=(2, BATCH, 1, 1))
        data = noise(rng, **amount) + gain * np.exp(0.3 * first) * own[1:]
        data += (effect + spread * second) * own[0]
        people.append((as_raw(data), features[k % stories][0]))
    return people


def never_played(rng):
    raws, heard = listeners()
    stimulus = {"heard": heard, "stimulus": envelope(rng, len(heard))}
    return attempt([(raw, stimulus) for raw in raws], rng, CORRECTIONS, 1)


def outcome(results, contrast, picks, rng, correction="max", sides=1):
    options = {"correction": correction, "n_permutations": 99, "random_state": rng}
    if correction in ("cluster", "tfce"):
        options["adjacency"] = np.ones((len(picks),) * 2)
    if sides == 2:
        results, options["versus"] = results[::2], results[1::2]
    test = mv.group_test(results, contrast, picks=picks, **options)
    if correction == "tfce":  # whose band is not moved to agree with p
        lower, upper = test.confidence_band()
        return [test.mask().any(), np.mean((lower.data > 0) | (upper.data < 0))]
    return [test.mask().any() if correction else test.mask().mean()]


def attempt(people, rng, corrections, n_studies=BATCH, sides=1, order=1):
    """Give each study's outcome from fits, and from tests under each correction."""
    contrast, options = "stimulus", {"tmin": WINDOW[0], "tmax": WINDOW[1], "alpha": 0}
    if order == 2:
        contrast = "stimulus", "stimulus"
        options |= {"order": 2, "quadratic_window": (0, 0.15)}
    fits = [mv.fit_aespa(*each, **options) for each in people]
    tests = [
        mv.contrast_test(fit, *each, contrast, n_permutations=1)
        for fit, each in zip(fits, people, strict=True)
    ]
    return [
        outcome(fits, contrast, picks, rng, "max", sides)
        + [
            x
            for c in corrections
            for x in outcome(tests, contrast, picks, rng, c, sides)
        ]
        for picks in np.arange(len(tests[0].ch_names)).reshape(n_studies, -1)
    ]


def design(corrections=CORRECTIONS[:1], sides=1, order=1, **options):
    return lambda rng: attempt(
        studies(rng, **options), rng, corrections, BATCH, sides, order
    )


def sequence(rng, method, spread):
    """Compare two kinds of event or block that evoke alike, in one order for all."""
    period, shape = (1, RESPONSE) if method == "ERV" else (5, -np.hanning(3 * RATE) / 4)
    onsets = period * np.cumsum(rng.uniform(0.7, 1.3, 100))
    onsets = onsets[onsets < 115]
    names = np.array(["a", "b"])[rng.permutation(len(onsets)) % 2]
    # Each item has a response of its own size, which is the same in every subject.
    sizes = np.zeros((BATCH, 1, 2 * MINUTE))
    sizes[:, 0, np.round(onsets * RATE).astype(int)] = rng.normal(
        1, spread, (BATCH, len(onsets))
    )
    response, fits = PATTERN * lfilter(shape, 1, sizes), []
    for _ in range(12):
        data = noise(rng, 2) if method == "ERV" else 2 + abs(hilbert(noise(rng, 2)))
        raw = as_raw(data + response).set_annotations(mne.Annotations(onsets, 2, names))
        if method == "ERV":
            fits.append(mv.fit_erv(raw, dict.fromkeys("ab", WINDOW), alpha=0))
        else:
            fits.append(
                mv.fit_orf(raw, {"a": "a", "b": "b"}, fmin=None, fmax=None, pole=0.8)
            )
    a, b = (
        mv.Effect(name) if method == "ERV" else mv.Effect("onset", condition=name)
        for name in "ab"
    )
    contrast, rows = a - b, np.arange(len(raw.ch_names))
    return [outcome(fits, contrast, own, rng) for own in rows.reshape(BATCH, -1)]


#: Run apart, since each takes some minutes.
PARTS = {
    "story": {
        "One story": design(CORRECTIONS),
        "Subjects also differ": design(CORRECTIONS, spread=0.2),
    },
    "harmless": {
        "Nothing is missed": design(CORRECTIONS, missed=0),
        "Nothing is missed, subjects differ": design(CORRECTIONS, missed=0, spread=0.2),
    },
    "listeners": {"Nine real listeners": never_played},
    "designs": {
        "Two stories, each heard by 6": design(stories=2),
        "A quadratic kernel": design(order=2),
        "6 against 6": design(sides=2),
        "6 against 6, missed in one group only": design(sides=2, missed=[0.8, 0] * 6),
    },
    "amount": {
        "6 subjects": design(n=6),
        "24 subjects": design(n=24),
        "4 repeats": design(repeats=4),
        "4 minutes": design(minutes=4),
    },
    "power": {
        "Power, nothing is missed": design(missed=0, effect=0.05, spread=0.015),
        "Power": design(effect=0.08, spread=0.025),
    },
    "events": {
        f"{method}, items differ by {spread:.0%}": partial(
            sequence, method=method, spread=spread
        )
        for method in ("ERV", "ORF")
        for spread in (0, 0.5)
    },
}


def draw(part, name, seed):
    with warnings.catch_warnings(), mne.use_log_level("error"):
        warnings.simplefilter("ignore")  # a warning does not excuse a wrong rate
        return PARTS[part][name](np.random.default_rng(seed))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["story"], help=", ".join(PARTS))
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--seed", type=int, default=2200)
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    print("Fits with max; tests with max, cluster, none and tfce; misses of the band")
    for part in options.parts:
        n_batches = options.draws // (1 if part == "listeners" else BATCH)
        for row, name in enumerate(PARTS[part]):
            seeds = np.random.SeedSequence([options.seed, list(PARTS).index(part), row])
            draws = Parallel(options.jobs)(
                delayed(draw)(part, name, seed) for seed in seeds.spawn(n_batches)
            )
            shares = np.vstack(draws).mean(0)
            print(f"| {name} |", *(f"{share:.1%} |" for share in shares), flush=True)


if __name__ == "__main__":
    main()
