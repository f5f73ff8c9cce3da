"""Each step that keeps a penalty, a prior or a solver honest, where it matters."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import mne_volterra as mv
from mne_volterra.core.design.lags import LagDesign
from mne_volterra.core.design.margins import MarginColumns
from mne_volterra.core.design.moments import accumulate, combine
from mne_volterra.core.series.signals import ArraySignal, Dataset, Span, subtract
from mne_volterra.core.solve.linalg import Factor
from mne_volterra.core.solve.structured.equations import Equations

from .. import reference
from ..orf.test_orf import ENVELOPE, subject
from ..reference import assert_close
from .test_prior import WINDOW, events


def listening(seed=0, noise=1.0, n_times=1000):
    """Two channels that follow a white stimulus linearly."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n_times, 1))
    x -= x.mean()
    y = reference.lagged(x[:, 0], range(5)) @ rng.standard_normal((5, 2))
    return x, y + noise * rng.standard_normal(y.shape)


def test_a_searched_penalty_does_not_depend_on_the_unit_of_the_stimulus():
    x, y = listening(noise=10)
    plain, small = (mv.AESPA(0, 4).fit(unit * x, y) for unit in (1, 1e-9))
    assert plain.alpha_["stimulus"] > 0
    assert_close(1e-9 * small.coef_, plain.coef_)


def test_a_quadratic_term_that_does_not_help_is_exactly_zero():
    x, y = listening(2)
    linear, both = (mv.AESPA(0, 4, order=order).fit(x, y) for order in (1, 2))
    assert not both.coef_[:, 5:].any()
    assert_close(both.coef_[:, :5], linear.coef_)


def test_no_penalty_is_no_candidate_for_a_singular_design():
    t = np.arange(1000)[:, None]
    x = np.sin(t / 3)
    model = mv.AESPA(0, 9, alpha=[0, 1e-3, 1.0], edges="drop").fit(x, np.cos(t / 3))
    assert model.alpha_["stimulus"] == 1e-3
    assert model.solution_.curves[0].errors[0] == np.inf


def test_a_search_finds_the_unpenalised_fit_that_no_single_step_leads_to():
    """Two features predict only by their difference."""
    rng = np.random.default_rng(0)
    shared, own = rng.standard_normal((2, 1000))
    x = np.column_stack([shared, shared + 1e-3 * own])
    model = mv.AESPA(0, 4, alpha="banded").fit(x, own)
    assert model.score(x, own) > 0.999


def test_a_penalised_quadratic_term_that_leaks_into_the_linear_one_warns():
    """The square of a skewed stimulus correlates with the stimulus."""
    rng = np.random.default_rng(0)
    x = rng.exponential(size=2000)
    x -= x.mean()
    raw = reference.make_raw(x + x**2 + 0.1 * rng.standard_normal((2, 2000)))
    options = {"tmin": 0, "tmax": 0.03, "order": 2, "resolution": None}
    with pytest.warns(RuntimeWarning, match="leaks part of that response"):
        fit = mv.fit_aespa(raw, x, alpha=(0, 1e6), **options)
    assert fit["stimulus"].data[0, 0] > 2
    fit = mv.fit_aespa(raw, x, alpha=0, **options)
    assert fit["stimulus"].data[0, 0] == pytest.approx(1, abs=0.02)


def test_a_small_leak_into_an_event_without_a_response_does_not_warn():
    rng = np.random.default_rng(0)
    a, b, n_times = reference.two_event_trials(rng, 150, (60, 90), (5, 25))
    data, bump = 1e-4 * rng.standard_normal((1, n_times)), np.hanning(21)[None]
    reference.add_responses(data, b, 0, bump, 1 + 0.01 * (b - a - np.mean(b - a)))
    raw = reference.annotate(reference.make_raw(data), a=a, b=b)
    options = {"order": 2, "interactions": [("b", "a")], "basis": "linear"}
    fit = mv.fit_erv(raw, dict.fromkeys("ab", (0, 0.2)), alpha=(0, 1e4), **options)
    assert 1e-3 < np.abs(fit["a"].data).max() < 0.05
    assert not fit.summary.warnings


def test_held_out_data_do_not_set_the_scale_of_a_prior():
    raw, _ = events(0)
    fit = mv.fit_erv(raw, WINDOW, prior=mv.fit_erv(events(1, 300)[0], WINDOW))
    data, test = fit.recipe.prepare(raw, None).data, Span(0, 200, 400)
    spoilt = raw.get_data()
    spoilt[:, test.start : test.stop] *= -5
    seen, blind = (
        fit.estimator.problem_for(each, fit.estimator.model_).solve(
            [subtract(data.rows, [test])]
        )
        for each in (data, replace(data, signals=[ArraySignal(spoilt)]))
    )
    assert seen.details["prior_scale"] > 0.5
    assert_close(blind.coef, seen.coef)


def test_a_priors_pole_is_kept_unless_the_data_show_another():
    prior = mv.fit_orf(*subject(0), pole=0.8, **ENVELOPE)
    raw, blocks = subject(1)
    noise = reference.ar_noise(np.random.default_rng(2), raw.get_data().shape)
    noisy = reference.make_raw(raw.get_data() + 0.3 * noise, 50)
    assert mv.fit_orf(noisy, blocks, prior=prior, **ENVELOPE).pole == 0.8
    other = mv.fit_orf(*subject(1, pole=0.9), prior=prior, **ENVELOPE)
    assert other.pole == pytest.approx(0.9, abs=0.01)


def test_a_matrix_that_only_rounding_makes_invertible_counts_as_singular():
    vectors = np.linalg.qr(np.random.default_rng(0).standard_normal((6, 6)))[0]
    matrix = vectors * [3, 2, 1, 1, 1, 1e-14] @ vectors.T
    np.linalg.cholesky(matrix)  # does not notice
    factor = Factor(matrix.copy(), np.ones(6))
    assert_close(factor.inverse(), np.linalg.pinv(matrix, 1e-10))


def test_a_constant_channel_has_no_kernel_and_no_say_in_the_penalty():
    x, y = listening(noise=10)
    levels = np.tile([0.1, 0.7, 1 / 3, np.pi], (len(y), 1))
    alone, beside = (mv.AESPA(0, 4).fit(x, each) for each in (y, np.c_[y, levels]))
    assert not beside.coef_[2:].any()
    assert_close(beside.coef_[:2], alone.coef_)


def test_an_iteration_that_only_seems_to_converge_falls_back(monkeypatch):
    exact = Equations.__matmul__
    # With coarse rounding, the residual that is updated parts from the true one.
    monkeypatch.setattr(
        Equations, "__matmul__", lambda *a: exact(*a).astype(np.float16).astype(float)
    )
    x, y = listening()
    model = mv.AESPA(0, 4, alpha=0, solver="structured").fit(x, y)
    assert_close(
        model.coef_.T, reference.ridge([reference.lagged(x[:, 0], range(5))], [y])
    )


def test_margins_stay_solvable_when_a_large_fold_is_taken_out_of_the_total():
    rng = np.random.default_rng(0)
    x, y, z = rng.standard_normal((3, 1, 200))
    # The margins repeat one another, and nearly all their power is in one fold.
    z = rng.standard_normal((20, 1)) * z * np.repeat([1e5, 1], 100)
    design = LagDesign(lambda s: x[:, s.start : s.stop], *np.zeros((2, 1), int))
    design.margins = MarginColumns(lambda s: z[:, s.start : s.stop], np.array([20]))
    rows = Span(0, 0, 100), Span(0, 100, 200)
    data = Dataset(None, [ArraySignal(y)], rows, [0])
    large, small = (accumulate(design, data, (span,)) for span in rows)
    left = combine([combine([large, small]), large], [1, -1])
    assert_close(left.equations(True).xx, small.equations(True).xx, 0.05)


@pytest.mark.filterwarnings("ignore:.*at the end of the grid")
def test_the_structured_solver_ranks_close_candidates_as_the_dense_one_does():
    x, y = listening(noise=10)
    x, close = lfilter([1], [1, -0.9], x, axis=0), list(300 * 1.001 ** np.arange(5))
    found, expected = (
        mv.AESPA(0, 29, alpha=close, solver=solver).fit(x, y).solution_.curves[0]
        for solver in ("structured", "dense")
    )
    assert_close(np.diff(found.errors), np.diff(expected.errors), 0.1)


def test_runs_fitted_alone_are_as_shrunk_and_as_precise_as_when_pooled():
    x, y = (each.reshape(4, 500, -1) for each in listening(noise=20, n_times=2000))
    pooled, alone = (
        mv.AESPA(0, 4, average=average).fit(list(x), list(y))
        for average in (False, True)
    )
    assert pooled.alpha_["stimulus"] > 100
    assert_close(alone.coef_, pooled.coef_, 0.1)
    gains = (model.kernels_["stimulus"].noise_gain for model in (alone, pooled))
    assert_close(*gains, 0.15)


@pytest.mark.parametrize("noise", [6, 10, 15])
def test_a_search_finds_the_best_of_all_half_decades(noise):
    x, y = listening(noise=noise)
    searched = mv.AESPA(0, 4).fit(x, y).alpha_["stimulus"]
    every = mv.AESPA(0, 4, alpha=list(searched * np.logspace(-2, 2, 9))).fit(x, y)
    assert every.alpha_["stimulus"] == pytest.approx(searched)
