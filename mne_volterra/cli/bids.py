"""Find and open the recordings of a BIDS folder, through mne-bids."""

import warnings
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

import mne

from ..adapters.optional import require
from ..core.base.journal import listing

if TYPE_CHECKING:
    from mne_bids import BIDSPath

#: The flags that choose recordings, and the entity that each is matched with.
ENTITIES = {
    "task": "task",
    "datatype": "datatype",
    "acquisition": "acquisition",
    "processing": "processing",
    "sessions": "session",
    "runs": "run",
}
# Recordings that differ in these are not runs of one experiment.
_UNIQUE = ("task", "datatype", "acquisition", "processing")
_DATATYPES = ["eeg", "meg", "ieeg"]
# One file of each recording: not its sidecars, markers or binary companions.
_EXTENSIONS = [".vhdr", ".edf", ".bdf", ".set", ".fif", ".ds", ".con", ".sqd"]
_EXTENSIONS += [".EDF", ".BDF", ".mefd", ".nwb", ".pdf"]


def bids_root(files: list[Path]) -> Path | None:
    """Recognise a BIDS folder among the recordings; some formats are folders too."""
    roots = [
        path
        for path in files
        if (path / "dataset_description.json").is_file() or any(path.glob("sub-*/"))
    ]
    if roots and len(files) > 1:
        raise ValueError(f"{roots[0]} is a BIDS folder. Give it alone.")
    return roots[0] if roots else None


def find_subjects(root: Path, options: Namespace) -> dict[str, list["BIDSPath"]]:
    """List each subject's runs. One who was asked for by name may have none."""
    paths = require("mne_bids", "bids", "A BIDS folder").find_matching_paths(
        root,
        suffixes=_DATATYPES,
        extensions=_EXTENSIONS,
        ignore_nosub=True,
    )
    paths = [
        path
        for path in paths
        if path.datatype in _DATATYPES  # mne-bids 0.17 cannot search for several
        and path.subject != "emptyroom"
        and int(path.split or 1) == 1
    ]
    if not paths:
        raise FileNotFoundError(f"{root} holds no EEG, MEG or iEEG recording.")
    named = [label.removeprefix("sub-") for label in options.participants or ()]
    if named:
        paths = _select(paths, "participants", "subject", named)
    for flag, entity in ENTITIES.items():
        if wanted := getattr(options, flag):
            labels = [wanted] if isinstance(wanted, str) else wanted
            paths = _select(paths, flag, entity, labels)
    for entity in _UNIQUE:
        if len(found := _labels(paths, entity)) > 1:
            raise ValueError(
                f"The recordings differ in {entity}: {listing(found)}. Choose one with "
                f"--{entity}."
            )
    paths.sort(key=lambda path: (path.session or "", int(path.run or 0)))
    return {
        f"sub-{label}": [path for path in paths if path.subject == label]
        for label in named or _labels(paths, "subject")
    }


def read_run(path: "BIDSPath") -> mne.io.BaseRaw:
    """Open a run with the channel types, bad channels and positions of its sidecars."""
    try:
        with warnings.catch_warnings():
            # An Info has no place for a column such as group, which --formula reads.
            warnings.filterwarnings("ignore", "Unable to map the following column")
            return require("mne_bids", "bids", "A BIDS folder").read_raw_bids(path)
    except Exception as error:
        raise ValueError(f"Cannot read {path.basename}: {error}") from error


def event_files(paths: list["BIDSPath"]) -> list[Path] | None:
    """Find each run's ``events.tsv``, which holds more than its annotations do."""
    files = [
        path.find_matching_sidecar("events", ".tsv", on_error="ignore")
        for path in paths
    ]
    if any(files) and not all(files):
        raise FileNotFoundError(
            f"{paths[files.index(None)].basename} has no events.tsv, unlike the other "
            "runs. Add it, or choose the others with --runs."
        )
    return files if all(files) else None


def _select(
    paths: list["BIDSPath"], flag: str, entity: str, labels: list[str]
) -> list["BIDSPath"]:
    def key(label: str) -> str:
        bare = label.rpartition("-")[2]  # ses-1 for 1
        return bare.lstrip("0") if entity == "run" else bare

    found = _labels(paths, entity)
    missing = [label for label in labels if key(label) not in map(key, found)]
    # A missing subject fails alone, like one whose files are broken.
    if missing and (entity != "subject" or missing == labels):
        raise ValueError(
            f"No recording has --{flag} {listing(missing)}. Those found are "
            f"{listing(found)}."
        )
    wanted = set(map(key, labels))
    return [path for path in paths if key(_label(path, entity)) in wanted]


def _labels(paths: list["BIDSPath"], entity: str) -> list[str]:
    return sorted({_label(path, entity) for path in paths})


def _label(path: "BIDSPath", entity: str) -> str:
    return getattr(path, entity) or "none"
