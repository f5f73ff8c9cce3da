"""The one ORF that stands for several.

Coefficients weigh the functions of their own pole, so their mean is the mean response
only where poles and supports are alike. Elsewhere a model is fitted to that response.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..core.base.journal import warn
from ..core.base.types import Array
from ..core.fitting.rest import resting_level
from .estimator import ORF, taught_by_all
from .fitting.durations import DURATIONS, lone_blocks
from .laguerre.pole import Equations, search_pole
from .model import ORFModel

# A model stands for the mean response if it misses it by less than this share.
_CLOSE = 0.05
#: A miss that is worth a warning.
FAR = 0.2
_MOST_FUNCTIONS, _N_DURATIONS = 8, 8


def are_alike(estimators: list[ORF]) -> bool:
    """Tell whether models differ at most in their poles, supports and ``n_basis``."""
    forms = [
        replace(each.model_, support=0, n_basis=0, fills_pauses=False)
        for each in estimators
    ]
    return all(form == forms[0] for form in forms)


def resting_levels(estimator: ORF) -> Array:
    """Get each channel's resting level, which it must have to be averaged."""
    if not ((levels := resting_level(estimator)) > 0).all():
        raise ValueError(
            "A channel is flat or not an amplitude envelope. Leave it out with picks."
        )
    return levels


class MeanResponse:
    """The response of every channel of some like models, as a share of its rest."""

    def __init__(self, estimators: list[ORF]) -> None:
        self._members = estimators
        self._coefs = [
            each.coef_ / resting_levels(each)[:, None] for each in estimators
        ]
        self._longest = max(estimators, key=lambda each: each.model_.support)
        self._conditions = self._longest.model_.kinds

    def model(self) -> ORF:
        """Average the parameters if that gives the mean response, and else fit it."""
        if self.miss_of_parameters() < _CLOSE:
            return self._of_parameters()
        least = max(each.n_basis for each in self._members)
        for n_basis in range(least, max(least, _MOST_FUNCTIONS) + 1):
            if (miss := self._miss(fitted := self._of_responses(n_basis))) < _CLOSE:
                break
        if miss > FAR:
            warn(
                f"One model misses the mean of these responses by {miss:.0%}. Fit them "
                "all with one support, or use average_fits, which is exact."
            )
        fitted.solution_.details["of_responses"] = np.ones(1, bool)
        return fitted

    def miss_of_parameters(self) -> float:
        """Get the share by which the mean parameters miss the mean response."""
        if len({each.n_basis for each in self._members}) > 1:
            return np.inf
        return self._miss(self._of_parameters())

    def _of_parameters(self) -> ORF:
        poles = [np.broadcast_to(e.pole_, len(e.coef_)) for e in self._members]
        return self._wrap(np.vstack(self._coefs).mean(0), np.hstack(poles).mean())

    def _of_responses(self, n_basis: int) -> ORF:
        form = replace(self._longest.model_, n_basis=n_basis, first_order=0)
        grid, y = form.pole_grid(), self._target
        x = self._regressors(form, grid.poles).swapaxes(0, 1)
        xx, xy = (x.swapaxes(1, 2) @ x)[:, None], y.T @ x
        nodes = Equations(xx, xy, np.ones(y.shape[1]), xy, np.zeros(1))
        pole = search_pole(grid, nodes, per_channel=False)
        own = np.linalg.lstsq(self._regressors(form, pole)[:, 0], y, rcond=1e-8)[0]
        coding = np.vstack([form.condition_map(name) for name in self._conditions])
        coef = np.linalg.solve(coding, own.T.ravel())
        return self._wrap(coef, pole.item(), n_basis=n_basis, first_order=0)

    def _wrap(self, coef: Array, pole: float, **basis: int) -> ORF:
        settings = self._longest.get_params() | basis | {"prior": None}
        settings |= {"pole": float(pole), "support": self._longest.model_.support}
        mean = ORF.from_parameters(coef, 1.0, **settings)
        mean.solution_.details["taught"] = np.array(
            [taught_by_all(self._members, name) for name in self._conditions]
        )
        return mean

    def _miss(self, mean: ORF) -> float:
        miss = np.linalg.norm(self._summed(mean, mean.coef_) - self._target)
        return float(miss / (np.linalg.norm(self._target) + 1e-12))

    @cached_property
    def _target(self) -> Array:
        total = np.sum(list(map(self._summed, self._members, self._coefs)), 0)
        return total / sum(map(len, self._coefs))

    def _summed(self, estimator: ORF, coef: Array) -> Array:
        """Add up the channels' responses, shape (n_times, n_conditions)."""
        model = estimator.model_
        grid, weights = model.interpolation(estimator.solution_)
        nodes = np.broadcast_to(weights, (len(coef), weights.shape[1])).T @ coef
        own = [nodes @ model.condition_map(name).T for name in self._conditions]
        return np.tensordot(self._regressors(model, grid.poles), np.dstack(own), 2)

    def _regressors(self, model: ORFModel, poles: Array) -> Array:
        """Build X over blocks of durations that every member can predict."""
        support = self._longest.model_.support
        wanted = (0.1 * support <= DURATIONS) & (1.3 * support >= DURATIONS)
        taught = taught_by_all(self._members)
        choices = (wanted & taught, taught & (support >= DURATIONS), wanted)
        durations = DURATIONS[next(each for each in choices if each.any())]
        durations = durations[:: -int(np.ceil(len(durations) / _N_DURATIONS))]
        form = replace(model, sfreq=50 / support, conditions=[])
        schedule, span = lone_blocks(replace(form, support=support), durations)
        return form.design(schedule, poles).regressors(span)
