"""Columns that a model lacks, and that a slip would make it need."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ...core.base.types import Array
from ...core.base.units import SIGNAL, Unit
from ...core.design.events import Train
from ...core.effects.model import Drivers
from ...core.series.signals import Reader, Span

Kind: TypeAlias = Literal["before", "after", "event", "level", "run"]

# Bins start at this share of a window's length, and grow to reach four such lengths.
_FIRST_BIN, _GROWTH, _N_BINS = 1 / 24, 1.35, 12
# A left-out event is probed on the scale of the longest window, or of so many seconds.
_EVENT_SECONDS = 0.8
# The edges of its bins, on that scale.
_EVENT_EDGES = np.r_[-0.6, -0.4, np.linspace(-0.25, 0.75, 17), 0.9, 1.2, 1.6, 2.2, 3, 4]


class Probe(NamedTuple):
    """Sums of one series over bins of lags, from each of ``edges`` up to the next."""

    kind: Kind
    name: str
    series: int
    edges: Array
    unit: Unit


@dataclass(frozen=True)
class Probes:
    """Some probes, and the functions that give their series over any span."""

    probes: list[Probe]
    readers: list[Reader]

    @classmethod
    def of(cls, drivers: Drivers, others: dict[str, Array], sfreq: float) -> "Probes":
        """Probe beside each kernel's window, and around each event left out."""
        probes, longest = [], _EVENT_SECONDS * sfreq
        for k, (name, (first, last)) in enumerate(drivers.lags.items()):
            size, unit = last - first + 1, drivers.units[k]
            widths = np.round(size * _FIRST_BIN * _GROWTH ** np.arange(_N_BINS))
            steps = np.r_[0, np.maximum(widths, 1).cumsum()].astype(int)
            if not drivers.joint:
                probes.append(Probe("before", name, k, first - steps[::-1], unit))
            probes.append(Probe("after", name, k, last + 1 + steps, unit))
            longest = max(longest, size)
        edges = np.unique(np.round(_EVENT_EDGES * longest)).astype(int)
        for k, name in enumerate(others, len(drivers.lags)):
            probes.append(Probe("event", name, k, edges, SIGNAL))
        trains = [Train(p, 1, np.ones((len(p), 1))) for p in others.values()]
        return cls(probes, [drivers.read, *(train.impulses for train in trains)])

    @property
    def sizes(self) -> list[int]:
        """The number of columns of each probe."""
        return [len(probe.edges) - 1 for probe in self.probes]

    def columns(self, span: Span) -> Array:
        """Build all their columns, shape (n_columns, span.size)."""
        out, row = np.empty((sum(self.sizes), span.size)), 0
        if not self.probes:
            return out
        first = min(probe.edges[0] for probe in self.probes)
        last = max(probe.edges[-1] for probe in self.probes)
        wide = Span(span.segment, span.start - last, span.stop - first)
        sums = np.vstack([read(wide) for read in self.readers]).cumsum(1)
        for probe in self.probes:
            upto = [sums[probe.series, last - e :][: span.size] for e in probe.edges]
            for near, far in pairwise(upto):
                np.subtract(near, far, out=out[row])
                row += 1
        return out
