"""Say what a prediction lacks because Epochs did not hold it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...adapters.markers.spelling import matches
from ...adapters.recording.matching import Match
from ...adapters.recording.private import time_shift
from ...core.base.journal import count, listing, warn
from ...core.base.types import Array, Lags, Term
from ...core.design.events import Train
from ...core.series.signals import Rows
from ..events.trial_starts import as_starts
from ..events.trials import EventTable
from ..model import ERVModel
from .continuous import Found
from .epochs import has_column
from .lent import Lender

_REMEDY = (
    "Pass the events of the whole recording: fit.apply(epochs, events), or the Raw."
)


@dataclass(frozen=True)
class Omissions:
    """What could not be found out about the events around some data.

    Attributes
    ----------
    doubtful : dict of str to array, shape (n, 2)
        For each name, the first and last position at which there may be another.
    absent : list of str
        The names of which nothing is known.
    match : Match | None
        The Epochs, if they were the only source of events.
    """

    doubtful: dict[str, Array]
    absent: list[str]
    match: Match | None = None

    @classmethod
    def of(
        cls,
        found: dict[str, Found],
        around: Lender | None = None,
        renamed: Sequence[str] = (),
    ) -> "Omissions":
        """Look over the events of continuous data, or those ``around`` Epochs.

        The recording's own markers do not tell which are the ``renamed`` events.
        """
        doubtful = {n: f.doubtful for n, f in found.items() if f.doubtful is not None}
        absent = [name for name, each in found.items() if len(each.positions) == 0]
        if around is None or around.as_marked:
            return cls(doubtful, absent)
        for name in renamed:
            unsure = found[name].positions[np.asarray(found[name].epochs) < 0, None]
            doubtful[name] = np.vstack([doubtful[name], unsure.repeat(2, 1)])
        epochs = around.matches[0].epochs
        absent = [
            name
            for name in absent
            if not has_column(epochs, name)
            and not any(matches(name, label) for label in epochs.event_id)
        ]
        return cls(doubtful, absent, around.matches[0])

    def review(
        self,
        model: ERVModel,
        table: EventTable,
        rows: Rows,
        terms: list[Term],
        scaled: list[str],
        n_fitted: Mapping[str, int],
    ) -> None:
        """Point out what matters to some ``terms`` within ``rows``."""
        named = [(term,) if isinstance(term, str) else term for term in terms]
        lags = model.lags
        events = [name for name in lags if any(name in term for term in named)]
        absent = [name for name in events if name in self.absent]
        paired = any(len(set(term) & set(lags)) > 1 for term in named)
        if paired and set(starts := as_starts(model.trial_start)) <= set(self.absent):
            absent += starts
        if absent:
            if self.match is not None:
                raise ValueError(
                    f"No event is called {absent[0]!r} in these Epochs, in their "
                    f"annotations or among their metadata columns. {_REMEDY}"
                )
            warn(
                f"These data have no event called {listing(absent)}. If you passed an "
                "array that has it, its code is unknown: pass the Raw or a table."
            )
        for name in events:
            event, own = table.events[name], [t for t in named if t[0] == name]
            valued = name in scaled or any(t[-1] not in lags for t in own)
            if valued and event.valueless is not None:
                lacking = event.positions[event.valueless]
                if number := _reaching(lacking, lags[name], rows):
                    warn(
                        f"These data overlap {count(number, repr(name) + ' event')} "
                        "with no epoch, and so no metadata. Each gets the response of "
                        "an event whose values are missing. Pass events that have them "
                        "all: a table, or the Epochs before any were left out."
                    )
            if _reaching(np.ravel(self.doubtful.get(name, [])), lags[name], rows):
                warn(
                    f"Some events have no epoch to say whether they are {name!r}, or "
                    "exactly when, so the prediction may be wrong there. Pass events "
                    "that have them all: an array, a table, or the Epochs before any "
                    "were left out."
                )
        if self.match is not None and events:
            log = self.match.drop_log
            fewer = any(
                len(table.events[name].positions) < n_fitted.get(name, np.inf)
                for name in events
            )
            timed = any(term[0] in term[1:] for term in named)
            number = len(log.lost) + log.n_unchosen * fewer
            if number and (timed or self._crowded([lags[name] for name in events])):
                warn(
                    f"The Epochs do not have the times of {count(number, 'event')} "
                    "that they dropped or left out. Those responses stay in the data, "
                    f"and intervals that span them are too long. {_REMEDY}"
                )

    def _crowded(self, windows: list[Lags]) -> bool:
        """Tell whether events come close enough for a response to reach the next."""
        assert self.match is not None
        epochs, order = self.match.epochs, np.argsort(self.match.samples)
        steps = np.maximum(np.diff(epochs.selection[order]), 1)
        closest = np.min(np.diff(self.match.samples[order]) / steps, initial=np.inf)
        start, stop = (
            epochs.times[[0, -1]] - time_shift(epochs)
        ) * self.match.clock.sfreq
        return bool(closest <= max(np.max(windows) - start, stop - np.min(windows)))


def _reaching(positions: Array, lags: Lags, rows: Rows) -> int:
    """Count the events whose windows hold any of ``rows``."""
    train = Train(np.sort(positions) + lags[0], lags[1] - lags[0] + 1, np.empty((0, 1)))
    return len(np.unique(train.clipped(rows)[1]))
