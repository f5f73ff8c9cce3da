"""Where a continuous stimulus may be cut, and where each of its features acts."""

import numpy as np

from ...core.base.types import Array, Term
from ...core.design.events import Train, to_position
from ...core.folds.folder import Folder
from ...core.series.signals import ComputedSignal, Signal, Span, block_size, in_blocks
from ..terms.features import Features
from .repeats import find_repeats

# A feature is dense if it changes in this share of short bins, and sparse otherwise.
_DENSE = 0.9
_BINS_PER_WINDOW, _SMALLEST_BIN = 4, 4
# Repeats are looked for in at most this many features.
_MOST_COMPARED = 4


def stimulus_folder(
    features: Features, windows: dict[str, range], pairs: list[Term], sfreq: float
) -> Folder:
    """Keep repeats of a stimulus together, and find the events of sparse features."""
    first = min(lags.start for lags in windows.values())
    n_lags = max(lags.stop for lags in windows.values()) - first
    width = max(n_lags // _BINS_PER_WINDOW, _SMALLEST_BIN)
    positions, energy, activity = _changes(features, width)
    # A lone impulse is the same in every run without making their stimuli the same.
    telling = np.flatnonzero(activity >= 0.1 * activity.max())[:_MOST_COMPARED]
    fill, size = np.full(len(energy), np.nan), block_size(len(energy))

    def read(span: Span) -> Array:
        return np.hstack([features.read(p, fill)[telling] for p in span.blocks(size)])

    runs: list[Signal] = [
        ComputedSignal(read, k, signal, len(telling))
        for k, signal in enumerate(features.signals)
    ]
    folder = find_repeats(runs, sfreq)
    # Features that change in the same bins, as a spectrogram's do, share a train.
    dense: dict[tuple[range, bytes], Train] = {}
    for (name, lags), row in zip(windows.items(), energy, strict=True):
        starts = positions[(active := row > 0)] + lags.start
        if active.mean() < _DENSE:
            train = Train(starts, len(lags), np.sqrt(row[active, None]))
            folder.kinds[name] = folder.marks[name] = train
        else:
            train = Train(starts, len(lags), np.broadcast_to(1.0, (len(starts), 1)))
            folder.kinds[name] = dense.setdefault((lags, active.tobytes()), train)
    for pair in pairs:
        if sparse := [folder.marks[name] for name in pair if name in folder.marks]:
            folder.marks[pair] = min(sparse, key=lambda train: len(train.starts))
    folder.kinds = dict(sorted(folder.kinds.items()))
    return folder


def _changes(features: Features, width: int) -> tuple[Array, Array, Array]:
    """Measure how the features change from sample to sample, in bins of ``width``.

    Returns
    -------
    positions : array, shape (n_bins,)
        Where each bin starts.
    energy : array, shape (n_features, n_bins)
        The summed squares of the changes.
    activity : array, shape (n_features,)
        Their number.
    """
    fill = np.full(features.signals[0].n_channels, np.nan)
    pieces = list(in_blocks(features.known, block_size(len(fill))))
    ends = np.cumsum([-(-piece.size // width) for piece in pieces])
    positions, energy = np.empty(ends[-1], np.int64), np.empty((len(fill), ends[-1]))
    activity = np.zeros(len(fill))
    for piece, end in zip(pieces, ends, strict=True):
        values = features.read(piece._replace(start=piece.start - 1), fill)
        squares = np.fmax(np.diff(values) ** 2, 0)
        bins = np.arange(0, piece.size, width)
        own = slice(end - len(bins), end)
        positions[own] = to_position(piece.segment, piece.start + bins)
        energy[:, own] = np.add.reduceat(squares, bins, axis=1)
        activity += np.count_nonzero(squares, axis=1)
    return positions, energy, activity
