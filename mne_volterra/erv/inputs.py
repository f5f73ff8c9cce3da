"""How an ERV fit reads its events, amplitudes and covariates from any data."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import mne
import numpy as np

from ..adapters.formula.factors import column_uses
from ..adapters.formula.parsing import Formulas, parse_formulas
from ..adapters.markers.clock import Clock
from ..adapters.markers.codes import check_event_id
from ..adapters.markers.columns import (
    Use,
    warn_of_doubtful_values,
    without_missed_responses,
)
from ..adapters.markers.lookup import run_markers, warn_if_marked_bad, with_tables_read
from ..adapters.markers.markers import per_run
from ..adapters.markers.spelling import warn_of_alike_names
from ..adapters.markers.triggers import Triggers, check_triggers
from ..adapters.other_events import other_events
from ..adapters.recipe import Prepared, Recipe
from ..adapters.recording.gaps import Marking
from ..adapters.recording.opening import Selection, open_recording
from ..adapters.recording.segments import Segmented
from ..adapters.types import EventId, Events, Recording
from ..core.base.checks import warn_unused, window_lags
from ..core.base.journal import listing
from ..core.base.types import Array, Window
from ..core.base.usage import Rules
from ..core.design.bases import is_number
from ..core.design.events import from_position
from ..core.series.signals import Rows, Span
from .events.trial_starts import as_starts, find_starts
from .events.trials import EventTable, Occurrences, Trials
from .reading.continuous import Found, find_events, locate_events, unknown_stretches
from .reading.epochs import find_in_epochs, warn_about_epochs
from .reading.values import (
    Amplitudes,
    Covariates,
    Lookup,
    checked_amplitudes,
    sort_values,
)
from .terms.choices import check_windows


@dataclass(frozen=True)
class PreparedEvents(Prepared):
    """Data with their events, and what tells those events from any others."""

    identities: dict[str, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class EventRecipe(Recipe):
    """The names under which an ERV model finds its inputs.

    Attributes
    ----------
    windows : dict of str to (float, float)
        Each event's window.
    trial_start : str | list of str | None
        The events that begin a trial; None if the data are to tell.
    event_id : dict | None
        Names for event codes.
    covariates : dict of str to list of str
        Each event's covariate columns, with those of its formula.
    amplitudes : dict of str to str
        Each event's amplitude column.
    given : dict of str to dict of str to array
        Columns that were passed as values rather than by name.
    positions : dict of str to array
        The events those values belong to, so that they are reused for no others.
    triggers : Triggers | None
        How to read the stim channel.
    predictors : dict of str to list of str
        The columns of each event's formula.
    uses : dict of str to dict of str to str
        Which of each event's columns must be ``"numbers"`` or ``"categories"``: at
        first as its formula says, and for later data as they were fitted.
    levels : dict of str to dict of str to list of str
        The labels that the fit found in each of those columns.
    """

    windows: dict[str, Window]
    trial_start: str | list[str] | None
    event_id: EventId | None
    covariates: dict[str, list[str]]
    amplitudes: dict[str, str]
    given: dict[str, dict[str, Array]]
    positions: dict[str, Array] = field(default_factory=dict)
    triggers: Triggers | None = None
    predictors: dict[str, list[str]] = field(default_factory=dict)
    uses: dict[str, dict[str, Use]] = field(default_factory=dict)
    levels: dict[str, dict[str, list[str]]] = field(default_factory=dict)

    @classmethod
    def create(
        cls,
        selection: Selection,
        windows: Mapping[str, Window],
        trial_start: str | list[str] | None,
        event_id: EventId | None,
        covariates: Covariates,
        amplitudes: Amplitudes,
        triggers: Triggers | None,
        formulas: Formulas = None,
    ) -> "EventRecipe":
        """Sort ``fit_erv``'s arguments into column names and given values."""
        check_windows(windows)
        as_starts(trial_start)
        check_triggers(triggers)
        if event_id is not None:
            check_event_id(event_id)
        for name, window in windows.items():
            window_lags(f"The window of {name!r}", window, 1000.0)
        parsed = parse_formulas(list(windows), formulas)
        uses = {name: column_uses(terms) for name, terms in parsed.items() if terms}
        values = sort_values(list(windows), covariates, amplitudes, uses)
        return cls(
            selection,
            dict(windows),
            trial_start,
            event_id,
            *values,
            {},
            triggers,
            {name: list(own) for name, own in uses.items()},
            uses,
        )

    @property
    def names(self) -> list[str]:
        """The events to look up."""
        return list(dict.fromkeys([*self.windows, *as_starts(self.trial_start)]))

    def prepare(self, inst: Recording, inputs: Events) -> PreparedEvents:
        inputs = with_tables_read(inputs)
        recording = open_recording(inst, self.selection, Marking(inputs, self.names))
        epochs = recording.epochs
        if self._fitting:
            self._review_options(recording, inputs)
        found = self._find(recording, inputs)
        ends = {
            name: round(float(np.max(window)) * recording.sfreq) + 1
            for name, window in self.windows.items()
        }
        recording = recording.without(unknown_stretches(found, ends))
        data = recording.dataset(self._table(found, epochs))
        identities = {name: _identity(found[name], epochs) for name in self.given}
        return PreparedEvents(recording, data, identities=identities)

    def left_out(self, prepared: Prepared, inputs: Events) -> dict[str, Array]:
        recording, reading = prepared.recording, (inputs, self.event_id, self.triggers)
        return other_events(recording, recording.sfreq, list(self.windows), *reading)

    @property
    def rules(self) -> Rules:
        return replace(super().rules, scaled=list(self.amplitudes or ()))

    def bound_to(self, prepared: Prepared) -> Self:
        assert isinstance(prepared, PreparedEvents)
        uses: dict[str, dict[str, Use]] = {name: {} for name in self.covariates}
        levels: dict[str, dict[str, list[str]]] = {name: {} for name in uses}
        for name in uses:
            for column, values in prepared.data.inputs.events[name].covariates.items():
                is_text = values.dtype.kind != "f"
                named = is_text or self._use(name, column) == "categories"
                uses[name][column] = "categories" if named else "numbers"
                levels[name][column] = sorted(set(values) - {None}) if is_text else []
        bound = super().bound_to(prepared)
        return replace(bound, positions=prepared.identities, uses=uses, levels=levels)

    def _use(self, event: str, column: str) -> Use:
        return self.uses.get(event, {}).get(column, "plain")

    def without_data(
        self, events: Events, sfreq: float
    ) -> tuple[EventTable, Rows, int]:
        """Read events alone, with rows that hold every window, and the longest run."""
        clock, runs = Clock(sfreq, 0, np.inf), per_run(events, None, "events")
        markers = [run_markers(clock, self.names, run, self.event_id) for run in runs]
        segments = [{k: 0} for k in range(len(runs))]
        found = locate_events(markers, segments, self.names, sfreq, True)
        reach = round(np.abs(list(self.windows.values())).max() * sfreq) + 1
        extents = [
            (m.samples.min(initial=0), m.samples.max(initial=0)) for m in markers
        ]
        rows = tuple(
            Span(k, int(first) - reach, int(last) + reach)
            for k, (first, last) in enumerate(extents)
        )
        return self._table(found, None), rows, max(s.size for s in rows) - 2 * reach

    @property
    def _fitting(self) -> bool:
        return self.selection.space is None

    def _review_options(self, recording: Segmented, inputs: Events) -> None:
        if self.selection.reject_by_annotation:
            warn_if_marked_bad(recording.clocks, self.names)
        if recording.epochs is not None:
            warn_unused(
                "on Epochs",
                event_id=self.event_id is not None,
                trial_start=self.trial_start is not None,
                triggers=self.triggers is not None,
            )
        elif inputs is not None and recording.clocks[0].raw is not None:
            warn_unused("when events are given", triggers=self.triggers is not None)

    def _find(self, recording: Segmented, inputs: Events) -> dict[str, Found]:
        names, needed = self.names, self._fitting
        if (epochs := recording.epochs) is None:
            return find_events(
                recording, names, inputs, self.event_id, self.triggers, needed
            )
        if inputs is not None:
            raise ValueError(
                "Epochs carry their own events. Leave events out, and give latencies "
                "as metadata columns (mne.epochs.make_metadata)."
            )
        found = {name: find_in_epochs(epochs, name, needed) for name in names}
        warn_of_alike_names(names, epochs.event_id)
        warn_about_epochs(epochs, [found[name] for name in self.windows])
        return found

    def _table(
        self, found: dict[str, Found], epochs: mne.BaseEpochs | None
    ) -> EventTable:
        """Put the events in order, and attach their amplitudes and covariates."""
        events = {name: _in_order(each) for name, each in found.items()}
        bare = EventTable(events, epochs is not None)
        if not (self.covariates or self.amplitudes):
            return bare
        trials = Trials(bare, as_starts(self.trial_start) or find_starts(bare).names)
        valued = {}
        for name in self.windows:
            numbers, n_trials = trials.numbers[name], len(trials.anchors)
            if epochs is not None:
                numbers = from_position(events[name].positions)[0]
                n_trials = len(epochs)
            stale = name in self.positions and not np.array_equal(
                self.positions[name], _identity(found[name], epochs)
            )
            given = {} if stale else self.given.get(name, {})
            lookup = Lookup(name, found[name], numbers, n_trials, given, stale)
            valued[name] = self._with_values(events[name], lookup)
        return replace(bare, events=events | valued)

    def _with_values(self, event: Occurrences, lookup: Lookup) -> Occurrences:
        covariates, amplitudes = {}, event.amplitudes
        for column in self.covariates.get(lookup.event, []):
            use = self._use(lookup.event, column)
            levels = self.levels.get(lookup.event, {}).get(column)
            values = lookup.column(column, use, levels)
            numeric = values.dtype.kind == "f"
            if column == "response_time" and numeric:
                values = without_missed_responses(column, values, True)
            if use == "numbers" and not (numeric or self._fitting):
                words = sorted(v for v in set(values) - {None} if not is_number(v))
                raise ValueError(
                    f"{column!r} of {lookup.event!r} was fitted as numbers, but here "
                    f"it holds {listing(words, 3)}. Write n/a where one is missing."
                )
            # Whether a formula's text is doubtful depends on how it is used.
            in_formula = column in self.predictors.get(lookup.event, [])
            if numeric or (self._fitting and not in_formula):
                warn_of_doubtful_values(column, values, use)
            covariates[column] = values
        if lookup.event in self.amplitudes:
            values = lookup.column(self.amplitudes[lookup.event], "numbers")
            amplitudes = checked_amplitudes(lookup.event, values)
        return replace(event, amplitudes=amplitudes, covariates=covariates)


def _in_order(found: Found) -> Occurrences:
    order = found.order
    strays = None if found.strays is None else found.strays[order]
    return Occurrences(found.positions[order], np.ones(len(order)), {}, strays)


def _identity(found: Found, epochs: mne.BaseEpochs | None) -> Array:
    if epochs is None:
        return found.positions
    return np.concatenate([found.positions, epochs.events[:, 0], epochs.selection])
