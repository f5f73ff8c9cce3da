"""Covariates and amplitudes, whether named as columns or passed as values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias, Union

import numpy as np
from numpy.typing import ArrayLike

from ...adapters.markers.cells import as_cells
from ...adapters.markers.columns import Use, column_values, warn_of_doubtful_values
from ...adapters.optional import is_data_frame
from ...adapters.recipe import Prepared
from ...core.base.journal import listing
from ...core.base.types import Array
from ...core.design.events import from_position
from ..events.trials import Trials
from ..terms.choices import list_covariates
from .continuous import Found, taken

if TYPE_CHECKING:
    from pandas import DataFrame

#: For each event, the names of columns, or values by name.
Covariates: TypeAlias = (
    Mapping[str, Union[Sequence[str], Mapping[str, ArrayLike], "DataFrame"]] | None
)
#: Estimated; a column name or values for each event; or shape (n_trials, n_events).
Amplitudes: TypeAlias = Union[
    Literal["fit"], Mapping[str, str | ArrayLike], "DataFrame", ArrayLike, None
]

# The column under which amplitudes passed as arrays are kept.
_AMPLITUDE = "(amplitude)"


class Columns(NamedTuple):
    """By event: its covariate columns, its amplitude column, and those passed whole."""

    covariates: dict[str, list[str]]
    amplitudes: dict[str, str]
    given: dict[str, dict[str, Array]]


def sort_values(
    events: list[str],
    covariates: Covariates,
    amplitudes: Amplitudes,
    predictors: Mapping[str, Mapping[str, Use]],
) -> Columns:
    """Sort ``fit_erv``'s arguments into column names and given values."""
    columns = Columns({}, {}, {})
    for event, name in list_covariates(events, covariates):
        if not isinstance(name, str):
            raise TypeError(
                f"The covariates of {event!r} need names: give column names, a "
                "dict from name to values, or a DataFrame."
            )
        columns.covariates.setdefault(event, []).append(name)
        own = (covariates or {})[event]
        if isinstance(own, Mapping) or is_data_frame(own):
            use = predictors.get(event, {}).get(name, "plain")
            typed = column_values(name, as_cells(own[name]), use)
            columns.given.setdefault(event, {})[name] = typed
    for event, names in predictors.items():
        listed = columns.covariates.setdefault(event, [])
        listed += [name for name in names if name not in listed]
    for event, values in _amplitudes_by_event(amplitudes, events).items():
        columns.amplitudes[event] = values if isinstance(values, str) else _AMPLITUDE
        if not isinstance(values, str):
            typed = column_values("amplitudes", as_cells(values), "numbers")
            columns.given.setdefault(event, {})[_AMPLITUDE] = typed
    return columns


@dataclass(frozen=True)
class Lookup:
    """Where the values of one event's occurrences are found.

    ``trials`` numbers the trial of each occurrence, in order of time. ``stale`` says
    that values were given when fitting, but for other events than these.
    """

    event: str
    found: Found
    trials: Array
    n_trials: int
    given: dict[str, Array]
    stale: bool

    def column(self, name: str, use: Use, levels: list[str] | None = None) -> Array:
        """Get one value per occurrence from the given values or the events' columns."""
        if name in self.given:
            return self._spread(name)
        if len(self.trials) == 0:
            return np.empty(0)
        if name in self.found.columns:
            cells = self.found.columns[name][self.found.order]
            return column_values(name, cells, use, levels)
        cause = " The values given when fitting were for other events."
        raise ValueError(
            f"The event {self.event!r} has no column {name!r}; it has "
            f"{listing(sorted(self.found.columns))}.{cause * self.stale} Give it "
            "as a column of the event table or of the Epochs' metadata."
        )

    def _spread(self, name: str) -> Array:
        """Spread values, given by occurrence or by trial, over the events."""
        values, found = self.given[name], self.found
        what = f"{name!r} of {self.event!r}"
        by_trial = values.shape == (self.n_trials,)
        by_occurrence = values.shape == found.positions.shape and found.strays is None
        alike = np.array_equal(self.trials, np.arange(self.n_trials))
        if by_trial and by_occurrence and not alike and name != _AMPLITUDE:
            raise ValueError(
                f"{what} could be per trial or per occurrence, and these differ. Give "
                "it as a column of the event table."
            )
        if by_occurrence and (alike or not by_trial):
            in_order = np.array_equal(found.order, np.arange(len(values)))
            return values if in_order else values[found.order]  # spares a copy
        if by_trial:
            return taken(values, self.trials)
        listed = np.unique(self.trials[self.trials >= 0])
        if found.epochs is not None and values.shape == listed.shape:  # by its epochs
            own = np.where(self.trials < 0, -1, np.searchsorted(listed, self.trials))
            return taken(values, own)
        raise ValueError(
            f"{what} has shape {values.shape}, but needs one value for each of its "
            f"{len(found.positions)} occurrences or of the {self.n_trials} trials."
        )


def _amplitudes_by_event(
    amplitudes: Amplitudes, events: list[str]
) -> dict[str, str | ArrayLike]:
    if amplitudes is None or (isinstance(amplitudes, str) and amplitudes == "fit"):
        return {}
    if is_data_frame(amplitudes):
        columns = [c for c in amplitudes if c not in ("run", "sample") or c in events]
        amplitudes = {str(c).removesuffix("_amplitude"): amplitudes[c] for c in columns}
    elif not isinstance(amplitudes, Mapping) and np.shape(amplitudes)[1:] == (
        len(events),
    ):
        amplitudes = dict(zip(events, np.transpose(amplitudes), strict=True))
    if not isinstance(amplitudes, Mapping) or not set(amplitudes) <= set(events):
        raise ValueError(
            f"amplitudes must be 'fit', an array of shape (n_trials, {len(events)}), "
            f"or a dict or DataFrame whose keys are among the events {listing(events)}."
        )
    return dict(amplitudes)


def checked_amplitudes(name: str, values: Array) -> Array:
    """Require a finite number for every occurrence."""
    if values.dtype.kind != "f" or not np.isfinite(values).all():
        raise ValueError(
            f"The amplitudes of {name!r} must be a finite number for every occurrence. "
            "Use 1 where one is unknown."
        )
    warn_of_doubtful_values(f"amplitudes of {name}", values)
    return values


@dataclass
class TrialAmplitudes:
    """Fitted amplitudes as columns, with a row for each trial in ``index``."""

    index: Array
    columns: dict[str, Array]

    @classmethod
    def collect(cls, estimator: Any, prepared: Prepared) -> "TrialAmplitudes":
        """Take each trial's first occurrence of each event."""
        recording = prepared.recording
        trials = Trials(prepared.data.inputs, estimator.model_.trial_start)
        segments, samples = from_position(trials.anchors)
        columns = {
            f"{name}_amplitude": np.append(values, np.nan)[trials.firsts(name)]
            for name, values in estimator.amplitudes_.items()
        }
        if (epochs := recording.epochs) is not None:
            for name, values in columns.items():
                columns[name] = np.full(len(epochs), np.nan)
                columns[name][segments] = values
            index = (
                epochs.selection if epochs.metadata is None else epochs.metadata.index
            )
            return cls(np.array(index), columns)
        runs, starts = np.array(recording.places)[segments].T
        samples = starts + samples
        for run, clock in enumerate(recording.clocks):
            samples[runs == run] = clock.since_acquisition(samples[runs == run])
        where = {"run": runs, "sample": samples}
        return cls(np.arange(len(runs)), where | columns)
