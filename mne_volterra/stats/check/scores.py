"""What a model leaves of the data, along columns that it lacks, stretch by stretch."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from sklearn.utils.extmath import randomized_svd

from ...core.base.arithmetic import FLAT
from ...core.base.journal import track
from ...core.base.types import Array
from ...core.design.matrix import Design
from ...core.design.remainders import Remainders
from ...core.effects.model import Responder
from ...core.folds.folder import Folder, with_overlaps
from ...core.folds.units import cut_units
from ...core.noise.residuals import Pilot, spread_windows
from ...core.series.signals import Dataset, Rows, Signal, Span, block_size, n_rows
from ...core.solve.solver import Solver
from ..resampling.draws import random_signs

# The channels are reduced to this many components, found in so many samples.
_N_COMPONENTS, _N_WINDOWS, _N_PER_WINDOW = 24, 64, 64
# No component is amplified as if it had less than this share of the first's variance.
_FLOOR = 0.01
# Long data are cut into about this many stretches, but a run into no fewer than so.
N_STRETCHES, _PER_RUN = 300, 30
# The noise in the fitted response is measured under this many sets of signs.
_N_DRAWS = 4


class Components(NamedTuple):
    """Mixtures of the channels with about equal variance.

    ``mixing``, shape (n_components, n_channels), makes them, and ``patterns``, of the
    same shape, takes them back to channels whose standard deviations are ``scales``.
    """

    mixing: Array
    patterns: Array
    scales: Array

    @classmethod
    def of(cls, data: Dataset, sfreq: float) -> "Components":
        """Find the principal components of a sample of the standardised channels."""
        size = max(round(2 * sfreq), _N_PER_WINDOW)
        parts, power = [], np.zeros(data.n_channels)
        for segment, start, stop in spread_windows(data.rows, size, size, _N_WINDOWS):
            block = data.signals[segment].read_finite(start, stop)
            block = block[:, :: max((stop - start) // _N_PER_WINDOW, 1)]
            parts.append(block - block.mean(1, keepdims=True))
            power += (block**2).sum(1)
        sample = np.hstack(parts)
        spread = (sample**2).sum(1)
        live = spread > FLAT * power
        if not live.any():
            raise ValueError("Every channel is flat. Check picks and the data.")
        scales = np.sqrt(np.where(live, spread, 0) / sample.shape[1])
        axes, sizes, _ = randomized_svd(
            sample[live] / np.sqrt(spread[live, None]), _N_COMPONENTS, random_state=0
        )
        kept = sizes > 1e-6 * sizes[0]
        axes, sizes = axes[:, kept].T, np.hypot(sizes[kept], _FLOOR**0.5 * sizes[0])
        mixing, patterns = np.zeros((2, len(axes), data.n_channels))
        mixing[:, live] = axes / sizes[:, None] / scales[live]
        patterns[:, live] = axes * sizes[:, None]
        return cls(mixing, patterns, scales)


def cut_stretches(data: Dataset, shortest: int) -> list[Rows]:
    """Cut each run into stretches of one length."""
    folder = with_overlaps(Folder(list(range(len(data.signals)))), data)
    runs: dict[int, list[Span]] = {}
    for span in data.rows:
        runs.setdefault(data.baselines[span.segment], []).append(span)
    stretches = []
    for rows in map(tuple, runs.values()):
        most = max(round(N_STRETCHES * n_rows(rows) / n_rows(data.rows)), _PER_RUN)
        stretches += cut_units(folder, rows, shortest, 1, most)
    return stretches


class Score(NamedTuple):
    """The residuals along some columns Z, made orthogonal to the design.

    ``shares``, shape (n_stretches, n_columns, n_components), add up to Z'r. ``gram``
    is Z'Z, and ``power`` is its diagonal before the design was taken out.
    """

    shares: Array
    gram: Array
    power: Array

    def summed(self) -> "Score":
        """Add up columns that do not overlap into one."""
        gram, power = self.gram.sum(keepdims=True), self.power.sum(keepdims=True)
        return Score(self.shares.sum(1, keepdims=True), gram, power)


class _Stacked(Signal):
    """The components of one segment, with other columns below them."""

    def __init__(
        self, signal: Signal, segment: int, mixing: Array, more: Responder, n_more: int
    ) -> None:
        self._signal, self._segment = signal, segment
        self._mixing, self._more = mixing, more
        self.n_channels, self.n_times = len(mixing) + n_more, signal.n_times

    def read(self, start: int, stop: int) -> Array:
        span = Span(self._segment, start, stop)
        pieces = span.blocks(block_size(self._signal.n_channels))
        mixed = [self._mixing @ self._signal.read_finite(*p[1:]) for p in pieces]
        return np.vstack([np.hstack(mixed), self._more(span)])


def no_columns(span: Span) -> Array:
    """Give no series, shape (0, span.size)."""
    return np.empty((0, span.size))


def stack(
    data: Dataset, mixing: Array, columns: Responder = no_columns, n_columns: int = 0
) -> Dataset:
    """Put components in place of the channels, and some columns below them."""
    signals = enumerate(data.signals)
    return replace(
        data, signals=[_Stacked(s, k, mixing, columns, n_columns) for k, s in signals]
    )


class Refit:
    """Least squares for stacked data, of which the first ``n`` series are components.

    With ``centre``, each of the data's baselines has a level.

    Attributes
    ----------
    coef : array, shape (p, n)
        The components' coefficients.
    pilot : Pilot
        Their whole fit, for a noise model to learn from.
    xx : array, shape (p, p)
        X'X, or something to multiply by in its place.
    solve : callable
        Multiplies by its inverse.
    """

    def __init__(
        self, design: Design, solver: Solver, data: Dataset, centre: bool, n: int
    ) -> None:
        self._design, self._data, self._n = design, data, n
        moments = solver.moments(design, data, data.rows)
        self._remainders = Remainders(design, data, moments, centre)
        self._whole = moments.centred() if centre else moments.products
        self.xx, xy, _ = moments.equations(centre)
        self.solve = solver.near_inverse(self.xx)
        self._coef = self.solve(xy)
        self._levels, self._margins = moments.background(self._coef, centre)
        self.coef = self._coef[:, :n]
        self.pilot = Pilot.of(
            self.coef, moments.of_channels(lambda y: y[..., :n]), centre
        )

    def residuals(self, rows: Rows) -> Iterator[tuple[Span, Array]]:
        """Yield blocks of what the fit leaves of every series."""
        size = self._design.block_size(self._data.n_channels)
        for span in (piece for whole in rows for piece in whole.blocks(size)):
            block = self._data.signals[span.segment].read(span.start, span.stop)
            block = block - self._design.respond(self._coef, self._margins, span)
            level = self._levels[self._remainders.baseline(span)]
            yield span, block - np.outer(level, self._design.constant(span))

    def gradient(self, span: Span, residuals: Array) -> Array:
        """Get X'r over a span, shape (p, n_series), from residuals of any series."""
        return self._remainders.cross([(span, residuals)], len(residuals))

    def strength(self, coef: Array, span: Span) -> Array:
        """Get the power over a span of each response in ``coef``, about its mean."""
        return span.size * self._design.predict(coef, span).var(1)

    def score(
        self, sizes: list[int], stretches: list[Rows]
    ) -> tuple[list[Score], Array]:
        """Score groups of columns, and draw the noise in ``coef``, (n_draws, p, n)."""
        n, rng = self._n, np.random.default_rng(0)
        groups = [slice(*ends) for ends in pairwise(np.cumsum([n, *sizes]))]
        scores = [
            Score(
                np.zeros((len(stretches), k, n)),
                np.zeros((k, k)),
                self._whole.yy[group],
            )
            for k, group in zip(sizes, groups, strict=True)
        ]
        flipped = np.zeros((_N_DRAWS, *self.coef.shape))
        for u, rows in enumerate(track(stretches, len(stretches), "Checking")):
            signs = random_signs(_N_DRAWS, 1, rng)[..., None]
            for span, block in self.residuals(rows):
                flipped += signs * self.gradient(span, block[:n])
                for (shares, gram, _), group in zip(scores, groups, strict=True):
                    shares[u] += block[group] @ block[:n].T
                    gram += block[group] @ block[group].T
        return scores, self.solve_each(flipped)

    def solve_each(self, stacked: Array) -> Array:
        """Multiply arrays, shape (n_arrays, p, k), by the inverse of X'X."""
        return np.array(np.hsplit(self.solve(np.hstack(list(stacked))), len(stacked)))

    def power(self, errors: Array, columns: slice = slice(None)) -> float:
        """Get the power of some columns' response, less what noise adds to it."""
        total, noise = self._powers(errors, columns)
        return max(total - noise, 0.1 * noise, np.finfo(float).tiny ** 0.5)

    def has_response(self, errors: Array) -> bool:
        """Tell whether the kernels hold more response than noise."""
        total, noise = self._powers(errors, slice(None))
        return total > 2 * noise

    def _powers(self, errors: Array, columns: slice) -> tuple[float, float]:
        powers = []
        for coef in (self.coef, *errors):
            part = np.zeros_like(coef)
            part[columns] = coef[columns]
            powers.append(np.vdot(part, self._whole.xx @ part))
        return float(powers[0]), float(np.mean(powers[1:]))
