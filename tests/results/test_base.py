"""Every result draws, lists, describes and saves itself."""

from functools import cache

import matplotlib.pyplot as plt
import mne
import pandas as pd
import pytest
from matplotlib.figure import Figure

import mne_volterra as mv
from mne_volterra.results.base import Result

from ..samples import DATA


@cache
def study(seed=0):
    sim = mv.simulate_erv(40, sfreq=30, random_state=seed)
    raw = sim.raw.pick(["C3", "Cz", "C4", "Pz"])
    return mv.fit_erv(raw, sim.inputs), raw, sim.inputs


@cache
def comparison(seed=0):
    fit, raw, windows = study(seed)
    simpler = mv.fit_erv(raw, {"stimulus": windows["stimulus"]})
    return mv.compare_models(fit, simpler, raw, cv=3, n_permutations=99)


def fits():
    return [study(seed)[0] for seed in range(8)]


def depth():
    raw = mv.simulate_orf(12, sfreq=100, random_state=0).raw
    return mv.modulation_depth(raw.pick(["C3", "Cz", "C4", "Pz"]), "touch")


def plan():
    candidates = {"brief": {"cue": 1.0, "probe": (0.2, 0.5)}}
    windows = {"cue": (0, 0.4), "probe": (0, 0.4)}
    return mv.plan_design(candidates, windows, sfreq=20, n_trials=(20, 40))


# How to make each, its reader, and what its methods paragraph has to say.
RESULTS = {
    "fit": (lambda: study()[0], mv.read_fit, ["least squares"]),
    "check": (lambda: mv.check_fit(*study()[:2]), mv.read_check, ["1,000 random"]),
    "within": (
        lambda: mv.contrast_test(
            *study()[:2], None, "stimulus", baseline=(None, 0), n_permutations=99
        ),
        mv.read_test,
        ["4 channels", "99 random patterns", "its start to 0 s", "Hemerik, J."],
    ),
    "group": (
        lambda: mv.group_test(fits(), "stimulus", correction="cluster", threshold=3),
        mv.read_test,
        ["8 subjects", "all 128 distinct", "|t| > 3 ", "Maris, E."],
    ),
    "groups": (
        lambda: mv.group_test(
            fits()[:3], "stimulus", versus=fits()[3:], correction=None
        ),
        mv.read_test,
        ["3 and 5 subjects", "not corrected"],
    ),
    "permutation": (
        lambda: mv.permutation_test(*study()[:2], cv=3, n_permutations=99),
        mv.read_test,
        ["in 3 folds", "99 random"],
    ),
    "comparison": (comparison, mv.read_test, ["in 3 folds", "blocks"]),
    "subjects": (
        lambda: mv.compare_subjects([comparison(seed) for seed in range(3)]),
        mv.read_test,
        ["3 subjects", "all 8 distinct"],
    ),
    "bootstrap": (
        lambda: mv.bootstrap(*study()[:2], n_resamples=5, units=8),
        mv.read_bootstrap,
        ["5 refits", "8 runs, trials or blocks", "Rubin, D."],
    ),
    "depth": (depth, mv.read_depth, ["depth"]),
    "design": (lambda: mv.check_design(*study()[1:]), mv.read_design, ["40 trials"]),
    "plan": (plan, mv.read_design, ["brief"]),
}


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_and_its_file_say_the_same(name, tmp_path):
    make, read, phrases = RESULTS[name]
    result = make()
    result.save(tmp_path / "result.h5")
    again = read(tmp_path / "result.h5")
    assert type(again) is type(result) and repr(again) == repr(result)
    pd.testing.assert_frame_equal(again.to_data_frame(), result.to_data_frame())
    assert again.methods() == result.methods()
    for phrase in [*phrases, f"MNE-Python {mne.__version__}"]:
        assert phrase in again.methods()
    assert isinstance(again.plot(show=False), Figure)
    plt.close("all")
    other = mv.read_check if read is mv.read_fit else mv.read_fit
    with pytest.raises(ValueError, match=f"Use {read.__name__}"):
        other(tmp_path / "result.h5")


def test_methods_and_save_are_written_once():
    public = [getattr(mv, name) for name in mv.__all__]
    results = [c for c in public if hasattr(c, "add_to_report")]
    assert len(results) >= 12
    assert {(c.methods, c.save) for c in results} == {(Result.methods, Result.save)}


def test_an_older_test_claims_only_what_it_kept():
    text = mv.read_test(DATA / "v2" / "erv-group-test.h5").methods()
    assert "before version 0.3" in text and "null distribution" not in text
