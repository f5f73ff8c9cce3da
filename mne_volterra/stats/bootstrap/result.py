"""The result of a bootstrap."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from ...adapters.types import FileName, Picks
from ...core.base.checks import check_integer, check_share
from ...core.base.journal import Summary, warn
from ...core.base.types import Array, Index, Term
from ...core.effects.effect import Contrast, Effect
from ...core.effects.kernels import Expansion, Waveform
from ...core.effects.mixing import mixture, terms_of
from ...core.effects.model import Solution
from ...core.folds.evidence import degrees_of_freedom, unit_shares, variance_seen
from ...results.base import Result, nested, read_result
from ...results.files.layout import layout, list_of
from ...results.files.schema import SOLUTION, SUMMARY
from ...results.fit import VolterraFit
from ...results.kernel import Kernel
from ...results.methods import Reference
from ...results.tables import stacked, waveform_table
from ...viz.canvas import Canvas, term_label
from ..validation import refittable

if TYPE_CHECKING:
    from pandas import DataFrame

# Below this many degrees of freedom, or five units, a band draws a warning.
_FEW_DEGREES = 3.5
_RUBIN = Reference(
    "Rubin, 1981",
    "Rubin, D. B. (1981). The Bayesian bootstrap. The Annals of Statistics, 9, "
    "130-134. doi:10.1214/aos/1176345338",
)

JointEvidence: TypeAlias = tuple[dict[Term, int], Array]


@dataclass(eq=False, repr=False)
class Bootstrap(Result):
    """The sampling error of a fit's kernels. It does not include a penalty's bias.

    Attributes
    ----------
    fit : VolterraFit
        The fit.
    solutions : list
        The coefficients of each resample.
    n_units : int
        The number of independent pieces that were resampled.
    weights : array, shape (n_resamples, n_units) | None
        The weight of each piece in each resample.
    evidence : dict of term to array, shape (n_units, k, k)
        How much each piece holds of a term's events; equal amounts if not given.
    joint_evidence : dict of str to (dict of term to int, array)
        The same for all of an event's terms together, after the columns of each.
    summary : object
        The ``warnings`` given.
    linear : bool
        Whether the resamples came from a linear approximation, and not from refits.
    """

    fit: VolterraFit
    solutions: list[Solution]
    n_units: int
    weights: Array | None = None
    evidence: dict[Term, Array] = field(default_factory=dict)
    joint_evidence: dict[str, JointEvidence] = field(default_factory=dict)
    summary: Summary = field(default_factory=Summary)
    linear: bool = False

    file_kind, section = "bootstrap", "Standard errors"
    file_layout = layout(
        dict,
        "n_units weights evidence joint_evidence linear",
        fit=nested("fit"),
        solutions=list_of(SOLUTION),
        summary=SUMMARY,
    )

    def degrees_of_freedom(self, term: Contrast, *intervals: Index) -> float:
        """Get the degrees of freedom of a kernel's standard error.

        Parameters
        ----------
        term : str | tuple of str | Effect
            The kernel, or a predicted response or difference.
        *intervals : float | str
            Above first order, as for :meth:`InteractionKernel.at`.

        Returns
        -------
        df : float
            One less than the effective number of units that hold the kernel's events;
            for an Effect of several events, the fewest among them.
        """
        return degrees_of_freedom(self._shares(term, intervals))

    def standard_error(self, term: Contrast, *intervals: Index) -> Kernel:
        """Get a kernel's standard error.

        Parameters
        ----------
        term : str | tuple of str | Effect
            The kernel, or a predicted response or difference.
        *intervals : float | str
            Above first order, as for :meth:`InteractionKernel.at`.

        Returns
        -------
        error : Kernel | mne.SourceEstimate
            At every channel and time. NaN if one unit holds all the kernel's events.
        """
        term = self._checked(term, intervals)
        wrap = replace(self.fit.wrapper(term), spread="standard_error")
        error = self._error(term, intervals)
        return wrap(error, f"{_label(term)} (standard error)")

    def confidence_band(
        self, term: Contrast, *intervals: Index, level: float = 0.95
    ) -> tuple[Kernel, Kernel]:
        """Get a kernel's pointwise confidence limits.

        Parameters
        ----------
        term : str | tuple of str | Effect
            The kernel, or a predicted response or difference.
        *intervals : float | str
            Above first order, as for :meth:`InteractionKernel.at`.
        level : float
            The coverage.

        Returns
        -------
        lower, upper : Kernel | mne.SourceEstimate
            The estimate, less and plus a t quantile times its standard error.
        """
        term = self._checked(term, intervals)
        half_width = (
            self._quantile(term, intervals, level) * self._error(term, intervals).data
        )
        estimate, name = self._estimate(term, intervals), _label(term)
        wrap = replace(self.fit.wrapper(term), spread="limit")
        return (
            wrap(replace(estimate, data=estimate.data - half_width), f"{name} (lower)"),
            wrap(replace(estimate, data=estimate.data + half_width), f"{name} (upper)"),
        )

    def plot(
        self, picks: Picks = None, *, axes: Canvas = None, show: bool = True
    ) -> Figure:
        """Plot the fit with 95% bands; see :meth:`VolterraFit.plot`."""
        return self.fit.plot(picks, bootstrap=self, axes=axes, show=show)

    def to_data_frame(
        self, picks: Picks = None, n_intervals: int = 5, level: float = 0.95
    ) -> DataFrame:
        """List the kernels with their errors, in long format.

        Parameters
        ----------
        picks : str | array-like | None
            The channels, by default all.
        n_intervals : int
            At how many evenly spaced values to list each interval or covariate.
        level : float
            The coverage of the limits.

        Returns
        -------
        table : DataFrame
            As from :meth:`VolterraFit.to_data_frame`, and ``standard_error``, ``lower``
            and ``upper``.
        """
        check_integer("n_intervals", n_intervals, 1)
        rows, parts = self.fit.space.indices(picks), []
        for term, kernel in self.fit.arrays.items():
            for point in kernel.sample_points(n_intervals):
                part = waveform_table(term, point, kernel, self.fit.wrapper(term), rows)
                error = self._error(term, point).data[rows].ravel()
                half_width = self._quantile(term, point, level) * error
                parts.append(
                    part.assign(
                        standard_error=error,
                        lower=part["value"] - half_width,
                        upper=part["value"] + half_width,
                    )
                )
        return stacked(parts)

    def _quantile(
        self, term: Contrast, intervals: tuple[Index, ...], level: float
    ) -> float:
        check_share("level", level)
        return stats.t.ppf((1 + level) / 2, self.degrees_of_freedom(term, *intervals))

    def _checked(self, term: Contrast, intervals: tuple[Index, ...]) -> Contrast:
        if not isinstance(term, Effect):
            return self.fit.check_term(term)
        if intervals:
            raise TypeError(
                "An Effect names its own values, as in Effect('response', "
                f"stimulus=0.4); got {intervals} beside it."
            )
        return term

    def _estimate(self, term: Contrast, intervals: tuple[Index, ...]) -> Waveform:
        if isinstance(term, Effect):
            return self.fit.estimator.effect(term)
        return self.fit.arrays[term].at(*intervals)

    def _effect_shares(self, effect: Effect) -> Array:
        """Get the shares of the event that the fewest units inform."""
        model = self.fit.estimator.model_
        if model.is_whole(effect):
            events = [term for term in model.terms() if isinstance(term, str)]
            return min((self._shares(e, ()) for e in events), key=degrees_of_freedom)
        weights, shares = mixture(model, effect), []
        for event in dict.fromkeys(t if isinstance(t, str) else t[0] for t in weights):
            if event not in self.joint_evidence:
                shares.append(self._shares(event, ()))
                continue
            sizes, products = self.joint_evidence[event]
            rows = [weights.get(t, np.zeros(n))[:n] for t, n in sizes.items()]
            shares.append(unit_shares(products, np.concatenate(rows)))
        return min(shares, key=degrees_of_freedom)

    def _shares(self, term: Contrast, intervals: tuple[Index, ...]) -> Array:
        """Get each unit's share of what is known about a kernel."""
        term = self._checked(term, intervals)
        if isinstance(term, Effect):
            return self._effect_shares(term)
        kernel = self.fit.arrays[term]
        products = self.evidence.get(term, np.ones((self.n_units, 1, 1)))
        contrast = np.ones(products.shape[1])
        if isinstance(kernel, Expansion) and len(contrast) > 1:
            functions = replace(kernel, coef=np.eye(len(contrast))[:, :, None])
            contrast = functions.at(*intervals).data[0]
        return unit_shares(products, contrast)

    def _error(self, term: Contrast, intervals: tuple[Index, ...]) -> Waveform:
        term, model = self._checked(term, intervals), self.fit.estimator.model_
        estimate = self._estimate(term, intervals)
        for part in terms_of(model, term) if isinstance(term, Effect) else [term]:
            if np.isinf(refittable(self.fit).alpha_.get(part, 0)).any():
                warn(
                    f"The penalty has set {part!r} to zero, so its error of zero says "
                    "nothing about the true kernel. Fit with a finite alpha."
                )
        shares = self._shares(term, intervals)
        if (freedom := degrees_of_freedom(shares)) < _FEW_DEGREES:
            _warn_of_few_units(term, freedom, self.n_units)
        if not freedom:
            return replace(estimate, data=np.full(estimate.data.shape, np.nan))
        total, squares = np.zeros((2, *estimate.data.shape))
        for solution in self.solutions:
            if isinstance(term, Effect):
                resampled = refittable(self.fit).effect(term, solution)
            else:
                resampled = model.kernel(term, solution).at(*intervals)
            change = resampled.data - estimate.data
            total, squares = total + change, squares + change**2
        size = len(self.solutions)
        variance = np.maximum(squares - total**2 / size, 0) / (size - 1)
        # Reweighted data vary less than new data would.
        seen = freedom / (freedom + 2)
        if self.weights is not None:
            seen = variance_seen(shares, self.weights, self.linear)
        return replace(estimate, data=np.sqrt(variance / seen))

    def _headline(self) -> str:
        return f"{len(self.solutions)} resamples of {self.n_units} units"

    def _sentences(self) -> list[str]:
        kind = "resamples" if self.linear else "refits"
        approximation = (
            "The resamples were not refitted, but computed to first order in the "
            "weights, after that approximation had been checked against full refits."
        )
        return [
            f"Standard errors came from {len(self.solutions):,} {kind}, in which "
            f"{self.n_units:,} runs, trials or blocks of the data had random weights "
            f"(the Bayesian bootstrap; {_RUBIN.short}). Penalties stayed as fitted.",
            *[approximation] * self.linear,
            "Confidence bands were pointwise, from Student's t with degrees of freedom "
            "for the number of those units that held each kernel's events.",
        ]

    def _references(self) -> list[Reference]:
        return [_RUBIN]


def _label(term: Contrast) -> str:
    return str(term) if isinstance(term, Effect) else term_label(term)


def _warn_of_few_units(term: Contrast, freedom: float, n_units: int) -> None:
    outcome = "very rough" if freedom else "unknown (NaN)"
    warn(
        f"In effect only {freedom + 1:.2g} of the {n_units} units hold the events of "
        f"{term!r}, too few: its standard error and band are {outcome}. Use smaller "
        "units (units='auto' or 'trials'), or data with more of those events."
    )


def read_bootstrap(fname: FileName) -> Bootstrap:
    """Read a saved :func:`bootstrap`, with its fit.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    bootstrap : Bootstrap
        The bootstrap.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> sim = mv.simulate_erv(60, sfreq=50, random_state=0)
    >>> fit = mv.fit_erv(sim.raw, sim.inputs)
    >>> mv.bootstrap(fit, sim.raw, n_resamples=20).save("task-bootstrap.h5")
    >>> len(mv.read_bootstrap("task-bootstrap.h5").solutions)
    20
    """
    return read_result(fname, "bootstrap")
