"""Held-out variance by part, against refits, and the ceiling against a planted one."""

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold

import mne_volterra as mv
from mne_volterra.stats.validation import pose

from .. import recordings
from ..reference import annotate, ar_noise, event_columns, lagged, make_raw

WINDOW, LAGS = {"tmin": 0, "tmax": 0.04}, range(5)
WINDOWS = {"a": (0, 0.09), "b": (0, 0.09)}


def listening(seed, n_runs=4, n_times=400, repeated=False, noise=1.0):
    """Give runs that follow "a" and "b", which are correlated, but not "c"."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((3, 1 if repeated else n_runs, n_times))
    x = np.broadcast_to(x + 0.5 * x[0], (3, n_runs, n_times))
    signal = lfilter([0, 1, 0.5], 1, x[0]) + lfilter([0.5, 0, -0.5], 1, x[1])
    y = signal[:, None] * [[1], [0.3]] + rng.standard_normal((n_runs, 2, 1))
    y += noise * rng.standard_normal(y.shape)
    return list(map(make_raw, y)), dict(zip("abc", map(list, x), strict=True))


def responding(seed, n_runs=4, n_times=1500):
    """Give runs with overlapping responses to "a" and "b", and those events."""
    rng, raws, events = np.random.default_rng(seed), [], []
    for _ in range(n_runs):
        a = np.cumsum(rng.integers(25, 45, n_times // 46))
        own = {"a": a, "b": a + rng.integers(2, 15, len(a))}
        y = rng.standard_normal((2, n_times))
        for samples, size in zip(own.values(), (2, -1), strict=True):
            y += size * event_columns(n_times, samples, range(14)) @ np.hanning(14)
        raws.append(make_raw(y))
        annotate(raws[-1], **own)
        events.append(own)
    return raws, events


def sklearn_r2(designs, raws, alpha, intercept):
    """Leave out each run in turn."""
    xs = [x - intercept * x.mean(0) for x in designs]
    ys = [raw.get_data().T - intercept * raw.get_data().mean(1) for raw in raws]
    error = power = 0
    for train, (k,) in KFold(len(raws)).split(raws):
        x, y = (np.vstack([each[i] for i in train]) for each in (xs, ys))
        residual = ys[k] - Ridge(alpha, fit_intercept=False).fit(x, y).predict(xs[k])
        error, power = error + residual.var(0), power + ys[k].var(0)
    return 1 - error / power


def refit_r2(fit, inst, inputs=None, cv=4):
    """Score a model that was posed without any reduction, through its predictions."""
    problem, sums = pose(fit, inst, inputs, None), 0
    for train, test in problem.folder.outer_splits(problem.rows, cv):
        for x, y in problem.predictions(problem.solve(train), test):
            sums += y.shape[1] * np.array([(y - x).var(1), y.var(1)])
    return 1 - sums[0] / sums[1]


def same(found, expected, tolerance=1e-8):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)


def less(features, *names):
    return {name: own for name, own in features.items() if name not in names}


@pytest.mark.parametrize("solver", ["dense", "structured"])
def test_features_equal_refits_in_scikit_learn(solver):
    raws, features = listening(0)
    fit = mv.fit_aespa(raws, features, alpha=30.0, solver=solver, **WINDOW)
    groups = {"a": "a", "b": "b", "c": "c", "both": ["a", "b"]}
    parts = mv.partition(fit, raws, features, parts=groups, cv=4)

    def r2(kept):
        series = [np.array(runs) - np.mean(runs) for runs in kept.values()]
        designs = [np.hstack([lagged(x[k], LAGS) for x in series]) for k in range(4)]
        return sklearn_r2(designs, raws, 30.0, True)

    same(parts.total, r2(features), 1e-6)
    for name, own in groups.items():
        same(parts.unique[name], r2(features) - r2(less(features, *own)), 1e-6)
    assert (parts.unique["c"] < 0).all()
    assert parts.ceiling is None


def test_events_equal_refits_in_scikit_learn():
    raws, events = responding(0)
    parts = mv.partition(mv.fit_erv(raws, WINDOWS, alpha=5.0), raws, cv=4)

    def r2(names):
        designs = [
            np.hstack([event_columns(1500, own[n], range(10)) for n in names])
            for own in events
        ]
        return sklearn_r2(designs, raws, 5.0, False)

    same(parts.total, r2("ab"), 1e-6)
    same(parts.unique["a"], r2("ab") - r2("b"), 1e-6)
    same(parts.unique["b"], r2("ab") - r2("a"), 1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"alpha": "auto"},
        {"alpha": "channel"},
        {"alpha": [1.0, 100.0, 1e4], "average": True},
        {"alpha": 10.0, "margins": True},
        {"alpha": "auto", "order": 2, "resolution": None},
    ],
    ids=str,
)
def test_a_reduced_model_is_the_one_fitted_without_the_feature(options):
    raws, features = listening(1, n_times=1500, noise=5)
    fit = mv.fit_aespa(raws, features, **WINDOW, **options)
    parts = mv.partition(fit, raws, features, parts=["a"], cv=4)
    rest = less(features, "a")
    reduced = mv.fit_aespa(raws, rest, **WINDOW, **options)
    same(parts.total, refit_r2(fit, raws, features))
    same(parts.total - parts.unique["a"], refit_r2(reduced, raws, rest))


@pytest.mark.filterwarnings("ignore:The slow part")  # so few events serve a refit
def test_an_event_takes_its_margins_and_interactions_along():
    raws, _ = responding(1)
    options = {"margins": True, "alpha": 0}
    fit = mv.fit_erv(raws, WINDOWS, order=2, interactions=[("b", "a")], **options)
    parts = mv.partition(fit, raws, cv=4)
    assert parts.left_out["a"] == ["a", ("b", "a")]
    assert "without a lacked a and b × a" in parts.methods()
    for name, windows in (("a", less(WINDOWS, "a")), (("b", "a"), WINDOWS)):
        reduced = mv.fit_erv(raws, windows, **options)
        same(parts.total - parts.unique[name], refit_r2(reduced, raws), 1e-6)


def test_a_predictor_takes_its_products_along():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.standard_normal((80, 2)), columns=["x", "y"])
    table = table.assign(onset=np.arange(80) / 4 + 0.1, trial_type=["a", "b"] * 40)
    raw = make_raw(rng.standard_normal(2100))
    fit = mv.fit_erv(raw, WINDOWS, table, formulas={"a": "x * y"})
    left_out = mv.partition(fit, raw, table).left_out
    assert left_out["a", "x"] == [("a", "x"), ("a", "x:y")]
    assert len(left_out["a"]) == 4
    assert left_out["b"] == ["b"]


def test_an_orf_without_its_second_order_is_the_linear_one(orf_sim):
    raw = orf_sim.raw.copy().pick(["C3", "C4"])
    fits = [mv.fit_orf(raw, orf_sim.inputs, model=m) for m in ("nonlinear", "linear")]
    whole, linear = (mv.partition(fit, raw, orf_sim.inputs, cv=3) for fit in fits)
    same(whole.total - whole.unique["onset", "offset"], linear.total, 1e-6)
    same(linear.total, refit_r2(fits[1], raw, orf_sim.inputs, 3), 1e-6)
    nothing = mv.partition(fits[1], raw, parts={"all": list(fits[1])}, cv=3)
    same(nothing.unique["all"], linear.total)


def test_noise_is_learnt_from_the_whole_model_and_a_prior_is_not_used():
    raws, features = listening(2, noise=0)
    rng = np.random.default_rng(0)
    raws = [make_raw(raw.get_data() + ar_noise(rng, (2, 400))) for raw in raws]
    fit = mv.fit_aespa(raws, features, noise="ar", alpha=0, **WINDOW)
    parts = mv.partition(fit, raws, features, cv=4)
    same(parts.total, refit_r2(fit, raws, features))
    assert parts.unique["a"][0] > 20 * abs(parts.unique["c"][0])
    prior = mv.fit_aespa(*listening(3), **WINDOW)
    shrunk, plain = (
        mv.partition(mv.fit_aespa(raws, features, prior=p, **WINDOW), raws, features)
        for p in (prior, None)
    )
    same(shrunk.unique["a"], plain.unique["a"])
    assert "prior was not used" in shrunk.methods()


@settings(max_examples=6)
@given(st.integers(0, 99), st.floats(1e-6, 1e3), st.permutations("abc"))
def test_units_and_the_order_of_features_do_not_matter(seed, scale, order):
    raws, features = listening(seed, 2, 200, repeated=True)
    others = [make_raw(scale * raw.get_data()) for raw in raws]
    first, second = (
        mv.partition(mv.fit_aespa(r, f, alpha=9.0, **WINDOW), r, f, cv=2)
        for r, f in ((raws, features), (others, {k: features[k] for k in order}))
    )
    same(first.ceiling, second.ceiling)
    same([first.unique[k] for k in order], list(second.unique.values()))


def ceiling_of(inst, features, **options):
    fit = mv.fit_aespa(inst, features, alpha=1.0, **WINDOW)
    return mv.partition(fit, inst, features, parts="a", **options)


def test_the_ceiling_recovers_a_planted_one():
    raws, features = listening(4, 4, 5000, repeated=True, noise=2)
    clean = listening(4, 4, 5000, repeated=True, noise=0)[0][0].get_data().var(1)
    planted, parts = clean / (clean + 4), ceiling_of(raws, features)
    same(parts.ceiling, planted, 0.015)
    same(parts.ceiling, parts.total, 0.01)
    raws[0].annotations.append(3, 10, "BAD_blink")
    same(ceiling_of(raws, features).ceiling, planted, 0.015)
    assert ceiling_of(raws, features, ceiling=False).ceiling is None


def test_the_ceiling_is_the_textbook_formula_where_every_feature_repeats():
    (first, one), (second, two) = (listening(k, 3, repeated=True) for k in (5, 6))
    lone, own = listening(7, 1)
    own["a"] = one["a"][:1]  # one feature in common makes no repeat
    features = {name: one[name] + two[name] + own[name] for name in one}
    parts = ceiling_of(first + second + lone, features, cv=2)
    y = np.array([[raw.get_data() for raw in raws] for raws in (first, second)])
    power = y.var(3).mean(1)
    same(parts.ceiling, ((3 * y.mean(1).var(2) - power) / 2).sum(0) / power.sum(0))
    assert "86% of the data" in parts.summary.facts["Ceiling"]


def test_overlapping_epochs_are_no_repeats():
    (raw,), features = listening(8, 1, 1600)
    starts = np.arange(0, 1000, 150)
    events = np.column_stack([starts, 0 * starts, 0 * starts + 1])
    epochs = mne.Epochs(raw, events, tmin=0, tmax=5.99, baseline=None)
    cut = {k: [x[s : s + 600] for s in starts] for k, (x,) in features.items()}
    assert ceiling_of(epochs, cut, cv=2).ceiling is None


@pytest.mark.parametrize(("subject", "r"), [(1, 0.51), (2, 0.22)])
def test_the_ceiling_of_the_flicker(data_dir, subject, r):
    epochs, codes = recordings.cvep(data_dir, subject)
    parts = ceiling_of(epochs.pick(["Oz"]), {"a": codes.astype(float)})
    same(np.sqrt(parts.ceiling), r, 0.01)


def test_bad_input_is_explained():
    raws, features = listening(0)
    fit = mv.fit_aespa(raws, features, alpha=1.0, **WINDOW)
    for options, error, text in [
        ({"cv": 1}, ValueError, "cv must be at least 2"),
        ({"ceiling": True}, ValueError, "presented more than once"),
        ({"ceiling": "yes"}, ValueError, "ceiling must be one of"),
        ({"parts": ["d"]}, ValueError, "no part 'd'. Its terms are 'a', 'b', 'c'"),
        ({"parts": {"ab": ("a", "b")}}, ValueError, "several names as a list"),
        ({"parts": {"none": []}}, ValueError, "is empty"),
        ({"parts": [["a", "b"]]}, TypeError, "dict of lists"),
        ({"parts": {1: "a"}}, TypeError, "named by text"),
    ]:
        with pytest.raises(error, match=text):
            mv.partition(fit, raws, features, **options)
    decoder = mv.fit_aespa(raws, features, direction="backward", alpha=1.0, **WINDOW)
    with pytest.raises(ValueError, match="direction='forward'"):
        mv.partition(decoder, raws, features)
    raws, _ = responding(0, 1)
    with pytest.raises(ValueError, match="solver='time'"):
        mv.partition(mv.fit_erv(raws, {"a": (0, 0.09)}, solver="hansen"), raws)


@pytest.fixture(scope="module")
def group():
    results = {}
    for seed in range(7):
        raws, x = listening(seed, repeated=True)
        x = {"z": x["a"], "band": np.stack([x["b"], x["c"]], axis=2)}
        x["band"] = list(x["band"])
        fit = mv.fit_aespa(raws, x, alpha=1.0, order=2, **WINDOW)
        results[f"s{seed}"] = mv.partition(
            fit, raws, x, parts=["z", "band", ("z", "z")]
        )
    return results


def test_a_partition_is_listed_drawn_and_saved(group, tmp_path):
    parts = group["s0"]
    assert {"band/0", "band/1"} < set(parts.left_out["band"])
    table = parts.to_data_frame()
    same(table[table.part == "z × z"].value, parts.unique["z", "z"])
    same(table[table.measure == "ceiling"].value, parts.ceiling)
    widths = [bar.get_width() for bar in parts.plot("z", picks="E1").axes[0].patches]
    bars = parts.total, *parts.unique.values(), parts.ceiling
    same(widths, [100 * own[1] for own in bars])
    parts.save(tmp_path / "parts.h5")
    again = mv.read_partition(tmp_path / "parts.h5")
    assert again.to_data_frame().equals(table)
    assert (repr(again), again.methods()) == (repr(parts), parts.methods())
    assert again.origin == parts.origin
    assert len(parts.add_to_report(mne.Report())) == 2


def test_a_group_is_tested_on_the_total_or_on_a_part(group):
    for name in (None, "band", ("z", "z")):
        test = mv.group_test(group, name)
        own = [p.total if name is None else p.unique[name] for p in group.values()]
        same(test.estimate.data[:, 0], np.mean(own, 0))
    assert "unique R² of z × z was" in test.methods()
    with pytest.raises(ValueError, match=r"fits\['s0'\]: This partition has no part"):
        mv.group_test(group, "b")
    with pytest.raises(ValueError, match="same fit or result"):
        mv.group_test([*group.values(), group["s0"]])
    with pytest.warns(RuntimeWarning, match="scores were made differently"):
        mv.group_test([*group.values(), ceiling_of(*listening(9))])


def test_a_part_that_only_costs_is_not_significant():
    both = [[], []]
    for seed in range(8):
        for own, n_times in zip(both, (200, 2000), strict=True):
            raws, x = listening(seed, 2, n_times)
            fit = mv.fit_aespa(raws, x, alpha=0, tmin=0, tmax=0.2)
            own.append(mv.partition(fit, raws, x, parts="c", cv=2))
    test = mv.group_test(both[0], "c")
    assert (test.t < -4).all() and (test.p == 1).all()
    assert "p was set to 1 where the mean was not above zero" in test.methods()
    assert mv.group_test(both[0], "c", versus=both[1], paired=True).mask().all()


def test_too_strong_a_fixed_penalty_is_pointed_out():
    raws, features = listening(0)
    fit = mv.fit_aespa(raws, features, alpha=1e4, **WINDOW)
    with pytest.warns(RuntimeWarning, match="times the prediction"):
        mv.partition(fit, raws, features)


def test_figures_of_a_group_name_every_subject_by_rank(group, tmp_path):
    space = group["s0"].space
    comparisons = {
        name: mv.ModelComparison(space, p.total, *np.ones((3, 2)), p.total / 2)
        for name, p in group.items()
    }
    mv.compare_subjects(comparisons).save(tmp_path / "test.h5")
    ranked = sorted(group, key=lambda name: -group[name].total.mean())
    gains = [group[name].total.mean() / 2 for name in ranked]
    for ax in (
        mv.read_test(tmp_path / "test.h5").plot().axes[1],
        mv.group_test(comparisons).plot().axes[0],
    ):
        assert [each.get_text() for each in ax.get_xticklabels()] == [*ranked, "Mean"]
        same([bar.get_height() for bar in ax.patches], gains, 1e-6)


def test_a_partial_ceiling_is_compared_with_the_score_in_the_repeats(tmp_path):
    noisy, same_story = listening(10, 3, 1500, repeated=True, noise=4)
    raws, others = listening(11, 6, 1500)
    features = {name: same_story[name] + others[name] for name in others}
    parts = ceiling_of(noisy + raws, features)
    clean = listening(10, 3, 1500, repeated=True, noise=0)[0][0].get_data().var(1)
    same([parts.ceiling, parts.total_in_repeats], [clean / (clean + 16)] * 2, 0.03)
    assert parts.total[0] > parts.ceiling[0] + 0.15
    assert f"{parts.total_in_repeats[0]:.3g} in the repeats" in repr(parts)
    same(parts.plot().axes[0].patches[1].get_width(), 100 * parts.total_in_repeats[0])
    parts.save(tmp_path / "parts.h5")
    assert repr(mv.read_partition(tmp_path / "parts.h5")) == repr(parts)
