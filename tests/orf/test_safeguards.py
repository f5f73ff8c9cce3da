"""Each step that keeps an ORF or a depth map honest, on data in which it matters."""

import numpy as np
import pytest
from scipy import stats

import mne_volterra as mv
from mne_volterra.core.base import parallel
from mne_volterra.core.series.signals import ArraySignal, Span
from mne_volterra.orf.depth.spectrum import level_weights
from mne_volterra.orf.envelope import analytic
from mne_volterra.orf.envelope.filtering import analytic_filter
from mne_volterra.orf.laguerre.pole import Equations, PoleGrid, search_pole

from ..reference import (
    ar_noise,
    assert_close,
    boxcar,
    make_raw,
    orf_design,
    random_blocks,
)
from .test_depth_noise import ENVELOPE as BOXCAR
from .test_depth_noise import epochs_of, regular_blocks, slow_noise
from .test_orf import ENVELOPE, SHAPE, subject


def test_the_slowest_band_takes_its_level_from_six_values_as_pink_noise():
    periods = 1000 / np.arange(1, 40)
    slowest = level_weights(periods, np.ones(len(periods)), 1)[0]
    assert np.count_nonzero(slowest) == 6
    assert slowest @ periods == pytest.approx(periods[0])


def test_levels_that_vary_between_epochs_count_as_noise():
    rng = np.random.default_rng(0)
    X = np.repeat(rng.permutation(40) % 2, 20).reshape(40, 20, 1).astype(float)
    y = rng.standard_normal((40, 1, 1000)) + rng.standard_normal((40, 20, 1000))
    assert 0.02 <= np.mean(mv.EnvelopeGLM().fit(X, y).p_ <= 0.05) <= 0.07


def test_epochs_with_brief_gaps_are_one_series():
    blocks = regular_blocks(4, 170)
    data = 10 + slow_noise(np.random.default_rng(0), (3, 1700))
    found = mv.modulation_depth(
        epochs_of(data, blocks, -2, 5.4), "1", duration=4, **BOXCAR
    )
    raw = make_raw(data[:, 20 : round(10 * blocks[-1, 0]) + 55], 10)
    raw.annotations.append(blocks[:-1, 0] + 3.5, 0.5, "BAD")
    expected = mv.modulation_depth(raw, blocks - [2, 0], **BOXCAR)
    assert_close(found.t_values, expected.t_values)


@pytest.mark.parametrize("epoched", [False, True])
def test_three_blocks_have_three_degrees_of_freedom_however_they_are_cut(epoched):
    data = 10 + np.random.default_rng(0).standard_normal((2, 600))
    blocks = np.array([[20.0, 1], [27, 1], [33, 1]])
    # Each epoch holds all three.
    given = (
        (epochs_of(data, blocks, -16, 16), "1")
        if epoched
        else (make_raw(data, 10), blocks)
    )
    with pytest.warns(RuntimeWarning, match="with 3 blocks"):
        depth = mv.modulation_depth(*given, duration=1, **BOXCAR)
    assert depth.dof == 3


def test_a_constant_envelope_has_no_depth():
    X = boxcar(regular_blocks(4, 100), 1000, 10)[:, None]
    glm = mv.EnvelopeGLM().fit(X, np.tile([0.1, 0.7, 1 / 3, np.pi], (1000, 1)))
    assert not glm.coef_.any()
    assert (glm.p_ == 1).all()


def test_regressors_that_repeat_one_another_are_refused():
    x, y = np.random.default_rng(0).standard_normal((2, 500))
    with pytest.raises(ValueError, match="do not vary independently"):
        mv.EnvelopeGLM().fit(np.column_stack([x, 0.3 * x]), y)


def test_the_false_discovery_rate_is_that_of_benjamini_and_hochberg():
    blocks, rng = regular_blocks(4, 100), np.random.default_rng(0)
    data = 10 + rng.standard_normal((100, 1000))
    data -= np.linspace(0, 0.25, 100)[:, None] * boxcar(blocks, 1000, 10)
    depth = mv.modulation_depth(make_raw(data, 10), blocks, **BOXCAR)
    p = 2 * stats.t.sf(np.abs(depth.t_values), depth.dof)
    ranked = np.sort(p)
    expected = p <= ranked[ranked <= 0.05 * np.arange(1, 101) / 100].max()
    assert np.sum(p <= 0.05 / 100) < expected.sum() < np.sum(p <= 0.05)
    assert (depth.significant(0.05, "fdr") == expected).all()


def test_the_best_pole_is_found_where_the_coarse_scan_prefers_another():
    grid = PoleGrid.between(0.3, 0.95)
    nodes = np.polynomial.chebyshev.chebpts2(len(grid.poles))
    # The scan has steps of 1 / 64. The higher of the two peaks lies between them.
    lower, higher = -25 / 64, 25.5 / 64
    xy = 2 + np.cos(2 * np.pi * (nodes - lower) / (higher - lower)) + 1e-3 * nodes
    ones = np.ones((len(nodes), 1, 1))
    equations = Equations(ones[..., None], xy[:, None, None], 10 * ones[0, 0], ones, 0)
    found = search_pole(grid, equations, per_channel=False)
    assert_close(found, grid.from_unit(np.array([higher])), 1e-4)


def test_the_unit_of_a_channel_has_no_say_in_the_shared_pole():
    (fast, blocks), (slow, _) = subject(0, pole=0.7), subject(0, pole=0.9)
    data = np.array([fast.get_data()[0], slow.get_data()[1]])
    first, second = (
        mv.fit_orf(make_raw(data * units, 50), blocks, **ENVELOPE).pole
        for units in ([[1e6], [1]], [[1], [1e6]])
    )
    assert first == pytest.approx(second, abs=1e-5)


def test_each_resample_has_its_own_pole():
    raws, blocks = zip(subject(0, pole=0.7), subject(1, pole=0.9), strict=True)
    fit = mv.fit_orf(list(raws), list(blocks), **ENVELOPE)
    data = fit.recipe.prepare(list(raws), list(blocks)).data
    problem, folds = fit.estimator.pose(data), [(span,) for span in data.rows]
    found = problem.resample(folds, np.array([1, 1e-9]), fit.estimator.solution_)
    alone = mv.fit_orf(raws[0], blocks[0], **ENVELOPE)
    assert_close(found.coef.T, alone.estimator.coef_, 1e-4)


def test_chance_agreement_of_two_blocks_does_not_set_the_weights_of_their_average():
    rng = np.random.default_rng(0)
    blocks, n_times = random_blocks(rng, 8)
    clean = 1 + orf_design(boxcar(blocks, n_times), 0.8) @ SHAPE
    raw = make_raw(clean + 0.05 * rng.standard_normal((20, n_times)), 50)
    averaged, whole = (
        mv.fit_orf(raw, blocks, pole=0.8, average=average, **ENVELOPE).estimator.coef_
        for average in (True, False)
    )
    assert np.linalg.norm(averaged - SHAPE) < 1.5 * np.linalg.norm(whole - SHAPE)


def test_a_subject_has_no_part_in_the_model_that_predicts_them():
    raw, blocks = subject(0)
    opposite = make_raw(1 - 0.3 * (raw.get_data() - 1), 50)
    r = mv.compare_orf_models({"a": raw, "b": opposite}, blocks, pole=0.8, **ENVELOPE)
    assert (r["linear"] < -0.9).all()


def test_the_mean_of_conditions_is_as_sure_as_the_rarest():
    raw, blocks = subject(0)
    rare = np.arange(16) % 4 == 1
    blocks = {"common": blocks[~rare], "rare": blocks[rare]}
    fit = mv.fit_orf(raw, blocks, pole=0.8, **ENVELOPE)
    errors = mv.bootstrap(fit, raw, blocks, n_resamples=5, random_state=0)
    assert errors.degrees_of_freedom("onset") == pytest.approx(4 - 1)


def envelope_of(data, projection=None, period=1):
    """The envelope from 17 to 23 Hz of data at 100 Hz, to be read in blocks."""
    whole, band = [Span(0, 0, data.shape[1])], analytic_filter(100, 17, 23)
    return analytic.EnvelopeSignal(ArraySignal(data), whole, period, band, projection)


def test_rhythms_that_a_projection_cancels_stay_cancelled_to_the_ends():
    a, b = ar_noise(np.random.default_rng(0), (2, 300))
    envelope = envelope_of(np.array([a, a + b, b]), np.array([[1.0, -1, 1]]))
    assert envelope.read(0, 300).max() < 1e-10


@pytest.mark.parametrize("n_cores", [1, 3])
def test_many_sources_get_the_envelopes_that_few_get(n_cores, monkeypatch):
    monkeypatch.setattr(parallel, "n_cores", lambda: n_cores)
    rng = np.random.default_rng(0)
    data, matrix = rng.standard_normal((4, 200)), rng.standard_normal((300, 4))
    expected = envelope_of(data, matrix).read(0, 200)
    monkeypatch.setattr(analytic, "_TILE", 1)
    assert_close(envelope_of(2 * data, matrix).read(0, 200), 2 * expected)


def test_an_envelope_is_the_same_however_it_is_read():
    envelope = envelope_of(
        np.random.default_rng(0).standard_normal((2, 2000)), None, 10
    )
    pieces = [envelope.read(start, start + 25) for start in range(0, 200, 25)]
    assert_close(np.hstack(pieces), envelope.read(0, 200))


def test_a_flat_channel_has_an_envelope_of_exactly_zero():
    assert not mv.array_envelope(np.full(300, 0.1), 100, 17, 23).any()
