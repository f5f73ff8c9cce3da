"""Name the codes of an events array, and notice those that would be missed."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...core.base.journal import count, listing, warn
from ...core.base.types import Array
from ..types import EventId, RunMarkers
from .markers import Markers
from .spelling import matches
from .triggers import Pulses


def check_event_id(event_id: EventId) -> None:
    """Require a dict from names to codes."""
    if not isinstance(event_id, Mapping) or not all(
        np.asarray(codes).dtype.kind in "iuf" for codes in event_id.values()
    ):
        raise TypeError(f"event_id must be a dict from name to code; got {event_id!r}.")


def as_pulses(source: RunMarkers) -> Pulses:
    """Require an MNE events array."""
    events = np.asarray(source)
    numeric = events.ndim == 2 and events.shape[1] == 3 and events.dtype.kind in "iuf"
    if not numeric or (events != np.round(events)).any():
        raise TypeError(
            "events must be an integer array of shape (n_events, 3), Annotations, a "
            f"DataFrame or the path of a table; got {type(source).__name__} of shape "
            f"{events.shape} and type {events.dtype}."
        )
    return Pulses(events.astype(np.int64))


def name_pulses(
    pulses: Pulses, event_id: EventId | None, first_samp: int, sfreq: float
) -> Markers:
    """Name events by their code, with or without the bits that never change."""
    events = pulses.events
    codes = np.column_stack([events[:, 2], events[:, 2] | pulses.idle_bits])
    if event_id is None:
        event_id = {str(code): code for code in np.unique(codes)}
    named = sorted(
        (row, str(name))
        for name, wanted in event_id.items()
        for row in np.flatnonzero(np.isin(codes, wanted).any(1)).tolist()
    )
    rows = np.array([row for row, _ in named], dtype=int)
    samples = events[rows, 0] - first_samp
    return Markers(
        np.array([name for _, name in named], dtype=str),
        samples / sfreq,
        np.full(len(rows), np.nan),
        samples,
        rows=rows,
        unnamed=tuple(np.unique(np.delete(codes[:, 1], rows)).tolist()),
    )


def warn_of_missed_codes(
    pulses: Pulses, names: Sequence[str], event_id: EventId | None
) -> None:
    """Point out where the code of a modelled event is on the line, but makes none."""
    if event_id is None:
        event_id = {name: int(name) for name in names if name.isdecimal()}

    def codes_of(labels: list[str]) -> Array:
        codes = [code for label in labels for code in np.ravel(event_id[label])]
        return np.array(codes, np.int64) & ~pulses.idle_bits

    wanted = codes_of([n for n in event_id if any(matches(t, str(n)) for t in names)])
    unnamed = ~np.isin(pulses.events[:, 2], codes_of(list(event_id)))
    _warn_of_extra_bits(pulses.events, unnamed, wanted)
    if missed := [code for code in pulses.stepped_down if code in wanted]:
        warn(
            f"The stim channel steps down to {listing(sorted(set(missed)))} and stays "
            f"there {count(len(missed), 'time')}, which makes no event. To count "
            "those, pass events=mne.find_events(raw, consecutive=True)."
        )


def _warn_of_extra_bits(events: Array, unnamed: Array, wanted: Array) -> None:
    """Find the codes that are a wanted one plus bits from another device."""
    _, before, codes = events.T
    for mask in (0xFF, int(np.bitwise_or.reduce(wanted))):
        own, extra = codes & mask, codes & ~mask
        # Low bits also spell other codes, so they have to be set already.
        foreign = np.isin(extra, events[:, 1:]) if mask == 0xFF else extra == before
        mixed = unnamed & np.isin(own, wanted) & (extra != 0) & foreign
        if mixed.any():
            found = np.unique(codes[mixed])
            warn(
                f"The codes {listing(found.tolist(), 5)} are left out, but look like "
                f"{listing((found & mask).tolist(), 5)} with extra bits. Pass "
                f"triggers=Triggers(mask={mask}), or mask the events, to include them."
            )
            return
