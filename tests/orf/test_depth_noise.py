"""The test behind a depth map: its noise spectrum, contrasts, and shared samples."""

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

import mne_volterra as mv
from mne_volterra.orf.depth.spectrum import BandSums, level_weights

from ..reference import ar_noise, assert_close, boxcar, make_raw

ENVELOPE = {"fmin": None, "fmax": None, "orf": "boxcar"}


def regular_blocks(duration, end):
    onsets = np.arange(duration, end - 3 * duration, 2.0 * duration)
    return np.column_stack([onsets, np.full(len(onsets), duration)])


def slow_noise(rng, shape):
    """Fast noise at 10 Hz that hides a weaker one with a time constant of 5 s."""
    return ar_noise(rng, shape, 0.3) + 0.4 * ar_noise(rng, shape, 0.98)


def epochs_of(data, blocks, tmin, tmax):
    events = np.array([[round(10 * onset), 0, 1] for onset in blocks[:, 0]])
    return mne.Epochs(make_raw(data, 10), events, None, tmin, tmax, None, preload=True)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(size=st.integers(2, 20_000), n_blocks=st.integers(1, 30))
def test_bands_keep_all_products_however_the_data_are_read(size, n_blocks):
    rows = np.random.default_rng(size).standard_normal((3, size)).cumsum(1)
    sums, whole = BandSums(1, 2, size), BandSums(1, 2, size)
    constant = sums.add(np.array_split(rows, n_blocks, axis=1), size, size)
    whole.add([rows], size, size)
    assert sums.counts.sum() == size - 1
    assert_close(sums.yy, whole.yy)
    assert_close(sums.yy.sum(0) + constant[1:] ** 2, (rows[1:] ** 2).sum(1))
    assert_close(sums.zy.sum(0)[0] + constant[0] * constant[1:], rows[1:] @ rows[0])


@pytest.mark.parametrize("period", [7, 90, 2500])
def test_a_wave_falls_in_the_band_of_its_period(period):
    wave = np.sin(2 * np.pi * np.arange(30_000) / period)
    sums = BandSums(1, 1, len(wave))
    sums.add([np.array([wave, wave])], len(wave), len(wave))
    assert sums.periods[sums.yy.argmax()] == pytest.approx(period, rel=0.1)


def test_levels_are_unbiased_for_white_and_pink_noise():
    periods = 1000 / np.arange(1, 80)
    level, freedom = 3 + periods, np.linspace(0.5, 4, len(periods))
    found = level_weights(periods, freedom, 1) @ (level * freedom)
    assert_close(found[1:-1], level[1:-1])


@pytest.mark.parametrize("duration", [1, 15, 30])
@pytest.mark.parametrize("form", ["raw", "bad spans", "epochs"])
def test_false_positives_with_fluctuations_as_slow_as_the_blocks(duration, form):
    data = 10 + slow_noise(np.random.default_rng(duration), (1000, 4000))
    blocks = regular_blocks(duration, 400)
    if form == "epochs":
        blocks = blocks[:40]
        epochs = epochs_of(data, blocks, -duration, 2.5 * duration)
        depth = mv.modulation_depth(epochs, "1", duration=duration, **ENVELOPE)
    else:
        raw = make_raw(data, 10)
        if form == "bad spans":
            raw.annotations.append(np.arange(9, 390, 23), 3, "BAD")
        depth = mv.modulation_depth(raw, blocks, **ENVELOPE)
    assert 0.03 <= depth.significant(0.05, None).mean() <= 0.07


def test_covariance_and_contrasts_match_the_dense_formula():
    rng, n_times = np.random.default_rng(0), 1500
    labels = np.repeat(rng.integers(0, 3, n_times // 30), 30)
    X = np.column_stack([labels == 1, labels == 2]).astype(float)
    noise = ar_noise(rng, (1000, n_times), 0.8).T
    glm = mv.EnvelopeGLM().fit(X, noise + X.sum(1, keepdims=True))
    weights = np.linalg.pinv(X - X.mean(0))
    true = weights @ linalg.toeplitz(0.8 ** np.arange(n_times)) @ weights.T
    np.testing.assert_allclose(glm.covariance_.mean(0), true, rtol=0.15)
    assert 0.03 <= (glm.contrast([1, -1]).p <= 0.05).mean() <= 0.07
    assert (glm.contrast([1, 1]).p <= 0.05).mean() > 0.95
    assert_close(glm.contrast([0, 3]).t, glm.t_[:, 1])
    for bad in ([1], [0, 0], [1, np.nan]):
        with pytest.raises(ValueError, match="each of the 2 regressors"):
            glm.contrast(bad)


def test_a_contrast_of_white_noise_is_the_two_sample_test():
    y, first = np.random.default_rng(0).standard_normal(60), np.arange(60) < 25
    test = mv.EnvelopeGLM(noise="ols").fit(first[:, None], y).contrast([1])
    expected = stats.ttest_ind(y[first], y[~first])
    assert_close([test.t[0], test.p[0], test.dof], [*expected, 58])


def test_each_run_has_its_own_noise_level():
    rng = np.random.default_rng(0)
    X = [boxcar(regular_blocks(4, end), 1200, 10)[:, None] for end in (120, 30)]
    y = [scale * rng.standard_normal((1200, 1000)) for scale in (1, 0.1)]
    assert mv.EnvelopeGLM().fit(X, y).t_.std() == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize("noise", ["ar", "ols"])
@pytest.mark.parametrize(("order", "marks"), [(1, "1"), (-1, "1"), (1, [4, 4])])
def test_overlapping_epochs_give_what_their_recording_gives(noise, order, marks):
    blocks = regular_blocks(4, 170)
    data = 10 + slow_noise(np.random.default_rng(0), (3, 1700))
    data -= boxcar(blocks, 1700, 10)
    epochs = epochs_of(data, blocks, -4, 11.9)[::order]
    found = mv.modulation_depth(epochs, marks, duration=4, noise=noise, **ENVELOPE)
    raw = make_raw(data[:, : round(10 * blocks[-1, 0]) + 120], 10)
    expected = mv.modulation_depth(raw, blocks, noise=noise, **ENVELOPE)
    assert_close(found.values, expected.values)
    assert_close(found.t_values, expected.t_values)
    assert found.dof == pytest.approx(expected.dof)
    assert found.summary.facts["Overlap"].startswith(f"{8 * (len(blocks) - 1)}.0 s")
    assert found.courses[4].n_blocks == len(blocks)


def test_made_up_events_do_not_discard_data(tmp_path):
    data = 10 + np.random.default_rng(0).standard_normal((20, 3, 80))
    info = mne.create_info(3, 10, "eeg")
    events = np.array([[10 * k, 0, 1] for k in range(20)])
    plain, crowded = (mne.EpochsArray(data, info, e, -2) for e in (None, events))
    expected = mv.modulation_depth(plain, [2, 4], **ENVELOPE)
    # Read from a file, they no longer show that they were made from an array.
    crowded.save(path := tmp_path / "crowded-epo.fif", fmt="double")
    with pytest.warns(RuntimeWarning, match="hold different data"):
        found = mv.modulation_depth(mne.read_epochs(path), [2, 4], **ENVELOPE)
    assert_close(found.t_values, expected.t_values)


@pytest.mark.parametrize("n_blocks", [1, 2, 3])
def test_too_few_blocks_warn_and_give_no_small_p(n_blocks):
    raw = make_raw(np.exp(slow_noise(np.random.default_rng(0), (1000, 1500))), 10)
    with pytest.warns(RuntimeWarning, match=f"Too few blocks.* {n_blocks} block"):
        depth = mv.modulation_depth(raw, regular_blocks(15, 150)[:n_blocks], **ENVELOPE)
    assert depth.significant(0.05, None).mean() <= 0.05
    assert not depth.significant().any()


@pytest.mark.parametrize("burst", [0, 200])
def test_a_robust_map_is_the_map_without_the_bursts(burst):
    rng = np.random.default_rng(0)
    blocks = np.column_stack([np.arange(5, 290, 10), np.full(29, 4)])
    clean = 10 + ar_noise(rng, (3, 3000), 0.5)
    clean -= 3 * boxcar(blocks, 3000, 10)
    spoilt = clean.copy()
    for start in (260, 1170, 2060):
        spoilt[:, start : start + 10] += burst * rng.uniform(0.5, 1, (3, 10))
    expected, plain, robust = (
        mv.modulation_depth(make_raw(x, 10), blocks, noise=noise, **ENVELOPE)
        for x, noise in ((clean, "ar"), (spoilt, "ar"), (spoilt, "robust"))
    )
    assert ("left out" in robust.summary.facts["Bursts"]) == bool(burst)
    for name, tolerance in (("depth", 0.02), ("t", 0.1)):
        found, wanted = (getattr(each, name).data for each in (robust, expected))
        np.testing.assert_allclose(found, wanted, tolerance if burst else 1e-12)
    assert (plain.depth.data < expected.depth.data / 2).all() == bool(burst)
