"""Learn the course of the response to a block from other people's envelopes."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import stats

from ...adapters.recipe import Prepared
from ...core.base.types import Array
from ...core.fitting.rest import checked_rest
from ...core.series.signals import Span, block_size
from ..blocks.schedule import Schedule
from ..blocks.splines import LONGEST, BlockSplines, typical
from ..laguerre.functions import boxcar
from .bursts import without_bursts
from .levels import roughly_levelled
from .overlap import pooled_blocks
from .stretches import fresh_spans, stretches

# Noise passes for a course this rarely. Only then do the depths of subjects who learnt
# from one another share their noise, so a test over them stays as it should be.
_CHANCE = 0.002
# This share of the typical column's power settles what the blocks leave open.
_RIDGE = 1e-4


class Excerpt(NamedTuple):
    """An unbroken part of an envelope, relative to the mean of its run.

    ``times`` and ``blocks``, shape (n_blocks, 2), are in seconds on one clock.
    """

    values: Array
    times: Array
    blocks: Array


#: What one subject can teach: the excerpts of each run.
Lesson = list[list[Excerpt]]


@dataclass(frozen=True)
class LearntCourse:
    """The response to a block that other subjects showed.

    Attributes
    ----------
    splines : BlockSplines
        Its basis.
    coef : array, shape (n_columns,)
        The weights of that.
    duration : float
        How many seconds the typical block lasted.
    place : str
        Where it was learnt, in words.
    """

    splines: BlockSplines
    coef: Array
    duration: float
    place: str

    @property
    def memory(self) -> float:
        """How many seconds after an edge the response lasts."""
        return max(self.splines.after_onset, self.splines.after_offset)

    def __call__(self, blocks: Array, times: Array) -> Array:
        return self.splines.columns(blocks, times) @ self.coef


def read_lesson(prepared: Prepared, rows: Array, robust: bool) -> Lesson:
    """Keep the mean of some channels, each relative to its own mean in the run."""
    data, sfreq = prepared.data, prepared.recording.sfreq
    blocks = Schedule.of(dict(pooled_blocks(prepared, LONGEST).items())).blocks
    if robust:
        steps = [
            1.0 * boxcar(own, np.arange(signal.n_times) / sfreq)[None]
            for own, signal in zip(blocks, data.signals, strict=True)
        ]
        levelled = roughly_levelled(replace(data, inputs=steps), ahead=True)
        data = replace(data, rows=without_bursts(levelled, sfreq).rows)

    def read(span: Span) -> Array:
        parts = span.blocks(block_size(data.n_channels))
        return np.hstack([data.read_finite(part)[rows] for part in parts])

    lesson = []
    for group in stretches(data, 0):
        spans = [span for span in fresh_spans(group) if span.size]
        parts = [read(span) for span in spans]
        whole = np.hstack(parts)
        level = whole.mean(1)
        if np.isnan(checked_rest(level, whole.std(1), prepared.intact[rows])).any():
            raise ValueError("The envelope has no resting level to take a percent of.")
        if not (live := np.ptp(whole, axis=1) > 0).any():
            continue
        weights = np.divide(1, level * live.sum(), np.zeros(len(level)), where=live)
        lesson.append(
            [
                Excerpt(weights @ part - 1, np.arange(start, stop) / sfreq, blocks[k])
                for part, (k, start, stop) in zip(parts, spans, strict=True)
            ]
        )
    if not lesson:
        raise ValueError("The envelope is flat.")
    return lesson


def learn_courses(
    lessons: dict[str, Lesson], learners: list[str], place: str
) -> dict[str, LearntCourse | None]:
    """Fit the course of all but each learner; None where it might be noise."""
    blocks = [e.blocks for lesson in lessons.values() for run in lesson for e in run]
    splines = BlockSplines.suiting(blocks)
    duration = typical(np.concatenate([own[:, 1] - own[:, 0] for own in blocks]))
    cycles = {name: _cycles(lesson, splines) for name, lesson in lessons.items()}
    coefs = {
        learner: _solve([own for name, own in cycles.items() if name != learner])
        for learner in learners
    }
    course = LearntCourse(splines, np.empty(0), duration, place)
    return {
        name: None if coef is None else replace(course, coef=coef)
        for name, coef in coefs.items()
    }


class _Cycles(NamedTuple):
    """X'X, shape (n, p, p), and X'y, shape (n, p), in each block's cycle."""

    xx: Array
    xy: Array


def _cycles(lesson: Lesson, splines: BlockSplines) -> _Cycles:
    xx, xy = [], []
    for run in lesson:
        columns = [splines.columns(each.blocks, each.times) for each in run]
        mean = np.vstack(columns).mean(0)
        for x, (values, times, blocks) in zip(columns, run, strict=True):
            starts = splines.cycle_starts(blocks)
            cuts = np.unique([0, *np.searchsorted(times, starts), len(times)])
            for start, stop in pairwise(cuts):
                part = x[start:stop] - mean
                xx.append(part.T @ part)
                xy.append(part.T @ values[start:stop])
    return _Cycles(np.array(xx), np.array(xy))


def _solve(teachers: list[_Cycles]) -> Array | None:
    """Fit the course, if it explains more than the scatter of the cycles would."""
    if not teachers:
        return None
    xx = np.sum([own.xx.sum(0) for own in teachers], axis=0)
    xy = np.sum([own.xy.sum(0) for own in teachers], axis=0)
    inverse = np.linalg.inv(xx + _RIDGE * xx.diagonal().mean() * np.eye(len(xx)))
    coef = inverse @ xy
    errors = np.vstack([own.xy - own.xx @ coef for own in teachers])
    # Without a response, coef @ xy is a sum of squared normals weighted by the
    # eigenvalues of this. Satterthwaite's rule makes that an F ratio.
    noise = inverse @ errors.T @ errors * len(errors) / max(len(errors) - 1, 1)
    dof = np.trace(noise) ** 2 / np.trace(noise @ noise)
    least = np.trace(noise) * stats.f.isf(_CHANCE, dof, dof * (len(errors) - 1))
    return coef if coef @ xy > least else None
