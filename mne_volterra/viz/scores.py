"""Figures of how well a model predicts."""

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..adapters.recording.positions import upright_positions
from ..adapters.recording.space import Sensors, Space
from ..adapters.types import Picks
from ..core.base.arithmetic import pearson
from ..core.base.types import Array
from ..core.base.units import SIGNAL, Unit
from ..core.solve.search import ValidationCurve
from .canvas import (
    DIVERGING,
    Canvas,
    Channels,
    Limits,
    choose,
    colour_scale,
    describe,
    finish,
    legend_below,
    limit,
    make_axes,
    plain,
    rows_by_type,
)
from .subjects import legend_below_names, plot_each

_MOST_LABELS, _FEW_SITES = 32, 16
_MARK = {"marker": "o", "markerfacecolor": "w", "markeredgecolor": "k", "markersize": 5}


def has_topography(space: Space, rows: Array) -> bool:
    """Tell whether some channels of one type can be drawn on a head."""
    if not isinstance(space, Sensors) or space.types[rows[0]] not in (
        "eeg",
        "csd",
        "mag",
        "grad",
    ):
        return False
    positions = np.array([space.info["chs"][row]["loc"][:3] for row in rows])
    placed = np.isfinite(positions).all() and positions.any(1).all()
    return bool(placed and len(np.unique(positions.round(4), axis=0)) >= 4)


def plot_values(
    values: Array,
    space: Space,
    label: str,
    marked: Array | None,
    picks: Picks,
    vlim: Limits,
    axes: Canvas,
    show: bool,
) -> Figure:
    """Draw a value per channel: a topography for each type, or bars."""
    if np.shape(values) != (len(space.names),):
        raise ValueError(
            f"Expected a value for each of {len(space.names)} channels; got "
            f"{np.shape(values)}."
        )
    marked = np.zeros(len(values), bool) if marked is None else marked
    groups = rows_by_type(space, picks)
    figure, axes = make_axes(axes, 1, len(groups))
    for ax, (kind, rows) in zip(axes, groups.items(), strict=True):
        if isinstance(space, Sensors) and has_topography(space, rows):
            topography(
                ax,
                np.nan_to_num(values[rows]),
                space.subset([space.names[k] for k in rows]),
                marked[rows],
                label,
                vlim,
            )
        else:
            _bars(ax, values[rows], [space.names[k] for k in rows], marked[rows], label)
            ax.set_ylim(*vlim)
        ax.set_title(kind.upper() if len(groups) > 1 else "")
    return finish(figure, show)


def topography(
    ax: Axes,
    values: Array,
    space: Sensors,
    marked: Array,
    label: str,
    vlim: Limits,
    is_field: bool = False,
) -> None:
    """Draw channels of one type on a head.

    A pair of gradiometers shows its mean, or its RMS if the values are a field.
    """
    where = space.info
    if space.types[0] == "grad":
        # MNE would take the RMS of each planar pair, which loses the sign.
        positions = np.array([channel["loc"][:3] for channel in where["chs"]]).round(4)
        _, first, site = np.unique(
            positions, axis=0, return_index=True, return_inverse=True
        )
        if is_field and len(first) < len(values):
            values, label = _by_site(values**2, site) ** 0.5, f"{label}, RMS of pairs"
        else:
            values = _by_site(values, site)
        marked = np.bincount(site.ravel(), marked) > 0
        where = space.subset([space.names[k] for k in first]).info
        for channel in where["chs"]:
            channel["unit"] = mne.io.constants.FIFF.FIFF_UNIT_T
            channel["coil_type"] = mne.io.constants.FIFF.FIFFV_COIL_POINT_MAGNETOMETER
    where = where.copy()
    for channel, position in zip(where["chs"], upright_positions(where), strict=True):
        channel["loc"][:3] = position
    where["dev_head_t"] = None
    scale = colour_scale(limit(values), vlim)
    drawn, _ = mne.viz.plot_topomap(
        values,
        where,
        axes=ax,
        cmap=DIVERGING,
        vlim=(scale.vmin, scale.vmax),
        # Between a few channels, curves would overshoot to scores that none has.
        image_interp="cubic" if is_field or len(values) > _FEW_SITES else "linear",
        mask=marked,
        mask_params=_MARK,
        show=False,
    )
    ax.figure.colorbar(drawn, ax=ax, label=label, shrink=0.8)


def _by_site(values: Array, site: Array) -> Array:
    return np.bincount(site.ravel(), values) / np.bincount(site.ravel())


def _bars(ax: Axes, values: Array, names: list[str], marked: Array, label: str) -> None:
    places = np.arange(len(values))
    if len(values) <= _MOST_LABELS:
        ax.bar(places, values)
        ax.set_xticks(
            places, [plain(name) for name in names], rotation=90 * (len(names) > 5)
        )
    else:
        ax.plot(places, values, linewidth=0.8)
        ax.set_xlabel("Channel or source")
    ax.plot(places[marked], values[marked], linestyle="")[0].set(**_MARK)
    ax.set_ylabel(label)


def alike_rows(space: Space, channel: Channels) -> Array:
    """List the rows of a channel's type. Regions, and rows of no type, stand alone."""
    kind = space.types[channel.rows[0]]
    if kind == "misc" or (isinstance(space, Sensors) and space.regions):
        return channel.rows
    return rows_by_type(space, None)[kind]


def plot_group_values(
    values: Array,
    names: list[str],
    t: Array,
    space: Space,
    label: str,
    marked: Array,
    picks: Picks,
    vlim: Limits,
    show: bool,
) -> Figure:
    """Draw the subjects' mean for each channel type, beside each at the largest t.

    ``values`` has shape (n_subjects, n_channels).
    """
    groups, mean = rows_by_type(space, picks), values.mean(0)
    figure, axes = make_axes(None, len(groups), 2, height=3.6)
    for rows, beside, ax in zip(groups.values(), axes[::2], axes[1::2], strict=True):
        plot_values(mean, space, label, marked, rows, vlim, beside, False)
        beside.set_title(f"Mean of {len(values)} subjects")
        channel = describe(space, rows[[np.argmax(t[rows])]], Unit.fixed(label))
        place = plot_each(ax, values, names, channel, rows)
        ax.plot(place, channel.mean(mean), "o", color="k")
        ax.axhline(0, color="0.8", linewidth=0.8, zorder=0)
        ax.set(xlabel="Subject", ylabel=label, title="Each subject")
        ax.spines[["top", "right"]].set_visible(False)
        legend_below_names(ax)
    return finish(figure, show)


def plot_partition(
    totals: dict[str, Array],
    unique: dict[str, Array],
    ceiling: Array | None,
    mapped: tuple[str, Array],
    space: Space,
    picks: Picks,
    vlim: Limits,
    axes: Canvas,
    show: bool,
) -> Figure:
    """Draw shares of the variance as bars, beside the ``mapped`` title and values."""
    (title, values), label = mapped, "Held-out variance explained (%)"
    channels = choose(space, picks, SIGNAL, values)._replace(scale=100.0)
    height = max(3.1, 2 + 0.25 * len(unique))
    figure, (ax, beside) = make_axes(axes, 1, 2, height)
    above = [*totals, *["Noise ceiling"] * (ceiling is not None)]
    tops, places = np.arange(len(above)), np.arange(len(unique)) + len(above) + 0.3
    ax.barh([*range(len(totals))], [*map(channels.mean, totals.values())], color="0.4")
    sizes = [channels.mean(own) for own in unique.values()]
    ax.barh(places, sizes, color="C0", label="Unique to one part")
    if ceiling is not None:
        ax.barh(tops[-1], channels.mean(ceiling), color="w", edgecolor="0.4")
    for bars in ax.containers:
        ax.bar_label(bars, fmt="%.3g", padding=2, fontsize="small")  # type: ignore[arg-type]
    ax.axvline(0, color="k", linewidth=0.8)
    ax.set_yticks([*tops, *places], [*above, *map(plain, unique)])
    ax.set(xlabel=label, title=f"At {channels.name}", xmargin=0.2)
    ax.invert_yaxis()
    ax.spines[["top", "right"]].set_visible(False)
    legend_below(ax)
    rows = rows_by_type(space, None)[space.types[channels.rows[0]]]
    plot_values(100 * values, space, label, None, rows, vlim, beside, False)
    beside.set_title(plain(title))
    return finish(figure, show)


def plot_prediction(
    times: Array,
    observed: Array,
    predicted: Array,
    space: Space,
    picks: Picks,
    axes: Canvas,
    show: bool,
) -> Figure:
    """Draw the prediction over the data, both less their mean in this stretch."""
    usable = np.isfinite(observed).all(0)
    if usable.sum() < 2:
        raise ValueError("This stretch holds only bad data. Choose another tmin.")
    y, x = (
        each - each[:, usable].mean(1, keepdims=True)
        for each in np.broadcast_arrays(observed, predicted)
    )
    r = pearson(*((a * b)[:, usable].sum(1) for a, b in ((x, y), (x, x), (y, y))))
    channels = choose(space, picks, SIGNAL, r)
    figure, (ax,) = make_axes(axes, 1, 1, figsize=(8, 3))
    ax.plot(times, channels.mean(y), color="0.55", linewidth=0.8, label="Recorded")
    ax.plot(times, channels.mean(x), color="C3", label="Predicted")
    ax.set(
        xlabel="Time (s)",
        ylabel=channels.unit,
        title=channels.name,
        xlim=times[[0, -1]],
    )
    ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return finish(figure, show)


def plot_validation(curves: list[ValidationCurve], axes: Canvas, show: bool) -> Figure:
    """Draw explained held-out variance against each penalty."""
    figure, axes = make_axes(axes, 1, len(curves))
    for ax, curve in zip(axes, curves, strict=True):
        explained = 100 * (1 - curve.errors)
        inner = (curve.alphas > 0) & np.isfinite(curve.alphas)
        ax.semilogx(curve.alphas[inner], explained[inner], "k.-")
        for k in np.flatnonzero(~inner & np.isfinite(explained)):
            style = ":" if curve.alphas[k] == 0 else "--"
            label = "No penalty" if curve.alphas[k] == 0 else "Term left out"
            ax.axhline(
                explained[k],
                color="C3" if k == curve.chosen else "0.5",
                linestyle=style,
                label=label,
            )
        if inner[curve.chosen]:
            ax.plot(
                curve.alphas[curve.chosen],
                explained[curve.chosen],
                "o",
                color="C3",
                label="Chosen",
            )
        ax.set(
            xlabel="alpha",
            ylabel="Held-out variance explained (%)",
            title=plain(curve.name),
        )
        ax.legend(frameon=False, fontsize="small")
    return finish(figure, show)
