"""The panels of a check of a fit."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from ..core.base.types import Array
from .canvas import plain

_MOST_ROWS = 12
_COLOURS = {"Flagged": "C3", "Too small to matter": "C0", "May be noise": "0.75"}


def plot_sizes(ax: Axes, rows: list[tuple[str, float, float, bool]]) -> None:
    """Draw a bar for each label, size, limit, and whether it is beyond chance."""
    shown, used = rows[:_MOST_ROWS], set()
    for place, (_, size, limit, real) in enumerate(shown):
        used.add(state := list(_COLOURS)[int(size < limit) if real else 2])
        ax.barh(place, size, 0.6, color=_COLOURS[state])
        ax.plot([limit] * 2, [place - 0.5, place + 0.5], "k", linewidth=1)
    ax.set_yticks(range(len(shown)), [plain(row[0]) for row in shown], fontsize="small")
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    more = f" (first {len(shown)} of {len(rows)})" * (len(rows) > len(shown))
    ax.set(xlabel="Size, as a share of the response", title=f"Left unexplained{more}")
    # The legend gets rows of its own, below the bars.
    ax.set_ylim(1.2 * len(shown) + 0.1, -0.6)
    keys = [
        Patch(color=c, label=state) for state, c in _COLOURS.items() if state in used
    ]
    limit_key = Line2D([], [], color="k", linewidth=1, label="Limit")
    ax.legend(
        handles=[*keys, limit_key],
        loc="lower right",
        ncols=2,
        edgecolor="none",
        fontsize="small",
    )
    ax.spines[["top", "right"]].set_visible(False)


def plot_leftover(
    ax: Axes, edges: Array, values: Array, errors: Array, labels: tuple[str, str]
) -> None:
    """Draw a waveform in bins. ``labels`` are its unit and the title."""
    low, high = values - 2 * errors, values + 2 * errors
    ax.stairs(high, edges, baseline=low, fill=True, color="0.85")
    ax.stairs(values, edges, baseline=None, color="k")
    ax.use_sticky_edges = False
    _label(ax, 0, labels)
    ax.set_xlabel("Time (s)")


def plot_runs(
    ax: Axes,
    names: list[str],
    values: Array,
    errors: Array,
    expected: float,
    labels: tuple[str, str],
) -> None:
    """Draw a value for each run. ``labels`` are its unit and the title."""
    places = np.arange(len(values))
    ax.errorbar(places, values, 2 * errors, fmt="o", color="k", ecolor="0.6")
    shown = places[:: -(-len(places) // 16)]
    turn = 90 * (sum(len(names[k]) for k in shown) > 40)
    ax.set_xticks(shown, [names[k] for k in shown], rotation=turn, fontsize="small")
    ax.set_xlim(-0.5, len(places) - 0.5)
    _label(ax, expected, labels)


def _label(ax: Axes, expected: float, labels: tuple[str, str]) -> None:
    ax.axhline(expected, color="0.6", linewidth=0.8)
    ax.set(ylabel=labels[0], title=plain(labels[1]))
    ax.spines[["top", "right"]].set_visible(False)
