"""The structured solver gives the dense one's answers, or says that it cannot."""

import tracemalloc
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import butter, sosfiltfilt

import mne_volterra as mv
from mne_volterra.core.base import parallel
from mne_volterra.core.base.journal import journal
from mne_volterra.core.solve.structured import equations, validation
from mne_volterra.core.solve.structured.choice import Task, choose_solver
from mne_volterra.core.solve.structured.solver import StructuredSolver

from .. import recordings, reference
from ..reference import assert_close, make_raw, mark_bad

SOLVERS = ("structured", "dense")
seeds = st.integers(0, 1000)


def spoil(rng, raw, n_bad):
    for start in rng.integers(0, raw.n_times - 12, n_bad):
        mark_bad(raw, start, start + rng.integers(1, 12))
    return raw


def listening(seed, sizes=(900, 700, 800), n_bad=0, band=False, bursts=False):
    """Runs of three channels that follow two features, which have an offset."""
    rng = np.random.default_rng(seed)
    raws, stimuli = [], []
    for size in sizes:
        x, data = rng.standard_normal((2, size)), reference.ar_noise(rng, (3, size))
        if band:
            x = sosfiltfilt(butter(2, 0.2, output="sos"), x, padlen=0)
        data += np.array([[1, 0], [1, -2], [0, 1]]) @ np.roll(x, 3, axis=1)
        if band:
            data = sosfiltfilt(butter(2, 0.2, output="sos"), data, padlen=0)
        if bursts and size > 260:
            data[:, 200:260] += 30 * rng.standard_normal((3, 60))
        raws.append(spoil(rng, make_raw(data + 2), n_bad * (size > 100)))
        stimuli.append(x + 1)
    return raws, stimuli


def viewing(seed, n_bad=0, jitter=20, bursts=False):
    """Two overlapping events with unequal windows, one of them with a covariate."""
    rng = np.random.default_rng(seed)
    a, b, n_times = reference.two_event_trials(rng, 90, (25, 60), (4, 5 + jitter))
    size, data = rng.standard_normal(len(a)), reference.ar_noise(rng, (3, n_times))
    for samples, weights in ((a, 1 + size / 2), (b, np.ones(len(b)))):
        np.add.at(data.T, samples[:, None] + np.arange(8), 3 * weights[:, None, None])
    if bursts:
        data[:, 200:260] += 30 * rng.standard_normal((3, 60))
    raw = spoil(rng, reference.annotate(make_raw(data), a=a, b=b), n_bad)
    windows = {"a": (-0.05, 0.3), "b": (0, 0.2)}
    return raw, windows, {"covariates": {"a": {"size": size}}}


def both(function, *args, **options):
    """Fit with each solver, and require the same warnings and penalties."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        ours, dense = (function(*args, solver=s, **options) for s in SOLVERS)
    assert [w[:45] for w in ours.summary.warnings] == [
        w[:45] for w in dense.summary.warnings
    ]
    np.testing.assert_allclose(*(f.estimator.solution_.alphas for f in (ours, dense)))
    return ours, dense


def assert_same(fits, *data):
    found, expected = (fit.predict(*data) for fit in fits)
    if not isinstance(found, np.ndarray):
        found, expected = found.get_data(), expected.get_data()
    assert_close(np.nan_to_num(found), np.nan_to_num(expected), 1e-6)


@settings(max_examples=25)
@given(
    seed=seeds,
    n_bad=st.sampled_from([0, 12]),
    band=st.booleans(),
    options=st.fixed_dictionaries(
        {
            "alpha": st.sampled_from([0, 1e-3, 30.0, "auto"]),
            "penalty": st.sampled_from(["ridge", "smooth"]),
            "edges": st.sampled_from(["mean", "zero", "drop"]),
            "direction": st.sampled_from(["forward", "backward"]),
            "fit_intercept": st.sampled_from([True, False, "shared"]),
            "cv": st.just(3),
        }
    ),
)
def test_aespa_equals_dense(seed, n_bad, band, options):
    raws, stimuli = listening(seed, (900, 14, 700, 25, 800), n_bad, band)
    fits = both(mv.fit_aespa, raws, stimuli, tmin=-0.03, tmax=0.12, **options)
    assert "Dense fallback" not in fits[0].summary.facts
    assert_same(fits, raws[0], stimuli[0])
    assert_close(*map(reference.all_kernels, fits), 1e-4)


@given(
    seed=seeds,
    n_bad=st.sampled_from([0, 40]),
    jitter=st.sampled_from([0, 2, 20]),
    alpha=st.sampled_from([0, 5.0, (0, np.inf)]),
    order=st.sampled_from([1, 2]),
    fit_intercept=st.booleans(),
)
def test_erv_equals_dense(seed, n_bad, jitter, **options):
    raw, windows, more = viewing(seed, n_bad, jitter)
    fits = both(mv.fit_erv, raw, windows, **more, **options)
    assert_close(*map(reference.all_kernels, fits), 1e-6)
    assert fits[0]["a"].nave == pytest.approx(fits[1]["a"].nave, rel=0.01)
    if jitter == 20:
        assert "Dense fallback" not in fits[0].summary.facts


@pytest.mark.parametrize(
    "options",
    [
        {"alpha": "banded", "cv": 3},
        {"alpha": "channel", "cv": 3},
        {"alpha": 3.0, "average": True},
        {"alpha": {"stimulus/0": 1.0, "stimulus/1": np.inf}},
        {"alpha": 3.0, "tmax": {"stimulus/0": 0.2, "stimulus/1": 0.05}},
        {"alpha": 3.0, "tmin": 0.03, "tmax": 0.03},
        {"alpha": "auto", "noise": "ar", "cv": 4},
        {"alpha": 3.0, "noise": "robust", "penalty": "smooth"},
    ],
    ids=str,
)
def test_aespa_options(options):
    raws, stimuli = listening(0, (900, 700, 9), 3, bursts="noise" in options)
    fits = both(mv.fit_aespa, raws, stimuli, **{"tmin": 0, "tmax": 0.1} | options)
    assert "Dense fallback" not in fits[0].summary.facts
    assert_same(fits, raws[0], stimuli[0])
    naves = [float(fit["stimulus/0"].nave) for fit in fits]
    assert naves[0] == pytest.approx(naves[1], rel=0.01)


@pytest.mark.parametrize(
    "options", [{"noise": "ar"}, {"noise": "robust"}, {"order": 2, "cv": 3}], ids=str
)
def test_erv_options(options):
    raw, windows, more = viewing(1, 5, bursts="noise" in options)
    fits = both(mv.fit_erv, raw, windows, **more, **options)
    assert "Dense fallback" not in fits[0].summary.facts
    assert_close(*map(reference.all_kernels, fits), 1e-6)


def test_prior_equals_dense():
    window = {"tmin": 0, "tmax": 0.1, "cv": 3}
    prior = mv.fit_aespa(*listening(5), **window)
    raws, stimuli = listening(6, n_bad=3)
    fits = both(mv.fit_aespa, raws, stimuli, prior=prior, **window)
    assert fits[0].summary.facts["Solver"].startswith("structured")
    assert fits[0].summary.facts["Prior"] == fits[1].summary.facts["Prior"]
    assert_same(fits, raws[0], stimuli[0])
    assert_close(*(mv.cross_validate(f, raws, stimuli, cv=3) for f in fits), 1e-6)


def test_statistics_equal_dense():
    raws, stimuli = listening(2, (3000, 3000, 3000), 2)
    fits = both(mv.fit_aespa, raws, stimuli, tmin=0, tmax=0.1, alpha=10.0)
    effect = mv.Effect("stimulus/0") - mv.Effect("stimulus/1")

    def statistics(fit):
        resampled = mv.bootstrap(fit, raws, stimuli, n_resamples=8, random_state=0)
        test = mv.contrast_test(
            fit, raws, stimuli, effect, n_permutations=50, random_state=0
        )
        return (
            mv.cross_validate(fit, raws, stimuli, cv=3),
            resampled.standard_error("stimulus/0").data,
            test.t,
        )

    for found, expected in zip(*map(statistics, fits), strict=True):
        assert_close(found, expected, 1e-6)
    assert float(fits[0][effect].nave) == pytest.approx(fits[1][effect].nave, rel=0.01)


def test_repeated_feature_gives_the_minimum_norm_answer():
    raws, stimuli = listening(3)
    stimuli = [x[[0, 0, 1]] for x in stimuli]
    fits = both(mv.fit_aespa, raws, stimuli, tmin=0, tmax=0.1, alpha=0)
    assert "singular" in fits[0].summary.warnings[0]
    assert "singular" in fits[0].summary.facts["Dense fallback"]
    assert_close(*map(reference.all_kernels, fits), 1e-6)
    # The search passes over zero, and needs no fallback to do so.
    fits = both(mv.fit_aespa, raws, stimuli, tmin=0, tmax=0.1, cv=3)
    assert "Dense fallback" not in fits[0].summary.facts


def test_singular_design_too_large_for_the_fallback():
    rng = np.random.default_rng(0)
    raw, x = make_raw(rng.standard_normal((1, 6000))), rng.standard_normal((12, 6000))
    x[1] = x[0]
    with pytest.raises(ValueError, match="singular design.*1,212 coeff.*stronger"):
        mv.fit_aespa(raw, x, tmin=0, tmax=1, alpha=0, max_memory=0.05)


def test_failure_to_converge_falls_back(monkeypatch):
    monkeypatch.setattr(equations, "_MOST_STEPS", 2)
    raws, stimuli = listening(4, band=True)
    fits = both(mv.fit_aespa, raws, stimuli, tmin=0, tmax=0.1, alpha=[0.1, 1, 1e3])
    assert "did not converge" in fits[0].summary.facts["Dense fallback"]
    assert_same(fits, raws[0], stimuli[0])


def test_long_solutions_show_progress(monkeypatch):
    monkeypatch.setattr(equations, "_LONG", 0)
    raws, stimuli = listening(4)
    labels = set()

    def tracker(items, total, label):
        labels.add(label)
        return items

    with journal(tracker):
        estimator = mv.AESPA(sfreq=100, tmin=0, tmax=0.1, cv=3, solver="structured")
        estimator.fit(stimuli[0].T, raws[0].get_data().T)
    assert {"Choosing the penalty", "Solving (at most)"} <= labels


def test_folds_on_threads_fall_back_too(monkeypatch):
    monkeypatch.setattr(validation, "_WORTH_THREADS", 0)
    monkeypatch.setattr(parallel, "n_cores", lambda: 2)
    raws, stimuli = listening(4, band=True)
    for most in (1000, 2):
        monkeypatch.setattr(equations, "_MOST_STEPS", most)
        fits = both(mv.fit_aespa, raws, stimuli, tmin=0, tmax=0.1, cv=3)
        assert ("Dense fallback" in fits[0].summary.facts) == (most == 2)
        curves = [fit.estimator.solution_.curves[0] for fit in fits]
        assert_close(*(curve.errors[1:] for curve in curves), 1e-3)


def test_large_model_is_structured_and_its_memory_linear():
    rng = np.random.default_rng(0)
    raw, x = make_raw(rng.standard_normal((1, 8000))), rng.standard_normal((30, 8000))
    peaks = []
    for tmax, solver in ((0.6, "structured"), (1.2, "auto")):
        tracemalloc.start()
        fit = mv.fit_aespa(raw, x, tmin=0, tmax=tmax, alpha=1e3, solver=solver)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert fit.summary.facts["Solver"].startswith("structured")
    assert peaks[1] < 2.3 * peaks[0]
    assert peaks[1] < 8 * 3630**2  # less than X'X alone


@pytest.mark.parametrize(
    ("task", "structured"),
    [
        (Task(308, 128, [308], 10, 600_000, 5), False),
        (Task(2510, 64, [251] * 10, 1, 750_000), False),
        (Task(4970, 64, [142] * 35, 20, 460_000, 5), True),
        (Task(8320, 1, [65] * 128, 20, 460_000, variances=False), True),
        (Task(2510, 64, [251] * 10, 1, 750_000, 5, delayed=True), False),
        (Task(12_525, 64, [501] * 25, 1, 1_200_000, delayed=True), True),
        (Task(12_525, 64, [501] * 25, 1, 1_200_000), True),
        (Task(8320, 1, [65] * 128, 20, 460_000, 5), True),
        (Task(2000, 64, [250] * 8, 3000, 750_000), False),
        (Task(5000, 64, None), False),
    ],
)
def test_choice(task, structured):
    solver = choose_solver("auto", task, 8.0, "")
    assert isinstance(solver, StructuredSolver) == structured


def test_refusals():
    raws, stimuli = listening(0)
    with pytest.raises(ValueError, match="122 coefficients.*GB.*Resample"):
        mv.fit_aespa(raws, stimuli, max_memory=1e-4)
    with pytest.raises(ValueError, match="solver must be one of"):
        mv.fit_aespa(raws, stimuli, solver="sparse")
    with pytest.raises(ValueError, match="first-order"):
        mv.fit_aespa(raws, stimuli, order=2, solver="structured")
    with pytest.raises(ValueError, match="use solver='structured'"):
        choose_solver("dense", Task(8320, 1, [65] * 128, n_folds=5), 8.0, "Resample")


def test_decoder_of_real_speech_chooses_the_same_penalty(data_dir):
    raws, envelopes = recordings.speech(data_dir)
    fits = both(mv.fit_aespa, raws, envelopes, tmin=0, tmax=0.25, direction="backward")
    assert "Dense fallback" not in fits[0].summary.facts
    assert_same(fits, raws[0], envelopes[0])
