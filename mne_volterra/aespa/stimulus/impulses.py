"""A stimulus feature made of events."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ...adapters.markers.markers import as_names, carries_markers, per_run
from ...adapters.types import Blocks


@dataclass(frozen=True, eq=False)
class Impulses:
    """A feature that is zero except at events, such as words with their surprisal.

    Each event falls on the nearest sample of the data. Values are used as they are, so
    pair such a feature with unit impulses at the same events: those take up the part of
    the response that does not grow with the value.

    Parameters
    ----------
    events : str | list of str | DataFrame | path-like | Annotations | list
        The names of markers in the data; or a table or Annotations, in a list with one
        for each run or epoch. A table counts seconds from the first sample.
    value : str | None
        The column, or key of the annotations' extras, that gives each impulse its
        height. None makes them all 1. A missing value is replaced by the mean of the
        others, with a warning.
    conditions : str | list of str | None
        Which of the given Annotations, or rows of a table, to use; by default all.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> mv.Impulses("words.tsv", "surprisal")
    <Impulses | of height 'surprisal'>
    """

    events: Blocks
    value: str | None = None
    conditions: str | list[str] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.value, str | None):
            raise TypeError(
                "value must be the name of a column; got "
                f"{type(self.value).__name__}. Put the numbers in the table."
            )
        named = as_names(self.events)
        if not (named or all(map(carries_markers, per_run(self.events, None, "")))):
            raise TypeError(
                "events must be marker names, a table, Annotations, or a list of one "
                f"for each run; got {type(self.events).__name__}."
            )
        if self.conditions is not None and (named or not as_names(self.conditions)):
            raise ValueError(
                "conditions names the rows of a table or of Annotations to use. If "
                "events already gives names, leave it out."
            )

    @property
    def names(self) -> list[str]:
        """The names that select the events; none if all are used."""
        return as_names(self.events) or as_names(self.conditions) or []

    def for_runs(self, n_runs: int) -> list[Impulses]:
        """Give each run or epoch its own part.

        Parameters
        ----------
        n_runs : int
            Their number.

        Returns
        -------
        impulses : list of Impulses
            One for each.
        """
        if as_names(self.events):
            return [self] * n_runs
        tables = per_run(self.events, n_runs, "the events of Impulses")
        return [replace(self, events=table) for table in tables]

    def __repr__(self) -> str:
        at = f"at {', '.join(map(repr, self.names))}, " if self.names else ""
        return f"<Impulses | {at}of height {self.value or 1!r}>"
