"""The figure of a test over channels and times."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..adapters.recording.space import Space
from ..adapters.types import Picks
from ..core.base.types import Array
from ..core.base.units import Unit
from .canvas import Canvas, Limits, describe, finish, image, make_axes, plain, time_axes

_MOST_LABELS = 16
_SHADES = "0.88", "0.72"


def plot_significance(
    times: Array,
    maps: tuple[Array, Array, Array],
    bands: dict[str, tuple[Array, Array]],
    space: Space,
    labels: tuple[str, Unit, str],
    picks: Picks,
    vlim: Limits,
    axes: Canvas,
    show: bool,
) -> Figure:
    """Draw an estimate at one channel, and t at all or at several picked.

    ``maps`` are the estimate, t and where it is significant, each of shape
    (n_channels, n_times), as are the lower and upper limits in ``bands``. ``labels``
    are the title, the unit and the criterion.
    """
    (estimate, t, marked), (title, unit, criterion) = maps, labels
    rows = space.indices(picks)
    row = rows[np.lexsort((np.abs(t[rows]).max(1), marked[rows].any(1)))[-1]]
    channel = describe(space, np.array([row]), space.types[row], unit)
    figure, (left, right) = make_axes(axes, 1, 2)
    values = channel.mean(estimate)
    left.plot(times, values, color="k")
    left.plot(
        times, np.where(marked[row], values, np.nan), "o-", color="C3", ms=3, lw=2.5
    )[0].set_label(criterion if marked[row].any() else f"nowhere {criterion}")
    for (label, limits), shade in zip(
        bands.items(), _SHADES[-len(bands) :], strict=False
    ):
        lower, upper = map(channel.mean, limits)
        left.fill_between(times, lower, upper, color=shade, lw=0, label=label)
    time_axes(left, channel.unit, f"{plain(title)}\nat {channel.name}")
    if bands:
        low, high = left.get_ylim()
        left.set_ylim(low, high + 0.35 * (high - low))  # room for the legend
    left.legend(edgecolor="none", fontsize="small")
    shown = rows if len(rows) > 1 else np.arange(len(t))
    names = [space.names[k] for k in shown]
    _t_image(right, times, t[shown], marked[shown], names, vlim)
    right.set_title(f"Faded unless {criterion}", fontsize="medium")
    return finish(figure, show)


def _t_image(
    ax: Axes,
    times: Array,
    t: Array,
    marked: Array,
    names: list[str],
    vlim: Limits,
) -> None:
    places = np.arange(len(t))
    image(ax, times, places, t, "t", vlim=vlim)
    veil = np.ma.masked_array(np.zeros(t.shape), marked)
    ax.pcolormesh(
        times,
        places,
        veil,
        cmap="binary",
        alpha=0.7,
        shading="nearest",
        rasterized=True,
    )
    shown = places[:: -(-len(places) // _MOST_LABELS)]
    ax.set_yticks(shown, [plain(names[k]) for k in shown], fontsize="small")
    ax.set_xlabel("Time (s)")
    ax.invert_yaxis()
