"""Choose each form's settings, without the fold that will score it."""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from ....core.base.arithmetic import inverse_or_zero
from ....core.base.journal import track
from ....core.base.types import Array
from ....core.design.moments import Products
from ....core.series.signals import Rows
from .candidates import Form
from .rivals import Rivals

# Forms are read together, up to this many columns, since each pass reads the data.
_COLUMNS = 800
# The ridges tried with each form, as multiples of each feature's power.
_RIDGES = np.array([1e-4, 1e-2, 0.3, 10])
# The stimulus stays beside a form only if the gain then grows by this factor. The two
# together can mimic the forms nearby, which would blur the choice.
_BESIDE = 1.25


def tuning_gains(rivals: Rivals, forms: list[Form], folds: list[Rows]) -> Array:
    """Cross-validate every form within each training set, and then within all folds.

    Returns
    -------
    gains : array, shape (n_forms, 2, n_folds + 1)
        The gain in R² over the linear model, without and with the stimulus beside the
        form. Entry k of the last axis does not depend on the data of fold k.
    """
    features = rivals.model.features
    n_columns = sum(map(len, rivals.model.windows().values()))
    size, gains = max(_COLUMNS // n_columns - 1, 1), []
    batches = [forms[k : k + size] for k in range(0, len(forms), size)]
    for batch in track(batches, len(batches), "Trying the forms"):
        problem = rivals.holding(batch)
        parts = list(map(problem.products, problem.moments(folds)))
        places = (np.r_[place] for place in problem.model.columns().values())
        own = {name: next(places) for name in features}
        linear = _explained(parts, list(own.values()))
        for form in batch:
            new = {name: next(places) for name in form.levels}
            both = _explained(parts, [*own.values(), *new.values()])
            alone = both if form.beside else _explained(parts, [*(own | new).values()])
            gains.append([alone - linear, both - linear])
    return np.array(gains)


def choose(forms: list[Form], gains: Array) -> Form:
    """Take the form of most gain, shape (n_forms, 2), and if need be the stimulus."""
    alone, both = gains.T
    if both.max() > max(_BESIDE * alone.max(), 0):
        return replace(forms[both.argmax()], beside=True)
    return forms[alone.argmax()]


def _explained(parts: list[Products], terms: list[Array]) -> Array:
    """Cross-validate the columns of some terms without each fold, and with all.

    The result, shape (n_folds + 1,), is the mean R² over channels at the best ridge.
    """
    columns, n_folds = np.concatenate(terms), len(parts)
    xx = np.array([part.xx[np.ix_(columns, columns)] for part in parts])
    xy = np.array([part.xy[columns] for part in parts])
    yy = np.array([part.yy for part in parts])
    power = [sum(part.xx[term, term].mean() for part in parts) for term in terms]
    ridge = np.diag(np.repeat(power, list(map(len, terms))))
    penalised, total = xx.sum(0) + _RIDGES[:, None, None] * ridge, xy.sum(0)
    explained = np.zeros((n_folds + 1, len(_RIDGES), yy.shape[1]))
    # One fit without two folds serves both: each is tested for the other's training.
    for i, j in combinations_with_replacement(range(n_folds), 2):
        out = list({i, j})
        coef = np.linalg.solve(penalised - xx[out].sum(0), [total - xy[out].sum(0)])
        for unseen, test in [(-1, i)] if i == j else [(i, j), (j, i)]:
            explained[unseen] += (coef * (2 * xy[test] - xx[test] @ coef)).sum(1)
    weights = inverse_or_zero(np.vstack([yy.sum(0) - yy, yy.sum(0)]))
    return (explained * weights[:, None]).mean(2).max(1)
