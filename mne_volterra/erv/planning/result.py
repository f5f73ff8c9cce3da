"""What event times allow, before any data are recorded."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from ...adapters.types import FileName
from ...core.base.checks import check_positive
from ...core.base.journal import Summary, listing
from ...core.base.types import Array, Term
from ...results.base import ReportItems, Result, nested, read_result
from ...results.files.layout import dict_of, layout, list_of
from ...results.files.schema import SUMMARY
from ...results.methods import enumerated
from ...results.tables import as_text, stacked, table
from ...viz.canvas import Canvas, term_label
from .plot import plot_design, plot_plan

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(eq=False, repr=False)
class DesignCheck(Result):
    """Whether a design can separate its kernels, with no penalty and white noise.

    Attributes
    ----------
    identifiable : bool
        Whether the chosen solver determines every kernel. Hansen's singularity at
        0 Hz alone does not count.
    verdict : str
        The finding in plain words, with the remedy.
    freqs : array, shape (n_freqs,)
        Hansen's frequencies in Hz, and any k/R Hz of a Fourier basis.
    singular_values : array, shape (n_freqs, n_regressors)
        Those of Q(f).
    singular_freqs : array
        The frequencies at which some would be truncated.
    variance_inflation : dict of term to float
        Each kernel's variance over that of a plain average of as many events.
    variance : dict of term to float
        Each kernel's mean variance under white noise of unit variance; for an
        interaction, of its waveform at the observed intervals.
    confounded : list of (term, term)
        The pairs of kernels that trade off against each other.
    n_trials : int
        The number of trials.
    summary : object
        The events used, and the verdict.
    """

    identifiable: bool
    verdict: str
    freqs: Array
    singular_values: Array
    singular_freqs: Array
    variance_inflation: dict[Term, float]
    variance: dict[Term, float]
    confounded: list[tuple[Term, Term]]
    n_trials: int
    summary: Summary

    file_kind, method, section = "design", "check", "Design"
    file_layout = layout(
        dict,
        "identifiable verdict freqs singular_values singular_freqs variance_inflation "
        "variance confounded n_trials",
        summary=SUMMARY,
    )

    @property
    def condition(self) -> Array:
        """The condition number of Q(f) at each frequency."""
        largest, smallest = self.singular_values[:, 0], self.singular_values[:, -1]
        return np.divide(
            largest, smallest, np.full(len(largest), np.inf), where=smallest > 0
        )

    def plot(self, *, axes: Canvas = None, show: bool = True) -> Figure:
        """Plot singular values and condition by frequency, and variance inflation.

        Parameters
        ----------
        axes : array of matplotlib.axes.Axes | None
            Three axes.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        return plot_design(
            self.freqs,
            self.singular_values,
            self.condition,
            self.singular_freqs,
            self.variance_inflation,
            axes,
            show,
        )

    def to_data_frame(self) -> DataFrame:
        """List the check, with a row per kernel.

        Returns
        -------
        table : DataFrame
            With the columns ``term``, ``n_trials``, ``variance_inflation``,
            ``variance`` and the ``unit`` of that.
        """
        terms = list(self.variance_inflation)
        return table(
            {
                "term": [as_text(term_label(term)) for term in terms],
                "n_trials": self.n_trials,
                "variance_inflation": list(self.variance_inflation.values()),
                "variance": [self.variance[term] for term in terms],
                "unit": "noise variance",
            }
        )

    def report_items(self) -> ReportItems:
        yield "Separability", self.plot(show=False)

    def _headline(self) -> str:
        return "identifiable" if self.identifiable else "not identifiable"

    def _sentences(self) -> list[str]:
        found = "did not determine every kernel"
        if self.identifiable:
            found = (
                "determined every kernel. Under white noise, overlap raised their "
                f"variance at most {max(self.variance_inflation.values()):.3g} times "
                "over that of a plain average"
            )
        return [f"The event times of the {self.n_trials:,} trials {found}."]


@dataclass(eq=False, repr=False)
class DesignPlan(Result):
    """Candidate designs compared over numbers of trials.

    Attributes
    ----------
    n_trials : array of int
        The numbers tried, increasing.
    checks : dict of str to list of DesignCheck
        For each candidate, the check at each number.
    summary : object
        Each candidate's worst variance inflation.
    """

    n_trials: Array
    checks: dict[str, list[DesignCheck]]
    summary: Summary

    file_kind, method, section = "design", "plan", "Design"
    file_layout = layout(
        dict, "n_trials", checks=dict_of(list_of(nested("design"))), summary=SUMMARY
    )

    def effective_trials(self, term: Term | None = None) -> dict[str, Array]:
        """Get how many plain averages would be as precise as each design.

        Parameters
        ----------
        term : str | tuple of str | None
            The kernel, by default the least precise.

        Returns
        -------
        effective : dict of str to array
            For each candidate, one value per entry of ``n_trials``.
        """
        terms = next(iter(self.checks.values()))[0].variance
        if term and term not in terms:
            raise KeyError(
                f"The plan has no term {term!r}. Its terms are {listing(terms)}."
            )
        return {
            name: 1
            / np.array(
                [c.variance[term] if term else max(c.variance.values()) for c in checks]
            )
            for name, checks in self.checks.items()
        }

    def trials_needed(
        self, n_averages: float, term: Term | None = None
    ) -> dict[str, float]:
        """Get the trials that each design needs to match a plain average.

        Parameters
        ----------
        n_averages : float
            The wanted precision, as a number of averaged trials without overlap.
        term : str | tuple of str | None
            The kernel, by default the least precise.

        Returns
        -------
        needed : dict of str to float
            For each candidate; infinite if no number of trials is enough.
        """
        check_positive("n_averages", n_averages)
        needed = {}
        for name, effective in self.effective_trials(term).items():
            # Precision grows in proportion to trials, so the nearest size sets the
            # rate.
            k = int(np.sum(np.maximum.accumulate(effective)[:-1] < n_averages))
            rate = effective[k] / self.n_trials[k]
            needed[name] = (
                float(np.ceil(round(n_averages / rate, 6))) if rate > 0 else np.inf
            )
        return needed

    def plot(
        self, term: Term | None = None, *, axes: Canvas = None, show: bool = True
    ) -> Figure:
        """Plot :meth:`effective_trials` against recorded trials.

        Parameters
        ----------
        term : str | tuple of str | None
            The kernel, by default the least precise.
        axes : matplotlib.axes.Axes | None
            Where to draw.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        return plot_plan(self.n_trials, self.effective_trials(term), axes, show)

    def to_data_frame(self) -> DataFrame:
        """List the checks, with a row per candidate, number of trials and kernel.

        Returns
        -------
        table : DataFrame
            As from :meth:`DesignCheck.to_data_frame`, and ``candidate``.
        """
        return stacked(
            check.to_data_frame().assign(candidate=as_text(name))
            for name, checks in self.checks.items()
            for check in checks
        )

    def report_items(self) -> ReportItems:
        yield "Separability", self.plot(show=False)

    def _headline(self) -> str:
        fewest, most = self.n_trials[[0, -1]]
        return f"{len(self.checks)} candidates, {fewest} to {most} trials"

    def _sentences(self) -> list[str]:
        return [
            f"Candidate designs ({enumerated(self.checks)}) were compared at "
            f"{enumerated(map(str, self.n_trials))} trials, by the variance that "
            "unpenalised kernels would have under white noise."
        ]


def read_design(fname: FileName) -> DesignCheck | DesignPlan:
    """Read a saved result of :func:`check_design` or :func:`plan_design`.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    design : DesignCheck | DesignPlan
        The check or the plan.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> sim = mv.simulate_erv(60, sfreq=50, random_state=0)
    >>> mv.check_design(sim.raw, sim.inputs).save("task-design.h5")
    >>> mv.read_design("task-design.h5").identifiable
    True
    """
    return read_result(fname, "design")
