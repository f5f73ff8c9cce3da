"""A recording as unbroken segments, and the usable rows within them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import mne
import numpy as np

from ...core.series.signals import Dataset, Rows, Signal, Span, all_rows, subtract
from ..markers.clock import Clock
from ..types import Instance
from .channels import require_channels
from .readers import NamedSignal, RawSignal
from .runs import infos_of
from .space import Sensors, Space
from .timing import event_times


class Place(NamedTuple):
    """Where a segment starts: in which run or epoch, and at which of its samples."""

    unit: int
    start: int


@dataclass(frozen=True)
class Segmented:
    """Data ready for an estimator.

    Attributes
    ----------
    insts : list
        The runs, or one loaded Epochs.
    is_list : bool
        Whether the user passed several runs, and so expects a list back.
    sfreq : float
        Sampling rate in Hz.
    space : Sensors | Sources
        The rows of the signals.
    clocks : list of Clock
        One for each run or epoch.
    signals : list of Signal
        The segments.
    places : list of Place
        Where each segment lies.
    rows : tuple of Span
        The usable samples.
    """

    insts: list[Instance]
    is_list: bool
    sfreq: float
    space: Space
    clocks: list[Clock]
    signals: list[Signal]
    places: list[Place]
    rows: Rows

    @property
    def epochs(self) -> mne.BaseEpochs | None:
        """The Epochs, or None for continuous data."""
        return self.insts[0] if isinstance(self.insts[0], mne.BaseEpochs) else None

    @property
    def infos(self) -> list[mne.Info]:
        """The Info of each run of sensor data, or that of the Epochs."""
        return infos_of(self.insts)

    def segments_of(self, unit: int) -> list[int]:
        """List the segments of one run or epoch."""
        if self.epochs is not None and len(self.places) == len(self.clocks):
            return [unit]
        return [k for k, place in enumerate(self.places) if place.unit == unit]

    def starts_of(self, unit: int) -> dict[int, int]:
        """Give the first sample of each segment of one run."""
        return {k: self.places[k].start for k in self.segments_of(unit)}

    def without(self, spans: Iterable[Span]) -> Self:
        """Take some samples out of the usable rows."""
        return replace(self, rows=subtract(self.rows, spans))

    def undivided(self) -> Self:
        """Make each run or epoch one segment, and use all of it."""
        extents = [(k, 0, int(clock.n_times)) for k, clock in enumerate(self.clocks)]
        reading = self.insts, self.is_list, self.sfreq, self.space.names
        signals = make_readers(*reading, extents)
        places = [Place(k, 0) for k in range(len(signals))]
        return replace(self, signals=signals, places=places, rows=all_rows(signals))

    def read_channels(
        self, names: list[str], segments: Sequence[int] | None = None
    ) -> list[Signal]:
        """Get any named channels over some segments, by default all."""
        segments = range(len(self.places)) if segments is None else segments
        if isinstance(self.space, Sensors) and len(segments) == len(self.places):
            require_channels(self.infos, names)
        extents = [(*self.places[k], self.signals[k].n_times) for k in segments]
        return make_readers(self.insts, self.is_list, self.sfreq, names, extents)

    def dataset(self, inputs: Any, placed: bool = True) -> Dataset:
        """Pair the data with inputs. Runs have an intercept each; epochs share one.

        Fits and tests need epochs ``placed`` in their recording, to allow for overlap.
        """
        runs = range(len(self.signals))
        baselines = [0 if self.epochs is not None else run for run in runs]
        origins = self.origins if placed else None
        return Dataset(inputs, self.signals, self.rows, baselines, origins)

    @property
    def origins(self) -> list[int] | None:
        """Where each segment of Epochs starts in the recording they were cut from."""
        if self.epochs is None or (times := event_times(self.epochs)) is None:
            return None
        return [round(times[unit] * self.sfreq) + start for unit, start in self.places]


def make_readers(
    runs: list[Instance],
    is_list: bool,
    sfreq: float,
    names: list[str],
    extents: Iterable[tuple[int, int, int]],
) -> list[Signal]:
    """Make a signal for each (run or epoch, first sample, length)."""
    if isinstance(epochs := runs[0], mne.BaseEpochs):
        rows = np.array([epochs.ch_names.index(name) for name in names])
        data = epochs.get_data(copy=False)
        return [
            NamedSignal(
                data[k], rows, names, (epochs.times[0], sfreq), f" of epoch {k}"
            )
            for k, _, _ in extents
        ]
    signals: list[Signal] = []
    for unit, start, size in extents:
        run = runs[unit]
        where = f" of run {unit + 1}" if is_list else ""
        if isinstance(run, mne.io.BaseRaw):
            signals.append(RawSignal(run, names, start, start + size, where))
        else:
            data = run.data.reshape(len(names), -1)[:, start : start + size]
            times = (run.tmin + start / sfreq, sfreq)
            signals.append(NamedSignal(data, slice(None), names, times, where))
    return signals
