"""Keep the meaning of a penalty when the data are whitened.

Whitening makes slow waves count for less. Against an unchanged penalty they would be
shrunk the most, and they are most of a response. So kernels are whitened too before
they are penalised, and ``alpha`` shrinks each frequency as much as it did without.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from ..base.types import Array
from ..solve.penalty import PenaltyPlan


def whiten_penalty(
    penalty: PenaltyPlan, source: Array, delay: Array, taps: Array
) -> PenaltyPlan:
    """Turn each P into T·P·T, for T² the X'X that the filter gives white series."""
    overlaps = np.pad(
        np.correlate(taps, taps, "full")[len(taps) - 1 :], (0, delay.max())
    )
    blocks = []
    for block, fixed in zip(penalty.blocks, penalty.fixed, strict=True):
        if fixed in (0, np.inf):
            blocks.append(block)
            continue
        # The columns of one series lie together.
        edges = np.flatnonzero(np.diff(source[block.columns])) + 1
        roots = [
            _root(overlaps[np.abs(own[:, None] - own)])
            for own in np.split(delay[block.columns], edges)
        ]
        root = sparse.block_diag([sparse.coo_array(each) for each in roots], "csr")
        blocks.append(replace(block, matrix=root @ block.matrix @ root))
    return replace(penalty, blocks=blocks)


def _root(matrix: Array) -> Array:
    values, vectors = linalg.eigh(matrix, driver="evd")
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
