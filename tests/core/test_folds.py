"""Folds, resampling units and null distributions follow the data."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.model_selection import KFold

import mne_volterra as mv
from mne_volterra.core.design.events import to_position
from mne_volterra.core.folds.evidence import marks
from mne_volterra.core.folds.folder import Folder
from mne_volterra.core.series.signals import Span, join, n_rows
from mne_volterra.stats.validation import pose

from ..cases import Case
from ..reference import add_responses, annotate, ar_noise, assert_close, make_raw

WINDOW = (0, 0.1)


def event_raw(rng, names, n_channels=2, gain=0.0):
    """White noise with an event every 0.5 s."""
    samples, names = 50 * np.arange(1, len(names) + 1), np.array(names)
    data = rng.standard_normal((n_channels, samples[-1] + 50))
    add_responses(data, samples, 0, gain * np.hanning(11)[None])
    events = {name: samples[names == name] for name in np.unique(names).tolist()}
    return annotate(make_raw(data, 100), **events)


def folds_of(fit, inst, inputs=None, n_folds=5):
    problem = pose(fit, inst, inputs, None)
    return problem.folder.split(problem.rows, n_folds)


def values_in(fold, series):
    return set(np.concatenate([series[k][start:stop] for k, start, stop in fold]))


@given(
    runs=st.lists(st.lists(st.integers(0, 2), min_size=2, max_size=15), min_size=3),
    n_folds=st.integers(2, 3),
)
def test_every_kind_reaches_as_many_folds_as_it_can(runs, n_folds):
    rows = tuple(Span(k, 0, 10 * len(run)) for k, run in enumerate(runs))
    starts = {
        kind: [
            to_position(k, 10 * np.flatnonzero(np.equal(r, kind)))
            for k, r in enumerate(runs)
        ]
        for kind in range(3)
    }
    folder = Folder(
        list(range(len(runs))),
        {k: 10 * np.arange(len(run)) for k, run in enumerate(runs)},
        kinds={str(kind): marks(np.concatenate(starts[kind]), 5) for kind in starts},
    )
    folds = folder.split(rows, n_folds)
    assert all(folds)
    assert join(folds) == rows
    assert sum(map(n_rows, folds)) == n_rows(rows)
    seen = [values_in(fold, [np.repeat(run, 10) for run in runs]) for fold in folds]
    for kind in range(3):
        total = sum(run.count(kind) for run in runs)
        assert sum(kind in fold for fold in seen) == min(total, n_folds)


@pytest.mark.parametrize("form", ["blocked", "runs", "epochs"])
def test_a_condition_confined_to_part_of_the_data_is_in_every_fold(form):
    rng = np.random.default_rng(0)
    inst = event_raw(rng, ["a"] * 240 + ["b"] * 160, gain=3)
    if form == "runs":
        inst = [event_raw(rng, [name] * 80, gain=3) for name in "aaabb"]
    elif form == "epochs":
        inst = mne.Epochs(inst, tmin=0, tmax=0.3, baseline=None, preload=True)
    fits = [mv.fit_erv(inst, dict.fromkeys(order, WINDOW)) for order in ("ab", "ba")]
    scores = [mv.cross_validate(fit, inst) for fit in fits]
    assert_close(scores[0], scores[1])
    assert_close(scores[0], np.tile(fits[0].score(inst), (5, 1)), 0.2)
    errors = [
        mv.bootstrap(fit, inst, random_state=0).standard_error("b") for fit in fits
    ]
    assert_close(errors[0].data, errors[1].data)
    assert errors[0].data.mean() == pytest.approx(160**-0.5, rel=0.25)
    assert mv.permutation_test(fits[0], inst, random_state=0).p.max() < 0.01
    with pytest.warns(RuntimeWarning) as caught:
        mv.cross_validate(fits[0], inst, cv=KFold(2))
    assert "'b' on a model that was trained without" in str(caught[0].message)


def test_a_brief_condition_in_a_long_recording_gets_units_of_its_own():
    raw = event_raw(np.random.default_rng(0), ["a"] * 2940 + ["b"] * 60)
    fit = mv.fit_erv(raw, dict.fromkeys("ab", WINDOW))
    errors = mv.bootstrap(fit, raw, n_resamples=2, random_state=0)
    assert 4 < errors.degrees_of_freedom("b") <= 5  # 30 s make six units at most


def test_runs_that_hold_every_event_are_left_out_whole():
    rng = np.random.default_rng(0)
    runs = [event_raw(rng, ["a"] * n + ["b"]) for n in (5, 30, 10)]
    fit = mv.fit_erv(runs, dict.fromkeys("ab", WINDOW))
    expected = [(Span(k, 0, run.n_times),) for k, run in enumerate(runs)]
    assert folds_of(fit, runs, n_folds=3) == expected


def test_a_sparse_feature_is_spread_and_counted():
    rng = np.random.default_rng(0)
    features = {"dense": rng.standard_normal(30000), "click": np.zeros(30000)}
    features["click"][300:9000:1500] = 1
    raw = make_raw(rng.standard_normal((200, 30000)), 100)
    fit = mv.fit_aespa(raw, features, tmin=0, tmax=0.05, alpha=0)
    for fold in folds_of(fit, raw, features):
        assert values_in(fold, [features["click"]]) == {0, 1}
    errors = mv.bootstrap(fit, raw, features, random_state=0)
    assert errors.degrees_of_freedom("click") == pytest.approx(5)
    assert errors.degrees_of_freedom("dense") == pytest.approx(errors.n_units - 1)
    lower, upper = errors.confidence_band("click")
    assert 0.92 < np.mean((lower.data < 0) & (upper.data > 0)) < 0.98


def test_a_rare_event_gets_students_band():
    names = np.array(["a"] * 200)
    names[10::40] = "b"
    raw = event_raw(np.random.default_rng(0), names, 30)
    fit = mv.fit_erv(raw, dict.fromkeys("ab", WINDOW))
    errors = mv.bootstrap(fit, raw, n_resamples=1000, random_state=0)
    trials = [
        raw.get_data()[:, s : s + 11] for s in 50 + 50 * np.flatnonzero(names == "b")
    ]
    expected = stats.t.interval(0.95, 4, np.mean(trials, 0), stats.sem(trials))
    for found, limit in zip(errors.confidence_band("b"), expected, strict=True):
        assert_close(found.data, limit, 0.08)


def test_a_rare_category_has_its_own_degrees_of_freedom():
    pandas = pytest.importorskip("pandas")
    levels = np.array(["x", "y"] * 150)
    levels[10::50] = "z"
    raw = event_raw(np.random.default_rng(0), ["a"] * 300, 100)
    table = pandas.DataFrame(
        {
            "onset": raw.annotations.onset,
            "duration": 0,
            "trial_type": "a",
            "kind": levels,
        }
    )
    fit = mv.fit_erv(
        raw, {"a": WINDOW}, events=table, covariates={"a": ["kind"]}, alpha=0
    )
    errors = mv.bootstrap(fit, raw, table, random_state=0)
    assert errors.degrees_of_freedom(("a", "kind"), "z") == pytest.approx(5, abs=0.5)
    assert errors.degrees_of_freedom(("a", "kind"), "x") > 25
    lower, upper = errors.confidence_band(("a", "kind"), "z")
    assert 0.92 < np.mean((lower.data < 0) & (upper.data > 0)) < 0.98


def test_too_few_units_are_reported():
    rng = np.random.default_rng(0)
    runs = [event_raw(rng, ["a", name] * 20) for name in "aaaaab"]
    fit = mv.fit_erv(runs, dict.fromkeys("ab", WINDOW))
    errors = mv.bootstrap(fit, runs, units="runs", n_resamples=20, random_state=0)
    assert np.isfinite(errors.standard_error("a").data).all()
    with pytest.warns(RuntimeWarning, match="only 1 of the 6 units"):
        assert np.isnan(errors.confidence_band("b")[0].data).all()
    raw = make_raw(10 + rng.standard_normal((2, 9000)), 50)
    blocks = [[10, 30], [70, 30], [130, 30]]
    fit = mv.fit_orf(raw, blocks, fmin=None, fmax=None, pole=0.8)
    errors = mv.bootstrap(fit, raw, blocks, n_resamples=20, random_state=0)
    with pytest.warns(RuntimeWarning, match="only 3 of the 3 units"):
        errors.standard_error("onset")
    with pytest.warns(RuntimeWarning, match="too few"):
        mv.permutation_test(fit, raw, blocks, cv=3)


@pytest.mark.parametrize("form", ["start", "anywhere", "one run"])
def test_no_part_of_a_stimulus_is_in_two_folds(form):
    rng = np.random.default_rng(0)
    shared, places = np.arange(400), [0] * 4 if form == "start" else [0, 130, 555, 900]
    own = 400 + np.arange(3600).reshape(4, -1)
    labels = [np.insert(x, at, shared) for x, at in zip(own, places, strict=True)]
    labels = [np.concatenate(labels)] if form == "one run" else labels
    sound, locked = ar_noise(rng, (2, 4000), 0.5)
    stimuli = [(1 + k) * sound[x] for k, x in enumerate(labels)]
    runs = [make_raw(locked[x]) for x in labels]
    fit = mv.fit_aespa(runs, stimuli, tmin=0, tmax=0.1, alpha=1.0)
    seen = [values_in(fold, labels) for fold in folds_of(fit, runs, stimuli)]
    assert list(map(len, seen)) == pytest.approx([800] * 5, abs=20)
    assert sum(map(len, seen)) == len(set.union(*seen)) == 4000


@pytest.mark.filterwarnings("ignore:.*overlap the next")
def test_shared_samples_of_epochs_are_in_one_fold():
    rng = np.random.default_rng(0)
    raw = event_raw(rng, ["a"] * 60)
    epochs = mne.Epochs(raw, tmin=-0.4, tmax=0.4, baseline=None, preload=True)
    epochs = epochs[rng.permutation(60)]
    fit = mv.fit_erv(epochs, {"a": WINDOW})
    seen = [values_in(fold, epochs.get_data()[:, 0]) for fold in folds_of(fit, epochs)]
    assert sum(map(len, seen)) == len(set.union(*seen))
    with pytest.warns(RuntimeWarning, match="takes the same noise"):
        mv.bootstrap(fit, epochs, units="trials", n_resamples=2)
    # Made-up event times do not make epochs overlap.
    events = np.sort(epochs.events, axis=0)
    made_up = mne.EpochsArray(rng.standard_normal((60, 2, 81)), raw.info, events)
    fit = mv.fit_erv(made_up, {"1": WINDOW})
    assert {span.size for fold in folds_of(fit, made_up) for span in fold} == {81}


@pytest.mark.parametrize(
    "options",
    [{"random_state": "0"}, {"random_state": -1}, {"n_jobs": 0}, {"n_jobs": 1.5}],
)
def test_bad_options_are_named(options):
    case = Case("aespa")
    fit, raw = case.fit(order=1, alpha=1.0), case.raw()
    for function in (mv.permutation_test, mv.bootstrap):
        with pytest.raises((TypeError, ValueError), match=next(iter(options))):
            function(fit, raw, **options)
