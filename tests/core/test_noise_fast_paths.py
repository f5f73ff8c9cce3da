"""Each fast way to the whitened moments, against matrices that are built whole."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import fftconvolve, lfilter

import mne_volterra as mv
from mne_volterra.core.design.correlation import convolve
from mne_volterra.core.design.events import EventDesign, Train
from mne_volterra.core.design.lags import LagDesign
from mne_volterra.core.design.moments import accumulate
from mne_volterra.core.noise.model import NoiseModel, bands
from mne_volterra.core.noise.unfiltered import unfiltered_moments
from mne_volterra.core.noise.whitened import whiten
from mne_volterra.core.series.signals import ArraySignal, Dataset, Span

from .. import reference
from ..reference import assert_close, make_raw
from .test_noise import WINDOWS, background, recording, whitening_matrix

N_TIMES = 700
# Spans that are long enough for the fast paths, or too short, even for the filter.
ROWS = (Span(0, 3, 500), Span(0, 505, 517), Span(0, 520, 524), Span(0, 530, 690))
seeds = st.integers(0, 2**32 - 1)


def events(rng):
    def train(n_events, n_lags, weights):
        return Train(np.sort(rng.integers(-9, N_TIMES, n_events)), n_lags, weights)

    weighted = train(20, 7, rng.standard_normal((20, 2)))
    return EventDesign([train(30, 25, np.ones((30, 1))), weighted])


def lags(rng):
    """Give series with runs of 30, 1, 2 and 4 delays, the last with a gap."""
    series = rng.standard_normal((4, N_TIMES + 200))
    delay = np.r_[0:30, 5, 0:2, 3:7, 9:14]
    return LagDesign(
        lambda span: series[:, span.start + 100 : span.stop + 100],
        np.repeat(range(4), [30, 1, 2, 9]),
        delay,
    )


def case(make, seed, frame=None):
    """Give a design, data and noise model, and the whitened [X 1 Y] as matrices."""
    rng = np.random.default_rng(seed)
    design, y = make(rng), rng.standard_normal((5, N_TIMES)) + 50
    kernel = rng.standard_normal(rng.integers(2, 10))
    autocorrelation = np.correlate(kernel, kernel, "full")[len(kernel) - 1 :]
    autocorrelation[0] *= 1.1
    options = {}
    if frame:
        shape = sum(-(-span.size // frame) for span in ROWS), len(bands(frame))
        weights = np.where(rng.random(shape) < 0.5, 1, rng.uniform(1e-3, 2, shape))
        options = {"frame": frame, "weights": weights}
    noise = NoiseModel(ROWS, 100, autocorrelation, np.empty((3, 0)), **options)
    x = design.columns(Span(0, 0, N_TIMES))
    both = np.vstack([x, np.ones(N_TIMES), y]).T
    whitened = np.vstack(
        [whitening_matrix(noise, k) @ both[a:b] for k, (_, a, b) in enumerate(ROWS)]
    )
    data = Dataset(None, [ArraySignal(y)], ROWS, [0])
    return design, data, noise, np.split(whitened, [len(x), len(x) + 1], axis=1)


def assert_matches(moments, x, ones, y):
    assert_close(moments.products.xx, x.T @ x)
    assert_close(moments.products.xy, x.T @ y)
    assert_close(moments.counts, ones.T @ ones[:, 0])
    assert_close(moments.x_sums, ones.T @ x)
    assert_close(moments.y_sums, ones.T @ y)


@pytest.mark.parametrize("make", [events, lags])
@settings(max_examples=8, deadline=None, derandomize=True)
@given(seeds, st.sampled_from([None, 1, 3, 8, 12, 31]))
def test_whitened_moments_equal_those_of_the_whole_matrices(make, seed, frame):
    design, data, noise, (x, ones, y) = case(make, seed, frame)
    moments = accumulate(*whiten(design, data, noise), ROWS)
    assert_matches(moments, x, ones, y)
    assert_close(moments.products.yy, (y**2).sum(0))


@pytest.mark.parametrize("make", [events, lags])
@settings(max_examples=4, deadline=None, derandomize=True)
@given(seeds)
def test_filtering_the_regressors_twice_equals_filtering_the_data(make, seed):
    design, data, noise, matrices = case(make, seed)
    plain = accumulate(design, data, ROWS)
    moments = unfiltered_moments(whiten(design, data, noise)[0], data, plain)
    assert_matches(moments, *matrices)
    assert_close(moments.spread(), plain.spread())


def test_a_fit_that_filters_no_channel_equals_one_that_does():
    """Forty channels take the windows where they lie; runs have their own levels."""
    data = [background(seed, 40, 3000) + 10 * seed for seed in range(2)]
    for run in data:
        run[0], run[1, 200:] = 7, 0
    raws = [recording(run, np.zeros((40, 30)))[0] for run in data]
    fit = mv.fit_erv(raws, {"a": (0, 0.9)}, noise="ar", fit_intercept=True)
    plain = fit.estimator.pose(fit.recipe.prepare(raws, None).data)
    problem = plain.under(fit.estimator.solution_.noise)
    assert_close(fit.estimator.coef_.T, problem.solve([problem.rows]).coef)
    assert not fit["a"].data[0].any()


def test_a_drift_that_the_filter_removes_does_not_hide_a_leak():
    rng = np.random.default_rng(300)
    x = rng.exponential(size=8000) - 1
    y = lfilter([1], [1, -0.8], rng.standard_normal((20, 8000)))
    y[:2] += 0.3 * (x + x**2) + 300 * np.sin(np.arange(8000) / 300)
    options = {"tmin": 0, "tmax": 0.05, "order": 2, "resolution": None}
    with pytest.warns(RuntimeWarning, match=r"leaks part .* by about [78]\d%"):
        mv.fit_aespa(make_raw(y), x, alpha=(0, 1e6), noise="ar", **options)


@pytest.mark.parametrize("n_taps", [2, 17, 97, 200])
@pytest.mark.parametrize("shape", [(400,), (2, 3, 416), (9, 5000)])
def test_short_and_long_filters_convolve_alike(n_taps, shape):
    rng = np.random.default_rng(0)
    series, taps = rng.standard_normal(shape), rng.standard_normal(n_taps)
    expected = fftconvolve(series, np.array(taps, ndmin=len(shape)), "valid", axes=-1)
    assert_close(convolve(series, taps), expected)


def learnt(data, noise):
    return mv.fit_erv(
        recording(data)[0], WINDOWS, noise=noise
    ).estimator.solution_.noise


def test_the_memory_is_as_long_as_the_noise_needs():
    data = background(burst=0)
    assert learnt(data, "ar").order < 80
    assert learnt(data + 0.5 * np.roll(data, 100, axis=1), "ar").order >= 100


@pytest.mark.filterwarnings("ignore:.*a few artefacts")
def test_slow_bursts_hardly_colour_the_robust_filter():
    data = reference.ar_noise(np.random.default_rng(0), (3, 6000), 0.5)
    for start in range(100, 5900, 400):
        data[:, start : start + 30] += 15 * np.hanning(30)
    assert learnt(data, "ar").autocorrelation[1] > 0.9
    assert learnt(data, "robust").autocorrelation[1] < 0.75


@pytest.mark.filterwarnings("ignore:.*a few artefacts")
def test_a_sample_of_the_frames_shows_the_level_that_blinks_leave(monkeypatch):
    data = 0.3 * np.random.default_rng(0).standard_normal((3, 6000))
    for start in range(100, 5900, 400):
        data[:, start : start + 30] += 15 * np.hanning(30)
    data -= data.mean(1, keepdims=True)
    whole = learnt(data, "robust")
    monkeypatch.setattr("mne_volterra.core.noise.weights._MOST_MEANS", 200)
    sampled = learnt(data, "robust")
    assert sampled.anchor == pytest.approx(whole.anchor, rel=0.3)
