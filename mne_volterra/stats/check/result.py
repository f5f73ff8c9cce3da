"""The result of checking a fit."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from ...adapters.types import FileName
from ...core.base.journal import Summary
from ...core.base.types import Array
from ...core.base.units import Unit
from ...results.base import ReportItems, Result, html_table, read_result
from ...results.files.layout import layout, list_of
from ...results.files.schema import SUMMARY, UNIT
from ...results.methods import enumerated
from ...results.tables import as_text, table
from ...viz.canvas import Canvas, display_unit, finish, make_axes
from ...viz.check import plot_leftover, plot_runs, plot_sizes
from .evidence import N_FLIPS
from .probes import Kind

if TYPE_CHECKING:
    from pandas import DataFrame

_ALPHA = 0.05
# Anything smaller than this is not worth a verdict. Sound runs differ a good deal.
_MATTERS, _RUN_MATTERS = 0.25, 0.5
_NO_UNIT = Unit.fixed("")
_LABELS = {
    "before": "before the window of {!r}",
    "after": "after the window of {!r}",
    "event": "left-out event {!r}",
    "level": "level",
    "run": "{}",
}
_SOUGHT = {
    "before": "responses outside the kernels' windows",
    "after": "responses outside the kernels' windows",
    "event": "responses to events that were not modelled",
    "level": "an unmodelled level",
    "run": "runs that lacked the response of the others",
}


@dataclass(frozen=True)
class Finding:
    """One thing that a check looked for.

    Attributes
    ----------
    kind : "before" | "after" | "event" | "level" | "run"
        What it is.
    name : str
        The kernel, event or run.
    size : float
        Its root mean square over the response's; for a run, the share that is lacking.
    weight : float
        The strength of the evidence, by which rival causes are ranked.
    times : array, shape (n_bins + 1,) | (0,)
        The edges of its bins in seconds, if it has a time course.
    values, errors : array, shape (n_bins,) | (n_runs,) | (1,)
        The waveform, each run's level, or a run's gain; and their standard errors.
    unit, channel, ch_type : Unit, str, str
        The unit of those, and the channel that shows them best.
    p : float
        Corrected over all the findings of a check.
    place : int
        For a run, its place in the data.
    """

    kind: Kind
    name: str
    size: float
    weight: float
    times: Array
    values: Array
    errors: Array
    unit: Unit = _NO_UNIT
    channel: str = ""
    ch_type: str = ""
    p: float = 1.0
    place: int = 0

    @property
    def label(self) -> str:
        """What was looked for, in words."""
        return _LABELS[self.kind].format(self.name)

    @property
    def limit(self) -> float:
        """The size from which it matters."""
        return _RUN_MATTERS if self.kind == "run" else _MATTERS

    @property
    def flagged(self) -> bool:
        """Whether it is both beyond chance and large enough to matter."""
        return bool(self.p <= _ALPHA and self.size >= self.limit)


_FINDING = layout(
    Finding,
    "kind name size weight times values errors channel ch_type p place",
    unit=UNIT,
)


@dataclass(eq=False, repr=False)
class FitCheck(Result):
    """What :func:`~mne_volterra.check_fit` found in the residuals of a fit.

    Attributes
    ----------
    verdict : str
        The likeliest cause of any misfit, and its remedy.
    findings : list
        Everything that was looked for, the likeliest cause first. See
        :meth:`to_data_frame`.
    summary : object
        What was used (``facts``), and any ``warnings``.
    skipped : list of str
        What could not be checked.
    """

    verdict: str
    findings: list[Finding]
    summary: Summary
    skipped: list[str] = field(default_factory=list)

    file_kind = "check"
    file_layout = layout(
        dict, "verdict skipped", findings=list_of(_FINDING), summary=SUMMARY
    )
    section = "Check of the fit"

    @property
    def ok(self) -> bool:
        """Whether nothing was flagged."""
        return not any(finding.flagged for finding in self.findings)

    def plot(self, *, axes: Canvas = None, show: bool = True) -> Figure:
        """Plot the size of each finding, beside the first one's estimate.

        Parameters
        ----------
        axes : array of matplotlib.axes.Axes | None
            Two: for the sizes, and for the estimate.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure. Bands and bars span two standard errors on either side.
        """
        figure, (left, right) = make_axes(axes, 1, 2, figsize=(10, 3.75))
        rows = [(f.label, f.size, f.limit, f.p <= _ALPHA) for f in self.findings]
        plot_sizes(left, rows)
        for first in self.findings[:1]:
            title = first.label[0].upper() + first.label[1:]
            if first.kind == "run":
                runs = [f for f in self.findings if f.kind == "run"]
                runs.sort(key=lambda f: f.place)
                gains, errors = np.array([(f.values[0], f.errors[0]) for f in runs]).T
                labels = "Response, relative to the others'", "Each run"
                plot_runs(right, [f.name for f in runs], gains, errors, 1, labels)
                continue
            scale, unit = display_unit(first.unit, first.ch_type)
            values, errors = scale * first.values, scale * first.errors
            labels = unit, f"{title}, at {first.channel}"
            if first.kind == "level":
                names = [str(k + 1) for k in range(len(values))]
                plot_runs(right, names, values, errors, 0, labels)
                right.set_xlabel("Run")
            else:
                plot_leftover(right, first.times, values, errors, labels)
        return finish(figure, show)

    def to_data_frame(self) -> DataFrame:
        """List everything that was looked for, the likeliest cause first.

        Returns
        -------
        table : DataFrame
            With the columns ``kind`` (``"before"`` or ``"after"`` a window,
            ``"event"``, ``"level"`` or ``"run"``), ``name``, the ``tmin`` and ``tmax``
            searched, the ``channel`` that shows most, ``size`` as a share of the
            response, ``p``, ``flagged``, and p's ``correction``, ``"max"``.
        """
        found = self.findings
        ends = [f.times[[0, -1]] if len(f.times) else [np.nan] * 2 for f in found]
        return table(
            {
                "kind": [f.kind for f in found],
                "name": [as_text(f.name) for f in found],
                "tmin": [first for first, _ in ends],
                "tmax": [last for _, last in ends],
                "channel": [as_text(f.channel) for f in found],
                "size": [f.size for f in found],
                "p": [f.p for f in found],
                "flagged": [f.flagged for f in found],
                "correction": ["max"] * len(found),
            }
        )

    def _sentences(self) -> list[str]:
        if not self.findings:
            return ["The residuals could not be checked."]
        kinds = {finding.kind for finding in self.findings}
        sought = dict.fromkeys(text for kind, text in _SOUGHT.items() if kind in kinds)
        flagged = [f"{f.label} ({_numbers(f)})" for f in self.findings if f.flagged]
        sentences = [
            "The residuals of an unpenalised fit were searched for "
            f"{enumerated(sought)}.",
            f"Score tests were compared with {N_FLIPS:,} random signs of stretches of "
            f"the data, and corrected over all {len(self.findings)} by the largest "
            "statistic.",
            f"A misfit counted if p ≤ {_ALPHA:g} and its size was at least "
            f"{_MATTERS:.0%} of the response's"
            + f" ({_RUN_MATTERS:.0%} for a run)" * ("run" in kinds)
            + ".",
            f"The main misfit was {flagged[0]}." if flagged else "None was found.",
        ]
        if flagged[1:]:
            sentences.append(f"It may explain the others: {enumerated(flagged[1:])}.")
        if self.skipped:
            sentences.append(f"Not checked: {'; '.join(self.skipped)}.")
        return sentences

    def report_items(self) -> ReportItems:
        yield "What is left in the residuals", self.plot(show=False)
        rows = [(f.label, _numbers(f) + ", flagged" * f.flagged) for f in self.findings]
        yield "All that was looked for", html_table(rows)

    def _headline(self) -> str:
        return f"{'ok' if self.ok else 'not ok'}. {self.verdict}"


def _numbers(finding: Finding) -> str:
    return f"{finding.size:.0%} of the response, p = {finding.p:.2g}"


def read_check(fname: FileName) -> FitCheck:
    """Read a check written by :meth:`FitCheck.save`.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    check : FitCheck
        The check.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> sim = mv.simulate_erv(60, sfreq=50, random_state=0)
    >>> fit = mv.fit_erv(sim.raw, sim.inputs)
    >>> mv.check_fit(fit, sim.raw).save("task-check.h5")
    >>> mv.read_check("task-check.h5").ok
    True
    """
    return read_result(fname, "check")
