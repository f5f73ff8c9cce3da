"""Signals read in blocks, and the spans of them that enter a fit."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, Self, TypeAlias, TypeVar

import numpy as np

from ..base.arithmetic import row_products
from ..base.shelf import has_room, shelved
from ..base.types import Array

#: A method's events, blocks or stimulus, as its model takes them.
Inputs = TypeVar("Inputs")

# Values read at a time: 8 MB, which bounds memory and stays in cache.
_BLOCK_VALUES = 2**20


class Span(NamedTuple):
    """Samples ``start`` to ``stop`` (excluded) of one segment."""

    segment: int
    start: int
    stop: int

    @property
    def size(self) -> int:
        """Number of samples."""
        return self.stop - self.start

    def blocks(self, size: int) -> Iterator["Span"]:
        """Cut the span into pieces of at most ``size`` samples."""
        for start in range(self.start, self.stop, size):
            yield Span(self.segment, start, min(start + size, self.stop))


#: Rows of the design matrix: spans in order, not overlapping.
Rows: TypeAlias = tuple[Span, ...]


#: Gives any series over a span, with time last.
Reader: TypeAlias = Callable[[Span], Array]


def in_blocks(spans: Iterable[Span], size: int) -> Iterator[Span]:
    """Cut each span into pieces of at most ``size`` samples."""
    for span in spans:
        yield from span.blocks(size)


def n_rows(rows: Rows) -> int:
    """Count the samples in ``rows``."""
    return sum(span.size for span in rows)


def join(parts: Iterable[Rows]) -> Rows:
    """Unite sets of rows, merging spans that touch."""
    merged: list[Span] = []
    for span in sorted(span for rows in parts for span in rows if span.size > 0):
        last = merged[-1] if merged else None
        if last and last.segment == span.segment and last.stop >= span.start:
            merged[-1] = last._replace(stop=max(last.stop, span.stop))
        else:
            merged.append(span)
    return tuple(merged)


def subtract(rows: Rows, removed: Iterable[Span]) -> Rows:
    """Take the ``removed`` samples out of ``rows``."""
    gaps = by_segment(join([tuple(removed)]))
    kept = []
    for segment, start, stop in rows:
        for gap in gaps.get(segment, ()):
            if gap.start < stop and gap.stop > start:
                kept.append(Span(segment, start, gap.start))
                start = gap.stop
        kept.append(Span(segment, start, stop))
    return tuple(span for span in kept if span.size > 0)


def trimmed(rows: Rows, edge: int) -> Rows:
    """Take ``edge`` samples off both ends of each span."""
    inner = (Span(k, start + edge, stop - edge) for k, start, stop in rows)
    return tuple(span for span in inner if span.size > 0)


def by_segment(rows: Rows) -> dict[int, list[Span]]:
    """Group spans by their segment."""
    groups: dict[int, list[Span]] = {}
    for span in rows:
        groups.setdefault(span.segment, []).append(span)
    return groups


def contains(rows: Rows, inner: Span) -> bool:
    """Tell whether one of the spans holds all of ``inner``."""
    return any(
        segment == inner.segment and start <= inner.start and inner.stop <= stop
        for segment, start, stop in rows
    )


def block_size(n_series: int) -> int:
    """Choose how many samples of ``n_series`` series to hold at a time."""
    return max(_BLOCK_VALUES // max(n_series, 16), 1024)


class Signal(ABC):
    """One unbroken stretch of multichannel data that need not be in memory."""

    n_channels: int
    n_times: int
    #: Whether a read filters the data anew, so that keeping its result saves time.
    is_costly: bool = False

    @abstractmethod
    def read(self, start: int, stop: int) -> Array:
        """Get float64 samples, shape (n_channels, stop - start), for reading only."""

    def locate(self, channel: int, sample: int) -> str:
        """Say where a value is, in the user's terms."""
        return f"channel {channel} at sample {sample}"

    def read_finite(self, start: int, stop: int) -> Array:
        """Read samples that have to be numbers."""
        block = self.read(start, stop)
        self.require_finite(block, start)
        return block

    def require_finite(self, block: Array, start: int) -> None:
        """Name the first NaN or infinity in a block read at ``start``."""
        if np.isfinite(row_products(block, block)).all():
            return  # which takes no array of flags
        finite = np.isfinite(block)
        if not finite.all():
            sample, channel = np.argwhere(~finite.T)[0]
            raise ValueError(
                f"Found {block[channel, sample]} (NaN or infinity) in "
                f"{self.locate(channel, start + sample)}. Cover that stretch with a "
                "BAD annotation, or leave the channel out."
            )


class ArraySignal(Signal):
    """A signal held in an array of shape (n_channels, n_times)."""

    def __init__(self, data: Array) -> None:
        self.data = data
        self.n_channels, self.n_times = data.shape

    def read(self, start: int, stop: int) -> Array:
        return np.asarray(self.data[:, start:stop], dtype=float)


class BlockSignal(Signal):
    """A signal held in blocks, of which only the last may be shorter."""

    def __init__(self, blocks: list[Array]) -> None:
        self._blocks, (self.n_channels, self._size) = blocks, blocks[0].shape
        self.n_times = sum(block.shape[1] for block in blocks)

    def read(self, start: int, stop: int) -> Array:
        first = min(start // self._size, len(self._blocks) - 1)
        parts = [
            self._blocks[k][:, max(start - k * self._size, 0) : stop - k * self._size]
            for k in range(first, max(-(-stop // self._size), first + 1))
        ]
        return parts[0] if len(parts) == 1 else np.hstack(parts)


class ComputedSignal(Signal):
    """What ``compute`` gives for one segment, which is as long as ``like``."""

    def __init__(
        self, compute: Reader, segment: int, like: Signal, n_channels: int
    ) -> None:
        self._compute, self._segment, self._like = compute, segment, like
        self.n_channels, self.n_times = n_channels, like.n_times

    def read(self, start: int, stop: int) -> Array:
        return self._compute(Span(self._segment, start, stop))

    def locate(self, channel: int, sample: int) -> str:
        return self._like.locate(channel, sample)


@dataclass(frozen=True)
class Dataset(Generic[Inputs]):
    """What an estimator is fitted to.

    Attributes
    ----------
    inputs : object
        The events, blocks or stimulus, in the form the estimator documents.
    signals : list of Signal
        The data, one per segment. Nothing is computed across two segments.
    rows : tuple of Span
        The samples to use.
    baselines : list of int
        Segments with the same number share an intercept.
    origins : list of int | None
        For epochs cut from one recording, the sample of it at which each segment
        starts, which tells where they share samples. None if that is unknown.
    """

    inputs: Inputs
    signals: list[Signal]
    rows: Rows
    baselines: list[int]
    origins: list[int] | None = None

    @property
    def n_channels(self) -> int:
        """Number of channels to predict."""
        return self.signals[0].n_channels

    @property
    def longest(self) -> int:
        """Length of the longest segment in samples."""
        return max(signal.n_times for signal in self.signals)

    def read(self, span: Span) -> Array:
        """Get a span's samples, shape (n_channels, span.size), for reading only."""
        return self.signals[span.segment].read(span.start, span.stop)

    def read_finite(self, span: Span) -> Array:
        """Read samples that have to be numbers."""
        return self.signals[span.segment].read_finite(span.start, span.stop)

    def derived(self, compute: Reader) -> Self:
        """Put what ``compute`` gives for each span in the place of the data."""
        signals: list[Signal] = [
            ComputedSignal(compute, k, signal, self.n_channels)
            for k, signal in enumerate(self.signals)
        ]
        return replace(self, signals=signals)


def computed_once(signals: list[Signal]) -> list[Signal]:
    """Keep the values of costly signals, in a temporary file if they are many."""
    n_channels, runs = signals[0].n_channels, all_rows(signals)
    if not (any(s.is_costly for s in signals) and has_room(n_channels * n_rows(runs))):
        return signals
    pieces = [list(run.blocks(block_size(n_channels))) for run in runs]
    # Resampling leaves time first in memory, so that is the quicker way to write it.
    blocks = iter(shelved(signals[k].read(a, b).T for own in pieces for k, a, b in own))
    return [BlockSignal([next(blocks).T for _ in own]) for own in pieces]


def all_rows(signals: Iterable[Signal]) -> Rows:
    """Span every sample of every signal."""
    return tuple(Span(i, 0, signal.n_times) for i, signal in enumerate(signals))
