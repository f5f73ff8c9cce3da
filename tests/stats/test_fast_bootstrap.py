"""The bootstrap's linear approximation, against full refits."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mne_volterra as mv
from mne_volterra.core.fitting.problem import Problem
from mne_volterra.core.folds.evidence import variance_seen
from mne_volterra.stats.resampling.draws import dirichlet_weights
from mne_volterra.stats.validation import pose

from .. import reference

WINDOWS = dict.fromkeys("ab", (0, 0.2))


def recording(seed, n_b=None):
    rng = np.random.default_rng(seed)
    a, b, n_times = reference.two_event_trials(rng, 100, (35, 60), (3, 18))
    data = reference.ar_noise(rng, (2, n_times), 0.7) + rng.normal(size=(2, 1))
    reference.add_responses(data, a, 0, np.hanning(11)[None])
    b = b if n_b is None else b[:: len(b) // n_b]
    return reference.annotate(reference.make_raw(data, 50), a=a, b=b)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"margins": True, "order": 2, "n_basis": 2, "alpha": (0, 30.0)},
        {"alpha": "channel", "fit_intercept": True},
        {"noise": "robust", "margins": True},
        {"noise": "ar", "fit_intercept": True},
        {"solver": "structured", "alpha": 5.0},
        {"prior": True, "alpha": 20.0},
    ],
)
def test_the_approximation_is_the_derivative_of_a_refit(options):
    rng = np.random.default_rng(0)
    runs = [recording(seed) for seed in range(1 if "noise" in options else 2)]
    if options.get("prior"):
        options = options | {"prior": mv.fit_erv(recording(2), WINDOWS)}
    fit = mv.fit_erv(runs, WINDOWS, **options)
    problem, fitted = pose(fit, runs, None, None, True), fit.estimator.solution_
    pieces = problem.folder.blocks(problem.rows, 5)
    weights = 1 + 0.01 * np.outer([1, -1], rng.standard_normal(len(pieces)))
    weights /= weights.mean(1, keepdims=True)
    linear = problem.approximate(pieces, weights, fitted)
    refits = [problem.resample(pieces, row, fitted) for row in weights]
    # A refit would average the intercepts of several runs with weights of its own.
    names = {"intercept": len(runs) == 1, "margins": "margins" in options}
    for name in ["coef", *filter(names.get, names)]:
        found, expected = (
            getattr(up, name) - getattr(down, name) for up, down in (linear, refits)
        )
        assert_allclose(found, expected, atol=2e-3 * np.abs(expected).max())


def test_errors_agree_with_refits_and_the_record_says_which(tmp_path):
    raw = recording(0).apply_function(lambda x: 0 * x + 3, picks=[1])
    fit = mv.fit_erv(raw, WINDOWS, order=2, n_basis=2, alpha=0)
    fast, exact = (
        mv.bootstrap(fit, raw, exact=exact, n_resamples=60, random_state=0)
        for exact in (False, True)
    )
    for term in [("a",), (("b", "a"), 0.1)]:
        found, expected = (each.standard_error(*term).data for each in (fast, exact))
        assert_allclose(found, expected, rtol=0.1, atol=1e-12)
        assert found[0].mean() == pytest.approx(expected[0].mean(), rel=0.03)
    fast.save(tmp_path / "fast.h5")
    saved = mv.read_bootstrap(tmp_path / "fast.h5")
    for each, linear in [(fast, True), (saved, True), (exact, False)]:
        assert each.linear == linear
        assert ("linear approximation" in repr(each)) == linear
        assert ("first order in the weights" in str(each.methods())) == linear


@pytest.mark.parametrize("case", ["rare event", "few units", "dominant unit"])
def test_resamples_are_refitted_where_few_units_decide(case):
    raw, inputs = recording(0, 7 if case == "rare event" else None), None
    if case == "dominant unit":
        inputs = np.random.default_rng(0).standard_normal(raw.n_times)
        inputs[1000:1100] *= 10
        fit = mv.fit_aespa(raw, inputs, tmin=0, tmax=0.2, alpha=0)
    else:
        fit = mv.fit_erv(raw, WINDOWS)
    options = {"n_resamples": 15, "units": 8 if case == "few units" else 20}
    found, exact = (
        mv.bootstrap(fit, raw, inputs, exact=exact, random_state=0, **options)
        for exact in (False, True)
    )
    assert not found.linear
    assert_array_equal(found.solutions[-1].coef, exact.solutions[-1].coef)


def test_a_band_covers_at_the_edge_of_a_predictor():
    rng = np.random.default_rng(0)
    a = np.arange(20, 10000, 50)
    gaps = 3 + np.minimum(rng.exponential(3, len(a)).astype(int), 30)
    raw = reference.make_raw(rng.standard_normal((60, 10050)), 50)
    reference.annotate(raw, a=a, b=a + gaps)
    fit = mv.fit_erv(raw, WINDOWS, order=2, interactions=[("b", "a")], alpha=0)
    errors = mv.bootstrap(fit, raw, n_resamples=50, random_state=0)
    late = mv.Effect("b", a=np.quantile(gaps, 0.98) / 50)
    lower, upper = errors.confidence_band(late - mv.Effect("b", a=0.06))
    assert errors.linear
    covered = (lower.data < 0) & (upper.data > 0)
    assert covered.mean() == pytest.approx(0.95, abs=0.03)


def test_units_are_read_only_under_the_noise_model(monkeypatch):
    raw, whitened, read = recording(0), [], Problem.moments
    fit = mv.fit_erv(raw, WINDOWS, noise="ar", fit_intercept=True)

    def watched(problem, folds):
        if len(folds) > 1:
            whitened.append(problem.noise is not None)
        return read(problem, folds)

    monkeypatch.setattr(Problem, "moments", watched)
    mv.bootstrap(fit, raw, n_resamples=15)
    assert set(whitened) == {True}


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 30), min_size=2, max_size=12))
def test_variance_seen_of_a_linear_mean_is_what_its_events_give(counts):
    owners = np.repeat(np.arange(len(counts)), counts)
    weights = dirichlet_weights(30, len(counts), np.random.default_rng(0))
    # Each row is what one resample makes of each event's noise, of variance 1.
    centred = np.eye(len(owners)) - 1 / len(owners)
    changes = (weights[:, owners] - 1) @ centred / len(owners)
    expected = changes.var(0, ddof=1).sum() * len(owners)
    shares = np.array(counts) / len(owners)
    assert variance_seen(shares, weights, linear=True) == pytest.approx(expected)
