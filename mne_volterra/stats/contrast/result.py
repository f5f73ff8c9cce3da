"""The result of testing a contrast, within a subject or over a group."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import mne
import numpy as np
from matplotlib.figure import Figure

from ...adapters.optional import pandas
from ...adapters.recording.anatomy import Anatomy
from ...adapters.recording.space import Sources
from ...adapters.types import FileName, Picks
from ...core.base.checks import check_flag, check_share, warn_unused
from ...core.base.journal import Summary, warn
from ...core.base.types import Array
from ...core.effects.effect import Contrast, Effect
from ...core.effects.kernels import Family, Waveform
from ...results.base import ReportItems, Result, read_result
from ...results.files.layout import Codec, layout
from ...results.files.schema import CHANNELS, FAMILY, ORIGIN, SUMMARY, UNIT
from ...results.fit import VolterraFit
from ...results.kernel import Kernel, Wrapper
from ...results.methods import Reference
from ...results.origin import Origin
from ...results.scores import contrast_label
from ...results.tables import as_text
from ...viz.canvas import Canvas, Limits, si_unit
from ...viz.significance import Tested, plot_significance, plot_test_on_cortex
from ...viz.subjects import Subjects
from ..prediction.result import PermutationTest
from ..resampling.correction import Correction
from ..resampling.maps import regions_of
from ..resampling.scope import Tests
from .bands import Uncertainty
from .methods import PROCEDURE, Procedure
from .peaks import as_pairs, default_pairs, find_clusters, peak_table
from .shares import Stretches

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True)
class Members:
    """The subjects of a test over a group.

    Attributes
    ----------
    names : list of str
        Their keys.
    values : array, shape (n_subjects, n_channels, n_times)
        What each gave, in single precision; for a term of several columns, its size.
    by : array, shape (n_subjects,) | None
        Each one's group as text, or their number, if that is what was tested.
    by_name : str
        The column that this came from, if any.
    """

    names: list[str]
    values: Array
    by: Array | None = None
    by_name: str = ""


_LAYOUT: Codec = layout(
    dict,
    "contrast t p correction neighbours",
    summary=SUMMARY,
    procedure=PROCEDURE,
    origin=ORIGIN,
    family=FAMILY,
    stretches=layout(Stretches, "digests leverage errors"),
    members=layout(Members, "names values by by_name"),
    estimate=(
        "waveform",
        layout(Waveform, "first_lag sfreq noise_gain", values="data"),
    ),
    uncertainty=layout(
        Uncertainty, "error floored dof maxima n_columns inverts_test shrunk"
    ),
    measure=(
        "wrapper",
        layout(
            Wrapper,
            "envelope uneven spread counted variance",
            unit=UNIT,
            channels=("space", CHANNELS),
        ),
    ),
)


def check_contrast(fit: VolterraFit, contrast: Contrast | None) -> Contrast:
    """Get an Effect, or a term of several names as the fit calls it."""
    if not isinstance(contrast, Effect | str | tuple):
        raise TypeError(
            "contrast must be an Effect, such as Effect('a') - Effect('b'), an event's "
            f"name, or a term such as ('a', 'size'); got {contrast!r}."
        )
    if isinstance(contrast, Effect):
        return contrast
    if isinstance(contrast, str) and fit.estimator.model_.is_whole(Effect(contrast)):
        return Effect(contrast)
    try:
        term = fit.check_term(contrast)
    except KeyError as error:
        raise ValueError(*error.args) from None
    return Effect(term) if isinstance(term, str) else term


@dataclass(eq=False, repr=False)
class ContrastTest(Result):
    """A contrast at every channel and time, with its t and p.

    Attributes
    ----------
    contrast : str
        What was tested.
    t : array, shaped like ``estimate.data``
        The estimate over its standard error. For a term of several columns, the root
        of an F ratio.
    p : array, shaped like ``estimate.data``
        Two-sided. With clusters it is that of the point's cluster, or 1, and says that
        there is an effect but not exactly where.
    correction : "max" | "cluster" | "tfce" | None
        How p was corrected over channels and times.
    summary : object
        What was used (``facts``), and the ``warnings`` given.
    uncertainty : object
        What :meth:`confidence_band` draws on.
    procedure : object
        What :meth:`methods` describes: the resamples, and the steps that were taken.
    origin : object
        Where the data come from, which decides what the test can be pooled with.
    family : object | None
        For a whole term or a free orientation in one subject, its signed parts, for
        :func:`group_test`.
    members : object | None
        For a group, the subjects' ``names`` and ``values``, shape (n_subjects,
        n_channels, n_times).
    neighbours : array of int, shape (2, n_pairs) | None
        The rows that adjoin, if the correction used that.
    stretches : object | None
        For a continuous stimulus in one subject, the errors in each part of it, with
        which :func:`group_test` allows for subjects who share it.
    """

    contrast: str
    t: Array
    p: Array
    correction: Correction
    summary: Summary
    waveform: Waveform
    wrapper: Wrapper
    uncertainty: Uncertainty | None = None
    procedure: Procedure | None = None
    origin: Origin | None = None
    family: Family | None = None
    members: Members | None = None
    neighbours: Array | None = None
    stretches: Stretches | None = None

    file_kind = "test"
    file_layout = _LAYOUT

    @classmethod
    def of(
        cls,
        contrast: Contrast,
        wrapper: Wrapper,
        waveform: Waveform,
        n_columns: int,
        t: Array,
        p: Array,
        tests: Tests,
        summary: Summary,
        **more: Any,
    ) -> Self:
        """Assemble a result from flat t and p."""
        label = contrast_label(contrast)
        if n_columns > 1:
            wrapper = replace(wrapper, spread="limit")
        shape = wrapper(waveform, label).data.shape
        t, p = t.reshape(shape), p.reshape(shape)
        if tests.neighbours is not None:
            more["neighbours"] = as_pairs(tests.neighbours)
        return cls(label, t, p, tests.correction, summary, waveform, wrapper, **more)

    @property
    def estimate(self) -> Kernel:
        """The contrast, as a kernel or a source estimate.

        For a term of several columns it is their size, which has no sign.
        """
        return self.wrapper(self.waveform, self.contrast)

    @property
    def times(self) -> Array:
        """The tested times in seconds."""
        return self.waveform.times

    @property
    def ch_names(self) -> list[str]:
        """The names of the tested channels or sources."""
        return self.wrapper.space.names

    @property
    def is_of_group(self) -> bool:
        """Whether the test is over subjects."""
        if self.procedure is None:  # saved by release 0.2
            return "Subjects" in self.summary.facts
        return self.procedure.group is not None

    @property
    def section(self) -> str:
        """The default title in a report."""
        return f"Test of {self.contrast}"

    def mask(self, alpha: float = 0.05) -> Array:
        """Mark the significant points, for the ``mask`` arguments of MNE's plots.

        Parameters
        ----------
        alpha : float
            The significance level.

        Returns
        -------
        mask : array of bool, shaped like ``estimate.data``
            Where p is at most ``alpha``.
        """
        check_share("alpha", alpha)
        return self.p <= alpha

    def confidence_band(
        self, level: float = 0.95, simultaneous: bool = False
    ) -> tuple[Kernel, Kernel]:
        """Get confidence limits for the estimate.

        Parameters
        ----------
        level : float
            The share of studies in which the band should hold the truth.
        simultaneous : bool
            Whether it should hold it at all the tested channels and times at once, or
            at each one taken alone.

        Returns
        -------
        lower, upper : Kernel | mne.SourceEstimate
            Of the kind, shape and units of ``estimate``.

        Notes
        -----
        The band is the estimate, less and plus a multiple of its standard error. That
        error comes from the residuals of the whole model, so it does not grow with the
        effect. The multiple is Student's for a pointwise band. For a simultaneous one
        it is the quantile of the largest t when the residuals' signs are changed.

        A simultaneous band leaves out zero exactly where a ``"max"``-corrected p is at
        most ``1 - level``, and a pointwise band where an uncorrected p is. At the few
        points where the two would differ, the band is moved to agree. The band of a
        size is only widened for that. A cluster's p has no matching band.

        For a term of several columns the band is for their true size. Its width bounds
        the size of the error in any direction, so it is wider than it need be where
        there is an effect. For a signed and tighter band, test a difference of two
        :class:`Effect` objects.

        Examples
        --------
        >>> import mne_volterra as mv
        >>> sim = mv.simulate_erv(60, sfreq=50, random_state=0)
        >>> fit = mv.fit_erv(sim.raw, sim.inputs)
        >>> test = mv.contrast_test(fit, sim.raw, contrast="stimulus", random_state=0)
        >>> lower, upper = test.confidence_band(simultaneous=True)
        >>> print((((lower.data > 0) | (upper.data < 0)) == test.mask()).all())
        True
        """
        check_share("level", level)
        check_flag("simultaneous", simultaneous)
        if self.uncertainty is None:
            raise ValueError(
                "This test was saved before version 0.3, without what a band needs. "
                "Run contrast_test or group_test again."
            )
        lower, upper = self._limits(self.uncertainty, level, simultaneous)
        if self.uncertainty.shrunk:
            warn(
                "The estimate was shrunk and smoothed, since its regressors are "
                "correlated. The band is for that smoothed contrast, and can miss the "
                "true one. For a band without this bias, fit with alpha=0."
            )
        wrap = replace(self.wrapper, spread="limit")
        return (
            wrap(replace(self.waveform, data=lower), f"{self.contrast} (lower)"),
            wrap(replace(self.waveform, data=upper), f"{self.contrast} (upper)"),
        )

    def plot(
        self,
        picks: Picks = None,
        *,
        alpha: float = 0.05,
        bands: bool = True,
        subjects_dir: FileName | None = None,
        src: mne.SourceSpaces | None = None,
        time: float | None = None,
        vlim: Limits = (None, None),
        axes: Canvas = None,
        show: bool = True,
    ) -> Figure:
        """Plot the estimate at one channel, beside all channels, marking significance.

        Each channel type has a row. A group's figure shows every subject: as a trace,
        or as a point if there is one time. Where subjects are compared, they have a
        panel of their own, as they were before any adjustment for covariates. With
        ``subjects_dir`` or ``src``, sources are drawn in the brain instead.

        Parameters
        ----------
        picks : str | array-like | None
            The channels, by default all; the waveform is that of the largest t. One
            channel sets the waveform alone.
        alpha : float
            The significance level.
        bands : bool
            Whether to draw the pointwise and the simultaneous :meth:`confidence_band`,
            at a level of ``1 - alpha``, where the test can give them.
        subjects_dir, src, time
            As in :func:`plot_cortex`. The default time is that of the largest t, among
            the significant points if there are any.
        vlim : (float | None, float | None)
            The ends of the colour scale: of t over time, and else of the estimate.
        axes : array of matplotlib.axes.Axes | None
            One for each panel; five 3-D ones for the cortex. Two always serve at the
            sensors, for the estimate and all channels of the strongest type.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        marked = self.mask(alpha)
        corrected = f"{self.correction}-corrected" if self.correction else "uncorrected"
        criterion = f"p ≤ {alpha:g}, {corrected}"
        if self._anatomy(subjects_dir, src) and (subjects_dir or src) is not None:
            warn_unused("on the cortex", picks=picks is not None)
            drawn = self._drawn(marked, criterion, 0)
            return plot_test_on_cortex(drawn, time, subjects_dir, src, vlim, axes, show)
        warn_unused("without subjects_dir or src", time=time is not None)
        drawn = self._drawn(marked, criterion, (1 - alpha) * bands)
        return plot_significance(drawn, picks, vlim, axes, show)

    def peaks(
        self,
        alpha: float = 0.05,
        *,
        subjects_dir: FileName | None = None,
        src: mne.SourceSpaces | None = None,
        labels: str | Sequence[mne.Label] | None = None,
    ) -> DataFrame:
        """List the significant clusters, each by its peak, the strongest first.

        Parameters
        ----------
        alpha : float
            The significance level.
        subjects_dir : path-like | None
            FreeSurfer's subjects folder, for the sources' coordinates and regions.
        src : mne.SourceSpaces | None
            The source space, which a volume needs too.
        labels : str | list of mne.Label | None
            The regions, or a parcellation's name. By default ``"aparc"``, if
            ``subjects_dir`` has it; for a volume that is ``aparc+aseg.mgz``.

        Returns
        -------
        table : DataFrame
            The rows of :meth:`to_data_frame` at each cluster's largest ``|t|``, if any.
            Then come the cluster's ``tmin`` and ``tmax``, ``n_channels`` (or sources),
            ``size`` in points, and ``mass``, its summed ``|t|``. Sources also have
            ``hemisphere``, ``mni_x``, ``mni_y``, ``mni_z`` (MNI305, in mm) and
            ``region``. What is unknown is empty, as are the times of a map.

        Notes
        -----
        With ``correction="cluster"`` these are the test's own clusters. Their p says
        that there is an effect, but not that it begins, ends or peaks just there.
        Otherwise a cluster is a set of significant points of one sign that adjoin in
        space or time, and p is that of its peak. Channels without positions, and
        regions, adjoin no others. A peak's estimate tends to be too large, since it was
        chosen for its t.
        """
        anatomy = self._anatomy(subjects_dir, src)
        if anatomy is None:
            warn_unused("on a test that is not of sources", labels=labels is not None)
        kinds = np.where(self.mask(alpha), np.sign(self.t), 0)
        if self.correction == "cluster":  # a file of release 0.2 lacks the neighbours
            kinds = kinds * self.p
        pairs = self.neighbours
        if pairs is None and kinds.any():
            pairs = default_pairs(self.wrapper.space, anatomy)
        times = self.times if self._has_times else np.array([np.nan])
        clusters = [] if pairs is None else find_clusters(self._rows(kinds), pairs)
        return peak_table(self.to_data_frame(), clusters, times, anatomy, labels)

    def to_data_frame(self) -> DataFrame:
        """List the test in long format.

        Returns
        -------
        table : DataFrame
            With the columns ``contrast``, ``channel``, ``time``, ``estimate``, its
            ``unit``, ``t``, ``p`` and its ``correction``, which is ``"none"`` if it is
            uncorrected.
        """
        n_times, space = len(self.times), self.wrapper.space
        units = [si_unit(self.wrapper.unit, kind) for kind in space.unit_types]
        return pandas("to_data_frame").DataFrame(
            {
                "contrast": as_text(self.contrast),
                "channel": np.repeat(list(map(as_text, space.names)), n_times),
                "time": np.tile(self.times, len(units)),
                "estimate": self.waveform.data.ravel(),
                "unit": np.repeat(units, n_times),
                "t": self.t.ravel(),
                "p": self.p.ravel(),
                "correction": self.correction or "none",
            }
        )

    def _sentences(self) -> Iterator[str]:
        span = f" from {self.times[0]:.3g} to {self.times[-1]:.3g} s"
        over_time = len(self.times) > 1
        if not over_time:
            span = f" at {self.times[0]:.3g} s" * self._has_times
        if self.procedure is not None:
            yield from self.procedure.in_each
        yield (
            f"We tested {self.contrast} at "
            f"{self.wrapper.space.describe()}{span}, two-sided."
        )
        if regions := regions_of(self.wrapper.space):
            yield f"Of the regions, {'; '.join(map(str, regions.values()))}."
        if self.procedure is None:
            yield "[Saved before version 0.3: test again for the rest of the method.]"
        else:
            yield from self.procedure.sentences(
                (f"{self.wrapper.space.tally()[1]}s" + " and times" * over_time)
                * (self.p.size > 1)
            )

    def _references(self) -> list[Reference]:
        if self.procedure is None:
            return []
        unsaid = self.procedure.resampling.references * (self.p.size == 1)
        return [each for each in self.procedure.references if each not in unsaid]

    def report_items(
        self,
        subjects_dir: FileName | None = None,
        src: mne.SourceSpaces | None = None,
    ) -> ReportItems:
        yield "Estimate and t", self.plot(show=False)
        if (subjects_dir or src) is not None:
            yield "Sources", self.plot(subjects_dir=subjects_dir, src=src, show=False)

    @property
    def _has_times(self) -> bool:
        """Whether its times are real ones, and not the 0 that a map is given."""
        return len(self.times) > 1 or bool(self.times[0] != 0)

    def _anatomy(
        self, subjects_dir: FileName | None, src: mne.SourceSpaces | None
    ) -> Anatomy | None:
        if isinstance(self.wrapper.space, Sources):
            return Anatomy(self.wrapper.space, subjects_dir, src)
        warn_unused(
            "on a test that is not of sources",
            subjects_dir=subjects_dir is not None,
            src=src is not None,
        )
        return None

    def _drawn(self, marked: Array, criterion: str, level: float) -> Tested:
        """Gather what a figure shows, with bands unless their ``level`` is 0."""
        estimate, subjects = self.waveform.data, None
        if (own := self.members) and self.procedure and (group := self.procedure.group):
            is_line = group.effect == f"per unit of {own.by_name}"
            slope = estimate if is_line and self.wrapper.spread is None else None
            compared = bool(group.effect or group.n_versus)
            names = own.names if group.source == "scores" else None
            subjects = Subjects(
                own.values, compared, own.by, own.by_name, slope, level, names
            )
        return Tested(
            self.times,
            estimate,
            self._rows(self.t),
            self._rows(marked),
            self._bands(level) if level else {},
            self.wrapper.space,
            self.contrast,
            self.wrapper.unit,
            criterion,
            subjects,
        )

    def _limits(
        self, uncertainty: Uncertainty, level: float, simultaneous: bool
    ) -> tuple[Array, Array]:
        estimate = self.waveform.data
        half_width = self._rows(uncertainty.half_width(level, simultaneous))
        matches = self.correction == ("max" if simultaneous else None)
        if matches and uncertainty.reaches(level):
            # p and the band use different residuals, so they can differ at the edge.
            size, found = np.abs(estimate), self._rows(self.p) <= 1 - level + 1e-12
            if uncertainty.inverts_test or uncertainty.n_columns:
                half_width = np.where(found, half_width, np.maximum(half_width, size))
            if uncertainty.inverts_test:
                half_width = np.where(
                    found, np.minimum(half_width, size * (1 - 1e-6)), half_width
                )
        lower, upper = estimate - half_width, estimate + half_width
        return np.maximum(lower, 0) if uncertainty.n_columns else lower, upper

    def _bands(self, level: float) -> dict[str, tuple[Array, Array]]:
        """Label the bands that can be drawn, the widest first."""
        if (known := self.uncertainty) is None:
            return {}
        kinds = {"simultaneous": True} if known.reaches(level) else {}
        end = ", as shrunk" if known.shrunk else ""
        return {
            f"{100 * level:g}% {name}{end}": self._limits(known, level, simultaneous)
            for name, simultaneous in (kinds | {"pointwise": False}).items()
        }

    def _rows(self, values: Array) -> Array:
        return values.reshape(self.waveform.data.shape)

    def _headline(self) -> str:
        t, p = self._rows(self.t), self._rows(self.p)
        best = np.lexsort((-np.abs(t).ravel(), p.ravel()))[0]
        row, column = np.unravel_index(best, t.shape)
        when = f" and {self.times[column]:.3g} s" * (len(self.times) > 1)
        number, noun = self.wrapper.space.tally()
        found = (p <= 0.05).reshape(number, -1).any(1).sum()
        return (
            f"{self.contrast}: p ≤ 0.05 in {found} of {number} "
            f"{noun}s; at {self.ch_names[row]}{when}, "
            f"t = {t[row, column]:.2f} and "
            f"p = {p[row, column]:.3g}"
        )


def read_test(fname: FileName) -> ContrastTest | PermutationTest:
    """Read a saved test: of a contrast, of prediction, or between models.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    test : ContrastTest | PermutationTest | ModelComparison
        The test.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> sim = mv.simulate_erv(60, sfreq=50, random_state=0)
    >>> fit = mv.fit_erv(sim.raw, sim.inputs)
    >>> mv.contrast_test(fit, sim.raw, contrast="stimulus").save("task-test.h5")
    >>> mv.read_test("task-test.h5").contrast
    'stimulus'
    """
    return read_result(fname, "test")
