"""Figures of overlap and of modulation by intervals."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import matplotlib as mpl
import mne
import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import uniform_filter1d

from ..adapters.types import Picks
from ..core.base.types import Array, Index
from ..core.base.units import SIGNAL
from ..core.effects.effect import Effect
from ..core.effects.kernels import Waveform
from ..results.kernel import Kernel
from ..results.mapping import KernelMapping
from ..results.plot import BANDS_REMEDY, Bands, check_bands
from ..viz.canvas import (
    Canvas,
    Limits,
    choose,
    finish,
    image,
    make_axes,
    plain,
    term_label,
    time_axes,
)
from .terms.event_terms import EventTerm

#: Where to read a kernel: single values, or above order 2 tuples of them.
Intervals: TypeAlias = Iterable[Index | tuple[Index, ...]]


def plot_average(
    fit: KernelMapping,
    averages: Mapping[str, Kernel],
    picks: Picks,
    axes: Canvas,
    show: bool,
) -> Figure:
    """Draw each first-order kernel over the plain average."""
    figure, axes = make_axes(axes, 1, len(averages))
    for ax, (name, average) in zip(axes, averages.items(), strict=True):
        kernel = fit.arrays[name].at()
        channels = choose(
            fit.space, picks, SIGNAL, fit.wrapper(name).strength(kernel.data)
        )
        mean = channels.mean(average.data.reshape(kernel.data.shape))
        ax.plot(kernel.times, mean, color="0.5", linestyle="--", label="Plain average")
        ax.plot(kernel.times, channels.mean(kernel.data), label="Kernel")
        time_axes(ax, channels.unit, f"{plain(name)}, {channels.name}")
    axes[0].legend(frameon=False)
    return finish(figure, show)


def plot_effect(
    fit: KernelMapping,
    term: EventTerm,
    predictor: str,
    values: Iterable[Index] | None,
    fixed: Mapping[str, Index],
    picks: Picks,
    bootstrap: Bands | None,
    axes: Canvas,
    show: bool,
) -> Figure:
    """Draw the predicted response along one of the predictors of ``term``."""
    event, axis = term.names[0], term.predictors.index(predictor)
    basis, family = term.bases[axis], fit[term.names].family
    grid = family.grids()[axis]
    if values is None and basis.levels:
        values = grid.tolist()
    elif values is None and basis.family == "cyclic":
        values = np.linspace(grid[0], grid[-1], 6, endpoint=False).tolist()
    elif values is None:
        values = sorted({point[axis] for point in family.typical_points(5)})
    points = [(value,) for value in values]
    effects = [Effect(event, **fixed, **{predictor: value}) for (value,) in points]
    curves = [fit.estimator.effect(effect) for effect in effects]
    title = ", ".join([event, *(f"{k} = {_label((v,))}" for k, v in fixed.items())])
    legend = predictor if term.covariate else f"Interval to\n{predictor} (s)"
    bands = [] if bootstrap is None else _bands(bootstrap, effects, curves)
    return _plot_curves(fit, points, curves, title, legend, picks, axes, show, bands)


def _bands(
    bootstrap: Bands, effects: list[Effect], curves: list[Waveform]
) -> list[Array]:
    """Get the limits of each curve, shape (2, n_channels, n_times)."""
    check_bands(bootstrap)
    bands = []
    for effect, curve in zip(effects, curves, strict=True):
        limits = np.array([edge.data for edge in bootstrap.confidence_band(effect)])
        limits = limits.reshape(2, -1, limits.shape[-1])
        if limits.shape[1:] != curve.data.shape or np.any(
            np.abs(limits.mean(0) - curve.data) > 1e-6 * np.abs(limits).max()
        ):
            raise ValueError(f"This bootstrap is of another fit. {BANDS_REMEDY}")
        bands.append(limits)
    return bands


def plot_intervals(
    fit: KernelMapping,
    term: EventTerm,
    intervals: Intervals | None,
    picks: Picks,
    axes: Canvas,
    show: bool,
) -> Figure:
    """Draw kernel plus correction at several intervals."""
    event, family = term.names[0], fit[term.names].family
    if intervals is None:
        points = family.typical_points(5 if len(term.bases) == 1 else 2)
    else:
        points = [
            value if isinstance(value, tuple) else (value,) for value in intervals
        ]
    mean, changes = fit.arrays[event].at(), [family.at(*point) for point in points]
    if term.columns:  # a formula's product means little without its factors
        named = (dict(zip(term.columns, point, strict=True)) for point in points)
        curves = [fit.estimator.effect(Effect(event, **values)) for values in named]
    else:
        curves = [replace(change, data=mean.data + change.data) for change in changes]
    legend = term.names[1] if term.covariate else "Interval (s)"
    title = term_label(term.key)
    return _plot_curves(fit, points, curves, title, legend, picks, axes, show)


def _plot_curves(
    fit: KernelMapping,
    points: Sequence[tuple[Index, ...]],
    curves: list[Waveform],
    title: str,
    legend: str,
    picks: Picks,
    axes: Canvas,
    show: bool,
    bands: Sequence[Array] = (),
) -> Figure:
    """Draw a response for each point, by default where they differ most."""
    if not curves:
        raise ValueError("There is nothing to draw. Give at least one value.")
    data = np.array([curve.data for curve in curves])
    spread = data - data.mean(0) if len(data) > 1 else data
    strength = fit.wrapper(next(iter(fit))).strength(np.hstack(list(spread)))
    channels = choose(fit.space, picks, SIGNAL, strength)
    if bands and len(channels.rows) > 1:
        raise ValueError(
            f"picks gives {len(channels.rows)} channels, but the band of their mean "
            "does not follow from their own. Pick one, or average them before fitting, "
            "with mne.channels.combine_channels."
        )
    figure, (ax,) = make_axes(axes, 1, 1, figsize=(6, 3.4))
    colours = mpl.colormaps["viridis"](np.linspace(0, 0.9, len(points)))
    if len(points) <= 10 and all(isinstance(point[0], str) for point in points):
        colours = mpl.colormaps["tab10"](np.arange(len(points)))
    lines = [
        ax.plot(
            curve.times,
            channels.mean(curve.data),
            color=colour,
            label=plain(_label(point)),
        )[0]
        for point, curve, colour in zip(points, curves, colours, strict=True)
    ]
    for curve, band, colour in zip(curves, bands, colours, strict=False):
        lower, upper = map(channels.mean, band)
        ax.fill_between(curve.times, lower, upper, color=colour, alpha=0.2, lw=0)
    ax.legend(
        handles=lines,
        title=plain(legend),
        frameon=False,
        loc="center left",
        bbox_to_anchor=(1, 0.5),
    )
    ending = ", with 95% bands" if bands else ""
    time_axes(ax, channels.unit, f"{plain(title)}, {channels.name}{ending}")
    return finish(figure, show)


def _label(point: tuple[Index, ...]) -> str:
    return ", ".join(
        str(v)
        if isinstance(v, str | int)
        else f"{v:.0f}"
        if abs(v) >= 100
        else f"{v:.3g}"
        for v in point
    )


def plot_trials(
    fit: KernelMapping,
    before: mne.BaseEpochs,
    after: mne.BaseEpochs,
    sort_by: str,
    picks: Picks,
    vlim: Limits,
    axes: Canvas,
    show: bool,
) -> Figure:
    """Draw two images of single trials, sorted by a latency."""
    latencies = after.metadata[sort_by].to_numpy(dtype=float, na_value=np.nan)
    order = np.argsort(latencies, kind="stable")
    data = [
        epochs.get_data(fit.ch_names)[order].swapaxes(0, 1)
        for epochs in (before, after)
    ]
    channels = choose(
        fit.space,
        picks,
        SIGNAL,
        fit.wrapper(next(iter(fit))).strength(data[0] - data[1]),
    )
    width = 2 * (len(order) // 40) + 1
    images = [uniform_filter1d(channels.mean(each), width, axis=0) for each in data]
    end = float(np.percentile(np.abs(images), 99.5))
    figure, axes = make_axes(axes, 1, 2)
    trials = np.arange(1, len(order) + 1)
    for ax, values, title in zip(
        axes, images, ("Recorded", "Overlap removed"), strict=True
    ):
        mesh = image(ax, after.times, trials, values, None, end, vlim)
        ax.plot(latencies[order], trials, color="k", linewidth=1)
        ax.set(
            xlabel="Time (s)",
            title=f"{title}, {channels.name}",
            xlim=after.times[[0, -1]],
        )
    axes[0].set_ylabel(
        f"Trials by {plain(sort_by)}" + f" (mean of {width})" * (width > 1)
    )
    figure.colorbar(mesh, ax=axes, label=channels.unit)
    return finish(figure, show)
