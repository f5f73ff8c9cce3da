"""The observed response to blocks, with overlap removed, for a test to read.

Each kind of block has a column for every tenth of a second before its onset, during
it, and after its offset. What no column covers is rest. The estimate is smoothed
afterwards, by a window that ends. So it draws only on nearby times, where a Laguerre
function has a tail and fitted splines ring beside a sharp change.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ...core.base.journal import listing, note
from ...core.base.limits import check_values
from ...core.base.types import Array
from ...core.design.matrix import Design
from ...core.design.moments import Moments, accumulate
from ...core.effects.effect import Effect
from ...core.effects.mixing import Readout
from ...core.effects.model import Solution
from ...core.fitting.problem import Regression
from ...core.fitting.rest import checked_rest, per_rest
from ...core.series.signals import Dataset, Rows, Span, block_size
from ...core.solve.linalg import Factor
from ..blocks.effect import (
    ALIKE,
    LEAD,
    REACH,
    TAIL,
    Block,
    block_span,
    fitted_duration,
    read_effect,
    smoothed,
    typical_duration,
)
from ..blocks.schedule import Schedule
from ..blocks.splines import LONGEST, typical
from ..model import ORFModel

#: The seconds that a column covers.
STEP = 0.1
# Rest is the last 30% of a typical pause. For a long support it shrinks, but a quarter
# of the pauses keep this many seconds of it.
_RECOVERING, _LEAST_REST = 0.7, 0.5


class _Steps(NamedTuple):
    """The samples before, in and after a typical block, and in one step."""

    before: int
    during: int
    after: int
    width: int
    sfreq: float

    @classmethod
    def of(cls, blocks: list[Array], whole: bool, after: float, sfreq: float) -> Self:
        """Suit some blocks; unless they are followed ``whole``, long ones level off."""
        usual = typical(np.concatenate([own[:, 1] - own[:, 0] for own in blocks]))
        usual = usual if whole else min(usual, LONGEST)
        width = max(round(STEP * sfreq), 1)
        during = max(round(usual * sfreq / width), 1) * width
        # One more sample covers the whole span, however the offset is rounded.
        return cls(round(LEAD * sfreq), during, round(after * sfreq) + 1, width, sfreq)

    def mark(self, blocks: ArrayLike, lags: range) -> sparse.csr_array:
        """Mark the step that each sample is in, for (onset, offset) rows."""
        lengths = self.before, self.during, self.after
        sizes = [max(round(n / self.width), 1) for n in lengths]
        firsts = np.cumsum([0, *sizes])
        rows, columns = [np.empty(0, int)], [np.empty(0, int)]
        for onset, offset in np.round(np.multiply(blocks, self.sfreq)):
            bounds = [onset - self.before, onset, offset, offset + self.after]
            for part, first in enumerate(firsts[:-1]):
                start, stop = np.clip(bounds[part : part + 2], lags.start, lags.stop)
                samples = np.arange(int(start), int(stop))
                # A longer block, or one of unknown onset, stays at the last step.
                since = np.minimum(
                    (samples - bounds[part]) / self.width, sizes[part] - 1
                )
                rows.append(samples - lags.start)
                columns.append(first + since.astype(int))
        places = np.concatenate(rows), np.concatenate(columns)
        return sparse.csr_array(
            (np.ones(len(places[0])), places), (len(lags), firsts[-1])
        )


@dataclass
class _Indicators(Design):
    """A sparse matrix for each segment."""

    matrices: list[sparse.csr_array]

    def gram(self, rows: Rows) -> tuple[Array, Array]:
        parts = [self.matrices[k][start:stop] for k, start, stop in rows]
        whole = sparse.vstack(parts, "csr")
        return (whole.T @ whole).toarray(), np.array([part.sum(0) for part in parts])

    def cross(self, blocks: Iterable[tuple[Span, Array]], n_channels: int) -> Array:
        zeros = np.zeros((self.matrices[0].shape[1], n_channels))
        return sum((self.columns(span) @ block.T for span, block in blocks), zeros)

    def predict(self, coef: Array, span: Span) -> Array:
        return coef.T @ self.columns(span)

    def columns(self, span: Span) -> Array:
        matrix = self.matrices[span.segment]  # whose own slices are slow to make
        ends = matrix.indptr[span.start : span.stop + 1]
        own, dense = slice(ends[0], ends[-1]), np.zeros((matrix.shape[1], span.size))
        samples = np.arange(span.size).repeat(np.diff(ends))
        dense[matrix.indices[own], samples] = matrix.data[own]
        return dense

    def block_size(self, n_channels: int) -> int:
        return block_size(max(n_channels, self.matrices[0].shape[1]))


def observed_regression(
    model: ORFModel, data: Dataset[Schedule], effect: Effect, fitted: Solution
) -> Regression:
    """Pose the regression whose readout is a weighted sum of blocks, in percent."""
    sfreq, span = model.sfreq, model.support + TAIL
    usual = fitted_duration(fitted) or typical_duration(data.inputs.blocks)
    asked = _by_condition(
        read_effect(effect, model.conditions, usual), model.conditions
    )
    after, kinds = _recovery(data.inputs.blocks, span), dict(_kinds(data.inputs, asked))
    steps = {b: _Steps.of(own, b in asked, after, sfreq) for b, own in kinds.items()}
    design = _Indicators(
        [
            sparse.hstack(
                [steps[b].mark(kinds[b][k], range(signal.n_times)) for b in kinds],
                "csr",
            )
            for k, signal in enumerate(data.signals)
        ]
    )
    n_columns = design.matrices[0].shape[1]
    check_values(4.0 * n_columns**2, "A test of these blocks", "Test shorter blocks")
    longest = max(block.duration for block in asked)
    lags = range(*block_span(longest, min(after, span), sfreq, n_columns)[1:])
    course = sparse.hstack(
        [asked.get(b, 0) * steps[b].mark([[0, b.duration]], lags) for b in kinds]
    ).toarray()
    moments = accumulate(design, data, data.rows)
    # Epochs may end before the model's span does.
    unseen = course[:, moments.x_sums.sum(0) == 0].any(1) & (np.array(lags) > 0)
    course = course[~np.logical_or.accumulate(unseen)]
    shapes = smoothed(course.T, -lags.start, sfreq).T
    rest = _resting_level(moments)
    data, moments = _scaled(data, moments, 100 * np.nan_to_num(per_rest(rest)))
    estimate = (
        "the observed envelope in percent of rest, with the overlap of blocks removed, "
        f"smoothed over {REACH:g} s either way"
    )
    when = f"from {after:.2g} s after a block until {LEAD:g} s before the next"
    note("Estimate", f"{estimate}; not the fit's Laguerre curve")
    note("Rest", when)
    return Regression(
        design,
        data,
        data.rows,
        moments,
        True,
        fitted,
        readout=Readout.of(effect, [], shapes[None], lags.start),
        slow_noise=True,
        against_rest=abs(sum(asked.values())) > 1e-9,
        without_rest=np.isnan(rest),
        duration=longest,
        account=(
            f"The estimate was not the fitted curve but the observed envelope, in "
            f"percent of rest. It was found by least squares in steps of {STEP:g} s, "
            "which removed the overlap of blocks, and smoothed by a Hann window of "
            f"{2 * REACH:g} s. Rest ran {when}."
        ),
    )


def _by_condition(
    weights: dict[Block, float], conditions: list[str]
) -> dict[Block, float]:
    """Share out the weight of a block that has no condition."""
    shared: dict[Block, float] = {}
    for (duration, name), weight in weights.items():
        names = conditions if conditions and name is None else [name]
        for block in (Block(duration, each) for each in names):
            shared[block] = shared.get(block, 0) + weight / len(names)
    return shared


def _resting_level(moments: Moments) -> Array:
    """Get each channel's level where no column is active, or NaN if it has none."""
    xx, xy, yy = moments.equations(True)
    factor = Factor(xx, np.maximum(xx.diagonal(), 1))
    means = moments.x_sums.sum(0) / moments.counts.sum()
    if np.abs(means @ factor.null_space).max(initial=0) > 1e-6:
        raise ValueError(
            f"The data hold no rest, which ends {LEAD:g} s before a block, so its "
            "response has no percent. Start the epochs at least 1.5 s before the "
            "onset, or test the Raw."
        )
    coef = factor.solve(xy)
    level = np.average(moments.background(coef, True).levels, 0, moments.counts)
    spread = np.sqrt(yy / moments.counts.sum())
    return checked_rest(level, spread, intact=True)


def _scaled(data: Dataset, moments: Moments, scale: Array) -> tuple[Dataset, Moments]:
    """Multiply each channel by a factor, without reading it again."""
    scaled = moments.of_channels(lambda y: y * scale)
    scaled.products.yy[:] *= scale
    return data.derived(lambda span: data.read(span) * scale[:, None]), scaled


def _recovery(blocks: list[Array], wanted: float) -> float:
    """Choose how many seconds after a block are not yet rest, from the pauses alone."""
    pauses = np.concatenate([own[1:, 0] - own[:-1, 1] for own in blocks]) - LEAD
    if not len(pauses):
        return max(wanted, LONGEST)
    after = max(wanted, min(_RECOVERING * np.median(pauses), LONGEST))
    after = min(after, np.quantile(pauses, 0.75) - _LEAST_REST)
    if after < REACH:
        raise ValueError(
            f"The pauses between blocks last about {np.median(pauses) + LEAD:.2g} s, "
            "too short to show the resting level, so a block's response cannot be "
            "observed. Compare the conditions with modulation_depth."
        )
    return STEP * np.ceil(after / STEP - 0.01)


def _kinds(
    schedule: Schedule, asked: Iterable[Block]
) -> Iterator[tuple[Block, list[Array]]]:
    """Sort each condition's blocks to the nearest duration asked, or else to 0."""
    used = []
    for name in dict.fromkeys([*schedule.kinds, *(b.condition for b in asked)]):
        own = schedule.kinds.get(name, [np.empty((0, 2))])
        durations = [b.duration for b in asked if b.condition == name]
        lengths = [each[:, 1] - each[:, 0] for each in own]
        nearest = [
            np.argmin(
                [
                    *(np.abs(np.log(each / d)) for d in durations),
                    np.full(len(each), np.log(ALIKE) - 1e-3),
                ],
                axis=0,
            )
            for each in lengths
        ]
        for k, duration in enumerate([*durations, 0.0]):
            chosen = [each[to == k] for each, to in zip(own, nearest, strict=True)]
            of = f" of {name!r}" if name else ""
            if n_blocks := sum(map(len, chosen)):
                usual = typical(np.diff(np.concatenate(chosen)).ravel())
                text = f"{n_blocks}{of} lasting about {usual:.3g} s"
                used += [f"{text}, for {duration:g} s"] * bool(duration)
                yield Block(duration, name), chosen
            elif duration:
                found = np.unique(np.round(np.concatenate(lengths), 1))
                raise ValueError(
                    f"No block{of} lasts about {duration:g} s, so its response cannot "
                    f"be observed. Test one of the durations that occur: "
                    f"{listing(found[np.isfinite(found)].tolist(), 8)}."
                )
    note("Blocks tested", "; ".join(used))
