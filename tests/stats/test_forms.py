"""explain_quadratic, against planted systems and plain refits."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter
from sklearn.linear_model import Ridge

import mne_volterra as mv
from mne_volterra.stats.interpret.forms.candidates import candidates
from mne_volterra.stats.interpret.forms.intervals import ratio_interval

RATE, SIZE, ALPHA = 20, 400, 3.0
WINDOW = {"tmin": 0, "tmax": 0.15, "alpha": ALPHA}
QUICK = {"cv": 3, "margins": False}


def rise(x):
    return np.maximum(np.diff(x, prepend=x[0]), 0)


def adapted(x):
    weights = np.exp(-np.arange(40) / 5.5)
    return x / (0.3 + np.convolve(x - 1, weights / weights.sum())[: len(x)] + 1)


def record(system, stimuli, seed=0, noise=0.2):
    rng, info = np.random.default_rng(seed), mne.create_info(2, RATE, ["eeg", "mag"])
    runs = []
    for x in stimuli:
        y = np.convolve(system(x), [0.5, 1, -0.7])[:SIZE]
        y = y / y.std() + noise * rng.standard_normal((2, SIZE))
        runs.append(mne.io.RawArray(y * [[1e-6], [1e-13]], info))
    return runs


def stimuli(seed=0):
    return list(np.random.default_rng(seed + 100).gamma(2, 0.5, (3, SIZE)))


def explain(runs, inputs, **options):
    fit = mv.fit_aespa(runs, inputs, order=2, **WINDOW | options)
    return mv.explain_quadratic(fit, runs, inputs, **QUICK)


@pytest.fixture(scope="module")
def planted():
    x = stimuli()
    runs = record(lambda x: x**0.33, x)
    return explain(runs, x, edges="zero"), runs, x


def test_compression_is_named_with_its_exponent(planted):
    forms = planted[0]
    assert (forms.best, forms.tied, forms.still_helps) == ("compression", [], False)
    assert forms.settings["compression"].value == 0.3
    low, high = forms.share_interval["compression"]
    assert 0.9 < low < forms.share["compression"] < high


@pytest.mark.parametrize(
    ("system", "best", "words"),
    [
        (lambda x: x + 2 * rise(x), "onsets", "rise over 50 ms"),
        (adapted, "adaptation", "time constant of 0.3 s"),
        (np.square, None, "The nearest is x to the power 2, which expands"),
        (lambda x: x, None, "no gain to explain"),
        (lambda x: (x - 1) * np.roll(x - 1, 2), None, "No form explains"),
    ],
)
def test_other_systems(system, best, words):
    forms = explain(record(system, x := stimuli()), x, tmax=0.2)
    assert forms.best == best
    assert words in forms.verdict
    assert np.isnan(forms.share["onsets"]) == (not forms.helps)
    if best is None:
        with pytest.raises(ValueError, match="no best form"):
            forms.features(x)


def test_scores_equal_refits_of_the_features(planted):
    forms, runs, x = planted
    y = np.array([run.get_data().T for run in runs])
    lagged = np.stack(list(forms.features(x, "onsets").values()), axis=1)
    delayed = [np.pad(lagged, [(0, 0), (0, 0), (k, 0)])[..., :SIZE] for k in range(4)]
    X = np.hstack(delayed).swapaxes(1, 2)
    X, y = (each - each.mean(1, keepdims=True) for each in (X, y))
    errors = []
    for k in range(3):
        ridge = Ridge(ALPHA).fit(*(np.vstack(np.delete(a, k, 0)) for a in (X, y)))
        errors.append((y[k] - ridge.predict(X[k])).reshape(10, -1, 2).var(1))
    expected = 1 - np.sum(errors, (0, 1)) / y.reshape(30, -1, 2).var(1).sum(0)
    assert {each.value for each in forms.fold_settings["onsets"]} == {0.05}
    assert_allclose(forms.scores["onsets"], expected, rtol=1e-8)


def test_the_shrunk_model_lies_between_the_other_two(planted):
    _, runs, x = planted
    y = runs[0].get_data()[0, 3:]
    fits = [mv.fit_aespa(runs[1:], x[1:], order=k, **WINDOW) for k in (1, 2)]
    linear, quadratic = (f.predict(runs[0], x[0]).get_data()[0, 3:] for f in fits)
    expected = 1 - np.var(y - 0.9 * linear - 0.1 * quadratic) / np.var(y)
    blocks = planted[0].blocks["shrunk"] - planted[0].blocks["linear"]
    gain = expected - 1 + np.var(y - linear) / np.var(y)
    assert 3 * blocks[:10, 0].sum() == pytest.approx(gain, rel=0.05)


def test_no_fold_chooses_its_own_setting(planted):
    forms, runs, x = planted
    loud = record(lambda x: x**2, x)[0].apply_function(lambda y: 100 * y)
    changed = explain([loud, *runs[1:]], x, edges="zero").fold_settings["compression"]
    assert changed[0] == forms.fold_settings["compression"][0]
    assert changed[1] != forms.fold_settings["compression"][1]


def test_margins_keep_a_long_response_from_passing_for_adaptation():
    x = stimuli()
    runs = record(lambda x: x - np.convolve(x - 1, np.ones(16) / 6)[:SIZE], x)
    fit = mv.fit_aespa(runs, x, order=2, **WINDOW)
    with_, without = (
        mv.explain_quadratic(fit, runs, x, cv=3, margins=m).gain["adaptation"]
        for m in (True, False)
    )
    assert with_ < 0.005 < 0.05 < without


def test_the_edges_of_epochs_do_not_pass_for_a_form():
    rng = np.random.default_rng(0)
    x = 5 + gaussian_filter1d(rng.standard_normal((30, 40)), 2)
    y = lfilter([0.5, 1, -0.7, 1], 1, x) + 0.1 * rng.standard_normal(x.shape)
    epochs = mne.EpochsArray(1e-6 * y[:, None], mne.create_info(1, RATE, "eeg"))
    forms = explain(epochs, x, alpha=0)
    assert forms.best is None
    assert max(forms.gain.values()) < 0.01
    with pytest.raises(ValueError, match="no longer than the window"):
        explain(epochs.crop(0, 0.15), x[:, :4], alpha=0)


def test_a_flat_channel_does_not_lower_the_gain(planted):
    forms = planted[0]
    blocks = {name: np.pad(b, [(0, 0), (0, 1)]) for name, b in forms.blocks.items()}
    assert replace(forms, blocks=blocks).gain == pytest.approx(forms.gain)


def test_a_short_stimulus_that_repeats_is_not_swamped_by_margins():
    x = stimuli()[:1] * 3
    runs = record(lambda x: x**0.33, x, noise=0.5)
    fit = mv.fit_aespa(runs, x, order=2, **WINDOW)
    assert mv.explain_quadratic(fit, runs, x, cv=3).best == "compression"


def test_features_keep_the_kind_of_stimulus(planted):
    forms, runs, x = planted
    (name, expected), *others = forms.features(x).items()
    assert (name, others) == ("stimulus/compressed", [])
    assert np.corrcoef(expected[0], x[0] ** 0.3)[0, 1] == pytest.approx(1)
    table = np.array(x)
    for given_ in (table, table.T, table[:, None], [{"stimulus": v} for v in x]):
        assert_array_equal(forms.features(given_)[name], expected)
    slow = forms.features(mv.Stimulus(x[0], RATE / 2, "start"))[name]
    assert (slow.sfreq, slow.onset) == (RATE, "start")
    assert_allclose(slow.data, expected[0].repeat(2))
    gap = np.where(np.arange(SIZE) == 7, np.nan, x[0])
    for form in ("compression", "onsets", "adaptation"):
        for values in forms.features(gap, form).values():
            assert np.flatnonzero(np.isnan(values)).tolist() == [7]
    window = WINDOW | {"tmax": {"stimulus": 0.15}}
    fit = mv.fit_aespa(runs, forms.features(x), **window)
    assert mv.cross_validate(fit, runs, forms.features(x), cv=3).min() > 0.97


def test_several_features_with_events_and_two_values():
    x = stimuli()
    flicker = [np.sign(v - 1) for v in stimuli(1)]
    runs = record(lambda v: v**0.33, x)
    for run in runs:
        run.set_annotations(mne.Annotations(np.arange(2, 20) ** 2 / 20, 0, "word"))
    inputs = {"sound": np.stack([x, flicker], 1), "word": "word"}
    pairs = [(name, name) for name in ("sound/0", "sound/1", "word")]
    alpha = dict.fromkeys(["sound/0", "sound/1", "word", *pairs], ALPHA)
    forms = explain(runs, inputs, interactions=pairs, alpha=alpha)
    assert list(forms.features(inputs)) == ["sound/0 compressed", "sound/1", "word"]
    assert "word" not in forms.settings["onsets"].levels
    assert "for 'sound/0'" in forms.verdict
    of_words = candidates({"word": [1.0 * (x[0] > 2)]}, RATE, False)[-1]
    forms.settings["adaptation"] = of_words
    with pytest.raises(ValueError, match="inst=raw"):
        forms.features(inputs, "adaptation")
    words = forms.features(inputs, "adaptation", inst=runs)["word/adapted"]
    assert [np.count_nonzero(each) for each in words] == [18] * 3
    with pytest.raises(ValueError, match=r"shape \(2, n_times\)"):
        forms.features({"sound": x[0], "word": "word"})


def test_two_values_have_no_compression():
    x = [np.sign(v - 1) for v in stimuli()]
    forms = explain(record(rise, x), x)
    assert (forms.best, forms.share["compression"]) == ("onsets", 0)
    assert "has no compression" in repr(forms)
    assert len(forms.plot(show=False).axes) == 3
    with pytest.raises(ValueError, match="has no compression"):
        forms.features(x, "compression")


def test_ties_and_uneven_gains_are_told(planted):
    forms = planted[0]
    twin = forms.blocks["compression"][::-1] - 1e-6
    tied = replace(forms, blocks=forms.blocks | {"adaptation": twin})
    assert "cannot be told apart from adaptation" in tied.verdict
    spoilt = forms.blocks["quadratic"] - 5 * (np.arange(30) == 4)[:, None]
    uneven = replace(forms, blocks=forms.blocks | {"quadratic": spoilt})
    assert uneven.best == "compression"
    assert np.isnan(uneven.share["compression"])
    assert "too uncertain" in uneven.verdict
    assert "a tenth of the way" in uneven.methods()
    useless = uneven.blocks | {"shrunk": forms.blocks["linear"] - 1e-6}
    assert replace(forms, blocks=useless).best is None
    ruined = forms.blocks["onsets"] - 50 * (np.arange(30) == 4)[:, None]
    assert replace(forms, blocks=forms.blocks | {"onsets": ruined}).tied == []


def test_a_file_holds_everything(planted, tmp_path):
    forms, _, x = planted
    forms.save(tmp_path / "forms.h5")
    read = mv.read_forms(tmp_path / "forms.h5")
    assert (repr(read), read.methods()) == (repr(forms), forms.methods())
    assert read.fold_settings == forms.fold_settings
    assert read.to_data_frame().equals(forms.to_data_frame())
    assert_array_equal(
        *(each.features(x)["stimulus/compressed"] for each in (read, forms))
    )
    assert "The best form is compression" in read._repr_html_()


def test_subjects_are_pooled_by_their_gains(planted):
    results = [planted[0]]
    for seed in (1, 2):
        results.append(explain(record(np.sqrt, x := stimuli(seed), seed), x))
    contrast = mv.Effect("compression") - mv.Effect("onsets")
    with pytest.warns(RuntimeWarning, match="subjects"):
        rows, channels = (mv.group_test(results, c) for c in (None, contrast))
    gains = np.mean([list(each.gain.values()) for each in results], 0)
    assert_allclose(rows.estimate.data.ravel(), gains)
    assert channels.estimate.data.mean() == pytest.approx(gains[1] - gains[2])
    signs = [results[0].as_scores(c).gains_only for c in (None, "left", contrast)]
    assert signs == [True, True, False]
    with pytest.raises(ValueError, match="hold the gains"):
        mv.group_test(results, "share")


def test_bad_input(planted, erv_fit, erv_sim):
    _, runs, x = planted
    linear, fit = (mv.fit_aespa(runs, x, order=k, **WINDOW) for k in (1, 2))
    with pytest.raises(ValueError, match="no quadratic term"):
        mv.explain_quadratic(linear, runs, x)
    with pytest.raises(TypeError, match="fit_aespa"):
        mv.explain_quadratic(erv_fit, erv_sim.raw)
    with pytest.raises(ValueError, match="cv"):
        mv.explain_quadratic(fit, runs, x, cv=2)
    with pytest.raises(ValueError, match="Each of 5 folds would hold 0.25 s"):
        mv.explain_quadratic(fit, runs[0].copy().crop(0, 1.45), x[0][:30])


@given(st.integers(0, 999), st.floats(1e-6, 1e6), st.booleans())
def test_forms_are_causal_and_free_of_units(seed, unit, signed):
    x = np.random.default_rng(seed).gamma(2, size=60) - 2 * signed
    plain, scaled = (candidates({"x": [v]}, RATE, False) for v in (x, unit * x))
    for a, b in zip(plain, scaled, strict=True):
        expected = a.apply("x", x)[:30]
        assert_allclose(b.apply("x", unit * x[:30]) / unit, expected, atol=1e-9)


@given(st.integers(0, 999))
def test_a_share_ends_where_a_t_test_rejects_it(seed):
    above, below = np.random.default_rng(seed).normal([1, 2], 1, (30, 2)).T
    for end in ratio_interval(above, below):
        assert stats.ttest_1samp(above - end * below, 0).pvalue == pytest.approx(0.05)
