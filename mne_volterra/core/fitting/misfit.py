"""Tell whether a noise model has moved a fit by more than noise could.

Least squares, plain or generalised, is unbiased if the model holds the whole response.
If it does not, whitening lets what was left out into the kernels.
"""

from itertools import chain, islice

import numpy as np

from ..base.types import Array
from ..design.gram import Gram
from ..design.moments import Moments, combine
from ..design.remainders import Remainders
from ..design.toeplitz import Operator
from ..noise.model import DISCOUNTED
from ..noise.residuals import ROWS_PER_COLUMN, Pilot, Residuals
from ..series.signals import n_rows, subtract
from .problem import Problem

# Residuals change sign at random so many times.
_N_DRAWS = 4
# The fits must differ by this many times the error variance of the plain one.
_BEYOND_CHANCE = 2.5
# A smaller change, as a share of the fit's size, does not matter.
_MATTERS = 0.05


def departure(whitened: Problem, mixing: Array) -> float:
    """Compare unpenalised fits with and without a noise model, by their predictions.

    Gives their difference in mixtures of the channels, as a share of the plain fit's
    size. That is 0 if it is small or may be noise, or if there is no one such
    fit to compare.
    """
    plain, noise = whitened.plain, whitened.noise
    if plain is None or noise is None:
        return 0.0
    # What bursts do to the plain fit is no fault of the other.
    rows = subtract(plain.rows, bursts := noise.below(DISCOUNTED))
    (moments,), centre = plain.moments([plain.rows]), whitened.centre
    *several, n_columns, _ = moments.products.xy.shape
    if several or n_rows(rows) < ROWS_PER_COLUMN * n_columns:
        return 0.0
    if bursts:
        moments = combine([moments, *plain.moments([bursts])], [1, -1])
    xx, solve, coef = _solve(plain, moments, centre, mixing)
    other = _solve(plain, whitened.moments([plain.rows])[0], centre, mixing)[2]
    size, change = (np.vdot(x, xx @ x) for x in (coef, coef - other))
    if change <= _MATTERS**2 * size:
        return 0.0
    pilot = Pilot.of(coef, moments.of_channels(lambda y: y @ mixing.T), centre)
    residuals = Residuals(plain.design, plain.data, pilot, mixing)
    flipped = residuals.flipped(rows, noise.sfreq, _N_DRAWS)
    remainders = Remainders(plain.design, plain.data, moments, centre)
    null, n_more = np.zeros((n_columns, _N_DRAWS * len(mixing))), 1
    # The error only grows with more data, so a part often shows that it is enough.
    for first in flipped:
        batch = chain([first], islice(flipped, n_more))
        null += remainders.cross(batch, null.shape[1])
        error, n_more = np.vdot(null, solve(null)) / _N_DRAWS, 2 * n_more
        # Only a response that is there can bias a fit.
        if min(change, size / 2) <= _BEYOND_CHANCE * error:
            return 0.0
    return float(np.sqrt(change / size))


def _solve(
    problem: Problem, moments: Moments, centre: bool, mixing: Array
) -> tuple[Array | Gram, Operator, Array]:
    xx, xy, _ = moments.equations(centre)
    solve = problem.solver.near_inverse(xx)
    return xx, solve, solve(xy @ mixing.T)
