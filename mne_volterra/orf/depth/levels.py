"""Regress each run of an envelope in shares of its own resting level."""

from copy import copy

import numpy as np

from ...core.base.arithmetic import DEAD, inverse_or_zero
from ...core.base.types import Array
from ...core.fitting.runs import run_levels
from ...core.series.signals import Dataset, Span, block_size
from .glm import EnvelopeGLM, Run


def roughly_levelled(data: Dataset, ahead: bool) -> Dataset:
    """Scale each run so that the first block read of it is as large as the first run's.

    Whatever watches the data stream past then weighs the runs alike, before their
    levels are known. With ``ahead`` a long block of each is read now, for readers
    that begin with a glimpse.
    """
    if len(set(data.baselines)) < 2:
        return data
    gains: dict[int, Array] = {}
    first = np.zeros(data.n_channels)

    def read(span: Span) -> Array:
        block, run = data.read(span), data.baselines[span.segment]
        if run not in gains:
            size = _median_size(block)
            np.copyto(first, size, where=first <= DEAD * size)
            gains[run] = np.where(size > DEAD * first, first * inverse_or_zero(size), 1)
        return block * gains[run][:, None]

    for span in sorted(data.rows, key=lambda span: -span.size) if ahead else ():
        if data.baselines[span.segment] not in gains:
            read(next(span.blocks(block_size(data.n_channels))))
    return data.derived(read)


def _median_size(block: Array) -> Array:
    # Sorting whole rows is several times as fast as np.median.
    sizes, n_times = np.abs(block, order="C"), block.shape[1]
    sizes.sort()
    return sizes[:, (n_times - 1) // 2 : n_times // 2 + 1].mean(1)


class RelativeGLM(EnvelopeGLM):
    """The GLM of runs that are each scaled to rest at ``intercept_``.

    A channel that is flat in some runs is fitted to the others.

    Attributes
    ----------
    levels_ : dict of int to array, shape (n_channels,)
        Each baseline's level before that scaling.
    sound_ : array of bool, shape (n_channels,)
        Whether a channel has a level in every run that it needs.
    """

    def _solve(self, runs: list[Run]) -> None:
        self.sound_ = np.ones(len(runs[0].y_mean), bool)
        if len(runs) == 1:
            super()._solve(runs)
            self.levels_ = {runs[0].baseline: self.intercept_}
            return
        found = run_levels(runs)
        gains, self.sound_, self.levels_ = found.gains(runs), found.sound, {}
        for run, level, gain in zip(runs, found.levels, gains, strict=True):
            self.levels_[run.baseline] = np.where(level > 0, level, run.y_mean)
            run.scale(np.where(gains.any(0), gain, 1))
        super()._solve(runs)
        self._allow_for_levels(runs)
        partly_flat = gains.any(0) & ~gains.all(0)
        for live in np.unique(gains[:, partly_flat] > 0, axis=1).T:
            rows = (live == (gains > 0).T).all(1)
            self._refit(rows, [runs[k] for k in np.flatnonzero(live)])

    def _allow_for_levels(self, runs: list[Run]) -> None:
        """Add the error of the runs' levels to the coefficients' covariance.

        A level is the run's mean less its response, so it errs with the coefficients.
        The part that all runs share scales every depth alike, and tests nothing.
        """
        shares = self.coef_ * (self.sound_ * inverse_or_zero(self.intercept_))[:, None]

        def pull(x_mean: Array) -> Array:
            """Get b·x̄' / (1 + x̄'b), shape (n_channels, k, k)."""
            factor = inverse_or_zero(np.maximum(1 + shares @ x_mean, 0))
            return (shares * factor[:, None])[..., None] * x_mean

        xx = np.sum([run.xx for run in runs], axis=0)
        mean = np.average([r.x_mean for r in runs], 0, [r.size for r in runs])
        left = xx - np.sum([run.xx @ pull(run.x_mean) for run in runs], axis=0)
        gain = (np.eye(len(xx)) - pull(mean)) @ np.linalg.solve(left, xx[None])
        self.covariance_ = gain @ self.covariance_ @ gain.swapaxes(1, 2)

    def _refit(self, rows: Array, runs: list[Run]) -> None:
        """Take some channels' results from a fit to fewer runs."""
        part = copy(self)
        try:
            EnvelopeGLM._solve(part, runs)
        except ValueError:  # those runs lack a condition
            self.sound_[rows] = False
            self.coef_[rows] = self.t_[rows] = 0
            return
        part._allow_for_levels(runs)
        for name in ("coef_", "covariance_", "intercept_", "scale_", "t_", "p_"):
            getattr(self, name)[rows] = getattr(part, name)[rows]

    def rest_in(self, baselines: list[int]) -> Array:
        """Average the levels of some baselines, each as often as it is listed."""
        return np.mean([self.levels_[each] for each in baselines], axis=0)
