"""The demo of a reaction-time task."""

from collections.abc import Iterator
from functools import partial

import mne
import numpy as np

from ...core.effects.effect import Effect
from ...erv.fit import fit_erv
from ...erv.result import ERVFit
from ...simulation import Simulation, simulate_erv
from ...stats import contrast_test
from ...viz.canvas import make_axes
from .exhibit import Exhibit, add_legend, compare, microvolts, print_recovery

_TERM = ("response", "stimulus")
_FAST, _SLOW = 0.32, 0.52


def reaction_times() -> Iterator[Exhibit]:
    """Separate a stimulus from a button press, and test their interval's effect."""
    sim = simulate_erv(noise=2e-6, random_state=0)
    model = partial(fit_erv, order=2, interactions=[_TERM], n_basis=1, alpha=0)
    # Margins protect an interaction, but leave the level of mean responses less sure.
    means, fit = (model(sim.raw, sim.inputs, margins=m) for m in (False, True))
    print_recovery(sim, means)
    yield _overlap(sim, means)
    yield _interval(sim, fit)
    yield _contrast(sim, sim.raw, fit)


def _overlap(sim: Simulation, fit: ERVFit) -> Exhibit:
    averages = fit.plain_average(sim.raw)
    figure, axes = make_axes(None, 1, 2, figsize=(10, 3.25))
    for ax, name, channel in zip(axes, averages, ("C3", "Pz"), strict=True):
        each = sim.kernels[name], fit[name], averages[name]
        curves = [microvolts(evoked, channel) for evoked in each]
        compare(ax, fit[name].times, curves, ("ERV", "Average"), f"{name}, {channel}")
    add_legend(axes[1])
    return Exhibit(
        "Overlapping responses",
        figure,
        "A button press follows each stimulus by 0.25 to 0.65 s, so the average around "
        "either event holds a smeared copy of the other's response. The ERV kernels "
        "separate the two.",
    )


def _interval(sim: Simulation, fit: ERVFit) -> Exhibit:
    linear = fit_erv(sim.raw, sim.inputs)["response"]
    figure, axes = make_axes(None, 1, 2, figsize=(10, 3.25), sharey=True)
    for ax, seconds in zip(axes, (_FAST, _SLOW), strict=True):
        planted = sim.kernels["response"], sim.kernels[_TERM].at(seconds)
        curves = (
            np.sum([microvolts(part, "Fz") for part in planted], axis=0),
            microvolts(fit[Effect("response", stimulus=seconds)], "Fz"),
            microvolts(linear, "Fz"),
        )
        labels = "ERV, order 2", "Linear model"
        compare(ax, linear.times, curves, labels, f"Press after {seconds} s, Fz")
    add_legend(axes[1])
    return Exhibit(
        "A response that depends on the interval",
        figure,
        "The planted response to the press changes with reaction time. A linear model "
        "has one waveform for all presses; the second-order kernel, here a straight "
        "line in reaction time, follows the change.",
    )


def _contrast(sim: Simulation, raw: mne.io.BaseRaw, fit: ERVFit) -> Exhibit:
    marks, rate = raw.annotations, raw.info["sfreq"]
    stimuli, presses = (marks.onset[marks.description == n] for n in _TERM[::-1])
    delays = presses - stimuli
    halves = delays > np.median(delays), delays <= np.median(delays)
    slow, fast = (float(delays[half].mean()) for half in halves)
    contrast = Effect("response", stimulus=slow) - Effect("response", stimulus=fast)
    test = contrast_test(fit, raw, contrast=contrast, random_state=0)
    samples = np.round(rate * (presses[:, None] + test.times)).astype(int)
    figure, axes = make_axes(None, 1, 2, figsize=(10, 3.25), sharey=True)
    for ax, channel in zip(axes, ("Fz", "Pz"), strict=True):
        trials = microvolts(raw, channel)[samples]
        late, early = (sim.kernels[_TERM].at(seconds) for seconds in (slow, fast))
        curves = (
            microvolts(late, channel) - microvolts(early, channel),
            microvolts(test.estimate, channel),
            trials[halves[0]].mean(0) - trials[halves[1]].mean(0),
        )
        labels = "ERV contrast", "Averages"
        compare(ax, test.times, curves, labels, f"Slow − fast presses, {channel}")
        marked = test.mask(0.05)[test.ch_names.index(channel)]
        ax.plot(
            test.times[marked], curves[1][marked], "o", color="C0", label="p ≤ 0.05"
        )
    add_legend(axes[1])
    return Exhibit(
        "Testing the difference",
        figure,
        "The averages of slow and fast presses differ at Pz before the press, only "
        "because the stimulus falls elsewhere in them. The contrast finds the planted "
        "effect. Dots are significant, corrected over all channels and times.",
    )
