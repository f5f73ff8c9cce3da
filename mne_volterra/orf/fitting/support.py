"""How long the kernels last: what the pauses allow, and whether that is enough."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...core.base.arithmetic import inverse_or_zero
from ...core.base.types import Array
from ...core.effects.model import Solution
from ...core.series.signals import Dataset, Span
from ..blocks.schedule import Schedule
from ..blocks.splines import LONGEST, typical
from ..laguerre.averages import SURROUND
from ..laguerre.functions import LOOK_AHEAD
from ..laguerre.pole import Equations
from ..model import ORFModel
from .clarity import n_few, weight

#: The paper's support in seconds.
USUAL_SUPPORT = 2.0
# Most rebounds are over within so many seconds.
_AMPLE = 4.0
# A chosen support is a multiple of this, so that like designs get the same one.
_STEP = 0.5
# Samples after a block, of which the last is just before smoothing meets the cut.
_N_TIMES = 25
# A rebound counts as at least this share of the whole response, so a trace is not cut.
_SLIGHT = 0.4


def longest_support(data: Dataset[Schedule], sfreq: float, average: bool) -> float:
    """Get a support within the middle half of the pauses, from their lengths alone.

    The pole sets how soon a response is over, so a support need only leave it room.
    It overlaps the next block after a shorter pause, which costs a test a stretch.
    Since the envelope has no say, tests and held-out scores stay valid.
    """
    pauses = []
    for blocks, signal in zip(data.inputs.blocks, data.signals, strict=True):
        end, offsets = signal.n_times / sfreq, blocks[:, 1]
        following = np.minimum(np.append(blocks[1:, 0], end), end)[: len(blocks)]
        pauses += list((following - offsets)[(offsets > 0) & (offsets < end)])
    if not pauses:
        return USUAL_SUPPORT
    seconds = np.clip(_AMPLE, *np.quantile(pauses, [0.25, 0.75]))
    steps = np.floor((seconds + 1.5 / sfreq) / _STEP)
    return float(np.clip(steps * _STEP, _STEP, SURROUND if average else LONGEST))


def cut_channels(
    model: ORFModel,
    data: Dataset[Schedule],
    solution: Solution,
    equations: Equations,
    is_clear: Callable[[Array], Array],
) -> Array:
    """Tell where the response to a typical block is far from over as the kernels end.

    That is, where half of the rebound or of the deepest fall is left. ``is_clear``
    judges the share of variance that would be lost if none were.
    """
    inverse, cut = equations.inverse()[0], np.zeros(data.n_channels, bool)
    grid, weights = model.interpolation(solution)
    model = replace(model, sfreq=_N_TIMES / (model.support - 2 * LOOK_AHEAD + 0.05))
    for name, blocks in data.inputs.kinds.items():
        duration = min(typical(np.diff(np.vstack(blocks))), model.support + 1)
        schedule = Schedule.of({name: [np.array([[-duration, 0.0]])]})
        span = Span(0, -round(duration * model.sfreq), _N_TIMES + 1)
        nodes = model.design(schedule, grid.poles).regressors(span)
        coef = weights.T[:, None] * solution.coef
        response = np.tensordot(nodes, coef, 2)
        left, x = response[-1], weights @ nodes[-1]
        peak = np.where(left > 0, response[-_N_TIMES:].max(0), -response.min(0))
        peak = np.maximum(peak, _SLIGHT * np.abs(response).max(0))
        variance = (x[:, None] @ inverse @ x[..., None])[:, 0, 0] * equations.yy
        if (unfinished := np.abs(left) > peak / 2).any():  # judging reads the data
            cut |= unfinished & is_clear(left**2 * inverse_or_zero(variance))
    return cut


def is_cut(cut: Array, shares: Array) -> bool:
    """Tell if the support cuts one of the few strongest responses, or many others."""
    strongest = np.argsort(-shares)[: n_few(len(shares))]
    return bool(cut[strongest].any() or cut.sum() >= np.sum(weight(shares) == 1) / 4)


def advice(model: ORFModel, data: Dataset[Schedule], average: bool) -> str:
    """Say what to do about a response that outlasts the model's support."""
    if (longest := longest_support(data, model.sfreq, False)) > model.support:
        change = "average=False and " * (average and longest > SURROUND)
        return f"Use {change}support='auto', which gives {longest:g} s here."
    return (
        "Unless the pauses are longer than that, the data may never show rest. Fit "
        f"with support={2 * model.support:g} too, and trust only what both fits show."
    )
