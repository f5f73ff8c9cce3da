"""The flags for noise, terms, kinds of block and features reach the functions."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

import mne_volterra as mv

from ..cases import WINDOWS, Case
from ..reference import assert_close
from .test_cli import ERV_OPTIONS, assert_saved, run


def saved(method):
    raw = Case(method).raw()
    raw.save("x_raw.fif", fmt="double")
    return raw


def test_noise_a_term_and_the_options_of_its_test():
    raw = saved("erv")
    text = f"erv {ERV_OPTIONS} --order 2 --interaction b a --noise ar --term b a --csv"
    text += " --cv 2 --correction none --permutations 50 --seed 3 --test-window 0 0.1"
    assert run(text, "x_raw.fif") == 0
    fit = mv.fit_erv(raw, WINDOWS, order=2, interactions=[("b", "a")], noise="ar")
    assert_saved("erv", fit)
    options = {"correction": None, "n_permutations": 50, "random_state": 3}
    test = mv.contrast_test(fit, raw, None, ("b", "a"), tmin=0, tmax=0.1, **options)
    assert_close(mv.read_test("erv-test0.h5").p, test.p)
    scores = mv.cross_validate(fit, raw, cv=2)
    assert_close(pd.read_csv("erv-scores.csv")["r"], scores.ravel())


@pytest.mark.filterwarnings("ignore:The slow part")
def test_margins():
    raw = saved("erv")
    assert run(f"erv {ERV_OPTIONS} --margins --cv 0", "x_raw.fif") == 0
    assert_saved("erv", mv.fit_erv(raw, WINDOWS, margins=True))
    assert mv.read_fit("erv-fit.h5").estimator.margins


def test_a_wrong_contrast_keeps_the_fit_and_its_report(capsys):
    saved("erv")
    assert run(f"erv {ERV_OPTIONS} --cv 0 --contrast a-c", "x_raw.fif") == 1
    assert "'c'" in capsys.readouterr().err
    assert list(mv.read_fit("erv-fit.h5")) == ["a", "b"]
    assert Path("erv-report.html").exists()
    with pytest.raises(SystemExit, match="2"):
        run(f"erv {ERV_OPTIONS} --contrast a-", "x_raw.fif")
    assert "Cannot read the contrast 'a-'" in capsys.readouterr().err


def test_kinds_of_block():
    raw = Case("orf").raw()
    old = raw.annotations
    names = np.resize(["T1", "T2"], len(old))
    raw.set_annotations(mne.Annotations(old.onset, old.duration, names))
    raw.save("x_raw.fif", fmt="double")
    raw = mne.io.read_raw("x_raw.fif")  # FIF rounds the blocks' times
    text, blocks = "--condition left T1 --condition T2", {"left": "T1", "T2": "T2"}
    assert run(f"orf {text} --pole 0.8 --cv 0", "x_raw.fif") == 0
    assert_saved("orf", mv.fit_orf(raw, blocks, pole=0.8))
    assert run(f"depth {text} --contrast left-T2 --csv", "x_raw.fif") == 0
    expected = mv.modulation_depth(raw, blocks)[mv.Effect("left") - "T2"]
    assert_close(pd.read_csv("depth-contrast0-depth.csv")["t"], expected.t_values)


def test_a_window_for_each_feature():
    raw = saved("aespa")
    channel = raw.ch_names[-1]
    np.save("other.npy", other := np.random.default_rng(0).random(raw.n_times))
    text = f"aespa --feature a {channel} --feature b other.npy --window b 0 0.05"
    assert run(f"{text} --tmax 0.1 --solver dense --cv 0", "x_raw.fif") == 0
    limits = {"tmin": {"a": -0.2, "b": 0}, "tmax": {"a": 0.1, "b": 0.05}}
    assert_saved("aespa", mv.fit_aespa(raw, {"a": channel, "b": other}, **limits))
    assert mv.read_fit("aespa-fit.h5").estimator.solver == "dense"
