"""The data that went into a result, as numbers from which its texts are made."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Extent:
    """How much data there were, before any were left out.

    Attributes
    ----------
    n_segments, segment : int, "run" | "epoch"
        The number of unbroken stretches, and what they are.
    seconds, sfreq : float
        Their total duration, and their rate in Hz.
    n_rows, row : int, "channel" | "source"
        The number of signals, and what they are.
    annotated, rejected : float
        The seconds lost to BAD annotations, and to limits on the amplitude.
    """

    n_segments: int
    segment: str
    seconds: float
    sfreq: float
    n_rows: int
    row: str
    annotated: float = 0.0
    rejected: float = 0.0


@dataclass(frozen=True)
class EventCount:
    """How many events were used, how many of those in part, and how many not at all."""

    used: int
    partial: int = 0
    dropped: int = 0


@dataclass(frozen=True)
class Rules:
    """The options that decided which data were used, and how.

    Attributes
    ----------
    reject, flat, reject_by_annotation
        As the fitting functions take them.
    scaled : list of str
        The events whose responses were scaled by given amplitudes.
    worded : str
        In place of its members' rules, the text that an average of release 0.2 kept.
    """

    reject: Mapping[str, float] | None = None
    flat: Mapping[str, float] | None = None
    reject_by_annotation: bool = True
    scaled: list[str] = field(default_factory=list)
    worded: str = ""


@dataclass(frozen=True)
class Usage:
    """What a computation read. Anything that is unknown, or does not apply, is empty.

    Attributes
    ----------
    extent : Extent | None
        The amount of data.
    rules : Rules
        How they were chosen.
    bads : list of str
        The channels that were left out as bad.
    events : dict of str to EventCount
        The events, by name.
    n_blocks : int | None
        The number of blocks that held usable data.
    inverse : str | None
        The method that projected the data to sources, such as "dSPM" or "LCMV".
    lambda2 : float | None
        Its regularisation, if it is a minimum-norm method.
    person : int | None
        A digest of the subject's id, which tells people apart without naming them.
    passband : (float, float) | None
        The edges of the data's filters in Hz; 0 and infinity where there is none.
    digests : list of int
        Those of a few samples, by which to know the same data again.
    in_dropped_epochs : float | None
        If Epochs were the events of a recording, the seconds that their drops cost.
    baselined : bool | None
        If the data were Epochs, whether a baseline or a trend had been taken off.
    members : list of Usage
        In an average, that of each thing averaged.
    """

    extent: Extent | None = None
    rules: Rules = field(default_factory=Rules)
    bads: list[str] = field(default_factory=list)
    events: dict[str, EventCount] = field(default_factory=dict)
    n_blocks: int | None = None
    inverse: str | None = None
    lambda2: float | None = None
    members: list[Usage] = field(default_factory=list)
    person: int | None = None
    passband: tuple[float, float] | None = None
    digests: list[int] = field(default_factory=list)
    in_dropped_epochs: float | None = None
    baselined: bool | None = None

    def singles(self) -> list[Usage]:
        """List that of each single result behind this one."""
        return [each for own in self.members for each in own.singles()] or [self]
