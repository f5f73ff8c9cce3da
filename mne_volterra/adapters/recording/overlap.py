"""Test whether epochs hold the same data where their events say that they overlap."""

import mne
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...core.base.types import Array
from .quantity import Quantity

_N_CHANNELS = 8
# A short overlap with fewer degrees of freedom is all edge effect, if it was filtered.
_LEAST_FREEDOM = 10
_FEWEST_SAMPLES = 6
# The mismatch is about 0 between shared samples, and at least 0.5 between others.
_LARGEST_MISMATCH = 0.3
# Unrelated epochs can match by chance, but not this share of them.
_CHANCE = 0.2


def recordings_of(epochs: mne.BaseEpochs, times: Array) -> Array:
    """Label epochs alike if their ``times``, in seconds, can be on one clock.

    All get one label unless the data refute an overlap. Then an epoch stays with those
    whose samples it shares, and with its predecessor if nothing speaks against that.
    """
    n_epochs, order = len(times), np.argsort(times, kind="stable")
    in_time = np.column_stack([order[:-1], order[1:]])
    timed = _verdicts(epochs, times, in_time)
    if not (timed < 0).any():
        return np.zeros(n_epochs, int)
    forward = np.flatnonzero(np.diff(times) > 0)
    in_list = np.column_stack([forward, forward + 1])
    listed = _verdicts(epochs, times, in_list)
    verdicts = np.concatenate([timed, listed])
    if (verdicts > 0).sum() < _CHANCE * np.count_nonzero(verdicts):
        return np.arange(n_epochs)
    pairs = np.vstack([in_time[timed > 0], in_list[listed >= 0]])
    graph = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), (n_epochs,) * 2)
    return connected_components(graph, directed=False)[1]


def _verdicts(epochs: mne.BaseEpochs, times: Array, pairs: Array) -> Array:
    """Judge (earlier, later) pairs: 1 if they overlap, -1 if falsely so, else 0."""
    info, n_times = epochs.info, len(epochs.times)
    shifts = np.round((times[pairs[:, 1]] - times[pairs[:, 0]]) * info["sfreq"], 6)
    shared = n_times - np.ceil(shifts)
    low, high = Quantity.of(info).band or (info["highpass"], info["lowpass"])
    freedom = 2 * (high - low) * shared / info["sfreq"]
    telling = (freedom >= _LEAST_FREEDOM) | (shared > n_times / 2)
    verdicts = np.zeros(len(pairs), int)
    if not (telling := telling & (shared >= _FEWEST_SAMPLES)).any():
        return verdicts
    data = epochs.get_data(copy=False)
    rows = _some_channels(info, data)
    for k in np.flatnonzero(telling):
        earlier, later = (data[epoch, rows].real for epoch in pairs[k])
        if len(mismatch := _mismatch(earlier, later, shifts[k])):
            verdicts[k] = 1 if np.median(mismatch) < _LARGEST_MISMATCH else -1
    return verdicts


def _some_channels(info: mne.Info, data: Array) -> Array:
    """Choose a few channels that vary, and good signals if there are any."""
    varied = (data[:, :, 0] != data[:, :, data.shape[2] // 2]).any(0)
    good = np.isin(info["ch_names"], info["bads"], invert=True)
    good &= np.array(info.get_channel_types()) != "stim"
    rank = 2 * varied + good
    rows = np.flatnonzero(rank == rank.max())
    return rows[:: -(-len(rows) // _N_CHANNELS)]


@np.errstate(invalid="ignore", over="ignore")
def _mismatch(earlier: Array, later: Array, shift: float) -> Array:
    """Weigh how two epochs differ at ``shift`` against how unrelated ones would.

    That is the power of the two parts, or the difference without a shift if it is
    less: an evoked response makes any two epochs correlate, but best when aligned.
    Gives a value from 0 to 1 for each channel that can tell.
    """
    # Slopes about their mean are blind to a baseline, a trend and a high-pass's edges.
    a, b = (epoch[:, 2:] - epoch[:, :-2] for epoch in (earlier, later))
    first = int(np.ceil(shift))
    size, between = a.shape[1] - first, first - shift  # decimation leaves a fraction
    tail = a[:, first:]
    if between:
        tail = (1 - between) * tail + between * a[:, first - 1 : -1]
    head = b[:, :size]
    shifted = np.var(tail - head, axis=1)
    total = shifted + np.minimum(tail.var(1) + head.var(1), np.var(a - b, axis=1))
    telling = total > 1e-10 * np.var(a, axis=1)
    return shifted[telling] / total[telling]
