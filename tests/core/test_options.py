"""An option is refused if it is nonsense, and warns if it changes nothing."""

from functools import partial

import numpy as np
import pytest

import mne_volterra as mv

from ..cases import METHODS, WINDOWS, Case
from ..reference import all_kernels

FIXED = {"erv": {}, "orf": {}, "aespa": {"alpha": 0}}


@pytest.mark.parametrize(
    ("method", "name", "value"),
    [
        *((method, "random_state", 0) for method in METHODS),
        *((method, "cv", 3) for method in METHODS),
        ("erv", "truncation", 0.5),
        ("erv", "basis", "fourier"),
        ("erv", "n_basis", 5),
        ("erv", "event_id", {"a": 9}),
        ("orf", "n_jobs", 2),
        ("aespa", "quadratic_window", (0, 0.02)),
        ("aespa", "resolution", None),
        ("aespa", "penalty", "smooth"),
        ("aespa", "average", True),
        ("aespa", "triggers", mv.Triggers(mask=1)),
    ],
)
def test_idle_options_warn_and_change_nothing(method, name, value):
    case = Case(method)
    with pytest.warns(RuntimeWarning, match=f"{name} has no effect"):
        fit = case.fit(order=1, **FIXED[method], **{name: value})
    expected = all_kernels(case.fit(order=1, **FIXED[method]))
    np.testing.assert_allclose(all_kernels(fit), expected, rtol=1e-9)


def test_options_made_idle_by_others():
    orf, erv = Case("orf"), Case("erv")
    sizes = {"a": {"size": np.arange(len(erv.a))}}
    for name, call in {
        "pole": lambda: mv.fit_orf(orf.raw(), "task", model="boxcar", pole=0.8),
        "conditions": lambda: mv.modulation_depth(
            orf.raw(), orf.blocks, conditions="x"
        ),
        "basis": lambda: erv.fit(order=1, covariates=sizes, basis="polynomial"),
        "n_basis": lambda: erv.fit(basis="linear", n_basis=4),
        "order": lambda: mv.fit_erv(erv.raw(), WINDOWS, order=2, interactions=[]),
        "amplitudes": lambda: mv.check_design(erv.raw(), WINDOWS, amplitudes="fit"),
    }.items():
        with pytest.warns(RuntimeWarning, match=f"^{name} has no effect"):
            call()


@pytest.mark.parametrize(
    ("method", "name", "value"),
    [
        *((method, "random_state", "junk") for method in METHODS),
        *((method, "cv", -3) for method in METHODS),
        *((method, "n_jobs", "junk") for method in METHODS),
        *((method, "triggers", "STI101") for method in METHODS),
        *((method, "max_memory", -1) for method in METHODS),
        ("erv", "basis", "junk"),
        ("erv", "n_basis", 0),
        ("erv", "truncation", 2),
        ("erv", "fit_intercept", "no"),
        ("erv", "event_id", ["a"]),
        ("erv", "trial_start", 1),
        ("orf", "average", "no"),
        ("orf", "duration", -1),
        ("aespa", "average", "no"),
        ("aespa", "resolution", "junk"),
        ("aespa", "quadratic_window", 0.1),
    ],
)
def test_nonsense_is_refused_by_name(method, name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        Case(method).fit(order=1, **FIXED[method], **{name: value})


@pytest.mark.parametrize("value", ["junk", np.nan])
def test_other_functions_refuse_nonsense_by_name(value, erv_fit, erv_sim, orf_sim):
    depth = mv.modulation_depth(orf_sim.raw, "touch", picks=["C3"], noise="ols")
    on = np.ones((50, 1))
    plan = partial(mv.plan_design, {"x": {"a": (1, 2)}}, {"a": (0, 0.1)}, sfreq=10)
    for function, names in [
        (mv.simulate_erv, "interaction noise random_state"),
        (mv.simulate_orf, "depth rebound noise random_state"),
        (mv.simulate_aespa, "quadratic noise random_state"),
        (mv.modulated_noise, "random_state"),
        (plan, "random_state"),
        (mv.published_orf, "fmin fmax sfreq"),
        (partial(mv.array_envelope, on.T, fmin=1, fmax=2), "sfreq"),
        (lambda sfreq: mv.ORF(sfreq).fit(on, on), "sfreq"),
        (partial(mv.fit_subjects, len, {"one": "data"}), "n_jobs"),
        (partial(erv_fit.plot_prediction, erv_sim.raw), "tmin tmax"),
        (erv_fit.plot, "bootstrap"),
        (depth.threshold, "p top"),
        (depth.peak, "label"),
    ]:
        for name in names.split():
            with pytest.raises((TypeError, ValueError), match=f"^{name} "):
                function(**{name: value})


def test_names_and_times_are_checked(erv_sim, erv_fit):
    with pytest.raises(TypeError, match="onset must be a name"):
        mv.read_event_table("events.tsv", onset=0)
    with pytest.raises(ValueError, match="onset must be finite"):
        mv.Stimulus(np.ones(5), 10, np.nan)
    stc = erv_fit["stimulus"].to_source(erv_sim.make_inverse())
    with pytest.raises(ValueError, match="time must be finite"):
        mv.plot_cortex(stc, time=np.nan)


def test_only_true_overwrites(erv_fit, tmp_path):
    (fname := tmp_path / "kept").write_text("kept")
    for result in (erv_fit, mv.modulated_noise(0.1)):
        with pytest.raises(FileExistsError, match="overwrite=True"):
            result.save(fname, overwrite="False")
    assert fname.read_text() == "kept"


@pytest.mark.parametrize("estimator", [mv.AESPA(-0.1, 0.4), mv.ERV({"a": (0, 0.8)})])
def test_a_forgotten_rate_warns(estimator):
    x = (np.random.default_rng(0).random((300, 1)) < 0.2).astype(float)
    with pytest.warns(RuntimeWarning, match="Pass the sampling rate as sfreq"):
        estimator.fit(x, x)
