"""Find the occurrences of named events in Epochs."""

import mne
import numpy as np

from ...adapters.markers.cells import as_cells
from ...adapters.markers.columns import column_values, without_missed_responses
from ...adapters.markers.spelling import matches
from ...adapters.recording.private import event_rate, time_shift
from ...adapters.recording.timing import event_times
from ...core.base.journal import count, listing, note, warn
from ...core.base.types import Array
from ...core.design.events import from_position, to_position
from ...core.noise.model import NoiseModel
from .continuous import Found


def find_in_epochs(epochs: mne.BaseEpochs, name: str, needed: bool) -> Found:
    """Look a name up as the time-locking event, and as a column of latencies."""
    which, times, strays = listed_times(epochs, name, needed)
    samples = np.round((times - epochs.times[0]) * epochs.info["sfreq"], 6)
    columns = {column: cells[which] for column, cells in _columns(epochs).items()}
    return Found(to_position(which, np.round(samples)), columns, strays)


def has_column(epochs: mne.BaseEpochs, name: str) -> bool:
    """Tell whether a name selects any column of the metadata."""
    metadata = () if epochs.metadata is None else epochs.metadata
    return any(matches(name, str(column)) for column in metadata)


def listed_times(
    epochs: mne.BaseEpochs, name: str, needed: bool
) -> tuple[Array, Array, Array]:
    """Get each occurrence's epoch and time, and if it belongs to an earlier trial."""
    columns = _columns(epochs)
    codes = [code for label, code in epochs.event_id.items() if matches(name, label)]
    locking = np.isin(epochs.events[:, 2], codes)
    listed = _latencies(name, columns, locking)
    slack = 0.5 / event_rate(epochs)
    if (listed[locking] > slack).any():
        raise ValueError(
            f"{name!r} is the time-locking event, yet its metadata column holds "
            "positive values. Rename that column if they are not its latencies."
        )
    # make_metadata lists the first such event in the window, which may be an earlier
    # one.
    earlier = locking[:, None] & (listed < -slack)
    listed = listed + time_shift(epochs)  # latencies count from the event as it was cut
    own = np.column_stack(
        [np.where(locking, 0.0, np.nan), np.where(locking[:, None], np.nan, listed)]
    )
    present = np.isfinite(own)
    if not present.any() and (needed or (listed.size == 0 and not codes)):
        raise ValueError(
            f"No event is called {name!r} in these Epochs. The names found are "
            f"{listing(epochs.event_id)}, and the metadata columns {listing(columns)}."
        )
    _check_latencies(name, own[present], epochs.times)
    which = np.concatenate([np.nonzero(present)[0], np.nonzero(earlier)[0]])
    times = np.concatenate([own[present], listed[earlier]])
    return which, times, np.arange(len(which)) >= present.sum()


def _columns(epochs: mne.BaseEpochs) -> dict[str, Array]:
    metadata = {} if epochs.metadata is None else epochs.metadata
    return {str(column): as_cells(metadata[column]) for column in metadata}


def _latencies(name: str, columns: dict[str, Array], locking: Array) -> Array:
    """Get the metadata columns that a name selects, shape (n_epochs, n_columns)."""
    labels = [name] if name in columns else [c for c in columns if matches(name, c)]
    columns = {
        label: column_values(label, columns[label], levels=()) for label in labels
    }
    if name in columns and columns[name].dtype.kind != "f" and not locking.any():
        raise ValueError(
            f"The metadata column {name!r} must hold latencies in seconds."
        )
    listed = [np.empty((len(locking), 0))]
    for label in (label for label in labels if columns[label].dtype.kind == "f"):
        times = np.where(locking, np.nan, columns[label])
        times = without_missed_responses(label, times, False)
        listed.append(
            np.where(locking & (label == name), columns[label], times)[:, None]
        )
    return np.hstack(listed)


def _check_latencies(name: str, latencies: Array, times: Array) -> None:
    if len(latencies) and np.median(np.abs(latencies)) > 10 * np.abs(times).max():
        raise ValueError(
            f"The latencies of {name!r} (median {np.median(latencies):g}) lie far "
            f"outside the epochs ({times[0]:g} to {times[-1]:g} s). They must be in "
            "seconds from the time-locking event, not milliseconds or samples."
        )


def warn_if_off_grid(start: float, sfreq: float) -> None:
    """Say so if epochs that ``start`` at some time have no sample at time 0."""
    zero = -start * sfreq
    if (shift := abs(zero - round(zero)) / sfreq) > 5e-4:
        warn(
            "The epochs have no sample at time 0, so the time-locking event's kernel "
            f"is shifted by {1000 * shift:.2g} ms. Resample the Raw before cutting, or "
            "choose a tmin that is a whole number of the new samples."
        )


def warn_about_epochs(epochs: mne.BaseEpochs) -> None:
    """Say what overlap between epochs does to the kernels."""
    warn_if_off_grid(epochs.times[0], epochs.info["sfreq"])
    times = event_times(epochs)
    gaps = np.diff(np.sort([] if times is None else times))
    if overlapping := np.sum(gaps < epochs.times[-1] - epochs.times[0]):
        text = f"{count(int(overlapping), 'epoch')} of {len(epochs):,} overlap the next"
        note("Epochs", text)
        if overlapping > 0.05 * len(epochs):
            warn(
                f"{text} in the recording. Responses from neighbouring trials then "
                "stay in the kernels, and shared samples count twice. Fit the Raw "
                "instead, with the Epochs as its events: fit_erv(raw, windows, epochs)."
            )


def warn_about_baseline(epochs: mne.BaseEpochs, found: list[Found]) -> None:
    """Say what a baseline does to the kernels."""
    samples = np.concatenate([from_position(event.positions)[1] for event in found])
    one_each = len(samples) <= len(epochs) and len(np.unique(samples)) == 1
    if epochs.baseline is not None and not one_each:
        warn(
            "The epochs are baseline-corrected. Any response within the baseline has "
            "been subtracted from the whole trial, which offsets the kernels and adds "
            "noise. High-pass the data and cut the epochs with baseline=None."
        )


def warn_about_weights(epochs: mne.BaseEpochs | None, noise: NoiseModel | None) -> None:
    """Say that a baseline spreads an artefact where robust weights cannot find it."""
    weighted = noise is not None and noise.weights is not None
    if weighted and epochs is not None and epochs.baseline is not None:
        warn(
            "The epochs are baseline-corrected, so a blink in a baseline offsets its "
            "whole epoch, which noise='robust' does not discount. That can bias the "
            "kernels. Cut the epochs with baseline=None, and call apply_baseline on "
            "the kernels."
        )
