"""The linear model over subjects, against least squares written out, and its inputs."""

import warnings

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mne_volterra as mv
from mne_volterra.stats.group.design import GroupDesign
from mne_volterra.stats.resampling.draws import sign_flips
from mne_volterra.stats.resampling.engine import run
from mne_volterra.stats.resampling.statistics import Linear

from ..reference import assert_close
from ..samples import DATA
from .test_contrast import BUMP, DIFFERENCE, WINDOWS, as_epochs, two_kinds

N = 18
INFO = mne.create_info(["Fz", "Cz", "Pz"], 100.0, "eeg")


def evokeds(data):
    return {f"sub-{k:02}": mne.EvokedArray(x, INFO, -0.02) for k, x in enumerate(data)}


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "participant_id": [f"sub-{k:02}" for k in range(N)],
            "group": np.where(np.arange(N) < 7, "patient", "control"),
            "site": np.tile(["a", "b", "c"], N // 3),
            "age": rng.uniform(20, 60, N).round(1),
        }
    )
    return 1e-6 * rng.standard_normal((N, 3, 6)), table


def by_hand(data, columns, tested):
    """Give a coefficient, and its HC2 t."""
    x = np.column_stack([np.ones(len(data)), *columns])
    y, inverse = data.reshape(len(data), -1), np.linalg.pinv(x)
    coef = inverse @ y
    squares = (y - x @ coef) ** 2 / (1 - np.diag(x @ inverse))[:, None]
    t = coef[tested] / np.sqrt(inverse[tested] ** 2 @ squares)
    return coef[tested].reshape(data.shape[1:]), t.reshape(data.shape[1:])


@pytest.mark.parametrize(
    ("formula", "term", "tested", "label"),
    [
        ("group + age", None, 0, "the response"),
        ("group + age", "group", 1, "the response, group patient - control"),
        ("group + age", "age", 2, "the response, per unit of age"),
        (
            "group * age",
            "age:group",
            3,
            "the response, group patient - control × per unit of age",
        ),
    ],
)
def test_estimates_are_those_of_least_squares(study, formula, term, tested, label):
    data, table = study
    group, age = (x - x.mean() for x in (table["group"] == "patient", table["age"]))
    columns = [group, age, group * age][: 3 if "*" in formula else 2]
    shuffled = table.sample(frac=1, random_state=0)
    test = mv.group_test(evokeds(data), subjects=shuffled, formula=formula, term=term)
    estimate, t = by_hand(data, columns, tested)
    assert_close(test.estimate.data, estimate)
    assert_close(test.t, t)
    assert test.contrast == label and formula in test.methods()
    assert_allclose(test.times, np.arange(-2, 4) / 100)


def test_estimates_are_those_of_statsmodels(study):
    formulas = pytest.importorskip("statsmodels.formula.api")
    data, table = study
    fitted = formulas.ols("y ~ group + site + age", table.assign(y=data[:, 1, 2]))
    fitted = fitted.fit(cov_type="HC2")
    for term, name in (("age", "age"), ("group", "group[T.patient]")):
        options = {"subjects": table, "formula": "group + site + age", "term": term}
        test = mv.group_test(evokeds(data), **options)
        assert test.estimate.data[1, 2] == pytest.approx(fitted.params[name], 1e-9, 0)
        assert test.t[1, 2] == pytest.approx(fitted.tvalues[name])


def test_three_equal_groups_give_the_root_of_f(study):
    data, table = study
    test = mv.group_test(evokeds(data), subjects=table, formula="site", term="site")
    groups = [data[k::3] for k in range(3)]
    assert_close(test.t**2, stats.f_oneway(*groups).statistic)
    assert_close(test.estimate.data, np.std([g.mean(0) for g in groups], axis=0))
    lower, upper = test.confidence_band()
    assert (lower.data >= 0).all() and (upper.data > test.estimate.data).all()


def test_two_groups_are_one_model_however_they_are_given(study):
    data, table = study
    both = list(evokeds(data).items())
    options = {"subjects": table, "random_state": 0}
    test = mv.group_test(dict(both), formula="group + age", term="group", **options)
    split = mv.group_test(
        dict(both[:7]), versus=dict(both[7:]), formula="age", **options
    )
    assert_close(split.estimate.data, test.estimate.data)
    assert_array_equal(split.p, test.p)
    assert split.members.by.tolist() == ["fits"] * 7 + ["versus"] * 11
    assert_allclose(test.members.values, data, 1e-6)


def test_pairs_go_by_key(study):
    data, _ = study
    after, before = evokeds(data[:9]), dict(reversed(evokeds(data[9:]).items()))
    test = mv.group_test(after, versus=before, paired=True)
    expected = stats.ttest_rel(data[:9], data[9:])
    assert_close(test.t, expected.statistic)
    assert_close(test.estimate.data, data[:9].mean(0) - data[9:].mean(0))
    uncorrected = mv.group_test(after, versus=before, paired=True, correction="max")
    assert_close(
        uncorrected.confidence_band()[0].data, expected.confidence_interval().low
    )
    del before["sub-03"]
    with pytest.raises(ValueError, match=r"fits\['sub-03'\] cannot be paired"):
        mv.group_test(after, versus=before, paired=True)
    with pytest.raises(TypeError, match="both be dicts"):
        mv.group_test(after, versus=list(after.values()), paired=True)
    with pytest.raises(ValueError, match="are the same"):
        mv.group_test(after, versus=after, paired=True)
    with pytest.raises(ValueError, match="needs the other session"):
        mv.group_test(after, paired=True)


@given(st.floats(-1e3, 1e3), st.floats(0.01, 100), st.floats(-5, 5))
def test_p_ignores_the_untested_columns_and_units(study, offset, scale, slope):
    data, table = study
    options = {"formula": "group + age", "term": "group", "random_state": 0}
    options |= {"n_permutations": 30}
    expected = mv.group_test(data[:, 0], subjects=table.iloc[:, 1:], **options)
    moved = data[:, 0] + 1e-6 * (offset + slope * table[["age"]].to_numpy())
    other = table.iloc[:, 1:].assign(age=scale * table["age"] + offset)
    assert_allclose(mv.group_test(moved, subjects=other, **options).p, expected.p)


def test_unequal_variances_hold_the_level():
    rng, found = np.random.default_rng(0), []
    design = GroupDesign.of(list(range(32)), 24, None, None, None)
    spreads = np.repeat([3, 1], [8, 24])[:, None, None]
    for _ in range(2000):
        values = design.remove_untested(spreads * rng.standard_normal((32, 1, 40)))
        outcome = run(Linear(values, design.basis, 1), sign_flips(39, 32, rng))
        found.append(outcome.p.min() <= 0.05)
    assert 0.035 < np.mean(found) < 0.07


@pytest.mark.parametrize(
    ("options", "encoding"),
    [
        ({"sep": "\t"}, "utf-8"),
        ({"sep": "\t", "lineterminator": "\r\n"}, "utf-16"),
        ({"sep": ";", "decimal": ","}, "utf-8-sig"),
    ],
)
def test_a_file_of_participants(study, tmp_path, options, encoding):
    data, table = study
    absent = pd.DataFrame({"participant_id": ["sub-99"], "group": ["other"]})
    pd.concat([absent, table]).to_csv(
        tmp_path / "p.tsv", index=False, na_rep="n/a", encoding=encoding, **options
    )
    by_label = {key[4:]: each for key, each in evokeds(data).items()}
    found, expected = (
        mv.group_test(by_label, subjects=source, formula="group + age", term="age")
        for source in (tmp_path / "p.tsv", table.set_index("participant_id"))
    )
    assert_close(found.t, expected.t)


@pytest.mark.parametrize(
    ("change", "formula", "term", "message"),
    [
        (lambda t: t.drop(3), "age", None, "no row for 'sub-03'"),
        (lambda t: pd.concat([t, t[2:3]]), "age", None, "several rows for 'sub-02'"),
        (lambda t: t.assign(age=t.age.mask(t.index == 5)), "age", None, "'sub-05'"),
        (lambda t: t.assign(site=t.site.mask(t.index == 4)), "site", None, "'sub-04'"),
        (lambda t: t.assign(b=2 * t.age), "age + b", "b", "rank: 'age', 'b'.*sub-00"),
        (lambda t: t.assign(age=30), "age", "age", "does not vary over the subjects"),
        (lambda t: t, "participant_id", None, "too many for the 18 subjects"),
        (lambda t: t.assign(g=t.index == 0), "g", "g", "fits 'sub-00' exactly"),
        (lambda t: t, "agee", None, "'agee'.*Its columns are"),
        (lambda t: t, "age", "group", "one of the formula's terms, 'age'"),
        (lambda t: t, "__import__('os')", None, "not allowed"),
        (lambda t: t, None, None, "need a formula"),
        (lambda t: None, "age", None, "needs subjects"),
    ],
)
def test_bad_designs(study, change, formula, term, message):
    data, table = study
    with pytest.raises(ValueError, match=message):
        mv.group_test(evokeds(data), subjects=change(table), formula=formula, term=term)


def test_a_small_group_beside_a_large_one_draws_a_warning(study):
    with pytest.warns(RuntimeWarning, match="rests mostly on about 3 subjects"):
        mv.group_test(study[0][:2, 0], versus=study[0][2:, 0])


def test_source_estimates_keep_their_times(study):
    vertices = [np.array([4, 9]), np.array([2])]
    stcs = [mne.SourceEstimate(x, vertices, 0.013, 0.01, "s") for x in study[0]]
    test = mv.group_test(stcs, tmin=0.03)
    assert_allclose(test.estimate.times, stcs[0].times[2:])
    assert_close(test.t, stats.ttest_1samp(study[0][..., 2:], 0).statistic)
    with pytest.warns(RuntimeWarning, match="never negative"):
        mv.group_test([abs(stc) for stc in stcs])
    stcs[3].tmin = 0.1
    with pytest.raises(ValueError, match=r"differ in times: 0.1 to .* in fits\[3\]"):
        mv.group_test(stcs)


def test_channels_go_by_name(study):
    given = evokeds(study[0])
    expected = mv.group_test(given)
    given["sub-04"] = given["sub-04"].copy().reorder_channels(["Pz", "Fz", "Cz"])
    assert_close(mv.group_test(given).t, expected.t)
    given["sub-04"].info["bads"] = ["Cz"]
    with pytest.raises(ValueError, match=r"fits\['sub-04'\] lacks 'Cz'"):
        mv.group_test(given)
    given["sub-04"].data[0, 0] = np.nan
    with pytest.raises(ValueError, match="sub-04.* no finite value at 'Pz'"):
        mv.group_test(given, picks="Pz")


def test_scores(study):
    folds = study[0]
    expected = stats.ttest_1samp(folds.mean(1), 0).statistic[:, None]
    assert_close(mv.group_test(list(folds)).t, expected)
    assert_close(mv.group_test(pd.DataFrame(folds.mean(1))).t, expected)
    assert_close(mv.group_test(folds.mean(1)[:, 0].tolist()).t, expected[:1])
    with pytest.raises(
        ValueError, match=r"differ in kind: scores in fits\[18\]|differ in contrast"
    ):
        mv.group_test([*evokeds(folds).values(), folds[0, 0]])
    with pytest.raises(TypeError, match="Each subject gives"):
        mv.group_test(["a.h5", "b.h5"])


def test_depth_maps():
    depths = []
    for seed in range(6):
        sim = mv.simulate_orf(12, sfreq=100, random_state=seed)
        marks = sim.raw.annotations
        blocks = np.column_stack([marks.onset, marks.duration])
        kinds = {"left": blocks[::2], "right": blocks[1::2]}
        depths.append(mv.modulation_depth(sim.raw.pick(["C3", "C4"]), kinds))
    difference, mean = mv.Effect("left") - mv.Effect("right"), mv.average_depths(depths)
    for contrast, expected in ((None, mean), (difference, mean[difference])):
        test = mv.group_test(depths, contrast)
        assert_close(test.estimate.data[:, 0], expected.values)
        assert_close(test.t[:, 0], expected.t_values)
        assert test.estimate.unit == "%"


def test_tests_pool_as_their_fits_do():
    raws = [two_kinds(seed, 1) for seed in range(7)]
    fits = [mv.fit_erv(raw, WINDOWS, alpha=0) for raw in raws]
    options = {"contrast": DIFFERENCE, "n_permutations": 9}
    tests = [
        mv.contrast_test(*pair, **options) for pair in zip(fits, raws, strict=True)
    ]
    group, expected = mv.group_test(tests), mv.group_test(fits, DIFFERENCE)
    assert_close(group.estimate.data, expected.estimate.data)
    assert_allclose(group.p, expected.p)
    with pytest.raises(ValueError, match="hold only"):
        mv.group_test(tests, "a")
    with pytest.raises(ValueError, match=r"fits\[7\]: This is a test of a group"):
        mv.group_test([*tests, group])
    with pytest.raises(ValueError, match=r"fits\[0\] and fits\[7\] are the same"):
        mv.group_test([*tests, tests[0]])


def curved(seed, gain=0.0, low=0.0, formula="spline(size, 3)"):
    rng = np.random.default_rng(seed)
    size, data = rng.uniform(low, low + 1, 60), rng.standard_normal((60, 2, 11))
    data[:, 0] += gain * (size[:, None] - low) ** 2 * BUMP
    epochs = as_epochs(data)
    epochs.metadata = pd.DataFrame({"size": size})
    return mv.fit_erv(epochs, {"a": (0, 0.1)}, formulas={"a": formula}, alpha=0), epochs


def test_a_term_keeps_its_signs_through_a_file(tmp_path):
    pairs, term = [curved(seed, 4) for seed in range(8)], ("a", "size")
    scope, tests = {"tmin": 0.02, "baseline": (0, 0.01)}, []
    for pair in pairs:
        test = mv.contrast_test(*pair, contrast=term, n_permutations=9, **scope)
        test.save(tmp_path / "test.h5", overwrite=True)
        tests.append(mv.read_test(tmp_path / "test.h5"))
    group = mv.group_test(tests)
    expected = mv.group_test([fit for fit, _ in pairs], term, **scope)
    assert_close(group.t, expected.t)
    assert group.mask()[0].any() and not group.mask()[1].any()


def test_only_a_line_needs_no_shared_range():
    def fits(formula):
        return [curved(k, 4, 1.5 * (k == 3), formula)[0] for k in range(8)]

    assert mv.group_test(fits("size"), ("a", "size")).mask()[0].any()
    with pytest.raises(ValueError, match=r"starts at 1.5\d* in fits\[3\]"):
        mv.group_test(fits("spline(size, 3)"), ("a", "size"))


def test_a_size_saved_by_an_earlier_release_is_not_pooled():
    old = mv.read_test(DATA / "v2" / "erv-term-test.h5")
    with pytest.raises(ValueError, match="never negative"):
        mv.group_test([old] * 6)
    with pytest.raises(ValueError, match="test of a group"):
        mv.group_test([mv.read_test(DATA / "v2" / "erv-group-test.h5")] * 6)


def straight(seed, low, high, formula):
    """Everyone has a slope of 0.5, over a range of their own."""
    rng = np.random.default_rng(seed)
    size, data = rng.uniform(low, high, 60), 0.3 * rng.standard_normal((60, 1, 11))
    epochs = as_epochs(data + 0.5 * size[:, None, None] * BUMP)
    epochs.metadata = pd.DataFrame({"size": size})
    return mv.fit_erv(epochs, {"a": (0, 0.1)}, formulas={"a": formula}, alpha=0), epochs


@pytest.mark.parametrize("formula", ["size", "spline(size, 3)"])
@pytest.mark.parametrize("paired", [False, True])
def test_other_predictors_do_not_pass_for_another_response(formula, paired):
    term = "a", "size"
    pairs = [straight(k, *((0, 4) if k < 7 else (1, 9)), formula) for k in range(14)]
    tests = [mv.contrast_test(*p, contrast=term, n_permutations=1) for p in pairs]
    options = {"paired": paired, "random_state": 0}
    of_tests = mv.group_test(tests[:7], versus=tests[7:], **options)
    fits = [fit for fit, _ in pairs]
    of_fits = mv.group_test(fits[:7], term, versus=fits[7:], **options)
    assert_close(of_tests.t, of_fits.t)
    assert not of_tests.mask().any()
    if formula == "size" and not paired:
        assert of_tests.contrast.endswith("per unit")
        slope = mv.Effect("a", size=3) - mv.Effect("a", size=2)
        assert_allclose(of_tests.members.values, [f[slope].data for f in fits], 1e-4)


def test_every_diagonal_of_a_quadratic_kernel_counts():
    fits = []
    for rng in map(np.random.default_rng, range(7)):
        x, noise = rng.standard_normal((2, 3000))
        y = noise + 0.3 * np.roll(x, 3) * np.roll(x, 8)
        raw = mne.io.RawArray(y[None], mne.create_info(1, 64.0, "eeg"))
        options = {"order": 2, "alpha": 0, "margins": True}
        fits.append(mv.fit_aespa(raw, x, tmin=0, tmax=0.2, **options))
    assert mv.group_test(fits, ("stimulus", "stimulus")).mask()[0, 3]


def test_no_row_of_the_table_serves_two_subjects(study):
    given, table = list(evokeds(study[0]).values()), study[1][["age"]]
    for groups in ({"fits": given[:9], "versus": given[9:]}, {"fits": given[1:]}):
        with pytest.raises(ValueError, match="a row of their own"):
            mv.group_test(**groups, subjects=table, formula="age")


def test_levels_keep_their_own_order(study):
    def title(levels):
        table = pd.DataFrame({"g": levels})
        options = {"subjects": table, "formula": "C(g)", "term": "g"}
        test = mv.group_test(study[0][:, 0], **options)
        difference = study[0][1::2, 0].mean(0) - study[0][::2, 0].mean(0)
        assert_close(test.estimate.data[:, 0], difference)
        return test.contrast

    assert title([5, 10] * 9).endswith("g 10 - 5")
    assert title(pd.Categorical(["low", "high"] * 9, ["low", "high"])).endswith(
        "high - low"
    )
    assert title(["a", "b "] + ["a", "b"] * 8).endswith("b - a")
    with pytest.warns(RuntimeWarning, match="differ only in case"):
        table = pd.DataFrame({"g": ["pat", "Pat"] * 9})
        mv.group_test(study[0][:, 0], subjects=table, formula="g")


def test_values_on_other_scales_are_pointed_out(study, tmp_path):
    given = list(evokeds(study[0]).values())
    mixed = [given[0].copy().apply_baseline((None, 0)), *given[1:]]
    with pytest.warns(
        RuntimeWarning, match=r"baseline: the start to 0.00 s in fits\[0\]"
    ):
        mv.group_test(mixed)
    assert_close(*(mv.group_test(x, baseline=(None, 0)).t for x in (mixed, given)))
    with pytest.warns(RuntimeWarning, match=r"fits\[0\] is over 100 times"):
        mv.group_test([mv.Kernel(1e6 * study[0][0], INFO, -0.02), *given[1:]])
    given[0].copy().reorder_channels(["Pz", "Cz", "Fz"]).save(tmp_path / "a-ave.fif")
    with pytest.raises(ValueError, match="are the same"):
        mv.group_test([*given, mne.read_evokeds(tmp_path / "a-ave.fif", 0)])
    with pytest.raises(ValueError, match="one time"):
        mv.group_test(study[0][:, 0], baseline=(None, 0))
    vertices = [np.arange(9), np.arange(9, 36)]
    maps = [
        mne.SourceEstimate(np.abs(np.resize(x, (36, 1))), vertices, 0, 1)
        for x in study[0]
    ]
    with pytest.warns(RuntimeWarning, match="never negative"):
        mv.group_test(maps)


def test_windows_need_agree_only_where_they_are_tested(study):
    given = list(evokeds(study[0]).values())
    cropped = [given[0].copy().crop(0, None), *given[1:]]
    assert_close(*(mv.group_test(x, tmin=0.01).t for x in (cropped, given)))


def test_a_chosen_penalty_makes_no_subject_look_noisy():
    fits = []
    for rng in map(np.random.default_rng, range(7)):
        x, y = rng.standard_normal((2, 1000))
        raw = mne.io.RawArray(y[None], mne.create_info(1, 64.0, "eeg"))
        with warnings.catch_warnings(action="ignore"):  # that nothing is predicted
            fits.append(mv.fit_aespa(raw, x, tmin=0, tmax=0.1))
    naves = [fit["stimulus"].nave for fit in fits]
    assert np.median(naves) > 100 * min(naves)
    assert not mv.average_fits(fits).summary.warnings
