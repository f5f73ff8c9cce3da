"""Each step that keeps a test valid or powerful, on a case where it decides.

Independent channels serve as draws, so that one call measures a rate. ``pytest -rP``
shows the figures of doc/calibration.md. Rates that need a call for each draw are in
tests/benchmarks/calibration.py.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import mne_volterra as mv

from .. import reference
from ..reference import annotate, ar_noise, assert_close, make_raw
from .test_bands import RARE, blinks
from .test_contrast import as_epochs

UNCORRECTED = {"correction": None, "n_permutations": 199, "random_state": 0}
ENVELOPE = {"fmin": None, "fmax": None}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def share(label, outcomes):
    print(f"{label}: {np.mean(outcomes):.1%}")
    return np.mean(outcomes)


def in_epochs(data, contrast="a", covariates=None, **options):
    epochs, window = as_epochs(data), (0, (data.shape[2] - 1) / 100)
    covariates = covariates and {"a": covariates}
    fit = mv.fit_erv(epochs, {"a": window}, covariates=covariates, alpha=0)
    return mv.contrast_test(fit, epochs, None, contrast, **UNCORRECTED | options)


# contrast_test


@pytest.mark.filterwarnings("ignore:Slow noise ties together")
@pytest.mark.parametrize(("n_trials", "reach"), [(200, 6), (18, 2)])
def test_tied_trials_are_merged_or_their_variance_is_raised(rng, n_trials, reach):
    """Eighteen trials are too few to merge, and merging alone mends two hundred."""
    white = rng.standard_normal((n_trials + reach, 1000, 2))
    data = sum(0.6**lag * white[lag : lag + n_trials] for lag in range(reach))
    assert 0.03 < share("False positives", in_epochs(data).mask()) < 0.085
    assert share("Student's t", stats.ttest_1samp(data, 0).pvalue <= 0.05) > 0.12


def test_trials_that_a_response_spans_count_as_one(rng):
    samples = np.cumsum(rng.integers(4, 16, 80))  # 8 s, or four stretches of 2 s
    raw = annotate(make_raw(rng.standard_normal(samples[-1] + 30)), a=samples)
    apart, overlapping = (mv.fit_erv(raw, {"a": (0, end)}) for end in (0.02, 0.3))
    assert not mv.contrast_test(apart, raw, contrast="a").summary.warnings
    with pytest.warns(RuntimeWarning, match=r"only [34]\.\d trials or stretches"):
        mv.contrast_test(overlapping, raw, contrast="a")


def test_the_variance_is_raised_for_the_noise_that_margins_fit(rng):
    samples = np.cumsum(rng.integers(10, 30, 100))
    raw = annotate(
        make_raw(ar_noise(rng, (1000, 1200), 0.8), 20), a=samples[samples < 1190]
    )
    fit = mv.fit_erv(raw, {"a": (0, 0.4)}, margins=True, alpha=0)
    test = mv.contrast_test(fit, raw, contrast="a", **UNCORRECTED)
    assert 0.03 < share("False positives", test.mask()) < 0.085


def test_the_null_keeps_half_of_the_variance_floor(rng):
    """With all of it or no floor, 8-9% are false positives; with none of it, 3%."""
    kinds = np.where(np.arange(100) % 10, "common", "rare")
    data = blinks(rng, 100 * 300, 30).reshape(100, 300, 30)
    test = in_epochs(data, RARE, {"kind": kinds})
    assert 0.04 < share("False positives", test.mask()) < 0.065
    welch = stats.ttest_ind(data[::10], data[kinds == "common"], equal_var=False)
    assert share("Welch's t", welch.pvalue <= 0.05) > 0.08


def test_shrinking_finds_the_response_to_a_smooth_stimulus(rng):
    smooth = np.convolve(ar_noise(rng, (4000,), 0.5), np.hanning(7), "same")
    raw = make_raw(rng.standard_normal((200, 4000)) + 0.04 * np.roll(smooth, 10))

    def found(alpha):
        fit = mv.fit_aespa(raw, smooth, tmin=0, tmax=0.2, alpha=alpha)
        test = mv.contrast_test(fit, raw, smooth, "stimulus", **UNCORRECTED)
        return share(f"Power with alpha={alpha}", test.mask()[:, 10])

    assert found(0) < 0.15 < 0.7 < found(1)


@pytest.mark.filterwarnings("ignore:.*barely separable")
def test_a_confounded_column_does_not_drown_the_rest_of_its_term(rng):
    size = rng.standard_normal(200)
    level = np.digitize(size, [-0.4, 0.4])
    covariates = {"kind": np.array(list("uvw"))[level], "twin": level + 0.1 * size}
    data = rng.standard_normal((200, 400, 2))
    data[level == 1, :200] += 0.4
    found = in_epochs(data, ("a", "kind"), covariates).mask()
    assert share("Power", found[:200]) > 0.45
    assert share("False positives", found[200:]) < 0.085


# The pole of an ORF


def rhythm(gain):
    """Twelve blocks, whose onset calls for another pole than their offset."""
    rng = np.random.default_rng(0)
    blocks, n_times = reference.random_blocks(rng, 12, (1, 2))
    box = reference.boxcar(blocks, n_times)
    envelope = 10 + ar_noise(rng, (n_times,), 0.5)
    envelope += gain * reference.orf_design(box, 0.5)[:, 1]
    envelope += 4 * reference.orf_design(box, 0.85)[:, 3]

    def error_without_onset(pole):
        design = np.c_[reference.orf_design(box, pole)[:, 3:], np.ones(n_times)]
        return np.linalg.lstsq(design, envelope)[1].item()

    blind = optimize.minimize_scalar(error_without_onset, bounds=(0.3, 0.95)).x
    return make_raw(envelope, 50), blocks, blind


def at_three_poles(gain, correction="max"):
    """Test the onset with the pole left open, fixed blindly and fixed as fitted."""
    raw, blocks, blind = rhythm(gain)
    fit = mv.fit_orf(raw, blocks, **ENVELOPE)
    fixed = (mv.fit_orf(raw, blocks, pole=p, **ENVELOPE) for p in (blind, fit.pole))
    # All the patterns of signs are used, so p needs no seed.
    options = {"correction": correction, "n_permutations": 2**12}
    return [mv.contrast_test(f, raw, blocks, "onset", **options) for f in (fit, *fixed)]


@pytest.mark.parametrize("correction", ["max", None])
def test_the_pole_is_blind_to_an_effect_that_is_not_established(correction):
    test, blind, tuned = at_three_poles(0.2, correction)
    assert reference.relative_error(tuned.t, blind.t) > 0.05
    assert_close(test.t, blind.t, 1e-3)
    assert_allclose(test.p, blind.p, atol=0.002)


def test_an_established_effect_gets_its_own_pole_but_no_smaller_p():
    test, blind, tuned = at_three_poles(0.45)
    assert 2 * tuned.p.min() < blind.p.min() < 0.05
    assert_close(test.t, tuned.t, 1e-3)
    assert_allclose(test.p, np.maximum(tuned.p, blind.p.min()), atol=0.002)


# Rounding


@pytest.mark.filterwarnings("ignore:Slow noise ties together")
def test_a_response_without_noise_has_a_finite_t():
    test = in_epochs(np.ones((8, 20, 2)) * np.arange(1, 21)[:, None] / 7)
    assert np.isfinite(test.t).all() and test.t.min() > 1e4
    assert_allclose(test.p, 2 / 2**8)


@pytest.mark.filterwarnings("ignore:The data have a large offset")
def test_statistics_that_differ_by_rounding_are_ties(rng):
    signs = rng.choice([-1, 1], (7, 100, 2), p=[0.3, 0.7])
    test = in_epochs(signs * rng.uniform(0.1, 1, (100, 2)))
    fewer = np.minimum((signs > 0).sum(0), (signs < 0).sum(0))
    assert_allclose(test.p, 2 * stats.binom.cdf(fewer, 7, 0.5))


def test_rounding_adds_no_column_to_a_term_that_has_died_away(rng):
    rows, n_times = reference.random_blocks(rng, 24, (1, 2))
    blocks = {name: rows[k::3] for k, name in enumerate("abc")}
    raw = make_raw(10 + ar_noise(rng, (20, n_times), 0.5), 50)
    fit = mv.fit_orf(raw, blocks, pole=0.4, **ENVELOPE)
    test = mv.contrast_test(fit, raw, blocks, ("onset", "condition"), **UNCORRECTED)
    assert test.t[:, :20].all() and not test.t[:, -20:].any()


def test_rounding_does_not_tell_a_model_from_itself(rng):
    x, raw = rng.standard_normal(3000), make_raw(rng.standard_normal((20, 3000)))
    features = {"x": x, "scaled": 3 * x}
    fits = [
        mv.fit_aespa(raw, {name: own}, tmin=0, tmax=0.05, alpha=0)
        for name, own in features.items()
    ]
    comparison = mv.compare_models(*fits, raw, features, n_permutations=19)
    assert not comparison.statistic.any() and (comparison.p == 1).all()


@pytest.mark.filterwarnings("ignore:Fold .* scores 0")
def test_a_channel_that_goes_constant_is_not_predicted(rng):
    x = rng.standard_normal(12000)
    data = x + rng.standard_normal((8, 12000))
    data[:, 2400:] = np.arange(1, 9)[:, None] / 7  # after the first fold
    test = predicted(make_raw(data), x)
    assert not test.statistic.any() and (test.p == 1).all()


# permutation_test


def predicted(inst, x, tmax=0.02, **options):
    fit = mv.fit_aespa(inst, x, tmin=0, tmax=tmax, alpha=0)
    return mv.permutation_test(fit, inst, x, random_state=0, **options)


def test_a_fold_is_predicted_from_earlier_ones_and_later_ones_weigh_more(rng):
    stimuli = list(rng.standard_normal((3, 2000)))
    runs = [make_raw(g * x) for g, x in zip((1, 1, -9), stimuli, strict=True)]
    test = predicted(runs, stimuli, cv=3, n_permutations=20_000)
    expected = np.average([1, -1], weights=np.sqrt([1, 2]))
    assert test.statistic.item() == pytest.approx(expected, abs=0.08)


def test_slow_channels_do_not_hide_an_effect_in_the_others(rng):
    x = ar_noise(rng, (3000,))
    fast, slow = rng.standard_normal((100, 3000)), ar_noise(rng, (100, 3000), 0.98)
    found = predicted(make_raw(np.vstack([fast + 0.12 * x, slow])), x).p <= 0.05
    assert share("Power", found[:100]) > 0.6 and found[100:].sum() <= 2


def test_a_short_recording_is_shifted_since_signs_would_be_too_few(rng):
    x = rng.standard_normal(1800)
    raw = make_raw(rng.standard_normal((100, 1800)) + 0.2 * x)
    assert share("Power", predicted(raw, x).p <= 0.05) > 0.9


@pytest.mark.parametrize("form", ["many blocks", "few epochs"])
def test_noise_that_grows_after_events_is_not_a_response(rng, form):
    """Shifts would move the prediction to where the noise is small."""
    n_trials = 100 if form == "many blocks" else 20
    data = rng.standard_normal((n_trials, 100, 100))
    data[..., :3] *= 10
    inst = as_epochs(data)
    if form == "many blocks":
        inst = annotate(make_raw(np.hstack(list(data))), a=100 * np.arange(n_trials))
    test = mv.permutation_test(mv.fit_erv(inst, {"a": (0, 0.02)}), inst, random_state=0)
    assert share("Channels found", test.p <= 0.05) <= 0.02


def test_repeats_of_a_stimulus_and_its_response_add_no_evidence(rng):
    x, response = ar_noise(rng, (2, 600), 0.6)
    runs = [make_raw(response + 0.01 * rng.standard_normal(600)) for _ in range(6)]
    once, repeated = (predicted(inst, x).null.std() for inst in (runs[0], runs))
    assert repeated == pytest.approx(once, rel=0.15)


# bootstrap


def rare_event(rng, n_events, where):
    """Resample 100 channels of white noise, with an event every 0.5 s."""
    samples, is_rare = 10 * np.arange(1, n_events + 1), np.zeros(n_events, bool)
    is_rare[where] = True
    raw = make_raw(rng.standard_normal((100, samples[-1] + 10)), 20)
    annotate(raw, a=samples[~is_rare], b=samples[is_rare])
    fit = mv.fit_erv(raw, dict.fromkeys("ab", (0, 0.45)))
    return mv.bootstrap(fit, raw, random_state=0)


def test_errors_are_unbiased_when_units_hold_unequal_shares(rng):
    errors = rare_event(rng, 200, [*range(11, 19), *range(35, 200, 20)])
    variance = 17 * errors.standard_error("b").data ** 2
    assert share("Of the true variance", variance) == pytest.approx(1, abs=0.07)


def test_the_band_of_five_events_covers(rng):
    lower, upper = rare_event(rng, 200, slice(10, None, 40)).confidence_band("b")
    assert 0.93 < share("Coverage", (lower.data < 0) & (upper.data > 0)) < 0.97


# check_fit


def smallest_p(fit, raw, inputs=None):
    return min(finding.p for finding in mv.check_fit(fit, raw, inputs).findings)


def test_a_check_allows_for_the_noise_that_a_large_model_absorbs(rng):
    features = dict(zip("abcdefghijkl", rng.standard_normal((12, 600)), strict=True))
    raw = make_raw(rng.standard_normal((24, 600)), 25)
    fit = mv.fit_aespa(raw, features, tmin=0, tmax=0.6, alpha=0)
    assert smallest_p(fit, raw, features) > 0.2


@pytest.mark.filterwarnings("ignore:The data have a large offset")
def test_a_check_allows_for_noise_that_is_slower_than_its_stretches(rng):
    alarms = []
    for _ in range(10):
        raw = make_raw(ar_noise(rng, (24, 4000), 0.98), 25)
        annotate(raw, a=rng.choice(np.arange(5, 3940), 400, False))
        fit = mv.fit_erv(raw, {"a": (0, 0.2)})
        alarms.append(smallest_p(fit, raw) <= 0.05)
    assert share("False alarms", alarms) <= 0.1
