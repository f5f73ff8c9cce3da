"""What a fit has learnt from Epochs about the markers of their recording."""

from dataclasses import dataclass, field, replace
from typing import Any

import mne
import numpy as np

from ...adapters.markers.clock import Clock
from ...adapters.markers.lookup import run_markers
from ...adapters.markers.markers import Markers, carries_markers
from ...adapters.markers.spelling import matches
from ...adapters.markers.triggers import Triggers
from ...adapters.recording.matching import Match
from ...adapters.recording.private import may_hide_shift, time_shift, with_time_shift
from ...adapters.types import EventId, RunMarkers
from ...core.base.journal import note, warn


@dataclass(frozen=True)
class Naming:
    """Lets a fit find its events without the Epochs that named them.

    Attributes
    ----------
    codes : dict of str to int
        The Epochs' ``event_id``.
    aliases : dict of str to list of str
        The annotations or trigger codes that stand for each event.
    offset : float
        The seconds by which the Epochs' events follow those markers.
    delay : float
        The seconds by which time 0 follows the events, after ``shift_time``.
    has_drops : bool
        Whether any epochs had been dropped as bad.
    renamed : list of str
        The events that are only some of the markers of their name, or whose times were
        corrected by other than ``offset``.
    tmin : float | None
        The Epochs' first time, which shows the ``delay`` in those read from a file.
    """

    codes: dict[str, int] = field(default_factory=dict)
    aliases: dict[str, list[str]] = field(default_factory=dict)
    offset: float = 0.0
    delay: float = 0.0
    has_drops: bool = False
    renamed: list[str] = field(default_factory=list)
    tmin: float | None = None

    @classmethod
    def of(cls, runs: list[Match], names: list[str]) -> "Naming":
        """Describe the Epochs of some runs, which have to agree on time 0."""
        sfreq = runs[0].clock.sfreq
        delays = [-time_shift(run.epochs) for run in runs]
        if np.ptp(delays) > 0.5 / sfreq:
            raise ValueError(
                "The Epochs of the runs were moved by different times with shift_time. "
                "Correct each run's events instead, before cutting its Epochs."
            )
        if offset := float(np.median([run.offset for run in runs])) / sfreq:
            note("Epochs' events", f"{1000 * offset:.3g} ms after the Raw's markers")
        if delays[0]:
            note("Epochs' time 0", f"{1000 * delays[0]:.3g} ms after their events")
        codes = {str(n): int(c) for run in runs for n, c in run.epochs.event_id.items()}
        has_drops = any(run.drop_log.n_rejected for run in runs)
        renamed = [n for n in names if any(r.renames(n) or r.moves(n) for r in runs)]
        tmin = float(runs[0].epochs.times[0])
        return cls(codes, {}, offset, delays[0], has_drops, renamed, tmin)

    def with_delay(self, epochs: mne.BaseEpochs) -> mne.BaseEpochs:
        """Give Epochs from a file the fit's ``shift_time``, which files do not keep."""
        if self.tmin is None or not (self.delay and may_hide_shift(epochs)):
            return epochs
        if abs(epochs.times[0] - self.tmin) > abs(self.delay) / 2:
            warn(
                "A file does not record shift_time, so these Epochs are taken to be "
                "shifted as those of the fit were. To be sure, pass the Raw as events."
            )
        return with_time_shift(epochs, -self.delay)

    def is_locking(self, name: str) -> bool:
        """Tell whether the Epochs were cut at an event."""
        return any(matches(name, label) for label in self.codes)

    def with_aliases(self, event_id: EventId | None) -> dict[str, Any]:
        """Give each event the markers that stand for it, unless ``event_id`` does."""
        return {**self.aliases, **(event_id or {})}

    def array_codes(self, names: list[str]) -> dict[str, Any]:
        """Name the codes of an events array like that of the Epochs."""
        others = [name for name in names if not self.is_locking(name)]
        return self._digits(others) | self.codes

    def read(
        self,
        clock: Clock,
        names: list[str],
        events: RunMarkers | None,
        event_id: EventId | None,
        triggers: Triggers | None,
    ) -> Markers:
        """Get a run's markers under the names, and at the times, that the fit knows."""
        if not self.codes:
            return run_markers(clock, names, events, event_id, triggers)
        words: dict[str, Any] = {}
        if events is None or carries_markers(events):
            codes = self._digits(names)
            words = {n: own for n, own in self.aliases.items() if n not in codes}
        else:
            codes = self.array_codes(names)
        sought = names + [word for own in words.values() for word in own]
        found = run_markers(
            clock, sought, events, {**codes, **(event_id or {})}, triggers
        )
        found = found.named_by(words)
        own = events is None or isinstance(events, mne.io.BaseRaw)
        rows = np.arange(len(found.names)) if found.rows is None else found.rows
        locking = np.isin(rows, rows[found.matching(*filter(self.is_locking, names))])
        late = locking * (self.delay + own * self.offset)
        samples = found.samples + np.round(late * clock.sfreq).astype(int)
        return replace(found, onsets=found.onsets + late, samples=samples)

    def _digits(self, names: list[str]) -> dict[str, list[int]]:
        own = {name: self.aliases.get(name, [name]) for name in names}
        return {
            name: list(map(int, codes))
            for name, codes in own.items()
            if all(map(str.isdecimal, codes))
        }
