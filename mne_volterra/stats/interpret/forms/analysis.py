"""Find out which known nonlinearity a quadratic kernel is."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....adapters.reporting import reporting
from ....adapters.types import Recording, Verbose
from ....aespa.estimator import AESPA
from ....aespa.inputs import Stimuli
from ....aespa.result import AESPAFit
from ....core.base.arithmetic import inverse_or_zero
from ....core.base.checks import check_flag, check_jobs
from ....core.base.journal import listing, note
from ....core.base.limits import check_count
from ....core.base.parallel import threads_within
from ....core.base.types import Array
from ....core.effects.model import Solution
from ....core.fitting.problem import Problem
from ....core.series.signals import Rows
from ...prediction.comparison import N_BLOCKS, block_errors
from ...validation import Split, over_problem, read_folds, refittable
from .candidates import FORMS, Form, candidates
from .result import QuadraticForms
from .rivals import Rivals
from .tuning import choose, tuning_gains

# The weight of the quadratic model's prediction in the "shrunk" one.
_SHRUNK = 0.1


def explain_quadratic(
    fit: AESPAFit,
    inst: Recording,
    inputs: Stimuli | None = None,
    *,
    cv: int = 5,
    margins: bool = True,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> QuadraticForms:
    """Find out whether a quadratic kernel is compression, onsets or adaptation.

    Each form turns the stimulus into features for a linear model. Its share is what
    that model gains over the plain linear one on held-out data, divided by what the
    quadratic model gains.

    Parameters
    ----------
    fit : AESPAFit
        A fit with ``order=2``, which supplies only its settings.
    inst : Raw | Epochs | SourceEstimate | path-like | list
        The data.
    inputs : array | str | Stimulus | Impulses | Steps | list | dict | None
        Their stimulus, as in :func:`fit_aespa`; None looks it up by name.
    cv : int
        The number of folds, 3 or more.
    margins : bool
        Whether to allow for the linear response outside the window, even if the fit
        has no margins. Without that, a long linear response can pass for adaptation.
    n_jobs : int | None
        The number of folds to work on at once.
    verbose : bool | str | int | None
        MNE's log level.

    Returns
    -------
    forms : QuadraticForms
        With each form's ``share``, the ``best`` one, and its ``features``.

    Notes
    -----
    **Forms.** They are applied at the data's rate, with one setting for all features
    that have a quadratic term; if those are two or three, each is also tried alone.
    x counts from zero, or from its minimum if that is
    negative, and c is a share of its mean.

    - *Compression* is x to a power from 0.1 to 2, log(x + c), or a curve that
      saturates, such as x / (x + c).
    - *Onsets* are max(x(t) - x(t - d), 0) beside x, for d from one sample to 60 ms.
      Falls give the same model, since rises less falls are linear in x.
    - *Adaptation* is x / (m + c), where m is the exponentially weighted mean of x up
      to now, with a time constant from 0.05 to 2 s.

    **Steps that depend on the data.** This is nested cross-validation (Varma and
    Simon, 2006), in the folds of :func:`cross_validate`. Within each training set,
    cross-validated ridge regression chooses each form's setting, and keeps x beside a
    compressed or adapted x if that raises the gain by a quarter. All models are then
    fitted with the fit's windows, penalty and noise model, but without any prior.
    Samples whose window reaches beyond the known stimulus are left out, unless the fit
    has ``edges="zero"``.

    **Statistic.** A gain is the rise in held-out R², averaged over channels. Margins
    are fitted anew in each held-out fold, and R² is of the variance that they leave.
    A gain's 95% interval is Student's, over about 32 blocks of the held-out data. A
    share's interval holds the values s for which that of (form's gain - s × quadratic
    gain) holds zero, which is Fieller's method. Two forms are told apart if the
    interval of their difference lies above zero, and the quadratic term helps if that
    of its gain does.

    A quadratic kernel has so many coefficients that their noise can cancel its gain,
    most of all at the extremes of a skewed stimulus. So if the leading form's interval
    lies above zero, the term also counts as helping if it gains once it is shrunk: the
    linear prediction is moved a tenth of the way to the quadratic one, which keeps a
    hundredth of that noise's variance. Shares are NaN in that case.

    **Assumptions.** The blocks are independent. The intervals are approximate, since
    the folds train one another. The best form is the best of these three, and another
    mechanism may predict as well.

    References
    ----------
    - Varma and Simon (2006). Bias in error estimation when using cross-validation for
      model selection. BMC Bioinformatics, 7, 91.

    Examples
    --------
    >>> import mne
    >>> import numpy as np
    >>> import mne_volterra as mv
    >>> rng = np.random.default_rng(0)
    >>> x = rng.exponential(size=3000)
    >>> y = np.convolve(x**0.3, [0, 2, 1])[:3000] + rng.normal(0, 0.3, 3000)
    >>> raw = mne.io.RawArray([1e-6 * y], mne.create_info(["Cz"], 50, "eeg"))
    >>> fit = mv.fit_aespa(raw, x, tmin=0, tmax=0.1, order=2)
    >>> forms = mv.explain_quadratic(fit, raw, x)
    >>> forms.best, list(forms.features(x))
    ('compression', ['stimulus/compressed'])
    """
    estimator = _quadratic_estimator(fit)
    check_count("cv", cv, 3, "folds")
    check_flag("margins", margins)
    check_jobs(n_jobs)
    with reporting(verbose) as summary, threads_within(n_jobs):
        prepared = fit.recipe.prepare(inst, inputs)
        rivals = Rivals(estimator, prepared.data, margins or estimator.margins)
        if estimator.prior is not None:
            note("Prior", "left out, since it has no kernels for the forms")
        held_out = _HeldOut(fit, rivals, cv, n_jobs)
        model, folds = rivals.model, [test for _, test in held_out.splits]
        involved = {n: rivals.runs[n] for term in model.pair_terms() for n in term}
        forms = candidates(involved, model.sfreq, model.edges == "zero")
        gains = tuning_gains(rivals, forms, folds)
        power, errors = held_out.without_forms()
        chosen: dict[str, list[Form]] = {}
        for name in FORMS:
            errors[name] = errors["linear"]
            if own := [k for k, form in enumerate(forms) if form.name == name]:
                tried = [forms[k] for k in own]
                chosen[name] = [choose(tried, gains[own, :, k]) for k in range(cv + 1)]
                errors[name] = held_out.errors(chosen[name][:-1])
        weights = inverse_or_zero(power.sum(0))
        leader = min(chosen, key=lambda name: errors[name].sum(0) @ weights)
        errors["both"] = held_out.errors(chosen[leader][:-1], quadratic=True)
    return QuadraticForms(
        fit.space,
        {name: (power - error) * weights for name, error in errors.items()},
        {name: each[-1] for name, each in chosen.items()},
        {name: each[:-1] for name, each in chosen.items()},
        _time_constants(forms, gains[..., -1], chosen),
        fit.recipe,
        len(prepared.recording.clocks),
        model.margins is not None,
        summary,
    )


def _quadratic_estimator(fit: AESPAFit) -> AESPA:
    estimator = refittable(fit)
    if not isinstance(estimator, AESPA):
        raise TypeError(
            "explain_quadratic transforms a continuous stimulus, so it needs the "
            f"result of fit_aespa with order=2; got an {fit.method} fit."
        )
    if not estimator.model_.pairs:
        raise ValueError(
            f"This fit has no quadratic term to explain, only {listing(fit)}. Fit a "
            "forward model with order=2."
        )
    return estimator


class _HeldOut:
    """The folds, and the blocks within them, on which every model is scored."""

    def __init__(
        self, fit: AESPAFit, rivals: Rivals, cv: int, n_jobs: int | None
    ) -> None:
        self._fit, self._rivals, self._n_jobs = fit, rivals, n_jobs
        self._whole = whole = rivals.problem(None, quadratic=True)
        folder, model = whole.folder, rivals.model
        size = folder.n_distinct(whole.rows) // cv
        # A block has to outlast the window, and a fold to outnumber its margins.
        if size < (needed := 2 * max(model.n_lags, model.n_margins)):
            raise ValueError(
                f"Each of {cv} folds would hold {size / model.sfreq:.3g} s of distinct "
                f"stimulus, but needs {needed / model.sfreq:.3g} s. Use more data, a "
                "shorter window, margins=False, or a lower cv (3 at the least)."
            )
        n_blocks = max(min(N_BLOCKS // cv, size // (2 * model.n_lags)), 1)
        self.splits: list[Split] = folder.outer_splits(whole.rows, cv)
        self._blocks: list[list[Rows]] = [
            folder.blocks(test, n_blocks) for _, test in self.splits
        ]

    def errors(self, forms: Sequence[Form], quadratic: bool = False) -> Array:
        """Score each fold under its own form, shape (n_blocks, n_channels)."""
        errors: dict[int, Array] = {}
        for first, form in enumerate(forms):
            if first not in errors:
                problem = self._rivals.problem(form, quadratic)
                own = [k for k, other in enumerate(forms) if other == form]
                for k, coef in zip(own, self._fit_folds(problem, own), strict=True):
                    errors[k] = self._score(problem, k, coef)
        return np.vstack([errors[k] for k in sorted(errors)])

    def without_forms(self) -> tuple[Array, dict[str, Array]]:
        """Score predicting nothing, and the linear, quadratic and shrunk models."""
        folds, linear = range(len(self.splits)), self._rivals.problem(None)
        small = self._fit_folds(linear, folds)
        large = self._fit_folds(self._whole, folds)
        shrunk = _SHRUNK * large
        shrunk[:, : small.shape[1]] += (1 - _SHRUNK) * small

        def errors(problem: Problem, coefs: Array) -> Array:
            return np.vstack([self._score(problem, k, coefs[k]) for k in folds])

        return errors(linear, 0 * small), {
            "linear": errors(linear, small),
            "quadratic": errors(self._whole, large),
            "shrunk": errors(self._whole, shrunk),
        }

    def _fit_folds(self, problem: Problem, folds: Sequence[int]) -> Array:
        """Fit without each fold in turn, shape (n_folds, n_columns, n_channels)."""
        problem.n_jobs = self._n_jobs
        read_folds(self._fit, problem, [test for _, test in self.splits])
        trains = [self.splits[k][0] for k in folds]
        return np.array(over_problem(_coef, problem, trains, "Comparing the forms"))

    def _score(self, problem: Problem, fold: int, coef: Array) -> Array:
        """Get the errors in a fold's blocks, once margins are fitted there.

        Margins have no penalty, so those of the training set would mostly add noise.
        """
        moments = problem.moments([self.splits[fold][1]])[0]
        margins = moments.background(coef, True).margins
        solution = Solution(coef, np.zeros(coef.shape[1]), margins=margins)
        return block_errors(problem, solution, self._blocks[fold])


def _coef(problem: Problem, train: list[Rows]) -> Array:
    return problem.solve(train).coef


def _time_constants(
    forms: list[Form], gains: Array, chosen: dict[str, list[Form]]
) -> Array:
    """Give the time constants tried, and the gain with each, shape (2, n)."""
    best: dict[float, float] = {}
    for form, pair in zip(forms, gains, strict=True):
        if form.name == "adaptation":
            gain = pair[int(chosen[form.name][-1].beside)]
            best[form.value] = max(gain, best.get(form.value, -np.inf))
    return np.array([list(best), list(best.values())])
