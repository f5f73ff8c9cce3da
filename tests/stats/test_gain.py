"""The gain and the latency of one response against another."""

from dataclasses import replace

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import mne_volterra as mv
from mne_volterra.stats.interpret.gain.matching import Pair, match

from .. import reference

RATE = 50
TIMES = np.arange(36) / RATE
B_AGAINST_A = {"effect": "b", "reference": "a"}


def wave(times, late=1.0):
    early = np.exp(-0.5 * ((times - 0.2) / 0.04) ** 2)
    return late * np.exp(-0.5 * ((times - 0.4) / 0.06) ** 2) - 0.5 * early


def recording(shapes, noise=0.1, seed=0, waits=(25, 60), n_events=90, **channels):
    """Give a run in which each name's events bring its shape, at two channels."""
    rng = np.random.default_rng(seed)
    samples = np.cumsum(rng.integers(*waits, n_events))
    kinds = rng.permutation(n_events) % len(shapes)
    data = noise * rng.standard_normal((2, samples[-1] + 60))
    for sample, kind in zip(samples, kinds, strict=True):
        data[:, sample : sample + len(TIMES)] += [[1], [-0.5]] * np.array(
            list(shapes.values())[kind]
        )
    raw = reference.make_raw(data, RATE, **channels)
    named = {name: samples[kinds == k] for k, name in enumerate(shapes)}
    return reference.annotate(raw, **named)


def copies(gain=1.5, latency=0.013):
    return {"a": wave(TIMES), "b": gain * wave(TIMES - latency)}


def fitted(raw):
    names = sorted(set(raw.annotations.description))
    return mv.fit_erv(raw, dict.fromkeys(names, (0, 0.7)), alpha=0), raw


@pytest.fixture(scope="module")
def planted():
    return fitted(recording(copies() | {"c": 0.6 * wave(TIMES + 0.03)}))


@pytest.mark.parametrize(("gain", "latency"), [(1.5, 0.013), (-0.4, -0.07), (1, 0.11)])
def test_exact_without_noise(gain, latency):
    fit, raw = fitted(recording(copies(gain, latency), 0, n_events=50))
    change = mv.gain_and_latency(fit, raw, **B_AGAINST_A)
    assert_allclose([change.gain, change.explained], [gain, 1], 1e-3)
    assert_allclose([change.latency, *change.latency_interval], latency, atol=1e-4)


def test_a_list_is_its_single_effects(planted):
    curve = mv.gain_and_latency(*planted, effect=["b", "a", "c"], reference="a")
    single = mv.gain_and_latency(*planted, effect="c", reference="a")
    assert_allclose(curve.gain, [1.5, 1, 0.6], atol=0.06)
    assert_allclose(curve.latency, [0.013, 0, -0.03], atol=0.004)
    assert_array_equal(curve.gain_interval[2], single.gain_interval)
    assert isinstance(single.gain, float) and np.isnan(curve.explained[1])
    assert_array_equal(
        curve.to_data_frame().latency_upper, curve.latency_interval[:, 1]
    )


def noisy_pair(rng, gain, shift, noises, n_units=30):
    """Give two curves with coloured noise, which they partly share."""
    errors = lfilter([1], [1, -0.6], rng.standard_normal((2, n_units, 2, len(TIMES))))
    errors[0] += 0.5 * errors[1]
    errors *= np.reshape(noises, (2, 1, 1, 1)) / np.sqrt(n_units)
    truth = np.array([gain * wave(TIMES - shift / RATE), wave(TIMES)])[:, None]
    centred = (errors - errors.mean(1, keepdims=True)) / np.sqrt(1 - 1 / n_units)
    return Pair(truth + errors.sum(1), centred, n_units - 1)


def test_a_noisy_reference_biases_nothing():
    rng = np.random.default_rng(0)
    found = [match(noisy_pair(rng, 2, 0.25, [0.03, 0.13]), 1) for _ in range(60)]
    # A regression on this reference gives a gain of about 1.7.
    assert_allclose(np.median([m.gain for m in found]), 2, 0.04)
    assert_allclose(np.mean([m.latency for m in found]), 0.25, atol=0.1)
    assert sum(m.gain_interval[0] < 2 < m.gain_interval[1] for m in found) >= 53
    assert sum(np.ptp(np.sign(m.latency_interval - 0.25)) > 0 for m in found) >= 53


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(0.5, 3), st.floats(-4, 4), st.floats(-13, 3), st.integers(0, 99))
def test_exchange_inverts_and_units_do_not_matter(gain, shift, exponent, seed):
    pair = noisy_pair(np.random.default_rng(seed), gain, shift, [0.05, 0.08])
    units = np.array([[1], [10**exponent]])
    other = Pair(pair.curves[::-1] * units, pair.errors[::-1] * units, pair.dof)
    forward, back = match(pair, 1), match(other, 1)
    assert_allclose(
        [back.gain, back.latency], [1 / forward.gain, -forward.latency], 1e-3, 1e-4
    )


def test_warns_of_another_shape_and_explains_as_least_squares_does():
    shapes = {"a": wave(TIMES), "b": wave(TIMES, late=2)}
    fit, raw = fitted(recording(shapes, 0.01))
    with pytest.warns(RuntimeWarning, match="shapes of the responses differ"):
        change = mv.gain_and_latency(fit, raw, **B_AGAINST_A)
    left = shapes["b"] - change.gain * wave(TIMES - change.latency)
    expected = 1 - np.sum(left**2) / np.sum((shapes["b"] - shapes["a"]) ** 2)
    assert_allclose(change.explained, expected, atol=0.02)
    late = mv.gain_and_latency(fit, raw, **B_AGAINST_A, tmin=0.34, baseline=(0, 0.04))
    assert_allclose(late.gain, 2, 0.02)
    change.matches[0] = replace(change.matches[0], explained=0.0)
    assert "no closer to the effect than the reference itself" in repr(change)


def test_warns_of_a_peak_matched_to_a_trough():
    fit, raw = fitted(recording(copies(-1, 0.18), 0.02, n_events=50))
    with pytest.warns(RuntimeWarning, match="only the shift makes the gain negative"):
        mv.gain_and_latency(fit, raw, **B_AGAINST_A, margins=False)


def test_a_rhythm_warns_of_the_match_half_a_cycle_away():
    a, b = (np.sin(2 * np.pi * 5 * (TIMES - delay)) for delay in (0, 0.06))
    fit, raw = fitted(recording({"a": a, "b": 1.5 * b}, 0.01, n_events=40))
    with pytest.warns(RuntimeWarning, match=r"gain of 1.50 with a latency of \+60.0"):
        change = mv.gain_and_latency(fit, raw, **B_AGAINST_A, margins=False)
    assert_allclose([change.gain, change.latency], [-1.5, -0.04], 0.01)
    assert change.to_data_frame().doubtful_peaks.all()


def test_a_new_peak_does_not_pass_for_the_old_one_delayed():
    old, new = (np.exp(-0.5 * ((TIMES - peak) / 0.03) ** 2) for peak in (0.2, 0.5))
    fit, raw = fitted(recording({"a": old, "b": old + 3 * new}, 0.01, n_events=40))
    for effect, other in ("ab", "ba"):
        with pytest.warns(RuntimeWarning, match="a peak with nothing to compare it to"):
            change = mv.gain_and_latency(
                fit, raw, effect=effect, reference=other, margins=False
            )
    assert_allclose(change.explained, 1 - 15 * old[:15].var() / (9 * new @ new), 0.01)


def test_a_shift_beyond_the_limit_leaves_the_gain_open():
    a, b = (np.exp(-0.5 * ((TIMES - peak) / 0.04) ** 2) for peak in (0.3, 0.5))
    fit, raw = fitted(recording({"a": a, "b": b}, 0.01, n_events=40))
    with pytest.warns(RuntimeWarning) as caught:
        change = mv.gain_and_latency(fit, raw, **B_AGAINST_A, tmin=0.16, tmax=0.46)
    assert "latency of b cannot be determined" in str(caught[0].message)
    assert np.isinf([change.gain_interval, change.latency_interval]).all()


def test_warns_of_noise():
    fit, raw = fitted(recording({"a": 0 * TIMES, "b": wave(TIMES)}))
    with pytest.warns(RuntimeWarning, match="The reference, a, is mostly noise"):
        change = mv.gain_and_latency(fit, raw, **B_AGAINST_A)
    assert np.isinf(change.gain_interval).all() and "undetermined" in repr(change)
    with pytest.warns(RuntimeWarning, match="latency of a cannot be determined"):
        change = mv.gain_and_latency(fit, raw, effect="a", reference="b")
    assert abs(change.gain) < 0.1


@pytest.mark.parametrize(
    ("waits", "has_margins"), [((25, 60), True), ((50, 51), False)]
)
def test_margins_undo_a_filter_unless_events_are_regular(waits, has_margins):
    raw = recording(copies(), 0.01, waits=waits).filter(0.3, None)
    change = mv.gain_and_latency(*fitted(raw), **B_AGAINST_A)
    assert change.origin.margins is has_margins
    assert ("outside its windows" in change.methods()) is has_margins
    if has_margins:
        assert_allclose(change.gain, 1.5, 0.01)


def test_recovery_curve_of_mixed_channels(tmp_path):
    rng = np.random.default_rng(0)
    waits = rng.integers(25, 100, 120)
    data = 0.05 * rng.standard_normal((3, waits.sum() + 60))
    for sample, wait in zip(np.cumsum(waits), waits / RATE, strict=True):
        data[:2, sample : sample + len(TIMES)] += wait * wave(TIMES)
    types = ["eeg", "mag", "eeg"]
    raw = reference.make_raw(data * [[1e-6], [1e-13], [0]], RATE, types=types)
    reference.annotate(raw, a=np.cumsum(waits))
    fit = mv.fit_erv(raw, {"a": (0, 0.7)}, order=2, interactions=[("a", "a")])
    effects = [mv.Effect("a", a=wait) for wait in (0.6, 1, 1.8)]
    curve = mv.gain_and_latency(fit, raw, effect=effects, reference=effects[1])
    assert_allclose(curve.gain, [0.6, 1, 1.8], 0.05)
    assert curve.to_data_frame().value.tolist() == [0.6, 1, 1.8]
    gains = curve.plot(show=False).axes[1]
    assert gains.get_xlabel() == "Interval to a (s)"
    assert_allclose(gains.collections[0].get_offsets()[:, 1], curve.gain)
    curve.save(tmp_path / "curve.h5")
    again = mv.read_gain(tmp_path / "curve.h5")
    pd.testing.assert_frame_equal(again.to_data_frame(), curve.to_data_frame())
    assert (repr(again), again.methods()) == (repr(curve), curve.methods())
    plt.close("all")


def test_stimulus_features_and_listeners_who_share_them():
    rng, changes = np.random.default_rng(0), []
    stimulus = dict(zip("ab", rng.standard_normal((2, 3000)), strict=True))
    data = sum(lfilter(shape, 1, stimulus[name]) for name, shape in copies().items())
    raws = [reference.make_raw(data + e, RATE) for e in rng.standard_normal((6, 3000))]
    fit = mv.fit_aespa(raws[0], stimulus, tmin=0, tmax=0.7, order=1, alpha=1e4)
    for raw in raws:
        changes += [
            mv.gain_and_latency(fit, raw, stimulus, **B_AGAINST_A, margins=False)
        ]
    change = mv.gain_and_latency(fit, raws[0], stimulus, **B_AGAINST_A)
    assert_allclose([change.gain, 100 * change.latency], [1.5, 1.3], atol=0.15)
    assert len(change.add_to_report(mne.Report())) == 2
    with pytest.warns(RuntimeWarning, match="holds for that stimulus only"):
        mv.group_test(changes)


def test_blocks():
    rng, times = np.random.default_rng(0), np.arange(300 * 20) / 20
    onsets = np.cumsum(rng.uniform(9, 11, 28))
    envelope = 1 + 0.01 * rng.standard_normal(len(times))
    for k, onset in enumerate(onsets):
        gain, latency = (1.5, 0.23) if k % 2 else (1, 0)
        envelope -= 0.2 * gain * np.exp(-2 * (times - onset - latency - 1.8) ** 2)
    raw = reference.make_raw(envelope, 20, types="misc")
    raw.set_annotations(mne.Annotations(onsets, 3, ["a", "b"] * 14))
    fit = mv.fit_orf(
        raw, {"a": "a", "b": "b"}, picks="all", fmin=None, fmax=None, pole=0.8
    )
    a, b = (mv.Effect("block", duration=3, condition=name) for name in "ab")
    change = mv.gain_and_latency(fit, raw, effect=b, reference=a)
    assert_allclose([change.gain, change.latency], [1.5, 0.23], atol=0.03)
    a, b = (mv.Effect("onset", condition=name) for name in "ab")
    with pytest.warns(RuntimeWarning) as caught:
        mv.gain_and_latency(fit, raw, effect=b, reference=a)
    assert "cannot be shifted" in str(caught[0].message)


def test_group(planted):
    changes = [
        mv.gain_and_latency(
            *fitted(recording(copies(1.3 + k / 10), seed=k, n_events=40)),
            **B_AGAINST_A,
            margins=False,
        )
        for k in range(6)
    ]
    test = mv.group_test(changes, random_state=0)
    values = np.array([[np.log(each.gain), each.latency] for each in changes])
    assert_allclose(test.estimate.data[:, 0], values.mean(0))
    assert test.ch_names == ["log gain", "latency"] and test.mask().all()
    assert test.to_data_frame().unit.tolist() == ["unitless", "s"]
    assert [ax.get_ylabel() for ax in test.plot(show=False).axes[::2]] == [
        "unitless",
        "s",
    ]
    plt.close("all")
    assert "total least squares" in test.methods()
    assert "2 of 2 measures" in repr(test) and "channels" not in test.methods()
    with pytest.raises(ValueError, match="same fit or result"):
        mv.group_test([*changes, changes[0]])
    curve = mv.gain_and_latency(*planted, effect=["a", "b", "c"], reference="a")
    assert len(curve.as_scores().values) == 4
    assert_allclose(curve.as_scores("c").values[1], curve.latency[2])
    inverted = mv.gain_and_latency(*planted, effect=-mv.Effect("b"), reference="a")
    with pytest.raises(ValueError, match="no logarithm"):
        inverted.as_scores()


@pytest.mark.parametrize(
    ("options", "error", "text"),
    [
        ({"effect": "a"}, ValueError, "not the reference"),
        ({"effect": []}, ValueError, "got none"),
        ({"effect": ("a", "b")}, TypeError, "For a term"),
        ({"reference": ["a"]}, TypeError, "reference must be an Effect"),
        ({"effect": "d"}, ValueError, "no event 'd'"),
        ({"tmin": 0.3, "tmax": 0.34}, ValueError, "at least 6 samples"),
        ({"tmin": 1, "tmax": 2}, ValueError, "must lie within"),
    ],
)
def test_bad_input(planted, options, error, text):
    with pytest.raises(error, match=text):
        mv.gain_and_latency(*planted, **B_AGAINST_A | options)


def test_no_shared_times(planted):
    raw = planted[1]
    fit = mv.fit_erv(raw, {"a": (0, 0.3), "b": (0.4, 0.7)}, alpha=0)
    with pytest.raises(ValueError, match="share no times: a lasts from 0 to 0.3 s"):
        mv.gain_and_latency(fit, raw, **B_AGAINST_A)
