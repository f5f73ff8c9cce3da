"""Events, the trials they form, and the intervals between them."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...core.base.types import Array
from ...core.design.events import from_position


@dataclass(frozen=True)
class Occurrences:
    """Every occurrence of one event, in order of time.

    Attributes
    ----------
    positions : array of int, shape (n,)
        Places on the timeline of ``core.event_design``.
    amplitudes : array, shape (n,)
        The response amplitudes c.
    covariates : dict of str to array, shape (n,)
        Numbers or categories, NaN or None where missing.
    strays : array of bool, shape (n,) | None
        Occurrences inside an epoch that belong to another trial.
    valueless : array of bool, shape (n,) | None
        Occurrences that lack a value because they have no epoch to give it.
    """

    positions: Array
    amplitudes: Array
    covariates: dict[str, Array] = field(default_factory=dict)
    strays: Array | None = None
    valueless: Array | None = None


@dataclass(frozen=True)
class EventTable:
    """The input of an ERV model. If ``epoched``, each segment is one trial."""

    events: dict[str, Occurrences]
    epoched: bool


class Link(NamedTuple):
    """The occurrences that an interaction acts on, and what modulates each.

    ``partners`` and ``intervals`` (in samples) hold one array per modulator.
    """

    primaries: Array
    partners: list[Array]
    intervals: list[Array]


class Trials:
    """Assigns each occurrence to the latest ``trial_start`` of its segment.

    Attributes
    ----------
    anchors : array of int, shape (n_trials,)
        The position at which each trial starts.
    numbers : dict of str to array of int
        The trial of each occurrence, -1 for none.
    """

    def __init__(self, table: EventTable, trial_start: str | list[str]) -> None:
        self._events = table.events
        if table.epoched:
            every = np.sort(
                np.concatenate([e.positions for e in self._events.values()])
            )
            self.anchors = every[
                np.unique(from_position(every)[0], return_index=True)[1]
            ]
        else:
            names = [trial_start] if isinstance(trial_start, str) else trial_start
            self.anchors = np.unique(
                np.concatenate([self._events[name].positions for name in names])
            )
        # The last entry is what a trial number of -1 looks up.
        segments = np.append(from_position(self.anchors)[0], -1)
        self.numbers: dict[str, Array] = {}
        for name, event in self._events.items():
            number = np.searchsorted(self.anchors, event.positions, side="right") - 1
            inside = segments[number] == from_position(event.positions)[0]
            if event.strays is not None:
                inside &= ~event.strays
            self.numbers[name] = np.where(inside, number, -1)

    def firsts(self, name: str) -> Array:
        """Get the index of each trial's first occurrence of an event, -1 for none."""
        numbers, first = np.unique(self.numbers[name], return_index=True)
        firsts = np.full(len(self.anchors), -1)
        firsts[numbers[numbers >= 0]] = first[numbers >= 0]
        return firsts

    def link(self, term: tuple[str, ...]) -> Link:
        """Pair the occurrences of ``term[0]`` with those of its modulators."""
        primary, modulators = term[0], term[1:]
        partners = [self._partners(primary, modulator) for modulator in modulators]
        primaries = np.flatnonzero(np.min(partners, axis=0) >= 0)
        partners = [partner[primaries] for partner in partners]
        times = self._events[primary].positions[primaries]
        intervals = [
            times - self._events[modulator].positions[partner]
            for modulator, partner in zip(modulators, partners, strict=True)
        ]
        return Link(primaries, partners, intervals)

    def _partners(self, primary: str, modulator: str) -> Array:
        positions = self._events[primary].positions
        if modulator == primary:
            segments = from_position(positions)[0]
            follows = np.diff(segments, prepend=-1) == 0
            return np.where(follows, np.arange(len(positions)) - 1, -1)
        partners = np.full(len(positions), -1)
        firsts = self.firsts(primary)
        partners[firsts[firsts >= 0]] = self.firsts(modulator)[firsts >= 0]
        return partners


def is_present(values: Array) -> Array:
    """Tell which covariate values are not missing."""
    if values.dtype.kind in "fiub":
        return np.isfinite(values)
    return np.array([value is not None and value == value for value in values], bool)
