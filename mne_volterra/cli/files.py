"""Read and prepare the command line's recordings."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import mne

from ..adapters.markers.markers import per_run
from ..adapters.markers.sidecars import declared_levels, sidecar_beside
from ..adapters.markers.tables import read_log
from ..adapters.recording.gaps import Marking
from ..adapters.types import Inverse, RunMarkers
from ..core.base.checks import warn_unused
from ..core.base.journal import listing, warn
from .filtering import filter_run
from .settings import modelled

if TYPE_CHECKING:
    from pandas import DataFrame


class Subject(NamedTuple):
    """One subject's prepared runs, and what goes with them."""

    runs: list[mne.io.BaseRaw]
    tables: Sequence[RunMarkers] | None
    inverse: Inverse | None

    @property
    def src(self) -> mne.SourceSpaces | None:
        """The source space of the inverse."""
        return None if self.inverse is None else self.inverse["src"]


def open_files(options: Namespace, inverse: Inverse | None) -> Subject:
    """Read and prepare the runs and tables that the command names."""
    events = getattr(options, "events", None)
    runs = [read_raw(path) for path in options.files]
    sidecars = [sidecar_beside(path) for path in events or ()]
    return prepared(runs, events, sidecars, inverse, options)


def prepared(
    runs: list[mne.io.BaseRaw],
    events: "Sequence[Path | DataFrame] | None",
    sidecars: list[list[Path]],
    inverse: Inverse | None,
    options: Namespace,
) -> Subject:
    """Prepare runs that were just opened, in place, as the options ask."""
    tables = read_tables(events, sidecars, options)
    for raw, table in zip(runs, per_run(tables, len(runs), "tables"), strict=True):
        _prepare(raw, table, options)
    return Subject(runs, tables, inverse)


def _prepare(raw: mne.io.BaseRaw, table: RunMarkers | None, options: Namespace) -> None:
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
        filter_run(raw, options.filter, Marking(table, modelled(options)))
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


def read_raw(path: Path) -> mne.io.BaseRaw:
    """Open a recording, naming it if that fails."""
    try:
        return mne.io.read_raw(path)
    except Exception as error:
        raise ValueError(f"Cannot read {path} as a recording: {error}") from error


def read_tables(
    sources: "Sequence[Path | DataFrame] | None",
    sidecars: list[list[Path]],
    options: Namespace,
) -> Sequence[RunMarkers] | None:
    """Read tables that have a chosen column of names, or Levels from elsewhere.

    The fits read any others.
    """
    name = getattr(options, "name_column", None)
    if sources is None:
        warn_unused("without a table", **{"--name-column": name is not None})
        return None
    tables: list[RunMarkers] = []
    for source, own in zip(sources, sidecars, strict=True):
        levels = declared_levels(own)
        beside = sidecar_beside(source) if isinstance(source, Path) else []
        if name is None and levels == declared_levels(beside):
            tables.append(source)
        else:
            tables.append(read_log(source, name=name, levels=levels).table)
    return tables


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
