"""Find the runs that share a stimulus, so that no fold is trained on its test data."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.signal import find_peaks
from scipy.sparse.csgraph import connected_components

from ...core.base.arithmetic import inverse_or_zero
from ...core.base.parallel import on_all_cores
from ...core.base.types import Array
from ...core.design.correlation import respond
from ...core.folds.folder import Folder, Repeat

# Two stretches are the same stimulus if they correlate this well.
_SAME = 0.99
# Runs are compared over their first samples, by excerpts within these lengths.
_LONGEST, _EXCERPT, _SHORTEST = 2**17, 2048, 32
_MOST_VALUES = 2**23
# Shifted repeats are searched for while runs² × samples stays below this.
_SEARCH_BUDGET = 2e8
# A stretch is recognised by the spacing and the ups and downs of this many peaks.
_N_PEAKS = 16
# A feature with fewer such patterns is a rhythm, which repeats but tells nothing apart.
_FEWEST_PATTERNS = 16
# Folds cannot be cut from less than this many seconds of distinct stimulus.
_SHORTEST_CYCLE = 10.0


def find_repeats(runs: list[Array], sfreq: float) -> Folder:
    """Group and align the runs in which some feature is the same, wholly or in part.

    Each run has shape (n_features, n_times), with NaN where it is unknown.
    """
    longest = int(
        np.clip(_MOST_VALUES // (len(runs[0]) * len(runs)), _EXCERPT, _LONGEST)
    )
    heads = [run[:, :longest] for run in runs]
    folder = Folder(_aligned_groups(heads))
    _merge_shifted(folder, heads)
    _link_stretches(folder, runs, _SHORTEST_CYCLE * sfreq)
    return folder


def _link_stretches(folder: Folder, runs: list[Array], shortest: float) -> None:
    """Trace repeated stretches to their first presentation, where groups do not."""
    # A NaN after each run keeps a stretch from passing into the next.
    edges = np.cumsum([0, *(run.shape[1] + 1 for run in runs)])
    origin = None
    for feature in range(len(runs[0])):
        series = np.concatenate([x for run in runs for x in (run[feature], [np.nan])])
        for start, stop, delay in _repeated_stretches(series):
            origin = np.arange(edges[-1]) if origin is None else origin
            earlier = np.arange(start - delay, stop - delay)
            origin[start:stop] = np.minimum(origin[start:stop], earlier)
    if origin is None:
        return
    while ((further := origin[origin]) != origin).any():
        origin = further
    delays = np.arange(len(origin)) - origin
    changes = np.flatnonzero(np.diff(delays, prepend=0))
    repeats: dict[int, list[Repeat]] = {}
    known = True
    for start, stop in pairwise(changes.tolist()):
        if not delays[start]:
            continue
        own, source = (
            np.searchsorted(edges, [start, origin[start]], "right") - 1
        ).tolist()
        first, delay = start - edges[own], delays[start] - edges[own] + edges[source]
        repeat = Repeat(int(first), int(first + stop - start), source, int(delay))
        repeats.setdefault(own, []).append(repeat)
        lag = folder.offsets.get(source, 0) - folder.offsets.get(own, 0)
        known &= folder.groups[own] == folder.groups[source] and delay == lag
    if np.sum(delays == 0) < shortest:
        folder.repeats_within |= any(r.source == k for k in repeats for r in repeats[k])
    elif not known:
        folder.repeats, folder.repeats_within = repeats, False


def _repeated_stretches(series: Array) -> Iterator[tuple[int, int, int]]:
    """Yield (start, stop, delay) where a series repeats, up to scale and offset."""
    peaks = find_peaks(series)[0]
    if len(peaks) <= _N_PEAKS + _FEWEST_PATTERNS:
        return
    symbols = (2 * np.diff(peaks) + (np.diff(series[peaks]) > 0)).astype(np.uint64)
    keys = np.zeros(len(symbols) - _N_PEAKS + 1, np.uint64)
    for k in range(_N_PEAKS):
        keys = keys * np.uint64(1_000_003) + symbols[k : k + len(keys)]
    _, firsts, pattern = np.unique(keys, return_index=True, return_inverse=True)
    if len(firsts) < _FEWEST_PATTERNS:
        return
    delays = peaks[: len(keys)] - peaks[firsts[pattern]]
    done = 0
    for k in np.flatnonzero(delays).tolist():
        start, stop, delay = peaks[k], peaks[k + _N_PEAKS] + 1, delays[k]
        if stop > done and (found := _grow(series, start, stop, delay)):
            done = found[1]
            yield *found, delay


def _grow(series: Array, start: int, stop: int, delay: int) -> tuple[int, int] | None:
    """Widen a stretch for as long as it follows its source; None if it does not."""
    copy, source = series[start:stop], series[start - delay : stop - delay]
    (power, covariance), (_, copy_power) = np.cov(source, copy)
    if not covariance > _SAME * np.sqrt(power * copy_power):
        return None
    gain = covariance / power
    level = copy.mean() - gain * source.mean()
    slack = 3 * np.abs(copy - gain * source - level).max() + 1e-4 * np.ptp(copy)

    def first_misfit(samples: range) -> int:
        for k in range(0, len(samples), _EXCERPT):
            part = np.array(samples[k : k + _EXCERPT])
            fits = np.abs(series[part] - gain * series[part - delay] - level) <= slack
            if not fits.all():
                return int(part[fits.argmin()])
        return samples.stop

    return (
        first_misfit(range(start, delay - 1, -1)) + 1,
        first_misfit(range(stop, len(series))),
    )


def _aligned_groups(runs: list[Array]) -> list[int]:
    """Label the runs that agree from their first sample, however many there are."""
    length = int(np.median([run.shape[1] for run in runs]))
    step = -(-length // _EXCERPT)
    probes = np.full((len(runs[0]), len(runs), -(-length // step)), np.nan)
    for k, run in enumerate(runs):
        part = run[:, :length:step]
        probes[:, k, : part.shape[1]] = part
    same = np.zeros((len(runs), len(runs)), bool)
    for probe in probes:
        present = np.isfinite(probe).astype(float)
        values = np.nan_to_num(probe)
        values -= present * (values.sum(1) * inverse_or_zero(present.sum(1)))[:, None]
        power = values**2 @ present.T
        enough = present @ present.T >= min(_SHORTEST, probe.shape[1])
        same |= enough & (values @ values.T > _SAME * np.sqrt(power * power.T))
    return connected_components(same, directed=False)[1].tolist()


def _merge_shifted(folder: Folder, runs: list[Array]) -> None:
    """Join the groups that are shifts of one another, and notice inner repeats."""
    labels = np.array(folder.groups)
    leaders = np.unique(labels, return_index=True)[1].tolist()
    affordable = len(leaders) * sum(runs[k].size for k in leaders) < _SEARCH_BUDGET
    filled = {
        k: _centred(runs[k])
        for k in (leaders if affordable else leaders[:1])
        if runs[k].shape[1] // 4 >= _SHORTEST
    }
    starts, excerpts = {}, {}
    for k, run in filled.items():
        size = min(run.shape[1] // 4, _EXCERPT)
        starts[k] = (run.shape[1] - size) // 2
        excerpts[k] = run[:, starts[k] : starts[k] + size]
    order = list(filled)
    searches = [
        partial(_find, {k: excerpts[k] for k in order[rank:]}, filled[leader])
        for rank, leader in enumerate(order)
    ]
    joined: set[int] = set()
    for leader, found in zip(order, on_all_cores(searches), strict=True):
        if leader in joined:
            continue
        elsewhere = found.pop(leader, np.empty(0)) - starts[leader]
        size = excerpts[leader].shape[1]
        folder.repeats_within |= bool((np.abs(elsewhere) > size / 2).any())
        for k in sorted(found.keys() - joined):
            joined.add(k)
            for member in np.flatnonzero(labels == labels[k]).tolist():
                folder.groups[member] = folder.groups[leader]
                folder.offsets[member] = int(found[k][0]) - starts[k]


def _find(excerpts: dict[int, Array], run: Array) -> dict[int, Array]:
    """List where each excerpt recurs in a run, if it does, the best match first."""
    found = {}
    for k, match in _match(excerpts, run).items():
        if len(places := np.flatnonzero(match > _SAME)):
            found[k] = places[np.argsort(-match[places], kind="stable")]
    return found


def _centred(run: Array) -> Array:
    """Remove each feature's mean, and put zero where it is unknown."""
    known = np.isfinite(run)
    level = run.sum(1, where=known) * inverse_or_zero(known.sum(1))
    return np.where(known, run - level[:, None], 0.0)


def _match(excerpts: dict[int, Array], run: Array) -> dict[int, Array]:
    """Correlate excerpts with a run at every position, by the best feature."""
    matches: dict[int, Array] = {}
    for size in {e.shape[1] for e in excerpts.values() if e.shape[1] <= run.shape[1]}:
        keys = [k for k, excerpt in excerpts.items() if excerpt.shape[1] == size]
        best = np.zeros((len(keys), run.shape[1] - size + 1))
        for feature, whole in enumerate(run):
            parts = np.array([excerpts[k][feature] for k in keys])
            lively = np.count_nonzero(np.diff(parts), axis=1) >= _SHORTEST // 2
            if not lively.any():
                continue
            parts -= parts.mean(1, keepdims=True)
            parts *= np.sqrt(inverse_or_zero(lively * np.vecdot(parts, parts)))[:, None]
            products = respond(parts[:, None, ::-1], whole[None])
            products *= np.sqrt(inverse_or_zero(_sliding_power(whole, size)))
            np.maximum(best, products, out=best)
        matches.update(zip(keys, best, strict=True))
    return matches


def _sliding_power(series: Array, size: int) -> Array:
    """Get each window's power about its mean, or zero where that is only rounding."""
    sums, squares = (np.cumsum(np.append(0, x)) for x in (series, series**2))
    power = squares[size:] - squares[:-size] - (sums[size:] - sums[:-size]) ** 2 / size
    return power * (power > 1e-9 * squares[-1])
