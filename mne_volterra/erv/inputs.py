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
from ..adapters.other_events import coincide, other_events
from ..adapters.recipe import Prepared, Recipe
from ..adapters.recording.cutting import Cutting
from ..adapters.recording.gaps import Marking
from ..adapters.recording.lending import as_lenders, match_run, with_shift_found
from ..adapters.recording.opening import Selection, open_recording, without_dropped
from ..adapters.recording.private import time_shift, uncut_times
from ..adapters.recording.segments import Segmented
from ..adapters.types import EventId, Events, Recording
from ..core.base.checks import warn_unused, window_lags
from ..core.base.journal import listing, warn
from ..core.base.types import Array, Window
from ..core.base.usage import Rules
from ..core.design.bases import is_number
from ..core.design.events import from_position
from ..core.series.signals import Rows, Span
from .events.trial_starts import as_starts, find_starts
from .events.trials import EventTable, Occurrences, Trials, is_present
from .reading.continuous import Found, find_events, locate_events, unknown_stretches
from .reading.dropped import dropped_stretches, unknown_responses
from .reading.epochs import (
    find_in_epochs,
    warn_about_baseline,
    warn_about_epochs,
    warn_if_off_grid,
)
from .reading.lent import Lender, find_lent, require_found, warn_if_unmoved
from .reading.naming import Naming
from .reading.omissions import Omissions
from .reading.surroundings import surround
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
    """Data with their events, and what tells those events from any others.

    Where Epochs gave the events of a recording, ``naming`` is what they showed of its
    markers, and ``omissions`` what they could not show.
    """

    identities: dict[str, Array] = field(default_factory=dict)
    naming: Naming = field(default_factory=Naming)
    omissions: Omissions | None = None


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
    naming : Naming
        What Epochs that served as the events have shown of the markers.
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
    naming: Naming = field(default_factory=Naming)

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

    def prepare(
        self, inst: Recording, inputs: Events, rejecting: bool = True
    ) -> PreparedEvents:
        """Read data to fit or test; or, without ``rejecting``, to predict in full."""
        inputs = with_tables_read(inputs)
        recording = open_recording(inst, self.selection, Marking(inputs, self.names))
        epochs = recording.epochs
        if self._fitting:
            self._review_options(recording, inputs)
        if epochs is None and (lenders := as_lenders(inputs, len(recording.clocks))):
            return self._prepare_lent(recording, lenders, rejecting)
        differs = self.naming.renamed or (rejecting and self.naming.has_drops)
        if differs and inputs is None and epochs is None:
            warn(
                "The fit took its events from Epochs, which had dropped or renamed "
                "some, or corrected their times. The Raw does not show which: pass the "
                "Epochs as the events too."
            )
        found = self._find(recording, inputs)
        if not rejecting and self.naming.codes and epochs is None:
            found = {name: self._without_epochs(name, f) for name, f in found.items()}
            prepared = self._prepared(recording, found, self._table(found, None))
            return replace(prepared, omissions=Omissions.of(found))
        if rejecting and epochs is not None:
            warn_about_baseline(epochs, [found[name] for name in self.windows])
        return self._prepared(recording, found, self._table(found, epochs))

    def prepare_among(
        self, epochs: mne.BaseEpochs, inputs: Events, as_cut: bool
    ) -> PreparedEvents:
        """Read Epochs, and the events of their whole recording, for a prediction.

        ``as_cut`` says that the fit was made from Epochs, with the same time 0.
        """
        sfreq, selection = self.selection.sfreq, self.selection
        assert sfreq is not None
        if epochs.info["sfreq"] < sfreq:  # responses are decimated as the data were
            selection = replace(selection, sfreq=None)
        if isinstance(inputs, mne.io.BaseRaw):
            epochs = with_shift_found(epochs, inputs)
        else:
            epochs = self.naming.with_delay(epochs)
        recording = open_recording(epochs, selection, Marking(None, self.names))
        naming, uncut, epochs = self.naming, uncut_times(epochs), recording.insts[0]
        if as_cut:
            naming = Naming(dict(epochs.event_id), delay=-time_shift(epochs))
        warn_if_off_grid(epochs.times[0] - time_shift(epochs), sfreq)
        reading = naming, self.event_id, self.triggers
        around = surround(epochs, with_tables_read(inputs), sfreq, self.names, *reading)
        found = {name: find_lent([around.run], name, naming)[0] for name in self.names}
        omissions = Omissions.of(found, around.run, naming.renamed)
        if self.naming.codes:
            found = {name: self._without_epochs(name, f) for name, f in found.items()}
        data = recording.dataset(self._table(found, None), placed=False)
        cutting = Cutting(recording, sfreq, around.pieces, uncut)
        return PreparedEvents(recording, data, omissions=omissions, cutting=cutting)

    def _prepare_lent(
        self, recording: Segmented, lenders: list[mne.BaseEpochs], rejecting: bool
    ) -> PreparedEvents:
        """Read continuous data with the names, metadata and rejections of Epochs."""
        reading = self.names, self.naming.with_aliases(self.event_id), self.triggers
        runs = [
            Lender(match_run(epochs, clock, *reading), recording.starts_of(k))
            for k, (epochs, clock) in enumerate(
                zip(lenders, recording.clocks, strict=True)
            )
        ]
        naming = self.naming
        if self._fitting:
            naming = Naming.of([run.matches[0] for run in runs], self.names)
            warn_if_unmoved(runs, list(self.windows), naming)
        lent = {name: find_lent(runs, name, naming) for name in self.names}
        found = {name: each for name, (each, _) in lent.items()}
        require_found(found, runs, self._fitting)
        table = self._table(found, None, sum(len(r.matches[0].samples) for r in runs))
        lags = {
            name: window_lags("A window", window, recording.sfreq)
            for name, window in self.windows.items()
        }
        if rejecting:
            dropped = dropped_stretches(runs, lags)
            unknown = unknown_responses(found, table, lags, self.amplitudes, dropped)
            recording = without_dropped(recording, [*dropped, *unknown])
        aliases = {name: own for name, (_, own) in lent.items() if own}
        return replace(
            self._prepared(recording, found, table, True),
            naming=replace(naming, aliases=aliases),
            omissions=Omissions.of(found),
        )

    def _without_epochs(self, name: str, found: Found) -> Found:
        """Let events lack the columns that came from Epochs, until those are needed."""
        size = len(found.positions)
        columns = [*self.covariates.get(name, ()), self.amplitudes.get(name)]
        blank = {column: np.full(size, np.nan) for column in columns if column}
        if blank.keys() <= found.columns.keys():
            return found
        return replace(found, columns=blank | found.columns, epochs=np.full(size, -1))

    def _prepared(
        self,
        recording: Segmented,
        found: dict[str, Found],
        table: EventTable,
        lent: bool = False,
    ) -> PreparedEvents:
        ends = {
            name: round(float(np.max(window)) * recording.sfreq) + 1
            for name, window in self.windows.items()
        }
        recording = recording.without(unknown_stretches(found, ends))
        data, epochs = recording.dataset(table), recording.epochs
        identities = {n: _identity(found[n], epochs, lent) for n in self.given}
        return PreparedEvents(recording, data, identities=identities)

    def left_out(self, prepared: Prepared, inputs: Events) -> dict[str, Array]:
        assert isinstance(prepared, PreparedEvents)
        recording, modelled = prepared.recording, list(self.windows)
        given = inputs if prepared.omissions is None else None
        for naming in (self.naming, prepared.naming):
            modelled += [a for n in self.windows for a in naming.aliases.get(n, ())]
        reading = modelled, given, self.event_id, self.triggers
        others = other_events(recording, recording.sfreq, *reading)
        if prepared.omissions is None:
            return others
        # Epochs may call one kind of marker by several names.
        own = np.hstack(
            [prepared.data.inputs.events[n].positions for n in self.windows]
        )
        others = {name: at[~coincide(at, own, 1)] for name, at in others.items()}
        return {name: at for name, at in others.items() if len(at)}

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
        bound = replace(super().bound_to(prepared), naming=prepared.naming)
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
            read = self.triggers is None or as_lenders(inputs, len(recording.clocks))
            warn_unused("when events are given", triggers=not read)

    def _find(self, recording: Segmented, inputs: Events) -> dict[str, Found]:
        names, needed = self.names, self._fitting
        if (epochs := recording.epochs) is None:
            reading = self.event_id, self.triggers, self.naming
            return find_events(recording, names, inputs, *reading, needed)
        if inputs is not None:
            raise ValueError(
                "Epochs carry their own events. Leave events out, and give latencies "
                "as metadata columns (mne.epochs.make_metadata). Or pass the Raw as "
                "the data, and the Epochs as its events."
            )
        found = {name: find_in_epochs(epochs, name, needed) for name in names}
        warn_of_alike_names(names, epochs.event_id)
        warn_about_epochs(epochs)
        return found

    def _table(
        self, found: dict[str, Found], epochs: mne.BaseEpochs | None, n_lent: int = 0
    ) -> EventTable:
        """Put the events in order, and attach their amplitudes and covariates.

        ``n_lent`` counts the epochs that serve as the events of continuous data.
        """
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
            elif n_lent and (own := found[name].epochs) is not None:
                numbers, n_trials = own[found[name].order], n_lent
            stale = name in self.positions and not np.array_equal(
                self.positions[name], _identity(found[name], epochs, n_lent > 0)
            )
            given = {} if stale else self.given.get(name, {})
            lookup = Lookup(name, found[name], numbers, n_trials, given, stale)
            valued[name] = self._with_values(events[name], lookup)
        return replace(bare, events=events | valued)

    def _with_values(self, event: Occurrences, lookup: Lookup) -> Occurrences:
        covariates, amplitudes = {}, event.amplitudes
        lacking, epochs = np.zeros(len(amplitudes), bool), lookup.found.epochs
        unlisted = epochs is not None and epochs[lookup.found.order] < 0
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
            lacking |= ~is_present(values)
        if lookup.event in self.amplitudes:
            values = lookup.column(self.amplitudes[lookup.event], "numbers")
            lacking |= ~is_present(values)
            if values.dtype.kind == "f":
                values = np.where(np.isnan(values) & unlisted, 1.0, values)
            amplitudes = checked_amplitudes(lookup.event, values)
        return replace(
            event,
            amplitudes=amplitudes,
            covariates=covariates,
            valueless=lacking & unlisted,
        )


def _in_order(found: Found) -> Occurrences:
    order = found.order
    strays = None if found.strays is None else found.strays[order]
    return Occurrences(found.positions[order], np.ones(len(order)), {}, strays)


def _identity(found: Found, epochs: mne.BaseEpochs | None, lent: bool) -> Array:
    if epochs is None:
        own = found.epochs if lent else None
        return found.positions if own is None else np.append(found.positions, own)
    return np.concatenate([found.positions, epochs.events[:, 0], epochs.selection])
