"""Know a stimulus again in another subject, and cut it at the same places.

Each turning point of a feature gets a key, from the spacing and the relative size of
the next few swings. Keys depend on nothing else: not on the feature's scale or offset,
the order of the trials, their onsets, or what was rejected. The smallest keys identify
the stimulus, and a key that is smaller than its neighbours' marks a stretch.
"""

import numpy as np
from scipy.ndimage import minimum_filter1d

from ...core.base.types import Array
from ...core.design.events import to_position
from ...core.folds.units import Cuts
from ...core.series.signals import Signal, all_rows, block_size

# A key draws on this many swings: if they take many sizes, and if they take few.
_GRADED, _STEPPED = 5, 32
_MANY_SIZES, _STEPS_PER_OCTAVE = 40, 32
# A feature with fewer keys is a rhythm or a lone onset, and tells no stimuli apart.
_FEWEST_KEYS = 16
_N_DIGESTS, _MOST_FEATURES = 32, 4
# Stretches are dealt by their keys into this many sets, however long the stimulus is.
_N_SETS = 48
# Keys fit in a float.
_KEY_BITS = 48

#: For each segment, where its swings start and their relative sizes.
_Swings = list[tuple[Array, Array]]


def digests(signals: list[Signal]) -> Array:
    """Get numbers of which two stimuli share about as many as of their stretches.

    They have shape (n_features, 32), and are 0 where there are none. Among many
    features, such as the bands of a spectrogram, a few stand for their neighbours.
    """
    n_features = signals[0].n_channels
    rows = np.unique(np.linspace(0, n_features - 1, _MOST_FEATURES).round()).astype(int)
    found = np.zeros((len(rows), _N_DIGESTS), int)
    for own, swings in zip(found, _read_swings(signals, rows), strict=True):
        smallest = _smallest(_keys(swings)[0])
        own[: len(smallest)] = smallest
    return found[np.abs(np.arange(n_features)[:, None] - rows).argmin(1)]


def cuts(signals: list[Signal], feature: int, length: int, lead: int) -> Cuts:
    """Cut a feature into stretches of about ``length`` samples, ``lead`` earlier."""
    (swings,) = _read_swings(signals, np.array([feature]))
    (all_keys, reach), starts, labels = _keys(swings), [], []
    for segment, ((times, _), keys) in enumerate(zip(swings, all_keys, strict=True)):
        first, own = np.zeros(1, int), np.zeros(1, int)
        if len(keys):
            # What follows a pause may be another trial, so nothing looks across one.
            after_pause = np.diff(times, prepend=-length) > length // 4
            parts = np.cumsum(after_pause)
            crosses = np.append(parts, np.zeros(reach, int))[reach:] != parts
            ranks = keys + 2.0**_KEY_BITS * crosses
            places = np.cumsum(np.where(after_pause, length, np.diff(times, prepend=0)))
            line = np.full(places[-1] + 1, np.inf)
            line[places] = ranks
            marks = np.flatnonzero(minimum_filter1d(line, length | 1)[places] == ranks)
            leads = np.diff(parts[marks], prepend=0) > 0
            first, own = times[marks], keys[marks] % _N_SETS
            first[leads] = times[after_pause]
            first = np.append(0, np.maximum(first[1:] - lead, 0))
        starts.append(to_position(segment, first))
        labels.append(own)
    digests = _smallest(all_keys).tolist()
    return Cuts(np.concatenate(starts), np.concatenate(labels), _N_SETS, digests)


def _smallest(keys: list[Array]) -> Array:
    ordered = np.sort(np.concatenate(keys))
    distinct = ordered[np.diff(ordered, prepend=0) > 0]
    return distinct[: _N_DIGESTS * (len(distinct) >= _FEWEST_KEYS)]


def _read_swings(signals: list[Signal], rows: Array) -> list[_Swings]:
    """Give the swings of each of some features."""
    size, found = block_size(signals[0].n_channels), []
    for run, signal in zip(all_rows(signals), signals, strict=True):
        blocks = [signal.read(p.start, p.stop)[rows] for p in run.blocks(size)]
        found.append([_swings(series) for series in np.hstack(blocks)])
    return list(map(list, zip(*found, strict=True)))


def _keys(swings: _Swings) -> tuple[list[Array], int]:
    """Give the keys in each segment, and how many swings they look ahead."""
    sizes = np.concatenate([sizes for _, sizes in swings])
    reach = _GRADED if len(np.unique(sizes[:4096])) > _MANY_SIZES else _STEPPED
    result = []
    for times, sizes in swings:
        symbols = (np.diff(times, append=times[-1:]) * 4096 + sizes).astype(np.uint64)
        # The last keys wrap around, so that a short trial has its own.
        symbols, keys = np.resize(symbols, len(times) + reach), np.zeros_like(symbols)
        for k in range(reach):
            keys ^= symbols[k : k + len(keys)]
            keys *= np.uint64(0x9E3779B97F4A7C15)
            keys ^= keys >> np.uint64(29)
        result.append((keys >> np.uint64(64 - _KEY_BITS)).astype(int))
    return result, reach


def _swings(series: Array) -> tuple[Array, Array]:
    """Find where each rise or fall starts, and its size against the next, in steps."""
    changes = np.diff(np.where(np.isfinite(series), series, 0.0))
    # Rounding error, such as resampling leaves in a silence, is no change.
    moves = np.flatnonzero(np.abs(changes) > 1e-6 * np.abs(changes).max(initial=0))
    if not len(moves):
        return moves, moves
    changes = changes[moves]
    turns = np.flatnonzero(np.diff(changes > 0, prepend=changes[0] < 0))
    octaves = np.log2(np.abs(np.add.reduceat(changes, turns)))
    steps = _STEPS_PER_OCTAVE * np.diff(octaves, append=octaves[-1])
    return moves[turns], np.rint(steps).astype(int)
