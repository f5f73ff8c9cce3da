"""What the envelopes of a scan know of the recording that they were taken of.

The user's analysis has that recording's events, which count at its higher rate.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import mne
import numpy as np

from ...core.base.types import Array
from ..types import Instance

_ATTRIBUTE = "volterra_scanned"
# A rate is possible if it puts this share of the events that the other does inside.
_POSSIBLE = 0.75
# Events are a recording's own markers if this share coincide with them.
_MARKED = 0.9


@dataclass(frozen=True)
class Scanned:
    """The origin of one run's envelope, or of the envelope of Epochs.

    Attributes
    ----------
    raw : mne.io.BaseRaw | None
        The run; None for Epochs, whose events keep their own rate.
    first_time : float
        The time that the envelope gave to the run's first sample.
    edge : float
        The seconds at each end of a stretch in which the envelope dips.
    """

    raw: mne.io.BaseRaw | None
    first_time: float = 0.0
    edge: float = 0.0
    _lines: dict[tuple[str, ...], Array] = field(default_factory=dict)

    def __deepcopy__(self, memo: dict) -> Self:
        return self  # a copy of the envelope need not copy the recording

    @staticmethod
    def of(inst: Instance | None) -> "Scanned | None":
        """Get the origin of data, if they are a scan's envelope."""
        return getattr(inst, _ATTRIBUTE, None)

    def mark(self, envelope: Instance, edge: float) -> None:
        """Make this the origin of an envelope."""
        first_time = getattr(envelope, "first_time", 0.0)
        setattr(envelope, _ATTRIBUTE, replace(self, first_time=first_time, edge=edge))

    def lines(self, names: list[str]) -> Array:
        """Read the run's trigger channels, once for all its bands."""
        assert self.raw is not None
        if tuple(names) not in self._lines:
            self._lines[tuple(names)] = self.raw.get_data(names)
        return self._lines[tuple(names)]

    def require_unjoined(self, envelope: mne.io.BaseRaw) -> None:
        """Refuse an envelope that outlasts the run, and so its triggers."""
        assert self.raw is not None
        seconds = envelope.times[-1] + envelope.first_time - self.first_time
        if seconds > self.raw.times[-1] + 2 / envelope.info["sfreq"]:
            raise ValueError(
                "Envelopes that were concatenated have only the first run's stim "
                "channel. Fit them as a list, or concatenate the runs before the scan."
            )

    def retimed(self, events: Array, sfreq: float) -> Array:
        """Turn the run's events array into that of its envelope at ``sfreq``."""
        assert self.raw is not None
        seconds = (events[:, 0] - self.raw.first_samp) / self.raw.info["sfreq"]
        samples = np.round((seconds + self.first_time) * sfreq).astype(np.int64)
        return np.column_stack([samples, events[:, 1:]])

    def placed(
        self, events: Array, sfreq: float, markers: Callable[[], Array]
    ) -> Array:
        """Count events at the envelope's rate, whether they came at it or the run's.

        If both would put them in the data, the samples of the ``markers`` decide.
        """
        assert self.raw is not None
        options = self.retimed(events, sfreq), events
        if np.array_equal(*options):
            return events
        first, rate = round(self.first_time * sfreq), self.raw.info["sfreq"]
        last = first + self.raw.n_times * sfreq / rate
        inside = np.array(
            [np.sum((e[:, 0] >= first) & (e[:, 0] < last)) for e in options]
        )
        possible = inside >= _POSSIBLE * inside.max()
        if possible.all():
            near = markers()[:, None] + [-1, 0, 1]
            marked = np.array([np.isin(e[:, 0], near).sum() for e in options])
            possible = marked >= _MARKED * inside.max()
        if possible.sum() != 1:
            raise ValueError(
                f"The events array may count at the recording's {rate:g} Hz or at the "
                f"envelope's {sfreq:g} Hz. Give the events as annotations "
                "(mne.annotations_from_events), or pass sfreq=None to scan_bands."
            )
        return options[int(np.argmax(possible))]
