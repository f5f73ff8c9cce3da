"""Decide whether the responses are estimated with margins.

What a filter spreads beyond the windows adds alike to two responses. That cancels from
their difference, so a test of first-order terms needs no margins, but not from their
ratio. Yet if events come at nearly fixed intervals, margins repeat the responses.
"""

import numpy as np

from ....core.base.journal import note
from ....core.effects.effect import Effect
from ....core.effects.mixing import readout, terms_of
from ....core.effects.spill import model_to_test, review_margins
from ....core.fitting.estimator import VolterraEstimator
from ....core.fitting.problem import Problem
from ....core.series.signals import Dataset

# Margins that raise the responses' variance more than this do more harm than good.
_COSTLY = 2.5
# The times at which that variance is sampled.
_N_TIMES = 24


def pose_with_margins(
    estimator: VolterraEstimator,
    data: Dataset,
    effects: list[Effect],
    margins: bool | str,
) -> Problem:
    """Pose the problem as a test does, but let ``"auto"`` add any cheap margins."""
    fitted, intercept = estimator.model_, bool(estimator.fit_intercept)
    terms = [term for each in effects for term in terms_of(fitted, each)]
    model = model_to_test(fitted, terms, data, margins, intercept)
    problem = estimator.problem_for(data, model)
    if margins == "auto" and model.margins is None and model.takes_margins:
        plain = _variance(estimator, problem, effects)
        wider = estimator.problem_for(data, model.with_margins(data, intercept))
        if _variance(estimator, wider, effects) <= _COSTLY * plain:
            problem = wider
            review_margins(wider.model, terms, data)
        else:
            note(
                "Margins",
                "none, since the events come too regularly to tell them from the "
                "responses. A high-pass filter can then shift the gain a little",
            )
    if (problem.model.margins is None) != (fitted.margins is None):
        note("Model", "its margins are not the fit's, so neither are the responses")
    return problem


def _variance(
    estimator: VolterraEstimator, problem: Problem, effects: list[Effect]
) -> float:
    """Sum the variance of some responses under white noise, apart from their level."""
    regression = problem.regression(estimator.solution_, effects[0])
    xx = regression.moments.equations(regression.centre).xx
    solve = regression.solver.near_inverse(xx)
    total = 0.0
    for each in effects:
        reading = readout(problem.model, each, regression.solution)
        shapes = reading.shapes[0] - reading.shapes[0].mean(0)
        rows = shapes[:: -(-len(shapes) // _N_TIMES)] @ reading.axes
        total += np.vdot(rows.T, solve(rows.T))
    return total
