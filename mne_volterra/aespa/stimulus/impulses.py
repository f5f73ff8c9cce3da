"""Stimulus features made of events: impulses and steps."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import mne

from ...adapters.markers.markers import as_names, carries_markers, is_table, per_run
from ...adapters.types import Blocks
from .stimulus import check_onset


@dataclass(frozen=True, eq=False)
class EventFeature:
    """What impulses and steps share: which events, how high, and timed from when."""

    events: Blocks
    value: str | None = None
    conditions: str | list[str] | None = None
    onset: float | str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.value, str | None):
            raise TypeError(
                "value must be the name of a column; got "
                f"{type(self.value).__name__}. Put the numbers in the table."
            )
        named = as_names(self.events)
        given = per_run(self.events, None, "")
        if not (named or all(map(carries_markers, given))):
            raise TypeError(
                "events must be marker names, a table, Annotations, or a list of one "
                f"for each run; got {type(self.events).__name__}."
            )
        if self.conditions is not None and (named or not as_names(self.conditions)):
            raise ValueError(
                "conditions names the rows of a table or of Annotations to use. If "
                "events already gives names, leave it out."
            )
        if self.onset is not None:
            check_onset(self.onset)
            if not all(is_table(each) or _is_undated(each) for each in given):
                raise ValueError(
                    "onset is for tables, or Annotations without an orig_time. These "
                    "events already have their place in the recording: leave it out."
                )

    @property
    def names(self) -> list[str]:
        """The names that select the events; none if all are used."""
        return as_names(self.events) or as_names(self.conditions) or []

    def for_runs(self, n_runs: int) -> list[Self]:
        """Give each run or epoch its own part.

        Parameters
        ----------
        n_runs : int
            Their number.

        Returns
        -------
        parts : list of Impulses | list of Steps
            One for each.
        """
        for_all = self.onset is not None and carries_markers(self.events)
        if for_all or as_names(self.events):
            return [self] * n_runs
        tables = per_run(self.events, n_runs, f"the events of {type(self).__name__}")
        return [replace(self, events=table) for table in tables]

    def __repr__(self) -> str:
        at = f"at {', '.join(map(repr, self.names))}, " if self.names else ""
        start = "" if self.onset is None else f", onset {self.onset!r}"
        return f"<{type(self).__name__} | {at}of height {self.value or 1!r}{start}>"


@dataclass(frozen=True, eq=False, repr=False)
class Impulses(EventFeature):
    """A feature that is zero except at events, such as words with their surprisal.

    Each event falls on the nearest sample of the data. Values are used as they are, so
    pair such a feature with unit impulses at the same events: those take up the part of
    the response that does not grow with the value.

    Parameters
    ----------
    events : str | list of str | DataFrame | path-like | Annotations | list
        The names of markers in the data; or a table or Annotations, in a list with one
        for each run or epoch.
    value : str | None
        The column, or key of the annotations' extras, that gives each impulse its
        height. None makes them all 1. A missing value is replaced by the mean of the
        others, with a warning.
    conditions : str | list of str | None
        Which of the given Annotations, or rows of a table, to use. By default all but
        those with a blank label, which are pauses.
    onset : float | str | None
        For a table that counts from the start of a sound, when that starts, as for
        :class:`Stimulus`: seconds, or the name of a marker. One table can then serve
        every run. With None, a table counts from the first sample of the run or epoch.

    See Also
    --------
    Steps : Events that last.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> mv.Impulses("words.tsv", "surprisal", onset="story")
    <Impulses | of height 'surprisal', onset 'story'>
    """


@dataclass(frozen=True, eq=False, repr=False)
class Steps(EventFeature):
    """A feature that is zero except while events last, such as phonemes or fixations.

    A step runs from the sample nearest its onset up to, but not including, the sample
    nearest its end. The kernel is the response to one sample of it.

    Parameters
    ----------
    events : str | list of str | DataFrame | path-like | Annotations | list
        The names of annotations in the data; or a table or Annotations, in a list with
        one for each run or epoch. A table has a column ``duration`` in seconds, or else
        one of end times, called ``offset``, ``end``, ``stop``, ``tmax`` or ``xmax``.
    value : str | None
        The column that gives each step its height, as for :class:`Impulses`.
    conditions : str | list of str | None
        Which events to use, as for :class:`Impulses`.
    onset : float | str | None
        When the table's time 0 is, as for :class:`Impulses`.

    Notes
    -----
    Steps that overlap add up. One that is shorter than a sample lasts one sample. An
    event without a duration is left out, with a warning. A step counts for the part
    that lies within its run or epoch, and ends at a join.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> mv.Steps("phonemes.tsv", conditions=["m", "n"])
    <Steps | at 'm', 'n', of height 1>
    """


def _is_undated(events: Blocks) -> bool:
    return isinstance(events, mne.Annotations) and events.orig_time is None
