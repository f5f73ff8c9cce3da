"""Draw responses, and how their gain and latency relate them to a reference."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from ....core.base.types import Array, Index
from ....viz.canvas import Channels, legend_below, plain, time_axes
from .matching import Match, shifted

# Positive values that span more than this factor get a logarithmic axis.
_WIDE = 8


def plot_match(
    axes: Sequence[Axes],
    times: Array,
    curves: Array,
    channels: Channels,
    names: Sequence[Index],
    match: Match,
) -> None:
    """Draw a reference, an effect and the fitted copy, and their differences."""
    (left, right), (reference, effect) = axes, curves
    copy = match.gain * shifted(reference, match.latency / (times[1] - times[0]))
    left.plot(times, reference, color="0.55", label=_label(names[0]))
    left.plot(times, effect, color="k", label=_label(names[1]))
    left.plot(times, copy, "C3--", label="Reference, scaled and shifted")
    title = f"Gain {match.gain:.2f}, latency {1e3 * match.latency:+.1f} ms"
    time_axes(left, f"{channels.unit} at {channels.name}", title)
    right.plot(times, effect - reference, color="k", label="Difference")
    right.plot(times, copy - reference, "C3--", label="From gain and latency")
    title = f"{match.explained:.0%} of the difference explained"
    if np.isnan(match.explained):
        title = "No difference beyond noise"
    time_axes(right, channels.unit, title)
    for ax in axes:
        ax.set_xlim(times[0], times[-1])
        legend_below(ax)


def plot_family(
    ax: Axes,
    times: Array,
    curves: Array,
    channels: Channels,
    names: Sequence[Index],
    title: str,
) -> None:
    """Draw a reference and several effects."""
    for curve, name, colour in zip(
        curves[1:], names[1:], _colours(len(names) - 1), strict=True
    ):
        ax.plot(times, curve, color=colour, label=_label(name))
    ax.plot(times, curves[0], "k--", label="Reference")
    label = f"Reference: {_label(names[0])}"
    time_axes(ax, f"{channels.unit} at {channels.name}", label)
    ax.set_xlim(times[0], times[-1])
    legend_below(ax, plain(title))


def plot_along(
    axes: Sequence[Axes], label: str, values: Sequence[Index], matches: list[Match]
) -> None:
    """Draw the gain and the latency over numbers or levels, with their intervals."""
    is_numeric = not any(isinstance(value, str) for value in values)
    x = np.array(values if is_numeric else range(len(values)), float)
    gains = np.array([[m.gain, *m.gain_interval] for m in matches])
    latencies = 1e3 * np.array([[m.latency, *m.latency_interval] for m in matches])
    panels = ("Gain", 1, gains), ("Latency (ms)", 0, latencies)
    for ax, (name, null, rows) in zip(axes, panels, strict=True):
        ax.axhline(null, color="0.8", linewidth=0.8, zorder=0)
        if is_numeric:
            ax.plot(np.sort(x), rows[np.argsort(x), 0], color="0.55")
        ax.scatter(x, rows[:, 0], color=_colours(len(x)), zorder=3)
        is_bounded = np.isfinite(rows).all(1)
        ax.vlines(x[is_bounded], *rows[is_bounded, 1:].T, color="k", linewidth=1)
        for place in x[~is_bounded]:
            ax.axvline(place, color="k", linewidth=1, linestyle=":")
        if is_numeric and 0 < _WIDE * x.min() < x.max():
            ax.set_xscale("log")
            ax.minorticks_off()
        if not is_numeric or ax.get_xscale() == "log":
            every = -(-len(x) // 8) if is_numeric else 1
            ax.set_xticks(x[::every], list(map(_label, values))[::every])
        if not is_numeric:
            ax.set_xlim(-0.5, len(x) - 0.5)
            ax.tick_params(
                "x", labelrotation=30 * (sum(map(len, map(str, values))) > 36)
            )
        ax.set(xlabel=plain(label), ylabel=name)
        ax.set_title(f"{name.split()[0]}, with 95% intervals")
        ax.spines[["top", "right"]].set_visible(False)


def _colours(number: int) -> Array:
    return colormaps["viridis"](np.linspace(0, 0.85, number))


def _label(value: Index) -> str:
    return plain(value) if isinstance(value, str) else f"{value:.3g}"
