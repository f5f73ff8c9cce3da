"""Pose the models that are compared, all with the settings of one fit."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from ....aespa.estimator import AESPA
from ....aespa.problem import PooledProblem
from ....aespa.terms.features import Features
from ....core.base.types import Array, Term
from ....core.design.margins import Margins
from ....core.fitting.prior import in_effect
from ....core.fitting.problem import Problem
from ....core.fitting.whitened import with_noise
from ....core.series.signals import ArraySignal, Dataset, Signal, all_rows
from .candidates import Form

_NO_MARGINS = Margins(np.empty(0, int), np.empty(0, int))


class Rivals:
    """The linear and quadratic models of some data, and those with a form's features.

    Every model holds the fit's features first, and has margins for those alone. So all
    allow for the same linear response, and none pays for more margins than another.

    Attributes
    ----------
    model : AESPAModel
        The quadratic model.
    runs : dict of str to list of array
        Each feature in each segment, with NaN where it is unknown.
    """

    def __init__(
        self, estimator: AESPA, data: Dataset[Features], margins: bool
    ) -> None:
        self._estimator, self._data = copy(estimator), data
        self._estimator.margins, self._estimator.solver = margins, "dense"
        self._estimator.alpha = in_effect(estimator.alpha, estimator.prior)
        self._estimator.prior = None
        # A wrong guess at the stimulus beyond a run errs alike at every edge, and a
        # nonlinear model can learn that error.
        if estimator.edges == "mean":
            self._estimator.edges = "drop"
        self.model = self._estimator.model_for(data)
        if all(span.size < 2 for span in self.model.usable_rows(data)):
            raise ValueError(
                "The runs or epochs are no longer than the window, so the stimulus "
                "behind their samples is partly unknown. Use longer ones or a shorter "
                "window. If there was no stimulus between them, fit with edges='zero'."
            )
        gaps = np.full(len(self.model.features), np.nan)
        read = [data.inputs.read(run, gaps) for run in all_rows(data.inputs.signals)]
        self.runs: dict[str, list[Array]] = {
            name: [values[k] for values in read]
            for k, name in enumerate(self.model.features)
        }

    def problem(self, form: Form | None, quadratic: bool = False) -> Problem:
        """Pose a form's model, or the linear one, with or without quadratic terms."""
        problem = self.holding([form] if form else [], quadratic)
        if form and not form.beside:
            plan = problem.penalty
            replaced = [self.model.features.index(name) for name in form.levels]
            plan.fixed[replaced] = np.inf
            for axis in plan.axes:
                axis.members = [k for k in axis.members if k not in replaced]
            plan.axes = [axis for axis in plan.axes if axis.members]
        return with_noise(problem, self._estimator.noise)

    def holding(self, forms: Sequence[Form], quadratic: bool = False) -> PooledProblem:
        """Pose least squares on the fit's features, followed by those of some forms."""
        own, estimator = self.model, copy(self._estimator)
        added = [(form, name) for form in forms for name in form.levels]
        sources = own.features + [name for _, name in added]
        # The position keeps the names apart, from one another and from the user's.
        names = own.features + [f"{f.label(n)} #{k}" for k, (f, n) in enumerate(added)]
        runs = [*self.runs.values()]
        runs += [[form.apply(name, x) for x in self.runs[name]] for form, name in added]
        signals: list[Signal] = [
            ArraySignal(np.array(rows)) for rows in zip(*runs, strict=True)
        ]
        inputs, windows = Features(signals, self._data.inputs.known), own.windows()
        model = replace(
            own,
            features=names,
            mean=inputs.survey().mean,
            pairs=own.pairs if quadratic else [],
            own_lags=[(windows[name][0], windows[name][-1]) for name in sources],
            margins=own.margins and dict.fromkeys(names, _NO_MARGINS) | own.margins,
        )
        if isinstance(alpha := estimator.alpha, Mapping):
            source: dict[Term, Term] = dict(zip(names, sources, strict=True))
            estimator.alpha = {t: alpha[source.get(t, t)] for t in model.columns()}
        return estimator.pose(replace(self._data, inputs=inputs), model)
