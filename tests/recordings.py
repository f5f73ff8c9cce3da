"""Load the public recordings."""

import mne
import numpy as np

CVEP_CHANNELS = ["Fpz", "T7", "O1", "POz", "Oz", "Iz", "O2", "T8"]
EEGLAB_WINDOWS = {"square": (0, 0.8), "rt": (-0.3, 0.4)}


def eeglab(folder):
    raw = mne.io.read_raw_eeglab(folder / "eeglab/eeglab_data.set", preload=True)
    return raw.set_channel_types({"EOG1": "eog", "EOG2": "eog"}).filter(0.5, 20)


def oddball(folder):
    """Give sixteen annotated runs, filtered to 1-20 Hz."""
    (path,) = (folder / "oddball").glob("*.npz")
    content, names = np.load(path), {1: "standard", 2: "target"}
    info = mne.create_info(["TP9", "AF7", "AF8", "TP10"], 256.0, "eeg")
    return [
        mne.io.RawArray(1e-6 * content[f"eeg{k:02}"].astype(float), info)
        .set_annotations(
            mne.annotations_from_events(content[f"events{k:02}"], 256, names)
        )
        .set_montage("fsaverage_1005")
        .filter(1, 20)
        for k in range(16)
    ]


def eegmmidb(folder, subject=1, runs=(3, 7, 11)):
    raws = []
    for run in runs:
        raw = mne.io.read_raw_edf(
            folder / f"eegmmidb/S{subject:03}R{run:02}.edf", preload=True
        )
        mne.datasets.eegbci.standardize(raw)
        raws.append(raw.set_montage("fsaverage_1005"))
    return raws


def imagery(folder, subject=1):
    """Give three runs of imagined movement, as the Laplacian at C3 and C4."""
    (path,) = (folder / "imagery").glob("*.npz")
    content, info = np.load(path), mne.create_info(["C3", "C4"], 160.0, "csd")
    raws = []
    for name in (f"S{subject:03}R{run:02}" for run in (4, 8, 12)):
        onsets, durations, hands = content[f"{name}_blocks"].T
        blocks = mne.Annotations(onsets, durations, [f"T{hand:g}" for hand in hands])
        raw = mne.io.RawArray(content[name].astype(float), info)
        raws.append(raw.set_annotations(blocks))
    return raws


def laplacian(raws):
    return [mne.preprocessing.compute_current_source_density(raw) for raw in raws]


def referenced(raws):
    return [raw.copy().set_eeg_reference(projection=True) for raw in raws]


def eegmmidb_inverse(folder):
    name = folder / "fsaverage5/eegmmidb-fsaverage5-ico3-inv.fif"
    return mne.minimum_norm.read_inverse_operator(name)


def eegmmidb_forward(folder):
    return mne.read_forward_solution(
        folder / "fsaverage5/eegmmidb-fsaverage5-ico3-fwd.fif"
    )


def cvep(folder, subject=1):
    """Give the trials and their codes, without the onset response."""
    content = np.load(folder / f"cvep/thielen2021_sub-{subject:02}.npz")
    info = mne.create_info(CVEP_CHANNELS, 240.0, "eeg").set_montage("fsaverage_1005")
    codes = np.tile(content["V"][content["y"]], 5)
    return mne.EpochsArray(content["X"][..., 120:], info), codes[:, 120:]


def speech(folder):
    """Give ten runs filtered to 1-8 Hz, and the envelope of each."""
    montage = mne.channels.make_standard_montage("biosemi64")
    info = mne.create_info(montage.ch_names, 64.0, "eeg").set_montage(montage)
    contents = [np.load(name) for name in sorted((folder / "speech").glob("*.npz"))]
    raws = [
        mne.io.RawArray(c["eeg"].T.astype(float) * 1e-6, info).filter(1, 8)
        for c in contents
    ]
    return raws, [content["envelope"][:, 0] for content in contents]
