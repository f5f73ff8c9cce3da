"""Find the joins and the BAD spans of a recording."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.base.journal import count, listing, warn
from ..markers.clock import Clock
from ..markers.markers import JOINS, Markers, carries_markers, is_bad, is_join
from ..markers.spelling import matches
from ..types import Blocks

# A recording is seldom joined more often than this under a name of the user's own.
_FEW_JOINS = 10


@dataclass(frozen=True)
class Marking:
    """The events or blocks given beside the data, and the names that are modelled."""

    inputs: Blocks | Mapping[str, Blocks] = None
    names: Sequence[str] = ()

    def is_modelled(self, name: str) -> bool:
        """Tell whether a marker is one of the model's inputs."""
        return any(matches(tag, name) for tag in self.names)

    def is_join(self, name: str) -> bool:
        """Recognise a join: an event may well be called "boundary" or "edge_left"."""
        return is_join(name) and not self.is_modelled(name)

    def is_bad(self, name: str) -> bool:
        """Recognise a BAD span: an event may well be called "badge"."""
        return is_bad(name) and not (name[3:4].isalpha() and self.is_modelled(name))


class Gaps(NamedTuple):
    """The samples at which unbroken stretches begin or end, and the bad stretches."""

    edges: list[int]
    bad: list[tuple[int, int]]


def find_gaps(clocks: list[Clock], marking: Marking) -> list[Gaps]:
    """Read the joins and BAD spans of each run or epoch."""
    if clocks[0].surroundings is not None:
        return _in_epochs(clocks, marking)
    inputs = marking.inputs
    parts = [[clock.annotations] for clock in clocks]
    for source in inputs.values() if isinstance(inputs, Mapping) else [inputs]:
        given = source if isinstance(source, list | tuple) else [source]
        if len(given) == len(clocks):
            for own, clock, each in zip(parts, clocks, given, strict=True):
                own += [clock.read(each)] if carries_markers(each) else []
    return [_gaps(*pair, marking) for pair in zip(parts, clocks, strict=True)]


def _in_epochs(clocks: list[Clock], marking: Marking) -> list[Gaps]:
    gaps, relevant = [], {}
    for clock in clocks:
        around, n_times = clock.surroundings, int(clock.n_times)
        assert around is not None
        if id(around) not in relevant:
            kinds = [n for n in set(around.names.tolist()) if is_bad(n) or is_join(n)]
            relevant[id(around)] = around.take(np.isin(around.names, kinds))
        own = relevant[id(around)]
        own = clock.from_seconds(
            own.names, own.onsets - clock.first_time, own.durations
        )
        edges, bad = _gaps([own], clock, marking)
        gaps.append(Gaps([0, n_times], [(0, n_times)] if len(edges) > 2 else bad))
    return gaps


def _gaps(parts: list[Markers], clock: Clock, marking: Marking) -> Gaps:
    n_times = int(clock.n_times)
    edges = {0, n_times}
    bad: list[tuple[int, int]] = []
    for markers in parts:
        kinds = set(markers.names.tolist())
        joins = np.isin(markers.names, list(filter(marking.is_join, kinds)))
        joins &= (markers.samples > 0) & (markers.samples < n_times)
        edges |= set(markers.samples[joins].tolist())
        _warn_of_many_joins(markers.names[joins].tolist())
        spans = markers.take(
            np.isin(markers.names, list(filter(marking.is_bad, kinds)))
        )
        if untimed := spans.names[np.isnan(spans.durations)].tolist():
            warn(
                f"{count(len(untimed), 'row')} called {listing(sorted(set(untimed)))} "
                "have no duration, so they mark no data as bad. Give them one."
            )
        spans = spans.take(spans.durations > 0)
        stops = np.round((spans.onsets + spans.durations) * clock.sfreq).astype(int)
        inside = (stops > 0) & (spans.samples < n_times)
        bad += zip(spans.samples[inside].tolist(), stops[inside].tolist(), strict=True)
    return Gaps(sorted(edges), bad)


def _warn_of_many_joins(names: list[str]) -> None:
    for name, number in Counter(names).items():
        if number > _FEW_JOINS and name not in JOINS:
            warn(
                f"{name!r} is taken for a join, as MNE's filters take it, and cuts the "
                f"data {number} times. If it is an event, model it or rename it."
            )
