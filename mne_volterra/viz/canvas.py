"""What all figures share: axes, channel choice, units and zero-centred images."""

from collections.abc import Sequence, Sized
from typing import Any, NamedTuple, TypeAlias

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..adapters.recording.space import Space
from ..adapters.types import Picks
from ..core.base.journal import listing
from ..core.base.types import Array, Term
from ..core.base.units import Unit

#: Where to draw; None makes a new figure.
Canvas: TypeAlias = Axes | Sequence[Axes] | Array | None

#: The ends of a colour scale; None is chosen from the data.
Limits: TypeAlias = tuple[float | None, float | None]

DIVERGING = "RdBu_r"
_WIDTH = 4.2


def make_axes(
    axes: Canvas, n_rows: int, n_columns: int, height: float = 3.1, **options: Any
) -> tuple[Figure, list[Axes]]:
    """Get a figure and a flat list of its axes, new unless given."""
    if axes is None:
        import matplotlib.pyplot as plt

        size = options.get("figsize", (_WIDTH * n_columns + 0.6, height * n_rows))
        # mne.Report shears a figure whose width is not a whole number of pixels.
        options["figsize"] = np.round(np.multiply(size, 4)) / 4
        axes = plt.subplots(n_rows, n_columns, layout="constrained", **options)[1]
    flat = list(np.asarray(axes).ravel())
    if len(flat) != n_rows * n_columns:
        raise ValueError(
            f"This figure needs {n_rows * n_columns} axes; got {len(flat)}."
        )
    return flat[0].figure, flat


def finish(figure: Figure, show: bool) -> Figure:
    """Show the figure if asked and possible, and return it."""
    import matplotlib.pyplot as plt

    if show and plt.get_backend().lower() not in ("agg", "pdf", "svg", "ps"):
        plt.show()
    return figure


def add_figure(
    report: mne.Report, figure: Figure, title: str, **options: str | Sequence[str]
) -> None:
    """Add a figure to a report, and close it."""
    import matplotlib.pyplot as plt

    report.add_figure(figure, title, image_format="png", **options)
    plt.close(figure)


def plain(text: str) -> str:
    """Keep Matplotlib from reading a user's name as mathematics."""
    return text.replace("$", r"\$")


class Channels(NamedTuple):
    """Rows of one type, with their name and how to show their values."""

    rows: Array
    name: str
    scale: float
    unit: str

    def mean(self, data: Array) -> Array:
        """Average the rows, in display units."""
        return self.scale * data[self.rows].mean(0)


def rows_by_type(space: Space, picks: Picks, by_unit: bool = False) -> dict[str, Array]:
    """Group the picked rows by channel type, or by what decides their unit."""
    rows = space.indices(picks)
    types = np.array(space.unit_types if by_unit else space.types)[rows]
    return {kind: rows[types == kind] for kind in dict.fromkeys(types.tolist())}


def choose(space: Space, picks: Picks, unit: Unit, strength: Array) -> Channels:
    """Take the picked channels, or the one of most ``strength`` of the first type."""
    groups = rows_by_type(space, picks)
    if picks is not None and len(groups) > 1:
        raise ValueError(f"picks must be of one channel type; got {listing(groups)}.")
    rows = next(iter(groups.values()))
    if picks is None:
        rows = rows[[np.argmax(strength[rows])]]
    return describe(space, rows, unit)


def describe(space: Space, rows: Array, unit: Unit) -> Channels:
    """Name some rows of one type."""
    names = [space.names[row] for row in rows[:4]]
    name = ", ".join(names) if len(rows) < 4 else f"mean of {len(rows)} channels"
    return Channels(rows, plain(name), *display_unit(unit, space.unit_types[rows[0]]))


def power(data: Array) -> Array:
    """Sum the squares of each channel."""
    return (data**2).reshape(len(data), -1).sum(1)


def time_axes(ax: Axes, ylabel: str, title: str, xlabel: str = "Time (s)") -> None:
    """Label a time course, and mark both zeros."""
    ax.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    ax.axvline(0, color="0.8", linewidth=0.8, zorder=0)
    ax.set(xlabel=xlabel, ylabel=ylabel, title=title)
    ax.margins(x=0)
    ax.spines[["top", "right"]].set_visible(False)


def legend_below(ax: Axes, title: str | None = None, further: float = 0) -> None:
    """Put a legend under the axis and its label, and ``further`` lines down."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            borderaxespad=further + (4 if ax.get_xlabel() else 0.5),
            ncols=2,
            title=title,
            title_fontsize="small",
            frameon=False,
            fontsize="small",
        )


def limit(values: Array) -> float:
    """Get the end of a colour scale centred on zero."""
    return float(np.abs(np.nan_to_num(values)).max()) or 1.0


def colour_scale(end: float, vlim: Limits) -> Normalize:
    """Make a scale from ``-end`` to ``end``, unless ``vlim`` gives its ends."""
    if not isinstance(vlim, Sized) or len(vlim) != 2:
        raise TypeError(f"vlim must be (vmin, vmax), or None for either; got {vlim!r}.")
    low, high = (
        -end if vlim[0] is None else vlim[0],
        end if vlim[1] is None else vlim[1],
    )
    if not low < high:
        raise ValueError(
            f"vlim must increase; got {low:g} to {high:g}. Give both ends."
        )
    return Normalize(low, high)


def image(
    ax: Axes,
    x: Array,
    y: Array,
    values: Array,
    label: str | None,
    end: float | None = None,
    vlim: Limits = (None, None),
) -> QuadMesh:
    """Draw values, shape (len(y), len(x)), with a colour bar if it has a label."""
    mesh = ax.pcolormesh(
        x,
        y,
        values,
        cmap=DIVERGING,
        norm=colour_scale(end or limit(values), vlim),
        shading="nearest",
        rasterized=True,
    )
    if label is not None:
        ax.figure.colorbar(mesh, ax=ax, label=label)
    return mesh


def thin_colour_bars(figure: Figure) -> None:
    """Give small colour bars three ticks, in place of MNE's one for each contour."""
    for ax in figure.axes:
        if ax.get_label() == "<colorbar>":
            ax.yaxis.set_major_locator(MaxNLocator(3, symmetric=True, min_n_ticks=3))


def display_unit(unit: Unit, ch_type: str) -> tuple[float, str]:
    """Get the scaling and label of a unit, for one of a space's ``unit_types``."""
    if not unit.linear:
        return 1.0, unit.label.replace("{}", ch_type)
    scale = mne.defaults.DEFAULTS["scalings"].get(ch_type, 1.0)
    return scale, _spelled(unit, ch_type, "units")


def si_unit(unit: Unit, ch_type: str) -> str:
    """Write out a unit for values that have not been scaled."""
    return _spelled(unit, ch_type, "si_units")


def _spelled(unit: Unit, ch_type: str, table: str) -> str:
    names = mne.defaults.DEFAULTS[table] | {own: own for own in ("px", "s", "unitless")}
    return unit.label.format(names.get(ch_type, "AU"))


def term_label(term: Term) -> str:
    """Write a term for titles and comments."""
    return term if isinstance(term, str) else " × ".join(term)
