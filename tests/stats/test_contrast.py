"""Contrast tests against textbook statistics, MNE's tests and planted effects."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

import mne_volterra as mv

from .. import reference
from ..reference import assert_close

DIFFERENCE = mv.Effect("a") - mv.Effect("b")
BUMP = np.hanning(11)
WINDOWS = dict.fromkeys("ab", (0, 0.1))


def as_epochs(data):
    info = mne.create_info(data.shape[1], 100.0, "eeg")
    return mne.EpochsArray(data, info, event_id={"a": 1})


def two_kinds(seed, gain=0.0, n_events=120, gap=(4, 16), n_channels=3, memory=0.5):
    """Overlapping events, of which ``a`` evokes ``gain`` more in the first channel."""
    rng = np.random.default_rng(seed)
    samples = np.cumsum(rng.integers(*gap, n_events))
    is_a = rng.random(n_events) < 0.4
    data = reference.ar_noise(rng, (n_channels, samples[-1] + 30), memory)
    reference.add_responses(data, samples, 0, np.tile(3 * BUMP, (n_channels, 1)))
    reference.add_responses(data[:1], samples[is_a], 0, gain * BUMP[None])
    raw = reference.make_raw(data)
    return reference.annotate(raw, a=samples[is_a], b=samples[~is_a])


@pytest.fixture(scope="module")
def planted():
    raw = two_kinds(0, 1.5, 600)
    return mv.fit_erv(raw, WINDOWS), raw


@pytest.mark.parametrize("correction", ["max", "cluster", None])
def test_one_response_in_epochs_is_the_one_sample_test_of_mne(correction):
    data = np.random.default_rng(0).standard_normal((10, 3, 11))
    data[:, :2] += 1.5 * BUMP
    epochs = as_epochs(data)
    fit = mv.fit_erv(epochs, {"a": (0, 0.1)})
    options = {"adjacency": np.ones((3, 3))} if correction == "cluster" else {}
    test = mv.contrast_test(fit, epochs, contrast="a", correction=correction, **options)
    assert_close(test.estimate.data, data.mean(0))
    assert test.estimate.nave == pytest.approx(10)
    assert_close(test.t, stats.ttest_1samp(data, 0).statistic)
    if correction == "max":
        expected = mne.stats.permutation_t_test(data.reshape(10, -1))[1].reshape(3, 11)
    elif correction is None:
        expected = stats.permutation_test(
            (data,), lambda x, axis: x.mean(axis), permutation_type="samples"
        ).pvalue
    else:
        _, clusters, values, _ = mne.stats.permutation_cluster_1samp_test(
            data.swapaxes(1, 2), adjacency=sparse.coo_array(np.ones((3, 3)))
        )
        expected = np.ones((3, 11))
        for cluster, value in zip(clusters, values, strict=True):
            expected.T[cluster] = value
    assert_allclose(test.p, expected, atol=1.01 / 512)
    assert test.mask().any()


def test_unequal_counts_and_variances_give_about_welchs_t():
    rng = np.random.default_rng(1)
    rare = rng.permutation(200) < 20
    data = rng.standard_normal((200, 2, 11)) * np.where(rare, 4, 1)[:, None, None]
    data[rare] += 5 * BUMP
    epochs = as_epochs(data)
    kinds = {"a": {"kind": np.where(rare, "rare", "common")}}
    fit = mv.fit_erv(epochs, {"a": (0, 0.1)}, covariates=kinds)
    contrast = mv.Effect("a", kind="rare") - mv.Effect("a", kind="common")
    test = mv.contrast_test(fit, epochs, contrast=contrast, random_state=0)
    welch = stats.ttest_ind(data[rare], data[~rare], equal_var=False).statistic
    assert_allclose(test.t, welch, rtol=0.06, atol=0.02)
    assert test.estimate.nave == pytest.approx(1 / (1 / 20 + 1 / 180))
    term = mv.contrast_test(fit, epochs, contrast=("a", "kind"), random_state=0)
    assert_close(term.t, test.t)
    assert_array_equal(term.p, test.p)


def test_a_planted_difference_is_found_where_it_is(planted):
    fit, raw = planted
    test = mv.contrast_test(fit, raw, contrast=DIFFERENCE, random_state=0)
    assert_close(test.estimate.data, fit[DIFFERENCE].data)
    assert test.mask()[0, 3:8].all()
    assert not test.mask()[1:].any() and not test.mask()[0, [0, -1]].any()
    assert "in 1 of 3 channels; at E0" in repr(test)


def test_picks_times_and_baseline(planted):
    fit, raw = planted
    whole = mv.contrast_test(fit, raw, contrast=DIFFERENCE, random_state=0)
    options = {"picks": ["E2", "E0"], "tmin": 0.02, "tmax": 0.06, "random_state": 0}
    part = mv.contrast_test(fit, raw, contrast=DIFFERENCE, **options)
    assert part.estimate.ch_names == ["E0", "E2"]
    assert_close(part.times, np.arange(2, 7) / 100)
    assert_close(part.t, whole.t[::2, 2:7])
    assert (part.p <= whole.p[::2, 2:7]).all()
    level = mv.contrast_test(fit, raw, contrast=DIFFERENCE, baseline=(None, 0.01))
    assert_close(level.estimate.data, fit[DIFFERENCE].apply_baseline((None, 0.01)).data)


@given(st.floats(-12, 3), st.sampled_from([0, 1e3, "auto"]), st.booleans())
def test_units_penalties_and_offsets_change_nothing(exponent, alpha, intercept):
    raw = two_kinds(2, 1.0, 200)

    def run(raw, **options):
        fit = mv.fit_erv(raw, WINDOWS, fit_intercept=intercept, **options)
        return mv.contrast_test(
            fit, raw, None, DIFFERENCE, n_permutations=50, random_state=0
        )

    changed = raw.copy().apply_function(lambda x: (x + 7 * intercept) * 10**exponent)
    expected, found = run(raw), run(changed, alpha=alpha)
    assert_close(found.t, expected.t, 1e-7)
    assert_array_equal(found.p, expected.p)


def test_the_interval_term_is_found_whatever_the_basis_and_penalty():
    rng = np.random.default_rng(3)
    gaps = rng.integers(12, 40, 400)
    samples = np.cumsum(gaps)
    data = rng.standard_normal((2, samples[-1] + 30))
    reference.add_responses(data, samples, 0, np.tile(3 * BUMP, (2, 1)))
    reference.add_responses(data[:1], samples, 0, BUMP[None], gaps / 10)
    raw = reference.annotate(reference.make_raw(data), a=samples)

    def run(**options):
        fit = mv.fit_erv(raw, {"a": (0, 0.1)}, order=2, **options)
        return mv.contrast_test(fit, raw, contrast=("a", "a"), random_state=0)

    spline, cubic = run(), run(basis="polynomial", alpha=(0, np.inf))
    assert spline.mask()[0, 4:7].all() and not spline.mask()[1].any()
    assert_close(cubic.t, spline.t, 1e-2)
    size = np.std(gaps / 10)
    assert spline.estimate.data[0, 5] == pytest.approx(size, abs=0.15)
    with pytest.raises(ValueError, match="not linear"):
        spline.estimate.set_eeg_reference()
    line = run(basis="linear")
    assert line.t[0, 5] > 10 and line.estimate.data[0, 5] == pytest.approx(
        size, abs=0.15
    )


@pytest.mark.parametrize("quadratic", [0.0, 0.3])
def test_aespa_streams_and_the_quadratic_term(quadratic):
    rng = np.random.default_rng(4)
    streams = dict(zip("ab", rng.standard_normal((2, 12000)), strict=True))
    delayed = {name: reference.lagged(x, [3])[:, 0] for name, x in streams.items()}
    data = rng.standard_normal((2, 12000)) + 0.2 * (delayed["a"] + delayed["b"])
    data[0] += 0.1 * delayed["a"] + quadratic * delayed["a"] ** 2
    raw = reference.make_raw(data)
    fit = mv.fit_aespa(raw, streams, tmin=0, tmax=0.06, order=2, alpha=("auto", 1e6))
    test = mv.contrast_test(fit, raw, streams, DIFFERENCE, random_state=0)
    assert np.argwhere(test.mask()).tolist() == [[0, 3]]
    assert test.estimate.data[0, 3] == pytest.approx(0.1, abs=0.03)
    term = mv.contrast_test(fit, raw, streams, ("a", "a"), random_state=0)
    assert np.argwhere(term.mask()).tolist() == [[0, 3]] * bool(quadratic)


def test_a_smooth_stimulus_is_shrunk_and_still_found():
    rng = np.random.default_rng(5)
    smooth = np.convolve(rng.standard_normal(12000), np.hanning(25), "same")
    data = rng.standard_normal((1, 12000)) + 0.02 * reference.lagged(smooth, [10]).T
    raw = reference.make_raw(data)
    fit = mv.fit_aespa(raw, smooth, tmin=0, tmax=0.3)
    test = mv.contrast_test(fit, raw, smooth, "stimulus", random_state=0)
    assert test.mask()[0, 10] and "shrunk" in test.summary.facts["Estimate"]


def test_orf_suppression(orf_fit, orf_sim):
    test = mv.contrast_test(
        orf_fit, orf_sim.raw, orf_sim.inputs, "onset", random_state=0
    )
    row = np.abs(orf_fit["onset"].data.sum(1)).argmax()
    assert test.mask()[row].any()
    assert test.estimate.data[row].sum() == pytest.approx(
        orf_fit["onset"].data[row].sum(), rel=0.2
    )


def test_sources(planted):
    fit, raw = planted
    stc = mne.SourceEstimate(raw.get_data(), [[1, 5], [2]], 0, 0.01, "someone")
    at_sources = mv.fit_erv(stc, WINDOWS, raw)
    options = {"contrast": DIFFERENCE, "picks": [0, 2], "random_state": 0}
    test = mv.contrast_test(at_sources, stc, raw, **options)
    assert [part.tolist() for part in test.estimate.vertices] == [[1], [2]]
    assert_array_equal(test.p, mv.contrast_test(fit, raw, **options).p)
    with pytest.raises(ValueError, match="spatial_src_adjacency"):
        mv.contrast_test(at_sources, stc, raw, correction="cluster", **options)


def test_flat_channels_and_exact_fits_are_never_significant():
    raw = two_kinds(6)
    samples = np.round(raw.annotations.onset * 100).astype(int)
    data = np.zeros((2, raw.n_times))
    reference.add_responses(data[:1], samples, 0, BUMP[None])
    exact = reference.make_raw(data).set_annotations(raw.annotations)
    test = mv.contrast_test(mv.fit_erv(exact, WINDOWS), exact, contrast=DIFFERENCE)
    assert (test.t == 0).all() and (test.p == 1).all()


def test_results_save_tabulate_plot_and_report(planted, tmp_path):
    fit, raw = planted
    test = mv.contrast_test(fit, raw, contrast=DIFFERENCE, random_state=0)
    test.save(tmp_path / "test.h5")
    read = mv.read_test(tmp_path / "test.h5")
    assert repr(read) == repr(test) and read.estimate.nave == test.estimate.nave
    table = read.to_data_frame()
    assert table.equals(test.to_data_frame())
    row = table.query("channel == 'E0' and time == 0.05").iloc[0]
    assert (row.estimate, row.unit, row.t) == (
        test.estimate.data[0, 5],
        "V",
        test.t[0, 5],
    )
    waveform = test.plot(show=False).axes[0].lines[0].get_ydata()
    assert_close(waveform, 1e6 * test.estimate.data[0])
    assert len(test.add_to_report(mne.Report())) == 2
    with pytest.raises(ValueError, match="holds a test, not a fit. Use read_test"):
        mv.read_fit(tmp_path / "test.h5")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"contrast": None}, "contrast must be an Effect"),
        ({"contrast": ("a", "size")}, "no term.*'a', 'b'"),
        ({"contrast": mv.Effect("a") - "a"}, "is zero in this model"),
        ({"tmin": 0.05, "tmax": 300}, "must lie within.*0 to 0.1 s"),
        ({"tmin": 0.06, "tmax": 0.02}, "in that order"),
        ({"baseline": 0}, "baseline must be"),
        ({"correction": "fdr"}, "correction must be one of"),
        ({"correction": "cluster"}, "neighbours of the eeg channels are unknown"),
        ({"correction": "cluster", "adjacency": np.eye(5)}, "adjacency has shape"),
        ({"n_permutations": 0}, "at least 1"),
    ],
)
def test_bad_options(planted, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mv.contrast_test(*planted, **{"contrast": DIFFERENCE} | options)


@pytest.mark.parametrize("alpha", [0, 10])
def test_a_confounded_contrast_is_refused(alpha):
    samples = np.arange(10, 3000, 30)
    raw = reference.make_raw(np.random.default_rng(0).standard_normal((1, 3030)))
    reference.annotate(raw, a=samples, b=samples + 3)
    with pytest.warns(RuntimeWarning, match="singular"):
        fit = mv.fit_erv(raw, WINDOWS, alpha=alpha)
    with pytest.raises(ValueError, match="cannot estimate this contrast"):
        mv.contrast_test(fit, raw, contrast="a")


def test_too_few_trials():
    epochs = as_epochs(np.random.default_rng(0).standard_normal((4, 1, 11)))
    fit = mv.fit_erv(epochs, {"a": (0, 0.1)})
    with pytest.warns(RuntimeWarning, match="only 4.0 trials"):
        assert mv.contrast_test(fit, epochs, contrast="a").p.min() >= 1 / 8
    with pytest.raises(ValueError, match="error is unknown"):
        mv.contrast_test(fit, epochs[:1], contrast="a")
