"""Signals that read from MNE's objects, and say where a value lies in their terms."""

import mne
import numpy as np

from ...core.base.types import Array
from ...core.series.signals import ArraySignal, Signal
from .private import loaded_data


def _require_real(block: Array) -> Array:
    if np.iscomplexobj(block):
        raise TypeError(
            "The data are complex. Pass the real signal, or the magnitude of an "
            "analytic signal with fmin=None, fmax=None."
        )
    return block


def _as_slice(rows: Array) -> Array | slice:
    """Turn consecutive rows into a slice, which selects them without a copy."""
    return slice(rows[0], rows[-1] + 1) if (np.diff(rows) == 1).all() else rows


class RawSignal(Signal):
    """Some channels of a Raw between two joins, read only when asked for."""

    def __init__(
        self, raw: mne.io.BaseRaw, names: list[str], start: int, stop: int, where: str
    ) -> None:
        self._raw, self._names, self._start, self._where = raw, names, start, where
        index = {name: k for k, name in enumerate(raw.ch_names)}
        self._picks = np.array([index[name] for name in names])
        self._rows = _as_slice(self._picks)
        self.n_channels, self.n_times = len(names), stop - start

    def read(self, start: int, stop: int) -> Array:
        samples = slice(self._start + start, self._start + stop)
        if self._raw.preload:
            block = loaded_data(self._raw)[self._rows, samples]
        else:
            block, _ = self._raw[self._picks, samples]
        return np.asarray(_require_real(block), dtype=float)

    def locate(self, channel: int, sample: int) -> str:
        time = (self._start + sample) / self._raw.info["sfreq"]
        return f"channel {self._names[channel]!r} at {time:.3f} s{self._where}"


class NamedSignal(ArraySignal):
    """Some rows of an array, with names and a time axis."""

    def __init__(
        self,
        data: Array,
        rows: Array | slice,
        names: list[str],
        times: tuple[float, float],
        where: str,
    ) -> None:
        super().__init__(_require_real(data))
        self._rows, self._names, self._times, self._where = rows, names, times, where
        self.n_channels = len(names)

    def read(self, start: int, stop: int) -> Array:
        return np.asarray(self.data[self._rows, start:stop], dtype=float)

    def locate(self, channel: int, sample: int) -> str:
        tmin, sfreq = self._times
        return f"{self._names[channel]!r} at {tmin + sample / sfreq:.3f} s{self._where}"


class MixedSignal(Signal):
    """A matrix times a signal."""

    def __init__(self, signal: Signal, matrix: Array) -> None:
        self._signal, self._matrix = signal, matrix
        self.n_channels, self.n_times = len(matrix), signal.n_times

    def read(self, start: int, stop: int) -> Array:
        # Checked before mixing, while a value can still be traced to its channel.
        return self._matrix @ self._signal.read_finite(start, stop)


class StackedSignal(Signal):
    """Equally long parts of several signals, given as (signal, first sample)."""

    def __init__(self, parts: list[tuple[Signal, int]], n_times: int) -> None:
        self._parts, self.n_times = parts, n_times
        self.n_channels = sum(signal.n_channels for signal, _ in parts)

    def read(self, start: int, stop: int) -> Array:
        blocks = [
            signal.read(first + start, first + stop) for signal, first in self._parts
        ]
        return blocks[0] if len(blocks) == 1 else np.vstack(blocks)

    def locate(self, channel: int, sample: int) -> str:
        for signal, first in self._parts:
            if channel < signal.n_channels:
                return signal.locate(channel, first + sample)
            channel -= signal.n_channels
        raise IndexError(channel)
