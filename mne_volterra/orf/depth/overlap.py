"""Give epochs that overlap the same blocks, so that shared samples have one model."""

import numpy as np

from ...adapters.recipe import Prepared
from ...adapters.recording.segments import Segmented
from ...core.base.types import Array
from ..blocks.schedule import merge_blocks
from ..laguerre.functions import LOOK_AHEAD
from .stretches import n_repeated


def pooled_blocks(prepared: Prepared, memory: float) -> dict[str, list[Array]]:
    """Sort the blocks by condition; those without one have an empty name."""
    origin, kinds = prepared.origin, prepared.data.inputs.kinds
    assert origin is not None
    overlap = n_repeated(origin.dataset(None))
    return {
        name or "": _pool_blocks(kinds[name], origin, memory)
        if overlap
        else kinds[name]
        for name in sorted(kinds)
    }


def _pool_blocks(blocks: list[Array], epochs: Segmented, memory: float) -> list[Array]:
    """Tell each epoch of its neighbours' blocks."""
    starts = np.array(epochs.origins) / epochs.sfreq
    known = np.vstack([own + start for own, start in zip(blocks, starts, strict=True)])
    known = merge_blocks(known[np.isfinite(known).all(1)])
    pooled = []
    for own, start, signal in zip(blocks, starts, epochs.signals, strict=True):
        edges, end = known - start, signal.n_times / epochs.sfreq
        near = (edges[:, 1] > -memory - LOOK_AHEAD) & (edges[:, 0] < end + LOOK_AHEAD)
        pooled.append(merge_blocks(np.vstack([own, edges[near]])))
    return pooled
