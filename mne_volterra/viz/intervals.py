"""Images of waveforms by interval."""

import numpy as np
from matplotlib.axes import Axes

from ..core.base.types import Index, Term
from ..core.effects.kernels import Family
from .canvas import Channels, Limits, image, limit, plain, term_label


def interval_image(
    ax: Axes,
    term: Term,
    family: Family,
    held: tuple[Index, ...],
    channels: Channels,
    vlim: Limits,
) -> None:
    """Draw the first interval against time, with any others ``held``.

    The view and the colours cover its central 90%: few trials support the rest.
    """
    grid = family.grids()[0]
    waveforms = [family.at(value, *held) for value in grid]
    values = np.array([channels.mean(waveform.data) for waveform in waveforms])
    categorical = grid.dtype.kind == "U"
    places = np.arange(len(grid)) if categorical else grid
    low, high = family.quantiles(np.array([0.05, 0.95]))[0][[0, -1]]
    central = (grid >= low) & (grid <= high)
    cropped = not categorical and 1 < central.sum() < len(grid)
    end = limit(values[central] if cropped else values)
    image(ax, waveforms[0].times, places, values, channels.unit, end, vlim)
    if cropped:
        ax.set_ylim(low, high)
    if categorical:
        ax.set_yticks(range(len(grid)), [plain(level) for level in grid])
    timed = family.is_interval()[0]
    title = f"{plain(term_label(term))}, {channels.name}"
    if held and all(family.is_interval()):
        title += "\nother intervals at " + ", ".join(f"{value:.3g} s" for value in held)
    elif held:
        shown = (plain(v) if isinstance(v, str) else f"{v:.3g}" for v in held)
        title += "\nat " + ", ".join(shown)
    name = term[1].partition(":")[0] if held else term[1]
    ax.set(
        xlabel="Time (s)",
        ylabel="Interval (s)" if timed else plain(name),
        title=title,
    )
