"""Recover planted gains and latencies from real EEG, for doc/gain.md.

Run with ``python -m tests.benchmarks.calibration_gain``; needs ``MNE_VOLTERRA_DATA``.
Responses are written as formulas of time, so a delay needs no interpolation. They are
added to the recordings at invented events, and the sum is filtered as a user would.
"""

import argparse
import warnings
from functools import cache, partial
from typing import NamedTuple

import mne
import numpy as np
from joblib import Parallel, delayed
from scipy.signal import fftconvolve, lfilter, resample_poly

import mne_volterra as mv

from .. import reference
from .calibration_real import recorded_runs

N_RUNS, SECONDS = 2, 116
#: How strongly each channel responds.
PATTERN = np.array([[1.0], [0.7], [-0.5], [0.0]])
WINDOW = (-0.1, 0.8)


def bump(times, centre, width):
    return np.exp(-0.5 * ((times - centre) / width) ** 2)


def erp(times, late=1.0):
    """Give an N1, a P2 and a P3, in microvolts."""
    early = -6 * bump(times, 0.12, 0.025) + 6 * bump(times, 0.2, 0.035)
    return early + late * 12 * bump(times, 0.38, 0.07)


@cache
def background(name, rate):
    """Give runs of EEG, scaled to 10 µV above 1 Hz in a typical moment."""
    recorded, runs = recorded_runs(name)
    result = []
    for run in runs:
        data = resample_poly(run.astype(float), rate, recorded, axis=1, padtype="line")
        data = data[:, rate : (1 + SECONDS) * rate]
        fast = mne.filter.filter_data(data, rate, 1, None)
        result.append(10 * data / (1.48 * np.median(np.abs(fast), 1, keepdims=True)))
    return result


@cache
def taps(rate, band):
    return mne.filter.create_filter(None, rate, *band)


def recorded(rng, responses, rate, band):
    """Add each response to a run of real EEG, and apply MNE's default filter."""
    runs = background(rng.choice(["oddball", "motor"]), rate)
    picks, raws = rng.permutation(len(runs[0]))[: len(PATTERN)], []
    for k, response in zip(rng.permutation(len(runs)), responses, strict=False):
        own = taps(rate, band)
        data = runs[k][picks] + PATTERN * response
        data = np.pad(data, [(0, 0), (len(own) // 2,) * 2], "reflect")
        raws.append(reference.make_raw(fftconvolve(data, own[None], "valid"), rate))
    return raws


def respond(weights, shape, rate):
    """Convolve a series with a response that lasts a second."""
    return fftconvolve(weights, shape(np.arange(rate) / rate))[: len(weights)]


def impulses(samples, rate):
    return np.bincount(samples, minlength=SECONDS * rate).astype(float)


def two_events(rng, case):
    """Mix two kinds of event, at random intervals."""
    responses, events = [], []
    for _ in range(N_RUNS):
        samples = np.cumsum(rng.uniform(*case.waits, 300) * case.rate).astype(int)
        samples = samples[samples < (SECONDS - 1) * case.rate]
        is_effect = rng.random(len(samples)) < case.share
        events.append(np.c_[samples, 0 * samples, 1 + is_effect])
        trains = (impulses(samples[own], case.rate) for own in (~is_effect, is_effect))
        responses.append(case.response(*trains))
    raws = recorded(rng, responses, case.rate, case.band)
    windows, ids = {"a": WINDOW, "b": WINDOW}, {"a": 1, "b": 2}
    fit = partial(mv.fit_erv, raws, windows, events, event_id=ids, alpha=0)
    return (fit, raws, events), {"effect": "b", "reference": "a"}


def two_intervals(rng, case):
    """Let one event's response depend on the wait, which is short or long."""
    responses, events = [], []
    for _ in range(N_RUNS):
        is_long = rng.random(300) < case.share
        waits = np.where(is_long, 1.0, 0.5) + rng.integers(-6, 7, 300) / 64
        samples = np.cumsum(np.round(waits * case.rate)).astype(int)
        kept = samples < (SECONDS - 1) * case.rate
        samples, long = samples[kept], (waits[kept] - 0.5) / 0.5
        events.append(np.c_[samples, 0 * samples, 1 + 0 * samples])
        size = SECONDS * case.rate
        trains = (np.bincount(samples, own, size) for own in (1 - long, long))
        responses.append(case.response(*trains))
    raws = recorded(rng, responses, case.rate, case.band)
    model = {
        "order": 2,
        "interactions": [("a", "a")],
        "basis": lambda x: x[:, None],
        "alpha": 0,
    }
    fit = partial(mv.fit_erv, raws, {"a": WINDOW}, events, event_id={"a": 1}, **model)
    effects = {"effect": mv.Effect("a", a=1.0), "reference": mv.Effect("a", a=0.5)}
    return (fit, raws, events), effects


def two_features(rng, case):
    """Play two smooth, skewed and correlated stimuli."""
    responses, stimuli = [], []
    for _ in range(N_RUNS):
        white = rng.exponential(size=(2, SECONDS * case.rate)) - 1
        a, b = lfilter([0.1], [1, -0.6], [[1, 0], [0.5, 0.87]] @ white)
        stimuli.append({"a": a, "b": b})
        responses.append(case.response(a, b))
    raws = recorded(rng, responses, case.rate, case.band)
    model = {"tmin": WINDOW[0], "tmax": WINDOW[1], "order": 1, "alpha": 0}
    fit = partial(mv.fit_aespa, raws, stimuli, **model)
    return (fit, raws, stimuli), {"effect": "b", "reference": "a"}


class Case(NamedTuple):
    """What is planted, and how it is analysed."""

    gain: float = 1.4
    latency: float = 0.02
    share: float = 0.5
    band: tuple = (1, 20)
    rate: int = 64
    waits: tuple = (0.5, 1.1)
    size: float = 1.0
    late: float = 1.0
    design: object = two_events
    options: tuple = ()
    absent: bool = False

    def response(self, references, effects):
        def copy(times):
            return self.gain * erp(times - self.latency, self.late)

        first = respond(references, erp, self.rate) * (not self.absent)
        return self.size * (first + respond(effects, copy, self.rate))


#: The cases in which the effect is a copy of the reference.
COPIES = {
    "Equal counts": Case(),
    "Rare reference, 1 in 6": Case(share=5 / 6),
    "Rare effect, 1 in 6": Case(share=1 / 6),
    "0.1-20 Hz, with a baseline": Case(
        band=(0.1, 20), options=(("baseline", (None, 0)),)
    ),
    "Two intervals of one event": Case(design=two_intervals),
    "Two stimulus features": Case(design=two_features),
    "No difference": Case(1.0, 0.0),
    "Inverted, and 60 ms earlier": Case(-0.7, -0.06),
    "Events 0.5-0.7 s apart, 0.5-20 Hz": Case(band=(0.5, 20), waits=(0.5, 0.7)),
    "Events exactly 1 s apart": Case(waits=(1, 1)),
    "A window that cuts the P3": Case(options=(("tmin", 0.05), ("tmax", 0.4))),
    "Half the size, rare reference": Case(share=5 / 6, size=0.5),
}
#: Those that should draw a warning, and get a fifth of the draws.
FAULTS = {
    "The P3 alone doubles": Case(1.0, 0.0, late=2.0),
    "The P3 alone vanishes": Case(1.0, 0.0, late=0.0),
    "No response to the reference": Case(absent=True),
}


@cache
def model_of(case):
    """Fit once, since a fit lends only its model."""
    return case.design(np.random.default_rng(0), case)[0][0]()


def draw(case, seed):
    mne.set_log_level("ERROR")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        (_, *data), effects = case.design(np.random.default_rng(seed), case)
        change = mv.gain_and_latency(
            model_of(case), *data, **effects, **dict(case.options)
        )
    said = " ".join(change.summary.warnings)
    return [
        change.gain,
        change.latency,
        change.gain_interval[0] <= case.gain <= change.gain_interval[1],
        change.latency_interval[0] <= case.latency <= change.latency_interval[1],
        change.explained,
        "shapes of the responses differ" in said,
        "is mostly noise at" in said,
        "the wrong peaks" in said,
    ]


def row(name, case, results):
    gain, latency, *covered, explained = np.array(results, float).T[:5]
    off, late = gain / case.gain - 1, (latency - case.latency) * case.rate
    cells = [
        f"{off.mean():+.1%} ({off.std():.0%})",
        f"{late.mean():+.3f} ({late.std():.2f})",
        *(f"{each.mean():.1%}" for each in covered),
    ]
    cells = cells if name in COPIES else [""] * 4
    is_known = np.isfinite(explained).mean() > 0.5
    if is_known:
        cells += ["{:.0%} ({:.0%})".format(*np.nanpercentile(explained, [50, 5]))]
    else:
        cells += [""]
    cells += [f"{warned:.1%}" for warned in np.mean(results, 0)[5:]]
    return f"| {name} | {' | '.join(cells)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--only", default="", help="Part of a case's name")
    args = parser.parse_args()
    print(
        "| Case | Bias of the gain (SD) | Bias of the latency in samples (SD) | Gain "
        "covered | Latency covered | Median explained (5th percentile) | Shapes differ "
        "| Mostly noise | Wrong peaks |"
    )
    print("|---" * 9 + "|")
    for k, (name, case) in enumerate((COPIES | FAULTS).items()):
        if args.only in name:
            seeds = range(args.draws if name in COPIES else args.draws // 5)
            task = delayed(partial(draw, case))
            results = Parallel(args.jobs)(task([args.seed, k, n]) for n in seeds)
            print(row(name, case, results), flush=True)


if __name__ == "__main__":
    main()
