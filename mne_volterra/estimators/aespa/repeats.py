"""Find the runs that share a stimulus, so that no fold is trained on its test data."""

import numpy as np
from scipy.signal import oaconvolve
from scipy.sparse.csgraph import connected_components

from ...core.folds import Folder
from ...core.moments import inverse_or_zero
from ...core.signals import Rows, Signal, Span
from ...core.types import Array
from .inputs import Features

# Two stretches are the same stimulus if they correlate this well.
_SAME = 0.99
# Runs are compared over their first samples, by excerpts within these lengths.
_LONGEST, _EXCERPT, _SHORTEST = 2**17, 2048, 32
_MOST_VALUES = 2**23
# Shifted repeats are searched for while runs² × samples stays below this.
_SEARCH_BUDGET = 2e8


def stimulus_folder(signals: list[Signal], known: Rows) -> Folder:
    """Group the segments in which some feature is the same, and align them."""
    features, fill = Features(signals, known), np.full(signals[0].n_channels, np.nan)
    longest = int(
        np.clip(_MOST_VALUES // (len(fill) * len(signals)), _EXCERPT, _LONGEST)
    )
    runs = [
        features.read(Span(k, 0, min(signal.n_times, longest)), fill)
        for k, signal in enumerate(signals)
    ]
    # A lone impulse is the same in every run without making their stimuli the same.
    activity = sum(np.sum(np.abs(np.diff(run)) > 0, axis=1) for run in runs)
    telling = np.flatnonzero(activity >= 0.1 * np.max(activity))[:4]
    runs = [run[telling] for run in runs]
    folder = Folder(_aligned_groups(runs))
    _merge_shifted(folder, runs)
    return folder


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
    distinct: list[int] = []
    for k in leaders if affordable else leaders[:1]:
        size = min(runs[k].shape[1] // 4, _EXCERPT)
        if size < _SHORTEST:
            continue
        start = (runs[k].shape[1] - size) // 2
        excerpt = runs[k][:, start : start + size]
        for other in distinct:
            if (match := _match(excerpt, runs[other])).max(initial=0) > _SAME:
                for member in np.flatnonzero(labels == labels[k]).tolist():
                    folder.groups[member] = folder.groups[other]
                    folder.offsets[member] = int(match.argmax()) - start
                break
        else:
            distinct.append(k)
            elsewhere = np.flatnonzero(_match(excerpt, runs[k]) > _SAME) - start
            folder.repeats_within |= bool((np.abs(elsewhere) > size / 2).any())


def _match(excerpt: Array, run: Array) -> Array:
    """Correlate an excerpt with a run at every position, by the best feature."""
    size = excerpt.shape[1]
    best = np.zeros(max(run.shape[1] - size + 1, 0))
    for part, whole in zip(excerpt, run, strict=True):
        if len(best) == 0 or np.sum(np.abs(np.diff(part)) > 0) < _SHORTEST // 2:
            continue
        level = np.nanmean(part)
        part, whole = np.nan_to_num(part - level), np.nan_to_num(whole - level)
        sums, squares = (np.cumsum(np.append(0, x)) for x in (whole, whole**2))
        power = (
            squares[size:] - squares[:-size] - (sums[size:] - sums[:-size]) ** 2 / size
        )
        scale = inverse_or_zero(power * (power > 1e-9 * squares[-1]) * (part @ part))
        best = np.maximum(best, oaconvolve(whole, part[::-1], "valid") * np.sqrt(scale))
    return best
