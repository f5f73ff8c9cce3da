"""The command reads the right recordings, events and gaps of a real folder."""

import json
import shutil
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from mne_bids import BIDSPath, read_raw_bids, write_raw_bids

import mne_volterra as mv
from mne_volterra.cli import bids
from mne_volterra.cli.files import open_files
from mne_volterra.cli.parser import parse

from ..reference import assert_close

pytestmark = pytest.mark.filterwarnings("ignore:This filename")

WINDOW = {"cue": (0, 0.1)}
SAMPLES = np.sort(np.random.default_rng(0).choice(np.arange(20, 2980, 20), 90, False))
CODES = np.arange(90) % 3 + 1
TABLE = pd.DataFrame(
    {"onset": SAMPLES / 100, "duration": 0.0, "trial_type": "cue", "picture": CODES}
)
SECOND = mv.Effect("cue", picture=2) - mv.Effect("cue", picture=1)
DERIVED = "bids/derivatives/pipeline"


@pytest.fixture(autouse=True)
def _quietly():
    with mne.use_log_level("warning"):
        yield


def recording(first_samp=0, annotated=True):
    """Plant 2 µV at 0.04 s, and 4 µV more for the second picture."""
    data = 1e-8 * np.random.default_rng(1).standard_normal((2, 3000))
    data[:, SAMPLES + 4] += 2e-6 + 4e-6 * (CODES == 2)
    info = mne.create_info(["C3", "C4"], 100.0, "eeg")
    raw = mne.io.RawArray(data, info, first_samp)
    return raw.set_annotations(
        mne.Annotations(SAMPLES / 100, 0, "cue")[: 90 * annotated]
    )


def put(name, content=""):
    """Write a file; one that is named for the subject goes in their folder."""
    root, _, last = name.rpartition("/")
    inside = last.startswith("sub-") and "sub-" not in root
    path = Path(root or "bids", f"{last[:6]}/eeg" * inside, last)
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, mne.io.BaseRaw):
        content.save(path, overwrite=True)
    elif isinstance(content, pd.DataFrame):
        content.to_csv(path, sep="\t", index=False, na_rep="n/a")
    else:
        path.write_text(content if isinstance(content, str) else json.dumps(content))
    return path


def options(source, *flags):
    return parse(["erv", str(source), "--window", "cue", "0", "0.1", *flags])


def found(root="bids", *flags):
    return bids.find_subjects(Path(root), options(root, *flags))["sub-01"]


def opened(root="bids", *flags):
    return bids.open_subject(found(root, *flags), None, options(root, *flags))


def fitted(root, formula):
    subject = opened(root, "--formula", "cue", formula)
    return mv.fit_erv(subject.runs, WINDOW, subject.tables, formulas={"cue": formula})


def peak(fit, effect):
    return fit[effect].data[0, 4] * 1e6


def test_what_the_pipeline_writes():
    start = "sub-01/ses-a/meg/sub-01_ses-a_"
    runs = [f"task-t_run-{k}_proc-clean_split-01_raw.fif" for k in (2, 10)]
    for name in [
        *runs,
        "task-t_run-2_proc-clean_split-02_raw.fif",
        "task-t_run-2_proc-filt_raw.fif",
        "task-t_run-2_proc-sss_raw.fif",
        "task-noise_proc-clean_raw.fif",
        "task-t_proc-clean_epo.fif",
        "task-t_ave.fif",
        "proc-ica_ica.fif",
        "acq-crosstalk_meg.fif",
    ]:
        put(f"{DERIVED}/{start}{name}")
    put(f"{DERIVED}/dataset_description.json", {"SourceDatasets": {"URL": "n/a"}})
    chosen = found(DERIVED, "--processing", "clean")
    assert [run.basename for run in chosen] == [f"sub-01_ses-a_{r}" for r in runs]
    with pytest.raises(ValueError, match="processing: 'clean', 'filt', 'sss'"):
        found(DERIVED)
    for path in Path(DERIVED).rglob("*_raw.fif"):
        path.unlink()
    with pytest.raises(FileNotFoundError, match=r"_epo\.fif.* passed over"):
        found(DERIVED)
    put("sub-01_task-t_eeg.edf")
    put("bids/sourcedata/sub-01/eeg/sub-01_task-t_run-2_eeg.edf")
    assert len(found()) == 1
    with pytest.raises(ValueError, match=r"pipeline', give that folder itself"):
        found("bids", "--processing", "clean")


@pytest.mark.parametrize(
    ("other", "flags"),
    [
        ("desc-clean_eeg.fif", "--entities desc-clean"),
        ("rec-b_eeg.fif", "--entities rec-b"),
        ("copy_eeg.fif", "--entities copy-copy"),
        ("split-01_eeg.fif", "--entities split-1"),
        ("eeg.edf", "--extension .edf"),
        ("raw.fif", "--extension raw.fif"),
    ],
)
def test_versions_are_never_pooled(other, flags):
    put("sub-01_task-t_eeg.fif")
    path = put(f"sub-01_task-t_{other}")
    with pytest.raises(ValueError, match=f"with {flags.split()[0]}"):
        found()
    assert [run.path for run in found("bids", *flags.split())] == [path]


def test_a_file_without_a_run_may_be_the_runs_joined():
    for name in ("", "_run-1", "_run-2"):
        put(f"sub-01_task-t{name}_eeg.fif")
    with pytest.raises(ValueError, match="task-t_eeg.fif has no run- label"):
        found()
    assert len(found("bids", "--runs", "1", "2")) == 2
    assert len(found("bids", "--runs", "1", "2", "none")) == 3


def test_subjects_may_have_different_versions():
    path = put("sub-01_task-t_eeg.fif")
    put("sub-02_task-t_rec-b_eeg.fif")
    with pytest.warns(RuntimeWarning, match="The subjects differ in rec"):
        assert [run.path for run in found()] == [path]


def test_a_choice_loses_no_run_in_silence():
    for name in ("1_eeg.edf", "1_eeg.fif", "2_eeg.vhdr"):
        put(f"sub-01_task-t_run-{name}")
    endings = [run.ending for run in found("bids", "--extension", ".edf")]
    assert endings == ["eeg.edf", "eeg.vhdr"]
    put("sub-01_task-t_run-1_proc-clean_raw.fif")
    with pytest.warns(RuntimeWarning, match="left out.*run-2_eeg.vhdr"):
        assert len(found("bids", "--processing", "clean")) == 1


def test_split_files_are_one_run():
    raw = mne.io.RawArray(np.zeros((2, 300_000)), recording().info)
    first = put("sub-01_task-t_split-01_raw.fif")
    first.unlink()
    whole = first.with_name("sub-01_task-t_raw.fif")
    parts = raw.save(whole, split_size="2.1MB", split_naming="bids")
    assert len(parts) > 1
    assert [run.n_times for run in opened().runs] == [300_000]
    assert found()[0].files() == [path.relative_to(Path.cwd()) for path in parts]
    recording().save(first, overwrite=True)
    with pytest.warns(RuntimeWarning, match="does not lead on to .*split-02"):
        opened()


def test_inheritance():
    data = put("sub-01_task-t_run-01_eeg.fif", recording())
    channels = pd.DataFrame({"name": ["C3", "C4"], "type": "EEG", "status": "good"})
    put("sub-01_task-t_acq-pilot_run-01_events.tsv", TABLE[:5])
    put("sub-01_task-t_acq-pilot_run-01_channels.tsv", channels.assign(status="bad"))
    with pytest.warns(RuntimeWarning, match=r"No \w+\.tsv applies"):
        subject = opened()
    assert (subject.tables, subject.runs[0].info["bads"]) == (None, [])

    used = [
        put("task-t_channels.tsv", channels.assign(type=["EEG", "EOG"])),
        put("events.json", {"picture": {"Levels": dict.fromkeys("123", "")}}),
        put("sub-01_task-t_events.json", {"onset": {"Units": "s"}}),
        put("task-t_events.tsv", TABLE[:9]),
        put("bids/sub-01/sub-01_run-1_events.tsv", TABLE),
    ]
    put("task-other_events.json", {"picture": {}})
    fit = fitted("bids", "picture")
    assert fit.ch_names == ["C3"]
    assert_close(peak(fit, SECOND), 4, 0.01)
    assert found()[0].files() == sorted([data, *used])
    put("bids/sub-01/sub-01_task-t_events.tsv", TABLE)
    with pytest.raises(ValueError, match="BIDS allows one"):
        opened()


def test_channels_are_described_as_mne_bids_does():
    raw = recording().set_montage("fsaverage_1005")
    raw.info["bads"] = ["C4"]
    path = BIDSPath("01", task="t", datatype="eeg", root="bids")
    settings = {"allow_preload": True, "format": "BrainVision", "verbose": "error"}
    expected = read_raw_bids(write_raw_bids(raw, path, **settings), verbose="error")
    (ours,) = opened().runs
    assert ours.info["bads"] == ["C4"]
    assert ours.annotations == expected.annotations
    for own, other in zip(ours.info["chs"], expected.info["chs"], strict=True):
        assert_close(own["loc"][:3], other["loc"][:3])


@pytest.mark.parametrize("first_samp", [0, 700])
def test_the_gaps_of_the_file_are_kept_once(first_samp):
    raw = recording(first_samp)
    raw[:, 1000:1300] = 1.0
    gaps = ([10, 20, 25], [3, 0, 1], ["BAD_jump", "boundary", "BAD_both"])
    raw.annotations.append(raw.first_time + np.array(gaps[0]), *gaps[1:])
    put("sub-01_task-t_eeg.fif", raw)
    both = pd.DataFrame({"onset": [25], "duration": [1], "trial_type": ["BAD_both"]})
    put("sub-01_task-t_events.tsv", pd.concat([TABLE, both]))
    subject = opened()
    assert subject.runs[0].annotations.count() == raw.annotations.count()
    fit = mv.fit_erv(subject.runs, WINDOW, subject.tables)
    assert_close(fit["cue"].data, mv.fit_erv(raw, WINDOW)["cue"].data, 1e-5)


def test_tables_that_mne_bids_cannot_read():
    put("sub-01_task-t_eeg.fif", recording())
    put("sub-01_task-t_events.tsv", "onset\tduration\nn/a\tn/a\n")
    assert opened("bids", "--stim-channel", "C4").tables is None
    put("sub-01_task-t_events.tsv", TABLE.drop(columns="duration"))
    with pytest.raises(ValueError, match="lacks the column 'duration'"):
        opened()


def derive(raw, first_samp=0, root=DERIVED):
    put("dataset_description.json", {})
    put("sub-01_task-t_eeg.fif", recording(first_samp))
    put("sub-01_task-t_events.tsv", TABLE)
    put("task-t_events.json", {"picture": {"Levels": dict.fromkeys("123", "")}})
    put(f"{root}/sub-01_task-t_proc-clean_raw.fif", raw)


@pytest.mark.parametrize("annotated", [True, False])
@pytest.mark.parametrize("first_samp", [0, 701])
def test_a_derivative_has_the_columns_of_its_source(first_samp, annotated):
    raw = recording(first_samp, annotated).crop(5.1, 25.1)
    derive(raw, first_samp)
    assert_close(peak(fitted(DERIVED, "picture"), SECOND), 4, 0.01)
    assert Path("bids/task-t_events.json").resolve() in found(DERIVED)[0].files()

    shutil.rmtree(DERIVED)
    derive(raw.resample(40), first_samp, "elsewhere")
    assert opened("elsewhere").tables is None
    put("elsewhere/dataset_description.json", {"SourceDatasets": [{"URL": "../bids"}]})
    (table,) = opened("elsewhere").tables
    inside = TABLE.query("5.1 < onset < 25.1")
    assert table["picture"].map(int).tolist() == inside["picture"].tolist()
    assert np.abs(table["onset"] + 5.1 - inside["onset"].to_numpy()).max() < 1 / 40


def test_a_derivative_keeps_its_own_names_and_gaps():
    raw = recording()
    raw.annotations.rename({"cue": "picture/shown"}).append(3, 1, "BAD_blink")
    derive(raw)
    assert bids.participants_table(Path(DERIVED)).parent == Path(DERIVED)
    people = put("participants.tsv").resolve()
    assert bids.participants_table(Path(DERIVED)) == people
    (table,) = opened(DERIVED).tables
    assert table["trial_type"].tolist() == list(raw.annotations.description)
    assert table["picture"].dropna().map(int).tolist() == CODES.tolist()


@pytest.mark.parametrize("annotated", [True, False])
def test_a_source_is_not_used_after_an_unknown_crop(annotated):
    cut = recording(0, annotated).crop(5)
    raw = mne.io.RawArray(cut.get_data(), cut.info)
    derive(raw.set_annotations(mne.Annotations(cut.annotations.onset - 5, 0, "cue")))
    with pytest.warns(RuntimeWarning, match="cannot be lined up"):
        assert opened(DERIVED).tables is None


def test_annotations_that_slipped_are_mended():
    raw = recording().crop(5.1)
    derive(raw.set_annotations(raw.annotations, emit_warning=False))
    with pytest.warns(RuntimeWarning, match="5.1 s late"):
        assert_close(peak(fitted(DERIVED, "picture"), SECOND), 4, 0.01)


def test_levels_of_a_scale_and_of_a_missing_code():
    rating = np.where(np.arange(90) % 9, np.arange(90) % 7 + 1, 99)
    raw = recording()
    data = raw.get_data()
    data[:, SAMPLES + 4] = 1e-6 * (rating % 99)
    raw[:] = data
    put("sub-01_task-t_eeg.fif", raw)
    put("sub-01_task-t_events.tsv", TABLE.assign(rating=rating))
    slope = mv.Effect("cue", rating=2.5) - mv.Effect("cue", rating=1.5)

    def declare(codes):
        levels = dict.fromkeys(codes, "so much") | {"99": {"Description": "No answer"}}
        put("task-t_events.json", {"rating": {"Levels": levels}})

    for codes, formula in [("", "rating"), ("1234567", "I(rating)")]:
        declare(codes)
        assert_close(peak(fitted("bids", formula), slope), 1, 0.01)
    declare("17")
    with pytest.raises(ValueError, match="2.5"):
        fitted("bids", "rating")[slope]


def test_levels_of_the_subjects():
    names, sites = [f"sub-{k}" for k in range(12)], np.arange(12) % 3 + 1
    table = pd.DataFrame({"participant_id": names, "site": sites})
    path = put("participants.tsv", table)
    put("participants.json", {"site": {"Levels": dict.fromkeys("123", "a town")}})
    noise = np.random.default_rng(0).standard_normal((12, 2))
    scores = dict(zip(names, noise + (sites == 2)[:, None], strict=True))

    def t(subjects, formula):
        model = {"subjects": subjects, "formula": formula, "term": "site"}
        return mv.group_test(scores, **model, n_permutations=20).t

    assert_close(t(path, "site"), t(table, "C(site)"))
    assert_close(t(path, "I(site)"), t(table, "site"))


def filtered(raw, *flags):
    path = put("x/run_raw.fif", raw)
    subject = open_files(options(path, "--filter", "2", "30", *flags), None)
    assert subject.runs[0].annotations == mne.io.read_raw(path).annotations
    return subject.runs[0].get_data()


def in_pieces(raw, *pieces):
    return np.hstack(
        [
            mne.io.RawArray(raw[:, a:b][0], raw.info).filter(2, 30)[:][0]
            for a, b in pieces
        ]
    )


@pytest.mark.parametrize("join", ["boundary", "New Segment/", "BAD boundary", "table"])
def test_the_filter_stops_at_joins(join):
    raw, flags = recording(700), []
    raw[:, 1500:] = raw.get_data()[:, 1500:] + 1e-5
    if join == "table":
        row = pd.DataFrame({"onset": [15], "trial_type": ["boundary"]})
        flags = ["--events", str(put("x/log.tsv", pd.concat([TABLE, row])))]
    else:
        raw.annotations.append(22, 0.5, join)
    assert_close(filtered(raw, *flags), in_pieces(raw, (0, 1500), (1500, 3000)), 1e-5)


@pytest.mark.parametrize(
    ("name", "value"), [("BAD_x", np.nan), ("BAD_x", 1.0), ("BAD_ACQ_SKIP", 0.0)]
)
def test_the_filter_skips_broken_data(name, value):
    raw = recording(700)
    raw[:, 1000:1200] = raw[:, 2900:] = value
    raw.annotations.append([36, 17, 18], [1, 2, 0], [name, name, "EDGE boundary"])
    kept = filtered(raw)[:, np.r_[:1000, 1200:2900]]
    assert_close(kept, in_pieces(raw, (0, 1000), (1200, 2900)), 1e-5)


def test_the_filter_runs_through_blinks_and_modelled_events():
    raw = recording()
    raw[:, 1000:1020] = 2e-5
    raw.annotations.append([10, 20], [0.2, 0], ["BAD_blink", "edge_left"])
    ours = filtered(raw, "--window", "edge_left", "0", "0.1")
    assert_close(ours, in_pieces(raw, (0, 3000)), 1e-5)
