"""A BIDS folder gives the numbers of the Python calls, whoever fails."""

import shlex
import shutil
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from mne_bids import BIDSPath, write_raw_bids

import mne_volterra as mv
from mne_volterra.cli import main

from .. import recordings
from ..reference import all_kernels, assert_close

MARKUP = "=<b>face"
FACES = mv.Effect("cue", category=MARKUP) - mv.Effect("cue", category="car")
MODEL = "--window cue 0 0.2 --formula cue category --cv 0"
CONTRAST = f"--contrast \"cue(category='{MARKUP}') - cue(category=car)\""


def run(text):
    return main(shlex.split(text))


def write(raw, root, **entities):
    path = BIDSPath(root=root, datatype="eeg", **entities)
    options = {"allow_preload": True, "format": "BrainVision", "verbose": "error"}
    return write_raw_bids(raw, path, **options)


def recording(seed):
    """Plant 4 µV more for faces than for cars, at 0.1 s."""
    rng = np.random.default_rng(seed)
    samples, faces = np.arange(20, 1900, 30), rng.random(63) < 0.5
    data = 1e-6 * rng.standard_normal((3, 2000))
    data[:, samples + 5] += 2e-6 + 4e-6 * faces
    raw = mne.io.RawArray(data, mne.create_info(["A", "B", "C"], 50.0, "eeg"))
    raw.set_annotations(mne.Annotations(samples / 50, 0, "cue"))
    category = np.where(faces, MARKUP, "car")
    table = {"onset": samples / 50, "trial_type": "cue", "category": category}
    return raw, pd.DataFrame(table)


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """Write three subjects; 02 has a bad channel, and 03 lacks the formula's column."""
    root = tmp_path_factory.mktemp("bids")
    for subject, session in [(1, 1), (1, 2), (2, 1), (3, 1), (4, 1)]:
        raw, table = recording(10 * subject + session)
        raw.info["bads"] = ["C"] if subject == 2 else []
        task = "other" if subject == 4 else "faces"
        path = write(raw, root, subject=f"0{subject}", session=str(session), task=task)
        if subject != 3:
            events = path.find_matching_sidecar("events", ".tsv")
            table.assign(duration=0).to_csv(events, sep="\t", index=False)
    return root


def test_a_study_survives_a_failing_subject(root, capsys):
    command = f"erv {root} --task faces {MODEL} {CONTRAST} --csv --out out/x"
    assert run(command) == 4
    out, err = capsys.readouterr()
    assert "[1/3] sub-01: 2 runs" in out
    assert "error: sub-03: " in err
    assert "group: The group leaves out 'C'" in err
    assert err.endswith("1 of 3 subjects failed: sub-03\n")
    status = pd.read_csv("out/x-group-subjects.csv")
    assert status["status"].tolist() == ["fitted", "fitted", "failed"]
    assert "category" in status["error"][2]

    raws, tables = map(list, zip(recording(11), recording(12), strict=True))
    expected = mv.fit_erv(raws, {"cue": (0, 0.2)}, tables, formulas={"cue": "category"})
    fits = [mv.read_fit(f"out/x-sub-0{k}-fit.h5") for k in (1, 2)]
    assert_close(all_kernels(fits[0]), all_kernels(expected), 1e-5)
    assert fits[1].ch_names == ["A", "B"]
    own = mv.contrast_test(expected, raws, tables, FACES, random_state=0)
    assert_close(mv.read_test("out/x-sub-01-test0.h5").p, own.p, 1e-2)
    with pytest.warns(RuntimeWarning, match="subjects"):
        group = mv.group_test(fits, FACES, picks=["A", "B"], random_state=0)
    table = pd.read_csv("out/x-group-test0.csv")
    assert_close(table["t"], group.t.ravel())
    assert_close(table.query("time == 0.1")["estimate"], [4e-6] * 2, 0.15)

    assert f"'{MARKUP}" in set(pd.read_csv("out/x-sub-01-kernels.csv")["interval"])
    for name in ("sub-01", "group"):
        page = Path(f"out/x-{name}-report.html").read_text("utf-8")
        assert "<b>face" not in page
        assert "&lt;b&gt;face" in page

    before = {path: path.stat().st_mtime_ns for path in Path("out").iterdir()}
    assert run(command) == 1
    assert "Pass --overwrite" in capsys.readouterr().err
    assert before == {path: path.stat().st_mtime_ns for path in Path("out").iterdir()}

    saved = "out/x-sub-01-fit.h5 out/x-sub-02-fit.h5"
    assert run(f"group {saved} {CONTRAST} --test-picks B --test-window 0.1 0.2") == 0
    assert_close(mv.read_test("group-test0.h5").t, group.t[1:, 5:])
    assert run(f"group {saved} out/x-group-fit.h5 --out y") == 1
    assert "is a group's mean" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "differ in task: 'faces', 'other'. Choose one with --task"),
        ("--task face", "No recording has --task 'face'"),
        ("--task faces --sessions 1 3", "No recording has --sessions '3'"),
        ("--participants 9", "Those found are '01', '02', '03', '04'"),
        ("--events a.tsv", "has its own events.tsv"),
        ("--participants 03 sub-09", "sub-09: No recording of this subject"),
        ("--participants 02 --interpolate", "needs positions to repair 'C'"),
    ],
)
def test_bad_choices(root, capsys, flags, message):
    assert run(f"erv {root} {MODEL} {flags}") == 1
    assert message in capsys.readouterr().err


def test_one_session_and_then_a_broken_file(root, capsys):
    shutil.copytree(root, "copy")
    command = f"erv copy {MODEL} --participants 01 --sessions ses-2"
    assert run(command) == 0
    assert mv.read_fit("erv-sub-01-fit.h5").summary.facts["Data"].startswith("1 run")
    assert not list(Path().glob("*group*"))
    next(Path("copy/sub-01/ses-2").rglob("*.vhdr")).write_text("broken")
    assert run(f"{command} --overwrite") == 1
    err = capsys.readouterr().err
    assert "Cannot read sub-01_ses-2_task-faces_eeg.vhdr" in err
    assert "left from an earlier command" in err


def test_fist_movements(data_dir):
    subjects = {}
    for subject in (1, 2):
        subjects[subject] = recordings.eegmmidb(data_dir, subject, (3, 7))
        for number, raw in enumerate(subjects[subject], 1):
            raw.info["bads"] = ["T9"] if subject == 2 else []
            plain = raw.copy().set_montage(None)
            write(plain, "bids", subject=f"0{subject}", task="fists", run=number)
            raw.interpolate_bads(verbose="error").set_eeg_reference()
    command = "bids --condition left T1 --condition right T2 --montage fsaverage_1005"
    command += " --interpolate --reference average --csv"
    blocks = {"left": "T1", "right": "T2"}
    assert run(f"depth {command} --contrast 'left - right'") == 0
    depths = [mv.modulation_depth(raws, blocks) for raws in subjects.values()]
    difference = mv.average_depths(depths)[mv.Effect("left") - mv.Effect("right")]
    table = pd.read_csv("depth-group-contrast0-depth.csv", index_col="channel")
    assert_close(table["depth"], difference.values, 1e-4)
    table = pd.read_csv("depth-group-depth.csv", index_col="channel")
    assert set(table["condition"].dropna()) == set(blocks)
    mean = table["depth"][table["condition"].isna()]
    assert mean[["C3", "C4"]].min() > 5  # movement suppresses the central beta rhythm

    with pytest.warns(RuntimeWarning, match="only 2 subjects"):
        group = mv.group_test(depths, mv.Effect("left") - mv.Effect("right"))
    assert_close(mv.read_test("depth-group-test0.h5").t, group.t, 1e-3)
