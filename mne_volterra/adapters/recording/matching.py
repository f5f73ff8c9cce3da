"""Find the events of Epochs, kept or dropped, among the markers of their recording."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import mne
import numpy as np

from ...core.base.types import Array
from ...core.design.events import expand_ranges, to_position
from ..markers.clock import Clock
from ..markers.markers import Markers, is_bad, is_join
from ..markers.spelling import matches
from .private import event_rate

#: Events lie on markers if this share of them do, to within a sample.
MOSTLY = 0.9
# In seconds, the most by which all the events, or a single one, are corrected.
_LONGEST_DELAY, _LONGEST_JITTER = 1.0, 0.1
# So many epochs are tried at each offset, and so many names in explaining a drop log.
_N_TRIED, _MOST_KINDS = 64, 200
# Reasons in a drop log that say nothing against the data, or mark no event of its own.
_UNCHOSEN = {"IGNORED", "EQUALIZED_COUNT", "EQUALIZED_COUNTS"}
_REPEATED = {"DROP DUPLICATE", "MERGE DUPLICATE"}


class Selected(NamedTuple):
    """The occurrences of one name: the sample, epoch and marker of each, or -1.

    ``doubtful`` has the first and last sample of each stretch that may or may not
    hold another, and ``aliases`` the other names under which the markers list it.
    """

    samples: Array
    epochs: Array
    marks: Array
    doubtful: Array
    aliases: list[str]


class DropLog(NamedTuple):
    """What became of the events that have no epoch.

    ``listed`` and ``rejected`` say of each marker whether the log has an entry for it,
    and whether its epoch was dropped as bad. ``lost`` has a row for each rejection
    without a marker, with the samples of the kept events around it. ``n_unchosen``
    counts the other entries without a marker.
    """

    listed: Array
    rejected: Array
    n_rejected: int
    lost: Array
    n_unchosen: int


@dataclass(frozen=True)
class Match:
    """Epochs beside a list of markers.

    Attributes
    ----------
    epochs : mne.Epochs
        With their bad epochs dropped.
    clock : Clock
        The one that all samples count by.
    markers : Markers
        Those of the whole recording.
    anywhere : bool
        Whether the markers may count from any moment, as a table's do.
    """

    epochs: mne.BaseEpochs
    clock: Clock
    markers: Markers
    anywhere: bool = False

    @cached_property
    def samples(self) -> Array:
        """The sample of each epoch's event."""
        return event_samples(self.epochs, self.clock)

    @cached_property
    def offset(self) -> int:
        """The samples by which all the events were moved from their markers."""
        paired = self._pair(0, 1)
        if self.anywhere or self._share(paired) < MOSTLY:
            return self._search()
        if self.clock.sfreq != event_rate(self.epochs) or not (paired >= 0).any():
            return 0
        apart = self.samples - self._at[paired]
        return int(np.median(apart[paired >= 0]))

    @cached_property
    def partners(self) -> Array:
        """The marker that each epoch was cut at, or -1."""
        jitter = 0 if self.anywhere else round(_LONGEST_JITTER * self.clock.sfreq)
        return self._pair(self.offset, max(jitter, 1))

    @property
    def share(self) -> float:
        """The share of the epochs within the data that were cut at a marker."""
        return self._share(self.partners)

    @property
    def is_contradicted(self) -> bool:
        """Whether the markers have the epochs' names, but at other times."""
        steps = np.diff(self.samples) / np.maximum(np.diff(self.epochs.selection), 1)
        tiling = len(steps) > 1 and np.ptp(steps) <= 1
        if tiling and "".join(self.epochs.event_id).isdecimal():
            return False  # make_fixed_length_epochs calls its events "1"
        astray = Counter(self._labels[self._inside & (self.partners < 0)])
        every = Counter(self._labels[self._inside])
        return any(
            number > (1 - MOSTLY) * every[label] and len(self.markers.matching(label))
            for label, number in astray.most_common(_N_TRIED)
        )

    def select(self, name: str, as_marked: bool = False) -> Selected:
        """Find an event among the epochs, and among the markers that have none.

        An epoch's name overrules its marker's. So does its sample, unless the events
        are wanted ``as_marked``.
        """
        partners, at, kinds = self.partners, self._at, self._kinds
        own = self._own(name)
        named = self._named(name)
        chosen = own if own.any() else np.append(named, False)[partners]
        once = np.unique(self.samples, return_index=True)[1]  # as epochs[[0, 0]] is not
        chosen = chosen & np.isin(np.arange(len(chosen)), once)
        free = ~np.isin(np.arange(len(at)), partners)
        if any(_REPEATED & set(reasons) for reasons in self.epochs.drop_log):
            free &= ~np.isin(at, at[partners[chosen & (partners >= 0)]])
        if not as_marked and self.renames(name):  # so the marker alone does not tell
            named = np.zeros(len(at), bool)
        # A marker of another name is this event if all the epochs cut at such are.
        some = set(kinds[partners[own & (partners >= 0)]].tolist())
        always = some - set(kinds[partners[~own & (partners >= 0)]].tolist())
        alike = free & ~named & np.isin(kinds, list(some))
        sure = alike & np.isin(kinds, list(always))
        if sure.any():  # but the Epochs may be a selection, unless the codes agree
            codes = self.epochs.events[own, 2].tolist()
            coded = [kind for kind in always if _code(kind) in codes]
            sure &= np.isin(kinds, coded) | self.drop_log.rejected
            always -= set(kinds[alike & ~sure].tolist())
            sure &= np.isin(kinds, list(always))
        others = np.flatnonzero(free & (named | sure))
        times, exact = self.samples.copy(), partners >= 0
        if own.any() and not as_marked:
            at = self._corrected
            # At another rate, the markers are rounded once and the epochs twice.
            exact &= ~self._is_moved & (self.clock.sfreq != event_rate(self.epochs))
        times[exact] = at[partners[exact]]
        marks = np.concatenate([partners[chosen], others])
        return Selected(
            np.concatenate([times[chosen], at[others]]),
            np.concatenate([np.flatnonzero(chosen), np.full(len(others), -1)]),
            np.append(self._order, -1)[marks],
            at[alike & ~sure, None].repeat(2, 1),
            sorted(kind for kind in always if not matches(name, kind)),
        )

    def renames(self, name: str) -> bool:
        """Tell whether only some epochs cut at markers of a name are called by it."""
        own, named = self._own(name), np.append(self._named(name), False)[self.partners]
        return bool(own.any() and (named & ~own).any())

    def moves(self, name: str) -> bool:
        """Tell whether an event's times were corrected by other than ``offset``."""
        return bool((self._own(name) & self._is_moved).any())

    def is_listed(self, marks: Array) -> Array:
        """Tell which markers have an entry of their own among the Epochs' events."""
        own = np.append(np.flatnonzero(self.drop_log.listed), self.partners)
        return np.isin(marks, self._order[own[own >= 0]])

    def kinds_at(self, samples: Array, epochs: Array, lags: Array) -> list[str]:
        """Name the markers that the ``samples``, listed by some ``epochs``, stand for.

        None if an epoch that lists nothing has such a marker, within the same ``lags``.
        """
        at, others = self._at, np.delete(self.samples, epochs)
        for moved in {0, self.offset}:
            first = np.searchsorted(at, samples - moved)
            hits = first[np.append(at, np.inf)[first] == samples - moved]
            kinds = np.unique(self._kinds[hits])
            own = np.delete(at, hits)[np.delete(np.isin(self._kinds, kinds), hits)]
            starts, stops = others + lags[0] - moved, others + lags[1] + 1 - moved
            unlisted = np.searchsorted(own, starts) < np.searchsorted(own, stops)
            if len(hits) == len(samples) and not unlisted.any():
                return kinds.tolist()
        return []

    @property
    def unkept(self) -> Array:
        """The samples of events like those of the epochs, which have no epoch."""
        log, paired = self.drop_log, self.partners[self.partners >= 0]
        alike = log.listed & np.isin(self._kinds, self._kinds[paired])
        return self._corrected[alike | log.rejected]

    @property
    def rejected(self) -> Array:
        """The samples at which the rejected epochs were cut."""
        return self._corrected[self.drop_log.rejected]

    @cached_property
    def drop_log(self) -> DropLog:
        """Line the drop log up with the markers, between one kept epoch and the next.

        MNE keeps no times of dropped events, only their places in the order. Where the
        numbers disagree, any marker that can have had an epoch counts as rejected.
        """
        log = [set(reasons) for reasons in self.epochs.drop_log]
        entries = np.flatnonzero([bool(r) and not r & _REPEATED for r in log])
        bad = np.array([bool(log[k] - _UNCHOSEN) for k in entries], bool)
        kept, first = np.unique(self.epochs.selection, return_index=True)
        times = self.samples[first]
        if (np.diff(times) < 0).any() or len(kept) < len(np.unique(self.samples)):
            kept, times = kept[:0], times[:0]  # out of order, so all is one gap
        paired = self.partners[self.partners >= 0]
        free = ~np.isin(self._at, self._at[paired])
        epoched = free & np.isin(self._kinds, self._kinds[paired])
        size, gap_of_entry = len(kept) + 1, np.searchsorted(kept, entries)
        gap = np.searchsorted(times, self._corrected)
        n_entries = np.bincount(gap_of_entry, minlength=size)

        def agreeing(listed: Array) -> Array:
            return np.bincount(gap[listed], minlength=size) == n_entries

        ordinary = [k for k in set(self._kinds) if not (is_bad(k) or is_join(k))]
        options = [epoched]
        if len(paired):
            options.append(epoched | (free & np.isin(self._kinds, ordinary)))
            options.append(epoched | _explaining(self._kinds, free, gap, n_entries))
        listed = max(options, key=lambda option: agreeing(option).sum())
        exact = agreeing(listed) & bool(len(kept))
        n_bad = np.bincount(gap_of_entry[bad], minlength=size)
        rejected = listed & (n_bad > 0)[gap]
        rejected[listed & exact[gap]] = bad[exact[gap_of_entry]]
        n_marked = np.bincount(gap[listed], minlength=size)
        lost = np.repeat(np.arange(size), np.maximum(n_bad - n_marked, 0))
        around = np.concatenate([[-np.inf], times, [np.inf]])
        lost = lost[(around[lost + 1] > 0) & (around[lost] < self.clock.n_times)]
        return DropLog(
            listed,
            rejected,
            int(bad.sum()),
            np.column_stack([around[lost], around[lost + 1]]),
            int(np.maximum(n_entries - np.maximum(n_marked, n_bad), 0).sum()),
        )

    @cached_property
    def _labels(self) -> Array:
        return event_labels(self.epochs)

    @cached_property
    def _inside(self) -> Array:
        return (self.samples >= 0) & (self.samples < self.clock.n_times)

    @cached_property
    def _all_rows(self) -> Array:
        rows = self.markers.rows
        return np.arange(len(self.markers.names)) if rows is None else rows

    @cached_property
    def _order(self) -> Array:
        """One marker for each event, though it may have several names, by time."""
        firsts = np.unique(self._all_rows, return_index=True)[1]
        return firsts[np.argsort(self.markers.samples[firsts], kind="stable")]

    @cached_property
    def _at(self) -> Array:
        return self.markers.samples[self._order]

    @cached_property
    def _kinds(self) -> Array:
        return self.markers.names[self._order]

    @cached_property
    def _is_moved(self) -> Array:
        apart = self.samples - self.offset - np.append(self._at, 0)[self.partners]
        return (self.partners >= 0) & (np.abs(apart) > 1)

    @cached_property
    def _corrected(self) -> Array:
        """Each marker's sample, moved as the epochs at its kind typically are."""
        at, paired = self._at + self.offset, self.partners[self.partners >= 0]
        apart = self.samples[self.partners >= 0] - at[paired]
        for kind in set(self._kinds[self.partners[self._is_moved]]):
            own = apart[self._kinds[paired] == kind]
            at[self._kinds == kind] += round(float(np.median(own)))
        return at

    def _own(self, name: str) -> Array:
        return np.isin(self._labels, [x for x in set(self._labels) if matches(name, x)])

    def _named(self, name: str) -> Array:
        rows = self._all_rows
        return np.isin(rows[self._order], rows[self.markers.matching(name)])

    def _share(self, partners: Array) -> float:
        return float(np.sum(partners >= 0) / max(self._inside.sum(), 1))

    def _kinship(self, label: str, kind: str) -> int:
        """Give 2 if an epoch and a marker share a name, and 1 if only a code."""
        if matches(label, kind) or matches(kind, label):
            return 1 if label.isdecimal() else 2
        return int(_code(kind) == self.epochs.event_id[label])

    def _pair(self, offset: int, reach: int) -> Array:
        """Give each epoch a marker on its sample, or a kindred one within ``reach``."""
        wanted, labels = self.samples - offset, self._labels
        epoch, marker = expand_ranges(
            np.searchsorted(self._at, wanted - reach),
            np.searchsorted(self._at, wanted + reach, side="right"),
        )
        pairs = list(zip(labels[epoch], self._kinds[marker], strict=True))
        kinship = {pair: self._kinship(*pair) for pair in set(pairs)}
        kin = np.array([kinship[pair] for pair in pairs], int)
        apart = np.abs(self._at[marker] - wanted[epoch])
        close, nearest = apart <= 1, np.full(len(self._at), reach)
        seen = Counter(compress(pairs, close))
        often = np.array([seen[pair] for pair in pairs], int)
        np.minimum.at(nearest, marker[kin > 0], apart[kin > 0])
        possible = close | ((kin > 0) & (apart == nearest[marker]))
        # Under another name, a few markers can coincide with the epochs by chance.
        met = Counter(labels[np.unique(epoch[possible])])
        needed = Counter(labels[self._inside])
        usual = np.array([met[x] >= MOSTLY * needed[x] for x in labels[epoch]], bool)
        best = np.lexsort((-marker, often, -apart, kin, close, kin == 2))
        best = best[(possible & (usual | (kin == 2)))[best]]
        partners = np.full(len(wanted), -1)
        partners[epoch[best]] = marker[best]
        return partners

    def _search(self) -> int:
        """Find the offset that puts the epochs on markers of their own names."""
        order = np.argsort(self.samples)
        order = order[self._inside[order]]
        if not (len(order) and len(self._at)):
            return 0
        tried = order[np.unique(np.linspace(0, len(order) - 1, _N_TRIED).astype(int))]
        labels, group = np.unique(self._labels[tried], return_inverse=True)
        kinds = set(self._kinds.tolist())
        own = [
            self._at[np.isin(self._kinds, [k for k in kinds if self._kinship(x, k)])]
            for x in labels
        ]
        if self.anywhere:
            own = [each if len(each) else self._at for each in own]
        marked = np.concatenate([to_position(k, each) for k, each in enumerate(own)])
        middle = len(tried) // 2
        offsets = np.append(0, self.samples[tried[middle]] - own[group[middle]])
        if not self.anywhere:
            offsets = offsets[np.abs(offsets) <= _LONGEST_DELAY * self.clock.sfreq]
        offsets = offsets[np.argsort(np.abs(offsets), kind="stable")]
        wanted = to_position(group, self.samples[tried]) - offsets[:, None]
        first = np.searchsorted(marked, wanted - 1)
        shares = np.mean(first < np.searchsorted(marked, wanted + 2), axis=1)
        best = offsets[shares == shares.max()]
        if shares.max() < MOSTLY or not (self.anywhere or len(tried) > 1):
            return 0
        if self.anywhere and best[0] and np.ptp(best) > 2:
            raise ValueError(
                "The epochs are too few or too regular to show where time 0 of the "
                "events lies. Pass the Raw, or an events array."
            )
        return int(best[0])


def event_samples(epochs: mne.BaseEpochs, clock: Clock) -> Array:
    """Get the sample of each epoch's event, from the clock's first."""
    samples = epochs.events[:, 0] * (clock.sfreq / event_rate(epochs))
    return np.round(samples).astype(np.int64) - clock.first_samp


def event_labels(epochs: mne.BaseEpochs) -> Array:
    """Get the name of each epoch's event."""
    labels = {code: label for label, code in epochs.event_id.items()}
    return np.array([labels[code] for code in epochs.events[:, 2]], dtype=str)


def _code(name: str) -> int | None:
    """Read the code that ends a marker's name, as in "Stimulus/S  2"."""
    digits = name[len(name.rstrip("0123456789")) :]
    return int(digits) if digits else None


def _explaining(kinds: Array, free: Array, gap: Array, n_entries: Array) -> Array:
    """Choose the kinds of marker whose numbers in each gap add up to the entries."""
    names, kind = np.unique(kinds, return_inverse=True)
    if len(names) > _MOST_KINDS:
        return np.zeros(len(kinds), bool)
    counts = np.zeros((len(n_entries), len(names)))
    np.add.at(counts, (gap[free], kind[free]), 1)
    return free & (np.linalg.lstsq(counts, n_entries)[0] > 0.75)[kind]
