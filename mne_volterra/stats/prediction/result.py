"""The results of tests of held-out prediction."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from ...adapters.recording.space import Space
from ...adapters.types import Picks
from ...core.base.types import Array
from ...results.tables import channel_table
from ...viz.canvas import Canvas, Limits
from ...viz.scores import plot_values

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(eq=False, repr=False)
class PermutationTest:
    """Whether a model predicts held-out data better than chance.

    Attributes
    ----------
    space : object
        The channels or sources.
    scores : array, shape (n_channels,)
        The effect size: nested cross-validated r, averaged over folds.
    statistic : array, shape (n_channels,)
        What was tested: r with each fold predicted from the folds before it, and
        scaled so that the folds vary alike under the null.
    null : array, shape (n_permutations,)
        The largest statistic over channels in each permutation.
    p : array, shape (n_channels,)
        One-sided, corrected over channels.
    """

    space: Space
    scores: Array
    statistic: Array
    null: Array
    p: Array

    _label = "Held-out r"

    @property
    def ch_names(self) -> list[str]:
        """The names of the channels or sources."""
        return self.space.names

    def plot(
        self,
        p: float = 0.05,
        *,
        picks: Picks = None,
        vlim: Limits = (None, None),
        axes: Canvas = None,
        show: bool = True,
    ) -> Figure:
        """Plot the effect as a topography, with significant channels marked.

        Parameters
        ----------
        p : float
            The significance level.
        picks : str | array-like | None
            The channels, by default all.
        vlim : (float | None, float | None)
            The ends of the colour scale, in the units shown.
        axes : matplotlib.axes.Axes | None
            Where to draw; one for each channel type.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        return plot_values(
            self._effect(),
            self.space,
            self._label,
            self.p <= p,
            picks,
            vlim,
            axes,
            show,
        )

    def to_data_frame(self) -> DataFrame:
        """List the test, with a row per channel.

        Returns
        -------
        table : DataFrame
            With the columns ``channel``, ``score``, its ``unit``, ``statistic`` and
            ``p``.
        """
        return channel_table(
            self.space, score=self.scores, unit="r", statistic=self.statistic, p=self.p
        )

    def _effect(self) -> Array:
        return self.scores

    def __repr__(self) -> str:
        best = np.argmax(self.statistic)
        return (
            f"<{type(self).__name__} | p ≤ 0.05 in {np.sum(self.p <= 0.05)} of "
            f"{len(self.p)}; at {self.ch_names[best]}, {self._label.lower()} = "
            f"{self._effect()[best]:.3f} and p = {self.p[best]:.3g}>"
        )


@dataclass(eq=False, repr=False)
class ModelComparison(PermutationTest):
    """Whether a model predicts held-out data better than a simpler one.

    As :class:`PermutationTest`, but ``statistic`` is the t of the improvement.

    Attributes
    ----------
    baseline_scores : array, shape (n_channels,)
        The simpler model's ``scores``, on the same folds.
    """

    baseline_scores: Array

    _label = "Gain in held-out r"

    @property
    def gain(self) -> Array:
        """``scores`` less ``baseline_scores``."""
        return self.scores - self.baseline_scores

    def to_data_frame(self) -> DataFrame:
        """List the comparison, with a row per channel.

        Returns
        -------
        table : DataFrame
            With the columns ``channel``, ``score``, ``baseline_score``, ``gain``, their
            ``unit``, ``statistic`` and ``p``.
        """
        table = super().to_data_frame()
        table.insert(2, "baseline_score", self.baseline_scores.copy())
        table.insert(3, "gain", self.gain)
        return table

    def _effect(self) -> Array:
        return self.gain
