"""Figures of quadratic response functions."""

import numpy as np
from matplotlib.figure import Figure

from ..adapters.types import Picks
from ..results.mapping import KernelMapping
from ..viz.canvas import (
    Canvas,
    Limits,
    choose,
    display_unit,
    finish,
    image,
    limit,
    make_axes,
    plain,
    time_axes,
)


def plot_quadratic(
    fit: KernelMapping,
    term: tuple[str, ...],
    picks: Picks,
    vlim: Limits,
    axes: Canvas,
    show: bool,
) -> Figure:
    """Draw the lag × lag image, and its diagonal beside the linear kernel."""
    kernel, linear = fit[term], fit.arrays[term[0]].at()
    strength = kernel.wrap.strength(kernel.family.at(*kernel.strongest()).data)
    channels = choose(fit.space, picks, kernel.wrap.unit, strength)
    matrix = channels.scale * kernel.get_lag_matrix(channels.rows).mean(0)
    lags = kernel.times
    figure, (left, right) = make_axes(axes, 1, 2, figsize=(9.6, 3.6))
    image(left, lags, lags, matrix.T, channels.unit, vlim=vlim)
    xlabel, ylabel = (f"Lag of {plain(name)} (s)" for name in term)
    left.set(
        xlabel=xlabel,
        ylabel=ylabel,
        title=f"Quadratic kernel, {channels.name}",
        aspect="equal",
    )

    # A two-valued stimulus has no main diagonal, so the next one is shown.
    offset = int(not matrix.diagonal().any() and len(lags) > 1)
    diagonal, weights = matrix.diagonal(offset), channels.mean(linear.data)
    unit = display_unit(
        fit.wrapper(term[0]).unit, fit.space.unit_types[channels.rows[0]]
    )[1]
    twin = right.twinx()
    lines = right.plot(linear.times, weights, label="Linear")
    label = "Quadratic, " + ("beside the diagonal" if offset else "diagonal")
    lines += twin.plot(lags[: len(diagonal)], diagonal, color="C1", label=label)
    time_axes(right, unit, channels.name, "Lag (s)")
    for ax, values in ((right, weights), (twin, diagonal)):
        ax.set_ylim(1.3 * limit(values) * np.array([-1, 1]))
    twin.set_ylabel(channels.unit, color="C1")
    twin.spines["top"].set_visible(False)
    right.legend(handles=lines, frameon=False, loc="lower left", fontsize="small")
    return finish(figure, show)
