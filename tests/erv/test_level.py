"""A resting level, gaps in covariates, and what a design or a penalty leaves open."""

import mne
import numpy as np
import pandas as pd
import pytest

import mne_volterra as mv

from .. import reference
from ..reference import assert_close

SFREQ, WINDOWS = 50.0, {"a": (0, 0.38)}
BUMP = np.hanning(20)


def rhythm(seed=0):
    """Give magnitudes with a mean of 5 that each event lowers by BUMP."""
    rng = np.random.default_rng(seed)
    samples = np.cumsum(rng.integers(25, 60, 300))
    mean = np.full((2, samples[-1] + 60), 5.0)
    reference.add_responses(mean, samples, 0, -BUMP[None])
    events = np.column_stack([samples, 0 * samples, 0 * samples + 1])
    return mean * rng.rayleigh(np.sqrt(2 / np.pi), mean.shape), events


@pytest.mark.parametrize("kind", ["sensors", "sources", "negative", "epochs"])
def test_a_resting_level_stays_out_of_the_kernel(kind):
    data, events = rhythm()
    sign = -1 if kind == "negative" else 1
    inst, inputs = reference.make_raw(sign * data, SFREQ), events
    options = {"event_id": {"a": 1}}
    if kind == "sources":
        inst = mne.SourceEstimate(data, [[0], [0]], 1, 1 / SFREQ)
        inputs = events + np.array([round(SFREQ), 0, 0])
    if kind == "epochs":
        inst = mne.Epochs(inst, events, {"a": 1}, -0.1, 0.38, baseline=None)
        inputs, options = None, {}
    fit = mv.fit_erv(inst, WINDOWS, inputs, **options)
    assert np.abs(fit["a"].data + sign * BUMP).mean() < 0.15
    assert_close(fit.estimator.intercept_, np.full(2, sign * 5.0), 0.02)
    assert "intercept" in fit.summary.facts["Level"]
    test = mv.contrast_test(fit, inst, inputs, "a", n_permutations=9)
    assert_close(test.estimate.data, fit["a"].data)


def test_a_level_stays_out_of_a_test_that_drops_the_margins():
    data, events = rhythm()
    raw = reference.make_raw(data, SFREQ)
    fit = mv.fit_erv(raw, WINDOWS, events, event_id={"a": 1}, margins=True)
    test = mv.contrast_test(fit, raw, events, "a", margins=False, n_permutations=9)
    assert np.abs(test.estimate.data + BUMP).mean() < 0.15


def test_a_level_that_cannot_be_modelled_is_pointed_out():
    data, events = rhythm()
    raw = reference.make_raw(data, SFREQ)
    epochs = mne.Epochs(raw, events, {"a": 1}, 0, 0.38, baseline=None)
    with pytest.warns(RuntimeWarning, match="include that level.*apply_baseline"):
        mv.fit_erv(epochs, WINDOWS)
    with pytest.warns(RuntimeWarning, match="include that level.*solver='time'"):
        mv.fit_erv(raw, WINDOWS, events, event_id={"a": 1}, solver="hansen")
    signed = reference.make_raw(data - 1, SFREQ)
    with pytest.warns(RuntimeWarning, match="offset.*fit_intercept=True"):
        mv.fit_erv(signed, WINDOWS, events, event_id={"a": 1})
    slight = reference.make_raw(data - 3, SFREQ)
    fit = mv.fit_erv(slight, WINDOWS, events, event_id={"a": 1})
    assert "leaves an offset" in fit.summary.facts["Level"]


def with_gaps():
    """Two correlated covariates; the first is missing where it is large."""
    rng = np.random.default_rng(0)
    samples = np.cumsum(rng.integers(10, 30, 400))
    x = rng.standard_normal(400)
    y = 0.7 * x + rng.standard_normal(400)
    data = np.zeros((1, samples[-1] + 30))
    weights = 2 + np.minimum(x, 0.8) - 0.5 * y
    reference.add_responses(data, samples, 0, BUMP[None], weights)
    table = pd.DataFrame({"onset": samples / SFREQ, "trial_type": "a", "y": y})
    return reference.make_raw(data, SFREQ), table.assign(x=np.where(x > 0.8, np.nan, x))


@pytest.mark.parametrize(
    "options",
    [
        {"covariates": {"a": ["x", "y"]}},
        {"covariates": {"a": ["x"]}, "formulas": {"a": "y"}},
    ],
)
def test_gaps_in_a_covariate_bias_no_effect(options, tmp_path):
    raw, table = with_gaps()
    mv.fit_erv(raw, WINDOWS, table, **options).save(tmp_path / "fit.h5")
    fit = mv.read_fit(tmp_path / "fit.h5")
    assert_close(fit[mv.Effect("a", x=-1, y=1)].data[0], 0.5 * BUMP)
    assert_close(fit.predict(raw, table).get_data(), raw.get_data())
    whole = mv.fit_erv(raw, WINDOWS, table.fillna(0.8), **options)
    mean = mv.average_fits([fit, whole])
    assert_close(mean[mv.Effect("a", x=0, y=0)].data[0], 2 * BUMP)


def test_covariates_that_never_meet_are_pointed_out():
    raw, table = with_gaps()
    table["y"] = table["y"].where(table["x"].isna())
    with pytest.warns(RuntimeWarning, match="Few 'a' events have all of 'x', 'y'"):
        mv.fit_erv(raw, WINDOWS, table, covariates={"a": ["x", "y"]})


def test_an_interaction_that_repeats_a_covariate_is_named_at_any_penalty():
    raw, table = with_gaps()
    table["wait"] = table["onset"].diff().fillna(table["onset"].diff().mean())
    with pytest.warns(RuntimeWarning, match=r"\('a', 'a'\) are not separable"):
        mv.fit_erv(raw, WINDOWS, table, covariates={"a": "wait"}, order=2, alpha=(0, 1))


def test_a_large_leak_is_named_with_its_size():
    sim = mv.simulate_erv(150, sfreq=50, noise=1e-7, random_state=0)
    options = {"order": 2, "interactions": [("response", "stimulus")], "n_basis": 1}
    with pytest.warns(RuntimeWarning, match="leaks.*'stimulus', 'response'") as said:
        fit = mv.fit_erv(sim.raw, sim.inputs, alpha=(0, 1e4), **options)
    error = max(
        reference.relative_error(fit[name].data, sim.kernels[name].data)
        for name in sim.inputs
    )
    stated = float(str(said[0].message).split("about ")[1].split("%")[0]) / 100
    assert stated == pytest.approx(error, rel=0.3)
    # Without an interaction, there is nothing to leak.
    sim = mv.simulate_erv(150, sfreq=50, interaction=0, random_state=0)
    assert not mv.fit_erv(
        sim.raw, sim.inputs, alpha=(0, 1e4), **options
    ).summary.warnings


def test_a_covariate_may_be_missing_for_a_whole_condition():
    raw, table = with_gaps()
    table["kind"] = np.where(table["x"].isna(), "none", "shown")
    weights = np.where(table["x"].isna(), -1, 2 + table["x"])
    data = np.zeros((1, raw.n_times))
    samples = np.round(table["onset"] * SFREQ).astype(int)
    reference.add_responses(data, samples, 0, BUMP[None], weights)
    raw = reference.make_raw(data, SFREQ)
    fit = mv.fit_erv(raw, WINDOWS, table, covariates={"a": ["kind", "x"]})
    assert_close(fit[mv.Effect("a", kind="none")].data[0], -BUMP)
    assert_close(fit[mv.Effect("a", kind="shown", x=0)].data[0], 2 * BUMP)
