"""Open a subject's runs, with what their sidecars say."""

import shutil
import warnings
from argparse import Namespace
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np

from ...adapters.markers.sidecars import read_sidecars
from ...adapters.optional import require
from ...adapters.types import Inverse
from ...core.base.journal import listing, warn
from ..files import Subject, prepared
from ..settings import triggers
from .events import annotate, tables_of
from .layout import Run, entities_of


def open_subject(
    runs: list[Run], inverse: Inverse | None, options: Namespace
) -> Subject:
    """Read and prepare the runs and their events."""
    if not runs:
        raise FileNotFoundError("No recording of this subject matches.")
    raws, found = [], []
    for run in runs:
        try:
            raws.append(_read(run))
            found.append(annotate(raws[-1], run))
        except Exception as error:
            raise ValueError(f"Cannot read {run.basename}: {error}") from error
    # Only the commands that take --events read tables.
    if triggers(options) or "events" not in options:
        return prepared(raws, None, [], inverse, options)
    sidecars = [events.sidecars for events in found]
    return prepared(raws, tables_of(runs, raws, found), sidecars, inverse, options)


def _read(run: Run) -> mne.io.BaseRaw:
    about = read_sidecars(run.sidecars(f"{run.label('datatype')}.json"))
    if about.get("RecordingType") == "epoched":
        raise ValueError("its sidecar says that it holds epochs, not a continuous run.")
    if run.path.suffix == ".fif":
        # A link may lead to the first of several parts, which lie beside that.
        path = run.path if run.later_parts() else run.path.resolve()
        raw = mne.io.read_raw_fif(path, allow_maxshield=True)
    else:
        raw = mne.io.read_raw(run.path)
    if unread := run.later_parts()[len(raw.filenames) - 1 :]:
        warn(
            f"{run.basename} does not lead on to {listing(p.name for p in unread)}, "
            "whose data are left out. If they are runs, name them so."
        )
    sidecars = run.positions()
    if channels := run.table("channels.tsv"):
        sidecars["channels.tsv"] = channels
    for ending in ("channels.tsv", "events.tsv"):
        _warn_of_near_miss(run, ending)
    if sidecars:
        _describe_channels(raw, run.label("datatype"), sidecars)
    raw.info["subject_info"] = {"his_id": f"sub-{run.label('sub')}"}
    return raw


def _warn_of_near_miss(run: Run, ending: str) -> None:
    """Point out a table that seems meant for a run that has none."""
    near = [
        path.name
        for path in sorted(run.path.parent.glob(f"*_{ending}"))
        if entities_of(path).items() > run.entities.items()
    ]
    if near and not run.sidecars(ending):
        warn(
            f"No {ending} applies to {run.basename}: {listing(near)} has an entity "
            "that the recording lacks. Rename it if it belongs to this one."
        )


def _describe_channels(
    raw: mne.io.BaseRaw, datatype: str, sidecars: dict[str, Path]
) -> None:
    """Set the channels' types, status and positions."""
    described = _through_mne_bids(raw, datatype, sidecars)
    if len(described.ch_names) < len(raw.ch_names):
        raw.pick(described.ch_names)
    raw.rename_channels(dict(zip(raw.ch_names, described.ch_names, strict=True)))
    for own, stated in zip(raw.info["chs"], described.info["chs"], strict=True):
        own.update({key: stated[key] for key in ("kind", "coil_type", "unit")})
    raw.info["bads"] = described.info["bads"]
    if described.info["dig"]:
        with warnings.catch_warnings():
            # mne-bids has already said what is doubtful about these positions.
            warnings.simplefilter("ignore", RuntimeWarning)
            raw.set_montage(described.get_montage(), on_missing="ignore")


def _through_mne_bids(
    raw: mne.io.BaseRaw, datatype: str, sidecars: dict[str, Path]
) -> mne.io.BaseRaw:
    """Have mne-bids apply just these sidecars, to a stand-in with the same channels.

    In the real folder it may take those of another recording, and it cannot open a
    derivative, nor a name with an entity that it does not know.
    """
    mne_bids = require("mne_bids", "bids", "A BIDS folder")
    info = mne.create_info(raw.ch_names, raw.info["sfreq"])
    for blank, own in zip(info["chs"], raw.info["chs"], strict=True):
        blank.update({key: own[key] for key in ("kind", "coil_type", "unit")})
    info["bads"] = raw.info["bads"]
    with TemporaryDirectory() as root, warnings.catch_warnings():
        path = mne_bids.BIDSPath(
            "0", task="rest", datatype=datatype, suffix=datatype, root=root
        ).mkdir()
        path.update(extension=".fif", check=False)
        mne.io.RawArray(np.zeros((info["nchan"], 1)), info).save(path.fpath)
        copies = {path.directory / f"sub-0_{end}": p for end, p in sidecars.items()}
        for copy, original in copies.items():
            shutil.copyfile(original, copy)
        warnings.filterwarnings("ignore", "Did not find any|participants.tsv")
        try:
            return mne_bids.read_raw_bids(path)
        except Exception as error:
            text = str(error)
            for copy, original in copies.items():
                text = text.replace(str(copy), original.name)
            raise ValueError(text) from error
