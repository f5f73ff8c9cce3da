"""List the runs in whatever is passed as data."""

from collections.abc import Iterable, Mapping
from os import PathLike

import mne
import numpy as np

from ...core.base.journal import listing
from ..reporting import quiet
from ..types import Instance, Recording, SensorData
from .space import is_source_estimate

_NOT_LISTS = (str, np.ndarray, Mapping, mne.io.BaseRaw)


def as_runs(inst: Recording) -> tuple[list[Instance], bool]:
    """List the runs in ``inst``, opening file names, and tell if it held several."""
    if isinstance(inst, mne.BaseEpochs):
        return [inst], False
    given, several = [inst], False
    if isinstance(inst, Iterable) and not isinstance(inst, _NOT_LISTS):
        given, several = list(inst), True
    with quiet():
        runs = [
            mne.io.read_raw(r) if isinstance(r, str | PathLike) else r for r in given
        ]
    if not runs or not (
        all(isinstance(run, mne.io.BaseRaw) for run in runs)
        or all(map(is_source_estimate, runs))
    ):
        raise TypeError(
            "inst must be a Raw, Epochs, a source estimate, a file name, or a list of "
            f"Raw or of source estimates; got {listing(map(type, runs), 3)}. "
            "Join Epochs with mne.concatenate_epochs; for arrays, use ERV, ORF or "
            "AESPA."
        )
    return runs, several


def listed(inst: Recording) -> Instance | list[Instance]:
    """Open files and exhaust iterators, so that the data can be gone through again."""
    runs, is_list = as_runs(inst)
    return runs if is_list else runs[0]


def infos_of(runs: list[SensorData]) -> list[mne.Info]:
    """Get the Info of each run."""
    return [run.info for run in runs]


def common_rate(runs: list[Instance]) -> float:
    """Get the sampling rate, which the runs have to share."""
    # A source estimate's is the reciprocal of its step, with rounding error.
    rates = [
        float(run.info["sfreq"] if hasattr(run, "info") else f"{run.sfreq:.12g}")
        for run in runs
    ]
    if not np.allclose(rates, rates[0], rtol=1e-6):
        raise ValueError(
            f"The runs have different sampling rates: {listing(sorted(set(rates)))} "
            "Hz. Resample them to one."
        )
    return rates[0]


def load_epochs(epochs: mne.BaseEpochs) -> mne.BaseEpochs:
    """Get Epochs in memory, of which some have to be left."""
    # Loading drops bad epochs in place, so it is done on a copy.
    with quiet():
        loaded = epochs if epochs.preload else epochs.copy().load_data()
    if len(loaded) == 0:
        reasons = sorted({reason for log in loaded.drop_log for reason in log})
        raise ValueError(
            f"No epochs are left: all were dropped, for {listing(reasons)}."
        )
    return loaded
