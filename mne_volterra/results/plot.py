"""Figures of any fit's kernels."""

from typing import Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..adapters.types import Picks
from ..core.base.types import Array, Index, Term
from ..core.effects.effect import Contrast
from ..viz.canvas import (
    Canvas,
    Channels,
    Limits,
    describe,
    finish,
    make_axes,
    plain,
    rows_by_type,
    term_label,
    time_axes,
)
from ..viz.intervals import interval_image
from .kernel import Response
from .mapping import KernelMapping

_MOST_COLUMNS = 4
_MOST_NAMED = 5
# More lines than this only hide each other.
_MOST_LINES = 400


class Bands(Protocol):
    """Whatever gives confidence limits, such as a bootstrap."""

    def confidence_band(
        self, term: Contrast, *intervals: Index
    ) -> tuple[Response, Response]: ...


#: What to do about anything else.
BANDS_REMEDY = "Pass the result of bootstrap(fit, ...) for the fit that is plotted."


def check_bands(bootstrap: object) -> None:
    """Require None, or a bootstrap."""
    if bootstrap is not None and not hasattr(bootstrap, "standard_error"):
        raise TypeError(f"bootstrap is a {type(bootstrap).__name__}. {BANDS_REMEDY}")


def plot_fit(
    fit: KernelMapping,
    picks: Picks,
    bootstrap: Bands | None,
    vlim: Limits,
    axes: Canvas,
    show: bool,
) -> Figure:
    """Draw a panel for every channel type and term."""
    check_bands(bootstrap)
    groups = rows_by_type(fit.space, picks)
    panels = [(kind, rows, term) for kind, rows in groups.items() for term in fit]
    n_columns = min(len(fit), _MOST_COLUMNS)
    if axes is None:
        figure, axes = make_axes(None, -(-len(panels) // n_columns), n_columns)
        for spare in axes[len(panels) :]:
            spare.remove()
    else:
        figure, axes = make_axes(axes, 1, len(panels))
    for ax, (_, rows, term) in zip(axes, panels, strict=False):
        unit = fit.wrapper(term).unit
        if isinstance(term, str):
            _butterfly(ax, fit, term, (), describe(fit.space, rows, unit), bootstrap)
            continue
        kernel = fit[term]
        strongest = kernel.strongest()
        strength = kernel.wrap.strength(kernel.family.at(*strongest).data)
        best = rows[[np.argmax(strength[rows])]]
        channels = describe(fit.space, best, unit)
        if bootstrap is None:
            interval_image(ax, term, kernel.family, strongest[1:], channels, vlim)
        else:
            _butterfly(ax, fit, term, strongest, channels, bootstrap)
    return finish(figure, show)


def _butterfly(
    ax: Axes,
    fit: KernelMapping,
    term: Term,
    intervals: tuple[Index, ...],
    channels: Channels,
    bootstrap: Bands | None,
) -> None:
    waveform = fit.arrays[term].at(*intervals)
    data, times = channels.scale * waveform.data, waveform.times
    named = channels.rows
    if len(named) > _MOST_NAMED:
        ranked = named[np.argsort(-fit.wrapper(term).strength(data)[named])]
        ax.plot(times, data[ranked[:_MOST_LINES]].T, color="0.65", linewidth=0.5)
        named = ranked[:1]
    band = () if bootstrap is None else bootstrap.confidence_band(term, *intervals)
    limits: list[Array] = [
        channels.scale * edge.data.reshape(data.shape) for edge in band
    ]
    for row in named:
        (line,) = ax.plot(times, data[row], label=plain(fit.ch_names[row]))
        if limits:
            ax.fill_between(
                times,
                limits[0][row],
                limits[1][row],
                color=line.get_color(),
                alpha=0.3,
                linewidth=0,
                zorder=2.5,
            )
    ax.legend(frameon=False, title="95% band" if limits else None)
    where = "".join(
        f" at {value}" if isinstance(value, str) else f" at {value:.3g}"
        for value in intervals
    )
    time_axes(ax, channels.unit, plain(term_label(term) + where))
