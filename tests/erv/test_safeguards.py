"""Each step that keeps amplitudes, margins and bases honest, where it matters."""

import numpy as np
import pytest

import mne_volterra as mv
from mne_volterra.core.design.bases import fit_basis
from mne_volterra.erv.fitting import amplitudes

from ..reference import add_responses, annotate, assert_close, make_raw, mark_bad

WINDOW = {"a": (0, 0.2)}
KERNEL = np.outer([1, -0.5, 0.8], np.hanning(23)[1:-1])
SAMPLES = 30 * np.arange(1, 31)


def varying(noise, spread=0.3, units=1):
    """Responses whose amplitudes vary from event to event."""
    rng = np.random.default_rng(0)
    data = noise * rng.standard_normal((3, SAMPLES[-1] + 30))
    add_responses(data, SAMPLES, 0, KERNEL, 1 + spread * rng.uniform(-1, 1, 30))
    return annotate(make_raw(data * units), a=SAMPLES)


def fitted(raw, **options):
    return mv.fit_erv(raw, WINDOW, amplitudes="fit", **options)


def test_the_unit_of_a_channel_has_no_say_in_the_amplitudes():
    plain, mixed = (fitted(varying(0.2, units=u)) for u in (1, [[1e-13], [1], [1e6]]))
    assert_close(*(fit.amplitudes["a_amplitude"].to_numpy() for fit in (mixed, plain)))


def test_an_event_without_data_has_no_amplitude_and_spoils_no_other():
    raw = varying(0)
    expected = fitted(raw).amplitudes["a_amplitude"].to_numpy().copy()
    expected[10] = np.nan
    found = fitted(mark_bad(raw, SAMPLES[10], SAMPLES[10] + 25)).amplitudes
    np.testing.assert_allclose(
        found["a_amplitude"], expected / np.nanmean(expected), 1e-4
    )


@pytest.mark.parametrize("n_usable", [1, 2, 3])
def test_an_event_with_a_few_samples_does_not_rescale_the_kernel(n_usable):
    start, stop = SAMPLES[10], SAMPLES[10] + 25
    fit, expected = (
        fitted(mark_bad(varying(0.2), start + n, stop)) for n in (n_usable, 0)
    )
    assert_close(fit["a"].data[:, 4:], expected["a"].data[:, 4:], 1e-3)
    assert np.isnan(fit.amplitudes["a_amplitude"]).tolist() == [
        k == 10 for k in range(30)
    ]


def test_the_penalty_is_chosen_for_the_noise_that_amplitudes_leave():
    raw = varying(1e-3, spread=3)
    plain, fit = mv.fit_erv(raw, WINDOW, alpha="auto"), fitted(raw, alpha="auto")
    assert fit.estimator.alpha_["a"] < plain.estimator.alpha_["a"] / 100


def test_amplitudes_that_have_not_settled_warn(monkeypatch):
    monkeypatch.setattr(amplitudes, "MAX_ITERATIONS", 1)
    with pytest.warns(RuntimeWarning, match="had not converged after 1 iteration"):
        fitted(varying(0.2))


def test_margins_that_regular_events_cannot_tell_from_the_kernel_warn():
    data = np.random.default_rng(0).standard_normal((1, 2000))
    raw = annotate(make_raw(data, 20), a=np.arange(10, 1990, 20))
    plain = mv.fit_erv(raw, {"a": (0, 0.5)})
    with pytest.warns(RuntimeWarning, match="can hardly be told from their margins"):
        fit = mv.fit_erv(raw, {"a": (0, 0.5)}, margins=True)
    assert float(fit["a"].nave) < float(plain["a"].nave) / 25


def test_slow_waves_at_the_ends_of_short_runs_do_not_stand_in_for_a_response():
    rng = np.random.default_rng(0)
    raws = [annotate(make_raw(x, 20), a=[4]) for x in rng.standard_normal((20, 1, 20))]
    fit = mv.fit_erv(raws, {"a": (0, 0.75)}, margins=True)
    assert float(fit["a"].nave) > 10


@pytest.mark.parametrize("family", ["spline", "polynomial", "fourier"])
def test_a_curve_stays_level_beyond_the_observed_range(family):
    basis = fit_basis(family, 3, np.linspace(0.2, 0.6, 30))
    assert_close(basis(np.array([0.1, 0.9])), basis(np.array([0.2, 0.6])))


def test_one_common_interval_does_not_cost_a_spline_its_functions():
    intervals = np.append(np.full(90, 0.2), np.linspace(0.3, 0.8, 10))
    functions = fit_basis("spline", 6, intervals)(intervals)
    assert_close(functions.T @ functions / 100, np.eye(6))


def test_a_penalty_does_not_hide_that_two_events_cannot_be_separated():
    raw = annotate(varying(0.2), b=SAMPLES + 3)
    with pytest.warns(RuntimeWarning, match="singular: the kernels 'a', 'b'"):
        mv.fit_erv(raw, WINDOW | {"b": (0, 0.2)}, alpha=10)
