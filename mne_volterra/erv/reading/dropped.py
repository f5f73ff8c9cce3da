"""Find the data to leave out of a recording because of what its Epochs lack."""

from collections.abc import Iterator, Mapping

import numpy as np

from ...adapters.recording.private import time_shift
from ...core.base.journal import count, note, warn
from ...core.base.types import Array, Lags
from ...core.design.events import Train, from_position
from ...core.series.signals import Rows, Span, join, subtract
from ..events.trials import EventTable
from .continuous import Found
from .lent import Lender


def dropped_stretches(runs: list[Lender], lags: Mapping[str, Lags]) -> Rows:
    """Span the epochs that were dropped as bad, and say what became of the others."""
    spans: list[Span] = []
    n_kept = n_rejected = n_lost = n_unchosen = 0
    for run in runs:
        match = run.matches[0]
        delay = -round(time_shift(match.epochs) * match.clock.sfreq)
        log, times = match.drop_log, match.epochs.times - time_shift(match.epochs)
        extent = np.round(times[[0, -1]] * match.clock.sfreq).astype(int)
        spans += _spans(run, match.rejected[:, None] + extent)
        every = np.hstack([extent, np.ravel(list(lags.values())) + delay])
        lost = log.lost + np.array([every.min(), every.max()])
        spans += _spans(run, np.clip(lost, 0, match.clock.n_times))
        n_kept, n_rejected = n_kept + len(match.samples), n_rejected + log.n_rejected
        n_lost, n_unchosen = n_lost + len(log.lost), n_unchosen + log.n_unchosen
    text = f"{n_kept:,} kept"
    if n_rejected:
        text += f"; {n_rejected:,} dropped, whose data are left out"
    if n_unchosen:
        text += f"; {count(n_unchosen, 'other event')} not found, and not modelled"
    note("Epochs", text)
    if n_lost:
        warn(
            f"The events of {count(n_lost, 'dropped epoch')} are not among the Raw's "
            "annotations or triggers, and MNE does not keep their times. So all data "
            "from the epoch before to the epoch after are left out. To lose less, "
            "annotate the Raw with the events (mne.annotations_from_events)."
        )
    return join([tuple(spans)])


def unknown_responses(
    found: Mapping[str, Found],
    table: EventTable,
    lags: Mapping[str, Lags],
    scaled: Mapping[str, str],
    dropped: Rows,
) -> Iterator[Span]:
    """Span the windows of events whose name or values went with their epoch.

    One that was only not selected has all its data, so a formula can give it a
    response of its own instead.
    """
    for name, (first, last) in lags.items():
        event, doubtful = table.events[name], found[name].doubtful
        assert doubtful is not None
        unknown = np.zeros(len(event.positions), bool)
        if event.valueless is not None:
            train = Train(event.positions + first, last - first + 1, np.empty((0, 1)))
            unknown[train.clipped(dropped)[1]] = True
            unknown = event.valueless & (unknown | (name in scaled))
        places = np.vstack([doubtful, event.positions[unknown, None].repeat(2, 1)])
        segments, samples = from_position(places)
        spans = [
            Span(int(segment), int(start + first), int(stop + last + 1))
            for segment, (start, stop) in zip(segments[:, 0], samples, strict=True)
        ]
        yield from spans
        if subtract(join([tuple(spans)]), dropped):
            note(
                f"Unknown {name!r}",
                f"{count(len(spans), 'window')} left out, as only an epoch could "
                "have given the event's name, time or values",
            )


def _spans(run: Lender, extents: Array) -> list[Span]:
    """Put stretches of a run, by their first and last samples, in its segments."""
    return [
        Span(segment, int(first - start), int(last + 1 - start))
        for segment, start in run.segments.items()
        for first, last in extents
    ]
