"""What only looks like a missing value, a number or a copy keeps its meaning."""

import json

import mne
import numpy as np
import pandas as pd
import pytest

import mne_volterra as mv

from ..reference import assert_close
from .test_columns import (
    LEVEL,
    SAMPLES,
    SIZE,
    WINDOWS,
    difference,
    fitted,
    log,
    recording,
    saved,
)


@pytest.mark.parametrize(
    "levels", [("nat", "art", "Nan"), ("none", "25%", "50%"), ("1_1", "2_1", "11")]
)
def test_words_that_are_levels(levels, tmp_path):
    fit = fitted(LEVEL, np.array(levels)[LEVEL], "x", "file", tmp_path)
    assert difference(fit, levels[2], levels[0]) == pytest.approx(2)


@pytest.mark.parametrize("levels", [("none", "1", "2"), ("01", "02", "10")])
def test_a_table_of_floats_remembers_its_levels(levels, tmp_path):
    table = mv.read_event_table(saved(log(np.array(levels)[LEVEL]), tmp_path / "a.csv"))
    assert table["x"].dtype == float

    def fit(table):
        table = mv.read_event_table(table[table["onset"] > 0][::-1])
        return mv.fit_erv(recording(LEVEL), WINDOWS, table, formulas={"cue": "C(x)"})

    assert set(fit(table).to_data_frame()["interval"].dropna()) == set(levels)
    assert difference(fit(table), levels[2], levels[0]) == pytest.approx(2)
    assert difference(fit(table.assign(x=-1.0 * LEVEL)), -2, 0) == pytest.approx(2)


def test_true_in_runs_that_pandas_read_differently(tmp_path):
    names, heights = np.array(["FALSE", "TRUE", "late"]), [LEVEL % 2, LEVEL]
    tables = [pd.read_csv(saved(log(names[h]), tmp_path / "a.csv")) for h in heights]
    fit = mv.fit_erv(map(recording, heights), WINDOWS, tables, formulas={"cue": "x"})
    assert fit.summary.facts["Predictor x of 'cue'"] == "levels 'FALSE', 'TRUE', 'late'"


@pytest.mark.parametrize("form", ["1:{:02}.5", "24.12.2020 10:{:02}", "'{}"])
def test_many_times_in_local_form_are_pointed_out(form):
    with pytest.warns(RuntimeWarning, match="fitted as 12 categories"):
        fitted(1, [form.format(k % 12) for k in range(60)], "x")


def test_half_of_a_column_in_another_unit():
    with pytest.warns(RuntimeWarning, match="another unit"):
        fitted(1, SIZE * np.repeat([1, 1000], 30), "x")


def test_minus_one_is_a_code_only_below_measurements():
    with pytest.warns(RuntimeWarning, match="holds -1 in 2 rows"):
        fitted(1, np.r_[-1, -1, 3 + SIZE[2:]], "x")
    for cells in (np.arange(60) % 20 - 1, np.array([500, 510, 4000])[LEVEL]):
        assert difference(fitted(cells, cells, "x"), 1, 0) == pytest.approx(1)


@pytest.mark.parametrize(
    ("meaning", "n_levels"),
    [("Unknown face", 4), ("missing-letter", 4), ("Missing (late)", 3), ("Unknown", 3)],
)
def test_a_condition_that_is_described_like_no_data(meaning, n_levels, tmp_path):
    path = saved(log(np.arange(60) % 4), tmp_path / "events.tsv", sep="\t")
    levels = dict(enumerate(["car", "house", "chair", meaning]))
    path.with_suffix(".json").write_text(json.dumps({"x": {"Levels": levels}}))
    assert mv.read_event_table(path)["x"].nunique() == n_levels


def test_rows_added_to_a_table_with_the_columns_of_annotations():
    own = mv.read_event_table(
        pd.DataFrame({"onset": SAMPLES / 100, "duration": 0, "description": "cue"})
    )
    fit = mv.fit_erv(recording(1), WINDOWS, pd.concat([own[:30], log()[30:]]))
    assert_close(fit["cue"].data, [[0, 1, 0]])


def test_a_column_crossed_with_a_sum_that_holds_it():
    table, formulas = log(SIZE).assign(y=LEVEL), {"cue": "x * (x + y)"}
    with pytest.warns(RuntimeWarning, match="gives no square"):
        fit = mv.fit_erv(recording(SIZE * LEVEL), WINDOWS, table, formulas=formulas)
    assert fit[mv.Effect("cue", x=0.5, y=2)].data[0, 1] == pytest.approx(1)


def test_a_fit_remembers_the_columns_of_its_stimulus(tmp_path):
    table = pd.DataFrame(
        np.random.default_rng(0).normal(size=(300, 2)), None, ["u", "w"]
    )
    info, swapped = mne.create_info(["Cz"], 100, "eeg"), table[["w", "u"]]
    raw = mne.io.RawArray(table[["u"]].T, info, verbose=False)
    for given, later in (
        ([table, swapped], [swapped] * 2),
        ({"both": [table, swapped]}, {"both": [swapped] * 2}),
        ([table.to_dict("series")] * 2, [swapped] * 2),
    ):
        fit = mv.fit_aespa([raw] * 2, given, tmin=0, tmax=0.02, alpha=0)
        fit.save(tmp_path / "fit.h5", overwrite=True)
        score = mv.read_fit(tmp_path / "fit.h5").score([raw] * 2, later)
        assert score == pytest.approx(1)


def test_steps_are_remembered_and_may_end_in_another_column():
    raw = recording(1).apply_function(lambda x: x + np.roll(x, 1))
    table = log().assign(duration=0, offset=SAMPLES / 100 + 0.02)
    fit = mv.fit_aespa(
        raw, {"s": mv.Steps(table)}, tmin=0, tmax=0.02, alpha=0, edges="drop"
    )
    assert_close(fit["s"].data, [[0, 1, 0]])
    with pytest.warns(RuntimeWarning, match="The fit had Steps for 's'"):
        fit.score(raw, {"s": mv.Impulses(table)})


def test_phonemes_that_differ_in_case():
    table = log(name=np.array(["n", "N", "n:"])[LEVEL])
    nasals = {"n": mv.Impulses(table, conditions="n")}
    fit = mv.fit_aespa(
        recording(LEVEL == 0), nasals, tmin=0, tmax=0.02, edges="drop", alpha=0
    )
    assert_close(fit["n"].data, [[0, 1, 0]])
