"""Margins: against dense least squares, and against effects that are not there."""

from itertools import product

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg
from scipy.interpolate import BSpline
from scipy.signal import lfilter

import mne_volterra as mv
from mne_volterra.core.design.margins import Margins
from mne_volterra.core.design.moments import MarginProducts, Moments
from mne_volterra.core.series.signals import Span
from mne_volterra.stats.contrast.absorption import Absorption

from .. import reference
from ..reference import assert_close
from .test_noise import whitening_matrix

SFREQ, N_TIMES = 20.0, 2000
WINDOWS, LAGS = {"a": (-0.1, 0.45)}, np.arange(-2, 10)
TIMES = np.arange(50) / SFREQ
RESPONSE = 8 * np.exp(-(((TIMES - 0.25) / 0.1) ** 2))
SLOW_WAVE = 4 * np.exp(-(((TIMES - 1.1) / 0.4) ** 2))
SELF = ("a", "a")
# Slow waves that fade over 16 s from each end of a run.
FADE = np.maximum(1 - np.arange(N_TIMES) / (16 * SFREQ), 0)
ENDS = np.column_stack([FADE, FADE**3, FADE[::-1], FADE[::-1] ** 3])


def spline_columns(series, margins):
    """Delay a series by every lag between the knots, and weigh that by each spline."""
    columns = []
    for knots in filter(len, (margins.before, margins.after)):
        lags, padded = np.arange(knots[0], knots[-1]), np.pad(knots, 2, "edge")
        splines = BSpline(padded, np.eye(len(knots) + 1), 2)(lags + 0.5)
        columns.append(reference.lagged(series, lags) @ splines)
    return np.hstack(columns)


def tones(seed=0, noise=1.0, growth=0.0, gaps=(8, 30), n_times=N_TIMES):
    """Give a run with a slow wave, its events, and a covariate that scales them."""
    rng = np.random.default_rng(seed)
    waits = rng.integers(*gaps, n_times // gaps[0])
    waits = waits[waits.cumsum() < n_times - 10]
    samples, x = waits.cumsum(), rng.standard_normal(len(waits))
    data = noise * reference.ar_noise(rng, (2, n_times), 0.7)
    reference.add_responses(data, samples, 0, (RESPONSE + SLOW_WAVE)[None])
    change = growth * (waits - np.mean(gaps)) / SFREQ
    reference.add_responses(data, samples, 0, RESPONSE[None], change)
    table = pd.DataFrame({"onset": samples / SFREQ, "trial_type": "a", "x": x})
    return reference.make_raw(data - data.mean(), SFREQ), table


def erv_columns(fit, table, weights=None):
    """Give the window's columns and the margins', for events with some weights."""
    samples = np.round(table["onset"] * SFREQ).astype(int)
    series = np.bincount(samples, weights, N_TIMES).astype(float)
    margins = fit.estimator.model_.margins["a"]
    return reference.lagged(series, LAGS), spline_columns(series, margins)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(*[st.integers(-40, 40)] * 2, *[st.integers(0, 400)] * 3, st.integers(1, 700))
def test_columns_equal_a_convolution(first, last, before, after, start, size):
    window = min(first, last), max(first, last)
    margins = Margins.around(window, (window[0] - before, window[1] + 1 + after), 40)
    series = np.random.default_rng(0).standard_normal(3000) + 1
    found = margins.respond(
        lambda span: series[None, 900 + span.start : 900 + span.stop],
        Span(0, start, start + size),
    )
    expected = spline_columns(series, margins)[900 + start :][:size].T
    scale = (found * expected).sum(1) / (expected**2).sum(1)
    assert_close(found, scale[:, None] * expected, 1e-7)
    covered = np.array(margins.lags)[margins.splines.any(0)]
    assert not ((covered >= window[0]) & (covered <= window[1])).any()


@pytest.mark.parametrize("solver", ["dense", "structured"])
@pytest.mark.parametrize("alpha", [0, 30.0])
def test_erv_equals_dense_least_squares(solver, alpha):
    raws, tables = zip(tones(0), tones(1), strict=True)
    reference.mark_bad(raws[0], 500, 560)
    fit = mv.fit_erv(
        list(raws),
        WINDOWS,
        list(tables),
        covariates={"a": ["x"]},
        margins=True,
        alpha=alpha,
        solver=solver,
    )
    every = np.concatenate([table["x"] for table in tables])
    samples = np.round(tables[0]["onset"] * SFREQ)
    used = every[np.append((samples < 502) | (samples > 550), [True] * len(tables[1]))]
    designs = []
    for table in tables:
        x = (table["x"] - used.mean()) / used.std()
        (own, beside), (scaled, more) = (erv_columns(fit, table, w) for w in (None, x))
        designs.append(np.hstack([own, scaled, beside, more, ENDS]))
    kept = [np.r_[:500, 560:N_TIMES], np.r_[:N_TIMES]]
    coef = reference.ridge(
        [design[rows] for design, rows in zip(designs, kept, strict=True)],
        [raw.get_data().T[rows] for raw, rows in zip(raws, kept, strict=True)],
        alpha * (np.arange(designs[0].shape[1]) < 24),
    )
    assert_close(fit["a"].data, coef[:12].T, 1e-5)
    slope = fit[mv.Effect("a", x=used.std()) - mv.Effect("a", x=0)]
    assert_close(slope.data, coef[12:24].T, 1e-5)
    predicted = fit.predict(raws[1], tables[1], terms=list(fit)).get_data()
    expected = (designs[1][:, :-4] @ coef[:-4]).T + fit.estimator.intercept_[:, None]
    assert_close(predicted, expected, 1e-4)
    alone = fit.predict(raws[1], tables[1], terms="a").get_data()
    assert_close(alone, (designs[1][:, :12] @ coef[:12]).T, 1e-4)


@pytest.mark.parametrize("solver", ["dense", "structured"])
@pytest.mark.parametrize("noise", ["ar", "robust"])
def test_noise_models_equal_dense_gls(noise, solver):
    raw, table = tones()
    raw.apply_function(lambda x: x + 40 * (abs(np.arange(N_TIMES) - 900) < 4))
    fit = mv.fit_erv(raw, WINDOWS, table, margins=True, noise=noise, solver=solver)
    whitening = whitening_matrix(fit.estimator.solution_.noise, 0)
    design = np.column_stack([*erv_columns(fit, table), ENDS, np.ones(N_TIMES)])
    coef = linalg.lstsq(whitening @ design, whitening @ raw.get_data().T)[0]
    assert_close(fit["a"].data, coef[:12].T, 1e-5)


def speech(seed=0, square=0.0):
    """Give a run whose response to a skewed stimulus outlasts 0.2 s."""
    rng = np.random.default_rng(seed)
    x = np.exp(0.7 * reference.ar_noise(rng, (N_TIMES,), 0.9))
    drive = np.convolve(x, RESPONSE) + square * np.convolve(x**2, TIMES == 0.1)
    data = drive[:N_TIMES] + reference.ar_noise(rng, (2, N_TIMES), 0.5)
    return reference.make_raw(data, SFREQ), x


@pytest.mark.parametrize("average", [False, True])
def test_aespa_equals_dense_least_squares(average):
    raws, stimuli = zip(speech(0, 1), speech(1, 1), strict=True)
    others = [np.roll(x, 700) * 1e-6 for x in stimuli]
    fit = mv.fit_aespa(
        list(raws),
        {"x": list(stimuli), "y": others},
        tmin=0,
        tmax={"x": 0.2, "y": 0.1},
        order=2,
        interactions=[("x", "x")],
        resolution=None,
        alpha=0,
        margins=True,
        average=average,
    )
    margins, designs = fit.estimator.model_.margins, []
    for x, y in zip(stimuli - np.mean(stimuli), others - np.mean(others), strict=True):
        lagged, y = reference.lagged(x, range(5)), 1e6 * y
        pairs = [lagged[:, a] * lagged[:, b] for a in range(5) for b in range(a + 1)]
        beside = spline_columns(x, margins["x"]), spline_columns(y, margins["y"])
        own = lagged, reference.lagged(y, range(3))
        designs.append(np.column_stack([*own, *pairs, *beside]))
    targets = [raw.get_data().T for raw in raws]
    coef = reference.ridge(designs, targets)
    if average:
        coef = sum(reference.ridge([designs[k]], [targets[k]]) for k in (0, 1)) / 2
    assert_close(fit["x"].data, coef[:5].T, 1e-5)
    assert_close(fit["y"].data, 1e6 * coef[5:8].T, 1e-4)
    predicted = fit.predict(raws[0], {"x": stimuli[0], "y": others[0]}, terms=list(fit))
    level = fit.estimator.intercept_[:, None]
    assert_close(predicted.get_data() - level, (designs[0] @ coef).T, 1e-5)


def test_held_out_scores_include_the_margins():
    raws, tables = map(list, zip(tones(0), tones(1), strict=True))
    fit = mv.fit_erv(raws, WINDOWS, tables, margins=True)
    scores = mv.cross_validate(fit, raws, tables, cv=2)
    alone = mv.fit_erv(raws[1], WINDOWS, tables[1], margins=True)
    assert_close(scores[0], alone.score(raws[0], tables[0]), 1e-6)


@pytest.mark.parametrize("options", [{}, {"noise": "ar"}, {"solver": "structured"}])
@pytest.mark.filterwarnings("ignore:The noise model changes")
def test_a_spilt_response_is_no_interval_effect(options):
    raw, table = tones()
    raw.filter(0.5, None)
    fit = mv.fit_erv(raw, WINDOWS, table, order=2, alpha=0, **options)
    assert "margins=True" in fit.summary.facts["Margins"]
    options = {"n_permutations": 199, "random_state": 0}
    fooled = mv.contrast_test(fit, raw, table, SELF, margins=False, **options)
    test = mv.contrast_test(fit, raw, table, SELF, **options)
    assert fooled.p.min() <= 0.01
    assert test.p.min() > 0.05
    assert "unlike the fit" in test.summary.facts["Model"]


def test_a_slow_filter_and_its_edges_bias_no_effect():
    contrast = mv.Effect("a", a=1.3) - mv.Effect("a", a=0.5)
    raws, tables = map(list, zip(*(tones(k, noise=0) for k in range(4)), strict=True))
    raws = [raw.filter(0.05, None) for raw in raws]
    fooled, fit = (
        mv.fit_erv(raws, WINDOWS, tables, order=2, alpha=0, margins=margins)
        for margins in (False, True)
    )
    assert np.abs(fooled[contrast].data).mean() > 1
    assert np.abs(fit[contrast].data).mean() < 0.15


def test_a_true_effect_is_plotted_as_it_is_tested(tmp_path):
    raw, table = tones(noise=0.1, growth=0.5)
    fit = mv.fit_erv(
        raw, WINDOWS, table, order=2, alpha=0, basis="linear", margins=True
    )
    fit.save(tmp_path / "fit.h5")
    fit = mv.read_fit(tmp_path / "fit.h5")
    contrast = mv.Effect("a", a=1.3) - mv.Effect("a", a=0.5)
    test = mv.contrast_test(fit, raw, table, contrast, random_state=0)
    assert_close(test.estimate.data, fit[contrast].data, 1e-6)
    assert_close(test.estimate.data[0, 2:], 0.5 * 0.8 * RESPONSE[:10], 0.08)
    assert test.p.min() < 0.01
    assert "outside each window" in fit.methods()
    left = fit.apply(raw, table).get_data()
    assert left.std() < 0.15  # the slow wave is removed too


def test_a_cut_response_is_no_quadratic_one():
    raw, x = speech()
    fit = mv.fit_aespa(raw, x, tmin=0, tmax=0.2, order=2, alpha=0)
    with_margins = mv.fit_aespa(
        raw, x, tmin=0, tmax=0.2, order=2, alpha=0, margins=True
    )
    term = "stimulus", "stimulus"
    sizes = [np.abs(each[term].get_data()).max() for each in (fit, with_margins)]
    assert sizes[1] < 0.1 * sizes[0]
    assert mv.contrast_test(fit, raw, x, term, random_state=0).p.min() > 0.05


@pytest.mark.parametrize("margins", [False, True])
def test_a_first_order_test_follows_the_fit(margins):
    raw, table = tones()
    fits = {m: mv.fit_erv(raw, WINDOWS, table, margins=m) for m in (False, True)}
    for asked, expected in {"auto": margins, not margins: not margins}.items():
        test = mv.contrast_test(
            fits[margins], raw, table, "a", margins=asked, n_permutations=9
        )
        assert_close(test.estimate.data, fits[expected]["a"].data, 1e-6)


def test_an_interval_given_as_a_covariate_gets_margins():
    raw, table = tones()
    table["wait"] = np.log(table["onset"].diff().fillna(1))
    fit = mv.fit_erv(raw, WINDOWS, table, covariates={"a": ["wait", "x"]})
    tests = [
        mv.contrast_test(fit, raw, table, ("a", name), random_state=0)
        for name in ("wait", "x")
    ]
    assert ["Model" in test.summary.facts for test in tests] == [True, False]
    assert tests[0].p.min() > 0.05


def cut(raw, table, tmax, **columns):
    samples = np.round(table["onset"] * SFREQ).astype(int)
    events = np.column_stack([samples, 0 * samples, 0 * samples + 1])
    metadata = pd.DataFrame(columns)
    return mne.Epochs(raw, events, {"a": 1}, -0.1, tmax, None, metadata=metadata)


def test_epochs_model_the_spill_of_their_own_events():
    raw, table = tones(noise=0.02, gaps=(70, 90), n_times=8000)
    delays = np.random.default_rng(1).integers(6, 30, len(table)) / SFREQ
    presses = np.round((table["onset"] + delays) * SFREQ).astype(int)
    data = raw.get_data()
    reference.add_responses(data, presses, 0, -RESPONSE[None, :10])
    epochs = cut(reference.make_raw(data, SFREQ), table, 2.5, b=delays)
    windows, term = {"a": (-0.1, 0.45), "b": (0, 0.45)}, ("b", "a")
    options = {"order": 2, "interactions": [term], "basis": "linear", "alpha": 0}
    fooled = mv.fit_erv(epochs, windows, **options)
    fit = mv.fit_erv(epochs, windows, margins=True, **options)
    assert_close(fit["b"].data[0], -RESPONSE[:10], 0.02)
    for name in windows:
        test = mv.contrast_test(fit, epochs, contrast=name, n_permutations=9)
        assert_close(test.estimate.data, fit[name].data, 1e-4)
    assert np.abs(fooled[term].get_data()).max() > 0.5
    assert np.abs(fit[term].get_data()).max() < 0.1


def test_epochs_say_when_a_neighbour_can_pass_for_an_effect():
    raw, table = tones(gaps=(14, 30))
    epochs = cut(raw, table, 0.45, x=table["x"], wait=table["onset"].diff().fillna(1))
    with pytest.warns(RuntimeWarning, match="'wait'.* neighbouring epochs"):
        fit = mv.fit_erv(epochs, WINDOWS, covariates={"a": ["x", "wait"]}, margins=True)
    assert "outside an epoch" in fit.summary.facts["Margins"]
    mv.contrast_test(fit, epochs, contrast=("a", "x"), n_permutations=9)
    with pytest.warns(RuntimeWarning, match="test the Raw instead"):
        mv.contrast_test(fit, epochs, contrast=("a", "wait"), n_permutations=9)


def test_a_prior_and_fitted_amplitudes_take_margins():
    raw, table = tones(noise=0.05)
    other, its_table = tones(1, noise=0.05)
    prior = mv.fit_erv(other, WINDOWS, its_table, margins=True)
    for options in ({"prior": prior}, {"amplitudes": "fit"}):
        fit = mv.fit_erv(raw, WINDOWS, table, margins=True, **options)
        assert_close(fit["a"].data[0, 2:], (RESPONSE + SLOW_WAVE)[:10], 0.03)
    assert np.nanstd(fit.estimator.amplitudes_["a"]) < 0.02


def test_margins_are_refused_where_they_have_no_meaning():
    (raw, table), (heard, x) = tones(), speech()
    with pytest.raises(ValueError, match="no margins.*solver='time'"):
        mv.fit_erv(raw, WINDOWS, table, solver="hansen", margins=True)
    with pytest.raises(ValueError, match="direction='forward'"):
        mv.fit_aespa(heard, x, direction="backward", margins=True)
    with pytest.raises(TypeError, match="margins"):
        mv.fit_erv(raw, WINDOWS, table, margins="auto")
    with pytest.raises(ValueError, match="Margins with.*max_memory"):
        mv.fit_aespa(heard, x, tmin=0, tmax=0.1, margins=True, max_memory=1e-4)
    with pytest.raises(ValueError, match="margins"):
        mv.contrast_test(mv.fit_erv(raw, WINDOWS, table), raw, table, "a", margins=2)


def test_a_group_test_says_what_fits_without_margins_risk():
    subjects = [tones(seed) for seed in range(6)]
    for margins in (False, True):
        fits = [
            mv.fit_erv(raw, WINDOWS, table, order=2, alpha=0, margins=margins)
            for raw, table in subjects
        ]
        assert ("Margins" in mv.group_test(fits, SELF).summary.facts) != margins
        assert "Margins" not in mv.group_test(fits, "a").summary.facts


def test_the_noise_that_margins_absorb_is_made_up_for():
    """The factor is that of fitting them again under every pattern of signs."""
    rng = np.random.default_rng(0)
    z, weights, rest = (rng.standard_normal((n, 30)) for n in (4, 2, 1))
    z, weights, rest = z.cumsum(1), weights.cumsum(1), rest.cumsum(1)
    hat, units = z.T @ np.linalg.pinv(z.T), np.split(np.arange(30), 5)
    weights, rest = weights - weights @ hat, rest - rest @ hat
    products = MarginProducts(None, None, z @ z.T, np.full(4, 1e-12))
    moments = Moments(None, [0], np.array([30]), None, None, z.sum(1)[None], products)
    absorption = Absorption(moments, False, np.arange(1))
    for k, unit in enumerate(units):
        absorption.add(k, z[:, unit], 0, np.ones(6), weights[:, unit], rest[:, unit])

    def power(series):
        return sum(np.sum((weights[:, u] @ series[0, u]) ** 2) for u in units)

    flipped = [rest * np.repeat(signs, 6) for signs in product((1, -1), repeat=5)]
    kept = np.mean([power(each - each @ hat) for each in flipped]) / power(rest)
    assert kept < 1
    assert absorption.inflation() == pytest.approx(kept**-1.5)


@pytest.mark.parametrize("alpha", [0, "auto"])
def test_short_runs_do_not_shift_a_kernel(alpha):
    rng = np.random.default_rng(0)
    x = rng.gamma(1, 1, (10, 200))
    data = lfilter(RESPONSE[:10], 1, x - 1)[:, None] + rng.normal(size=(10, 2, 200))
    epochs = mne.EpochsArray(data, mne.create_info(2, SFREQ, "eeg"))
    fit = mv.fit_aespa(epochs, list(x), tmin=0, tmax=0.45, alpha=alpha, margins=True)
    test = mv.contrast_test(fit, epochs, list(x), "stimulus", n_permutations=9)
    for found in (fit["stimulus"], test.estimate):
        assert_close(found.data[0], RESPONSE[:10], 0.03)


def test_one_missing_value_changes_little():
    raw, table = tones()
    whole, gapped = (
        mv.fit_erv(raw, WINDOWS, own, covariates={"a": "x"}, margins=True)["a"].data
        for own in (table, table.assign(x=table["x"].where(table.index > 0)))
    )
    assert_close(gapped, whole, 0.05)


def test_a_test_says_when_margins_hold_part_of_its_contrast():
    raw, table = tones(gaps=(70, 90), n_times=4000)
    epochs = cut(raw, table[:-1], 2.5, b=np.ones(len(table) - 1))
    fit = mv.fit_erv(epochs, {"a": (-0.1, 0.45), "b": (0, 0.45)})
    with pytest.warns(RuntimeWarning, match="cannot be told from the margins"):
        mv.contrast_test(fit, epochs, None, "b", margins=True, n_permutations=9)


def test_a_comparison_needs_the_same_margins():
    raw, table = tones()
    linear = mv.fit_erv(raw, WINDOWS, table)
    second = mv.fit_erv(raw, WINDOWS, table, order=2, alpha=0, margins=True)
    with pytest.warns(RuntimeWarning, match="Only one of the models has margins"):
        mv.compare_models(second, linear, raw, table, n_permutations=9)
