"""Bring runs to one resting level, where a fit would take a level for a response.

A response is a share of its run's level. If every run holds the same mixture of inputs,
the kernels and the intercept average over runs alike, and their ratio is right as it
is. Otherwise the levels are needed first, which takes a pass over the data.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..base.arithmetic import inverse_or_zero
from ..base.journal import note
from ..base.types import Array
from ..series.signals import (
    Dataset,
    Reader,
    Span,
    block_size,
    computed_once,
    in_blocks,
)
from .runs import run_levels

# Runs are alike if at most this share of a regressor's power would have to move between
# them. Levels that differ by 40% then change a percentage by under 2% of itself.
_ALIKE = 0.05
# Artefacts count towards a level only up to this many times the upper quartile.
_LARGEST = 3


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


def at_common_level(data: Dataset, intact: Array, regressors: Reader) -> Dataset:
    """Scale each run to the mean resting level, unless the runs hold alike inputs.

    The few ``regressors`` need only describe the response roughly.
    """
    spans: dict[int, list[Span]] = {}
    for span in data.rows:
        spans.setdefault(data.baselines[span.segment], []).append(span)
    if len(spans) < 2 or not intact.any():
        return data
    runs = [_Run(own, regressors) for own in spans.values()]
    if _are_alike(runs):
        return data
    data = replace(data, signals=computed_once(data.signals))
    for run in runs:
        run.read(data)
    found = run_levels(runs)
    common = found.common(runs)
    gains = dict(zip(spans, np.where(intact, found.gains(runs), 1), strict=True))
    note("Runs", "scaled to their mean resting level, since their designs differ")

    def read(span: Span) -> Array:
        gain = gains.get(data.baselines[span.segment], np.ones(data.n_channels))
        block = data.read(span) * gain[:, None]
        # Zeros would shrink the response, so the other runs stand in for a flat one.
        if (flat := (gain == 0) & (common > 0)).any():
            response = found.shares[:, flat].T @ regressors(span)
            block[flat] = common[flat, None] * (1 + response)
        return block

    return data.derived(read)


def _are_alike(runs: list[_Run]) -> bool:
    power = np.array([run.xx.diagonal() for run in runs])
    sizes = np.array([[run.size] for run in runs])
    excess = power * inverse_or_zero(power.sum(0)) - sizes / sizes.sum()
    return bool(np.maximum(excess, 0).sum(0).max() <= _ALIKE)
