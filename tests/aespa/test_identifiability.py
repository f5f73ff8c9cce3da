"""Features that no data can separate are named, whatever the penalty."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import mne_volterra as mv

from .. import reference

RNG = np.random.default_rng(0)
X, Y, Z = RNG.standard_normal((3, 3000))
LABELS = np.repeat(RNG.integers(3, size=600), 5)
RAW = reference.make_raw(X + LABELS + RNG.standard_normal(3000))
REPEATING = {
    "one-hot": {name: 1.0 * (k == LABELS) for k, name in enumerate("abc")},
    "sum": {"a": X, "b": Y * 1e-6, "c": X + Y + 3},
}


@pytest.mark.parametrize("solver", ["dense", "structured"])
@pytest.mark.parametrize("alpha", ["auto", 100.0, 0])
@pytest.mark.parametrize("kind", REPEATING)
def test_features_that_repeat_others_are_named(kind, alpha, solver):
    features = REPEATING[kind] | {"other": Z}
    with pytest.warns(RuntimeWarning, match="features 'a', 'b', 'c' are not separable"):
        mv.fit_aespa(RAW, features, tmin=0, tmax=0.1, alpha=alpha, solver=solver)


@pytest.mark.parametrize(
    "features",
    [
        {"a": X, "b": np.roll(X, 2)},
        {"a": X, "b": np.diff(X, prepend=0)},
        {"a": 1.0 * (LABELS > 0), "b": 1.0 * (LABELS == 0)},
    ],
)
def test_the_edges_of_a_run_do_not_make_features_separable(features):
    with pytest.warns(RuntimeWarning, match="'a', 'b' are not separable"):
        mv.fit_aespa(RAW, features, tmin=0, tmax=0.1, alpha=1, edges="zero")


def test_smooth_correlated_features_are_separable():
    a, b = gaussian_filter1d([X, X + 0.1 * Y], 6)
    fit = mv.fit_aespa(RAW, {"a": a, "b": b}, tmin=0, tmax=0.6, alpha=1, edges="drop")
    assert not fit.summary.warnings
