"""Where the envelope of a series of blocks may be cut."""

import numpy as np

from ...core.base.types import Array, Term
from ...core.design.events import Train, to_position
from ...core.folds.evidence import marks
from ...core.folds.folder import Folder
from ...core.series.signals import Dataset
from ..laguerre.averages import SURROUND
from .schedule import Schedule


def block_folder(
    data: Dataset[Schedule],
    terms: list[Term],
    support: float,
    sfreq: float,
    late: bool = False,
) -> Folder:
    """Cut in the rest between blocks, before the next one's surround.

    With ``late``, wait for the kernels to end, so that the blocks stay separate units.
    """
    n_lags, cuts = round(support * sfreq), {}
    for segment, blocks in enumerate(data.inputs.blocks):
        onsets, offsets = blocks[1:, 0], blocks[:-1, 1]
        times = np.maximum(onsets - SURROUND, (onsets + offsets) / 2)
        if late:
            times = np.minimum(np.maximum(times, offsets + support + 1 / sfreq), onsets)
        cuts[segment] = np.append(0, np.round(times * sfreq)).astype(int)
    edges = {
        name: _edges(own, n_lags, sfreq) for name, own in data.inputs.kinds.items()
    }
    # The mean of the conditions, and their differences, are as sure as the rarest.
    rarest = min(edges.values(), key=lambda own: len(own["onset"].starts))
    return Folder(
        list(range(len(data.signals))),
        cuts,
        kinds={
            side if name is None else f"{name} {side}": train
            for name, own in edges.items()
            for side, train in own.items()
        },
        # However long a block lasts, its kernel's shape is seen once, at its edge.
        marks={t: rarest["offset" if "offset" in t else "onset"] for t in terms},
    )


def _edges(blocks: list[Array], n_lags: int, sfreq: float) -> dict[str, Train]:
    trains = {}
    for column, side in enumerate(("onset", "offset")):
        times = (own[np.isfinite(own[:, column]), column] for own in blocks)
        starts = [to_position(k, np.round(t * sfreq)) for k, t in enumerate(times)]
        trains[side] = marks(np.concatenate(starts), n_lags)
    return trains
