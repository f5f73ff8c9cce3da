"""Percent of what: each run's own level, and envelopes that have lost theirs."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import mne_volterra as mv

ENVELOPE = {"fmin": None, "fmax": None}
ROWS = np.c_[4 + 6.0 * np.arange(12), np.full(12, 2.0)]
NONE = ROWS[:0]
APART = {"A": [ROWS, NONE, ROWS, NONE], "B": [NONE, ROWS, NONE, ROWS]}
DIFFERENCE = mv.Effect("A") - mv.Effect("B")
LOST = "resting level is negative or near zero, or was changed"


def run(rows, level, seed, lag=0.0):
    """Give two channels at 10 Hz that fall to 70% of ``level`` in every block."""
    during = np.zeros(800)
    for onset, duration in rows:
        during[round(10 * onset) : round(10 * (onset + duration))] = 1
    gain = 1 - 0.3 * lfilter([1 - lag], [1, -lag], during)
    noise = 1 + 0.02 * np.random.default_rng(seed).standard_normal((2, 800))
    data = 1e-6 * np.reshape(level, (-1, 1)) * gain * noise
    return mne.io.RawArray(data, mne.create_info(2, 10, "eeg"))


def runs_at(levels, rows=(ROWS,) * 4, lag=0.0):
    pairs = enumerate(zip(rows, levels, strict=True))
    return [run(own, level, seed, lag) for seed, (own, level) in pairs]


def step_depth(runs, blocks, **options):
    return mv.modulation_depth(runs, blocks, orf="boxcar", **ENVELOPE, **options)


def suppression(fit, condition=None):
    return fit.response_maps(2, condition=condition)["suppression"].data[:, 0]


@pytest.mark.parametrize("noise", ["ar", "ols", "robust"])
def test_depths_ignore_the_level_of_a_run(noise):
    level, scaled = (
        step_depth(runs_at(levels), APART, noise=noise)
        for levels in ([1, 1, 1, 1], [1, 1.4, 0.5, 20])
    )
    for key in ("A", "B", DIFFERENCE):
        assert_allclose(scaled[key].values, level[key].values, atol=1e-6)
        assert_allclose(scaled[key].t_values, level[key].t_values, atol=1e-5)
    for name in "AB":
        assert_allclose(scaled[name].values, 30, atol=0.5)
        course = scaled.by_condition.courses["AB".index(name)][2.0]
        assert_allclose(course.observed, course.predicted, atol=2)


def test_equal_rises_in_separate_runs_do_not_differ():
    rng, info = np.random.default_rng(0), mne.create_info(1000, 10, "eeg")
    during = np.arange(800) % 60 >= 40
    during[720:] = False
    runs = [
        mne.io.RawArray(1e-6 * (1 + during + 0.2 * rng.normal(size=(1000, 800))), info)
        for _ in range(4)
    ]
    t = step_depth(runs, APART, noise="ols")[DIFFERENCE].t_values
    assert t.std() == pytest.approx(1, abs=0.07)  # 1.3 if the levels are taken as known


def test_runs_without_blocks_or_without_rest():
    rows = [ROWS, NONE, np.array([[0, 80.0]]), ROWS]
    runs = runs_at([1, 5, 3, 1], rows)
    assert_allclose(step_depth(runs, rows).values, 30, atol=0.5)
    fit = mv.fit_orf(runs, rows, model="boxcar", **ENVELOPE)
    assert_allclose(suppression(fit), 30, atol=0.5)
    assert_allclose(fit.resting_level(), 2.5e-6, rtol=0.01)


@pytest.mark.parametrize("rounding", [0, 1e-15])
def test_a_channel_that_is_flat_in_one_run(rounding):
    runs = runs_at([1, [rounding, 2], 1, 2])
    with pytest.warns(RuntimeWarning, match="flat in run 2"):
        depth = step_depth(runs, APART)
    others = {name: own[:1] + own[2:] for name, own in APART.items()}
    without = step_depth(runs[:1] + runs[2:], others)
    for key in ("B", DIFFERENCE):
        assert_allclose(depth[key].values[0], without[key].values[0])
        assert_allclose(depth[key].t_values[0], without[key].t_values[0])
    with pytest.warns(RuntimeWarning, match="flat in run 2"):
        fit = mv.fit_orf(runs, APART, model="boxcar", **ENVELOPE)
    assert_allclose(suppression(fit, "B"), 30, atol=1)
    with pytest.warns(RuntimeWarning, match=f"flat in run 2|{LOST}"):
        depth = step_depth(runs_at([1, [0, 2], 1, [0, 2]]), APART)
    assert np.isnan(depth["B"].values).tolist() == [True, False]


def test_orf_conditions_in_separate_runs(tmp_path):
    runs = runs_at([1, 1.4, 1, 1.4], lag=0.7)
    mv.fit_orf(runs, APART, pole=0.8, **ENVELOPE).save(tmp_path / "fit.h5")
    fit = mv.read_fit(tmp_path / "fit.h5")
    for name in "AB":
        assert_allclose(suppression(fit, name), 30, atol=1)
    test = mv.contrast_test(fit, runs, APART, ("onset", "condition"), random_state=0)
    assert test.p.min() > 0.05


def test_runs_that_were_joined_as_epochs():
    events = np.c_[10 * ROWS[:, 0], np.zeros(12), np.ones(12)].astype(int)
    parts = [
        mne.Epochs(raw, events * [1, 1, k], {name: k}, -1, 4, baseline=None)
        for raw, name, k in zip(
            runs_at([1, 1.4], [ROWS] * 2), "AB", (1, 2), strict=True
        )
    ]
    depth = step_depth(mne.concatenate_epochs(parts), {"A": "A", "B": "B"}, duration=2)
    assert_allclose([depth[name].values for name in "AB"], 30, atol=1)


@pytest.fixture(scope="module")
def raw():
    raw = mv.simulate_orf(14, sfreq=100, random_state=0).raw
    return raw.pick(["C3", "C4", "Cz", "Oz"])


@pytest.fixture(scope="module")
def envelope(raw):
    return mv.band_envelope(raw, 17, 23)


def cut(envelope, **options):
    events, _ = mne.events_from_annotations(envelope)
    return mne.Epochs(envelope, events, tmin=-1, tmax=5, preload=True, **options)


def rescaled(envelope, mode):
    epochs = cut(envelope, baseline=None)
    return epochs.apply_function(
        lambda x: mne.baseline.rescale(x, epochs.times, (-0.8, -0.2), mode),
        channel_wise=False,
    )


def rayleigh_power(x):
    return np.random.default_rng(0).rayleigh(size=x.shape) ** 2


CHANGES = {
    "baseline": cut,
    "detrend": lambda e: cut(e, baseline=None, detrend=1),
    "high-pass": lambda e: e.filter(0.1, None),
    "log": lambda e: e.apply_function(lambda x: np.log(np.abs(x))),
    "reference": lambda e: e.set_eeg_reference(),
} | {
    mode: lambda e, mode=mode: rescaled(e.apply_function(lambda x: np.abs(x)), mode)
    for mode in ("percent", "logratio", "zscore")
}


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_a_changed_level_gives_no_percentages(envelope, change):
    changed = change(envelope.copy())
    fit = mv.fit_orf(changed, "touch", pole=0.8)
    with pytest.warns(RuntimeWarning, match=LOST):
        assert np.isnan(suppression(fit)).all()
    with pytest.warns(RuntimeWarning, match=LOST):
        assert np.isnan(mv.modulation_depth(changed, "touch").values).all()
    refused = pytest.raises(ValueError, match="not an amplitude")
    with pytest.warns(RuntimeWarning, match=LOST), refused:
        mv.average_orf([fit])


def test_a_new_reference_spoils_the_strongest_channel_too(envelope):
    changed = envelope.copy().set_eeg_reference()
    assert changed.get_data("C3").min() > 0
    with pytest.warns(RuntimeWarning, match=LOST):
        assert np.isnan(mv.modulation_depth(changed, "touch", picks="C3").values).all()


def test_kernels_need_no_level(envelope):
    intact, shifted = (
        mv.fit_orf(each, "touch", pole=0.8)["onset"].data
        for each in (envelope, envelope.copy().apply_function(lambda x: x - x.mean()))
    )
    assert_allclose(shifted, intact, atol=1e-6 * np.abs(intact).max())


def test_resting_level_of_an_erv(raw, envelope):
    windows = {"touch": (0, 1)}
    level = mv.fit_erv(envelope, windows).resting_level()
    assert_allclose(level, envelope.get_data().mean(1), rtol=0.1)
    with pytest.warns(RuntimeWarning, match="margins, which leave no time at rest"):
        mv.fit_erv(envelope, windows, margins=True).resting_level()
    with pytest.raises(ValueError, match="Only an envelope"):
        mv.fit_erv(raw, windows).resting_level()
    fit = mv.fit_erv(envelope.copy().set_eeg_reference(), windows, fit_intercept=True)
    with pytest.warns(RuntimeWarning, match=LOST):
        assert np.isnan(fit.resting_level()).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda e: e.apply_function(lambda x: x**2), "like power"),
        (lambda e: e.apply_function(rayleigh_power), "like power"),
        (lambda e: e.apply_function(lambda x: np.log(1e9 * np.abs(x))), "log-trans"),
        (lambda e: rescaled(e, "ratio"), "same baseline"),
    ],
)
def test_positive_data_that_are_no_amplitude(envelope, change, message):
    with pytest.warns(RuntimeWarning, match=message):
        mv.fit_orf(change(envelope.copy()), "touch", pole=0.8)


def test_a_hilbert_envelope_is_not_filtered_again(raw, envelope):
    hilbert = raw.copy().filter(17, 23).apply_hilbert(envelope=True)
    right = mv.modulation_depth(raw, "touch").values
    assert_allclose(mv.modulation_depth(hilbert, "touch").values, right, atol=1)
    again = mv.band_envelope(hilbert, 17, 23)
    assert again.info["description"] == envelope.info["description"]
    assert_allclose(
        again.get_data()[:, 50:-50], envelope.get_data()[:, 50:-50], atol=2e-7
    )
    with pytest.raises(ValueError, match="already are an envelope"):
        mv.fit_orf(hilbert, "touch", fmin=18, fmax=22)
    with pytest.raises(ValueError, match="already are an envelope"):
        mv.scan_bands(lambda e: mv.fit_orf(e, "touch"), hilbert, freqs=[20])
    with pytest.raises(ValueError, match="differ in what they measure"):
        mv.fit_orf([hilbert, raw.copy().filter(17, 23)], "touch")
    with pytest.warns(RuntimeWarning, match=LOST):
        assert np.isnan(mv.modulation_depth(cut(hilbert), "touch").values).all()
    bare = mne.io.RawArray(hilbert.get_data(), mne.create_info(4, 100, "eeg"))
    with pytest.warns(RuntimeWarning, match="never negative"):
        mv.band_envelope(bare, 17, 23)


@pytest.mark.parametrize(
    "change",
    [lambda e: e.resample(20), lambda e: e.resample(40), lambda e: e.filter(None, 4)],
)
def test_a_hilbert_envelope_may_be_smoothed(raw, change):
    hilbert = change(raw.copy().filter(17, 23).apply_hilbert(envelope=True))
    right = mv.modulation_depth(raw, "touch").values
    assert_allclose(mv.modulation_depth(hilbert, "touch").values, right, atol=1)
    with pytest.raises(ValueError, match="already are an envelope"):
        mv.modulation_depth(hilbert, "touch", fmin=5, fmax=8)


def test_one_run_of_several_without_a_level(envelope):
    info = mne.create_info(envelope.ch_names, envelope.info["sfreq"], "eeg")
    runs = [mne.io.RawArray(envelope.get_data(), info) for _ in range(3)]
    runs[1].apply_function(lambda x: x - x.mean())
    runs = [run.set_annotations(envelope.annotations) for run in runs]
    fit = mv.fit_orf(runs, "touch", pole=0.8, fmin=None, fmax=None)
    with pytest.warns(RuntimeWarning, match=LOST):
        assert np.isnan(suppression(fit)).all()


@pytest.mark.parametrize("offset", [lambda x: x + 0.02, lambda x: x - x.min()])
@pytest.mark.parametrize("band", [(None, None), (1, 40), (17, 23)])
def test_an_offset_leaves_data_signed(raw, offset, band):
    signed = raw.copy().filter(*band)
    assert_allclose(
        mv.band_envelope(signed.copy().apply_function(offset), 17, 23).get_data(),
        mv.band_envelope(signed, 17, 23).get_data(),
        atol=1e-12,
    )
