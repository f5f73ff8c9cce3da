"""The durations of block whose response some data can have taught.

A prediction x'w has the variance x'(X'X)⁻¹x, times that of the noise. Where the fitted
blocks cannot tell the kernels apart, it is far larger for a block of another duration
than for theirs. That follows from the durations, the model and its pole alone.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...core.base.journal import warn
from ...core.base.types import Array
from ...core.series.signals import Dataset, Span, by_segment
from ..blocks.schedule import Schedule
from ..laguerre.functions import LOOK_AHEAD
from ..model import ORFModel

#: The durations in seconds that are judged, 10% apart. Others count as the nearest.
DURATIONS = 4.0 * 1.1 ** np.arange(-46, 42)
# How many times less sure than the fitted blocks a prediction may be, as a variance.
_MOST_VARIANCE = 10.0
# The same where a second-order kernel has seen one duration, and rests on its basis.
_MOST_UNSEEN = 2.0


def nearest(durations: Array | float) -> Array:
    """Find the places of durations among ``DURATIONS``."""
    return np.searchsorted(np.sqrt(DURATIONS[:-1] * DURATIONS[1:]), durations)


def block_regressors(model: ORFModel, pole: float, durations: Array) -> Array:
    """Build one condition's X around lone blocks, shape (n_durations, n_times, p)."""
    schedule, span = lone_blocks(model, durations)
    design = replace(model, conditions=[]).design(schedule, np.array([pole]))
    return design.regressors(span).reshape(
        len(durations), span.size // len(durations), -1
    )


def lone_blocks(model: ORFModel, durations: Array) -> tuple[Schedule, Span]:
    """Lay blocks out evenly, so far apart that their responses do not meet."""
    seconds = durations.max() + model.support + 4 * LOOK_AHEAD
    size = int(np.ceil(seconds * model.sfreq))
    onsets = LOOK_AHEAD + np.arange(len(durations)) * size / model.sfreq
    blocks = np.column_stack([onsets, onsets + durations])
    return Schedule([blocks]), Span(0, 0, size * len(durations))


def taught_durations(model: ORFModel, pole: float, data: Dataset[Schedule]) -> Array:
    """Tell which of ``DURATIONS`` each condition's blocks teach, a row for each."""
    # Blocks that outlast the kernels are all alike.
    places = np.minimum(np.arange(len(DURATIONS)), nearest(model.support) + 1)
    coarse = replace(model, sfreq=50 / model.support)
    x = block_regressors(coarse, pole, DURATIONS[: places[-1] + 1])
    products, rows = x.swapaxes(1, 2) @ x, []
    for name in model.kinds:
        seen = places[nearest(_seen(data, data.inputs.kinds[name], model.sfreq))]
        if not len(
            seen
        ):  # no block is seen to its end, so there is nothing to judge by
            seen = places
        xx = np.tensordot(np.bincount(seen, minlength=len(x)), products, 1)
        xx += np.diag(1e-12 * xx.diagonal() + 1e-20 * xx.trace())
        variance = (x @ np.linalg.inv(xx) * x).sum(2).max(1)
        unseen = model.kind != "linear" and np.ptp(seen) <= 2
        most = _MOST_UNSEEN if unseen else _MOST_VARIANCE
        taught = variance <= most * variance[seen].mean()
        taught[seen] = True
        rows.append(taught[places])
    return np.array(rows)


def _seen(data: Dataset, blocks: list[Array], sfreq: float) -> Array:
    """List the durations of the blocks whose offset lies in the usable data."""
    durations = [np.empty(0)]
    for segment, spans in by_segment(data.rows).items():
        edges = np.ravel([(span.start, span.stop) for span in spans]) / sfreq
        usable = np.searchsorted(edges, blocks[segment][:, 1]) % 2 == 1
        durations.append(np.diff(blocks[segment][usable])[:, 0])
    return np.concatenate(durations)


def warn_if_untaught(taught: Array, durations: Iterable[float]) -> None:
    """Warn of durations that are not among the ``taught`` ones of ``DURATIONS``."""
    if doubtful := [d for d in durations if not taught[nearest(d)]]:
        warn(
            "The fitted blocks cannot show the response to a block of "
            f"{doubtful[0]:.3g} s, so this prediction may be far off. The durations "
            f"that they do show: {_in_words(taught)}. Keep to those, or fit blocks of "
            "more varied durations."
        )


def _in_words(taught: Array) -> str:
    edges = np.flatnonzero(np.diff(taught, prepend=False, append=False))
    parts = []
    for start, stop in edges.reshape(-1, 2):
        low, high = (f"{DURATIONS[k]:.2g}" for k in (start, stop - 1))
        if stop == len(taught):
            parts.append(f"{low} s or more")
        else:
            parts.append(f"about {low} s" if low == high else f"{low} to {high} s")
    return ", ".join(parts) or "none in every condition and subject"
