"""Learn the course of the response to a block from other people's envelopes."""

from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.linalg import block_diag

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
# A cycle or a subject counts for less beyond this many times the typical power.
_WILD = 4
# Conditions whose durations differ by this factor get gains, fitted in so many turns.
_UNLIKE, _TURNS = 1.25, 30
# A gain below this hardly counts as a response.
_FAINT = 0.2
_NO_BLOCKS = np.empty((0, 2))


class Excerpt(NamedTuple):
    """An unbroken part of an envelope, relative to the median of its run.

    ``times`` and ``blocks``, shape (n_blocks, 2), are in seconds on one clock.
    ``kinds`` holds the blocks of each condition.
    """

    values: Array
    times: Array
    blocks: Array
    kinds: dict[str, Array]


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
    """Keep the mean of some channels, each relative to its own level in the run."""
    data, sfreq = prepared.data, prepared.recording.sfreq
    kinds = pooled_blocks(prepared, LONGEST)
    blocks = Schedule.of(dict(kinds.items())).blocks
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
        # Artefacts raise the mean, and would shrink the rest of the run.
        weights /= np.median(weights @ whole) or 1
        lesson.append(
            [
                Excerpt(
                    weights @ part - 1,
                    np.arange(start, stop) / sfreq,
                    blocks[k],
                    {name: own[k] for name, own in kinds.items()},
                )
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
    timings = {name: _timing(lesson) for name, lesson in lessons.items()}
    kinds = sorted({kind for lesson in lessons.values() for kind in lesson[0][0].kinds})
    durations = {name: _durations(lesson, kinds) for name, lesson in lessons.items()}
    sums = cache(lambda name, splines: _sums(lessons[name], splines, kinds))
    courses: dict[str, LearntCourse | None] = dict.fromkeys(learners)
    for learner in learners:
        if not (teachers := [name for name in lessons if name != learner]):
            continue
        # Whoever is left out, a median takes few values, so few bases are needed.
        duration, *spans = map(typical, np.array([timings[t] for t in teachers]).T)
        splines = BlockSplines(*spans)
        taught = [sums(name, splines) for name in teachers]
        each = list(zip(_tamed([own.power for own in taught]), taught, strict=True))
        coef = _pooled(np.vstack([weight * own.cycles for weight, own in each]))
        if coef is None:
            continue
        lengths = np.apply_along_axis(typical, 0, [durations[t] for t in teachers])
        if lengths.min() * _UNLIKE < lengths.max(where=lengths < np.inf, initial=0):
            zz = np.sum([weight * own.kinds for weight, own in each], axis=0)
            coef, gains = _with_gains(zz, len(kinds))
            # Blocks that hardly respond do not show how far the course would go.
            duration = typical(lengths[np.abs(gains) > _FAINT])
        courses[learner] = LearntCourse(splines, coef, duration, place)
    return courses


def _timing(lesson: Lesson) -> tuple[float, float, float]:
    """Get a subject's typical duration, and the spans of splines that suit them."""
    excerpts = [each for run in lesson for each in run]
    # Conditions that touch are one block as to the pauses, but two as to duration.
    apart = [own for each in excerpts for own in each.kinds.values()]
    return (
        typical(np.diff(np.vstack(apart))),
        BlockSplines.suiting(apart).after_onset,
        BlockSplines.suiting([each.blocks for each in excerpts]).after_offset,
    )


def _durations(lesson: Lesson, names: list[str]) -> list[float]:
    held = [each.kinds for run in lesson for each in run]
    blocks = (np.vstack([own.get(name, _NO_BLOCKS) for own in held]) for name in names)
    return [typical(np.diff(own)) for own in blocks]


class _Sums(NamedTuple):
    """A subject's Z'Z, where Z is the columns and then the envelope.

    ``cycles`` has one for each block's cycle, with the conditions pooled. In ``kinds``
    each condition has its own columns. ``power`` is the envelope's variance.
    """

    cycles: Array
    kinds: Array
    power: float


def _tamed(powers: list[float]) -> Array:
    """Get weights that keep each power within a few times the typical one."""
    most = _WILD * np.quantile(powers, 0.5, method="lower")
    return np.array([most / power if power > most > 0 else 1 for power in powers])


def _sums(lesson: Lesson, splines: BlockSplines, names: list[str]) -> _Sums:
    parts, runs = [], []
    for k, run in enumerate(lesson):
        for values, times, blocks, kinds in run:
            x = [splines.columns(kinds.get(name, _NO_BLOCKS), times) for name in names]
            starts = splines.cycle_starts(blocks)
            cuts = np.unique([0, *np.searchsorted(times, starts), len(times)])
            parts += np.split(np.column_stack([*x, values]), cuts[1:-1])
            runs += [k] * (len(cuts) - 1)
    weights = _tamed([np.mean(z[:, -1] ** 2) for z in parts])
    sizes = weights * [len(z) for z in parts]
    means = np.array([z.mean(0) for z in parts])
    for own in np.equal.outer(range(len(lesson)), runs):
        means[own] = np.average(means[own], 0, sizes[own])
    parts = [(z - m) * w**0.5 for z, m, w in zip(parts, means, weights, strict=True)]
    pool = _mixing(np.ones(len(names)), np.eye(x[0].shape[1]))
    cycles = np.array([z.T @ z for z in (part @ pool.T for part in parts)])
    whole = np.vstack(parts)
    return _Sums(cycles, whole.T @ whole, cycles[:, -1, -1].sum() / sizes.sum())


def _mixing(gains: Array, courses: Array) -> Array:
    """Make the matrix that combines the conditions' columns, and keeps the envelope."""
    return block_diag(np.kron(gains, courses), 1)


def _inverse(zz: Array) -> Array:
    xx = zz[:-1, :-1]
    return np.linalg.inv(xx + _RIDGE * xx.diagonal().mean() * np.eye(len(xx)))


def _pooled(cycles: Array) -> Array | None:
    """Fit the course, if it explains more than the scatter of the cycles would."""
    inverse, xy = _inverse(cycles.sum(0)), cycles[:, :-1, -1].sum(0)
    coef = inverse @ xy
    errors = cycles[:, :-1] @ np.append(-coef, 1)
    # Without a response, coef @ xy is a sum of squared normals weighted by the
    # eigenvalues of this. Satterthwaite's rule makes that an F ratio.
    noise = inverse @ errors.T @ errors * len(errors) / max(len(errors) - 1, 1)
    dof = np.trace(noise) ** 2 / np.trace(noise @ noise)
    least = np.trace(noise) * stats.f.isf(_CHANCE, dof, dof * (len(errors) - 1))
    return coef if coef @ xy > least else None


def _with_gains(zz: Array, n_kinds: int) -> tuple[Array, Array]:
    """Fit one course and a gain for each condition, the largest being ±1, in turns.

    Otherwise the course would take up a difference in depth between short and long
    blocks, and the maps would lose it.
    """
    columns, kinds = np.eye((len(zz) - 1) // n_kinds), np.eye(n_kinds)

    def fit(mixing: Array) -> tuple[Array, float]:
        mixed = mixing @ zz @ mixing.T
        weights = _inverse(mixed) @ mixed[:-1, -1]
        return weights, weights @ mixed[:-1, -1]

    found = []
    # Conditions may go opposite ways, so each is a start of its own.
    for gains in kinds[zz.diagonal()[: -1 : len(columns)] > 0]:
        for _ in range(_TURNS):
            gains = fit(_mixing(kinds, fit(_mixing(gains, columns))[0]))[0]
            gains /= np.abs(gains).max()
        found.append((*fit(_mixing(gains, columns)), gains))
    coef, _, gains = max(found, key=lambda each: each[1])
    return coef * np.copysign(1, gains.sum()), gains  # as the pooled blocks go
