"""Read and prepare the command line's recordings."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import mne

from ..adapters.markers.tables import read_event_table
from ..adapters.types import Inverse, RunMarkers
from ..core.base.checks import warn_unused
from ..core.base.journal import listing, warn


class Subject(NamedTuple):
    """One subject's prepared runs, and what goes with them."""

    runs: list[mne.io.BaseRaw]
    event_files: list[Path] | None
    inverse: Inverse | None

    @property
    def src(self) -> mne.SourceSpaces | None:
        """The source space of the inverse."""
        return None if self.inverse is None else self.inverse["src"]


def prepare(raw: mne.io.BaseRaw, options: Namespace) -> mne.io.BaseRaw:
    """Prepare a run that was just opened, in place, as the options ask."""
    _mark_as_stim(raw, options.stim_channel or [])
    if options.montage:
        _set_montage(raw, options.montage)
    raw.info["bads"] = list(dict.fromkeys(raw.info["bads"] + options.bads))
    if options.filter:
        if options.filter[0] > options.filter[1] > 0:
            warn(
                "--filter has LOW above HIGH, so it removes that band and keeps the "
                "rest."
            )
        raw.load_data().filter(*(edge or None for edge in options.filter))
    if options.interpolate and raw.info["bads"]:
        _interpolate(raw)
    if options.reference:
        average = options.reference == ["average"]
        raw.load_data().set_eeg_reference("average" if average else options.reference)
    if (
        options.inverse
        and "eeg" in raw
        and not any("EEG ref" in p["desc"] for p in raw.info["projs"])
    ):
        raw.set_eeg_reference(projection=True)
    return raw


def read_raw(path: Path) -> mne.io.BaseRaw:
    """Open a recording, naming it if that fails."""
    try:
        return mne.io.read_raw(path)
    except Exception as error:
        raise ValueError(f"Cannot read {path} as a recording: {error}") from error


def read_tables(
    paths: list[Path] | None, name_column: str | None
) -> Sequence[RunMarkers] | None:
    """Read tables whose names are in a chosen column; the fits read any others."""
    if paths is None:
        warn_unused("without a table", **{"--name-column": name_column is not None})
    if paths is None or name_column is None:
        return paths
    return [read_event_table(path, name=name_column) for path in paths]


def _mark_as_stim(raw: mne.io.BaseRaw, names: list[str]) -> None:
    # EDF readers call most channels EEG, which would have them filtered and fitted.
    types = {name: "stim" for name in names if name in raw.ch_names}
    raw.set_channel_types(types, on_unit_change="ignore")


def _set_montage(raw: mne.io.BaseRaw, name: str) -> None:
    montage = mne.channels.make_standard_montage(name)
    # EDF files pad labels with dots, and spell them in any case.
    spelling = {label.lower(): label for label in montage.ch_names}
    raw.rename_channels(lambda label: spelling.get(label.strip(". ").lower(), label))
    raw.set_montage(montage, on_missing="raise")


def _interpolate(raw: mne.io.BaseRaw) -> None:
    if not raw.info["dig"]:
        raise ValueError(
            f"--interpolate needs positions to repair {listing(raw.info['bads'])}. "
            "Give --montage."
        )
    raw.load_data().interpolate_bads(on_bad_position="raise")
