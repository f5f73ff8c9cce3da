"""Source maps drawn with Matplotlib alone."""

from __future__ import annotations

from pathlib import Path

import matplotlib as mpl
import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from ..adapters.optional import require
from ..adapters.recording.space import Sources, is_source_estimate
from ..adapters.types import FileName, SourceCourses
from ..core.base.checks import check_number
from ..core.base.types import Array
from .canvas import DIVERGING, Canvas, Limits, colour_scale, finish, limit, make_axes

_VIEWS = ((0, "lateral"), (0, "medial"), (1, "medial"), (1, "lateral"))
_PLANES = ((0, 1), (1, 2), (0, 2))
_DIRECTIONS = ("Left to right (mm)", "Back to front (mm)", "Bottom to top (mm)")
_HEMISPHERES = (("lh", "left"), ("rh", "right"))


def plot_cortex(
    stc: SourceCourses,
    label: str = "",
    *,
    time: float | None = None,
    subjects_dir: FileName | None = None,
    src: mne.SourceSpaces | None = None,
    vlim: Limits = (None, None),
    axes: Canvas = None,
    show: bool = True,
) -> Figure:
    """Plot one moment of a source estimate, with no need for a display.

    Parameters
    ----------
    stc : mne.SourceEstimate
        Of any kind. Vectors are shown by their magnitude, and zeros are left blank.
    label : str
        The colour bar's label.
    time : float | None
        The moment in seconds, by default that of the largest value.
    subjects_dir : path-like | None
        FreeSurfer's subjects folder, to draw the inflated cortex from four sides.
    src : mne.SourceSpaces | None
        The sources' positions, as a volume or mixed estimate needs. A volume is cut in
        three slices through the largest value; others are seen from three sides.
    vlim : (float | None, float | None)
        The ends of the colour scale, in the units shown.
    axes : array of matplotlib.axes.Axes | None
        Four 3-D axes, or three plain ones with ``src``.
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
    if not isinstance(src, mne.SourceSpaces | None):
        raise TypeError(
            f"src must be source spaces, such as inverse['src']; got {src!r:.60}."
        )
    space = Sources.of(stc)
    data = np.nan_to_num(np.linalg.norm(stc.data, axis=1) if space.vector else stc.data)
    moment = (
        np.abs(data).max(0).argmax()
        if time is None
        else np.abs(stc.times - time).argmin()
    )
    values = data[:, moment]
    norm = colour_scale(limit(values), vlim)
    if src is not None:
        draw = _slices if src.kind in ("volume", "discrete") else _projections
        figure, axes = draw(values, _positions(space, src), norm, axes)
    elif space.kind == "SourceEstimate":
        figure, axes = _surfaces(values, space, subjects_dir, norm, axes)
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


def _surfaces(
    values: Array,
    space: Sources,
    subjects_dir: FileName | None,
    norm: Normalize,
    axes: Canvas,
) -> tuple[Figure, list[Axes]]:
    plotting = require("nilearn.plotting", "cortex", "Drawing the cortex")
    freesurfer = require("nibabel.freesurfer", "cortex", "Drawing the cortex")
    folder = Path(
        subjects_dir or mne.get_config("SUBJECTS_DIR") or "",
        space.subject or "",
        "surf",
    )
    if not (folder / "lh.inflated").is_file():
        raise ValueError(
            f"Found no surfaces for the subject {space.subject!r} in {folder}. Pass "
            "subjects_dir, or src= to draw the source positions."
        )
    figure, axes = make_axes(
        axes, 1, 4, subplot_kw={"projection": "3d"}, figsize=(12, 2.8)
    )
    halves = np.split(values, [len(space.vertices[0])])
    for ax, (half, view) in zip(axes, _VIEWS, strict=True):
        short, side = _HEMISPHERES[half]
        points, faces = freesurfer.read_geometry(folder / f"{short}.inflated")
        folds = freesurfer.read_morph_data(folder / f"{short}.curv") > 0
        spread = np.zeros(len(points))
        if len(used := space.vertices[half]):  # each vertex shows its nearest source
            spread = halves[half][KDTree(points[used]).query(points)[1]]
        plotting.plot_surf(
            (points, faces),
            spread,
            bg_map=0.25 + 0.2 * folds,
            hemi=side,
            view=view,
            cmap=DIVERGING,
            vmin=norm.vmin,
            vmax=norm.vmax,
            threshold=1e-9 * limit(values),
            colorbar=False,
            axes=ax,
            figure=figure,
        )
        ax.set_title(f"{side.capitalize()}, {view}")
        for collection in ax.collections:
            collection.set_rasterized(True)
    return figure, axes


def _positions(space: Sources, src: mne.SourceSpaces) -> Array:
    """Locate the sources in mm, shape (n_sources, 3)."""
    if len(src) != len(space.vertices):
        raise ValueError("src is not the source space of this estimate.")
    return 1000 * np.vstack(
        [part["rr"][used] for part, used in zip(src, space.vertices, strict=True)]
    )


def _slices(
    values: Array, points: Array, norm: Normalize, axes: Canvas
) -> tuple[Figure, list[Axes]]:
    tree = KDTree(points)
    spacing = np.median(tree.query(points, 2)[0][:, 1]) if len(points) > 1 else 10.0
    peak = points[np.abs(values).argmax()] if values.any() else points.mean(0)
    low, high = points.min(0) - spacing, points.max(0) + spacing
    figure, axes = make_axes(axes, 1, 3, figsize=(11, 3.4))
    for ax, (x, y) in zip(axes, _PLANES, strict=True):
        across, up = (np.linspace(low[k], high[k], 240) for k in (x, y))
        pixels = np.tile(peak, (len(up), len(across), 1))
        pixels[..., x], pixels[..., y] = np.meshgrid(across, up)
        # Over half the spacing, so that a tilted grid leaves no holes.
        outside = tree.query(pixels, p=np.inf)[0] > 0.75 * spacing
        shown = values[tree.query(pixels)[1]]
        extent = (low[x], high[x], low[y], high[y])
        for layer, options in (
            (np.ma.array(0 * shown, mask=outside), {"cmap": ListedColormap(["0.9"])}),
            (
                np.ma.array(shown, mask=outside | (shown == 0)),
                {"cmap": DIVERGING, "norm": norm},
            ),
        ):
            ax.imshow(layer, origin="lower", extent=extent, **options)
        cut = 3 - x - y
        title = f"{'xyz'[cut]} = {round(peak[cut])} mm"
        ax.set(xlabel=_DIRECTIONS[x], ylabel=_DIRECTIONS[y], title=title)
    return figure, axes


def _projections(
    values: Array, points: Array, norm: Normalize, axes: Canvas
) -> tuple[Figure, list[Axes]]:
    order = np.argsort(np.abs(values))  # the strongest end up in front
    order = order[values[order] != 0]
    figure, axes = make_axes(axes, 1, 3, figsize=(11, 3.4))
    size = float(np.clip(9000 / len(points) ** (2 / 3), 6, 150))
    for ax, (x, y) in zip(axes, _PLANES, strict=True):
        ax.scatter(points[:, x], points[:, y], size, color="0.9", linewidths=0)
        ax.scatter(
            points[order, x],
            points[order, y],
            size,
            values[order],
            cmap=DIVERGING,
            norm=norm,
            linewidths=0,
        )
        ax.set(xlabel=_DIRECTIONS[x], ylabel=_DIRECTIONS[y], aspect="equal")
    return figure, axes
