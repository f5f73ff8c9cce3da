"""The figure of a test over channels and times."""

from textwrap import fill
from typing import NamedTuple

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..adapters.recording.space import Sensors, Sources, Space
from ..adapters.types import FileName, Picks
from ..core.base.checks import check_number
from ..core.base.types import Array
from ..core.base.units import Unit
from .canvas import (
    Canvas,
    Channels,
    Limits,
    describe,
    display_unit,
    finish,
    image,
    legend_below,
    make_axes,
    plain,
    rows_by_type,
    time_axes,
)
from .cortex import plot_cortex
from .scores import alike_rows, has_topography, topography
from .subjects import (
    Subjects,
    legend_below_names,
    plot_each,
    plot_points,
    plot_traces,
    strip,
)

_MOST_LABELS = 16
_SHADES = "0.88", "0.72"


class Tested(NamedTuple):
    """What is drawn of a test.

    ``estimate``, ``t``, where they are ``marked`` as significant by the ``criterion``,
    and the lower and upper limits in ``bands``, widest first, all have the shape
    (n_channels, n_times).
    """

    times: Array
    estimate: Array
    t: Array
    marked: Array
    bands: dict[str, tuple[Array, Array]]
    space: Space
    title: str
    unit: Unit
    criterion: str
    subjects: Subjects | None

    def strongest(self, rows: Array) -> Channels:
        """Find the row of the largest t, among the significant ones if any."""
        sizes = np.abs(np.nan_to_num(self.t[rows])).max(1)
        row = rows[np.lexsort((sizes, self.marked[rows].any(1)))[-1]]
        return describe(self.space, np.array([row]), self.unit)


def plot_significance(
    test: Tested, picks: Picks, vlim: Limits, axes: Canvas, show: bool
) -> Figure:
    """Draw a row for each channel type: its strongest channel, beside all of them."""
    by_unit = set(test.space.types) == {"misc"}  # as scores are
    groups = rows_by_type(test.space, picks, by_unit)
    apart = test.subjects is not None and test.subjects.compared
    if (
        axes is not None and np.asarray(axes).size == 2
    ):  # room for the strongest type only
        (best,) = test.strongest(test.space.indices(picks)).rows
        groups, apart = {k: rows for k, rows in groups.items() if best in rows}, False
    figure, axes = make_axes(axes, len(groups), 2 + apart, height=3.6)
    over_time = len(test.times) > 1
    for k, (kind, rows) in enumerate(groups.items()):
        *first, middle, last = axes[k * (2 + apart) : (k + 1) * (2 + apart)]
        channel = test.strongest(rows)
        (_waveform if over_time else _interval)(middle, test, channel)
        if test.subjects is not None and apart:
            if over_time:
                plot_traces(first[0], test.times, test.subjects, channel)
            else:
                plot_points(first[0], test.subjects, channel)
        if len(test.space.indices(picks)) == 1:
            rows = rows_by_type(test.space, None, by_unit)[kind]
        if over_time:
            _t_image(last, test, rows, vlim)
        else:
            _map(last, test, rows, channel, vlim)
        named = f"{kind.upper()}\n" * (len(set(test.space.types)) > 1)
        how = "Faded unless" if over_time else "Marked where"
        last.set_title(f"{named}{how} {test.criterion}", fontsize="medium")
    return finish(figure, show)


def plot_test_on_cortex(
    test: Tested,
    time: float | None,
    subjects_dir: FileName | None,
    src: mne.SourceSpaces | None,
    vlim: Limits,
    axes: Canvas,
    show: bool,
) -> Figure:
    """Draw the estimate at one moment, with its significant part outlined."""
    assert isinstance(test.space, Sources)
    if time is None:
        sizes = np.abs(np.nan_to_num(test.t)) * (test.marked | ~test.marked.any())
        time = test.times[sizes.max(0).argmax()]
    check_number("time", time)
    moment = np.abs(test.times - time).argmin()
    stc = test.space.estimate(test.estimate[:, [moment]], 0, 1)
    marked = test.marked[:, moment].reshape(stc.data.shape)
    if subjects_dir is not None and test.space.kind == "SourceEstimate":
        src = None  # given both, as for a table of peaks, the surfaces show more
    figure = plot_cortex(
        stc,
        display_unit(test.unit, "source")[1],
        subjects_dir=subjects_dir,
        src=src,
        views=("lateral", "medial", "dorsal"),
        mask=marked,
        vlim=vlim,
        axes=axes,
        show=False,
    )
    if axes is None:
        when = f", at {test.times[moment]:.3g} s" * (len(test.times) > 1)
        how = "Outlined where" if marked.any() else "Faded, since nowhere"
        figure.suptitle(f"{plain(test.title)}{when}\n{how} {test.criterion}")
    return finish(figure, show)


def _waveform(ax: Axes, test: Tested, channel: Channels) -> None:
    values, marked = channel.mean(test.estimate), test.marked[channel.rows[0]]
    ax.plot(test.times, values, color="k")
    ax.plot(
        test.times, np.where(marked, values, np.nan), "o-", color="C3", ms=3, lw=2.5
    )[0].set_label("nowhere " * (not marked.any()) + test.criterion)
    for (label, limits), shade in zip(
        test.bands.items(), _SHADES[-len(test.bands) :], strict=False
    ):
        lower, upper = map(channel.mean, limits)
        ax.fill_between(test.times, lower, upper, color=shade, lw=0, label=label)
    if test.subjects is not None and not test.subjects.compared:
        plot_traces(ax, test.times, test.subjects, channel)
    time_axes(ax, channel.unit, _title(test, channel))
    legend_below(ax)


def _interval(ax: Axes, test: Tested, channel: Channels) -> None:
    if (subjects := test.subjects) and subjects.names and not subjects.compared:
        rows = alike_rows(test.space, channel)
        place = plot_each(ax, subjects.values[..., 0], subjects.names, channel, rows)
        _intervals(ax, test._replace(subjects=None), channel.rows, channel, place)
        ax.set_xlabel("Subject")
    else:
        _intervals(ax, test, channel.rows, channel)
        ax.set(xticks=[], xlim=(-1, 1))
    ax.set_title(_title(test, channel))
    legend_below_names(ax)


def _intervals(
    ax: Axes, test: Tested, rows: Array, shown: Channels, first: float = 0.0
) -> None:
    """Draw the estimates at one time side by side, with their limits and subjects."""
    places, values = (
        first + np.arange(len(rows)),
        shown.scale * test.estimate[rows, 0],
    )
    marked = test.marked[rows, 0]
    if test.subjects is not None and not test.subjects.compared:
        places = places + 0.2
        for place, own in enumerate(test.subjects.values[:, rows, 0].T):
            dots = strip(ax, place - 0.15, shown.scale * own, "C0")
        dots.set_label(test.subjects.label)
    for (label, limits), shade in zip(
        test.bands.items(), _SHADES[-len(test.bands) :], strict=False
    ):
        lower, upper = (shown.scale * each[rows, 0] for each in limits)
        ax.vlines(places, lower, upper, shade, lw=6, label=label)
    ax.plot(places, values, "o", color="k")
    ax.plot(places[marked], values[marked], "o", color="C3")[0].set_label(
        test.criterion if marked.any() else None
    )
    ax.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    ax.set_ylabel(shown.unit)
    ax.spines[["top", "right"]].set_visible(False)


def _map(ax: Axes, test: Tested, rows: Array, shown: Channels, vlim: Limits) -> None:
    """Draw the estimate at one time: on a head if possible, or else row by row."""
    values, marked = shown.scale * test.estimate[rows, 0], test.marked[rows, 0]
    names = np.array(test.space.names)[rows].tolist()
    if isinstance(test.space, Sensors) and has_topography(test.space, rows):
        space, values = test.space.subset(names), np.nan_to_num(values)
        topography(ax, values, space, marked, shown.unit, vlim, test.unit.linear)
    elif len(rows) <= _MOST_LABELS:
        _intervals(ax, test, rows, shown)
        turn = 90 * (sum(map(len, names)) > 36)
        ax.set_xticks(range(len(rows)), list(map(plain, names)), rotation=turn)
        ax.set_xlim(-0.6, len(rows) - 0.4)
    else:
        ax.plot(values, ".", color="0.6", ms=3)
        ax.plot(np.flatnonzero(marked), values[marked], ".", color="C3", ms=4)
        ax.set(xlabel=test.space.tally()[1].capitalize(), ylabel=shown.unit)


def _title(test: Tested, channel: Channels) -> str:
    return f"{plain(fill(test.title, 40))}\nat {channel.name}"


def _t_image(ax: Axes, test: Tested, rows: Array, vlim: Limits) -> None:
    places = np.arange(len(rows))
    image(ax, test.times, places, test.t[rows], "t", vlim=vlim)
    veil = np.ma.masked_array(np.zeros(test.t[rows].shape), test.marked[rows])
    ax.pcolormesh(
        test.times,
        places,
        veil,
        cmap="binary",
        alpha=0.7,
        shading="nearest",
        rasterized=True,
    )
    shown, names = places[:: -(-len(places) // _MOST_LABELS)], test.space.names
    ax.set_yticks(shown, [plain(names[k]) for k in rows[shown]], fontsize="small")
    ax.set_xlabel("Time (s)")
    ax.invert_yaxis()
