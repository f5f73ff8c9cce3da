"""Least squares for an ORF, on the whole envelope or on block averages."""

from copy import copy
from dataclasses import replace
from typing import Literal, NamedTuple, Self

import numpy as np
from scipy import linalg

from ...core.base.journal import count, note, warn
from ...core.base.types import Array, Term
from ...core.design.matrix import Design
from ...core.design.moments import accumulate, combine
from ...core.effects.effect import Contrast, Effect
from ...core.effects.mixing import JointGain, readout
from ...core.effects.model import Solution
from ...core.fitting.problem import Gains, Problem, Regression
from ...core.fitting.ridge import warn_singular
from ...core.noise.model import NoiseModel
from ...core.noise.residuals import Pilot
from ...core.noise.whitened import whiten
from ...core.series.signals import Dataset, Rows, Span, contains, join, n_rows
from ..blocks.effect import is_of_blocks
from ..laguerre.averages import SURROUND, averaged_equations, block_windows
from ..laguerre.functions import LaguerreDesign, OnePole
from ..laguerre.pole import Equations, PoleGrid, search_pole
from ..model import ORFModel
from .clarity import Clarity, weight
from .observed import observed_regression
from .sharing import SharedPole
from .support import advice, cut_channels, is_cut

Pole = float | Literal["auto", "channel"]


def at_pole(solution: Solution, pole: Array) -> Solution:
    """Say that a solution's coefficients weigh the Laguerre functions of ``pole``."""
    return replace(solution, details=solution.details | {"poles": pole})


class _Inverse(NamedTuple):
    """The channels' mean inverse of X'X, the columns it leaves open, and its pole."""

    covariance: Array
    undetermined: Array
    shared: SharedPole


class ORFProblem(Problem[_Inverse]):
    """An ORF whose pole is a number, ``"auto"`` or ``"channel"``.

    The channels' ``names`` serve its warnings.
    """

    model: ORFModel
    design: LaguerreDesign
    #: In a reduced model, whether each column is in use.
    _kept: Array | None = None

    def __init__(
        self,
        model: ORFModel,
        data: Dataset,
        pole: Pole,
        average: bool,
        names: list[str] | None = None,
    ) -> None:
        self.grid = (
            model.pole_grid() if isinstance(pole, str) else PoleGrid(np.array([pole]))
        )
        self._pole, self._average, self._names = pole, average, names
        super().__init__(model, model.design(data.inputs, self.grid.poles), data)
        self._clarity = Clarity(data, self.rows, model.sfreq)

    def under(self, noise: NoiseModel) -> Self:
        problem = super().under(noise)
        problem._clarity = replace(self._clarity, whitened=True)
        return problem

    def work(self, folds: list[Rows]) -> tuple[Solution, _Inverse]:
        return self._fit(folds, np.ones(len(folds)))

    def solve_at(self, folds: list[Rows], poles: Array) -> Solution:
        """Fit at given poles, within the range of the grid."""
        return self._fit(folds, np.ones(len(folds)), poles)[0]

    def solve_reduced(
        self, folds: list[Rows], omissions: list[list[Term]]
    ) -> list[Solution]:
        solutions = [self.solve(folds)]
        for terms in omissions:
            reduced = copy(self)  # which shares the moments
            reduced._kept = np.ones(self.model.n_columns, bool)
            for term in terms:
                reduced._kept[self.model.columns()[term]] = False
            solutions.append(reduced.solve(folds))
        return solutions

    def resample(self, folds: list[Rows], weights: Array, fitted: Solution) -> Solution:
        return self._fit(folds, weights)[0]

    def review(self, solution: Solution, workings: _Inverse) -> Gains:
        columns = self.model.columns()
        warn_singular(
            [term for term, own in columns.items() if workings.undetermined[own].any()],
            "Use data that hold both onsets and offsets, or lower n_basis.",
        )
        if self._average:
            windows = self.windows(self.rows)
            text = ", ".join(
                f"{len(w)} of {d:g} s" + (f" ({name})" if name else "")
                for (name, d), w in list(windows.items())[:8]
            )
            kinds = self.data.inputs.kinds.values()
            total = sum(len(blocks) for own in kinds for blocks in own)
            if dropped := total - sum(map(len, windows.values())):
                text += f"; {dropped} dropped (unusable data in or near the block)"
            note("Block averages", text)
        if self.model.kind != "boxcar":
            self._review_basis(solution, workings.shared)
        return {term: workings.covariance[own, own] for term, own in columns.items()}

    def joint_gain(self, solution: Solution, workings: _Inverse) -> JointGain:
        return self.model.joint_gain(solution, workings.covariance)

    def explained(self, solution: Solution, rows: Rows) -> tuple[Array, ...]:
        nodes = Equations.from_moments(self.moments([rows])[0])
        xx, xy, yy, *_ = nodes.at(self.grid.weights(solution.details["poles"]))
        coef = solution.coef.T
        power = (coef * (xx @ coef[..., None])[..., 0]).sum(1)
        return (coef * xy).sum(1), power, yy

    def regression(self, fitted: Solution, contrast: Contrast) -> Regression:
        if isinstance(contrast, Effect) and is_of_blocks(contrast):
            if self.noise is not None:  # whitening would shrink an estimate in steps
                note("Noise model", "not used in the test of a block")
            data = (self.plain or self).data
            return observed_regression(self.model, data, contrast, fitted)
        pole = np.median(fitted.details["poles"], keepdims=True)
        if len(self.grid.poles) == 1:
            return self._regression_at(fitted, pole)
        # A pole that suits the contrast would make chance look like an effect.
        axes = readout(self.model, contrast, at_pole(fitted, pole)).axes
        rest = linalg.null_space(axes)
        nodes = Equations.from_moments(self.moments([self.rows])[0])
        null = nodes._replace(xx=rest.T @ nodes.xx @ rest, xy=nodes.xy @ rest)
        blind = self._shared(null, self.rows).search()
        note("Pole", f"{blind.item():.4f}, fitted without the contrast")

        def if_present() -> Regression:
            best = self._shared(nodes, self.rows).search()
            text = f"{best.item():.4f}; the effect was first established at "
            note("Pole", f"{text}{blind.item():.4f}, fitted without the contrast")
            return self._regression_at(fitted, best)

        return replace(self._regression_at(fitted, blind), if_present=if_present)

    def _regression_at(self, fitted: Solution, pole: Array) -> Regression:
        design: Design = OnePole(self.model.design(self.data.inputs, pole))
        if self.noise is not None:
            design = whiten(design, self.data, self.noise)[0]
        moments = accumulate(design, self.data, self.rows)
        solution = at_pole(fitted, pole)
        return Regression(design, self.data, self.rows, moments, True, solution)

    def fitted_design(self, fitted: Solution) -> OnePole:
        pole = np.median(fitted.details["poles"], keepdims=True)
        return OnePole(self.model.design(self.data.inputs, pole))

    def pilot(self, folds: list[Rows]) -> Pilot:
        solution = self.solve(folds)
        coef = self.grid.weights(solution.details["poles"]).T[:, None] * solution.coef
        return Pilot.of(coef, combine(self.moments(folds)))

    def equations(self, folds: list[Rows], weights: Array) -> Equations:
        """Get the normal equations at every node, over weighted folds."""
        if not self._average:
            return Equations.from_moments(combine(self.moments(folds), weights))
        windows = list(self.windows(join(folds)).values())

        def weight(window: Span) -> float:
            first = window._replace(stop=window.start + 1)
            return next(
                w for w, f in zip(weights, folds, strict=True) if contains(f, first)
            )

        shares = [[weight(window) for window in group] for group in windows]
        return averaged_equations(self.design, self.data.signals, windows, shares)

    def windows(self, rows: Rows) -> dict[tuple[str | None, float], list[Span]]:
        """Find the blocks that can be averaged, by condition and duration."""
        windows: dict[tuple[str | None, float], list[Span]] = {}
        for name, blocks in self.data.inputs.kinds.items():
            if not (own := block_windows(blocks, rows, self.model.sfreq)):
                raise ValueError(
                    f"average=True needs blocks with {SURROUND:g} s of usable data on "
                    f"either side, and none{f' of {name!r}' if name else ''} is left. "
                    "Reject less, or use average=False."
                )
            windows |= {(name, duration): spans for duration, spans in own.items()}
        return windows

    def _fit(
        self, folds: list[Rows], weights: Array, poles: Array | None = None
    ) -> tuple[Solution, _Inverse]:
        nodes, rows = self.equations(folds, weights), join(folds)
        if (kept := self._kept) is not None:
            xx = nodes.xx * kept * kept[:, None]
            nodes = nodes._replace(xx=xx, xy=nodes.xy * kept)
        if self._average:
            rows = tuple(group[0] for group in self.windows(rows).values())
        shared = self._shared(nodes, rows)
        if poles is None:
            poles = self.grid.poles
            if self._pole == "auto":
                poles = shared.search()
            elif self._pole == "channel":
                poles = search_pole(self.grid, nodes, per_channel=True)
        equations = nodes.at(self.grid.weights(poles))
        inverse, undetermined = equations.inverse()
        coef = (inverse @ equations.xy[..., None])[..., 0]
        intercept = equations.y_mean - (equations.x_mean * coef).sum(1)
        details = {"poles": poles, "explained": equations.explained()}
        solution = Solution(coef.T, intercept, details=details)
        return solution, _Inverse(inverse.mean(0), undetermined, shared)

    def _shared(self, nodes: Equations, rows: Rows) -> SharedPole:
        return SharedPole(self.grid, nodes, self._clarity, n_rows(rows))

    def _review_basis(self, solution: Solution, shared: SharedPole) -> None:
        poles = solution.details["poles"]
        text = f"{np.median(poles):.4f}"
        low, high = self.grid.poles[[0, -1]]
        bound = (poles < low + 1e-6) | (poles > high - 1e-6)
        if self._pole == "channel":
            at_bound = count(int(bound.sum()), "channel")
            text += f" (median); {at_bound} at a bound, {low:.2f} or {high:.3g}"
        note("Pole", text)
        doubt = shared.doubt(poles, self._names) if self._pole == "auto" else ""
        remedy = advice(self.model, self.data, self._average)
        if self._pole == "auto" and bound.all():
            warn(
                f"The Laguerre pole is at its bound ({text}; the range is {low:.2f} to "
                f"{high:.3g}). The response is weak, or slower or faster than the "
                "basis allows. Pick channels that show it, or fix pole. If it is slow, "
                f"the support may cut it. {remedy} {doubt}".strip()
            )
            return
        if doubt:
            warn(doubt)
        # The tail of a pole that does not suit a channel says nothing.
        excused = shared.fails(poles) if doubt else np.zeros(1, bool)
        self._review_support(solution, shared, remedy, excused)

    def review_support_at(self, pole: Array) -> None:
        """Warn if the support cuts the data's own response, at a prior's pole."""
        solution, workings = self._fit([self.rows], np.ones(1), pole)
        remedy = f"{advice(self.model, self.data, False)} Fit the prior alike."
        self._review_support(solution, workings.shared, remedy, np.zeros(1, bool))

    def _review_support(
        self, solution: Solution, shared: SharedPole, remedy: str, excused: Array
    ) -> None:
        poles, shares = solution.details["poles"], solution.details["explained"]
        cut = cut_channels(
            self.model,
            self.data,
            solution,
            shared.nodes.at(self.grid.weights(poles)),
            lambda gain: self._clarity.passes(
                gain * weight(shares), shares, shared.n_samples, 1
            ),
        )
        cut &= ~excused
        if is_cut(cut, shares):
            warn(
                f"A support of {self.model.support:g} s cuts the response: over half "
                "of its peak is left when the kernels end, in "
                f"{count(cut.sum(), 'channel')}. Its size and latency may be wrong. "
                f"{remedy}"
            )
