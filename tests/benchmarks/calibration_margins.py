"""Measure what margins do to second-order tests in real EEG, for doc/calibration.md.

Run with ``python -m tests.benchmarks.calibration_margins``; needs
``MNE_VOLTERRA_DATA``. Responses to invented events and stimuli are added to the
recordings, and the sum is high-pass filtered as a user would filter it.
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

RATE, N_CHANNELS, N_RUNS, N_TIMES = 32, 4, 3, 118 * 32
TIMES = np.arange(3 * RATE) / RATE
WINDOW, LAGS = (-0.1, 0.8), np.arange(-3, 27)


def bump(centre, width):
    return np.exp(-0.5 * ((TIMES - centre) / width) ** 2)


#: In microvolts. The first two end within their windows, and the others do not.
ERP = -8 * bump(0.1, 0.03) + 8 * bump(0.19, 0.04) + 16 * bump(0.38, 0.09)
TRF = 3 * bump(0.06, 0.03) - 4 * bump(0.14, 0.03)
SLOW_WAVE, LATE_WAVE = 8 * bump(1.2, 0.3), 12 * bump(0.3, 0.06) - 4 * bump(0.55, 0.15)


@cache
def background(name, high_pass):
    """Give two-minute runs of EEG, scaled to 10 µV at 1-16 Hz in a typical moment."""
    rate, runs = recorded_runs(name)
    result = []
    for run in runs:
        data = resample_poly(run.astype(float), RATE, rate, axis=1, padtype="line")
        data = data[:, RATE : RATE + N_TIMES]
        spread = 1.48 * np.median(np.abs(filtered(data, 1)), 1, keepdims=True)
        result.append(10 * filtered(data, high_pass) / spread)
    return result


def filtered(data, high_pass):
    return mne.filter.filter_data(data, RATE, high_pass, None)


def recorded(rng, responses, high_pass, spread):
    """Add each response to a run. Without ``spread``, only the noise is filtered."""
    runs = background(rng.choice(["oddball", "motor"]), high_pass)
    picks = rng.permutation(len(runs[0]))[:N_CHANNELS]
    return [
        reference.make_raw(
            runs[k][picks] + (filtered(own, high_pass) if spread else own), RATE
        )
        for k, own in zip(rng.permutation(len(runs)), responses, strict=False)
    ]


def intervals(rng, low, high, blocked):
    """Draw intervals in samples; ``blocked`` keeps them short or long for 20 events."""
    shares = rng.random(400)
    if blocked:
        shares = (shares + (np.arange(400) // 20 + rng.integers(2)) % 2) / 2
    return np.round((low + (high - low) * shares) * RATE).astype(int)


def respond(samples, kernel, weights=None):
    return fftconvolve(np.bincount(samples, weights, N_TIMES), kernel)[:N_TIMES]


class Draw(NamedTuple):
    """A fit and its data, the term to test, and a contrast with its true value."""

    data: tuple
    term: tuple
    contrast: object
    truth: object


def as_recorded(kernel, high_pass):
    """Give a response over the ERV window, as the filter leaves it."""
    padded = np.pad(kernel, 60 * RATE)
    return (filtered(padded, high_pass) if high_pass else padded)[60 * RATE + LAGS]


def tones(rng, effect, high_pass, gaps, kernel=ERP, blocked=False, spread=True, **fit):
    """One event, whose response grows by ``effect`` from a short to a long wait."""
    responses, events = [], []
    short, long = np.interp([0.15, 0.85], [0, 1], gaps)
    for _ in range(N_RUNS):
        waits = intervals(rng, *gaps, blocked)
        waits = waits[waits.cumsum() < N_TIMES - RATE]
        samples, change = (
            waits.cumsum(),
            (waits / RATE - np.mean(gaps)) / (long - short),
        )
        change[0] = 0  # the first has no interval
        responses.append(
            respond(samples, kernel) + respond(samples, ERP, effect * change)
        )
        events.append(np.column_stack([samples, 0 * samples, 0 * samples + 1]))
    runs = recorded(rng, responses, high_pass, spread)
    model = mv.fit_erv(
        runs, {"a": WINDOW}, events, event_id={"a": 1}, order=2, alpha=0, **fit
    )
    contrast = mv.Effect("a", a=long) - mv.Effect("a", a=short)
    truth = as_recorded(effect * ERP, spread and high_pass)
    return Draw((model, runs, events), ("a", "a"), contrast, truth)


def presses(rng, effect, high_pass, gaps, kernel=ERP):
    """A stimulus and a press, whose response depends on the time between them."""
    responses, events = [], []
    for _ in range(N_RUNS):
        delays, pauses = intervals(rng, 0.3, 0.9, False), intervals(rng, *gaps, False)
        second = (delays + pauses).cumsum()
        kept = second < N_TIMES - RATE
        first, second = (second - delays)[kept], second[kept]
        weights = 1 + effect * (delays[kept] / RATE - 0.6) / 0.4
        responses.append(respond(first, kernel) + respond(second, -ERP, weights))
        samples = np.column_stack([first, second]).ravel()
        events.append(np.column_stack([samples, 0 * samples, [1, 2] * len(first)]))
    runs, term = recorded(rng, responses, high_pass, True), ("b", "a")
    model = mv.fit_erv(
        runs,
        {"a": WINDOW, "b": WINDOW},
        events,
        event_id={"a": 1, "b": 2},
        trial_start="a",
        order=2,
        interactions=[term],
        alpha=0,
    )
    contrast = mv.Effect("b", a=0.8) - mv.Effect("b", a=0.4)
    truth = as_recorded(-effect * ERP, high_pass)
    return Draw((model, runs, events), term, contrast, truth)


def sound(rng, effect, high_pass, kernel=TRF, spread=True, **fit):
    """A skewed, smooth stimulus; ``effect`` scales the response to its square."""
    stimuli, responses = [], []
    for _ in range(N_RUNS):
        x = np.exp(0.5 * lfilter([0.44], [1, -0.9], rng.standard_normal(N_TIMES)))
        x = (x - x.mean()) / x.std()
        stimuli.append(x)
        linear, square = fftconvolve(x, kernel), fftconvolve(x**2 - 1, TRF)
        responses.append((linear + effect * square)[:N_TIMES])
    runs = recorded(rng, responses, high_pass, spread)
    model = mv.fit_aespa(
        runs, stimuli, tmin=0, tmax=0.25, order=2, **{"alpha": 0} | fit
    )
    term = "stimulus", "stimulus"
    return Draw((model, runs, stimuli), term, term, None if effect else 0.0)


FAST, MIDDLE, SLOW, WIDE = (0.3, 0.7), (0.5, 1.5), (1.5, 3), (0.3, 3)
outlasting = partial(tones, gaps=MIDDLE, kernel=ERP + SLOW_WAVE)
cut = partial(sound, kernel=TRF + LATE_WAVE)
DESIGNS = {
    "ERV, nothing outside the window": partial(
        tones, high_pass=0.1, gaps=MIDDLE, spread=False
    ),
    "ERV, 0.05 Hz": partial(tones, high_pass=0.05, gaps=MIDDLE),
    "ERV, 0.1 Hz": partial(tones, high_pass=0.1, gaps=MIDDLE),
    "ERV, 1 Hz": partial(tones, high_pass=1, gaps=MIDDLE),
    "ERV, 1 Hz, slow wave, 0.3-0.7 s": partial(outlasting, high_pass=1, gaps=FAST),
    "ERV, 0.1 Hz, slow wave, 0.3-3 s": partial(outlasting, high_pass=0.1, gaps=WIDE),
    "ERV, 0.3 Hz, slow wave, 1.5-3 s": partial(outlasting, high_pass=0.3, gaps=SLOW),
    "ERV, 0.05 Hz, slow wave, blocks": partial(
        outlasting, high_pass=0.05, blocked=True
    ),
    "ERV, 0.5 Hz, slow wave, robust": partial(
        outlasting, high_pass=0.5, noise="robust"
    ),
    "ERV, 0.5 Hz, slow wave, press": partial(
        presses, high_pass=0.5, gaps=MIDDLE, kernel=ERP + SLOW_WAVE
    ),
    "AESPA, nothing outside the window": partial(sound, high_pass=0.1, spread=False),
    "AESPA, 0.05 Hz, late wave": partial(cut, high_pass=0.05),
    "AESPA, 1 Hz, late wave, penalised": partial(cut, high_pass=1, alpha=100.0),
}
#: The size of a planted effect.
EFFECTS = {"ERV": 0.5, "AESPA": 0.3}


def covers(test, truth, simultaneous):
    lower, upper = test.confidence_band(simultaneous=simultaneous)
    inside = (lower.data <= truth) & (truth <= upper.data)
    return inside.all() if simultaneous else inside.mean()


def measure(design, planted, compared, seed):
    """Make one draw, and name its outcomes. If ``compared``, also without margins."""
    with warnings.catch_warnings(), mne.use_log_level("ERROR"):
        # Draws that warn count as well: a warning does not excuse a wrong rate.
        warnings.simplefilter("ignore")
        rng = np.random.default_rng([seed, list(DESIGNS).index(design), planted])
        draw = DESIGNS[design](rng, planted * EFFECTS[design.split(",")[0]])
        run = partial(
            mv.contrast_test, *draw.data, n_permutations=199, random_state=seed
        )
        test = run(draw.term)
        outcomes = {"term": test.p.min() <= 0.05}
        if compared:
            outcomes["no margins"] = run(draw.term, margins=False).p.min() <= 0.05
        if draw.contrast is not draw.term:
            test = run(draw.contrast)
            outcomes["difference"] = test.p.min() <= 0.05
        if draw.truth is not None:
            outcomes["pointwise"] = covers(test, draw.truth, False)
            outcomes["simultaneous"] = covers(test, draw.truth, True)
        return outcomes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--compared-draws", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=DESIGNS)
    parser.add_argument("--n-jobs", type=int, default=1)
    args = parser.parse_args()
    for design in args.designs:
        for planted, n_draws in enumerate((args.draws, args.compared_draws)):
            draws = Parallel(args.n_jobs)(
                delayed(measure)(
                    design, planted, k < args.compared_draws, args.first_seed + k
                )
                for k in range(n_draws)
            )
            rates = (
                f"{name} {np.mean([draw[name] for draw in draws if name in draw]):.1%}"
                for name in draws[0]
            )
            kind = "effect" if planted else "null"
            print(f"{design} | {kind}:", ", ".join(rates), flush=True)


if __name__ == "__main__":
    main()
