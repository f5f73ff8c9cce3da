"""Do to a response what MNE did to the data when it cut them into epochs."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import NamedTuple

import mne
import numpy as np

from ...core.base.journal import warn
from ...core.base.types import Array
from ...core.series.signals import Reader, Rows, Span, join
from .private import time_shift
from .segments import Segmented

# Data are this small, beside their size, where a step has taken their mean or slope.
_ZERO = 1e-5
# An ambiguity that changes a response by less than this share is not worth a warning.
_SLIGHT = 0.01
# So many epochs show which steps were taken.
_N_SEEN = 8
_DETRENDED = ("meg", "ref_meg", "eeg", "csd", "seeg", "ecog", "dbs", "fnirs")
_BASELINED = (*_DETRENDED, "eog", "ecg", "emg", "bio")


class Piece(NamedTuple):
    """A segment that starts ``offset`` samples before an epoch, and its extent."""

    segment: int
    offset: int
    start: float
    stop: float


class Cutting:
    """Cuts responses like some Epochs: detrended, baselined, decimated and cropped.

    Parameters
    ----------
    recording : Segmented
        The Epochs, and the channels of the responses.
    sfreq : float
        The rate of the responses, which is at least that of the Epochs.
    pieces : callable
        Gives for an epoch the segments in which its responses are known.
    uncut : array | None
        The times that were read from the Raw, if the Epochs still knew them.
    """

    def __init__(
        self,
        recording: Segmented,
        sfreq: float,
        pieces: Callable[[int], list[Piece]],
        uncut: Array | None = None,
    ) -> None:
        assert recording.epochs is not None
        self._epochs, self._names = recording.epochs, recording.space.names
        self._sfreq, self._pieces, self._uncut = sfreq, pieces, uncut
        self._step = sfreq / recording.sfreq
        self._kept = np.round(np.arange(len(self._epochs.times)) * self._step)
        self._kept = self._kept.astype(int)

    @classmethod
    def within(
        cls, recording: Segmented, parts: Segmented, uncut: Array | None
    ) -> "Cutting":
        """Cut responses that are known in ``parts`` of the same or of wider epochs."""
        lead = (
            recording.clocks[0].first_time - parts.clocks[0].first_time
        ) * parts.sfreq
        pieces: list[list[Piece]] = [[] for _ in parts.clocks]
        for k, (unit, start) in enumerate(parts.places):
            pieces[unit].append(
                Piece(k, round(lead) - start, 0, parts.signals[k].n_times)
            )
        return cls(recording, parts.sfreq, pieces.__getitem__, uncut)

    @property
    def is_needed(self) -> bool:
        """Whether a baseline or a trend was taken off the Epochs."""
        return self._baseline is not None or self._trend is not None

    @property
    def rows(self) -> Rows:
        """The samples of the responses that reach any epoch."""
        epochs = range(len(self._epochs))
        return join(tuple(span for span, _ in self._spans(k)) for k in epochs)

    def __call__(self, respond: Reader) -> Reader:
        """Turn a reader of the responses' segments into one of the epochs."""
        epoch = lru_cache(1)(lambda k: self._cut(respond, k))
        return lambda span: epoch(span.segment)[:, span.start : span.stop]

    def _cut(self, respond: Reader, epoch: int) -> Array:
        first, stop = self._extent
        values = np.zeros((len(self._names), stop - first))
        spans = self._spans(epoch)
        for span, at in spans:
            values[:, at - first : at - first + span.size] = respond(span)
        if self._trend is not None:
            order, samples = self._trend
            powers = np.vander(np.linspace(-1, 1, stop - first), order + 1)
            rows, own = self._picked[_DETRENDED], samples - first
            trend = values[rows][:, own] @ np.linalg.pinv(powers[own]).T
            values[rows] -= trend @ powers.T
        if self._baseline is not None:
            rows = self._picked[_BASELINED]
            level = values[rows][:, self._baseline - first].mean(1, keepdims=True)
            values[rows] -= level
            if self._baseline_is_cropped:
                self._review_baseline(values[rows], spans)
        if not self._is_resampled:
            return values[:, self._kept - first]
        own = values[:, -first : round(len(self._kept) * self._step) - first]
        return mne.filter.resample(
            own, len(self._kept), own.shape[1], npad="auto", pad="edge", verbose=False
        )

    def _spans(self, epoch: int) -> list[tuple[Span, int]]:
        """List the spans that an epoch draws on, and where each begins in it."""
        spans = []
        for segment, offset, lowest, highest in self._pieces(epoch):
            start = int(max(self._extent[0] + offset, lowest))
            stop = int(min(self._extent[1] + offset, highest))
            if start < stop:
                spans.append((Span(segment, start, stop), start - offset))
        return spans

    @cached_property
    def _extent(self) -> tuple[int, int]:
        """The samples that are needed, counted from an epoch's first."""
        last = round(len(self._kept) * self._step) - 1 if self._is_resampled else 0
        needed: list[Array] = [self._kept, np.array([last])]
        needed += [] if self._baseline is None else [self._baseline]
        needed += [] if self._trend is None else [self._trend[1]]
        return int(np.hstack(needed).min()), int(np.hstack(needed).max()) + 1

    @cached_property
    def _is_resampled(self) -> bool:
        info = self._epochs.info
        whole = np.isclose(self._step, round(self._step))
        if np.isclose(self._step, 1) or (
            whole and info["lowpass"] != info["sfreq"] / 2
        ):
            return False
        warn(
            "The Epochs were resampled, which MNE does not record in full, so the "
            "responses in them are approximate. For exact ones, resample afterwards."
        )
        return True

    @cached_property
    def _baseline(self) -> Array | None:
        """The samples whose mean was taken off, before or after decimation."""
        epochs = self._epochs
        if epochs.baseline is None:
            return None
        # shift_time leaves the interval as it was written.
        for shift in (time_shift(epochs), 0):
            samples = self._between(np.add(epochs.baseline, shift))
            inside = np.isin(self._kept, samples)
            if inside.any() and self._lacks(inside / inside.sum(), _BASELINED):
                return self._kept[inside]
        return self._between(np.add(epochs.baseline, time_shift(epochs)))

    @cached_property
    def _baseline_is_cropped(self) -> bool:
        samples = self._baseline
        assert samples is not None
        return samples[0] <= -self._step or samples[-1] >= self._kept[-1] + self._step

    def _review_baseline(self, values: Array, spans: list[tuple[Span, int]]) -> None:
        first, stop = self._extent
        assert self._baseline is not None
        decimated = self._baseline[self._baseline % round(self._step) == 0] - first
        other = values[:, decimated].sum(1) / max(len(decimated), 1)
        if sum(span.size for span, _ in spans) < stop - first:
            doubt = "the responses there are not known"
        elif np.abs(other).max(initial=0) > _SLIGHT * np.abs(values).max(initial=0):
            doubt = "it is taken to have been applied before they were decimated"
        else:
            return
        warn(
            f"The baseline has been cropped off the Epochs, and {doubt}. Epochs may be "
            "left with an offset. To be sure, crop them afterwards."
        )

    @cached_property
    def _trend(self) -> tuple[int, Array] | None:
        """The order of the trend that was taken off, and the samples it came from."""
        epochs, size = self._epochs, len(self._kept)
        ramp = np.linspace(-2, 2, size) / size
        level = epochs.baseline is not None
        shown = [
            not level and self._lacks(np.full(size, 1 / size), _DETRENDED),
            self._lacks(ramp, _DETRENDED),
        ]
        order = epochs.detrend
        if epochs.filename is not None and any(shown):  # files do not keep it
            order = int(shown[1])
        if order is None or (order == 0 and level):
            return None
        if self._uncut is not None:
            return order, self._between(self._uncut[[0, -1]])
        if not shown[order]:
            warn(
                "The Epochs were detrended and then cropped, decimated or changed, and "
                "do not record over which samples. The responses are detrended over "
                "those that are left, which is approximate. For exact ones, take those "
                "steps afterwards."
            )
        return order, self._kept if shown[order] else np.arange(self._kept[-1] + 1)

    def _between(self, times: Array) -> Array:
        low, high = (times - self._epochs.times[0]) * self._sfreq
        return np.arange(np.ceil(low - 1e-3), np.floor(high + 1e-3) + 1).astype(int)

    def _lacks(self, weights: Array, kinds: tuple[str, ...]) -> bool:
        """Tell whether a weighted sum over time is zero in the data."""
        rows = [self._epochs.ch_names.index(name) for name in self._names]
        data = self._epochs.get_data(copy=False)[:_N_SEEN, rows][:, self._picked[kinds]]
        size = np.abs(data).max(2)
        return bool(size.any() and (np.abs(data @ weights) <= _ZERO * size).all())

    @cached_property
    def _picked(self) -> dict[tuple[str, ...], Array]:
        """The channels that MNE detrends, and those whose baseline it corrects."""
        info, picked = self._epochs.info, dict[tuple[str, ...], Array]()
        for kinds in (_DETRENDED, _BASELINED):
            rows = mne.pick_types(info, exclude=(), **dict.fromkeys(kinds, True))
            picked[kinds] = np.isin(self._names, np.array(info["ch_names"])[rows])
        return picked
