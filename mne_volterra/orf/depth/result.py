"""Maps of how deeply a rhythm is modulated."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from ...adapters.recording.quantity import Quantity
from ...adapters.recording.space import Sources, Space
from ...adapters.types import FileName, Picks
from ...core.base.arithmetic import inverse_or_zero
from ...core.base.checks import check_share, warn_unused
from ...core.base.journal import Summary, listing
from ...core.base.types import Array
from ...core.base.units import Unit
from ...core.effects.effect import Effect, as_effect
from ...core.effects.kernels import Waveform
from ...results.base import ReportItems, Result, read_result
from ...results.kernel import Response, Wrapper
from ...results.mapping import can_index
from ...results.methods import Reference
from ...results.origin import Origin
from ...results.poolable import Member
from ...results.pooling import Arguments
from ...results.tables import as_text, channel_table, stacked
from ...viz.canvas import Canvas, Limits
from ...viz.cortex import plot_cortex
from ...viz.scores import plot_values
from ..methods import PAPER
from .conditions import ConditionDepths
from .methods import DepthSettings, describe
from .peak import Course, Peak
from .points import (
    Hemisphere,
    Label,
    MapCorrection,
    PeakMode,
    corrected,
    deepest,
    extremes,
    region_rows,
    sizes,
)
from .saving import DEPTH

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(eq=False, repr=False)
class ModulationDepth(Result):
    """Modulation depth, with its t and p, at every channel or source.

    ``depth``, ``t`` and ``p`` are one-sample source estimates, or Evoked at the
    sensors. A map of several conditions is their mean; indexing it with a condition's
    name or an :class:`Effect` gives the map of that, with its own t and p.

    Attributes
    ----------
    space : object
        The channels or sources.
    values : array, shape (n_sources,)
        The depths.
    t_values : array, shape (n_sources,)
        Their t statistics.
    dof : float
        The degrees of freedom of those.
    sfreq : float
        The rate of the envelope in Hz.
    measure : str
        The part of the response, and the band.
    summary : object
        What was used and dropped (``facts``), and the ``warnings`` given.
    courses : dict of float to Course
        Block averages for the commonest durations.
    by_condition : object | None
        Each condition's depth and their covariance, if there are conditions.
    settings : object
        How the map was made, for :meth:`methods`.
    """

    space: Space
    values: Array
    t_values: Array
    dof: float
    sfreq: float
    measure: str
    summary: Summary
    courses: dict[float, Course] = field(default_factory=dict)
    by_condition: ConditionDepths | None = None
    settings: DepthSettings = field(default_factory=DepthSettings)

    file_kind = "depth"
    file_layout = DEPTH
    section = "Modulation depth"

    def __getitem__(self, contrast: str | Effect) -> ModulationDepth:
        if self.by_condition is None:
            raise ValueError(
                "This map has no conditions. Give modulation_depth a dict of blocks, "
                "such as {'left': 'T1', 'right': 'T2'}."
            )
        if not isinstance(contrast, Effect) and contrast not in self.conditions:
            raise KeyError(
                f"The map has no condition {contrast!r}. Its conditions are "
                f"{listing(self.conditions)}."
            )
        estimate = self.by_condition.estimate(
            self.by_condition.weights(as_effect(contrast))
        )
        return replace(
            self,
            measure=f"{contrast}; {self.measure}",
            summary=self.summary.adding("Contrast", str(contrast)),
            settings=replace(self.settings, contrast=str(contrast)),
            by_condition=None,
            **estimate._asdict(),
        )

    def __contains__(self, contrast: object) -> bool:
        return can_index(self, contrast)

    # Python would otherwise loop by asking for the conditions 0, 1, 2 and so on.
    __iter__ = None

    @property
    def quantity(self) -> Quantity:
        """What was mapped: an ``envelope``, and its ``band`` if that is known."""
        return replace(self.space.quantity, envelope=True)

    @property
    def origin(self) -> Origin:
        """Where the map comes from: its ``quantity``, and its ``usage`` of data."""
        origin = Origin.of_values(self.space, self.values, self.summary.usage)
        return replace(origin, quantity=self.quantity)

    def as_member(self) -> Member:
        """Describe the map to the check of what can be pooled."""
        noise = self.values**2 * inverse_or_zero(self.t_values**2)
        return Member(self.origin, self.space, self.values, noise)

    @property
    def conditions(self) -> list[str]:
        """The kinds of block that the map tells apart, sorted; often none."""
        return list(self.by_condition.names) if self.by_condition else []

    @property
    def depth(self) -> Response:
        """Percent of the resting amplitude; positive for suppression."""
        return self._wrap(self.values, "%", "Modulation depth")

    @property
    def t(self) -> Response:
        """The t statistic."""
        return self._wrap(self.t_values, "t", "t")

    @property
    def p(self) -> Response:
        """The two-sided p-value, uncorrected."""
        return self._wrap(self._p_values(), "p", "p")

    def significant(
        self, p: float = 0.05, correction: MapCorrection = "bonferroni"
    ) -> Array:
        """Test every channel or source.

        Parameters
        ----------
        p : float
            The significance level.
        correction : "bonferroni" | "fdr" | None
            The correction for the number of tests.

        Returns
        -------
        significant : array of bool, shape (n_sources,)
            Where the depth differs from zero.
        """
        check_share("p", p, or_all=True)
        return corrected(self._p_values(), correction) <= p

    def threshold(
        self,
        p: float = 0.05,
        correction: MapCorrection = "bonferroni",
        top: float | None = 0.01,
        *,
        mode: PeakMode = "auto",
    ) -> Response:
        """Keep the significant depths, and of those only the largest.

        Parameters
        ----------
        p : float
            The significance level.
        correction : "bonferroni" | "fdr" | None
            The correction for the number of tests.
        top : float | None
            The share of the significant points to keep, rounded up, from the most
            extreme down. None keeps all.
        mode : "auto" | "pos" | "neg" | "abs"
            Which are the most extreme, as in :meth:`peak`.

        Returns
        -------
        depth : mne.SourceEstimate | Kernel
            Like :attr:`depth`, with zeros elsewhere.
        """
        kept = deepest(self.values, self.significant(p, correction), top, mode)
        values = np.zeros_like(self.values)
        values[kept] = self.values[kept]
        return self._wrap(values, "%", "Modulation depth, thresholded")

    def peak(
        self,
        hemi: Hemisphere | None = None,
        *,
        label: Label | None = None,
        picks: Picks = None,
        mode: PeakMode = "auto",
    ) -> Peak:
        """Find the extreme of the map, significant or not.

        Parameters
        ----------
        hemi : "lh" | "rh" | None
            Search one hemisphere; at the sensors, those on that side of the head.
        label : mne.Label | mne.BiHemiLabel | None
            Search one region of the cortex.
        picks : str | array-like | None
            Search some channels, or rows.
        mode : "auto" | "pos" | "neg" | "abs"
            Take the most positive depth, the most negative, or the largest of either
            sign. ``"auto"`` takes the most positive, unless all that is significant in
            the region (Bonferroni) is negative. To collect the same measure from each
            subject, give one of the others.

        Returns
        -------
        peak : Peak
            Its place, values and time course.
        """
        rows = region_rows(self.space, hemi, label, picks)
        rows = rows[np.isfinite(self.values[rows])]
        if len(rows) == 0:
            raise ValueError("No channel or source with a depth lies in that region.")
        ranks = sizes(self.values[rows], self.significant()[rows], mode)
        return self._point(int(rows[ranks.argmax()]))

    def _point(self, k: int) -> Peak:
        vertex = None
        if isinstance(self.space, Sources):
            vertex = int(np.concatenate(self.space.vertices)[k])
        courses = {
            duration: replace(
                c, observed=c.observed[k].copy(), predicted=c.predicted[k].copy()
            )
            for duration, c in self.courses.items()
        }
        numbers = (float(v[k]) for v in (self.values, self.t_values, self._p_values()))
        depth, t, p = numbers
        return Peak(self.space.names[k], k, vertex, depth, t, p, courses)

    def morph(
        self, to: mne.SourceMorph | str = "fsaverage", **options: Any
    ) -> ModulationDepth:
        """Move the map to another brain.

        Depth and t are interpolated. p then follows from that t, which is
        conservative. With conditions, their covariance is interpolated in place of t.
        Where the map does not reach, both are exactly 0, and the group step leaves
        them out.

        Parameters
        ----------
        to : mne.SourceMorph | str
            A morph, or the subject to compute one to.
        **options
            Passed to :func:`mne.compute_source_morph`, such as ``subjects_dir``.

        Returns
        -------
        depth : ModulationDepth
            The map on that brain, without time courses.
        """
        if not isinstance(self.space, Sources):
            raise ValueError(
                "Only a source map can be morphed. Pass inverse= when making it."
            )
        estimate = partial(self.space.estimate, tmin=0, sfreq=self.sfreq)
        both = estimate(np.column_stack([self.values, self.t_values]))
        morph = (
            mne.compute_source_morph(both, subject_to=to, **options)
            if isinstance(to, str)
            else to
        )
        moved = morph.apply(estimate(np.ones((len(self.values), 1))))
        # At the edge of what was measured, a morph mixes in zeros.
        reach = moved.data
        scale = np.where(reach > 1 - 1e-4, 1, inverse_or_zero(reach * (reach > 0.5)))

        def move(values: Array) -> Array:
            return morph.apply(estimate(values)).data * scale

        depth, t = np.array(move(both.data).T)
        space = Sources.of(moved).within(
            options.get("src_to") if morph is not to else None
        )
        conditions = None
        if self.by_condition:
            conditions = self.by_condition.interpolated(move)
            t = conditions.mean().t_values
        return replace(
            self,
            by_condition=conditions,
            space=replace(space, envelope=self.space.envelope),
            values=depth,
            t_values=t,
            summary=self.summary.adding("Morphed", f"to {moved.subject}"),
            settings=replace(self.settings, morphed_to=str(moved.subject)),
            courses={},
        )

    def plot(
        self,
        threshold: bool | float | Arguments | None = None,
        *,
        subjects_dir: FileName | None = None,
        src: mne.SourceSpaces | None = None,
        picks: Picks = None,
        vlim: Limits = (None, None),
        axes: Canvas = None,
        show: bool = True,
    ) -> Figure:
        """Plot the map with Matplotlib, which needs no display.

        At the sensors this is a topography with the significant ones marked. For
        MNE's interactive brain, use ``depth.depth.plot()``.

        Parameters
        ----------
        threshold : float | bool | dict | None
            A significance level, such as 0.05, shows all that passes it after
            Bonferroni's correction. True, or arguments for :meth:`threshold`, shows
            what that keeps.
        subjects_dir : path-like | None
            FreeSurfer's subjects folder, for a surface map.
        src : mne.SourceSpaces | None
            Draw the sources at these positions instead, as a volume map needs.
        picks : str | array-like | None
            At the sensors, the channels to draw; by default all.
        vlim : (float | None, float | None)
            The ends of the colour scale, in the units shown.
        axes : array of matplotlib.axes.Axes | None
            One per channel type; four 3-D axes for a surface; three with ``src``.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        options = _threshold_options(threshold)
        shown = self.depth if options is None else self.threshold(**options)
        label = "Modulation depth (%)"
        if isinstance(self.space, Sources):
            warn_unused("on a source map", picks=picks is not None)
            return plot_cortex(
                shown,
                label,
                subjects_dir=subjects_dir,
                src=src,
                vlim=vlim,
                axes=axes,
                show=show,
            )
        marked = self.significant(
            **{k: v for k, v in (options or {}).items() if k not in ("top", "mode")}
        )
        return plot_values(
            shown.data[:, 0], self.space, label, marked, picks, vlim, axes, show
        )

    def to_data_frame(self) -> DataFrame:
        """List the map, with a row per channel or source and condition.

        Returns
        -------
        table : DataFrame
            With the columns ``channel``, ``depth``, its ``unit``, ``t``, ``dof``,
            ``p`` and its ``correction``, ``"none"``. With conditions, ``condition``
            comes first; it is empty in the rows of their mean.
        """
        table = channel_table(
            self.space,
            depth=self.values,
            unit="%",
            t=self.t_values,
            dof=self.dof,
            p=self._p_values(),
            correction="none",
        )
        if not self.conditions:
            return table
        parts = [table, *(self[name].to_data_frame() for name in self.conditions)]
        table, names = stacked(parts), [None, *map(as_text, self.conditions)]
        table.insert(0, "condition", [n for n in names for _ in self.values])
        return table

    def _sentences(self) -> Iterator[str]:
        at_sources = isinstance(self.space, Sources)
        yield from describe(
            self.settings, self.summary.usage, self.quantity, at_sources
        )
        if self.conditions:
            yield "The map is the mean over the conditions."

    def _references(self) -> tuple[Reference, ...]:
        return (PAPER,)

    def report_items(self, **options: Any) -> ReportItems:
        drawable = (
            not isinstance(self.space, Sources)
            or options
            or mne.get_config("SUBJECTS_DIR")
        )
        if drawable:
            yield "Map", self.plot(show=False, **options)
            for name in self.conditions:
                yield f"Map of {name}", self[name].plot(show=False, **options)
        else:
            yield "Map", "<p>Pass subjects_dir or src to draw the sources.</p>"
        if self.courses:
            titles = ("Time course at the peak", "Time course at the opposite peak")
            for title, peak in zip(titles, self._extremes(), strict=False):
                yield title, peak.plot(show=False)

    def _extremes(self) -> list[Peak]:
        return [self._point(k) for k in extremes(self.values, self.significant())]

    def _p_values(self) -> Array:
        return 2 * stats.t.sf(np.abs(np.nan_to_num(self.t_values)), self.dof)

    def _wrap(self, values: Array, unit: str, comment: str) -> Response:
        return Wrapper(self.space, Unit.fixed(unit), envelope=True)(
            Waveform(values[:, None], 0, self.sfreq), comment
        )

    def _headline(self) -> str:
        found = self.significant().sum()
        text = f"{self.space.describe()}, {found:,} significant (Bonferroni)"
        for peak in self._extremes():
            word = "most negative" if found and peak.depth < 0 else "deepest"
            text += f", {word} {peak.depth:.1f}% at {peak.name}"
            p = corrected(self._p_values(), "bonferroni")[peak.index]
            text += f" (t = {peak.t:.2f}, corrected p = {p:.3g})"
        return text


def _threshold_options(threshold: bool | float | Arguments | None) -> Arguments | None:
    if not threshold:
        return None
    if isinstance(threshold, bool | np.bool_):
        return {}
    if isinstance(threshold, Mapping):
        return threshold
    if not isinstance(threshold, Real) or not 0 < threshold < 1:
        raise ValueError(
            f"threshold is a significance level, such as 0.05; got {threshold!r}. To "
            "set the range of depths, use vlim."
        )
    return {"p": threshold, "top": None}


def read_depth(fname: FileName) -> ModulationDepth:
    """Read a map written by :meth:`ModulationDepth.save`.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    depth : ModulationDepth
        The map.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> raw = mv.simulate_orf(20, sfreq=100, random_state=0).raw
    >>> mv.modulation_depth(raw, "touch").save("touch-depth.h5")
    >>> mv.read_depth("touch-depth.h5").values.shape
    (32,)
    """
    return read_result(fname, "depth")
