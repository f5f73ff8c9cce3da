"""Figures of an envelope's response to blocks."""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ..core.base.arithmetic import inverse_or_zero
from ..core.base.types import Array, Term
from ..core.effects.kernels import Waveform
from ..results.kernel import Response
from ..viz.canvas import (
    Canvas,
    Channels,
    finish,
    make_axes,
    plain,
    term_label,
    time_axes,
)
from .blocks.effect import smoothed
from .laguerre.functions import MODEL_RATE
from .model import ORFModel


class Panel(NamedTuple):
    """One block's duration, and what is seen and modelled of it, by condition."""

    duration: float
    observed: dict[str | None, Response]
    parts: dict[Term, Waveform]
    modelled: dict[str | None, Waveform]


def plot_response(
    panels: list[Panel],
    rest: Array | None,
    channels: Channels,
    axes: Canvas,
    show: bool,
) -> Figure:
    """Draw the response to each duration with its parts.

    With the ``rest`` of the observed data, the modelled ones are shares of rest.
    """
    scale = 1 if rest is None else 100
    per_rest = 1 if rest is None else 100 * inverse_or_zero(rest)[:, None]
    colours: dict[str | None, str] = {
        n: f"C{k}" for k, n in enumerate(panels[0].modelled) if n is not None
    }
    figure, axes = make_axes(
        axes, 1, len(panels), sharey=True, figsize=(2.8 + 3.4 * len(panels), 3.1)
    )
    for ax, (duration, averages, parts, modelled) in zip(axes, panels, strict=True):
        ax.axvspan(0, duration, color="0.93", zorder=-1)
        for name, average in averages.items():
            change = channels.mean(average.data * per_rest - 100)
            ax.plot(
                average.times,
                smoothed(change, 0, 1 / np.diff(average.times).mean()),
                color=colours.get(name, "0.1"),
                alpha=0.5,
                linewidth=1,
                label=plain(f"{name}, observed") if name else "Observed",
            )
        for term, part in parts.items():
            ax.plot(
                part.times,
                channels.mean(part.data * scale),
                "--",
                label=term_label(term),
            )
        for name, whole in modelled.items():
            colour = colours.get(name, "k")
            change = channels.mean(whole.data * scale)
            ax.plot(whole.times, change, color=colour, label=plain(name or "Model"))
        time_axes(
            ax, "", f"{duration:g} s block, {channels.name}", "Time from onset (s)"
        )
    axes[0].set_ylabel(f"Change from rest ({'AU' if rest is None else '%'})")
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
