"""What is written is what is fitted: formulas, periods, named columns and units."""

from html import escape

import mne
import numpy as np
import pandas as pd
import pytest
from formulaic.parser import DefaultFormulaParser
from mne.io.constants import FIFF
from mne.preprocessing.eyetracking import set_channel_types_eyetrack
from numpy.testing import assert_allclose
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.preprocessing import StandardScaler

import mne_volterra as mv
from mne_volterra.adapters.formula.parsing import parse_formula

WINDOWS = {"a": (0, 0.1)}
NAMES = ["stimulus", "response"]


def recording(info):
    data = np.random.default_rng(0).standard_normal((info["nchan"], 1300))
    raw = mne.io.RawArray(data, info)
    return raw.set_annotations(mne.Annotations(1 + np.arange(60), 0, "a"))


@pytest.fixture(scope="module")
def study():
    table = pd.DataFrame({"onset": 1.0 + np.arange(60), "trial_type": "a"})
    table["degrees"] = np.random.default_rng(0).uniform(0, 360, 60)
    table["radians"] = np.radians(table["degrees"])
    return recording(mne.create_info(1, 20.0, "eeg")), table


@pytest.mark.parametrize(
    "text",
    [
        "a * b * c - a:b:c",
        "(c + log(a) + `b b` + d)**3",
        "(a + b) * (c + a) + 2:d",
        "~ 1 + (c + b) * a + a",
        "(a * b + c)^2",
        "a + b - a:b",
    ],
)
def test_terms_and_their_order_are_those_of_formulaic(text):
    theirs = [
        [f.expr for f in term.factors if not f.expr.isdecimal()]
        for term in DefaultFormulaParser().get_terms(text).root
    ]
    assert [[f.written for f in term] for term in parse_formula(text)] == theirs[1:]


@pytest.mark.parametrize(
    "text",
    [
        *("1/x", "x/10", "x + y + x/y", "x*x", "x + x:x", "x*y*x", "x*(1 + x)", "2*x"),
        *("(x - 3)**2", "(x + 1)**2", "(log(x))^2", "(x*y)**2", "(x + y)**0.5", "2**x"),
        *("y - x", "x + (y - x)", "1 - x", "-x", "x - 1", "x + 3", "(x - 1)*y", "x*-y"),
    ],
)
def test_arithmetic_is_refused(study, text):
    with pytest.raises(ValueError, match=r"I\("):
        mv.fit_erv(study[0], WINDOWS, formulas={"a": text})
    with pytest.raises(ValueError, match=r"I\("):
        mv.group_test(list(np.eye(8)), subjects=pd.DataFrame(), formula=text)


def test_a_column_taken_out_again_is_pointed_out():
    with pytest.warns(RuntimeWarning, match="subtracts nothing"):
        assert parse_formula("x + y - x") == parse_formula("y")


def test_degrees_with_a_period_in_radians(study):
    def fit(formula):
        return mv.fit_erv(study[0], WINDOWS, study[1], formulas={"a": formula})

    with pytest.warns(RuntimeWarning, match="degrees or radians"):
        fit("cyclic(degrees, 3, 2 * pi)")
    assert not fit("cyclic(degrees, 3, 24)").summary.warnings
    right = fit("cyclic(radians, 3, 2 * pi)")
    with pytest.warns(RuntimeWarning, match="reach 90"):
        right[mv.Effect("a", radians=90)]
    with pytest.warns(RuntimeWarning, match="degrees or radians"):
        right.predict(study[0], study[1].eval("radians = degrees"))


@pytest.fixture(scope="module")
def named():
    time = np.arange(1200)
    X = pd.DataFrame({"stimulus": time % 300 < 40, "response": time % 300 > 230}) * 1.0
    y = np.convolve(X["stimulus"], [1, 2, 3]) - np.convolve(X["response"], [5, 5, 5])
    return X, y[:1200]


@pytest.mark.parametrize(
    "model",
    [
        mv.ERV(dict.fromkeys(NAMES, (0, 0)), 50),
        mv.AESPA(0, 0.04, 50, alpha=0, feature_names=NAMES),
        mv.ORF(condition_names=NAMES, pole=0.8),
    ],
)
def test_columns_are_matched_by_name(model, named):
    X, y = named
    swapped = X[NAMES[::-1]]
    coef, predicted = model.fit(X.to_numpy(), y).coef_, model.predict(X.to_numpy())
    assert_allclose(model.fit(swapped, y).coef_, coef)
    for frame in (X, swapped):
        assert_allclose(model.predict(frame), predicted)
    assert_allclose(model.fit([swapped, X], [y, y]).coef_, coef, atol=1e-6)
    with pytest.raises(ValueError, match="'is_Response' stands where 'stimulus'"):
        model.fit(swapped.set_axis(["is_Response", "other"], axis=1), y)
    assert_allclose(model.fit(X.set_axis(["p", "q"], axis=1), y).coef_, coef)


def test_targets_and_runs_are_matched_by_name(named):
    y = named[0]
    X, swapped = y.to_numpy() * [2, 3], y[NAMES[::-1]]
    decoder = mv.AESPA(0, 0, 50, alpha=0, direction="backward", feature_names=NAMES)
    assert_allclose(decoder.fit(X, swapped).predict(X), y, atol=1e-9)
    model = mv.AESPA(0, 0, 50, alpha=0).fit([X, X], [y, swapped])
    assert_allclose(model.score(X, swapped), 1)
    with pytest.raises(ValueError, match="in the prior's order"):
        mv.AESPA(0, 0, 50, prior=model).fit(X, swapped)
    runs = mv.Samplewise(StandardScaler()).fit_transform([y, swapped])
    assert_allclose(runs, [StandardScaler().fit_transform(y)] * 2)


def test_a_frozen_prior_is_scored_in_a_grid_search():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((6, 100, 1))
    y = X[..., 0] + rng.standard_normal((6, 100))
    prior, data = mv.AESPA(0, 0.02, 100, alpha=1).fit(X[:2], y[:2]), (X[2:], y[2:])

    def search(value):
        model, grid = mv.AESPA(0, 0.02, 100, alpha=50), {"prior": [value]}
        return GridSearchCV(model, grid, cv=2, error_score="raise").fit(*data)

    with pytest.raises(TypeError, match="FrozenEstimator"):
        search(prior)
    direct = cross_val_score(mv.AESPA(0, 0.02, 100, alpha=50, prior=prior), *data, cv=2)
    assert_allclose(search(FrozenEstimator(prior)).best_score_, direct.mean())


def test_an_eye_tracker_keeps_its_units():
    def tracked(gaze, pupil):
        raw = recording(mne.create_info(["x", "p"], 20.0, "misc"))
        kinds = {"x": ("eyegaze", gaze, "left", "x"), "p": ("pupil", pupil, "left")}
        return set_channel_types_eyetrack(raw, kinds)

    fit = mv.fit_erv(tracked("px", "au"), WINDOWS, picks="all")
    for table in (fit.to_data_frame(), fit["a"].to_data_frame(long_format=True)):
        assert set(table["unit"]) == {"px", "AU"}
        assert_allclose(table.query("channel == 'p'")["value"], fit["a"].data[1])
    (ax,) = fit.plot(picks="p", show=False).axes
    assert "AU" in ax.get_ylabel() and np.abs(ax.get_ylim()).max() < 2
    for other in (tracked("rad", "au"), tracked("px", "m")):
        with pytest.raises(ValueError, match="differ in the type or unit"):
            fit.predict(other)


def test_lost_compensation_is_pointed_out():
    info = mne.create_info(["M", "R"], 20.0, ["mag", "ref_meg"])
    info["chs"][0]["coil_type"] = FIFF.FIFFV_COIL_CTF_GRAD
    data = {
        "nrow": 1,
        "ncol": 1,
        "row_names": ["M"],
        "col_names": ["R"],
        "data": np.ones((1, 1)),
    }
    cals = {"save_calibrated": False, "rowcals": np.ones(1), "colcals": np.ones(1)}
    info["comps"].append(dict(ctfkind=0x47334252, kind=3, data=data, **cals))
    raw = recording(info)
    assert not mv.fit_erv(raw, WINDOWS).summary.warnings
    with pytest.warns(RuntimeWarning, match="forward model"):
        mv.fit_erv(raw.apply_gradient_compensation(3), WINDOWS)
    assert mv.fit_erv(raw, WINDOWS, picks=["meg", "ref_meg"])["a"].info["comps"]


def test_each_run_keeps_its_own_info_and_columns():
    first, second = (recording(mne.create_info(1, 20.0, "eeg")) for _ in range(2))
    second.info["dev_head_t"] = mne.transforms.Transform("meg", "head", 2 * np.eye(4))
    predicted = mv.fit_erv(first, WINDOWS).predict([first, second])
    assert predicted[1].info["dev_head_t"] == second.info["dev_head_t"]

    frame = pd.DataFrame(np.random.default_rng(1).random((1300, 2)), columns=NAMES)
    same, swapped = (
        mv.fit_aespa([first, second], [frame, other], alpha=0)["stimulus/0"].data
        for other in (frame, frame[NAMES[::-1]])
    )
    assert_allclose(swapped, same)
    with pytest.warns(RuntimeWarning, match="filtered differently"):
        mv.fit_erv([first, second.filter(1, None)], WINDOWS)


def test_a_title_is_escaped_once(study, tmp_path):
    title = "<i>Go & no-go"
    report = mv.fit_erv(study[0], WINDOWS).add_to_report(mne.Report(), title)
    report.save(tmp_path / "report.html", open_browser=False)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert escape(title) in page and "<i>Go" not in page and "&amp;amp; no" not in page
