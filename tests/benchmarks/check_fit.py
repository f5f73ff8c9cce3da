"""Count how often check_fit flags sound fits and planted slips, for doc/checking.md.

Run with ``python -m tests.benchmarks.check_fit``; needs ``MNE_VOLTERRA_DATA``. Events,
blocks and stimuli are invented, and their responses added to real EEG with its blinks.
"""

import argparse
import os
import time
import warnings
from functools import cache, partial
from pathlib import Path
from zlib import crc32

import mne
import numpy as np
from scipy.signal import fftconvolve, hilbert, resample_poly

import mne_volterra as mv

from .. import recordings, reference

RATE, ENVELOPE_RATE, SECONDS, N_RUNS = 40, 10, 118, 3
SUBJECTS = (1, 2, 3, *range(6, 15))
CHANNELS = ["Fp1", "Fz", "C3", "Cz", "C4", "Pz", "O1", "O2"]


@cache
def people():
    """Give each person's runs in µV, with their rate."""
    folder = Path(os.environ["MNE_VOLTERRA_DATA"])
    (path,) = (folder / "oddball").glob("*.npz")
    found = [(256, [x for k, x in np.load(path).items() if k.startswith("eeg")])]
    for subject in SUBJECTS:
        raws = recordings.eegmmidb(folder, subject)
        found.append((160, [1e6 * raw.get_data(CHANNELS) for raw in raws]))
    return found


@cache
def background(person, envelope):
    """Give runs at 0.1-15 Hz, or their 17-23 Hz envelopes as shares of their mean."""
    (rate, runs), result = people()[person], []
    band, new = ((17, 23), ENVELOPE_RATE) if envelope else ((0.1, 15), RATE)
    for run in runs:
        data = mne.filter.filter_data(run.astype(float), rate, *band)
        data = np.abs(hilbert(data)) if envelope else data
        data = resample_poly(data, new, rate, axis=1, padtype="mean")
        data = data[:, new : (SECONDS + 1) * new]
        result.append(data / data.mean(1, keepdims=True) if envelope else data)
    return result


def draw_noise(rng, envelope=False):
    """Pick a person. Each run is reversed at random, which hides its own task."""
    runs = background(rng.integers(len(SUBJECTS) + 1), envelope)
    chosen = rng.permutation(len(runs))[:N_RUNS]
    return [runs[k][:, :: rng.choice((-1, 1))].copy() for k in chosen]


def topography(rng, n_channels):
    weights = rng.normal(0.5, 0.5, (n_channels, 1))
    return weights / np.abs(weights).max()


def waves(rng, n_channels, *peaks):
    """Add up (size, latency, width) peaks, with a topography each, from 0 to 2 s."""
    times = np.arange(2 * RATE) / RATE
    return sum(
        size * topography(rng, n_channels) * np.exp(-0.5 * ((times - at) / width) ** 2)
        for size, at, width in peaks
    )


def respond(series, kernel):
    return fftconvolve(series[None], kernel, axes=1)[:, : len(series)]


def train(times, rate):
    return np.bincount(np.round(times * rate).astype(int), minlength=SECONDS * rate)


def onsets(rng, shortest, longest, last=SECONDS - 4):
    times = 1 + np.cumsum(rng.uniform(shortest, longest, 400))
    return np.round(times[times < last] * ENVELOPE_RATE * 4) / (ENVELOPE_RATE * 4)


def high_passed(signal, cutoff):
    """Filter a planted response, as the noise was filtered."""
    return mne.filter.filter_data(signal, RATE, cutoff, None) if cutoff else signal


def as_raw(data, rate, scale=1e-6, **events):
    samples = {name: np.round(times * rate) for name, times in events.items()}
    return reference.annotate(reference.make_raw(scale * data, rate), **samples)


def erv(rng, slip=None, cutoff=None, **options):
    """Plant an N1, a P2 and a 10 µV P3, to about 350 events 0.5-1.5 s apart."""
    noise, runs = draw_noise(rng), []
    n = len(noise[0])
    kernel = waves(rng, n, (-5, 0.1, 0.03), (5, 0.2, 0.04), (10, 0.42, 0.1))
    press = waves(rng, n, (-6, 0.05, 0.04), (8, 0.2, 0.07))
    level = 10 * topography(rng, n)
    for k, data in enumerate(noise):
        times = onsets(rng, 0.5, 1.5)
        presses = times + rng.uniform(0.3, 0.7, len(times))
        late = rng.uniform(0.15, 1) * (slip == "run" and k == 1)
        signal = respond(train(times + late, RATE), kernel)
        signal += respond(train(presses, RATE), press) * (slip == "event")
        data += high_passed(signal, cutoff) + level * (slip == "level")
        runs.append(as_raw(data, RATE, stimulus=times, other=presses))
    window = (-0.1, 0.35 if slip == "after" else 0.8)
    return mv.fit_erv(runs, {"stimulus": window}, **options), runs, None


def aespa(rng, slip=None, cutoff=None, repeated=False, offset=10, **options):
    """Plant a response to a skewed envelope, of 2.5 µV r.m.s. at the best channel."""
    noise, runs, stimuli = draw_noise(rng), [], []
    n = len(noise[0])
    kernel = waves(rng, n, (0.6, 0.05, 0.02), (-1, 0.11, 0.025), (1, 0.2, 0.04))
    click = waves(rng, n, (-5, 0.1, 0.03), (8, 0.3, 0.08))
    level = offset * topography(rng, n)
    envelopes = np.exp(0.5 * reference.ar_noise(rng, (N_RUNS + 1, SECONDS * RATE), 0.6))
    for k, data in enumerate(noise):
        played, other = envelopes[0 if repeated else k], envelopes[-1]
        # What no linear kernel holds comes back with each repeat.
        drive = np.log(played) if repeated else played
        signal = respond(drive - drive.mean(), kernel)
        signal *= 2.5 / signal.std(1).max()
        clicks = onsets(rng, 1, 2)
        signal += respond(train(clicks, RATE), click) * (slip == "event")
        data += high_passed(signal, cutoff) + level * (slip == "level")
        runs.append(as_raw(data, RATE, other=clicks))
        stimuli.append(other if slip == "run" and k == 1 else played)
    options |= {"tmin": -0.05, "tmax": 0.125 if slip == "after" else 0.4}
    options |= {"fit_intercept": False} if slip == "level" else {}
    return mv.fit_aespa(runs, stimuli, **options), runs, stimuli


def orf(rng, slip=None, **options):
    """Plant a fall of 30% in 3-5 s blocks, and a rebound of 20% after them."""
    noise, runs = draw_noise(rng, envelope=True), []
    weights = np.abs(topography(rng, len(noise[0])))
    lags = np.arange(6 * ENVELOPE_RATE) / ENVELOPE_RATE
    fall = np.exp(-lags / 0.25)
    peak, width = (2.5, 0.7) if slip == "after" else (0.8, 0.3)
    rebound = np.exp(-0.5 * ((lags - peak) / width) ** 2)
    times = np.arange(SECONDS * ENVELOPE_RATE) / ENVELOPE_RATE

    def course(starts, lengths):
        during = (times >= starts[:, None]) & (times < (starts + lengths)[:, None])
        ends = train(starts + lengths, ENVELOPE_RATE)
        falling = respond(1.0 * during.any(0), fall[None] / fall.sum())
        return 0.2 * respond(ends, rebound[None]) - 0.3 * falling

    for k, data in enumerate(noise):
        starts = onsets(rng, 8, 11, SECONDS - 12)
        lengths, others = rng.uniform(3, 5, len(starts)), onsets(rng, 6, 12)
        late = rng.uniform(3, 6) * (slip == "run" and k == 1)
        change = course(starts + late, lengths)
        change += course(others, np.full(len(others), 2.0)) * (slip == "event")
        runs.append(as_raw(data * (1 + weights * change), ENVELOPE_RATE, other=others))
        runs[-1].annotations.append(starts, lengths, ["task"] * len(starts))
    band = {"fmin": None, "fmax": None, "sfreq": ENVELOPE_RATE}
    return mv.fit_orf(runs, "task", **band, **options), runs, None


#: For each row: how to draw it, and the finding that the verdict should name, if any.
ROWS = {
    "ERV, sound": (erv, None),
    "ERV, sound, high-passed, margins": (partial(erv, cutoff=0.1, margins=True), None),
    "ERV, window cuts the P3": (partial(erv, slip="after"), "after"),
    "ERV, level of 10 µV": (partial(erv, slip="level"), "level"),
    "ERV, button press left out": (partial(erv, slip="event"), "event"),
    "ERV, one clock 0.15-1 s off": (partial(erv, slip="run"), "run"),
    "AESPA, sound": (aespa, None),
    "AESPA, sound, high-passed, margins": (
        partial(aespa, cutoff=1, margins=True),
        None,
    ),
    "AESPA, sound, one stimulus repeated": (partial(aespa, repeated=True), None),
    "AESPA, window cuts the P2": (partial(aespa, slip="after"), "after"),
    "AESPA, level of 10 µV": (partial(aespa, slip="level"), "level"),
    "AESPA, level of 20 µV": (partial(aespa, slip="level", offset=20), "level"),
    "AESPA, clicks left out": (partial(aespa, slip="event"), "event"),
    "AESPA, one wrong stimulus": (partial(aespa, slip="run"), "run"),
    "ORF, sound": (orf, None),
    "ORF, support cuts the rebound": (partial(orf, slip="after"), "after"),
    "ORF, other blocks left out": (partial(orf, slip="event"), "event"),
    "ORF, one clock 3-6 s off": (partial(orf, slip="run"), "run"),
}


def draw(row, seed):
    """Make one fit, and check it."""
    with warnings.catch_warnings(), mne.use_log_level("ERROR"):
        warnings.simplefilter("ignore")
        rng = np.random.default_rng([seed, crc32(row.encode())])
        return mv.check_fit(*ROWS[row][0](rng))


def names(check, kind):
    """Tell whether the verdict blames what was planted."""
    cause = check.findings[0]
    return not check.ok and cause.kind == kind and (kind != "run" or "2" in cause.name)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0, help="that of the first draw")
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=ROWS)
    args = parser.parse_args()
    print("| Fit | Flagged | Right cause named |\n|---|---|---|")
    for row in args.rows:
        checks = [draw(row, args.seed + k) for k in range(args.draws)]
        flagged, kind = np.mean([not check.ok for check in checks]), ROWS[row][1]
        named = f"{np.mean([names(c, kind) for c in checks]):.0%}" if kind else ""
        print(f"| {row} | {flagged:.0%} | {named} |", flush=True)
    print(f"{time.process_time():.0f} s of CPU time")


if __name__ == "__main__":
    main()
