"""Find the events that begin a trial, and where data can be cut between trials."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...core.base.types import Array, Lags
from ...core.design.events import from_position
from .trials import EventTable

# Pauses within these factors of each other could be, or are, the same pause.
_SIMILAR, _ALIKE = 1.5, 1.25
# Another kind of start has to put at least this share of its number in order.
_ENOUGH = 0.25
# Of events with equally long pauses, such as the words of a text, so many are tried.
_MOST_TRIED = 20


class Starts(NamedTuple):
    """The events that begin a trial, and whether the data leave little doubt of it."""

    names: list[str]
    certain: bool


def as_starts(trial_start: str | Sequence[str] | None) -> list[str]:
    """List the names in ``trial_start``."""
    names = [trial_start] if isinstance(trial_start, str) else trial_start
    if names is None:
        return []
    if not (
        isinstance(names, Sequence) and names and all(isinstance(n, str) for n in names)
    ):
        raise TypeError(
            f"trial_start must be a name or a list of names; got {trial_start!r}."
        )
    return list(names)


def find_starts(table: EventTable, linked: Sequence[tuple[str, ...]] = ()) -> Starts:
    """Take the event after the longest pause, and the conditions that stand in for it.

    The ends of runs have to bear that out, since a slow response follows the longest
    pause too. Where they do not, the first event listed is preferred. Events in one
    ``linked`` term share a trial.
    """
    present = [name for name, event in table.events.items() if len(event.positions)]
    names = [n for n in present if "response" not in n.split("/")] or present
    if table.epoched or len(names) < 2:
        return Starts(names[:1] or list(table.events)[:1], True)
    timeline = np.unique(np.concatenate([e.positions for e in table.events.values()]))
    pauses = {n: _pause(table.events[n].positions, timeline) for n in names}
    ranked = sorted(names, key=lambda name: (-pauses[name], name))

    def group(name: str) -> list[str]:
        return _with_alternatives(name, ranked, pauses, table, linked)

    def opening(group: list[str]) -> float:
        return _share_of_ends(_positions(table, group), timeline)[0]

    def framing(group: list[str]) -> float:
        opened, closed = _share_of_ends(_positions(table, group), timeline)
        return opened - closed

    tied = [n for n in ranked[:_MOST_TRIED] if pauses[ranked[0]] <= _ALIKE * pauses[n]]
    framed = (each for each in map(group, tied) if framing(each) > 0.5)
    best = next(framed, None) or group(tied[0])
    rivals = [name for name in ranked if name not in best]
    if not rivals:
        return Starts(best, True)
    first = best if names[0] in best else group(names[0])
    advantage = framing(best) - max(framing([name]) for name in rivals)
    # The members of a stream, such as fixations, also follow long pauses.
    stream = len(_positions(table, best)) > 2 * len(_positions(table, first))
    if advantage > 0.5 and not stream:
        return Starts(best, True)
    leads = pauses[best[0]] > _ALIKE * max(pauses[rivals[0]], 1)
    if (
        leads
        and advantage > -0.5
        and not stream
        and (first == best or opening(first) < 0.5)
    ):
        return Starts(best, first == best and opening(best) >= 0.5)
    close = pauses[ranked[0]] < _SIMILAR * pauses[first[0]]
    return Starts(first, close and framing(first) > 0.5)


def _positions(table: EventTable, names: list[str]) -> Array:
    return np.concatenate([table.events[name].positions for name in names])


def _pause(positions: Array, timeline: Array) -> float:
    """Get the median number of samples since any earlier event of the same run."""
    index = np.searchsorted(timeline, positions)
    before = timeline[index - 1]
    follows = (index > 0) & (from_position(before)[0] == from_position(positions)[0])
    return float(np.median((positions - before)[follows])) if follows.any() else np.inf


def _share_of_ends(positions: Array, timeline: Array) -> tuple[float, float]:
    """Get the share of runs that these events open, and the share that they close."""
    opens = np.diff(from_position(timeline)[0], prepend=-1) != 0
    among = np.isin(timeline, positions)
    return float(among[opens].mean()), float(among[np.roll(opens, -1)].mean())


def _with_alternatives(
    seed: str,
    ranked: list[str],
    pauses: dict[str, float],
    table: EventTable,
    linked: Sequence[tuple[str, ...]],
) -> list[str]:
    """Add the events without which trials would hold more than one of something."""
    starts, kinds = [seed], np.array(list(table.events))
    count_surplus = _surplus_counter(table)
    surplus = count_surplus(starts)
    for name in ranked:
        shorter, longer = sorted((pauses[name], pauses[seed]))
        if (
            name in starts
            or any(name in term and set(term) & set(starts) for term in linked)
            or not (
                longer <= _SIMILAR * shorter or name.split("/")[0] == seed.split("/")[0]
            )
        ):
            continue
        fewer = count_surplus([*starts, name])
        # With nothing else in a trial, only its own repeats can show it.
        alone = len(table.events) == len(ranked) and longer <= _ALIKE * shorter
        mended = np.sum((surplus - fewer)[(kinds != name) | alone])
        if mended >= _ENOUGH * len(table.events[name].positions):
            starts, surplus = [*starts, name], fewer
    return starts


def _surplus_counter(table: EventTable) -> Callable[[list[str]], Array]:
    """Count, given starts, each event's occurrences that repeat or are in no trial.

    All events are handled in one array, since there may be hundreds of kinds.
    """
    events = list(table.events.values())
    sizes = np.array([len(event.positions) for event in events])
    kinds = np.repeat(np.arange(len(events)), sizes)
    kept = np.concatenate(
        [
            np.ones(n, bool) if e.strays is None else ~e.strays
            for e, n in zip(events, sizes, strict=True)
        ]
    )
    every, kinds = _positions(table, list(table.events))[kept], kinds[kept]
    order = np.lexsort((every, kinds))
    every, kinds, segments = every[order], kinds[order], from_position(every[order])[0]

    def surplus(starts: list[str]) -> Array:
        anchors = np.unique(_positions(table, starts))
        trial = np.searchsorted(anchors, every, side="right") - 1
        inside = np.append(from_position(anchors)[0], -1)[trial] == segments
        own, trial = kinds[inside], trial[inside]
        first = (np.diff(trial, prepend=-1) != 0) | (np.diff(own, prepend=-1) != 0)
        return sizes - np.bincount(own[first], minlength=len(sizes))

    return surplus


def cuts_between_trials(table: EventTable, lags: dict[str, Lags]) -> dict[int, Array]:
    """Find, in each segment, the earliest that each trial's responses can begin."""
    starts = _first_events([table.events[name].positions for name in sorted(lags)])
    lead = min(first for first, _ in lags.values())
    owners, samples = from_position(starts + min(lead, 0))
    return {int(s): samples[owners == s] for s in np.unique(owners)}


def _first_events(positions: list[Array]) -> Array:
    """Find the first event of each trial from the positions of each event type.

    A trial holds no type twice. When one recurs, the next trial has begun, and it did
    so after the longest pause since that type last occurred.
    """
    every = np.concatenate(positions)
    order = np.argsort(every, kind="stable")
    types = np.repeat(np.arange(len(positions)), list(map(len, positions)))[order]
    times, segments = every[order], from_position(every[order])[0]
    opens = np.diff(segments, prepend=-1) != 0
    pauses = np.diff(times, prepend=times[:1])
    latest: dict[int, int] = {}
    start = 0
    for index, kind in enumerate(types.tolist()):
        previous, latest[kind] = latest.get(kind, -1), index
        if opens[index]:
            start = index
        elif previous >= start:
            start = index - int(pauses[index:previous:-1].argmax())
            opens[start] = True
    return np.unique(times[opens])
