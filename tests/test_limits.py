"""Requests that are too large are refused by name; a benchmark times that."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

import mne_volterra as mv
from mne_volterra.cli import main
from mne_volterra.core.base.limits import LIMITS

COLUMNS = list("abcdefghijkl")
WINDOWS = {"word": (0, 1)}
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(RNG.standard_normal((1200, 12)), columns=COLUMNS).assign(
    onset=2 + np.arange(1200) + RNG.uniform(0, 0.5, 1200),
    trial_type="word",
    id=[f"w{k}" for k in range(1200)],
    item=[f"w{k % 900}" for k in range(1200)],
)
RAW = mne.io.RawArray(
    RNG.standard_normal((1, 121_000)), mne.create_info(1, 100.0, "eeg"), verbose=False
)
SCORES = list(RNG.standard_normal((40, 1)))


def erv(**options):
    return mv.fit_erv(RAW, WINDOWS, TABLE, **options)


def dozen(**options):
    table = TABLE.assign(trial_type=COLUMNS * 100)
    return mv.fit_erv(RAW, dict.fromkeys(COLUMNS, (0, 1)), table, **options)


def aespa(n_features=1, **options):
    X = RAW.get_data()[0, : 100 * n_features].reshape(100, -1)
    return mv.AESPA(0, 0.02, 100, **options).fit(X, X[:, 0])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("id", "'id' asks for 1,200 levels"),
        ("C(a)", "'a' asks for 1,200 levels"),
        ("item", "90,900 coefficients.*'item'.*899 waveforms"),
        ("*".join(COLUMNS), "terms, but the limit is 2,000"),
        (f"({'+'.join(COLUMNS)})**12", "terms, but the limit is 2,000"),
        (":".join(COLUMNS), "12 factors"),
        ("spline(a, 1e6)", "1,000,000 basis functions"),
        ("spline(a, 99) * cyclic(b, 99, 1)", "10,000 waveforms.*spline.*:cyclic"),
    ],
)
def test_large_formulas(formula, message):
    with pytest.raises(ValueError, match=message):
        erv(formulas={"word": formula})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: erv(covariates={"word": ["id"]}), "'id'.*1,200 levels"),
        (lambda: erv(n_basis=10**6), "n_basis asks"),
        (lambda: dozen(order=12), "order=12"),
        (lambda: dozen(order=6), "order=6.*terms"),
        (lambda: mv.fit_erv(RAW, dict.fromkeys(TABLE["id"], (0, 1))), "kinds of event"),
        (
            lambda: mv.fit_erv(RAW, {"word": (0, 200)}, TABLE, solver="hansen"),
            "if 200 means ms",
        ),
        (lambda: aespa(300, order=2), "45,150 pairs of features"),
        (lambda: aespa(cv=10**9), "cv asks"),
        (lambda: aespa(alpha=np.arange(10**5)), "alpha asks"),
        (lambda: mv.fit_orf(RAW, "task", support=200), "if 200 means ms"),
        (lambda: mv.fit_orf(RAW, "task", first_order=10**9), "first_order asks"),
        (lambda: mv.fit_orf(RAW, {k: k for k in TABLE["id"]}), "1,200 conditions"),
        (lambda: mv.published_orf(sfreq=1e10), "Lower sfreq"),
        (lambda: mv.published_orf().block_response(1e9), "Shorten its duration"),
        (
            lambda: mv.contrast_test(erv(), RAW, None, "word", n_permutations=10**9),
            "n_permutations",
        ),
        (lambda: mv.bootstrap(erv(), RAW, n_resamples=10**9), "n_resamples asks"),
        (lambda: mv.group_test(SCORES, n_permutations=10**9), "n_permutations asks"),
        (
            lambda: mv.group_test(
                SCORES, subjects=TABLE[:40], formula="spline(a, 30) * spline(b, 30)"
            ),
            "961 columns",
        ),
        (lambda: mv.plan_design({}, WINDOWS, sfreq=9, n_trials=[10**9]), "n_trials"),
        (
            lambda: mv.plan_design({}, WINDOWS, sfreq=9, n_trials=range(10, 10**9)),
            "n_trials, added up",
        ),
        (
            lambda: mv.fit_aespa(
                RAW, mv.Stimulus(np.ones(10**5), 1e-3), tmin=0, tmax=1
            ),
            "Check its sfreq",
        ),
        (lambda: mv.simulate_erv(10**6), "Lower n_trials"),
        (lambda: mv.simulate_aespa(duration=120_000), "duration"),
        (lambda: mv.modulated_noise(120_000), "Lower duration"),
    ],
)
def test_large_options(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_few_subjects_get_the_exact_test_however_many_permutations_are_asked_for():
    scores = list(np.arange(1.0, 9)[:, None])
    test = mv.group_test(scores, n_permutations=10**9)
    assert test.to_data_frame()["p"].tolist() == [2 / 2**8]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--permutations", "1000000000"], "--permutations asks"),
        (["--formula", "word", "*".join(COLUMNS)], "the limit is 2,000"),
    ],
)
def test_the_command_refuses_before_it_reads(flags, message, capsys):
    assert main(["erv", "absent_raw.fif", "--window", "word", "0", "1", *flags]) == 1
    assert message in capsys.readouterr().err


def test_the_manual_states_every_limit():
    page = Path(__file__).parents[1] / "doc" / "limits.md"
    rows = page.read_text(encoding="utf-8").lower().splitlines()
    for things, most in LIMITS.items():
        assert any(r.startswith(f"| {things}") and f"| {most:,} |" in r for r in rows)
