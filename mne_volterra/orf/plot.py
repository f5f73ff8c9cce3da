"""Figures of an envelope's response to blocks."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from ..adapters.types import Picks
from ..core.base.arithmetic import inverse_or_zero
from ..core.base.types import Array
from ..results.kernel import Response
from ..viz.canvas import Canvas, choose, finish, make_axes, plain, time_axes
from ..viz.labels import term_label
from .laguerre.functions import MODEL_RATE
from .model import ORFModel

if TYPE_CHECKING:
    from .result import ORFFit


def plot_response(
    fit: "ORFFit",
    durations: list[float],
    observed: list[dict[str | None, Response]],
    picks: Picks,
    axes: Canvas,
    show: bool,
) -> Figure:
    """Draw the response to each duration with its parts, in percent of rest."""
    per_rest = 100 * inverse_or_zero(fit.estimator.intercept_)[:, None]
    if not fit.scaled:
        per_rest = np.ones_like(per_rest)
    if any(observed) and fit.recipe.selection.space is None:
        raise ValueError("This model is not in the units of any data. Leave inst out.")
    colours: dict[str | None, str] = {n: f"C{k}" for k, n in enumerate(fit.conditions)}
    strength = np.sum(
        [
            fit.wrapper("onset").strength(
                fit.block_waveform(max(durations), None, n).data
            )
            for n in colours or [None]
        ],
        0,
    )
    channels = choose(fit.space, picks, "%", strength)
    figure, axes = make_axes(
        axes, 1, len(durations), sharey=True, figsize=(2.8 + 3.4 * len(durations), 3.1)
    )
    for ax, duration, averages in zip(axes, durations, observed, strict=True):
        ax.axvspan(0, duration, color="0.93", zorder=-1)
        for name, average in averages.items():
            ax.plot(
                average.times,
                channels.mean(average.data * per_rest - 100),
                color=colours.get(name, "0.1"),
                alpha=0.5,
                linewidth=0.8,
                label=plain(f"{name}, observed") if name else "Observed",
            )
        for term in fit if len(fit) > 1 and not colours else ():
            part = fit.block_waveform(duration, [term])
            ax.plot(
                part.times,
                channels.mean(part.data * per_rest),
                "--",
                label=term_label(term),
            )
        for name, colour in (colours or {None: "k"}).items():
            whole = fit.block_waveform(duration, None, name)
            change = channels.mean(whole.data * per_rest)
            ax.plot(whole.times, change, color=colour, label=plain(name or "Model"))
        time_axes(
            ax, "", f"{duration:g} s block, {channels.name}", "Time from onset (s)"
        )
    axes[0].set_ylabel(f"Change from rest ({'%' if fit.scaled else 'AU'})")
    axes[-1].legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return finish(figure, show)


def plot_pole(
    model: ORFModel,
    pole: float,
    diagnostics: dict[str, Array],
    axes: Canvas,
    show: bool,
) -> Figure:
    """Draw the Laguerre functions, and condition and efficiency against the pole."""
    figure, (left, *others) = make_axes(axes, 1, 3)
    for order, function in enumerate(
        model.functions(np.array([pole]))[0].T, model.first_order
    ):
        left.plot(
            np.arange(len(function)) / MODEL_RATE, function, label=f"Order {order}"
        )
    left.legend(frameon=False)
    time_axes(left, "Weight", f"Laguerre functions, pole {pole:.3f}", "Lag (s)")
    for ax, name in zip(others, ("condition", "efficiency"), strict=True):
        ax.semilogy(diagnostics["pole"], diagnostics[name], color="k")
        ax.axvline(pole, color="C3", linestyle=":")
        ax.set(
            xlabel="Pole",
            ylabel="Condition number" if name == "condition" else "Efficiency",
        )
    return finish(figure, show)
