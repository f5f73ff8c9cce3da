"""Every result gives a long table whose values are its own, with their units."""

import numpy as np
import pytest

import mne_volterra as mv

from ..cases import Case
from ..reference import assert_close

RT = ("response", "stimulus")


def test_kernels(erv_fit, aespa_fit):
    units = aespa_fit.to_data_frame("Cz").groupby("term")["unit"].unique()
    assert list(map(list, units)) == [["V / unit"], ["V / unit²"]]
    table = erv_fit[RT].to_data_frame("Cz", n_intervals=1)
    assert_close(table["value"].to_numpy(), erv_fit[RT].get_data("Cz")[0, 0])
    long = aespa_fit["stimulus"].to_data_frame("Cz", long_format=True)
    assert set(long["unit"]) == {"µV / unit"}
    assert_close(
        long["value"].to_numpy(), 1e6 * aespa_fit["stimulus"].get_data("Cz")[0]
    )


def test_bootstrap(erv_sim, erv_fit):
    errors = mv.bootstrap(erv_fit, erv_sim.raw, n_resamples=5, random_state=0)
    table = errors.to_data_frame("Cz", level=0.9).query("term == 'response'")
    expected = (
        errors.standard_error("response"),
        *errors.confidence_band("response", level=0.9),
    )
    for column, kernel in zip(
        ("standard_error", "lower", "upper"), expected, strict=True
    ):
        assert_close(table[column].to_numpy(), kernel.get_data("Cz")[0])


def test_tests_of_prediction():
    case = Case("aespa")
    linear, options = case.fit(order=1), {"n_permutations": 19, "random_state": 0}
    test = mv.permutation_test(linear, case.raw(), **options)
    table = test.to_data_frame()
    assert list(table["channel"]) == linear.ch_names and set(table["unit"]) == {"r"}
    assert list(table)[-2:] == ["p", "correction"] and table["correction"][0] == "max"
    assert_close(table[["score", "p"]].to_numpy().T, np.array([test.scores, test.p]))
    table = mv.compare_models(case.fit(), linear, case.raw(), **options).to_data_frame()
    assert_close(
        table["gain"].to_numpy(), (table["score"] - table["baseline_score"]).to_numpy()
    )


def test_maps_and_studies(orf_sim):
    touches = orf_sim.raw.annotations
    rows = np.column_stack([touches.onset, touches.duration])
    blocks = {"=left": rows[::2], "right": rows[1::2]}
    study = mv.fit_subjects(mv.modulation_depth, {"s1": orf_sim.raw}, blocks=blocks)
    table, depth = study.to_data_frame(), study["s1"]
    assert set(table["subject"]) == {"s1"} and set(table["unit"]) == {"%"}
    for chosen, own in (
        (table["condition"].isna(), depth),
        (table["condition"] == "'=left", depth["=left"]),
        (table["condition"] == "right", depth["right"]),
    ):
        for column in ("depth", "t", "p"):
            assert list(table[chosen][column]) == list(getattr(own, column).data[:, 0])
    assert {*table["correction"], *depth.peak().to_data_frame()["correction"]} == {
        "none"
    }
    assert depth.peak().to_data_frame()["depth"].item() == depth.values.max()
    with pytest.raises(TypeError, match="type int has no table"):
        mv.fit_subjects(len, {"s1": orf_sim.raw}).to_data_frame()


def test_designs():
    candidates = {"apart": {"cue": 3.0, "target": (1.0, 1.5)}}
    plan = mv.plan_design(
        candidates, dict.fromkeys(["cue", "target"], (0, 0.5)), sfreq=20
    )
    table = plan.to_data_frame()
    assert set(table["candidate"]) == {"apart"}
    assert_close(table["variance"].to_numpy(), 1 / table["n_trials"].to_numpy())
