"""Bring runs to one resting level, where an ORF would take a level for a response.

A response is a share of its run's level. If every run holds the same mixture of blocks,
the kernels and the intercept average over runs alike, and their ratio is right as it
is. Otherwise the levels are needed first, which takes a pass over the data.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..core.base.arithmetic import inverse_or_zero
from ..core.base.journal import note
from ..core.base.types import Array
from ..core.fitting.runs import run_levels
from ..core.series.signals import (
    ArraySignal,
    Dataset,
    Reader,
    Signal,
    Span,
    block_size,
    in_blocks,
)
from .blocks.schedule import Schedule
from .laguerre.functions import OnePole
from .model import ORFModel

# Runs are alike if at most this share of a regressor's power would have to move between
# them. Levels that differ by 40% then change a percentage by under 2% of itself.
_ALIKE = 0.05
# An envelope of up to so many values (256 MB) is kept, and not computed again.
_KEPT = 2**25
# Artefacts count towards a level only up to this many times the upper quartile.
_LARGEST = 3
# Conditions that were mixed within a run do not all come in streaks of this length.
_STREAK = 6


@dataclass
class _Run:
    """The ``RunSums`` of some spans: those of X at once, and those of Y once read."""

    spans: list[Span]
    regressors: Reader

    def __post_init__(self) -> None:
        x = np.hstack(list(map(self.regressors, self.spans)))
        self.size, self.x_mean = x.shape[1], x.mean(1)
        x -= self.x_mean[:, None]
        self.xx = x @ x.T

    def read(self, data: Dataset) -> None:
        self.xy = np.zeros((len(self.xx), data.n_channels))
        self.y_mean, self.yy = np.zeros((2, data.n_channels))
        for span in in_blocks(self.spans, block_size(data.n_channels)):
            y = data.read_finite(span)
            limit = _LARGEST * np.quantile(np.abs(y[:, ::5]), 0.75, axis=1)
            y = np.minimum(y, limit[:, None])
            self.xy += (self.regressors(span) - self.x_mean[:, None]) @ y.T
            self.y_mean += y.sum(1) / self.size
            self.yy += np.einsum("ct,ct->c", y, y)


def at_common_level(
    data: Dataset[Schedule], intact: Array, support: float, sfreq: float
) -> Dataset[Schedule]:
    """Scale each run to the mean resting level, unless the runs hold alike blocks."""
    spans: dict[int, list[Span]] = {}
    for span in data.rows:
        spans.setdefault(data.baselines[span.segment], []).append(span)
    if len(spans) < 2 or not intact.any():
        return data
    regressors = _regressors(data.inputs, support, sfreq)
    runs = [_Run(own, regressors) for own in spans.values()]
    if _are_alike(runs):
        return data
    if data.n_channels * sum(signal.n_times for signal in data.signals) <= _KEPT:
        kept: list[Signal] = [ArraySignal(s.read(0, s.n_times)) for s in data.signals]
        data = replace(data, signals=kept)
    for run in runs:
        run.read(data)
    found = run_levels(runs)
    common = found.common(runs)
    gains = dict(zip(spans, np.where(intact, found.gains(runs), 1), strict=True))
    note("Runs", "scaled to their mean resting level, since their blocks differ")

    def read(span: Span) -> Array:
        gain = gains.get(data.baselines[span.segment], np.ones(data.n_channels))
        block = data.read(span) * gain[:, None]
        # Zeros would shrink the response, so the other runs stand in for a flat one.
        if (flat := (gain == 0) & (common > 0)).any():
            response = found.shares[:, flat].T @ regressors(span)
            block[flat] = common[flat, None] * (1 + response)
        return block

    return data.derived(read)


def _regressors(blocks: Schedule, support: float, sfreq: float) -> Reader:
    """Make those of a linear ORF for each condition, at a pole to suit the support."""
    model, pole = ORFModel("linear", 3, 0, support, sfreq), 0.8 ** (2 / support)
    designs = [
        OnePole(model.design(Schedule(own), np.array([pole])))
        for own in blocks.kinds.values()
    ]
    return lambda span: np.vstack([design.columns(span) for design in designs])


def _are_alike(runs: list[_Run]) -> bool:
    power = np.array([run.xx.diagonal() for run in runs])
    sizes = np.array([[run.size] for run in runs])
    excess = power * inverse_or_zero(power.sum(0)) - sizes / sizes.sum()
    return bool(np.maximum(excess, 0).sum(0).max() <= _ALIKE)


def with_joined_runs(data: Dataset[Schedule]) -> Dataset[Schedule]:
    """Give each long streak of epochs with the same conditions its own level.

    Joined Epochs forget their runs, and such streaks are what is left of them.
    """
    order = np.argsort(data.origins or range(len(data.signals)), kind="stable")
    held = np.array([[len(b) > 0 for b in own] for own in data.inputs.kinds.values()])
    streaks = np.append(0, np.diff(held[:, order]).any(0).cumsum())
    if np.bincount(streaks).min() < _STREAK or not streaks.any():
        return data
    note("Levels", f"one for each of {streaks[-1] + 1} streaks of like epochs")
    return replace(data, baselines=streaks[np.argsort(order)].tolist())
