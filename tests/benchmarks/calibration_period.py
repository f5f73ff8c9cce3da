"""Show why invented blocks find effects at the period of a recording's own task.

Run with ``python -m tests.benchmarks.calibration_period``, for
doc/calibration_depth.md. It needs the public recordings in ``MNE_VOLTERRA_DATA``.
"""

import argparse
import os
from pathlib import Path

import mne
import numpy as np

import mne_volterra as mv

from .. import recordings, reference
from .calibration_depth import invent_onsets, recorded, simulated

SFREQ = 10
BANDS = [(8, 13), (17, 23), (25, 35)]
PERIODS = (2, 4, 6, 8, 12, 16)
SUBJECTS = [1, 2, 3, *range(6, 15)]
CHANNELS = ["C3", "C4", "Fz", "Oz"]


def envelopes(raw, picks, seconds):
    """Stack the bands of some channels, shape (n_series, n_times)."""
    raw = raw.copy().pick(picks)
    parts = [mv.band_envelope(raw, *band, sfreq=SFREQ).get_data() for band in BANDS]
    return np.vstack(parts)[:, : seconds * SFREQ]


def without_task(run, onsets, sfreq=SFREQ):
    """Subtract the mean course from one onset to the next, in steps of 0.5 s."""
    times = np.arange(run.shape[1]) / sfreq
    since = times - onsets[np.searchsorted(onsets, times, "right") - 1]
    steps = np.where(since < 0, -1, since // 0.5)
    x = 1.0 * (steps[:, None] == np.unique(steps))
    return run - np.linalg.lstsq(x, run.T)[0].T @ x.T + run.mean(1, keepdims=True)


def with_random_phases(rng, run):
    """Keep the spectrum of each series, and nothing else."""
    spectrum = np.fft.rfft(run)
    spectrum[:, 1:-1] *= np.exp(2j * np.pi * rng.random(spectrum[:, 1:-1].shape))
    return np.fft.irfft(spectrum, run.shape[1])


def motor(folder):
    """Give three runs of all subjects: as recorded, and without their task."""
    whole, rest = [], []
    for subject in SUBJECTS:
        raws = recordings.eegmmidb(folder, subject)
        runs = [envelopes(raw, CHANNELS, 122) for raw in raws]
        onsets = [
            r.annotations.onset[r.annotations.description != "T0"] + 122 * k
            for k, r in enumerate(raws)
        ]
        whole.append(runs)
        rest.append(np.hsplit(without_task(np.hstack(runs), np.hstack(onsets)), 3))
    return list(np.hstack(whole)), list(np.hstack(rest))


def false_positives(rng, runs, duration, n_draws, surrogate=False):
    """The percentage of draws with p <= 0.05, for each series."""
    found = []
    for _ in range(n_draws):
        x, y = [], []
        for run in runs:
            onsets = invent_onsets(rng, "jittered", duration, run.shape[1] / SFREQ)
            blocks = np.column_stack([onsets, np.full(len(onsets), duration)])
            x.append(1.0 * reference.boxcar(blocks, run.shape[1], SFREQ)[:, None])
            y.append((with_random_phases(rng, run) if surrogate else run).T)
        found.append(mv.EnvelopeGLM(SFREQ).fit(x, y).p_[:, 0] <= 0.05)
    return 100 * np.mean(found, 0)


def print_table(rows, periods, n_draws):
    rng = np.random.default_rng(0)
    print("| Envelopes | " + " | ".join(f"{p} s" for p in periods) + " |")
    print("| --- " * (1 + len(periods)) + "|")
    for name, runs in rows.items():
        cells = []
        for period in periods:
            rates = false_positives(rng, runs, period / 2, n_draws, "phases" in name)
            worst = rates.reshape(-1, len(CHANNELS)).mean(1).max()
            cells.append(f"{rates.mean():.1f} ({worst:.0f})")
        print(f"| {name} | " + " | ".join(cells), end=" |\n", flush=True)
    print()


def versions(whole, rest):
    return {"As recorded": whole, "Random phases": whole, "Task subtracted": rest}


def main():
    tables = ["motor", "rest", "eeglab", "chance"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--tables", nargs="+", choices=tables, default=tables)
    options = parser.parse_args()
    mne.set_log_level("ERROR")
    folder = Path(os.environ["MNE_VOLTERRA_DATA"])
    if "motor" in options.tables:
        print_table(versions(*motor(folder)), PERIODS, options.draws)
    if "rest" in options.tables:
        (raw,) = recordings.eegmmidb(folder, 1, (1,))
        rows = {"A run of rest": [envelopes(raw, range(0, 64, 4), 60)]}
        print_table(rows, PERIODS, options.draws)
    if "eeglab" in options.tables:
        run = np.vstack(
            [recorded(f"eeglab {a}-{b} Hz", SFREQ)[0][:8] for a, b in BANDS]
        )
        rest = without_task(run, np.arange(13 - 30.08, 240, 30.08))
        print_table(versions([run], [rest]), (8, 16, 30, 44), options.draws)
    if "chance" in options.tables:
        rng = np.random.default_rng(0)
        run = simulated("1/f", SFREQ, rng)[0][:, : 60 * SFREQ]
        rates = false_positives(rng, [run], 4, options.draws)
        print(
            f"{len(rates)} fixed minutes of 1/f noise, at 8 s: {rates.mean():.1f}% on "
            f"average, at most {rates.max():.0f}%; {np.mean(rates >= 9):.0%} of them "
            "give 9% or more"
        )


if __name__ == "__main__":
    main()
