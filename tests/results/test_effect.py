"""Effects are the model's predictions, with the right number of averages."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mne_volterra as mv

from .. import reference
from ..reference import assert_close

A, B = mv.Effect("a"), mv.Effect("b")


@pytest.fixture(scope="module")
def overlapping():
    rng = np.random.default_rng(0)
    a, b, n_times = reference.two_event_trials(rng, 80, (50, 90), (5, 40))
    raw = reference.make_raw(rng.standard_normal((2, n_times)))
    fit = mv.fit_erv(
        reference.annotate(raw, a=a, b=b), {"a": (0, 0.3), "b": (-0.1, 0.2)}
    )
    lags = np.arange(31), np.arange(-10, 21)
    design = np.hstack(
        [reference.event_columns(n_times, *x) for x in zip((a, b), lags, strict=True)]
    )
    return fit, np.linalg.inv(design.T @ design)


def test_a_difference_spans_the_shared_times_and_allows_for_overlap(
    overlapping, tmp_path
):
    fit, covariance = overlapping
    difference = fit[A - B]
    assert isinstance(difference, mv.Kernel) and difference.comment == "a - b"
    assert_close(difference.times, np.arange(21) / 100)
    assert_close(difference.data, fit["a"].data[:, :21] - fit["b"].data[:, 10:])
    weights = np.eye(62)[:21] - np.eye(62)[41:]
    variance = np.diag(weights @ covariance @ weights.T).mean()
    assert difference.nave == pytest.approx(1 / variance, rel=0.02)
    assert fit[A].nave == fit["a"].nave == pytest.approx(4 * fit[2 * A].nave)
    fit.save(tmp_path / "fit.h5")
    assert mv.read_fit(tmp_path / "fit.h5")[A - B].nave == difference.nave
    average = mv.average_fits([fit, fit])[A - B]
    assert_close(average.data, difference.data)
    assert average.nave == pytest.approx(2 * difference.nave)


@given(st.floats(-5, 5), st.floats(-5, 5))
def test_effects_are_linear(overlapping, x, y):
    fit, _ = overlapping
    found = fit[sum([np.float64(x) * (A - "b"), ("b" + A) * y / 2])].crop(0, 0.2).data
    a, b = (fit[name].crop(0, 0.2).data for name in "ab")
    np.testing.assert_allclose(found, x * (a - b) + y * (a + b) / 2, atol=1e-12)


def test_an_interval_is_named_by_its_modulator(erv_fit):
    found = erv_fit[mv.Effect("response", stimulus=0.4)]
    change = erv_fit["response", "stimulus"].at(0.4)
    assert_close(found.data, erv_fit["response"].data + change.data)


def test_equal_effects_are_equal():
    assert {mv.Effect("a", x=1, y="u"), mv.Effect("a", y="u", x=np.int64(1))} == {
        mv.Effect("a", x=1.0, y="u")
    }
    assert str(-A + 2 * mv.Effect("b", x=0.5)) == "- a + 2 b(x=0.5)"


def test_bad_effects_are_refused(overlapping, aespa_fit):
    with pytest.raises(ValueError, match="no event 'c'.*'a', 'b'"):
        overlapping[0][mv.Effect("c")]
    with pytest.raises(ValueError, match="no predictor 'size'"):
        aespa_fit[mv.Effect("stimulus", size=1)]
    with pytest.raises(TypeError, match="one finite number or one level for 'x'"):
        mv.Effect("a", x=[1, 2])
    with pytest.raises(ValueError, match="finite factor"):
        A * np.nan
    with pytest.raises(TypeError, match="unsupported operand"):
        A * B


def test_a_fit_contains_whatever_indexes_it(erv_fit):
    soon = mv.Effect("response", stimulus=0.4)
    for key in ("stimulus", ("stimulus",), soon, soon - mv.Effect("response")):
        assert key in erv_fit
        assert (erv_fit.get(key).data == erv_fit[key].data).all()
    for key in ("cue", ("cue",), mv.Effect("cue"), mv.Effect("response", size=1), 0):
        assert key not in erv_fit
        assert erv_fit.get(key, "absent") == "absent"


def test_a_map_contains_whatever_indexes_it(orf_sim):
    marks = orf_sim.raw.annotations
    depth = mv.modulation_depth(orf_sim.raw, {"a": marks[::2], "b": marks[1::2]})
    assert all(key in depth for key in ("a", A, A - B))
    assert not any(key in depth for key in ("c", A - "c", A - A, 0))
    assert "a" not in depth["a"]
    with pytest.raises(TypeError, match="not iterable"):
        list(depth)
