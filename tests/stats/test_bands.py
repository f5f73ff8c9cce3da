"""Confidence bands against textbook intervals, and rare conditions in skewed noise."""

from pathlib import Path

import mne
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import mne_volterra as mv
from mne_volterra.stats.contrast.variance import floored, variance_floor
from mne_volterra.stats.resampling.draws import sign_flips
from mne_volterra.stats.resampling.engine import run
from mne_volterra.stats.resampling.statistics import Sum

from .. import reference
from ..reference import assert_close
from .test_contrast import BUMP, DIFFERENCE, WINDOWS, as_epochs, two_kinds

RARE = mv.Effect("a", kind="rare") - mv.Effect("a", kind="common")


def limits(test, **options):
    return np.array([edge.data for edge in test.confidence_band(**options)])


def by_kind(data, kinds, contrast=RARE, **options):
    epochs = as_epochs(data)
    fit = mv.fit_erv(epochs, {"a": (0, 0.1)}, covariates={"a": {"kind": kinds}})
    return mv.contrast_test(fit, epochs, contrast=contrast, random_state=0, **options)


def blinks(rng, n_trials, n_times):
    """Make noise in which one trial in two holds a short, large, positive wave."""
    peaks = rng.uniform(-0.5, 1.5, (n_trials, 1)) * n_times
    waves = 8 * np.exp(-((np.arange(n_times) - peaks) ** 2) / 4)
    return waves + rng.standard_normal(waves.shape)


@pytest.fixture(scope="module")
def planted():
    raw = two_kinds(0, 1.5, 600)
    return mv.fit_erv(raw, WINDOWS), raw


@pytest.mark.parametrize(
    ("n_rare", "gain", "most"), [(30, 1, 0.07), (30, 2, 0.09), (150, 1, 0.07)]
)
def test_blinks_do_not_pass_for_a_difference(n_rare, gain, most):
    rng, found = np.random.default_rng(0), []
    rare = np.arange(300) < n_rare
    weights = rare - rare.mean()
    leverage = weights**2 / (weights @ weights)
    for _ in range(500):
        data = blinks(rng, 300, 30)
        data = (data - 0.47) * np.where(rare, gain, 1)[:, None]  # less its true mean
        shares = weights[:, None, None] * (data - data.mean(0))[:, None]
        errors = shares - leverage[:, None, None] * shares.sum(0)
        sums = [
            floored(Sum.of(shares.copy(), leverage), floor)
            for floor in (variance_floor(errors[:, 0] ** 2, 1, leverage), 0)
        ]
        found.append(
            [run(s, sign_flips(39, len(shares), rng)).p.min() <= 0.05 for s in sums]
        )
    kept, plain = np.mean(found, axis=0)
    assert 0.025 <= kept <= most
    assert plain > 0.12 if n_rare == 30 else plain <= most


def test_a_rare_condition_without_blinks_gets_the_error_of_all_trials():
    rng = np.random.default_rng(1)
    rare = rng.permutation(300) < 30
    data = blinks(rng, 300, 11)[:, None]
    data[rare, 0, 5] = rng.standard_normal(30)
    test = by_kind(data, np.where(rare, "rare", "common"))
    welch, student = (
        stats.ttest_ind(data[rare], data[~rare], equal_var=equal).statistic[0, 5]
        for equal in (False, True)
    )
    assert welch < 1.7 * student < 0
    assert test.t[0, 5] == pytest.approx(student, rel=0.25)
    part = by_kind(data, np.where(rare, "rare", "common"), tmin=0.05, tmax=0.05)
    assert_close(part.t[0, 0], test.t[0, 5])


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_one_mean_has_students_interval_even_among_blinks(level):
    data = blinks(np.random.default_rng(2), 40, 11)[:, None]
    epochs = as_epochs(data)
    test = mv.contrast_test(mv.fit_erv(epochs, {"a": (0, 0.1)}), epochs, contrast="a")
    expected = stats.ttest_1samp(data, 0)
    assert_close(test.t, expected.statistic)
    assert_close(limits(test, level=level), expected.confidence_interval(level))


def test_a_simultaneous_band_over_independent_tests_is_sidaks():
    epochs = as_epochs(
        np.random.default_rng(3).standard_normal((200, 4, 11)) + 5 * BUMP
    )
    fit = mv.fit_erv(epochs, {"a": (0, 0.1)})
    test = mv.contrast_test(fit, epochs, None, "a", n_permutations=4000, random_state=0)
    critical = (limits(test, simultaneous=True)[1] / test.estimate.data - 1) * test.t
    assert critical == pytest.approx(
        stats.t.isf((1 - 0.95 ** (1 / 44)) / 2, 199), rel=0.03
    )


@pytest.mark.parametrize("simultaneous", [False, True])
def test_a_band_does_not_widen_with_an_overlapping_effect(simultaneous):
    widths = []
    for gain in (0, 1000):
        raw = two_kinds(4, gain, 300)
        fit, options = mv.fit_erv(raw, WINDOWS), {"random_state": 0}
        options["correction"] = None if simultaneous else "max"  # so that p moves none
        test = mv.contrast_test(fit, raw, contrast=DIFFERENCE, **options)
        widths.append(np.ptp(limits(test, simultaneous=simultaneous), axis=0))
    assert_close(*widths, 1e-6)


@pytest.mark.parametrize("correction", ["max", None])
def test_bands_leave_out_zero_where_p_is_small(planted, correction):
    test = mv.contrast_test(
        *planted, contrast=DIFFERENCE, correction=correction, random_state=0
    )
    for alpha in (0.01, 0.05, 0.3, 0.6):
        lower, upper = limits(test, level=1 - alpha, simultaneous=bool(correction))
        assert_array_equal((lower > 0) | (upper < 0), test.mask(alpha))


def test_the_band_of_a_size_holds_it_and_is_never_negative():
    rng = np.random.default_rng(5)
    kinds = rng.permutation(np.repeat(list("uvw"), 40))
    data = rng.standard_normal((120, 60, 11))
    data[kinds == "u", 30:] += 2
    lower, upper = limits(by_kind(data, kinds, ("a", "kind")))
    assert lower.min() == 0 and np.mean(lower[:30] == 0) == pytest.approx(
        0.95, abs=0.03
    )
    size = np.std(2 * (kinds == "u"))
    assert np.mean((lower[30:] < size) & (size < upper[30:])) > 0.95
    assert lower[30:].min() > size / 3


def test_groups_have_students_and_welchs_intervals():
    rng = np.random.default_rng(6)
    data = rng.standard_normal((15, 2, 2, 11))
    data[:6] *= 3
    fits = [mv.fit_erv(as_epochs(own), {"a": (0, 0.1)}) for own in data]
    means = data.mean(1)
    one = mv.group_test(fits[6:], "a", random_state=0)
    assert_close(limits(one), stats.ttest_1samp(means[6:], 0).confidence_interval())
    two = mv.group_test(fits[:6], "a", versus=fits[6:], random_state=0)
    welch = stats.ttest_ind(means[:6], means[6:], equal_var=False)
    assert_close(limits(two), welch.confidence_interval())
    assert (limits(two, simultaneous=True)[1] > limits(two)[1]).all()


def test_bands_are_of_the_estimates_kind_and_are_saved(planted, tmp_path):
    fit, raw = planted
    options = {"contrast": DIFFERENCE, "random_state": 0}
    test = mv.contrast_test(fit, raw, **options)
    with pytest.raises(ValueError, match="not linear"):
        test.confidence_band()[0].set_eeg_reference()
    stc = mne.VectorSourceEstimate(raw.get_data()[None], [[1], []], 0, 0.01, "someone")
    mv.contrast_test(mv.fit_erv(stc, WINDOWS, raw), stc, raw, **options).save(
        tmp_path / "test.h5"
    )
    read = mv.read_test(tmp_path / "test.h5")
    assert isinstance(read.confidence_band()[0], mne.VectorSourceEstimate)
    for each in (False, True):
        assert_close(
            limits(read, simultaneous=each)[:, 0], limits(test, simultaneous=each)
        )


def test_a_test_from_before_bands_says_so_and_still_plots():
    test = mv.read_test(Path(__file__).parents[1] / "data/v2/erv-group-test.h5")
    with pytest.raises(ValueError, match="Run contrast_test or group_test again"):
        test.confidence_band()
    assert not test.plot(show=False).axes[0].collections


def test_the_band_of_a_shrunk_estimate_warns():
    rng = np.random.default_rng(7)
    smooth = np.convolve(rng.standard_normal(4000), np.hanning(25), "same")
    raw = reference.make_raw(rng.standard_normal((1, 4000)))
    fit = mv.fit_aespa(raw, smooth, tmin=0, tmax=0.2, alpha=1.0)
    with pytest.warns(RuntimeWarning, match="can miss the true one"):
        mv.contrast_test(fit, raw, smooth, "stimulus").confidence_band()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 95}, "level is a share"),
        ({"level": True}, "level is a share"),
        ({"simultaneous": "no"}, "True or False"),
        ({"level": 0.99, "simultaneous": True}, "at least 99 permutations.*had 19"),
    ],
)
def test_bad_options(planted, options, message):
    test = mv.contrast_test(*planted, contrast=DIFFERENCE, n_permutations=19)
    with pytest.raises((TypeError, ValueError), match=message):
        test.confidence_band(**options)


def extent(shading):
    heights = shading.get_paths()[0].vertices[:, 1]
    return 1e-6 * heights.min(), 1e-6 * heights.max()


def test_a_test_draws_both_bands(planted):
    test = mv.contrast_test(*planted, contrast=DIFFERENCE, random_state=0)
    drawn = test.plot("E1", alpha=0.1, show=False).axes[0].collections
    assert [each.get_label() for each in drawn] == ["90% simultaneous", "90% pointwise"]
    for shading, simultaneous in zip(drawn, (True, False), strict=True):
        band = limits(test, level=0.9, simultaneous=simultaneous)[:, 1]
        assert_close(extent(shading), (band.min(), band.max()))
    assert not test.plot(bands=False, show=False).axes[0].collections


def test_plot_effect_draws_the_bands_of_its_own_bootstrap():
    rng = np.random.default_rng(8)
    kinds = {"a": {"kind": rng.choice(["u", "v"], 80)}}
    epochs, other = map(as_epochs, rng.standard_normal((2, 80, 2, 11)) + BUMP)
    fit, wrong = (
        mv.fit_erv(each, {"a": (0, 0.1)}, covariates=kinds) for each in (epochs, other)
    )
    errors = mv.bootstrap(fit, epochs, n_resamples=20, random_state=0)
    figure = fit.plot_effect("a", "kind", picks="1", bootstrap=errors, show=False)
    for shading, kind in zip(figure.axes[0].collections, "uv", strict=True):
        lower, upper = errors.confidence_band(mv.Effect("a", kind=kind))
        assert_close(extent(shading), (lower.data[1].min(), upper.data[1].max()))
    with pytest.raises(ValueError, match="of another fit"):
        wrong.plot_effect("a", "kind", bootstrap=errors)
    with pytest.raises(ValueError, match="Pick one"):
        fit.plot_effect("a", "kind", picks="eeg", bootstrap=errors)
    with pytest.raises(TypeError, match="Pass the result of bootstrap"):
        fit.plot_effect("a", "kind", bootstrap=True)


def test_the_band_of_a_size_leaves_out_zero_only_where_the_test_does():
    rng = np.random.default_rng(0)
    x = np.exp(reference.ar_noise(rng, (1500,), 0.9))
    raw = reference.make_raw(rng.standard_normal((8, 1500)), 20)
    fit = mv.fit_aespa(raw, x, tmin=0, tmax=0.25, order=2, alpha=0)
    test = mv.contrast_test(fit, raw, x, ("stimulus", "stimulus"), random_state=0)
    lower, _ = test.confidence_band(0.5, simultaneous=True)
    assert not lower.data[test.p > 0.5].any()
