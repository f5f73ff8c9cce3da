"""Convert the times of any input to those of the data."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING

import mne
import numpy as np

from ...core.base.journal import count, note, warn
from ...core.base.types import Array
from ..reporting import quiet
from ..types import RunMarkers
from .cells import as_cells
from .markers import Log, Markers
from .table_origin import FIRST_SAMPLE, UNDATED, origins
from .tables import read_log, with_responses

if TYPE_CHECKING:
    from pandas import DataFrame

# With more than this share of events past the end, the clocks cannot agree.
_TOO_MANY_OUTSIDE = 0.25
_FEW_OUTSIDE = 2
# This share of onsets has to coincide with the annotations to show their origin.
_AGREEMENT = 0.9
# Onsets with this many different intervals match others only if they are a copy.
_IRREGULAR = 4


@dataclass(frozen=True)
class Clock:
    """How one run or epoch counts time.

    Attributes
    ----------
    sfreq : float
        Sampling rate in Hz.
    first_time : float
        Seconds from the start of acquisition to the first sample.
    n_times : float
        The number of samples; infinite for events without data.
    raw : mne.io.BaseRaw | None
        The recording, if it is a Raw.
    surroundings : Markers | None
        For an epoch, the markers of the whole recording, from the start of acquisition.
    origin_lost : bool
        Whether ``first_time`` may be 0 only because a projection to sources reset it.
    meas_date : datetime | None
        When acquisition started, if that is known.
    """

    sfreq: float
    first_time: float
    n_times: float
    raw: mne.io.BaseRaw | None = None
    surroundings: Markers | None = None
    origin_lost: bool = False
    meas_date: datetime | None = None

    @classmethod
    def of(cls, raw: mne.io.BaseRaw) -> "Clock":
        """Get the clock of a Raw."""
        sfreq, date = raw.info["sfreq"], raw.info["meas_date"]
        return cls(sfreq, raw.first_time, int(raw.n_times), raw, meas_date=date)

    @property
    def first_samp(self) -> int:
        """``first_time`` in samples."""
        return round(self.first_time * self.sfreq)

    def since_acquisition(self, samples: Array) -> Array:
        """Count samples from the start of acquisition, as MNE's events do."""
        return samples + self.first_samp

    def retimed(self, sfreq: float, n_times: int) -> "Clock":
        """Give the clock of a series that starts with these data, at another rate."""
        return Clock(sfreq, self.first_time, n_times)

    @cached_property
    def annotations(self) -> Markers:
        """The markers that the data carry; an epoch's include those around it."""
        if (around := self.surroundings) is not None:
            onsets = around.onsets - self.first_time
            return replace(around, onsets=onsets, samples=self._samples(onsets))
        if self.raw is None or len(self.raw.annotations) == 0:
            return self.from_seconds([], np.empty(0), np.empty(0))
        annotations = self.raw.annotations
        with quiet():  # MNE's own rounding, so that events agree with its Epochs
            events, _ = mne.events_from_annotations(self.raw, lambda _: 1, regexp=None)
        return Markers(
            np.array(list(annotations.description), dtype=str),
            self.raw.get_annotation_spans()[0],
            annotations.duration,
            events[:, 0] - self.first_samp,
            _extras(annotations),
            cropped=True,
        )

    def read(self, source: RunMarkers | Log, responses: bool = False) -> Markers:
        """Convert Annotations, a table or another Raw's annotations.

        With ``responses``, a table's response times become events.
        """
        if isinstance(source, mne.io.BaseRaw):
            return self._from_raw(source)
        if not isinstance(source, mne.Annotations):
            log = source if isinstance(source, Log) else read_log(source)
            return self._from_table(log.table, responses)
        names = np.array(list(source.description), dtype=str)
        onsets = self._place_annotations(source.onset, names, source.orig_time)
        markers = self.from_seconds(names, onsets, source.duration)
        return self._snapped(replace(markers, columns=_extras(source)))

    def from_seconds(
        self, names: Iterable[str], onsets: Array, durations: Array
    ) -> Markers:
        """Make markers from onsets that count from the first sample."""
        names = np.array(list(names), dtype=str)
        return Markers(names, onsets, durations, self._samples(onsets))

    def check_inside(self, samples: Array, noun: str) -> None:
        """Object to markers that lie beyond the recording."""
        late, early = np.sum(samples >= self.n_times), np.sum(samples < 0)
        if late > max(_TOO_MANY_OUTSIDE * len(samples), 1):
            raise ValueError(
                f"{late} of {count(len(samples), noun)} lie past the end of the data "
                f"(the last at {samples.max() / self.sfreq:g} s of "
                f"{self.n_times / self.sfreq:g} s). They may be counted at another "
                f"sampling rate than the data's {self.sfreq:g} Hz (pass events= to "
                "raw.resample), or in milliseconds. If the data were cropped, leave "
                "out those beyond the cut. A source estimate needs stc.tmin = "
                "raw.first_time."
            )
        if late + early > _FEW_OUTSIDE or (late and self.raw is None):
            warn(
                f"{late + early} of {count(len(samples), noun)} lie outside the data. "
                "Unless the data were cropped, check their rate and origin: event "
                f"samples must include first_samp ({self.first_samp}), tables count "
                "from the first sample, and a source estimate needs stc.tmin = "
                "raw.first_time."
            )

    def _samples(self, onsets: Array) -> Array:
        return np.round(onsets * self.sfreq).astype(np.int64)

    def _from_raw(self, raw: mne.io.BaseRaw) -> Markers:
        other = Clock.of(raw)
        lengths = self.n_times / self.sfreq, other.n_times / other.sfreq
        if np.isfinite(lengths[0]) and np.ptp(lengths) > 1.5 / min(
            self.sfreq, other.sfreq
        ):
            raise ValueError(
                f"The Raw that lends its annotations lasts {lengths[1]:g} s, but the "
                f"data {lengths[0]:g} s. Crop it like them."
            )
        own = other.annotations
        if other.sfreq == self.sfreq:
            return own
        return replace(own, samples=self._samples(own.onsets))

    def _from_table(self, table: "DataFrame", responses: bool) -> Markers:
        onsets = table["onset"].to_numpy(copy=True)
        names = table["trial_type"].to_numpy(str)
        for origin, rows in origins(table).items():
            onsets[rows] = self._place_rows(onsets[rows], names[rows], origin)
        table = table.assign(onset=onsets)
        table = with_responses(table) if responses else table
        markers = self.from_seconds(
            table["trial_type"], table["onset"].to_numpy(), table["duration"].to_numpy()
        )
        columns = {str(name): as_cells(table[name]) for name in table}
        return self._snapped(replace(markers, columns=columns))

    def _place_rows(self, onsets: Array, names: Array, origin: datetime | str) -> Array:
        """Count a table's onsets from the first sample."""
        if isinstance(origin, datetime):
            return self._place_annotations(onsets, names, origin)
        if origin == UNDATED and self.raw is None:
            return self._place_annotations(onsets, names, None)
        if origin != FIRST_SAMPLE:
            self.warn_if_origin_lost()
            return self._place_undated(onsets, names)
        if self._counts_first_time(onsets, names):
            note("Event table", "shifted by first_time, to match the annotations")
            return onsets - self.first_time
        return onsets

    def _snapped(self, markers: Markers) -> Markers:
        """Treat a copy of the data's own annotations exactly like them."""
        if len(markers.onsets) == 0 or len((own := self.annotations).onsets) == 0:
            return markers
        nearest = _nearest(own.onsets, markers.onsets)
        if np.abs(own.onsets[nearest] - markers.onsets).max() > 1e-5:
            return markers
        return replace(markers, samples=own.samples[nearest], cropped=own.cropped)

    def _place_annotations(
        self, onsets: Array, names: Array, orig_time: datetime | None
    ) -> Array:
        """Count the onsets of annotations from the first sample."""
        if orig_time is not None and self.meas_date is not None:
            lead = (orig_time - self.meas_date).total_seconds()
            return onsets + lead - self.first_time
        if self.raw is None:
            self.warn_if_origin_lost()
            if orig_time is not None and np.isfinite(self.n_times) and 0 in onsets[:1]:
                warn(
                    "The annotations count from the first of them, as those from "
                    "mne.read_annotations of a CSV file do, and the source estimate "
                    "has no date to align them by. Unless that one marks the start of "
                    "acquisition, all are early: attach them to the Raw and pass that."
                )
            return onsets - self.first_time
        if orig_time is not None:
            raise ValueError(
                "The annotations have an orig_time but the data have no meas_date, so "
                "they cannot be aligned. Make them with orig_time=None."
            )
        return onsets if self.meas_date else self._place_undated(onsets, names)

    def _place_undated(self, onsets: Array, names: Array) -> Array:
        """Subtract ``first_time`` if MNE added it, as it does to what it attaches."""
        first_time, slack = self.first_time, 1 / self.sfreq
        if not (first_time and len(onsets)) or onsets.min() < first_time - slack:
            return onsets
        options = onsets, onsets - first_time
        given, shifted = (self._annotated(each, names).all() for each in options)
        if given != shifted:
            return onsets if given else options[1]
        if onsets.min() >= self.n_times / self.sfreq:
            return options[1]
        # A copy may have been renamed. Regular onsets can coincide by design, though.
        given, shifted = (self._annotated(each).all() for each in options)
        if shifted and not given:
            if len(np.unique(np.round(np.diff(onsets) / slack))) < _IRREGULAR:
                warn(
                    "The annotations have no orig_time. Less first_time "
                    f"({first_time:g} s) they fall on the Raw's own, under other "
                    "names, so they are taken for a copy. Attach them to be sure."
                )
            return options[1]
        if shifted or not given:
            warn(
                "The annotations have no orig_time, so their onsets are taken from the "
                "first sample, as raw.set_annotations does. If they were copied from a "
                f"Raw, subtract its first_time ({first_time:g} s). Attach them to be "
                "sure."
            )
        return onsets

    def _counts_first_time(self, onsets: Array, names: Array) -> bool:
        """Tell whether a table repeats the annotations from before a crop."""
        if self.raw is None or not self.first_time:
            return False
        shifted = onsets - self.first_time
        inside = (shifted >= 0) & (shifted < self.n_times / self.sfreq)
        expected = np.sum(inside & np.isin(names, self.annotations.names))
        return self._annotated(shifted, names).sum() > max(
            _AGREEMENT * expected, self._annotated(onsets, names).sum()
        )

    def _annotated(self, onsets: Array, names: Array | None = None) -> Array:
        """Tell which onsets the data have an annotation at, of that name if given."""
        own, found = self.annotations, np.zeros(len(onsets), bool)
        if names is None:
            return _distance(own.onsets, onsets) < 1 / self.sfreq
        for name in np.intersect1d(names, own.names):
            distance = _distance(own.onsets[own.names == name], onsets[names == name])
            found[names == name] = distance < 1 / self.sfreq
        return found

    def warn_if_origin_lost(self) -> None:
        """Say so if times that include ``first_time`` cannot be placed."""
        if self.origin_lost:
            warn(
                "The source estimate starts at 0 s, as all from apply_inverse_raw do, "
                "whereas events and annotations include the Raw's first_samp. Unless "
                "that is 0, every one is late: set stc.tmin = raw.first_time. Or pass "
                "the Raw in their place, or a table that counts from the first sample."
            )


def _nearest(ordered: Array, values: Array) -> Array:
    return np.searchsorted((ordered[1:] + ordered[:-1]) / 2, values)


def _distance(ordered: Array, values: Array) -> Array:
    if len(ordered) == 0:
        return np.full(len(values), np.inf)
    return np.abs(ordered[_nearest(ordered, values)] - values)


def _extras(annotations: mne.Annotations) -> dict[str, Array]:
    keys = {key for extra in annotations.extras for key in extra}
    columns = {k: as_cells([e.get(k) for e in annotations.extras]) for k in keys}
    return {"duration": np.array(annotations.duration), **columns}
