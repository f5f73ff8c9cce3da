"""Commands keep out of each other's files, and go on where they were stopped."""

import sys
from pathlib import Path

import mne
import numpy as np
import pytest

import mne_volterra as mv
from mne_volterra.cli import commands, fits, main
from mne_volterra.cli.lock import locked
from mne_volterra.results.base import Result

from ..cases import Case
from .test_bids import run, write

ONE = "erv raw.fif --window a 0 0.1 --cv 0"
STUDY = "erv bids --window a 0 0.1 --cv 0 --contrast a --permutations 20"


@pytest.fixture(autouse=True)
def _without_figures(monkeypatch):
    monkeypatch.setattr(Result, "add_to_report", lambda _, report, *a, **k: report)
    monkeypatch.setattr(mne.Report, "save", lambda *args, **kwargs: None)
    monkeypatch.setattr(fits, "_check", lambda *args: None)


def stamps(pattern):
    return {path: path.stat().st_ino for path in Path().glob(pattern)}


def test_an_interrupted_study_is_resumed(capsys, monkeypatch):
    for k in (1, 2, 3):
        write(Case("erv", k).raw().pick("eeg"), "bids", subject=f"0{k}", task="t")
    assert run(f"{STUDY} --out whole") == 0

    def interrupt(*args, **options):
        if Path("x-sub-02-fit.h5").exists():
            raise KeyboardInterrupt
        return mv.contrast_test(*args, **options)

    with monkeypatch.context() as patch:
        patch.setattr(fits, "contrast_test", interrupt)
        patch.setattr(sys, "argv", ["mne-volterra", *STUDY.split(), "--out", "x"])
        assert main() == 130
    assert "with --resume" in capsys.readouterr().err
    assert not stamps(".*")

    first = stamps("x-sub-01-*")
    assert run(f"{STUDY} --out x --resume") == 0
    out, err = capsys.readouterr()
    assert out.count("Fitting") == 2 and "x-sub-02-* are not complete" in out
    assert "earlier command" not in err and stamps("x-sub-01-*") == first
    resumed, whole = (mv.read_test(f"{x}-group-test0.h5") for x in ("x", "whole"))
    assert np.array_equal(resumed.t, whole.t) and np.array_equal(resumed.p, whole.p)
    assert resumed.methods() == whole.methods()

    (events,) = Path("bids/sub-03").rglob("*events.tsv")
    events.write_text("".join(events.read_text().splitlines(True)[:-1]))
    before = stamps("x-*")
    assert run(f"{STUDY} --out x --resume") == 1
    assert f"x-sub-03-* differ in {events.name}." in capsys.readouterr().err
    assert stamps("x-*") == before
    assert run(f"{STUDY} --out x --resume --overwrite") == 0
    assert capsys.readouterr().out.count("Fitting") == 1


def test_what_resume_keeps_repairs_and_refuses(capsys):
    Case("erv").raw().save("raw.fif")
    assert run(f"{ONE} --resume") == 0
    path = Path("erv-fit.h5")
    for change, flags, code, message in [
        (Path("raw.fif").touch, "", 0, "Keeping"),
        (lambda: path.write_bytes(path.read_bytes()[:5000]), "", 0, "Fitting"),
        (Path("erv-ave.fif").unlink, "", 0, "Fitting"),
        (path.touch, "--alpha 3 --contrast a", 1, "--alpha, --contrast or --term"),
        (lambda: mv.published_orf().save(path, overwrite=True), "", 1, "replaced"),
        (Path("erv-resume.json").unlink, "", 1, "no record of their settings"),
    ]:
        capsys.readouterr()
        change()
        assert run(f"{ONE} --resume {flags}") == code
        assert message in "".join(capsys.readouterr())


def test_two_commands_keep_apart_and_a_killed_one_blocks_nothing(capsys, monkeypatch):
    Case("erv").raw().save("raw.fif")
    with locked(Path("erv")):
        assert run(f"{ONE} --overwrite") == 1
    assert "Another command is writing" in capsys.readouterr().err
    Path(".erv.lock").touch()
    Path(".erv-fit.h5.0123abcd.tmp").mkdir()
    assert run(ONE) == 0
    assert not stamps(".*")

    def fit_slowly(*args, **options):
        Path("x-fit.h5").write_text("theirs")
        return mv.fit_erv(*args, **options)

    monkeypatch.setattr(commands, "fit_erv", fit_slowly)
    assert run(f"{ONE} --out x") == 1
    assert Path("x-fit.h5").read_text() == "theirs"


@pytest.mark.parametrize(
    "command", [ONE, "group a.h5 b.h5", "check-design raw.fif --window a 0 1"]
)
def test_a_bad_out_is_found_before_anything_is_read(command, capsys):
    Path("file").touch()
    Path("x-report.html").mkdir()
    for out in (".", "..", "new/", "file/x", "x --overwrite", "y" * 250):
        assert run(f"{command} --out {out}") == 1
        assert "--out" in capsys.readouterr().err
