"""What the demo's figures share."""

from collections.abc import Sequence
from typing import NamedTuple

import mne
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...core.base.types import Array
from ...results.fit import VolterraFit
from ...simulation import Simulation
from ...viz.canvas import term_label, time_axes


class Exhibit(NamedTuple):
    """A figure, with what it shows."""

    title: str
    figure: Figure
    caption: str


def compare(
    ax: Axes,
    times: Array,
    curves: Sequence[Array],
    labels: tuple[str, str],
    title: str,
    unit: str = "µV",
) -> None:
    """Draw the truth, the estimate and the usual analysis, the last two as labelled."""
    truth, estimate, usual = curves
    ax.plot(times, truth, "k--", label="Planted", zorder=3)
    ax.plot(times, estimate, color="C0", label=labels[0], linewidth=2.2, zorder=2.5)
    ax.plot(times, usual, color="C1", label=labels[1])
    time_axes(ax, unit, title)


def microvolts(data: mne.Evoked, channel: str) -> Array:
    """Get one channel in µV."""
    return 1e6 * data.get_data([channel])[0]


def add_legend(ax: Axes) -> None:
    """Name the curves, to the right of the last panel."""
    ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))


def print_recovery(sim: Simulation, fit: VolterraFit) -> None:
    """Print how well each kernel matches the truth."""
    for term, r in sim.recovery(fit).items():
        print(f"  {fit.method:6} {term_label(term):22} r = {r:.3f}")
