"""The results of tests of held-out prediction."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from ...adapters.recording.space import Space
from ...adapters.types import Picks
from ...core.base.checks import check_share
from ...core.base.journal import Summary
from ...core.base.types import Array
from ...core.effects.effect import Contrast
from ...results.files.layout import Codec, layout
from ...results.files.schema import CHANNELS, SUMMARY
from ...results.methods import Reference
from ...results.origin import Origin
from ...results.poolable import Member
from ...results.scores import Scored, Scores, require_no_other
from ...results.tables import channel_table
from ...viz.canvas import Canvas, Limits
from ...viz.scores import plot_group_values, plot_values
from ..resampling.engine import RESAMPLING, Resampling

if TYPE_CHECKING:
    from pandas import DataFrame


def _layout(more: str = "") -> Codec:
    return layout(
        dict,
        f"scores statistic null p n_folds {more}",
        channels=("space", CHANNELS),
        summary=SUMMARY,
        resampling=RESAMPLING,
    )


@dataclass(eq=False, repr=False)
class PermutationTest(Scored):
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
    summary : object
        The ``warnings`` given.
    resampling : object
        How p was found.
    n_folds : int | None
        The number of folds; None for a test over subjects.
    """

    space: Space
    scores: Array
    statistic: Array
    null: Array
    p: Array
    _: KW_ONLY
    summary: Summary = field(default_factory=Summary)
    resampling: Resampling | None = None
    n_folds: int | None = None

    file_kind, method, section = "test", "permutation", "Test of prediction"
    file_layout = _layout()
    _label, _pooled = "Held-out r", "held-out r"

    @property
    def ch_names(self) -> list[str]:
        """The names of the channels or sources."""
        return self.space.names

    @property
    def origin(self) -> Origin:
        """Where the data come from, which decides what the test can be pooled with."""
        origin = Origin.of_values(self.space, self.scores, self.summary.usage)
        # The scores stand for the data, whichever model they are compared with.
        own = [replace(each, draws_on=[]) for each in origin.lineages]
        return replace(origin, lineages=own)

    def as_member(self) -> Member:
        """Describe the test to the check of what can be pooled."""
        return Member(self.origin, self.space, self.scores)

    def as_scores(self, contrast: Contrast | None = None) -> Scores:
        """Give :func:`group_test` the effect at each channel."""
        require_no_other(contrast, self._pooled, "scores")
        step = (
            "Each subject's held-out r came from nested cross-validation in "
            f"{self.n_folds} folds."
        )
        return Scores(
            self._pooled,
            "r",
            self.space,
            self._effect(),
            self.origin,
            steps=[step] * (self.n_folds is not None),
            sizes=self.scores,
        )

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

        For a group, a second panel shows every subject, unless ``axes`` are given.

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
        check_share("p", p)
        shown = self.space, self._label, self.p <= p, picks, vlim
        if (members := self._members()) and axes is None:
            values = np.array(list(members.values()))
            return plot_group_values(
                values, list(members), self.statistic, *shown, show
            )
        return plot_values(self._effect(), *shown, axes, show)

    def to_data_frame(self) -> DataFrame:
        """List the test, with a row per channel.

        Returns
        -------
        table : DataFrame
            With the columns ``channel``, ``score``, its ``unit``, ``statistic``,
            ``p`` and its ``correction``, ``"max"``.
        """
        return channel_table(
            self.space,
            score=self.scores,
            unit="r",
            statistic=self.statistic,
            p=self.p,
            correction="max",
        )

    def _effect(self) -> Array:
        return self.scores

    def _members(self) -> dict[str, Array] | None:
        return None

    def _sentences(self) -> Iterator[str]:
        if self.resampling is None:
            yield "[This result does not record how it was tested.]"
        else:
            yield from self._describe_statistic()
            yield from self.resampling.sentences(f"{self.space.tally()[1]}s")

    def _describe_statistic(self) -> Iterator[str]:
        yield (
            f"{self._folds('the model')} The correlation between prediction and data "
            "was tested, one-sided, by resampling the prediction in blocks."
        )

    def _folds(self, what: str) -> str:
        return (
            f"Held-out r came from nested cross-validation in {self.n_folds} folds. "
            f"For the test, each fold was predicted by {what}, fitted and tuned on the "
            "folds before it."
        )

    def _references(self) -> list[Reference]:
        return self.resampling.references if self.resampling else []

    def _headline(self) -> str:
        best = np.argmax(self.statistic)
        return (
            f"p ≤ 0.05 in {np.sum(self.p <= 0.05)} of "
            f"{len(self.p)}; at {self.ch_names[best]}, {self._label.lower()} = "
            f"{self._effect()[best]:.3f} and p = {self.p[best]:.3g}"
        )


@dataclass(eq=False, repr=False)
class ModelComparison(PermutationTest):
    """Whether a model predicts held-out data better than a simpler one.

    As :class:`PermutationTest`, but ``statistic`` is the t of the improvement.

    Attributes
    ----------
    baseline_scores : array, shape (n_channels,)
        The simpler model's ``scores``, on the same folds.
    n_units : int | None
        The number of blocks or subjects whose gains were tested.
    subject_gains : dict of str to array, shape (n_channels,) | None
        For a group, each subject's ``gain``, by their key or position.
    """

    baseline_scores: Array
    n_units: int | None = field(default=None, kw_only=True)
    subject_gains: dict[str, Array] | None = field(default=None, kw_only=True)

    method, section = "comparison", "Comparison of models"
    file_layout = _layout("baseline_scores n_units subject_gains")
    _label, _pooled = "Gain in held-out r", "the gain in held-out r"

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
            ``unit``, ``statistic``, ``p`` and its ``correction``, ``"max"``.
        """
        table = super().to_data_frame()
        table.insert(2, "baseline_score", self.baseline_scores.copy())
        table.insert(3, "gain", self.gain)
        return table

    def _effect(self) -> Array:
        return self.gain

    def _members(self) -> dict[str, Array] | None:
        return self.subject_gains

    def _describe_statistic(self) -> Iterator[str]:
        what = f"held-out r of {self.n_units} subjects"
        if self.n_folds is not None:
            yield self._folds("both models")
            what = f"squared error in {self.n_units} blocks"
        yield f"The larger model's gain in {what} was tested by a one-sided t."
