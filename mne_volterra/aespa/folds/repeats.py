"""Find the runs that share a stimulus, so that no fold is trained on its test data."""

from functools import partial

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...core.base.arithmetic import inverse_or_zero
from ...core.base.parallel import on_all_cores
from ...core.base.types import Array
from ...core.design.correlation import respond
from ...core.folds.folder import Folder
from ...core.series.signals import Signal
from .stretches import SAME, link_stretches

# Runs are compared over their first samples, by excerpts within these lengths.
_LONGEST, _EXCERPT, _SHORTEST = 2**17, 2048, 32
_MOST_VALUES = 2**23
# Shifted repeats are searched for while runs² × samples stays below this.
_SEARCH_BUDGET = 2e8
# Correlations of excerpts with a run that are held at a time.
_BATCH = 2**18
# Folds cannot be cut from less than this many seconds of distinct stimulus.
_SHORTEST_CYCLE = 10.0


def find_repeats(runs: list[Signal], sfreq: float) -> Folder:
    """Group and align the runs in which some feature is the same, wholly or in part.

    Each run has a channel for each feature, with NaN where it is unknown.
    """
    longest = _MOST_VALUES // (runs[0].n_channels * len(runs))
    lengths = np.minimum(
        [run.n_times for run in runs], np.clip(longest, _EXCERPT, _LONGEST)
    ).tolist()
    folder = Folder(_aligned_groups(runs, lengths))
    _merge_shifted(folder, runs, lengths)
    link_stretches(folder, runs, _SHORTEST_CYCLE * sfreq)
    return folder


def _aligned_groups(runs: list[Signal], lengths: list[int]) -> list[int]:
    """Label the runs that agree from their first sample, however many there are."""
    length = int(np.median(lengths))
    step = -(-length // _EXCERPT)
    probes = np.full((runs[0].n_channels, len(runs), -(-length // step)), np.nan)
    for k, run in enumerate(runs):
        part = run.read(0, min(length, lengths[k]))[:, ::step]
        probes[:, k, : part.shape[1]] = part
    same = np.zeros((len(runs), len(runs)), bool)
    for probe in probes:
        present = np.isfinite(probe).astype(float)
        values = np.nan_to_num(probe)
        values -= present * (values.sum(1) * inverse_or_zero(present.sum(1)))[:, None]
        power = values**2 @ present.T
        enough = present @ present.T >= min(_SHORTEST, probe.shape[1])
        same |= enough & (values @ values.T > SAME * np.sqrt(power * power.T))
    return connected_components(same, directed=False)[1].tolist()


def _merge_shifted(folder: Folder, runs: list[Signal], lengths: list[int]) -> None:
    """Join the groups that are shifts of one another, and notice inner repeats."""
    labels = np.array(folder.groups)
    leaders = np.unique(labels, return_index=True)[1].tolist()
    n_values = runs[0].n_channels * sum(lengths[k] for k in leaders)
    searched = leaders if len(leaders) * n_values < _SEARCH_BUDGET else leaders[:1]
    order = [k for k in searched if lengths[k] // 4 >= _SHORTEST]
    starts, excerpts = {}, {}
    for k in order:
        size = min(lengths[k] // 4, _EXCERPT)
        starts[k] = (lengths[k] - size) // 2
        head = _centred(runs[k].read(0, lengths[k]))
        excerpts[k] = head[:, starts[k] : starts[k] + size].copy()
    searches = [
        partial(_find, {k: excerpts[k] for k in order[rank:]}, runs[own], lengths[own])
        for rank, own in enumerate(order)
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


def _find(excerpts: dict[int, Array], run: Signal, length: int) -> dict[int, Array]:
    """List where each excerpt recurs early in a run, if it does, best match first."""
    head, found = _centred(run.read(0, length)), {}
    n_at_once = max(_BATCH // length, 1)
    for size in {e.shape[1] for e in excerpts.values() if e.shape[1] <= length}:
        keys = [k for k, excerpt in excerpts.items() if excerpt.shape[1] == size]
        scales = [np.sqrt(inverse_or_zero(_sliding_power(x, size))) for x in head]
        for first in range(0, len(keys), n_at_once):
            batch = keys[first : first + n_at_once]
            matches = _match(np.stack([excerpts[k] for k in batch], 1), head, scales)
            for k, match in zip(batch, matches, strict=True):
                if len(places := np.flatnonzero(match > SAME)):
                    found[k] = places[np.argsort(-match[places], kind="stable")]
    return found


def _centred(run: Array) -> Array:
    """Remove each feature's mean, and put zero where it is unknown."""
    if (known := np.isfinite(run)).all():
        return run - run.mean(1, keepdims=True)
    level = run.sum(1, where=known) * inverse_or_zero(known.sum(1))
    return np.where(known, run - level[:, None], 0.0)


def _match(excerpts: Array, run: Array, scales: list[Array]) -> Array:
    """Correlate excerpts, (n_features, n, size), with a run, by the best feature."""
    best = np.zeros((excerpts.shape[1], len(scales[0])))
    for parts, whole, scale in zip(excerpts, run, scales, strict=True):
        lively = np.count_nonzero(np.diff(parts), axis=1) >= _SHORTEST // 2
        if lively.any():
            parts -= parts.mean(1, keepdims=True)
            parts *= np.sqrt(inverse_or_zero(lively * np.vecdot(parts, parts)))[:, None]
            products = respond(parts[:, None, ::-1], whole[None])
            products *= scale
            np.maximum(best, products, out=best)
    return best


def _sliding_power(series: Array, size: int) -> Array:
    """Get each window's power about its mean, or zero where that is only rounding."""
    sums, squares = (np.cumsum(np.append(0, x)) for x in (series, series**2))
    power = squares[size:] - squares[:-size] - (sums[size:] - sums[:-size]) ** 2 / size
    return power * (power > 1e-9 * squares[-1])
