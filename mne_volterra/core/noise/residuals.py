"""What a first fit leaves of the data, reduced to a few series without units."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..base.arithmetic import FLAT
from ..base.types import Array
from ..design.matrix import Design
from ..design.moments import Moments
from ..series.signals import Dataset, Rows, Span, in_blocks

#: With fewer rows than this per column, an unpenalised fit absorbs much of the noise.
ROWS_PER_COLUMN = 10
# More channels than this are mixed down to as many series.
_N_SERIES = 16
# Each channel's scale is measured in so many windows of so many seconds.
_N_WINDOWS, _WINDOW_SECONDS = 32, 1.0
# Residuals change sign at random in blocks of this many seconds.
_FLIP_SECONDS = 4.0


class Pilot(NamedTuple):
    """Coefficients as their design predicts from them, with any levels and margins."""

    coef: Array
    levels: dict[int, Array]
    margins: Array | None = None

    @classmethod
    def of(cls, coef: Array, moments: Moments, centre: bool = True) -> "Pilot":
        """Find the margins, and with ``centre`` the levels, for some coefficients."""
        levels, margins = moments.background(coef.reshape(-1, coef.shape[-1]), centre)
        labelled = dict(zip(moments.baselines.tolist(), levels, strict=True))
        return cls(coef, labelled if centre else {}, margins)

    def mixed(self, mixing: Array) -> "Pilot":
        """Get the fit to mixtures of the channels, given as rows."""
        levels = {label: mixing @ level for label, level in self.levels.items()}
        margins = None if self.margins is None else self.margins @ mixing.T
        return Pilot(self.coef @ mixing.T, levels, margins)

    def subtract(
        self, design: Design, data: Dataset, span: Span, block: Array
    ) -> Array:
        """Take the fit off a block of data."""
        residual = block - design.respond(self.coef, self.margins, span)
        if self.levels:
            level = self.levels[data.baselines[span.segment]]
            residual -= np.outer(level, design.constant(span))
        return residual


def spread_windows(rows: Rows, size: int, step: int, most: int) -> list[Span]:
    """Cover rows with windows about ``step`` apart, and keep at most ``most``."""
    if not rows:
        return []
    parts = []
    for segment, start, stop in rows:
        last = max(stop - size, start)
        starts = np.linspace(start, last, -((start - last) // step) + 1).astype(int)
        stops = np.minimum(starts + size, stop)
        parts.append(np.column_stack([np.full(len(starts), segment), starts, stops]))
    if len(windows := np.vstack(parts)) > most:
        ends = np.cumsum(windows[:, 2] - windows[:, 1])
        chosen = np.searchsorted(ends, (np.arange(most) + 0.5) * ends[-1] / most)
        windows = windows[np.unique(chosen)]
    return [Span(*window) for window in windows.tolist()]


class Residuals:
    """Mixtures of the channels' residuals, with each channel on one scale.

    ``pilot`` is the fit to the mixtures.

    Attributes
    ----------
    mixing : array, shape (n_series, n_channels)
        The mixtures. There are none if the fit leaves only rounding error.
    """

    def __init__(
        self, design: Design, data: Dataset, pilot: Pilot, mixing: Array
    ) -> None:
        self._design, self._data, self._pilot = design, data, pilot
        self.mixing = mixing

    @property
    def block_size(self) -> int:
        """How many samples to read at a time."""
        return self._design.block_size(self._data.n_channels)

    def read(self, span: Span) -> Array:
        """Get the series, shape (n_series, span.size)."""
        blocks = [
            self.mixing @ self._data.read(p) for p in span.blocks(self.block_size)
        ]
        block = blocks[0] if len(blocks) == 1 else np.hstack(blocks)
        return self._pilot.subtract(self._design, self._data, span, block)

    def flipped(
        self, rows: Rows, sfreq: float, n_draws: int
    ) -> Iterator[tuple[Span, Array]]:
        """Yield noise like that of the data, with nothing locked to the inputs."""
        rng = np.random.default_rng(0)
        block = max(round(_FLIP_SECONDS * sfreq), 1)
        size = max(self.block_size // n_draws // block, 1) * block
        for piece in in_blocks(rows, size):
            signs = rng.choice((-1.0, 1.0), (n_draws, 1, -(-piece.size // block)))
            signs = np.repeat(signs, block, axis=2)[..., : piece.size]
            yield piece, (signs * self.read(piece)).reshape(-1, piece.size)


def choose_mixing(
    design: Design, data: Dataset, rows: Rows, pilot: Pilot, sfreq: float, robust: bool
) -> Array:
    """Scale each channel by its residual, and mix many channels down at random.

    With ``robust`` the scale is that of a typical second, so that bursts stand out.
    """
    size = max(round(_WINDOW_SECONDS * sfreq), 32)
    measures = []
    for span in spread_windows(rows, size, size, _N_WINDOWS):
        block = data.read(span)
        residual = pilot.subtract(design, data, span, block)
        measures.append(
            [np.einsum("ct,ct->c", x, x) / span.size for x in (block, residual)]
        )
    total, power = np.swapaxes(measures, 0, 1)
    live = np.flatnonzero(power.sum(0) > FLAT * total.sum(0))
    mean = power[:, live].mean(0)
    typical = np.ma.median(np.ma.masked_less(power[:, live], 1e-16 * mean), axis=0).data
    weights = np.eye(len(live)) if len(live) <= _N_SERIES else _random_rows(len(live))
    # Ranked by a ratio, channels get the same weights in whatever order they come.
    order = np.argsort(power[:, live].max(0) / mean, kind="stable")
    mixing = np.zeros((len(weights), data.n_channels))
    mixing[:, live[order]] = weights / np.sqrt(typical if robust else mean)[order]
    return mixing


def _random_rows(n_channels: int) -> Array:
    signs = np.random.default_rng(0).choice((-1.0, 1.0), (n_channels, _N_SERIES))
    return np.linalg.qr(signs)[0].T
