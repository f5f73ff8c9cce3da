"""Each subject of a group at one channel: as a trace, or as a point."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from scipy import stats

from ..core.base.types import Array
from .canvas import Channels, legend_below, plain, time_axes

_MOST_NAMED = 30


class Subjects(NamedTuple):
    """What is drawn of a group's subjects.

    Attributes
    ----------
    values : array, shape (n_subjects, n_channels, n_times)
        What each gave.
    compared : bool
        Whether the test is of how they differ, and not of their mean.
    by : array, shape (n_subjects,) | None
        Each one's group as text, or their covariate.
    by_name : str
        The name of that.
    slope : array, shape (n_channels, n_times) | None
        The change per unit of the covariate, if it is a straight line.
    level : float
        That of the limits for each group's mean; 0 for none.
    names : list of str | None
        Their names, if each is to have a place of their own.
    """

    values: Array
    compared: bool
    by: Array | None
    by_name: str
    slope: Array | None
    level: float
    names: list[str] | None = None

    @property
    def label(self) -> str:
        """Count them, for a legend."""
        return f"{len(self.values)} subjects"

    @property
    def has_covariate(self) -> bool:
        """Whether ``by`` holds numbers."""
        return self.by is not None and self.by.dtype.kind in "fiu"

    def title(self, channel: Channels) -> str:
        """Say what a panel of their own shows."""
        means = f", and {100 * self.level:g}% limits of means"
        shown = means * bool(
            self.level and not self.has_covariate and self.by is not None
        )
        return f"Subjects{shown}\nat {channel.name}"

    def at(self, channel: Channels) -> Array:
        """Give the values in display units, shape (n_subjects, n_times)."""
        return channel.mean(self.values.swapaxes(0, 1))

    def groups(self, values: Array) -> Iterator[tuple[str, Array, Array]]:
        """Yield each group's label, its values, and the half-width of its limits."""
        by = np.full(len(values), "all") if self.by is None else self.by
        for name in np.unique(by):
            own = values[by == name]
            error = own.std(0, ddof=1) / np.sqrt(len(own))
            critical = stats.t.ppf((1 + self.level) / 2, len(own) - 1)
            yield f"{plain(str(name))} ({len(own)})", own, critical * error


def plot_traces(ax: Axes, times: Array, subjects: Subjects, channel: Channels) -> None:
    """Draw a line for each subject, coloured by their group or covariate."""
    values, thin = subjects.at(channel), partial(ax.plot, times, lw=0.6, zorder=1.5)
    if subjects.by is None:
        thin(values.T, color="C0", alpha=0.5)[0].set_label(subjects.label)
    elif subjects.has_covariate:
        scale = mpl.cm.ScalarMappable(Normalize(min(subjects.by), max(subjects.by)))
        for own, colour in zip(values, scale.to_rgba(subjects.by), strict=True):
            thin(own, color=colour)
        ax.figure.colorbar(scale, ax=ax, label=plain(subjects.by_name))
    else:
        for k, (label, own, half) in enumerate(subjects.groups(values)):
            mean, colour = own.mean(0), f"C{k}"
            thin(own.T, color=colour, alpha=0.4)
            ax.fill_between(times, mean - half, mean + half, fc=colour, alpha=0.25)
            ax.plot(times, mean, color=colour, lw=2, label=label)
    if subjects.compared:
        time_axes(ax, channel.unit, subjects.title(channel))
        legend_below(ax)


def plot_points(ax: Axes, subjects: Subjects, channel: Channels) -> None:
    """Draw a point for each subject, by their group or against their covariate."""
    values = subjects.at(channel)[:, 0]
    if subjects.by is not None and subjects.has_covariate:
        ax.plot(subjects.by, values, "o", color="C0", ms=4)
        if subjects.slope is not None:
            ends = np.array([subjects.by.min(), subjects.by.max()])
            rise = channel.mean(subjects.slope)[0] * (ends - subjects.by.mean())
            ax.plot(ends, values.mean() + rise, color="k")
    else:
        groups = list(subjects.groups(values))
        for k, (_, own, half) in enumerate(groups):
            strip(ax, k - 0.15, own, f"C{k}")
            ax.errorbar(k + 0.2, own.mean(), half, fmt="o", color="k")
        ax.set_xticks(range(len(groups)), [label for label, *_ in groups])
        ax.set_xlim(-0.6, len(groups) - 0.4)
    ax.set(
        xlabel=plain(subjects.by_name),
        ylabel=channel.unit,
        title=subjects.title(channel),
    )
    ax.spines[["top", "right"]].set_visible(False)


def plot_each(
    ax: Axes, values: Array, names: list[str], channel: Channels, rows: Array
) -> float:
    """Draw each subject's score at a channel, and give the place for their mean.

    ``values`` has shape (n_subjects, n_channels). The channel where subjects agree best
    hides how much they differ, so they are ranked by their mean over all ``rows``.
    """
    every, places = channel.scale * values[:, rows], np.arange(len(values))
    order = np.argsort(-every.mean(1), kind="stable")
    every, own = every[order], channel.mean(values.T)
    label = f"{len(own)} subjects"
    if len(rows) > 1:
        ax.bar(
            places, every.mean(1), color="C0", alpha=0.3, label="Mean of all channels"
        )
        ax.use_sticky_edges = False
        label += f", at {channel.name}"
    ax.plot(np.argsort(order), own, "o", color="C0", ms=4, label=label)
    last, shown = 1.05 * len(own), len(own) * (len(own) <= _MOST_NAMED)
    labels = [*(plain(names[k]) for k in order[:shown]), "Mean"]
    turn = 90 * (sum(map(len, labels)) > 30)
    ax.set_xticks([*places[:shown], last], labels, rotation=turn, fontsize="small")
    ax.set_xlim(-0.7, 1.08 * last)
    return last


def legend_below_names(ax: Axes) -> None:
    """Put the legend below the subjects' names, which may stand upright."""
    upright = [text.get_text() for text in ax.get_xticklabels() if text.get_rotation()]
    legend_below(ax, further=0.55 * max(map(len, upright), default=0))


def strip(ax: Axes, place: float, values: Array, colour: str) -> Line2D:
    """Draw points at one place, spread sideways so that few hide one another."""
    offsets = np.linspace(-0.12, 0.12, len(values))
    return ax.plot(place + offsets, values, "o", color=colour, ms=3.5, alpha=0.7)[0]
