"""The demo of listening to modulated noise."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...aespa.fit import fit_aespa
from ...aespa.result import AESPAFit
from ...core.base.types import Array
from ...simulation import Simulation, simulate_aespa
from ...viz.canvas import image, limit, make_axes
from .exhibit import Exhibit, add_legend, compare, microvolts, print_recovery

_CHANNEL = "FC1"
_TERM = ("stimulus", "stimulus")


def listening() -> Iterator[Exhibit]:
    """Estimate linear and quadratic responses, and predict a run that was left out."""
    sim = simulate_aespa(random_state=0)
    linear, quadratic = (
        fit_aespa(sim.raw[:-1], sim.inputs[:-1], order=order, margins=True)
        for order in (1, 2)
    )
    print_recovery(sim, quadratic)
    yield _linear_kernel(sim, quadratic)
    yield _quadratic_kernel(sim, quadratic)
    yield _prediction(sim, linear, quadratic)


def _heard(sim: Simulation, run: int) -> Array:
    """Get a run's centred stimulus at the samples of its EEG."""
    stimulus = sim.inputs[run]
    x = stimulus.data[(sim.raw[run].times * stimulus.sfreq + 1e-9).astype(int)]
    return x - x.mean()


def _planted_surface(sim: Simulation, lags: Array) -> Array:
    """Assemble the true quadratic kernel from its diagonals, in µV."""
    upper = np.zeros((len(lags), len(lags)))
    for k, interval in enumerate(lags):
        diagonal = sim.kernels[_TERM].at(interval).get_data([_CHANNEL])[0]
        upper += np.diag(diagonal[: len(lags) - k], k)
    return 1e6 * (upper + np.triu(upper, 1).T)


def _linear_kernel(sim: Simulation, fit: AESPAFit) -> Exhibit:
    kernel, rate = fit["stimulus"], sim.raw[0].info["sfreq"]
    x = np.concatenate([_heard(sim, run) for run in range(len(sim.raw) - 1)])
    y = np.concatenate([raw.get_data([_CHANNEL])[0] for raw in sim.raw[:-1]])
    average = [np.roll(x, round(time * rate)) @ y / (x @ x) for time in kernel.times]
    curves = [microvolts(k, _CHANNEL) for k in (sim.kernels["stimulus"], kernel)]
    figure, (ax,) = make_axes(None, 1, 1, figsize=(7.5, 3.25))
    curves.append(1e6 * np.array(average))
    labels = "AESPA", "Weighted average"
    compare(ax, kernel.times, curves, labels, f"Linear kernel, {_CHANNEL}", "µV / unit")
    add_legend(ax)
    return Exhibit(
        "The response to a continuous sound",
        figure,
        "The sound's level changes 60 times a second. Averaging the EEG after every "
        "sample, weighted by the level, counts each value as often as it is held. "
        "Regression recovers the response at its true size.",
    )


def _quadratic_kernel(sim: Simulation, fit: AESPAFit) -> Exhibit:
    lags = fit[_TERM].times
    planted = _planted_surface(sim, lags)
    fitted = 1e6 * fit[_TERM].get_lag_matrix([_CHANNEL])[0]
    figure, axes = make_axes(None, 1, 3, figsize=(12, 3.25), width_ratios=[1, 1.1, 1.2])
    for ax, values, title in zip(
        axes, (planted, fitted), ("Planted", "AESPA"), strict=False
    ):
        mesh = image(ax, lags, lags, values, None, limit(planted))
        ax.set(title=title, xlabel="Lag (s)", ylabel="Other lag (s)", aspect="equal")
    figure.colorbar(mesh, ax=axes[1])
    curves = planted.diagonal(), fitted.diagonal(), np.zeros(len(lags))
    compare(axes[2], lags, curves, ("AESPA", "Linear model"), "Diagonal", "µV / unit²")
    add_legend(axes[2])
    return Exhibit(
        "The quadratic kernel",
        figure,
        f"How the levels at two earlier moments act together, at {_CHANNEL}. A linear "
        "model takes all of this to be zero.",
    )


def _prediction(sim: Simulation, linear: AESPAFit, quadratic: AESPAFit) -> Exhibit:
    raw, stimulus, lags = sim.raw[-1], sim.inputs[-1], quadratic[_TERM].times
    past = sliding_window_view(np.pad(_heard(sim, -1), (len(lags) - 1, 0)), len(lags))[
        :, ::-1
    ]
    weights = microvolts(sim.kernels["stimulus"], _CHANNEL)[-len(lags) :]
    curves = [past @ weights + np.vecdot(past @ _planted_surface(sim, lags), past)]
    scores = []
    for fit in (quadratic, linear):
        curves.append(microvolts(fit.predict(raw, stimulus), _CHANNEL))
        scores.append(fit.score(raw, stimulus)[fit.ch_names.index(_CHANNEL)])
    shown = (raw.times >= 10) & (raw.times <= 12)
    figure, (ax,) = make_axes(None, 1, 1, figsize=(10, 3.25))
    curves = [curve[shown] for curve in curves]
    labels = "AESPA, order 2", "Linear model"
    compare(ax, raw.times[shown], curves, labels, f"A new run, {_CHANNEL}")
    ax.set_xlim(10, 12)
    add_legend(ax)
    return Exhibit(
        "Predicting new data",
        figure,
        "Two seconds of a run that was left out of the fit. With its noisy EEG, the "
        f"quadratic prediction has r = {scores[0]:.2f} and the linear one "
        f"{scores[1]:.2f}.",
    )
