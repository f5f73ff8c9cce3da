"""Each subcommand gives the numbers of the Python call."""

import mne
import numpy as np
import pandas as pd
import pytest
import soundfile
from scipy.io import savemat

import mne_volterra as mv
from mne_volterra.cli import main

from .. import recordings
from ..cases import WINDOWS, Case
from ..reference import all_kernels, assert_close

ERV_OPTIONS = "--window a 0 0.3 --window b -0.1 0.2"


def run(text, *paths):
    command, *options = text.split()
    return main([command, *map(str, paths), *options])


def assert_saved(prefix, expected):
    assert_close(
        all_kernels(mv.read_fit(f"{prefix}-fit.h5")), all_kernels(expected), 1e-9
    )
    assert_close(
        mne.read_evokeds(f"{prefix}-ave.fif", 0, proj=False).data,
        expected[next(iter(expected))].data,
        1e-6,
    )


@pytest.mark.slow
def test_demo(capsys, tmp_path):
    assert main(["demo"]) == 0
    recovery = [
        float(line.split("r = ")[1])
        for line in capsys.readouterr().out.splitlines()
        if "r = " in line
    ]
    assert len(recovery) == 7
    assert min(recovery) > 0.7
    assert (tmp_path / "mne_volterra_demo.html").read_text(encoding="utf-8").count(
        "<figcaption"
    ) == 8


def test_erv_with_an_inverse(erv_sim, erv_fit, tmp_path):
    erv_sim.raw.save("task_raw.fif", fmt="double")
    mne.minimum_norm.write_inverse_operator("task-inv.fif", erv_sim.make_inverse())
    text = "erv --window stimulus -0.1 0.8 --window response -0.3 0.4"
    text += " --order 2 --interaction response stimulus"
    assert run(f"{text} --inverse task-inv.fif --out out/a --cv 0", "task_raw.fif") == 0
    assert_saved("out/a", erv_fit)
    verdict = mv.read_check("out/a-check.h5").verdict
    assert verdict == mv.check_fit(erv_fit, "task_raw.fif").verdict
    assert verdict in (tmp_path / "out/a-report.html").read_text(encoding="utf-8")
    assert len(list(tmp_path.glob("out/a-kernel*-stc.h5"))) == 7
    stc = mne.read_source_estimate("out/a-kernel0-stc.h5")
    assert_close(
        stc.data, erv_fit["stimulus"].to_source(erv_sim.make_inverse()).data, 1e-4
    )


def test_aespa_from_a_channel_an_array_and_audio():
    case = Case("aespa")
    case.raw().save("raw.fif", fmt="double")
    np.save("x.npy", case.data[3])
    soundfile.write(
        "x.wav",
        np.repeat(case.data[3], 40) / 9 * np.sin(np.arange(40 * case.data.shape[1])),
        4000,
    )
    stimuli = {
        "x": "x",
        "x.npy": "x",
        "x.npy --onset 0s --stimulus-sfreq 100": "x",
        "x.wav": mv.audio_envelope("x.wav", 100),
    }
    for text, stimulus in stimuli.items():
        options = (
            "--tmin -0.02 --tmax 0.08 --alpha 5 --cv 0 --overwrite --reject eeg 1e-3"
        )
        assert run(f"aespa --stimulus {text} {options}", "raw.fif") == 0
        assert_saved("aespa", case.fit(order=1, alpha=5.0, stimulus=stimulus))


def test_aespa_from_matlab_files(capsys):
    case = Case("aespa")
    case.raw().save("raw.fif", fmt="double")
    x = case.data[3]
    both = np.array([x, x[::-1]])
    trials = np.empty(2, object)
    trials[:] = [x[:, None], x[::-1, None]]
    savemat("column.mat", {"x": x[:, None]})
    savemat("slow.mat", {"x": x[::2], "eeg": case.data, "fs": 50})
    savemat("features.mat", {"x": both.T})
    savemat("trials.mat", {"x": trials, "fs": 100})
    command = "aespa --tmin -0.02 --tmax 0.08 --alpha 5 --cv 0 --overwrite --stimulus"
    for text, stimulus in {
        "column.mat": x,
        "slow.mat --stimulus-variable x": mv.Stimulus(x[::2], 50),
        "features.mat": [both, both],
        "trials.mat": [x, x[::-1]],
    }.items():
        assert run(f"{command} {text}", "raw.fif", "raw.fif") == 0
        expected = case.fit([case.raw()] * 2, order=1, alpha=5.0, stimulus=stimulus)
        assert_saved("aespa", expected)
    savemat("no_rate.mat", {"x": x[::2]})
    for name, message in {"slow.mat": "'x', 'eeg'", "no_rate.mat": "rate"}.items():
        assert run(f"{command} {name}", "raw.fif") == 1
        assert message in capsys.readouterr().err


def with_triggers(raw, **samples):
    """Put codes 1, 2, ... on an EEG-typed line, with a stray bit and brief glitches."""
    line = np.zeros(raw.n_times)
    for code, where in enumerate(samples.values(), 1):
        line[where + 6] = code
        line[np.add.outer(where, range(3))] = code
    line[raw.n_times // 2 :] += 256
    info = mne.create_info(["line"], raw.info["sfreq"], "eeg")
    raw = raw.copy().set_annotations(None)
    raw.add_channels([mne.io.RawArray([line], info)]).save("raw.fif", fmt="double")
    return "--stim-channel line --mask 0xff --min-duration 0.025"


def test_triggers_for_events(capsys):
    case = Case("erv")
    apart = case.b - case.a > 10  # one line cannot hold two codes at once
    case.a, case.b = case.a[apart], case.b[apart]
    flags = with_triggers(case.raw(), a=case.a, b=case.b)
    flags += f" --code a 1 --code b 2 {ERV_OPTIONS}"
    assert run(f"erv {flags} --filter 0 30 --cv 2", "raw.fif") == 0
    assert_saved("erv", case.fit(case.raw().filter(None, 30), order=1))
    assert run(f"check-design {flags}", "raw.fif") == 0
    assert mv.check_design(case.raw(), WINDOWS).verdict in capsys.readouterr().out


def test_triggers_for_blocks():
    case = Case("orf")
    edges = np.round(100 * case.blocks.cumsum(1)).astype(int)
    flags = with_triggers(case.raw(), start=edges[:, 0], stop=edges[:, 1])
    flags += " --blocks 1 --until 2"
    assert run(f"orf {flags} --pole 0.8 --cv 2", "raw.fif") == 0
    assert_saved("orf", case.fit(order=1, pole=0.8))
    assert run(f"depth {flags}", "raw.fif") == 0
    expected = mv.modulation_depth(case.raw(), "task")
    assert_close(mv.read_depth("depth-depth.h5").values, expected.values)


def test_triggers_for_a_stimulus():
    case = Case("aespa")
    flags = with_triggers(case.raw(), start=np.array([200]))
    np.save("x.npy", case.data[3, 200:])
    flags += " --stimulus x.npy --onset 1 --tmin -0.02 --tmax 0.08 --alpha 5 --cv 2"
    assert run(f"aespa {flags}", "raw.fif") == 0
    stimulus = mv.Stimulus(case.data[3, 200:], 100, 2.0)
    assert_saved("aespa", case.fit(order=1, alpha=5.0, stimulus=stimulus))


def test_name_column_and_trial_start():
    case = Case("erv")
    raw = case.raw()
    table = pd.DataFrame({"onset": raw.annotations.onset, "trial_type": "other"})
    table["label"] = list(raw.annotations.description)
    table.loc[table.index[table.label == "a"][::2], "label"] = "c"
    table.to_csv("events.csv", index=False)
    raw.set_annotations(None).save("raw.fif", fmt="double")
    flags = f"{ERV_OPTIONS} --window c 0 0.3 --name-column label --trial-start a c"
    flags += " --order 2 --interaction b c"
    assert run(f"erv {flags} --events events.csv --cv 2", "raw.fif") == 0
    expected = mv.fit_erv(
        raw,
        WINDOWS | {"c": (0, 0.3)},
        table.assign(trial_type=table.label),
        order=2,
        interactions=[("b", "c")],
        trial_start=["a", "c"],
    )
    assert_saved("erv", expected)
    assert run(f"check-design {flags} --sfreq 100", "events.csv") == 0


def test_name_column_for_blocks():
    case = Case("orf")
    case.raw().set_annotations(None).save("raw.fif", fmt="double")
    table = pd.DataFrame(case.blocks, columns=["onset", "duration"])
    table.assign(trial_type="other", label="task").to_csv("blocks.csv", index=False)
    flags = "--blocks task --events blocks.csv --name-column label --pole 0.8 --cv 2"
    assert run(f"orf {flags}", "raw.fif") == 0
    assert_saved("orf", case.fit(order=1, pole=0.8))


@pytest.mark.parametrize(
    "flags, idle",
    [
        ("--name-column label", "--name-column"),
        ("--overwrite", "--overwrite"),
        ("--window a 0 0.2", "--window a"),
        ("--code a 1", "event_id"),
    ],
)
def test_flags_without_effect_warn(capsys, flags, idle):
    Case("erv").raw().save("raw.fif")
    assert run(f"check-design {ERV_OPTIONS} {flags}", "raw.fif") == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert f"{idle} has no effect" in line


@pytest.mark.parametrize(
    "flag", ["--mask 0", "--mask low", "--min-duration -1", "--cv 1", "--filter nan 9"]
)
def test_bad_values_are_bad_usage(capsys, flag):
    with pytest.raises(SystemExit, match="2"):
        run(f"erv {ERV_OPTIONS} {flag}", "raw.fif")
    assert f"argument {flag.split()[0]}: expected" in capsys.readouterr().err


def test_errors_are_one_line(capsys, tmp_path):
    Case("erv").raw().save("raw.fif")
    (tmp_path / "erv-fit.h5").write_text("earlier work")
    (tmp_path / "broken.edf").write_text("no EEG")
    for text, file, message in (
        (f"erv {ERV_OPTIONS}", "raw.fif", "Pass --overwrite"),
        ("erv --window c 0 1 --out x", "raw.fif", "No event is called 'c'"),
        ("erv --window a 0 soon --out x", "raw.fif", "expected a number"),
        ("orf --blocks a", "missing.fif", "Cannot read missing.fif"),
        ("orf --blocks a", "broken.edf", "Cannot read broken.edf"),
        ("aespa --stimulus lost.wav", "raw.fif", "no stimulus file"),
        ("aespa --stimulus x --onset 5s", "raw.fif", "are for files"),
        (f"check-design {ERV_OPTIONS}", "events.tsv", "--sfreq"),
    ):
        assert run(text, file) == 1
        (error,) = (
            line
            for line in capsys.readouterr().err.splitlines()
            if ": warning: " not in line
        )
        assert error.startswith("mne-volterra: error:")
        assert message in error
    assert (tmp_path / "erv-fit.h5").read_text() == "earlier work"
    with pytest.raises(SystemExit, match="2"):
        main(["erv", "raw.fif"])
    assert len(capsys.readouterr().err.splitlines()) == 1


def test_check_design(capsys, tmp_path):
    raw = Case("erv").raw()
    raw.save("raw.fif")
    assert run(f"check-design {ERV_OPTIONS} --out plan", "raw.fif") == 0
    assert mv.check_design(raw, WINDOWS).verdict in capsys.readouterr().out
    assert (tmp_path / "plan-report.html").exists()
    (tmp_path / "fixed.csv").write_text("onset,value\n1,a\n1.2,b\n3,a\n3.2,b\n")
    assert run(f"check-design {ERV_OPTIONS} --sfreq 100", "fixed.csv") == 3


def test_erv_on_a_real_recording(data_dir):
    path = data_dir / "eeglab/eeglab_data.set"
    assert (
        run(
            "erv --window square 0 0.8 --window rt -0.3 0.4 --filter 0.5 20 --bads "
            "EOG1 EOG2",
            path,
        )
        == 0
    )
    assert_saved(
        "erv", mv.fit_erv(recordings.eeglab(data_dir), recordings.EEGLAB_WINDOWS)
    )


def test_orf_and_depth_on_real_recordings(data_dir):
    paths, raws = (
        sorted(data_dir.glob("eegmmidb/S002*.edf")),
        recordings.eegmmidb(data_dir, 2),
    )
    shared = "--blocks T1 T2 --montage fsaverage_1005"
    assert run(f"orf {shared} --picks C3 C4 --band 16 24 --pole 0.85", *paths) == 0
    fit = mv.fit_orf(
        raws, ["T1", "T2"], picks=["C3", "C4"], fmin=16, fmax=24, pole=0.85
    )
    assert_saved("orf", fit)
    assert run(f"depth {shared} --orf orf-fit.h5", *paths) == 0
    assert_close(
        mv.read_depth("depth-depth.h5").values,
        mv.modulation_depth(raws, ["T1", "T2"], orf=fit).values,
    )
    inverse = data_dir / "fsaverage5/eegmmidb-fsaverage5-ico3-inv.fif"
    assert (
        main(
            [
                "depth",
                *map(str, paths),
                *shared.split(),
                "--inverse",
                str(inverse),
                "--overwrite",
            ]
        )
        == 0
    )
    expected = mv.modulation_depth(
        recordings.referenced(raws),
        ["T1", "T2"],
        inverse=recordings.eegmmidb_inverse(data_dir),
    )
    assert_close(mne.read_source_estimate("depth-map-stc.h5").data, expected.depth.data)


def test_aespa_on_a_real_recording(data_dir):
    raws, envelopes = (part[:2] for part in recordings.speech(data_dir))
    for k, raw in enumerate(raws):
        raw.save(f"{k}_raw.fif", fmt="double")
    np.save("envelope.npy", envelopes[0])
    assert (
        run("aespa --stimulus envelope.npy --penalty smooth", "0_raw.fif", "1_raw.fif")
        == 0
    )
    assert_saved("aespa", mv.fit_aespa(raws, envelopes, penalty="smooth"))
