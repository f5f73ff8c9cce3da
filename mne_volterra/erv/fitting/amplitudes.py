"""Response amplitudes per event, by alternating least squares."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ...core.base.arithmetic import inverse_or_zero
from ...core.base.journal import count, note, track, warn
from ...core.base.types import Array
from ...core.design.events import EventDesign, clip, to_position
from ...core.effects.effect import Contrast
from ...core.effects.model import Solution
from ...core.fitting.penalised import PenalisedProblem
from ...core.fitting.problem import (
    Gains,
    Regression,
    Stage,
    StagedProblem,
)
from ...core.series.signals import Dataset, Rows, Span, block_size, in_blocks, join
from ...core.solve.penalty import lay_out
from ..events.trials import EventTable
from ..model import ERVModel

MAX_ITERATIONS = 200
# The iteration ends when amplitudes move by less than this, root mean square.
TOLERANCE = 1e-4
# An event whose usable response has less than this share of the usual power keeps an
# amplitude of 1. A fitted one would be wild, and rescale the kernel through the mean.
_SEEN = 0.05
# Keeps a step solvable. It slows the iteration, but does not change where that ends.
_DAMPING = 1e-3


class AmplitudeProblem(StagedProblem[Stage]):
    """Alternate between kernels and amplitudes. Held-out data get amplitudes of 1.

    Parameters
    ----------
    pose : callable
        Makes the problem for kernels from a dataset with given amplitudes.
    data : Dataset
        The data, with amplitudes of 1.
    """

    model: ERVModel
    _plain: PenalisedProblem

    def __init__(
        self, pose: Callable[[Dataset], PenalisedProblem], data: Dataset
    ) -> None:
        super().__init__(pose(data))
        self._pose, self.centre = pose, self._plain.centre

    def work(self, folds: list[Rows]) -> tuple[Solution, Stage]:
        solution, stage = self._alternate(self._plain, self._plain.solve(folds), folds)
        if not self._plain.penalty.axes:
            return solution, stage
        # Amplitudes explain some of the noise that the penalty was chosen for.
        assert isinstance(stage.problem, PenalisedProblem)
        return self._alternate(stage.problem, stage.problem.solve(folds), folds)

    def resample(self, folds: list[Rows], weights: Array, fitted: Solution) -> Solution:
        self.moments(folds)  # on as many cores as were asked for
        start = self._plain.resample(folds, weights, fitted)
        return self._alternate(self._plain, start, folds, weights)[0]

    def review(self, solution: Solution, workings: Stage) -> Gains:
        changes = solution.details["amplitude_changes"]
        iterations = count(len(changes), "iteration")
        if changes[-1] < TOLERANCE:
            note("Amplitudes", f"fitted with a mean of 1; converged in {iterations}")
        else:
            warn(
                f"The amplitudes had not converged after {iterations} (last change "
                f"{changes[-1]:.2g}). The single trials may be too noisy: filter the "
                "data, or use more channels."
            )
        return super().review(solution, workings)

    def regression(self, fitted: Solution, contrast: Contrast) -> Regression:
        # Amplitudes that were fitted to the data would absorb the contrast.
        note("Amplitudes", "1 for every event in the test")
        return self._plain.regression(fitted, contrast)

    def _alternate(
        self,
        problem: PenalisedProblem,
        start: Solution,
        folds: list[Rows],
        weights: Array | None = None,
    ) -> tuple[Solution, Stage]:
        assert start.alphas is not None
        solution, rows = start, join(folds)
        scales = inverse_or_zero(self._plain.moments([rows])[0].centred().yy)
        folds = [rows] if weights is None else folds
        changes = []
        for _ in track(range(MAX_ITERATIONS), MAX_ITERATIONS, "Fitting amplitudes"):
            events = problem.data.inputs.events
            old = np.concatenate([events[name].amplitudes for name in self.model.lags])
            new, seen = self._step(problem, solution, folds, scales, old)
            problem = self._pose(replace(self.data, inputs=self._with(new)))
            solution, workings = problem.work_fixed(folds, weights, start.alphas)
            changes.append(np.sqrt(np.mean((new - old)[seen] ** 2)))
            if changes[-1] < TOLERANCE:
                break
        details = solution.details | {
            "amplitudes": np.where(seen, new, np.nan),
            "amplitude_changes": np.array(changes),
            "amplitude_counts": np.array([k.stop - k.start for k in self._kinds()]),
        }
        solution = replace(solution, curves=start.curves, details=details)
        return solution, Stage(problem, solution, workings)

    def _kinds(self) -> list[slice]:
        events = self.data.inputs.events
        return list(
            lay_out({n: len(events[n].positions) for n in self.model.lags}).values()
        )

    def _with(self, amplitudes: Array) -> EventTable:
        events = dict(self.data.inputs.events)
        for name, kind in zip(self.model.lags, self._kinds(), strict=True):
            events[name] = replace(events[name], amplitudes=amplitudes[kind])
        return replace(self.data.inputs, events=events)

    def _step(
        self,
        problem: PenalisedProblem,
        solution: Solution,
        folds: list[Rows],
        scales: Array,
        old: Array,
    ) -> tuple[Array, Array]:
        """Regress the residual on each event's transient, over all channels."""
        (moments,) = problem.moments([join(folds)])
        levels, margins = moments.background(solution.coef, problem.centre)
        offsets = dict(zip(moments.baselines, levels, strict=True))
        design = problem.design
        assert isinstance(design, EventDesign)
        root = np.sqrt(scales)
        pairs: list[tuple[int, int, float]] = []
        gradient = np.zeros(len(old))
        for piece in in_blocks(join(folds), block_size(self.data.n_channels)):
            residual = self.data.read(piece).T - offsets.get(
                self.data.baselines[piece.segment], 0
            )
            if design.margins and margins is not None:
                residual -= design.margins.predict(margins, piece).T
            residual *= root
            transients = sorted(
                _transients(design, solution.coef * root, piece, old),
                key=lambda transient: transient[1].start,
            )
            for index, samples, transient in transients:
                residual[samples] -= old[index] * transient
            for index, samples, transient in transients:
                gradient[index] += np.einsum("tc,tc", transient, residual[samples])
            pairs += _overlaps(transients)
        first, second, products = zip(*pairs, strict=True)
        normal = sparse.csc_array((products, (first, second)), shape=(len(old),) * 2)
        energy = normal.diagonal()
        seen, damping = energy > 0, np.ones(len(old))
        for kind in self._kinds():
            if seen[kind].any():
                seen[kind] = energy[kind] > _SEEN * np.median(energy[kind][seen[kind]])
                damping[kind] = _DAMPING * energy[kind].max()
        free, new = np.flatnonzero(seen), old.copy()
        damped = (normal + sparse.diags_array(damping)).tocsc()[free][:, free]
        new[free] += spsolve(damped, gradient[free])
        for kind in self._kinds():
            if seen[kind].any():
                new[kind] /= new[kind][seen[kind]].mean()
        return np.where(seen & (new != 0), new, 1.0), seen


def _transients(
    design: EventDesign, coef: Array, span: Span, amplitudes: Array
) -> Iterator[tuple[int, slice, Array]]:
    """Yield each event's number, samples and response at unit amplitude in a span."""
    origin, base = to_position(span.segment, span.start), 0
    for train, columns in zip(design.trains, design.slices, strict=True):
        waveforms = coef[columns].reshape(train.weights.shape[1], -1)
        for event in range(*train.reaching(origin, origin + span.size)):
            weights = train.weights[event] / amplitudes[base + event]
            samples, lags = clip(train.starts[event] - origin, train.n_lags, span.size)
            yield (
                base + event,
                samples,
                (weights @ waveforms).reshape(train.n_lags, -1)[lags],
            )
        base += len(train.starts)


def _overlaps(
    transients: list[tuple[int, slice, Array]],
) -> Iterator[tuple[int, int, float]]:
    """Yield the inner product of every two transients, sorted by start, that meet."""
    for k, (i, own, first) in enumerate(transients):
        for j, other, second in transients[k:]:
            size = min(own.stop, other.stop) - other.start
            if size <= 0:
                break
            shared = first[other.start - own.start :][:size]
            product = np.einsum("tc,tc", shared, second[:size])
            yield i, j, product
            if i != j:
                yield j, i, product
