"""A column gives the planted effect, however its cells are written and handed over."""

import mne
import numpy as np
import pandas as pd
import pytest

import mne_volterra as mv

from ..reference import assert_close

RNG = np.random.default_rng(0)
SAMPLES = 20 + RNG.integers(8, 20, 60).cumsum()
LEVEL, SIZE = np.arange(60) % 3, RNG.permutation(60) / 100 + 0.2
WINDOWS = {"cue": (0, 0.02)}
ROUTES = ["file", "frame", "extras", "metadata", "given"]


def recording(heights, first_samp=0):
    data = np.zeros((1, SAMPLES[-1] + 50))
    data[0, SAMPLES + 1] = heights
    info = mne.create_info(["Cz"], 100, "eeg")
    return mne.io.RawArray(data, info, first_samp, verbose=False)


def log(cells=0, name="cue"):
    return pd.DataFrame({"onset": SAMPLES / 100, "trial_type": name, "x": cells})


def saved(table, path, **options):
    table.to_csv(path, index=False, **options)
    return path


def fitted(heights, cells, formula, route="frame", folder=None):
    inst, events, options = recording(heights), log(cells), {}
    if route == "file":
        events = saved(events, folder / "log.csv")
    elif route == "extras":
        extras = events[["x"]].to_dict("records")
        events = mne.Annotations(SAMPLES / 100, 0, "cue", extras=extras)
    elif route == "metadata":
        found = np.column_stack([SAMPLES, 0 * SAMPLES, 0 * SAMPLES + 1])
        inst = mne.Epochs(inst, found, {"cue": 1}, 0, 0.05, None, metadata=events)
        events = None
    elif route == "given":
        events, options = log(), {"covariates": {"cue": {"x": cells}}}
    return mv.fit_erv(
        inst, WINDOWS, events, formulas={"cue": formula}, alpha=0, **options
    )


def difference(fit, high, low):
    return fit[mv.Effect("cue", x=high) - mv.Effect("cue", x=low)].data[0, 1]


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(
    "levels", [("none", "1", "2"), ("01", "02", "10"), ("1.1", "-1", "CS+")]
)
def test_levels_stay_as_written(levels, route, tmp_path):
    fit = fitted(LEVEL, np.array(levels)[LEVEL].tolist(), "C(x)", route, tmp_path)
    assert set(fit.to_data_frame()["interval"].dropna()) == set(levels)
    assert difference(fit, levels[2], levels[0]) == pytest.approx(2)


@pytest.mark.parametrize(
    ("cells", "route"),
    [
        *(([f"{100 * size:.0f}%" for size in SIZE], route) for route in ROUTES),
        ([str(size) for size in SIZE], "frame"),
        ([str(size).replace(".", ",") for size in SIZE], "file"),
        (["#DIV/0!", "#N/A", "#¡VALOR!", *SIZE[3:]], "file"),
        *((pd.to_timedelta(SIZE, "s"), r) for r in ("file", "frame", "metadata")),
        (pd.to_timedelta(SIZE, "s").to_numpy(), "given"),
        (list(pd.to_timedelta(SIZE, "s").to_numpy()), "given"),
    ],
)
def test_numbers_in_any_spelling(cells, route, tmp_path):
    heights = np.r_[[0.5] * 3, SIZE[3:]] if cells[0] == "#DIV/0!" else SIZE
    fit = fitted(heights, cells, "x", route, tmp_path)
    assert difference(fit, 0.7, 0.3) == pytest.approx(0.4)


@pytest.mark.parametrize("route", ["file", "frame"])
def test_dates_are_seconds(route, tmp_path):
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(SIZE * 100, "s")
    fit = fitted(SIZE, dates, "x", route, tmp_path)
    assert difference(fit, 1577836870, 1577836830) == pytest.approx(0.4)


def test_runs_share_their_levels_and_later_data_follow_the_fit(tmp_path):
    names = np.array(["01", "02", "catch"])
    heights = [LEVEL % 2, LEVEL, LEVEL % 2]
    tables = [
        saved(log(names[h]), tmp_path / f"{k}.csv") for k, h in enumerate(heights)
    ]
    tables[2] = mv.read_event_table(tables[2])
    assert tables[2]["x"].tolist() == (1.0 + heights[2]).tolist()
    runs = list(map(recording, heights))
    mv.fit_erv(runs, WINDOWS, tables, formulas={"cue": "x"}, alpha=0).save(
        tmp_path / "fit.h5"
    )
    fit = mv.read_fit(tmp_path / "fit.h5")
    assert fit.summary.facts["Predictor x of 'cue'"] == "levels '01', '02', 'catch'"
    assert difference(fit, "02", 1) == pytest.approx(1)
    for run, table in zip(runs, tables, strict=True):
        assert_close(fit.predict(run, table).get_data(), run.get_data())


def test_a_number_is_two_levels_only_if_one_file_spells_it_in_two_ways(tmp_path):
    paths = [
        saved(log(LEVEL / 2), tmp_path / f"{k}.csv", float_format=f"%.{k}f")
        for k in (2, 3)
    ]
    fit = mv.fit_erv([recording(LEVEL)] * 2, WINDOWS, paths, formulas={"cue": "C(x)"})
    assert fit.summary.facts["Predictor C(x) of 'cue'"] == "levels '0', '0.500', '1'"
    with pytest.warns(RuntimeWarning, match="'1.1', '1.10' of 'x' differ only"):
        cells = np.array(["1.1", "1.2", "1.10"])[LEVEL]
        fit = fitted(LEVEL, cells, "C(x)", "file", tmp_path)
    assert difference(fit, "1.10", "1.1") == pytest.approx(2)


def test_later_data_stay_numbers():
    fit, raw = fitted(LEVEL, LEVEL, "x"), recording(LEVEL)
    assert_close(fit.predict(raw, log(LEVEL.astype(str))).get_data(), raw.get_data())
    with pytest.raises(ValueError, match="fitted as numbers, but here it holds 'lost'"):
        fit.predict(raw, log(["lost", *LEVEL[1:]]))


def test_each_file_has_its_own_decimal_mark(tmp_path):
    table = log((1 + SIZE + 0.001).round(3))
    paths = [
        saved(table, tmp_path / "point.csv"),
        saved(table, tmp_path / "comma.csv", sep=";", decimal=","),
        saved(log(np.nan), tmp_path / "empty.csv", na_rep="NaN"),
    ]
    runs = [recording(SIZE), recording(SIZE), recording(1)]
    fit = mv.fit_erv(runs, WINDOWS, paths, formulas={"cue": "x"}, alpha=0)
    assert difference(fit, 1.7, 1.3) == pytest.approx(0.4)


@pytest.mark.parametrize("route", ["frame", "metadata"])
def test_only_columns_in_use_are_typed(route):
    vectors = list(np.ones((60, 3)))
    assert fitted(2, vectors, "1", route)["cue"].data[0, 1] == pytest.approx(2)
    with pytest.raises(ValueError, match="'x' holds a list or an array"):
        fitted(2, vectors, "x", route)


def test_other_events_rows_play_no_part(tmp_path):
    others = log("left", "button")[:5]
    path = saved(pd.concat([log(SIZE), others]), tmp_path / "log.csv")
    fit = mv.fit_erv(recording(SIZE), WINDOWS, path, formulas={"cue": "x"}, alpha=0)
    assert difference(fit, 0.7, 0.3) == pytest.approx(0.4)


def test_spellings_that_can_only_be_one_level():
    cells = np.array(["caf\u00e9", "cafe\u0301 ", "old  car", "old car", "#N/A", " "])
    fit = fitted(np.arange(60) % 6 // 2, np.resize(cells, 60), "x")
    assert fit.summary.facts["Predictor x of 'cue'"] == "levels 'café', 'old car'"
    assert difference(fit, "old car", "cafe\u0301") == pytest.approx(1)


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        *((["é b", slip], "differ only") for slip in ("É b", "e b", "é b.", "é_b")),
        (["1", "01"], "differ only"),
        (["1", "True"], "differ only"),
        (["face", "NA"], "'NA' is fitted as a level"),
        (["5%", "10%", "20%"], "fitted as 3 categories"),
        ([f"{k} ms" for k in range(12)], "without their unit"),
    ],
)
def test_doubtful_levels_are_pointed_out_unless_declared(levels, message):
    cells = np.resize(levels, 60)
    with pytest.warns(RuntimeWarning, match=message):
        fitted(1, cells, "x")
    fit = fitted(cells == levels[0], pd.Categorical(cells), "x")
    assert difference(fit, levels[0], levels[1]) == pytest.approx(1)


@pytest.mark.parametrize("code", [-32768, 1e8, 65535])
def test_a_value_far_from_all_others(code):
    pixels = np.r_[code, 2000 * SIZE[1:]]
    with pytest.warns(RuntimeWarning, match="in 1 row, far from"):
        fitted(1, pixels, "x")
    with pytest.warns(RuntimeWarning, match="far from"):
        mv.fit_erv(
            recording(1), WINDOWS, log([code, *SIZE[1:]]), amplitudes={"cue": "x"}
        )


@pytest.mark.parametrize(
    "cells", [1e7 / RNG.integers(1, 200, 60) ** 2, np.array([0, 1, 50])[LEVEL]]
)
def test_long_tails_and_designed_steps_are_no_codes(cells):
    assert difference(fitted(cells, cells, "x"), 1, 0) == pytest.approx(1)


@pytest.mark.parametrize("slip", ["Cue", "cue.", "cué", "left/CUE"])
def test_a_slip_in_an_event_name(slip):
    names = np.where(LEVEL, "cue", slip)
    raw = recording(1 + LEVEL).set_annotations(
        mne.Annotations(SAMPLES / 100, 0.05, names)
    )
    for analysis in (
        lambda: mv.fit_erv(raw, WINDOWS),
        lambda: mv.fit_erv(mne.Epochs(raw, tmin=0, tmax=0.05, baseline=None), WINDOWS),
        lambda: mv.fit_aespa(raw, {"cue": "cue"}, tmin=0, tmax=0.02, alpha=0),
        lambda: mv.check_design(log(name=names), WINDOWS, sfreq=100),
    ):
        with pytest.warns(RuntimeWarning, match=f"{slip}' are left out"):
            analysis()


def test_names_that_are_one_or_are_meant_to_differ():
    names = np.array(["caf\u00e9+", "cafe\u0301+", "café-"])[LEVEL]
    fit = mv.fit_erv(recording(1), {"café+": (0, 0.02)}, log(name=names))
    assert fit.summary.facts["Event 'café+'"] == "40 used"
    table = log(name=np.where(LEVEL, "A", "#N/A"))
    fit = mv.fit_erv(recording(1), {"A": (0, 0.02)}, table)
    assert fit.summary.facts["Event 'A'"] == "40 used"


def test_near_copies_are_pointed_out_but_a_fast_train_is_not():
    def check(onsets):
        table = pd.DataFrame({"onset": onsets, "trial_type": "cue"})
        return mv.check_design(table, WINDOWS, sfreq=1000)

    with pytest.warns(RuntimeWarning, match="20 of 80 'cue' events follow another"):
        check(np.r_[SAMPLES / 100, SAMPLES[::3] / 100 + 0.004])
    for gaps in (0.002 + RNG.exponential(0.03, 500), RNG.uniform(0.01, 0.018, 500)):
        assert not check(gaps.cumsum()).summary.warnings


def test_numbers_held_as_text_in_a_table_of_subjects():
    ages = 20 + 5 * (np.arange(12) % 4)
    values = 0.5 * ages + np.repeat([-0.1, 0, 0.1], 4)
    subjects = pd.DataFrame({"age": ages.astype(str)})
    test = mv.group_test(values[:, None], subjects=subjects, formula="age", term="age")
    assert test.estimate.data.item() == pytest.approx(0.5)


BEHAVIOUR = pd.DataFrame({"size": SIZE})
CHANGES = {
    "join": lambda table, _: BEHAVIOUR.join(table),
    "merge": lambda table, _: table.merge(table[1:], "left", list(table)[:-1]),
    "concat": lambda table, _: pd.concat([table, BEHAVIOUR], axis=1)[5:],
    "columns": lambda table, _: table[list(table)[:3]].query("duration == 0"),
    "save": lambda table, folder: saved(table.join(BEHAVIOUR), folder / "again.csv"),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("date", [None, 1_000_000_000.25])
def test_annotations_keep_their_origin_through_pandas(date, change, tmp_path):
    raw = recording(1, first_samp=300 if date else 3000).set_meas_date(date)
    marked = raw.copy().set_annotations(mne.Annotations(SAMPLES / 100, 0, "cue"))
    marked.annotations.save(path := tmp_path / "log-annot.txt")
    table = CHANGES[change](mv.read_event_table(path), tmp_path)
    assert_close(mv.fit_erv(raw, WINDOWS, table)["cue"].data, [[0, 1, 0]])


def test_rows_with_and_without_an_origin():
    raw = recording(1, first_samp=300).set_meas_date(1_000_000_000)
    marked = raw.copy().set_annotations(mne.Annotations(SAMPLES / 100, 0, "cue"))
    frame = marked.annotations.to_data_frame()
    fit = mv.fit_erv(raw, WINDOWS, BEHAVIOUR.join(frame))
    assert_close(fit["cue"].data, [[0, 1, 0]])
    table = pd.concat([mv.read_event_table(frame)[:40], log()[40:]])
    with pytest.warns(RuntimeWarning, match="20 rows with no 'onset_origin'"):
        assert_close(mv.fit_erv(raw, WINDOWS, table)["cue"].data, [[0, 1, 0]])
    with pytest.raises(ValueError, match="'onset_origin' holds '1/9/01'"):
        mv.fit_erv(raw, WINDOWS, table.assign(onset_origin="1/9/01"))
