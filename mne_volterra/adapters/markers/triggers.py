"""Read events from a stim channel."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import mne
import numpy as np

from ...core.base.checks import check_integer, check_positive
from ...core.base.journal import count, listing, note, warn
from ...core.base.types import Array
from .scanned import Scanned

# The channels that sum the others, in the order that MNE prefers them.
_COMPOSITE_CHANNELS = ("STI101", "STI 014")


@dataclass(frozen=True)
class Triggers:
    """How to read events from a stim channel, as ``triggers=`` of a fit.

    Giving one takes the events from that channel, whatever the annotations say.

    Parameters
    ----------
    stim_channel : str | list of str | None
        The channel, by default the one that :func:`mne.find_events` would use.
    mask : int | None
        The bits to keep, such as 255 for the lowest eight.
    min_duration : float | None
        Codes held for fewer seconds than this are ignored.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> triggers = mv.Triggers("Status", mask=0xFF)  # the low byte of a BioSemi file
    >>> triggers.mask
    255
    """

    stim_channel: str | list[str] | None = None
    mask: int | None = None
    min_duration: float | None = None

    def __post_init__(self) -> None:
        names = self.stim_channel
        if names is not None and np.atleast_1d(names).dtype.kind != "U":
            raise TypeError(f"stim_channel must be one or more names; got {names!r}.")
        if self.mask is not None:
            check_integer("mask", self.mask, 1)
        if self.min_duration not in (None, 0):
            check_positive("min_duration", self.min_duration)


class Pulses(NamedTuple):
    """An MNE events array, and what else a stim channel shows.

    ``idle_bits`` are set throughout the recording. ``stepped_down`` has the code of
    each step down to a level that was then held, which makes no event.
    """

    events: Array
    idle_bits: int = 0
    stepped_down: tuple[int, ...] = ()


def check_triggers(triggers: Triggers | None) -> None:
    """Require ``Triggers`` or None."""
    if not isinstance(triggers, Triggers | None):
        raise TypeError(
            "triggers must be Triggers(stim_channel, mask, min_duration) or None; got "
            f"{triggers!r}."
        )


def read_pulses(raw: mne.io.BaseRaw, triggers: Triggers | None) -> Pulses | None:
    """Find the onsets on the stim channel; None if there is none to read."""
    given, scanned = raw, Scanned.of(raw)
    raw = raw if scanned is None else scanned.raw  # pulses are too brief to resample
    names = _channels(raw, triggers)
    if not names:
        return None
    triggers = triggers or Triggers()
    lines = raw.get_data(names) if scanned is None else scanned.lines(names)
    lines = np.nan_to_num(lines).astype(np.int64)
    if triggers.mask is not None:
        lines &= triggers.mask
    idle_bits = max(int(np.bitwise_and.reduce(lines, axis=None)), 0)
    shortest = round((triggers.min_duration or 0) * raw.info["sfreq"], 6)
    found = [
        _onsets(_settled(line & ~idle_bits, shortest), name)
        for name, line in zip(names, lines, strict=True)
    ]
    events = np.unique(np.concatenate([each.events for each in found]), axis=0)
    events[:, 0] += raw.first_samp
    if scanned is not None:
        scanned.require_unjoined(given)
        events = scanned.retimed(events, given.info["sfreq"])
    return Pulses(events, idle_bits, sum((each.stepped_down for each in found), ()))


def _channels(raw: mne.io.BaseRaw, triggers: Triggers | None) -> list[str]:
    types = raw.get_channel_types()
    stims = [n for n, kind in zip(raw.ch_names, types, strict=True) if kind == "stim"]
    if triggers is not None and triggers.stim_channel is not None:
        names = np.atleast_1d(triggers.stim_channel).tolist()
        if missing := [name for name in names if name not in raw.ch_names]:
            raise ValueError(
                f"The data have no channel {listing(missing)}; their stim channels are "
                f"{listing(stims)}."
            )
        return names
    if triggers is not None and not stims:
        raise ValueError(
            "triggers is given, but the data have no stim channel. Name it with "
            "Triggers(stim_channel=...), or leave triggers out."
        )
    preferred = (mne.get_config("MNE_STIM_CHANNEL"), *_COMPOSITE_CHANNELS)
    return next(([name] for name in preferred if name in stims), stims)


def _levels(line: Array) -> tuple[Array, Array, Array]:
    """Get the first sample, the code and the length of each constant stretch."""
    starts = np.append(0, np.flatnonzero(np.diff(line)) + 1)
    return starts, line[starts], np.diff(starts, append=len(line))


def _settled(line: Array, shortest: float) -> Array:
    """Give brief steps the code that they lead to, as bits do not change together.

    Such a step has no bit but those of the levels around it. Other codes that last
    under ``shortest`` samples are erased.
    """
    _, codes, lengths = _levels(line)
    brief = (lengths < max(shortest, 2)) & (codes != 0)
    steady = np.concatenate([[0], codes[~brief], [0]])
    n_before = np.cumsum(~brief)
    previous, following = steady[n_before], steady[n_before + 1]
    ramp = brief & (following != 0) & (codes & ~(previous | following) == 0)
    if ramp.any():
        note(
            "Triggers",
            f"{count(int(ramp.sum()), 'brief step')} read as the start of the "
            "code that follows",
        )
    kept = np.where(brief & (lengths < shortest), previous * (following != 0), codes)
    return np.repeat(np.where(ramp, following, kept), lengths)


def _onsets(line: Array, name: str) -> Pulses:
    """Find the steps up, as MNE does, and the codes that cut a one-sample pulse off."""
    starts, codes, lengths = _levels(np.abs(line))
    before = np.append(codes[0], codes[:-1])
    up, down = codes > before, (codes < before) & (codes != 0)
    # How long the event lasted that each level ends; 0 if it ends none.
    ended = np.append(0, (lengths * up)[:-1])
    onset = up | (down & (ended == 1) & (lengths > 1))
    slow_ramp = (ended == 2) & (lengths > 2) & (before & ~codes == 0)
    if n_close := int(np.sum(onset & ((ended == 1) | slow_ramp))):
        warn(
            f"{count(n_close, 'trigger')} on {name!r} step to another code after "
            "one sample or two, and count as events of their own. If the line was "
            "still settling, pass triggers=Triggers(min_duration=...)."
        )
    resumed = codes == np.append(0, before[:-1])
    held = down & ~onset & ~resumed & (lengths > 2)
    events = np.column_stack([starts, before, codes])[onset]
    return Pulses(events, 0, tuple(codes[held].tolist()))
