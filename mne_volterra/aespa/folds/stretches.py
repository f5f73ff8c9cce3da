"""Trace the stretches of a stimulus that repeat back to their first presentation.

The stimulus is read in blocks, and only the peaks of one feature are held whole.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import TypeAlias

import numpy as np

from ...core.base.types import Array
from ...core.design.events import expand_ranges
from ...core.folds.folder import Folder, Repeat
from ...core.series.signals import Signal

#: Two stretches are the same stimulus if they correlate this well.
SAME = 0.99
# A stretch is recognised by the spacing and the ups and downs of this many peaks.
_N_PEAKS = 16
# A feature with fewer such patterns is a rhythm, which repeats but tells nothing apart.
_FEWEST_PATTERNS = 16
# Samples read at a time, and the number of such blocks that are kept for comparing.
_BLOCK, _N_KEPT = 2**13, 64

#: Gives one feature from a first sample up to a last, which is left out.
_Series: TypeAlias = Callable[[int, int], Array]


class _Timeline:
    """Runs end to end. A NaN after each keeps a stretch from passing into the next."""

    def __init__(self, runs: list[Signal]) -> None:
        self.edges = np.cumsum([0, *(run.n_times + 1 for run in runs)])
        self.size = int(self.edges[-1])
        self._block = lru_cache(_N_KEPT)(partial(_read_block, runs, self.edges))

    def read(self, feature: int, start: int, stop: int) -> Array:
        first, last = start // _BLOCK, (stop - 1) // _BLOCK
        parts = [self._block(k)[feature] for k in range(first, last + 1)]
        series = parts[0] if first == last else np.concatenate(parts)
        return series[start - first * _BLOCK : stop - first * _BLOCK]

    def run_at(self, sample: int) -> int:
        return int(np.searchsorted(self.edges, sample, "right")) - 1


def _read_block(runs: list[Signal], edges: Array, number: int) -> Array:
    start, stop = number * _BLOCK, min((number + 1) * _BLOCK, edges[-1])
    block = np.full((runs[0].n_channels, stop - start), np.nan)
    for k in range(np.searchsorted(edges, start, "right") - 1, len(runs)):
        first, last = int(max(start, edges[k])), int(min(stop, edges[k + 1] - 1))
        if first >= stop:
            break
        if first < last:
            own = runs[k].read(first - int(edges[k]), last - int(edges[k]))
            block[:, first - start : last - start] = own
    return block


def link_stretches(folder: Folder, runs: list[Signal], shortest: float) -> None:
    """Give a folder the repeats that its groups do not account for.

    Folds cannot be cut from fewer than ``shortest`` samples of distinct stimulus.
    """
    line = _Timeline(runs)
    found = [
        stretch
        for feature in range(runs[0].n_channels)
        for stretch in _repeated_stretches(partial(line.read, feature), line.size)
    ]
    repeats: dict[int, list[Repeat]] = {}
    known, n_distinct = True, line.size
    for start, stop, distance in _traced(found, line.size):
        own, source = line.run_at(start), line.run_at(start - distance)
        first = int(start - line.edges[own])
        delay = int(distance - line.edges[own] + line.edges[source])
        repeat = Repeat(first, first + stop - start, source, delay)
        repeats.setdefault(own, []).append(repeat)
        lag = folder.offsets.get(source, 0) - folder.offsets.get(own, 0)
        known &= folder.groups[own] == folder.groups[source] and delay == lag
        n_distinct -= stop - start
    if n_distinct < shortest:
        folder.repeats_within |= any(r.source == k for k in repeats for r in repeats[k])
    elif not known:
        folder.repeats, folder.repeats_within = repeats, False


def _traced(stretches: list[tuple[int, int, int]], size: int) -> list[list[int]]:
    """Turn (start, stop, delay) that may overlap into those from the first source."""
    starts = np.unique([0, *(edge for each in stretches for edge in each[:2])])
    delays = np.zeros(len(starts), int)
    for start, stop, delay in stretches:
        covered = delays[slice(*np.searchsorted(starts, [start, stop]))]
        np.maximum(covered, delay, out=covered)
    while True:  # a source may itself repeat earlier stretches
        changes = np.diff(delays, prepend=-1) != 0
        starts, delays = starts[changes], delays[changes]
        stops = np.append(starts[1:], size)
        piece, source = expand_ranges(
            np.searchsorted(starts, starts - delays, "right") - 1,
            np.searchsorted(starts, stops - delays),
        )
        if not delays[source].any():
            return np.column_stack([starts, stops, delays])[delays > 0].tolist()
        starts = np.maximum(starts[piece], starts[source] + delays[piece])
        delays = delays[piece] + delays[source]


def _repeated_stretches(read: _Series, size: int) -> Iterator[tuple[int, int, int]]:
    """Yield (start, stop, delay) where a series repeats, up to scale and offset."""
    peaks, rises = _peaks(read, size)
    if len(peaks) <= _N_PEAKS + _FEWEST_PATTERNS:
        return
    firsts = _first_of_pattern(peaks, rises)
    later = np.flatnonzero(firsts != np.arange(len(firsts)))
    if len(firsts) - len(later) < _FEWEST_PATTERNS:
        return
    done = 0
    for k in map(int, later):
        if (stop := peaks.item(k + _N_PEAKS) + 1) > done:
            delay = peaks.item(k) - peaks.item(firsts[k])
            if found := _grow(read, size, peaks.item(k), stop, delay):
                done = found[1]
                yield *found, delay


def _peaks(read: _Series, size: int) -> tuple[Array, Array]:
    """Find the middle of each peak, and whether the next one is higher."""
    times, levels, places, heights = np.empty(0, int), np.empty(0), [], []
    for start in range(0, size, 8 * _BLOCK):
        stop = min(start + 8 * _BLOCK, size)
        # The last two levels are carried on, since the last may yet prove a peak.
        times = np.append(times[-2:], np.arange(start, stop))
        levels = np.append(levels[-2:], read(start, stop))
        changes = np.flatnonzero(np.append(True, levels[1:] != levels[:-1]))
        times, levels = times[changes], levels[changes]
        tops = np.flatnonzero(levels[1:-1] > np.maximum(levels[:-2], levels[2:])) + 1
        places.append((times[tops] + times[tops + 1] - 1) // 2)
        heights.append(levels[tops])
    return np.concatenate(places), np.diff(np.concatenate(heights)) > 0


def _first_of_pattern(peaks: Array, rises: Array) -> Array:
    """For the pattern that starts at each peak, find the first peak that starts it."""
    symbols = (2 * np.diff(peaks) + rises).astype(np.uint64)
    keys = np.zeros(len(symbols) - _N_PEAKS + 1, np.uint64)
    for k in range(_N_PEAKS):
        keys *= np.uint64(1_000_003)
        keys += symbols[k : k + len(keys)]
    del symbols  # which takes as much memory as the keys
    order = np.argsort(keys, kind="stable")
    keys.sort()
    twins = np.flatnonzero(keys[1:] == keys[:-1]) + 1
    firsts = np.arange(len(keys))
    firsts[order[twins]] = order[np.searchsorted(keys, keys[twins])]
    return firsts


def _grow(
    read: _Series, size: int, start: int, stop: int, delay: int
) -> tuple[int, int] | None:
    """Widen a stretch for as long as it follows its source; None if it does not."""
    copy, source = read(start, stop), read(start - delay, stop - delay)
    (power, covariance), (_, copy_power) = np.cov(source, copy)
    if not covariance > SAME * np.sqrt(power * copy_power):
        return None
    gain = covariance / power
    level = copy.mean() - gain * source.mean()
    slack = 3 * np.abs(copy - gain * source - level).max() + 1e-4 * np.ptp(copy)

    def first_misfit(samples: range) -> int:
        for k in range(0, len(samples), _BLOCK):
            part = samples[k : k + _BLOCK]
            a, b = min(part[0], part[-1]), max(part[0], part[-1]) + 1
            fits = (
                np.abs(read(a, b) - gain * read(a - delay, b - delay) - level) <= slack
            )
            if not fits.all():
                return part[fits[:: part.step].argmin()]
        return samples.stop

    return (
        first_misfit(range(start, delay - 1, -1)) + 1,
        first_misfit(range(stop, size)),
    )
