"""The response to a whole block, as an Effect of fits, tests and groups."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_volterra as mv
from mne_volterra.cli.contrasts import parse_contrast

from ..reference import make_raw

SFREQ = 20
ENVELOPE = {"fmin": None, "fmax": None, "sfreq": SFREQ}
KINDS = {"a": "a", "b": "b"}
BLOCK = mv.Effect("block")
A, B = (mv.Effect("block", duration=3, condition=name) for name in "ab")


def course(times, duration, depth):
    """A suppression, and a rebound that grows with the duration, in percent."""
    knots = [0, 0.4, duration, duration + 0.7, duration + 1.5]
    return np.interp(times, knots, [0, -depth, -depth, 5 * duration, 0])


def recording(
    seed=0, durations=(3,), pauses=(4, 6), noise=0.05, shape=course, kinds="ab"
):
    """Two channels that rest at 2 and 5 µV, with 36 blocks; "a" is the deeper."""
    rng = np.random.default_rng(seed)
    lengths = np.resize(np.repeat(durations, len(kinds)), 36)
    ends = np.cumsum(lengths + np.round(rng.uniform(*pauses, 36), 1))
    names, times = np.resize(list(kinds), 36), np.arange((ends[-1] + 5) * SFREQ) / SFREQ
    change = sum(
        shape(times - (end - length), length, 40 if name == "a" else 20)
        for end, length, name in zip(ends, lengths, names, strict=True)
    )
    data = 1 + change / 100 + noise * rng.standard_normal((2, len(times)))
    raw = make_raw(data * [[2e-6], [5e-6]], SFREQ)
    return raw.set_annotations(mne.Annotations(ends - lengths, lengths, names))


def fit_to(raw, blocks=KINDS, **options):
    return mv.fit_orf(raw, blocks, **ENVELOPE | {"pole": 0.85} | options)


def run_test(fit, raw, contrast, **options):
    return mv.contrast_test(
        fit, raw, None, contrast, n_permutations=99, random_state=0, **options
    )


def at(kernel, *times):
    return kernel.data[:, kernel.time_as_index(times, use_rounding=True)]


@pytest.fixture(scope="module")
def raw():
    return recording()


@pytest.fixture(scope="module")
def fit(raw):
    return fit_to(raw)


@pytest.mark.parametrize(
    "options",
    [{}, {"model": "nonlinear"}, {"model": "univariate"}, {"pole": "channel"}, None],
)
def test_a_fit_gives_the_difference_of_its_block_responses(raw, options):
    boxcar = {"model": "boxcar", "pole": "auto"}
    fit = fit_to(raw, **boxcar if options is None else options)
    a, b = (fit.block_response(3, condition=name) for name in "ab")
    expected = 100 * (a.data - b.data) / fit.estimator.intercept_[:, None]
    assert_allclose(fit[A - B].data, expected, atol=1e-9)
    assert_allclose(fit[A - B].times, a.times)
    assert_allclose(at(fit[A - B], 2), -20, atol=2)
    assert_allclose(fit[BLOCK].data, fit[(A + B) / 2].data, atol=1e-9)
    assert fit[A].unit == "%"


def test_an_average_weighs_the_percentages_alike(fit):
    other = fit_to(recording(1).apply_function(lambda x: 3 * x))
    mean = mv.average_fits([fit, other])
    assert_allclose(mean[A].data, (fit[A].data + other[A].data) / 2)


def test_the_estimate_is_the_smoothed_average_of_the_epochs(raw, fit):
    test = run_test(fit, raw, A - B)
    events, names = mne.events_from_annotations(raw)
    epochs = mne.Epochs(raw, events, names, -0.5, 5.3, baseline=None)
    change = epochs["a"].average().data - epochs["b"].average().data
    window = np.hanning(13) / np.hanning(13).sum()
    for found, own, rest in zip(test.estimate.data, change, [2e-6, 5e-6], strict=True):
        expected = np.convolve(100 * own / rest, window, "same")
        assert_allclose(found[16:-6], expected[16 : len(found) - 6], atol=0.5)
    assert_allclose(test.times, fit[A - B].times)
    assert "not the fit's Laguerre curve" in repr(test)
    assert "observed envelope" in test.methods()


@pytest.mark.parametrize("noise", ["ols", "ar"])
@pytest.mark.parametrize("pauses", [(4, 4), (1, 5)])
def test_regular_or_overlapping_blocks_give_the_planted_response(pauses, noise):
    raw = recording(pauses=pauses)
    test = run_test(fit_to(raw, noise=noise), raw, A)
    assert_allclose(at(test.estimate, -0.3, 1, 2.5, 5), [[0, -40, -40, 0]] * 2, atol=2)
    lower, upper = test.confidence_band(simultaneous=True)
    assert (at(lower, 2) < -40).all() and (at(upper, 2) > -40).all()


def test_each_duration_has_its_own_rebound():
    raw = recording(durations=(1, 3), noise=0.01)
    fit = fit_to(raw)
    for duration in (1, 3):
        test = run_test(fit, raw, mv.Effect("block", duration=duration))
        assert_allclose(at(test.estimate, duration + 1.1), 2.5 * duration, atol=0.7)
    with pytest.raises(ValueError, match="no one typical length"):
        fit[BLOCK]
    with pytest.raises(ValueError, match=r"No block of 'a' lasts about 2 s.*1.0, 3.0"):
        run_test(fit, raw, mv.Effect("block", duration=2))


def test_epochs_give_the_times_that_they_hold(raw):
    epochs = mne.Epochs(raw, tmin=-1.5, tmax=4.5, baseline=None)
    test = run_test(fit_to(epochs), epochs, A)
    assert_allclose(at(test.estimate, 2), -40, atol=2)
    assert test.times[-1] == pytest.approx(4.5, abs=0.1)
    epochs.load_data().crop(-0.5)
    with pytest.raises(ValueError, match="hold no rest"):
        run_test(fit_to(epochs), epochs, A - B)


def test_runs_of_unlike_level_make_no_difference():
    first, second = (recording(seed, kinds="a") for seed in (1, 2))
    second.apply_function(lambda x: 1.5 * x).annotations.rename({"a": "b"})
    fit = fit_to([first, second])
    assert_allclose(at(run_test(fit, [first, second], A - B).estimate, 2), 0, atol=1.5)
    assert_allclose(
        at(run_test(fit, [first, second], "block").estimate, 2), -40, atol=1
    )


def test_a_baseline_replaces_rest():
    def anticipated(times, duration, depth):
        return course(times, duration, depth) - 10 * (np.abs(times - 1.22) < 1.75)

    raw = recording(shape=anticipated)
    fit = fit_to(raw)
    plain, based = (run_test(fit, raw, A, baseline=b) for b in (None, (None, 0)))
    assert_allclose(at(plain.estimate, -0.2, 2), [[-10, -50]] * 2, atol=2)
    assert_allclose(at(based.estimate, -0.2, 2), [[0, -40]] * 2, atol=2)
    assert_allclose(
        plain.estimate.apply_baseline().data, based.estimate.data, atol=1e-9
    )


def test_only_the_times_of_a_burst_are_marked():
    def burst(times, duration, depth):
        return 100 * (depth == 40) * np.exp(-(((times - 0.2) / 0.08) ** 2))

    raw = recording(shape=burst)
    fit = fit_to(raw, pole=0.5)
    marked = run_test(fit, raw, A - B).mask().any(0)
    assert 0 < fit[A].times[marked].min() < fit[A].times[marked].max() < 0.75
    onsets = mv.Effect("onset", condition="a") - mv.Effect("onset", condition="b")
    with pytest.warns(RuntimeWarning, match=r"not at which times.*Effect\('block'"):
        run_test(fit, raw, onsets)


def test_a_bootstrap_band_is_in_percent(raw, fit):
    errors = mv.bootstrap(fit, raw, n_resamples=30, random_state=0)
    lower, upper = errors.confidence_band(A - B)
    assert_allclose((lower.data + upper.data) / 2, fit[A - B].data, atol=1e-9)
    # The plateau is a difference of two means, each of 18 blocks of about 50 samples.
    expected = 5 * np.sqrt(2 / (18 * 50))
    assert_allclose(at(errors.standard_error(A - B), 2.5), expected, rtol=0.5)


def test_groups_of_fits_and_of_saved_tests(tmp_path):
    raws = [recording(seed) for seed in range(7)]
    fits, tests = [fit_to(raw) for raw in raws], []
    for fit, raw in zip(fits, raws, strict=True):
        tests.append(run_test(fit, raw, A - B))
    fits[0].save(tmp_path / "a-fit.h5")
    tests[0].save(tmp_path / "a-test.h5")
    assert_allclose(mv.read_fit(tmp_path / "a-fit.h5")[BLOCK].data, fits[0][BLOCK].data)
    tests[0] = mv.read_test(tmp_path / "a-test.h5")
    contrast = parse_contrast("block(duration=3, condition=a) - block(condition=b)")
    of_fits = mv.group_test(fits, contrast)
    assert not of_fits.mask()[:, -5:].any() and "not to be read" in repr(of_fits)
    of_tests = mv.group_test(tests)
    for group in (of_fits, of_tests):
        assert_allclose(at(group.estimate, 2), -20, atol=1)
        assert group.mask()[:, 50].all()
    assert "observed envelope" in of_tests.methods()
    assert "p was set to 1" in of_fits.methods()


def test_the_figure_follows_the_support_and_shared_conditions(fit):
    raw = recording(3, kinds="abc")
    three = fit_to(raw, {name: name for name in "abc"}, support=3.5)
    with pytest.warns(RuntimeWarning, match="different levels"):
        mean = mv.average_fits(
            [three, *(fit_to(recording(k), support=3.5) for k in (1, 2))]
        )
    ax = mean.plot_response(3, inst=raw, show=False).axes[0]
    lines = {line.get_label(): line for line in ax.lines}
    assert {"a", "b", "a, observed"} <= set(lines) and "c" not in lines
    times, observed = lines["a, observed"].get_data()
    assert times[-1] == pytest.approx(lines["a"].get_xdata()[-1], abs=0.06)
    assert np.abs(np.diff(observed[(times > 1) & (times < 2.5)])).max() < 0.5


@pytest.mark.parametrize(
    ("effect", "message"),
    [
        (BLOCK - mv.Effect("onset"), "cannot be combined with 'onset'"),
        (mv.Effect("block", length=3), "no predictor 'length'"),
        (mv.Effect("block", duration=-1), "duration"),
        (mv.Effect("block", condition="c"), "no condition 'c'"),
    ],
)
def test_slips_are_named(raw, fit, effect, message):
    with pytest.raises(ValueError, match=message):
        fit[effect]
    with pytest.raises(ValueError, match=message):
        run_test(fit, raw, effect)


def test_a_response_needs_a_resting_level(raw):
    with pytest.raises(ValueError, match="published model has no resting level"):
        mv.published_orf()[mv.Effect("block", duration=3)]
    crowded = recording(pauses=(0.5, 1))
    with pytest.raises(ValueError, match="too short to show the resting level"):
        run_test(fit_to(crowded), crowded, A)
    centred = raw.copy().apply_function(lambda x: x - x[:40].mean())
    with (
        pytest.warns(RuntimeWarning, match="resting level"),
        pytest.raises(ValueError, match="no resting level to take a percent of"),
    ):
        run_test(fit_to(centred), centred, A)


def test_the_level_is_that_of_the_tested_data_and_not_the_fits(raw, fit):
    # Without its mean, rest still lies well above zero, since blocks lie below it.
    centred = raw.copy().apply_function(lambda x: x - x.mean())
    with pytest.raises(ValueError, match="no resting level to take a percent of"):
        run_test(fit, centred, A)
    with pytest.warns(RuntimeWarning, match="resting level"):
        assert np.isnan(fit_to(centred)[A].data).all()


def test_subjects_whose_pauses_differ_are_pooled_at_the_times_they_share(fit):
    raws = [recording(k, pauses=(2.4 + 0.2 * k, 2.9 + 0.2 * k)) for k in range(6)]
    tests = [run_test(fit, raw, BLOCK) for raw in raws]
    group, n_times = mv.group_test(tests), len(tests[0].times)
    assert n_times < len(tests[-1].times)
    mean = np.mean([test.estimate.data[:, :n_times] for test in tests], 0)
    assert_allclose(group.estimate.data, mean, atol=1e-9)
    short = recording(6, durations=(1.5,))
    with pytest.raises(ValueError, match=r"length of a block: 1.5 s in fits\[6\]"):
        mv.group_test([*tests, run_test(fit_to(short), short, BLOCK)])


def test_the_summary_says_how_long_the_blocks_were(raw, fit):
    test = run_test(fit, raw, mv.Effect("block", duration=2.6, condition="a"))
    assert "18 of 'a' lasting about 3 s, for 2.6 s" in repr(test)
