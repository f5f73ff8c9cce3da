"""Source maps drawn with Matplotlib alone."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import matplotlib as mpl
import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from scipy.spatial import KDTree

from ..adapters.optional import require
from ..adapters.recording.anatomy import Anatomy, spacing
from ..adapters.recording.space import Sources, is_source_estimate
from ..adapters.types import FileName, SourceCourses
from ..core.base.checks import check_number, check_option
from ..core.base.types import Array
from .canvas import DIVERGING, Canvas, Limits, colour_scale, finish, limit, make_axes


class _Panel(NamedTuple):
    view: str
    title: str
    hemis: tuple[str, ...]
    elevation: float
    azimuth: float


_PANELS = (
    _Panel("lateral", "Left, lateral", ("lh",), 0, 180),
    _Panel("medial", "Left, medial", ("lh",), 0, 0),
    _Panel("dorsal", "From above", ("lh", "rh"), 90, -90),
    _Panel("medial", "Right, medial", ("rh",), 0, 180),
    _Panel("lateral", "Right, lateral", ("rh",), 0, 0),
)
_PLANES = ((0, 1), (1, 2), (0, 2))
_DIRECTIONS = ("Left to right (mm)", "Back to front (mm)", "Bottom to top (mm)")
# The opacity of what a mask leaves out.
_FADED = 0.45


def plot_cortex(
    stc: SourceCourses,
    label: str = "",
    *,
    time: float | None = None,
    subjects_dir: FileName | None = None,
    src: mne.SourceSpaces | None = None,
    views: str | Sequence[str] = ("lateral", "medial"),
    mask: Array | None = None,
    vlim: Limits = (None, None),
    axes: Canvas = None,
    show: bool = True,
) -> Figure:
    """Plot one moment of a source estimate, with no need for a display.

    Parameters
    ----------
    stc : mne.SourceEstimate
        Of any kind. Vectors are shown by their magnitude. Zeros, NaN and whatever lies
        far from every source are left blank.
    label : str
        The colour bar's label.
    time : float | None
        The moment in seconds, by default that of the largest value.
    subjects_dir : path-like | None
        FreeSurfer's subjects folder, to draw the inflated cortex.
    src : mne.SourceSpaces | None
        The sources' positions, as a volume or mixed estimate needs. A volume is cut in
        three slices through the largest value; others are seen from three sides.
    views : str | list of str
        For the inflated cortex, any of ``"lateral"`` and ``"medial"``, with a panel for
        each hemisphere, and ``"dorsal"``, which shows both from above.
    mask : array of bool | None
        Shaped like ``stc.data``, such as a test's ``mask()``. What it marks is outlined
        and the rest is faded. The largest value is then sought within it.
    vlim : (float | None, float | None)
        The ends of the colour scale, in the units shown.
    axes : array of matplotlib.axes.Axes | None
        A 3-D one for each panel, by default four; or three plain ones with ``src``.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> sim = mv.simulate_erv(60, sfreq=50, random_state=0)
    >>> fit = mv.fit_erv(sim.raw, sim.inputs)
    >>> stc = fit["stimulus"].to_source(sim.make_inverse())
    >>> src = sim.forward["src"]
    >>> figure = mv.plot_cortex(stc, "dSPM", time=0.17, src=src, show=False)
    """
    if not is_source_estimate(stc):
        raise TypeError(f"Expected a source estimate; got {type(stc).__name__}.")
    if time is not None:
        check_number("time", time)
    space = Sources.of(stc)
    anatomy = Anatomy(space, subjects_dir, src)
    data = np.nan_to_num(np.linalg.norm(stc.data, axis=1) if space.vector else stc.data)
    marked = _marked(mask, stc)
    if time is None:
        sizes = np.abs(data if marked is None or not marked.any() else data * marked)
        moment = sizes.max(0).argmax()
    else:
        moment = np.abs(stc.times - time).argmin()
    values = data[:, moment]
    marked = None if marked is None else marked[:, moment]
    norm = colour_scale(limit(values), vlim)
    if src is not None:
        draw = _slices if src.kind in ("volume", "discrete") else _projections
        figure, axes = draw(values, marked, anatomy.positions(), norm, axes)
    elif space.kind == "SourceEstimate":
        figure, axes = _surfaces(values, marked, anatomy, views, norm, axes)
    else:
        raise ValueError(
            "A volume or mixed estimate needs its positions: pass src=inverse['src']."
        )
    bar = figure.colorbar(
        mpl.cm.ScalarMappable(norm, DIVERGING), ax=axes, label=label, shrink=0.7
    )
    if not values.any():
        bar.set_ticks([0], labels=["all zero"])
    return finish(figure, show)


def _marked(mask: Array | None, stc: SourceCourses) -> Array | None:
    """Check a mask, and give it the shape (n_sources, n_times)."""
    if mask is None:
        return None
    mask = np.asarray(mask)
    if mask.dtype != bool or mask.shape != stc.data.shape:
        raise ValueError(
            f"mask must hold booleans in the shape of the data, {stc.data.shape}; got "
            f"{mask.dtype} of shape {mask.shape}."
        )
    return mask.max(1) if mask.ndim == 3 else mask


def _colours(
    values: Array, marked: Array | None, norm: Normalize, grey: Array
) -> Array:
    """Colour values over a grey, which shows at zeros and through the unmarked."""
    opacity = (values != 0) * (1 if marked is None else np.where(marked, 1, _FADED))
    colours = mpl.colormaps[DIVERGING](norm(values))[..., :3]
    return opacity[..., None] * colours + ((1 - opacity) * grey)[..., None]


def _surfaces(
    values: Array,
    marked: Array | None,
    anatomy: Anatomy,
    views: str | Sequence[str],
    norm: Normalize,
    axes: Canvas,
) -> tuple[Figure, list[Axes]]:
    views = [views] if isinstance(views, str) else list(views)
    for view in views or [""]:
        check_option("views", view, ("lateral", "medial", "dorsal"))
    panels = [panel for panel in _PANELS if panel.view in views]
    halves = {h: _hemisphere(values, marked, anatomy, h, norm) for h in ("lh", "rh")}
    radius = max(np.abs(corners).max() for corners, _ in halves.values())
    size = (2.5 * len(panels) + 1, 2.8)
    figure, axes = make_axes(
        axes, 1, len(panels), subplot_kw={"projection": "3d"}, figsize=size
    )
    for ax, panel in zip(axes, panels, strict=True):
        if not isinstance(ax, Axes3D):
            raise ValueError("The cortex needs axes made with projection='3d'.")
        corners, colours = zip(*(halves[hemi] for hemi in panel.hemis), strict=True)
        if len(corners) == 2:  # side by side, a little apart
            left, right = corners
            corners = (
                left - [left[..., 0].max() + 1, 0, 0],
                right - [right[..., 0].min() - 1, 0, 0],
            )
        mesh = Poly3DCollection(
            np.vstack(corners), linewidth=0.1, antialiased=False, rasterized=True
        )
        mesh.set_color(np.vstack(colours))
        ax.add_collection3d(mesh)
        ax.set(**dict.fromkeys(("xlim", "ylim", "zlim"), (-radius, radius)))
        ax.set_proj_type("ortho")
        ax.view_init(panel.elevation, panel.azimuth)
        ax.set_box_aspect((1, 1, 1), zoom=1.6)
        ax.set_axis_off()
        ax.set_title(panel.title)
    return figure, axes


def _hemisphere(
    values: Array, marked: Array | None, anatomy: Anatomy, hemi: str, norm: Normalize
) -> tuple[Array, Array]:
    """Give the corners and the colours of one hemisphere's triangles."""
    points, faces, sources = anatomy.patches(hemi)
    freesurfer = require("nibabel.freesurfer", "cortex", "Drawing the cortex")
    folds = freesurfer.read_morph_data(anatomy.folder / "surf" / f"{hemi}.curv") > 0
    grey = 0.85 - 0.2 * folds[faces].mean(1)
    shown = np.append(values, 0)[sources[faces]]  # so that -1, no source, is blank
    mean = shown.sum(1) / np.maximum(np.count_nonzero(shown, 1), 1)
    mean *= np.count_nonzero(shown, 1) > 1
    if marked is None:
        colours = _colours(mean, None, norm, grey)
    else:
        n_marked = np.append(marked, False)[sources[faces]].sum(1)
        colours = _colours(mean, n_marked > 0, norm, grey)
        colours[(n_marked > 0) & (n_marked < 3)] = 0  # the outline
    return (points - (points.min(0) + points.max(0)) / 2)[faces], colours


def _slices(
    values: Array, marked: Array | None, points: Array, norm: Normalize, axes: Canvas
) -> tuple[Figure, list[Axes]]:
    tree, step = KDTree(points), spacing(points)
    sizes = np.abs(values if marked is None or not marked.any() else values * marked)
    peak = points[sizes.argmax()] if values.any() else points.mean(0)
    low, high = points.min(0) - step, points.max(0) + step
    figure, axes = make_axes(axes, 1, 3, figsize=(11, 3.4))
    for ax, (x, y) in zip(axes, _PLANES, strict=True):
        across, up = (np.linspace(low[k], high[k], 240) for k in (x, y))
        pixels = np.tile(peak, (len(up), len(across), 1))
        pixels[..., x], pixels[..., y] = np.meshgrid(across, up)
        # Over half the spacing, so that a tilted grid leaves no holes.
        outside = tree.query(pixels, p=np.inf)[0] > 0.75 * step
        nearest = tree.query(pixels)[1]
        shown, colours = values[nearest], {"cmap": DIVERGING, "norm": norm}
        if marked is not None:
            inside = marked[nearest] & ~outside
            colours["alpha"] = np.where(inside, 1, _FADED)
            if inside.any():
                ax.contour(across, up, inside, [0.5], colors="k", linewidths=1)
        extent = (low[x], high[x], low[y], high[y])
        for layer, options in (
            (np.ma.array(0 * shown, mask=outside), {"cmap": ListedColormap(["0.9"])}),
            (np.ma.array(shown, mask=outside | (shown == 0)), colours),
        ):
            ax.imshow(layer, origin="lower", extent=extent, **options)
        cut = 3 - x - y
        title = f"{'xyz'[cut]} = {round(peak[cut])} mm"
        ax.set(xlabel=_DIRECTIONS[x], ylabel=_DIRECTIONS[y], title=title)
    return figure, axes


def _projections(
    values: Array, marked: Array | None, points: Array, norm: Normalize, axes: Canvas
) -> tuple[Figure, list[Axes]]:
    ringed = np.zeros(len(values), bool) if marked is None else marked
    order = np.lexsort((np.abs(values), ringed))  # the strongest end up in front
    order = order[values[order] != 0]
    colours = _colours(values, marked, norm, np.array(0.9))[order]
    figure, axes = make_axes(axes, 1, 3, figsize=(11, 3.4))
    size = float(np.clip(9000 / len(points) ** (2 / 3), 6, 150))
    for ax, (x, y) in zip(axes, _PLANES, strict=True):
        ax.scatter(points[:, x], points[:, y], size, color="0.9", linewidths=0)
        ax.scatter(
            points[order, x],
            points[order, y],
            size,
            colours,
            edgecolors="k",
            linewidths=0.6 * ringed[order],
        )
        ax.set(xlabel=_DIRECTIONS[x], ylabel=_DIRECTIONS[y], aspect="equal")
    return figure, axes
