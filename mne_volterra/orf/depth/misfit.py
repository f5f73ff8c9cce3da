"""Check a map's regressor against a free course, where the data show a response.

The free course is the regressors plus each condition's splines, with a level for each
block's cycle. With Z those columns, a single pass keeps Z'Z and Z'Y in a few folds of
cycles. Any mean of channels can then be fitted both ways, and leaving out one fold at a
time gives the noise of whatever is derived from the fits.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations

import numpy as np
from scipy import stats
from scipy.ndimage import uniform_filter1d

from ...core.base.arithmetic import inverse_or_zero
from ...core.base.journal import count, note, warn
from ...core.base.types import Array
from ...core.series.signals import Dataset, Span
from ..blocks.schedule import Schedule
from ..blocks.splines import BlockSplines, typical
from .glm import EnvelopeGLM
from .regressors import DepthRegressors
from .stretches import fresh_spans, stretches

# A prime, so that conditions which take turns reach every fold.
_N_FOLDS = 13
_FEWEST_BLOCKS = 4
# Noise passes for a misfit this rarely, unless the map itself shows one.
_CHANCE, _CHANCE_IF_ODD = 0.005, 0.5
# Channels are averaged if their t is at least this share of the strongest.
_ALIKE = 0.7
# A misfit matters if a depth is out by this factor, and by this share of the course's
# largest value.
_FACTOR, _SHARE = 2.0, 0.25
# It also matters if it moves a difference by this share of the larger depth, where most
# blocks of one condition last this many times as long as most of the other.
_MOVED, _UNLIKE = 0.15, 1.25
# Courses are read at this rate in Hz, as means over this many samples.
_RATE, _SMOOTHING = 20, 9
# This share of the typical column's power settles what the blocks leave open.
_RIDGE = 1e-4


class FreeCourse:
    """Sums from which to fit the response freely, gathered as the data stream past.

    Parameters
    ----------
    data : Dataset
        Its inputs are the regressors, condition by condition.
    kinds : dict of str to list of array
        Each condition's (onset, offset) rows in each segment.
    sfreq : float
        The rate of the data in Hz.
    """

    def __init__(
        self, data: Dataset[list[Array]], kinds: dict[str, list[Array]], sfreq: float
    ) -> None:
        self._x, self._kinds, self._sfreq = data.inputs, kinds, sfreq
        self._blocks = Schedule.of(dict(kinds.items())).blocks
        self._pooled = BlockSplines.suiting(self._blocks)
        self._splines = [
            replace(self._pooled, after_onset=BlockSplines.suiting(own).after_onset)
            for own in kinds.values()
        ]
        lengths = [np.diff(np.vstack(own)).ravel() for own in kinds.values()]
        self._durations = [typical(own) for own in lengths]
        self._unlike = list(_unlike_pairs(lengths))
        self._spans: dict[int, list[Span]] = {}
        for span in (s for group in stretches(data, 0) for s in fresh_spans(group)):
            self._spans.setdefault(span.segment, []).append(span)
        self._n_x, self._n_cycles, self._laid_out = len(self._x[0]), 0, -1
        self._cycles: list[tuple[int, Array]] = []
        self._n_parts = self._n_x // len(kinds)
        # Where the regressors end, each condition's splines, and any shared ones.
        self._ends = np.cumsum([c.shape[1] for c in self._columns(0, np.arange(0))])
        size = self._ends[-1]
        self._zz = np.zeros((_N_FOLDS, size, size))
        self._zy = np.zeros((_N_FOLDS, size, data.n_channels), np.float32)

    def add(self, span: Span, block: Array) -> None:
        """Add a block of the envelope, shape (n_channels, n_times)."""
        if span.segment != self._laid_out:
            self._lay_out(span.segment)
        met = [
            c for c in self._cycles if c[1][0] < span.stop and c[1][-1] >= span.start
        ]
        if not met:
            return
        folds, cycles = zip(*met, strict=True)
        columns = np.hstack(self._columns(span.segment, np.concatenate(cycles)))
        pieces = np.split(columns, np.cumsum(list(map(len, cycles)))[:-1])
        for fold, rows, z in zip(folds, cycles, pieces, strict=True):
            z -= z.mean(0)
            inside = (rows >= span.start) & (rows < span.stop)
            part, used = z[inside], z.any(0)
            self._zz[fold] += part.T @ part
            at = rows[inside] - span.start
            unbroken = len(at) and at[-1] - at[0] < len(at)
            y = block[:, at[0] : at[-1] + 1] if unbroken else block[:, at]
            self._zy[fold, used] += part[:, used].T @ y.T

    def _lay_out(self, segment: int) -> None:
        """Cut a segment into cycles, and give each its fold."""
        step = max(int(self._sfreq // _RATE), 1)
        spans = self._spans[segment]
        rows = np.concatenate([np.arange(s.start, s.stop, step) for s in spans])
        starts = self._pooled.cycle_starts(self._blocks[segment])
        self._laid_out, self._cycles = segment, []
        for own in np.split(rows, np.searchsorted(rows / self._sfreq, starts)):
            if len(own) > 1:
                self._cycles.append((self._n_cycles % _N_FOLDS, own))
                self._n_cycles += 1

    def _columns(self, segment: int, rows: Array) -> list[Array]:
        sets = list(zip(self._splines, self._kinds.values(), strict=True))
        if self._unlike:
            longest = max(self._splines, key=lambda each: each.after_onset)
            sets.append((longest, self._blocks))
        free = [each.columns(own[segment], rows / self._sfreq) for each, own in sets]
        return [self._x[segment][:, rows].T, *free]

    def check(
        self,
        glm: EnvelopeGLM,
        percent: Array,
        regressors: DepthRegressors,
        part: int,
        names: list[str],
    ) -> None:
        """Note how well the regressors fit, and warn if that changes the map."""
        if self._n_cycles < _FEWEST_BLOCKS or not self._zz.any():
            note("Fit", "too few blocks to check the regressor")
            return
        text, percent = None, np.nan_to_num(percent)
        for rows, chance in self._places(glm, percent, part):
            weights = percent[rows] / len(rows)
            zy = self._zy[..., rows] @ weights
            plain = self._fit(zy, np.arange(self._n_x))
            free = self._fit(zy, np.arange(self._ends[len(self._kinds)]))
            share, p = self._compare(plain, free)
            if chance < _CHANCE and p > chance:
                continue
            place = names[rows[0]]
            place += f" and {count(len(rows) - 1, 'other')}" * (len(rows) > 1)
            # The map's own coefficients, varying over the folds as the refits do.
            mapped = weights @ glm.coef_[rows] + (plain - plain[0])[:, : self._n_x]
            fault = self._wrong_difference(zy, plain, part)
            if not fault and p <= chance:
                fault = self._wrong_size(regressors, part, mapped, free)
            if fault or text is None:
                text = f"the regressor explains {share:.0%} of the response at {place}"
            if fault:
                warn(
                    f"The regressor does not fit the response at {place}: {fault}. "
                    + _remedy(regressors, part)
                )
                break
        note("Fit", text or "no clear response to compare the regressor with")

    def _places(
        self, glm: EnvelopeGLM, percent: Array, part: int
    ) -> Iterator[tuple[Array, float]]:
        """Yield sets of rows that respond, each with the p that its misfit needs."""
        n_parts, size = self._n_parts, len(percent)
        least = stats.t.isf(0.025 / size, glm.dof_)
        # Each part in each condition, and then in their mean.
        means = np.tile(np.eye(n_parts), len(self._kinds))
        t = np.column_stack([glm.t_, *(glm.contrast(w).t for w in means)])
        t *= (percent != 0)[:, None]
        # Single conditions are a further search, and need a larger t.
        stricter = stats.t.isf(0.025 / size / len(self._kinds) ** 2, glm.dof_)
        t[:, : self._n_x] *= least / stricter
        sides = {
            (k, sign): side
            for k in {0, part}
            for sign in (1, -1)
            if (side := (sign * t[:, k::n_parts]).max(1)).max() > least
        }
        for key, side in sorted(sides.items(), key=lambda item: -item[1].max()):
            rows = np.argsort(-side)[: np.count_nonzero(side >= _ALIKE * side.max())]
            # A negative rebound after a clear fall already speaks against the shape.
            odd = key == (1, -1) and t[rows, ::n_parts].max() > least
            yield rows, _CHANCE_IF_ODD if odd else _CHANCE
        if not sides:
            # A regressor can miss a response entirely. A search for the best free fit
            # favours misfit, so it must allow for the number of channels.
            zy = self._zy.sum(0, dtype=float)
            explained = (np.linalg.inv(self._ridged(self._zz.sum(0))) @ zy * zy).sum(0)
            strength = explained * inverse_or_zero(glm.scale_**2) * (percent != 0)
            yield strength.argmax(keepdims=True), _CHANCE / 10 / size

    def _ridged(self, zz: Array) -> Array:
        """Make the splines yield to the regressors where either would do."""
        ridge = np.full(zz.shape[-1], _RIDGE * self._zz.sum(0).diagonal().mean())
        ridge[: self._n_x] *= 1e-6
        return zz + np.diag(ridge)

    def _fit(self, zy: Array, columns: Array) -> Array:
        """Fit some columns to all folds, then less each; the others' weights are 0."""
        zz, zy = (
            each.sum(0) - np.insert(each[: self._n_cycles], 0, 0, axis=0)
            for each in (self._zz, zy[..., None])
        )
        zz, coef = self._ridged(zz)[:, columns][..., columns], np.zeros_like(zy)
        coef[:, columns] = np.linalg.solve(zz, zy[:, columns])
        return coef[..., 0]

    def _compare(self, plain: Array, free: Array) -> tuple[float, float]:
        """Get the regressors' share of the response's power, and the misfit's p."""
        zz, extra, n = self._zz.sum(0), free - plain, len(free) - 1
        scatter = extra[1:] - extra[1:].mean(0)
        noise = scatter @ zz @ scatter.T * (n - 1) / n
        fitted, missed = plain[0] @ zz @ plain[0], extra[0] @ zz @ extra[0]
        if not (expected := np.trace(noise)) > 0:
            return 1.0, 1.0
        # Without misfit, ``missed`` is a sum of squared normals weighted by the
        # eigenvalues of ``noise``. Satterthwaite's rule makes that an F ratio.
        dof = expected**2 / (noise**2).sum()
        p = stats.f.sf(missed / expected, dof, dof * (n - 1))
        return fitted / (fitted + max(missed - expected, 1e-12 * expected)), p

    def _wrong_difference(self, zy: Array, plain: Array, part: int) -> str | None:
        """Say if a difference changes once all conditions share a freer shape."""
        if not self._unlike:
            return None
        shared = self._fit(zy, np.r_[: self._n_x, self._ends[-2] : self._ends[-1]])
        before, after = (
            c[:, part : self._n_x : self._n_parts].T for c in (plain, shared)
        )
        for i, j, n_blocks in self._unlike:
            dof = min(n_blocks, len(plain) - 1) - 1
            errors = stats.t.isf(_CHANCE / 4 / len(self._unlike), dof)
            shift = before[i] - before[j] - (after[i] - after[j])
            matters = _MOVED * np.abs(before[[i, j], 0]).max()
            if abs(shift[0]) > max(matters, errors * _error(shift)):
                names = list(self._kinds)
                return (
                    f"the blocks of {names[i]!r} are shorter than those of "
                    f"{names[j]!r}, and the wrong shape alone moves the difference of "
                    f"their depths by about {abs(shift[0]):.0f}% of rest"
                )
        return None

    def _wrong_size(
        self, regressors: DepthRegressors, part: int, mapped: Array, free: Array
    ) -> str | None:
        """Say if a typical block's fall or rebound has the wrong sign or size."""
        for k, name in enumerate(self._kinds):
            if not np.isfinite(duration := self._durations[k]):
                continue
            block = np.array([[0, duration]])
            end = duration + max(self._pooled.after_offset, 1)
            times = np.arange(round(end * _RATE)) / _RATE
            x = regressors.evaluate(block, _RATE, len(times))
            splines = self._splines[k].columns(block, times).T
            course = free[:, k * len(x) : (k + 1) * len(x)] @ x
            course += free[:, self._ends[k] : self._ends[k + 1]] @ splines
            course, shape = (
                (1 if part else -1) * uniform_filter1d(each, _SMOOTHING)
                for each in (course, x[part])
            )
            # The suppression by a brief stimulus comes after it.
            window = times >= duration if part else times < max(duration, 1)
            inside = course[:, window]
            sign = 1 if part or inside[0].mean() > 0 else -1
            seen = inside[:, (sign * inside[0]).argmax()]
            drawn = mapped[:, k * len(x) + part] * shape[window].max()
            low, high = sorted([seen / _FACTOR, seen * _FACTOR], key=lambda v: v[0])
            # An extreme is partly noise, so a size needs more evidence than a sign.
            negative = drawn[0] < -2 * _error(drawn)
            errors = 1 if negative and (part or seen[0] > 0) else 2
            if abs(drawn[0] - seen[0]) > _SHARE * np.abs(course[0]).max() and any(
                gap[0] > errors * _error(gap) for gap in (low - drawn, drawn - high)
            ):
                return (
                    f"it draws a {'rebound' if part else 'fall'} of {drawn[0]:.0f}%"
                    f"{f' in {name!r}' * bool(name)}, where the data show "
                    f"{round(seen[0])}%"
                )
        return None


def _unlike_pairs(lengths: list[Array]) -> Iterator[tuple[int, int, int]]:
    """Yield a condition, one with longer blocks, and the rarer one's block count."""
    known = [own[np.isfinite(own)] for own in lengths]
    for (i, short), (j, long) in permutations(enumerate(known), 2):
        n_blocks = min(len(short), len(long))
        if n_blocks >= _FEWEST_BLOCKS and (
            _UNLIKE * np.quantile(short, 0.75) < np.quantile(long, 0.25)
        ):
            yield i, j, n_blocks


def _error(values: Array) -> float:
    """Get the jackknife's standard error of a value: of all folds, then less each."""
    return float(values[1:].std() * np.sqrt(len(values) - 2))


def _remedy(regressors: DepthRegressors, part: int) -> str:
    if regressors.learnt:
        text = "Learn the course where this response is, or from blocks like these"
    else:
        text = (
            "Learn the course from other subjects with study_depths, or give as orf a "
            "fit_orf of other data"
        )
    other = "part='whole'" if part else "part='rebound' for a rise after the block"
    return f"{text}, or map {other}. depth.peak().plot() shows the response."
