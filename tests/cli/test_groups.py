"""Tests over subjects give the numbers of group_test, from files and from a folder."""

import shutil
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

import mne_volterra as mv
from mne_volterra.cli import fits, subjects
from mne_volterra.results.base import Result

from ..reference import assert_close
from .test_bids import run, write

NAMES = [f"sub-{number:02}" for number in range(1, 11)]
TABLE = pd.DataFrame(
    {
        "participant_id": NAMES,
        "group": ["control", "patient"] * 5,
        "age": [23, 21, 55, 58, 52, 26, 21, 55, 24, 23],
    }
)[::-1]
FACES = mv.Effect("cue", kind="face") - mv.Effect("cue", kind="car")
CONTRAST = "--contrast 'cue(kind=face) - cue(kind=car)'"
MODEL = "--window cue 0 0.1 --formula cue kind --cv 0 --permutations 20"
AGE = "--participants participants.tsv --formula 'group + age' --term age"


@pytest.fixture(autouse=True)
def _without_figures(monkeypatch, request):
    if "figure" not in request.node.name:
        monkeypatch.setattr(Result, "add_to_report", lambda _, report, *a, **k: report)
        monkeypatch.setattr(mne.Report, "save", lambda *args, **kwargs: None)
        monkeypatch.setattr(fits, "_check", lambda *args: None)


def recording(seed, kinds=("face", "car")):
    """Plant 4 µV more for faces, at C3 and 0.06 s."""
    rng = np.random.default_rng(seed)
    samples, kind = np.arange(20, 580, 14), rng.permutation(np.resize(kinds, 40))
    data = 1e-6 * rng.standard_normal((4, 600))
    data[0, samples + 3] += 4e-6 * (kind == "face")
    raw = mne.io.RawArray(data, mne.create_info(["C3", "C4", "Pz", "Fz"], 50.0, "eeg"))
    raw.set_annotations(mne.Annotations(samples / 50, 0, "cue"))
    table = pd.DataFrame({"onset": samples / 50, "trial_type": "cue", "kind": kind})
    return raw.set_montage("fsaverage_1005"), table


def fitted(raw, table, **options):
    return mv.fit_erv(
        raw, {"cue": (0, 0.1)}, table, formulas={"cue": "kind"}, **options
    )


def assert_same(path, expected):
    found = mv.read_test(path)
    assert found.ch_names == expected.ch_names
    assert_close(found.estimate.data, expected.estimate.data, 1e-4)
    assert_close(found.t, expected.t, 1e-4)
    assert_close(found.p, expected.p)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Save two sessions' tests, and fits of which every other lacks a third level."""
    folder, found = tmp_path_factory.mktemp("saved"), {"a": {}, "b": {}, "fit": {}}
    TABLE.to_csv(folder / "participants.tsv", sep="\t", index=False)
    for number, name in enumerate(NAMES):
        for session in "ab":
            kinds = ["face", "car", "other"][: 2 + number % 2]
            raw, table = recording([number, ord(session)], kinds)
            fit = found["fit"][name] = fitted(raw, table)
            test = mv.contrast_test(fit, raw, table, FACES, n_permutations=1)
            found[session][name] = test
        for kind, results in found.items():
            results[name].save(folder / f"{kind}-{name}.h5")
    return folder, found


@pytest.fixture
def results(saved):
    shutil.copytree(saved[0], ".", dirs_exist_ok=True)
    return saved[1]


def files(kind, names=NAMES):
    return " ".join(f"{kind}-{name}.h5" for name in names)


def test_a_group_writes_peaks_methods_and_a_figure(results, capsys):
    assert run(f"group {files('a')} --correction tfce") == 0
    assert not capsys.readouterr().err
    expected = mv.group_test(results["a"], correction="tfce", random_state=0)
    assert_same("group-test0.h5", expected)
    peaks = pd.read_csv("group-test0-peaks.csv")
    assert (peaks["channel"][0], peaks["time"][0]) == ("C3", 0.06)
    assert_close(peaks["p"], expected.peaks()["p"])
    methods = Path("group-test0-methods.txt").read_text("utf-8")
    assert methods.strip() == expected.methods()
    page = Path("group-report.html").read_text("utf-8")
    assert all(part in page for part in ("<img", "<td>C3</td>", "own test of the"))


def test_designs(results, capsys):
    a, b = results["a"], results["b"]
    model = {"subjects": TABLE, "formula": "group + age", "term": "age"}
    halves = [{name: a[name] for name in part} for part in (NAMES[:5], NAMES[5:])]
    regions = {"side": {"C3": 1, "C4": -1}, "middle": ["Pz", "Fz"]}
    for flags, first, options in [
        (
            f"{files('a')} --versus {files('b', NAMES[::-1])} --paired {AGE}",
            a,
            {"versus": b, "paired": True, **model},
        ),
        (
            f"{files('a', NAMES[:5])} --versus {files('a', NAMES[5:])}",
            halves[0],
            {"versus": halves[1]},
        ),
        (
            f"{files('a')} --region side C3=1 C4=-1 --region middle Pz Fz {AGE}",
            a,
            {"regions": regions, **model},
        ),
    ]:
        assert run(f"group {flags} --overwrite") == 0
        assert_same("group-test0.h5", mv.group_test(first, random_state=0, **options))
    assert not capsys.readouterr().err


def test_an_unused_level_costs_only_the_mean(results, capsys):
    assert run(f"group {files('fit')} {CONTRAST}") == 0
    assert "No mean is written" in capsys.readouterr().err
    assert_same("group-test0.h5", mv.group_test(results["fit"], FACES, random_state=0))


def test_evokeds_and_source_estimates(results, capsys):
    evokeds = [test.estimate for test in results["a"].values()]
    vertices = [np.arange(2), np.arange(2)]
    for name, evoked in zip(NAMES, evokeds, strict=True):
        Path(name).mkdir()
        both = [mne.EvokedArray(evoked.data, evoked.info, comment=c) for c in "xy"]
        both[0].data = -both[0].data
        mne.write_evokeds(f"{name}/task-ave.fif", both)
        mne.SourceEstimate(evoked.data, vertices, 0, 0.02).save(f"{name}/task")
    model = {"subjects": TABLE, "formula": "group + age", "term": "age"}
    expected = mv.group_test(results["a"], random_state=0, **model)
    for pattern, flag in [("*/*.fif", "--condition y"), ("*/*.stc", "")]:
        paths = " ".join(path.as_posix() for path in sorted(Path().glob(pattern)))
        assert run(f"group {paths} {flag} {AGE} --overwrite") == 0
        assert_close(mv.read_test("group-test0.h5").t, expected.t, 1e-4)
    assert run("group sub-01/task-ave.fif sub-02/task-ave.fif --overwrite") == 1
    assert "Choose one of them with --condition" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (f"x.h5 {AGE}", "by the sub-LABEL in their name or folder"),
        (f"b-sub-01.h5 {AGE}", "a-sub-01.h5 and b-sub-01.h5 are both of sub-01"),
        (f"x-sub-11.h5 {AGE}", "has no row for 'sub-11'"),
        ("x-sub-11.h5", "sub-01 and sub-11 are the same"),
        (f"--versus {files('b', NAMES[1:3])} --paired", "error: sub-01 cannot be pair"),
        ("--paired", "--paired needs the other session's files"),
        ("fit-sub-04.h5", "test in a-sub-01.h5, but fit in fit-sub-04.h5"),
        ("--term age", "one word of a --formula"),
        ("--formula age", "needs its table, as --participants FILE"),
        ("--participants participants.tsv --term age", "needs a formula"),
        ("--region side C3=1 C4", "needs one weight for each channel"),
        ("--region left C3 --test-picks C4", "leave --test-picks out"),
    ],
)
def test_bad_input(results, capsys, flags, message):
    for name in ("x.h5", "x-sub-11.h5"):
        shutil.copy("a-sub-01.h5", name)
    assert run(f"group {files('a', NAMES[:3])} {flags}") == 1
    assert message in capsys.readouterr().err


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """Write five subjects, of whom the third saw no face."""
    root = tmp_path_factory.mktemp("study")
    for number, name in enumerate(NAMES[:5]):
        raw, table = recording(number, ("other" if number == 2 else "face", "car"))
        path = write(raw.set_montage(None), root, subject=name[4:], task="faces")
        events = path.find_matching_sidecar("events", ".tsv")
        table.assign(duration=0).to_csv(events, sep="\t", index=False)
    TABLE.to_csv(root / "participants.tsv", sep="\t", index=False)
    return root


def test_a_folder_pools_the_subjects_own_tests(root, capsys):
    scope = "--test-window 0.04 0.1 --test-baseline 0 0.02 --region side C3=1 C4=-1"
    flags = f"{MODEL} --alpha 30 {CONTRAST} {scope} --group-formula age --term age"
    assert run(f"erv {root} {flags}") == 4
    err = capsys.readouterr().err
    assert err.endswith("1 of 5 subjects failed: sub-03\n")
    assert "sub-01: " not in err
    options = {"tmin": 0.04, "baseline": (0, 0.02), "n_permutations": 1}
    options["regions"], tests = {"side": {"C3": 1, "C4": -1}}, {}
    for number in (0, 1, 3, 4):
        raw, table = recording(number)
        fit = fitted(raw, table, alpha=30.0)
        tests[NAMES[number]] = mv.contrast_test(fit, raw, table, FACES, **options)
    with pytest.warns(RuntimeWarning, match="only 4 subjects"):
        expected = mv.group_test(tests, subjects=TABLE, formula="age", term="age")
    assert_same("erv-group-test0.h5", expected)
    methods = Path("erv-group-methods.txt").read_text("utf-8")
    assert methods.strip() == mv.read_fit("erv-group-fit.h5").methods()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--group-formula agee", "needs one column 'agee'"),
        ("--group-formula age --term group", "--term must be one of"),
        ("--group-formula 'age * group' --participants 01 02 03", "too many"),
        ("--group-term age", "needs a formula"),
        ("--region left none.label", "none.label"),
        ("--test-sources", "needs an operator, as --inverse"),
    ],
)
def test_a_slip_is_found_before_any_fit(root, capsys, flags, message):
    assert run(f"erv {root} {MODEL} {flags}") == 1
    out, err = capsys.readouterr()
    assert message in err
    assert "sub-01" not in out


def test_a_failed_or_interrupted_run_says_what_is_left(root, capsys, monkeypatch):
    command = f"erv {root} {MODEL} --participants 01 02"
    assert run(f"{command} --test-window 5 6") == 1
    assert "The subjects' files are kept" in capsys.readouterr().err
    assert mv.read_fit("erv-sub-02-fit.h5").ch_names == ["C3", "C4", "Pz", "Fz"]

    def interrupt(*args):
        raise KeyboardInterrupt

    monkeypatch.setattr(subjects, "_open", interrupt)
    with pytest.raises(KeyboardInterrupt):
        run(f"{command} --overwrite")
    assert "'erv-sub-02-fit.h5'" in capsys.readouterr().err


def test_a_subject_at_the_sources(erv_sim):
    erv_sim.raw.save("raw.fif", fmt="double")
    mne.minimum_norm.write_inverse_operator("x-inv.fif", erv_sim.make_inverse())
    flags = "--window stimulus 0 0.1 --cv 0 --contrast stimulus --permutations 20"
    assert run(f"erv raw.fif {flags} --inverse x-inv.fif --test-sources") == 0
    expected = mv.contrast_test(
        mv.read_fit("erv-fit.h5"),
        erv_sim.raw,
        contrast="stimulus",
        inverse=mne.minimum_norm.read_inverse_operator("x-inv.fif"),
        n_permutations=20,
        random_state=0,
    )
    assert_same("erv-test0.h5", expected)
