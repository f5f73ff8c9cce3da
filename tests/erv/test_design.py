"""Design checks against known singularities and Monte Carlo runs."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mne_volterra as mv

from ..reference import annotate, make_raw, two_event_trials

WINDOWS = {"a": (0, 0.6), "b": (-0.2, 0.3)}
IDS = {"a": 1, "b": 2}


def as_events(a, b):
    samples, codes = np.append(a, b), np.repeat([1, 2], [len(a), len(b)])
    return np.column_stack([samples, 0 * codes, codes])[np.argsort(samples)]


def check(a, b, **options):
    return mv.check_design(as_events(a, b), WINDOWS, sfreq=100, event_id=IDS, **options)


@pytest.mark.parametrize("solver", ["time", "hansen"])
def test_zero_hertz_is_reported_but_does_not_count(solver):
    a, b, _ = two_event_trials(np.random.default_rng(0), 100)
    result = check(a, b, solver=solver)
    assert result.identifiable
    assert result.singular_freqs.tolist() == [0]
    assert result.condition[0] > 1e12 > 10 > result.condition[1:].max()
    assert "can be separated" in repr(result)


@pytest.mark.parametrize("solver", ["time", "hansen"])
def test_constant_interval(solver):
    a, _, _ = two_event_trials(np.random.default_rng(0), 100)
    result = check(a, a + 30, solver=solver)
    assert not result.identifiable
    assert result.confounded == [("a", "b")]
    assert result.variance_inflation == {"a": np.inf, "b": np.inf}
    assert "Vary the intervals" in result.verdict


def test_sinusoid_confound_at_multiples_of_one_over_the_range():
    a, b, _ = two_event_trials(np.random.default_rng(0), 300, delay=(20, 61))
    result = check(
        a,
        b,
        order=2,
        interactions=[("b", "a")],
        basis="fourier",
        n_basis=4,
        solver="hansen",
    )
    np.testing.assert_allclose(result.singular_freqs, [0, 2.5, 5])
    assert not result.identifiable
    assert ("a", ("b", "a")) in result.confounded


@pytest.mark.filterwarnings("ignore:n_basis has no effect")
@pytest.mark.filterwarnings("ignore:.*barely separable")
@pytest.mark.parametrize("solver", ["time", "hansen"])
@pytest.mark.parametrize("order", [1, 2])
def test_predicted_variance_matches_monte_carlo(solver, order):
    rng = np.random.default_rng(1)
    a, b, n_times = two_event_trials(rng, 60)
    options = {
        "solver": solver,
        "order": order,
        "interactions": [("b", "a")][: order - 1],
        "n_basis": 1,
    }
    # Each channel is one run of the experiment on pure noise.
    raw = annotate(make_raw(rng.standard_normal((1000, n_times))), a=a, b=b)
    fit, result = mv.fit_erv(raw, WINDOWS, alpha=0, **options), check(a, b, **options)
    for name in "ab":
        assert np.mean(fit[name].data ** 2) == pytest.approx(
            result.variance[name], rel=0.1
        )
        assert result.variance_inflation[name] == pytest.approx(
            60 * result.variance[name]
        )
        assert fit[name].nave == pytest.approx(1 / result.variance[name])
    if order == 2:
        observed = np.mean([fit["b", "a"].at(s).data ** 2 for s in (b - a) / 100])
        assert observed == pytest.approx(result.variance["b", "a"], rel=0.1)


def test_every_form_of_events_gives_one_answer():
    a, b, n_times = two_event_trials(np.random.default_rng(2), 50)
    raw = annotate(make_raw(np.zeros(n_times)), a=a, b=b)
    table = pd.DataFrame(
        {"onset": np.append(a, b) / 100, "trial_type": np.repeat(["a", "b"], 50)}
    )
    expected = check(a, b).variance
    for events in (raw, raw.annotations, table):
        assert mv.check_design(events, WINDOWS, sfreq=100).variance == pytest.approx(
            expected
        )
    twice = mv.check_design([table, table], WINDOWS, sfreq=100).variance
    assert twice["a"] == pytest.approx(expected["a"] / 2)
    with pytest.raises(TypeError, match="sfreq must be a number"):
        mv.check_design(table, WINDOWS)


def test_planner_ranks_jitter_and_counts_trials():
    candidates = {
        "apart": {"a": 2.0, "b": [1.0, 1.5]},
        "wide": {"a": (1.0, 1.5), "b": (0.1, 0.5)},
        "narrow": {"a": (1.0, 1.5), "b": stats.norm(0.3, 0.02)},
        "fixed": {"a": (1.0, 1.5), "b": 0.305},
    }
    plan = mv.plan_design(candidates, WINDOWS, sfreq=100, n_trials=(100, 400))
    needed = plan.trials_needed(80)
    assert (
        80
        == needed["apart"]
        < needed["wide"]
        < needed["narrow"]
        < needed["fixed"]
        == np.inf
    )
    fresh = mv.plan_design(
        {"wide": candidates["wide"]},
        WINDOWS,
        sfreq=100,
        n_trials=[int(needed["wide"])],
        random_state=1,
    )
    assert fresh.effective_trials()["wide"][0] == pytest.approx(80, rel=0.1)
    assert len(plan.plot().axes[0].lines) == 5
    with pytest.raises(ValueError, match="an interval before each"):
        mv.plan_design({"x": {"a": 1}}, WINDOWS, sfreq=100)
    with pytest.raises(ValueError, match="cannot be negative"):
        mv.plan_design({"x": {"a": 1, "b": (-1, 1)}}, WINDOWS, sfreq=100)
