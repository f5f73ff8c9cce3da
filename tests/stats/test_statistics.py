"""Cross-validation, tests and the bootstrap."""

from dataclasses import replace
from itertools import product

import joblib
import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.model_selection import (
    KFold,
    LeaveOneGroupOut,
    LeaveOneOut,
    ShuffleSplit,
    TimeSeriesSplit,
)

import mne_volterra as mv
from mne_volterra.core.folds.folder import Folder
from mne_volterra.core.series.signals import Span, join, n_rows

from ..cases import METHODS, Case
from ..reference import ar_noise, assert_close, lagged, make_raw

every_method = pytest.mark.parametrize("method", METHODS)


@given(
    lengths=st.lists(st.integers(10, 200), min_size=1, max_size=7),
    n_groups=st.integers(1, 7),
    n_folds=st.integers(2, 6),
    trials=st.booleans(),
)
def test_folds_partition_the_rows_and_keep_stimulus_times_together(
    lengths, n_groups, n_folds, trials
):
    rows = tuple(
        s for k, n in enumerate(lengths) for s in (Span(k, 0, 3), Span(k, 5, n))
    )
    groups = (
        list(range(len(lengths)))
        if trials
        else [k % n_groups for k in range(len(lengths))]
    )
    cuts = {k: np.arange(2, n, 17) for k, n in enumerate(lengths)} if trials else {}
    folds = Folder(groups, cuts).split(rows, n_folds)
    assert len(folds) == n_folds
    assert all(folds)
    assert join(folds) == rows
    assert sum(map(n_rows, folds)) == n_rows(rows)
    moments = [
        {(groups[s.segment], t) for s in fold for t in range(s.start, s.stop)}
        for fold in folds
    ]
    assert sum(map(len, moments)) == len(set.union(*moments))


@pytest.mark.filterwarnings("ignore:cv has no effect")
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("erv", {}),
        ("erv", {"amplitudes": "fit"}),
        ("orf", {}),
        ("orf", {"average": True, "pole": "channel"}),
        ("aespa", {"edges": "drop"}),
        ("aespa", {"edges": "drop", "average": True}),
        ("aespa", {"direction": "backward"}),
    ],
)
def test_cross_validation_is_refitting_without_the_fold(method, options):
    case, runs = Case(method), [Case(method, seed).raw() for seed in range(3)]
    options = {"order": 1, "cv": 2} | options
    found = mv.cross_validate(case.fit(runs, **options), runs, cv=3)
    expected = [
        case.fit(runs[:k] + runs[k + 1 :], **options).score(runs[k]) for k in range(3)
    ]
    assert_close(found, expected, 1e-4 if "amplitudes" in options else 1e-7)


@pytest.mark.filterwarnings("ignore:.*another trial")
@pytest.mark.parametrize("solver", ["time", "hansen"])
def test_test_data_never_reach_the_training(solver):
    case, runs = Case("erv"), [Case("erv", seed).raw() for seed in range(3)]
    fit = case.fit(runs, solver=solver)
    flipped = [*runs[:2], runs[2].copy().apply_function(lambda x: -x)]
    scores = [mv.cross_validate(fit, each, cv=3)[2] for each in (runs, flipped)]
    assert_close(scores[1], -scores[0], 1e-9 if solver == "time" else 1e-6)


def test_a_repeated_stimulus_is_never_in_both_sets():
    rng = np.random.default_rng(0)
    x, unrelated = rng.standard_normal((2, 300))
    runs = [make_raw(unrelated + 0.1 * rng.standard_normal((1, 300))) for _ in range(6)]
    stimuli = [x * (1 + k) for k in range(6)]
    fit = mv.fit_aespa(runs, stimuli, tmin=0, tmax=1.5, alpha=1.0)
    assert fit.score(runs[0], x) > 0.5
    for cv in (3, KFold(3), LeaveOneOut()):
        assert abs(mv.cross_validate(fit, runs, stimuli, cv=cv).mean()) < 0.2


def test_splitters():
    runs = [Case("aespa", seed).raw() for seed in range(4)]
    fit = Case("aespa").fit(runs, order=1)
    expected = mv.cross_validate(fit, runs, cv=4)
    for cv in (KFold(4), LeaveOneOut(), LeaveOneGroupOut()):
        assert_close(mv.cross_validate(fit, runs, cv=cv), expected)
    for cv in (ShuffleSplit(3, random_state=0), TimeSeriesSplit(3), 2):
        assert mv.cross_validate(fit, runs[0], cv=cv).mean() == pytest.approx(
            expected.mean(), abs=0.05
        )
    with pytest.raises(TypeError, match="whole number"):
        mv.cross_validate(fit, runs, cv="loo")
    with pytest.raises(ValueError, match="cannot be refitted"):
        mv.cross_validate(mv.published_orf(), runs)


@every_method
def test_real_effects_are_found_whatever_n_jobs(method):
    case = Case(method)
    raw = case.raw()
    fit = case.fit(raw, order=1 if method == "orf" else 2)
    simple = (
        mv.fit_orf(raw, "task", model="boxcar")
        if method == "orf"
        else case.fit(raw, order=1)
    )

    def run(n_jobs):
        options = {"random_state": 3, "n_jobs": n_jobs}
        test = mv.permutation_test(fit, raw, n_permutations=99, **options)
        comparison = mv.compare_models(fit, simple, raw, n_permutations=99, **options)
        error = mv.bootstrap(fit, raw, n_resamples=12, **options).standard_error(
            next(iter(fit))
        )
        return (
            test.p,
            test.null,
            test.scores,
            comparison.statistic,
            comparison.p,
            error.data,
        )

    serial = run(None)
    for found, expected in zip(run(2), serial, strict=True):
        assert_close(found, expected, 1e-6)
    assert (serial[0] <= 0.05).all()
    assert_close(serial[2], mv.cross_validate(fit, raw).mean(0))
    assert method == "orf" or serial[4].min() == 0.01


@pytest.mark.parametrize("units", ["auto", "runs", 25])
def test_standard_error_matches_the_spread_over_channels(units):
    rng = np.random.default_rng(0)
    stimuli = list(ar_noise(rng, (20, 600), 0.7))
    runs = [make_raw(ar_noise(rng, (150, 600)) + lagged(x, [2]).T) for x in stimuli]
    fit = mv.fit_aespa(runs, stimuli, tmin=0, tmax=0.05, alpha=0)
    resampled = mv.bootstrap(
        fit, runs, stimuli, units=units, random_state=np.random.RandomState(0)
    )
    error = resampled.standard_error("stimulus").data
    assert_close(np.sqrt(np.mean(error**2, 0)), fit["stimulus"].data.std(0), 0.1)
    lower, upper = resampled.confidence_band("stimulus", level=0.9)
    assert_close(
        upper.data - lower.data, 2 * stats.t.ppf(0.95, resampled.n_units - 1) * error
    )


@pytest.mark.filterwarnings("ignore:average has no effect")
@pytest.mark.filterwarnings("ignore:.*another trial")
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("erv", {"solver": "hansen"}),
        ("erv", {"amplitudes": "fit", "order": 1}),
        ("orf", {"average": True, "order": 1, "pole": 0.8}),
        ("aespa", {"average": True}),
        ("aespa", {"direction": "backward", "order": 1}),
    ],
)
def test_bootstrap_serves_every_variant(method, options):
    case = Case(method)
    fit, other = case.fit(**options), Case(method, 1).fit(**options)
    resampled = mv.bootstrap(fit, case.raw(), n_resamples=10, units=8, random_state=0)
    term = next(iter(fit))
    ratio = np.std(fit[term].data - other[term].data) / np.sqrt(
        2 * np.mean(resampled.standard_error(term).data ** 2)
    )
    assert 0.3 < ratio < 3


def test_bootstrap_and_comparison_refuse_what_does_not_match():
    case = Case("aespa")
    raw, fit = case.raw(), case.fit()
    with pytest.raises(ValueError, match="do not reproduce the fit"):
        mv.bootstrap(fit, Case("aespa", 1).raw())
    with pytest.raises(ValueError, match="only one of the runs"):
        mv.bootstrap(fit, raw, units="runs")
    with pytest.warns(RuntimeWarning, match="only 3 units"):
        mv.bootstrap(fit, raw, units=3, n_resamples=2)
    with pytest.raises(ValueError, match="must predict the same data"):
        mv.compare_models(fit, case.fit(picks=["C3"]), raw)
    assert (mv.compare_models(fit, fit, raw, n_permutations=19).p == 1).all()


def test_paired_test_across_subjects_is_the_exact_sign_flip_test():
    case = Case("aespa")
    one = mv.compare_models(case.fit(), case.fit(order=1), case.raw(), n_permutations=9)
    gains = np.random.default_rng(0).standard_normal((8, 3)) + np.array([2, 0.5, 0])
    group = mv.compare_subjects(
        [replace(one, scores=one.baseline_scores + gain) for gain in gains]
    )
    t = stats.ttest_1samp(gains, 0).statistic
    flipped = np.array(list(product((1, -1), repeat=8)))[:, :, None] * gains
    null = stats.ttest_1samp(flipped, 0, axis=1).statistic.max(1, keepdims=True)
    assert_close(group.statistic, t)
    assert_close(group.p, np.mean(null >= t - 1e-9, axis=0))
    assert_close(group.gain, gains.mean(0))
    assert "gain in held-out r" in repr(group)


def test_progress_is_shown_only_at_info_level(monkeypatch, capsys):
    monkeypatch.setattr("mne_volterra.adapters.reporting._PATIENCE", 0)
    case = Case("aespa")
    case.fit(order=1, verbose=False)
    assert capsys.readouterr().err == ""
    case.fit(order=1, verbose=True)
    assert "Choosing the penalty" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_dask_cluster_gives_the_serial_numbers(tmp_path):
    distributed = pytest.importorskip("distributed")
    subjects = {f"s{k}": tmp_path / f"s{k}_raw.fif" for k in range(3)}
    for seed, path in enumerate(subjects.values()):
        Case("aespa", seed).raw().save(path)
    subjects["s1"].write_bytes(b"not a recording")
    options = {"stimulus": "x", "tmin": 0, "tmax": 0.08, "order": 2}

    def run(n_jobs):
        with pytest.warns(RuntimeWarning) as caught:
            study = mv.fit_subjects(mv.fit_aespa, subjects, n_jobs=n_jobs, **options)
        assert any(str(each.message).startswith("s1 failed") for each in caught)
        assert (list(study), list(study.errors)) == (["s0", "s2"], ["s1"])
        lazy = mne.io.read_raw(subjects["s0"])
        test = mv.permutation_test(study["s0"], lazy, random_state=0, n_jobs=n_jobs)
        return study["s2"].estimator.coef_, test.scores, test.null

    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    )
    with (
        cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        remote = run(2)
        assert all(
            client.run(lambda: "mne_volterra" in __import__("sys").modules).values()
        )
    for found, expected in zip(remote, run(None), strict=True):
        assert_close(found, expected)


@pytest.mark.parametrize("form", ["delayed", "cropped", "extra feature"])
def test_repeats_are_found_when_they_do_not_line_up(form):
    rng = np.random.default_rng(0)
    x, unrelated = rng.standard_normal((2, 700))
    starts = {"delayed": range(6), "cropped": range(0, 120, 20)}.get(form, [0] * 6)
    runs = [
        make_raw(unrelated[s:][:580] + 0.1 * rng.standard_normal(580)) for s in starts
    ]
    stimuli = {"x": [x[s:][:580] for s in starts]}
    if form == "extra feature":
        stimuli["own"] = list(rng.standard_normal((6, 580)))
    fit = mv.fit_aespa(runs, stimuli, tmin=0, tmax=1.5, alpha=1.0)
    assert fit.score(runs, stimuli) > 0.4
    assert abs(mv.cross_validate(fit, runs, stimuli).mean()) < 0.15


def test_repeats_within_a_run_warn():
    x, unrelated = np.tile(np.random.default_rng(0).standard_normal((2, 300)), 6)
    fit = mv.fit_aespa(raw := make_raw(unrelated), x, alpha=1.0)
    with pytest.warns(RuntimeWarning, match="repeats within a run"):
        mv.cross_validate(fit, raw, x)


def test_nested_sets_of_features():
    case = Case("aespa")
    features = {"x": case.data[3], "sham": case.data[3, ::-1]}
    both = case.fit(order=1, stimulus=features)
    sham = case.fit(order=1, stimulus={"sham": features["sham"]}, alpha=1e3)
    assert (
        mv.compare_models(both, sham, case.raw(), features, random_state=0).p.max()
        < 0.01
    )


def test_zeros_that_mean_nothing_warn():
    case = Case("orf")
    runs = [case.raw(), case.raw(), case.raw().set_annotations(None)]
    with pytest.warns(RuntimeWarning, match="Fold 2 scores 0"):
        mv.cross_validate(case.fit(runs, order=1), runs, cv=3)
    case = Case("aespa")
    resampled = mv.bootstrap(case.fit(alpha=(1.0, np.inf)), case.raw(), n_resamples=2)
    with pytest.warns(RuntimeWarning, match="says nothing"):
        resampled.confidence_band(("stimulus", "stimulus"), 0)
