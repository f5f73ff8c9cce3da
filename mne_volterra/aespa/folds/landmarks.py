"""Know a stimulus again in another subject, and cut it at the same places.

Each turning point of a feature gets a key, from the spacing and the relative size of
the next few swings. Keys depend on nothing else: not on the feature's scale or offset,
the order of the trials, their onsets, or what was rejected. The smallest keys identify
the stimulus, and a key that is smaller than its neighbours' marks a stretch.
"""

from functools import lru_cache

import numpy as np
from scipy.ndimage import minimum_filter1d

from ...core.base.types import Array
from ...core.design.events import to_position
from ...core.folds.units import Cuts
from ...core.series.signals import Signal, block_size

# A key draws on this many swings: if they take many sizes, and if they take few.
_GRADED, _STEPPED = 5, 32
_MANY_SIZES, _STEPS_PER_OCTAVE = 40, 32
# Their sizes are counted among this many swings at the start.
_N_COUNTED = 4096
# A feature with fewer keys is a rhythm or a lone onset, and tells no stimuli apart.
_FEWEST_KEYS = 16
_N_DIGESTS, _MOST_FEATURES = 32, 4
# Stretches are dealt by their keys into this many sets, however long the stimulus is.
_N_SETS = 48
# Keys fit in a float.
_KEY_BITS = 48

#: Where the swings of a segment start, and their relative sizes.
_Swings = tuple[Array, Array]


def digests(signals: list[Signal]) -> Array:
    """Get numbers of which two stimuli share about as many as of their stretches.

    They have shape (n_features, 32), and are 0 where there are none. Among many
    features, such as the bands of a spectrogram, a few stand for their neighbours.
    """
    n_features = signals[0].n_channels
    rows = np.unique(np.linspace(0, n_features - 1, _MOST_FEATURES).round()).astype(int)
    found = np.zeros((len(rows), _N_DIGESTS), int)
    tallies = [_Tally() for _ in rows]
    for signal in signals:
        for tally, swings in zip(tallies, _read_swings(signal, rows), strict=True):
            tally.add(swings)
    for own, tally in zip(found, tallies, strict=True):
        smallest = tally.digests()
        own[: len(smallest)] = smallest
    return found[np.abs(np.arange(n_features)[:, None] - rows).argmin(1)]


def cuts(signals: list[Signal], feature: int, length: int, lead: int) -> Cuts:
    """Cut a feature into stretches of about ``length`` samples, ``lead`` earlier."""
    swings = [_read_swings(signal, np.array([feature]))[0] for signal in signals]
    reach, starts, labels = _reach(swings), [], []
    all_keys = [_keys(own, reach) for own in swings]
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
    digests = _if_telling(_smallest(all_keys)).tolist()
    return Cuts(np.concatenate(starts), np.concatenate(labels), _N_SETS, digests)


class _Tally:
    """The smallest keys of a feature, gathered without holding all its segments."""

    def __init__(self) -> None:
        self._waiting: list[_Swings] = []
        self._smallest, self._n_waiting, self._reach = np.empty(0, int), 0, 0

    def add(self, swings: _Swings) -> None:
        self._waiting.append(swings)
        self._n_waiting += len(swings[0])
        if self._n_waiting >= _N_COUNTED:
            self._take_in()

    def digests(self) -> Array:
        self._take_in()
        return _if_telling(self._smallest)

    def _take_in(self) -> None:
        self._reach = self._reach or _reach(self._waiting)
        keys = [_keys(swings, self._reach) for swings in self._waiting]
        self._smallest = _smallest([self._smallest, *keys])
        self._waiting, self._n_waiting = [], 0


def _smallest(keys: list[Array]) -> Array:
    ordered = np.sort(np.concatenate(keys))
    return ordered[np.diff(ordered, prepend=0) > 0][:_N_DIGESTS]


def _if_telling(smallest: Array) -> Array:
    return smallest if len(smallest) >= _FEWEST_KEYS else smallest[:0]


def _reach(segments: list[_Swings]) -> int:
    """Choose how many swings a key looks ahead."""
    sizes = np.concatenate([sizes[:_N_COUNTED] for _, sizes in segments])
    return _GRADED if len(np.unique(sizes[:_N_COUNTED])) > _MANY_SIZES else _STEPPED


def _keys(swings: _Swings, reach: int) -> Array:
    times, sizes = swings
    symbols = (np.diff(times, append=times[-1:]) * 4096 + sizes).astype(np.uint64)
    # The last keys wrap around, so that a short trial has its own.
    symbols, keys = np.resize(symbols, len(times) + reach), np.zeros_like(symbols)
    for k in range(reach):
        keys ^= symbols[k : k + len(keys)]
        keys *= np.uint64(0x9E3779B97F4A7C15)
        keys ^= keys >> np.uint64(29)
    return (keys >> np.uint64(64 - _KEY_BITS)).astype(int)


def _read_swings(signal: Signal, rows: Array) -> list[_Swings]:
    """Give the swings of each of some features."""
    size = block_size(signal.n_channels)
    starts = range(0, max(signal.n_times - 1, 1), size)

    @lru_cache(1)
    def changes(start: int) -> Array:
        block = signal.read(start, min(start + size + 1, signal.n_times))[rows]
        block[~np.isfinite(block)] = 0
        return np.diff(block)

    # Rounding error, such as resampling leaves in a silence, is no change.
    least = 1e-6 * np.max([np.abs(changes(k)).max(1, initial=0) for k in starts], 0)
    parts: list[list[tuple[Array, Array]]] = [[] for _ in rows]
    for start in starts:
        for own, row, limit in zip(parts, changes(start), least, strict=True):
            moves = np.flatnonzero(np.abs(row) > limit)
            own.append(_joined(start + moves, row[moves]))
    found = []
    for own in parts:
        times, heights = _joined(*map(np.concatenate, zip(*own, strict=True)))
        octaves = np.log2(np.abs(heights))
        steps = _STEPS_PER_OCTAVE * np.diff(octaves, append=octaves[-1:])
        found.append((times, np.rint(steps).astype(int)))
    return found


def _joined(times: Array, changes: Array) -> tuple[Array, Array]:
    """Add up the changes that go on in one direction, and say where each starts."""
    turns = np.flatnonzero(np.diff(changes > 0, prepend=changes[:1] < 0))
    return times[turns], np.add.reduceat(changes, turns)
