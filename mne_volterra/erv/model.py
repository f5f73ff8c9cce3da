"""The terms of an ERV model, and the weight each event has in them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ..core.base.journal import listing, warn
from ..core.base.types import Array, Index, Lags, Term
from ..core.base.units import SIGNAL
from ..core.design.bases import Basis, category_labels
from ..core.design.events import EventDesign, Train, from_position, impulses
from ..core.design.margins import MarginColumns, Margins, is_short
from ..core.effects.kernels import Components, Expansion, LeadingWaveform, Waveform
from ..core.effects.model import Drivers, LowerTerm, Model, Solution
from ..core.folds.evidence import marks
from ..core.folds.folder import Folder
from ..core.series.signals import Dataset
from ..core.solve.penalty import Block, lay_out, ridge_blocks
from .events.trial_starts import cuts_between_trials
from .events.trials import EventTable, Trials, is_present
from .terms.event_terms import EventTerm, Incomplete
from .terms.level import levels_in_doubt
from .terms.timing import interval_terms, tied_to_other_epochs

# How far beyond its fitted range, as a share of it, a value may lie without a warning.
_RANGE_SLACK = 0.25


@dataclass
class ERVModel(Model[EventTable]):
    """Kernels grouped by their primary event, whose window is in ``lags``.

    ``incomplete`` has an entry for each event with a formula, or with gaps in its
    covariates. ``collinear`` holds, for any event that has them, the sums of its
    components that no occurrence weighs.
    """

    sfreq: float
    lags: dict[str, Lags]
    trial_start: str | list[str]
    event_terms: list[EventTerm]
    incomplete: dict[str, Incomplete] = field(default_factory=dict)
    collinear: dict[str, Array] = field(default_factory=dict)
    margins: dict[str, Margins] | None = None
    takes_margins = True

    def terms_of(self, event: str) -> list[EventTerm]:
        """List an event's own kernel, then the terms that change it."""
        return [term for term in self.event_terms if term.names[0] == event]

    def size(self, term: EventTerm) -> int:
        """Count the waveforms that make up a kernel."""
        if term.bases or term.names[0] not in self.incomplete:
            return term.size
        return 1 + self.incomplete[term.names[0]].transform.shape[1]

    def find_term(self, term: Term) -> Term:
        match term:
            case (str(event), str(label)) if term not in self.terms():
                found = [t.key for t in self.terms_of(event) if t.answers_to(label)]
                return found[0] if len(found) == 1 else term
        return term

    def lower_terms(self, term: Term) -> list[LowerTerm]:
        if isinstance(term, str):
            return []
        terms = self.terms_of(term[0])
        (found,) = (t for t in terms if t.key == term)
        return [LowerTerm(term[0], (), found.share)] + [
            LowerTerm(t.key, tuple(map(found.written.index, t.written)))
            for t in terms
            if t.written and set(t.written) < set(found.written)
        ]

    def with_margins(self, data: Dataset[EventTable], intercept: bool) -> Self:
        margins, anchored = {}, []
        if is_short(data.longest, self.sfreq):
            anchored = levels_in_doubt(list(self.lags), data, intercept)
        for name, window in self.lags.items():
            samples = from_position(data.inputs.events[name].positions)[1]
            first, last = samples.min(initial=data.longest), samples.max(initial=0)
            seen = -int(last), data.longest - 1 - int(first)
            margins[name] = Margins.around(window, seen, self.sfreq, name in anchored)
        return replace(self, margins=margins)

    def margin_columns(self) -> dict[Term, slice]:
        return lay_out(
            {
                term.key: margins.size * term.size
                for name, margins in (self.margins or {}).items()
                for term in self.terms_of(name)
                if term.order == 1
            }
        )

    def _has_margins(self, event: str) -> Array:
        """Mark the first-order waveforms, less those of events that lack a value."""
        return np.array(
            [
                term.order == 1 and k < term.size
                for term in self.terms_of(event)
                for k in range(self.size(term))
            ]
        )

    def second_order_terms(self, inputs: EventTable | None) -> list[Term]:
        higher = [term.key for term in self.event_terms if term.order > 1]
        return higher + (interval_terms(self.event_terms, inputs) if inputs else [])

    def unprotected(self, terms: list[Term], data: Dataset[EventTable]) -> list[Term]:
        if not data.inputs.epoched:
            return []
        trials = Trials(data.inputs, self.trial_start)
        return [
            term.key
            for term in self.event_terms
            if term.key in terms
            and term.bases
            and tied_to_other_epochs(
                term.names[0], self._weights(term, data.inputs, trials), data
            )
        ]

    def levels(self) -> dict[str, list[str]]:
        return {
            f"{term.columns[0]!r} of {term.names[0]!r}": term.bases[0].levels
            for term in self.event_terms
            if len(term.columns) == 1
        }

    def n_lags(self, event: str) -> int:
        """Get the length of an event's window."""
        first, last = self.lags[event]
        return last - first + 1

    def columns(self) -> dict[Term, slice]:
        return lay_out(
            {t.key: self.size(t) * self.n_lags(t.names[0]) for t in self.event_terms}
        )

    def component_rows(self) -> dict[Term, slice]:
        """Locate each term among the waveforms of all terms."""
        return lay_out({term.key: self.size(term) for term in self.event_terms})

    def lagged_columns(self) -> list[tuple[range, int]]:
        return [
            (range(first, last + 1), column)
            for term, place in zip(
                self.event_terms, self.columns().values(), strict=True
            )
            for first, last in [self.lags[term.names[0]]]
            for column in range(place.start, place.stop, last - first + 1)
        ]

    def mixture(self, event: str, values: Mapping[str, Index]) -> dict[Term, Array]:
        terms = self.terms_of(event)[1:]
        known = sorted({name for term in terms for name in term.predictors})
        if unknown := sorted(set(values) - set(known)):
            raise ValueError(
                f"The response to {event!r} has no predictor {listing(unknown)}; it "
                f"has {listing(known) if known else 'none'}."
            )
        for term in terms:
            for name, basis in zip(term.predictors, term.bases, strict=True):
                if name in values:
                    _check_value(f"{name!r} of {event!r}", values[name], basis)
        own = np.ones(1)
        if incomplete := self.incomplete.get(event):
            # Only the complete events have the values of a formula's predictors.
            complete = bool(set(values) & set(incomplete.unfitted))
            own = np.append(own, -incomplete.centre @ incomplete.transform * complete)
        named = {name: np.array([value]) for name, value in values.items()}
        return {event: own} | {term.key: term.averaged(named) for term in terms}

    def undetermined(self, weights: Mapping[Term, Array]) -> list[Term]:
        for event, directions in self.collinear.items():
            sizes = {term.key: self.size(term) for term in self.terms_of(event)}
            row = np.hstack([weights.get(k, np.zeros(n)) for k, n in sizes.items()])
            open_part = np.abs(directions @ (row @ directions))
            limit = 1e-6 * np.linalg.norm(row)
            places = lay_out(sizes).items()
            if terms := [k for k, place in places if open_part[place].max() > limit]:
                return terms
        return []

    def design(self, table: EventTable) -> EventDesign:
        """Weigh each event by its amplitude and its intervals (Eqs. 10 and 13)."""
        trials = Trials(table, self.trial_start)
        trains, sides = [], []
        for name, (first, _) in self.lags.items():
            terms = self.terms_of(name)
            weights = np.hstack([self._weights(term, table, trials) for term in terms])
            event = table.events[name]
            weights *= event.amplitudes[:, None]
            trains.append(Train(event.positions + first, self.n_lags(name), weights))
            if self.margins:
                own = Train(event.positions, 1, weights[:, self._has_margins(name)])
                sides.append((self.margins[name], own.impulses, own.n_columns))
        return EventDesign(trains, MarginColumns.of(sides))

    def drivers(self, table: EventTable) -> Drivers:
        events = [table.events[name] for name in self.lags]
        read = impulses([Train(e.positions, 1, e.amplitudes[:, None]) for e in events])
        return Drivers(read, self.lags, [SIGNAL] * len(events), "Widen its window")

    def unweighted_design(self, table: EventTable) -> EventDesign:
        """Count each event once, as plain averaging does."""
        starts = {
            n: table.events[n].positions + lags[0] for n, lags in self.lags.items()
        }
        return EventDesign(
            [Train(s, self.n_lags(n), np.ones((len(s), 1))) for n, s in starts.items()]
        )

    def ridge_blocks(self) -> list[Block]:
        """Give every term a ridge penalty."""
        return ridge_blocks(self.columns(), (term.order for term in self.event_terms))

    def folder(self, data: Dataset[EventTable]) -> Folder:
        segments = range(len(data.signals))
        folder = Folder(list(segments), {k: np.zeros(1, int) for k in segments})
        if not data.inputs.epoched:
            folder.spills = self.margins is not None
            folder.cuts = cuts_between_trials(data.inputs, self.lags)
        trials = Trials(data.inputs, self.trial_start)
        for name, train in zip(self.lags, self.design(data.inputs).trains, strict=True):
            folder.kinds[name] = marks(train.starts, train.n_lags)
            column = 0
            for term in self.terms_of(name):
                weights = train.weights[:, column : column + term.size]
                folder.marks[term.key] = replace(train, weights=weights)
                column += self.size(term)
                if term.covariate and all(basis.levels for basis in term.bases):
                    which, values = self.observed(term, data.inputs, trials)
                    labels = zip(*map(category_labels, values), strict=True)
                    cells = np.array([":".join(cell) for cell in labels])
                    for cell in np.unique(cells):
                        own = marks(train.starts[which][cells == cell], train.n_lags)
                        folder.kinds[f"{name}: {term.names[1]} = {cell}"] = own
        folder.kinds = dict(sorted(folder.kinds.items()))
        return folder

    def kernel(
        self, term: Term, solution: Solution, gain: Array | None = None
    ) -> Waveform | Expansion:
        (found,) = (t for t in self.event_terms if t.key == term)
        first = self.lags[found.names[0]][0]
        coef = solution.coef[self.columns()[term]]
        coef = coef.reshape(self.size(found), -1, coef.shape[1])
        if found.bases:
            timed = not found.covariate
            return Expansion(
                coef, found.bases, timed, first, self.sfreq, gain, found.centre
            )
        own = coef[0].T, first, self.sfreq, 0 if gain is None else gain.item(0)
        if len(coef) == 1:
            return Waveform(*own)
        return LeadingWaveform(*own, parts=Components(coef.swapaxes(1, 2), first, gain))

    def warn_if_beyond_range(self, table: EventTable) -> None:
        """Warn of intervals or covariates far from those the model was fitted on."""
        for name, incomplete in self.incomplete.items():
            lacking = ~incomplete.complete(table.events[name].covariates)
            if (valueless := table.events[name].valueless) is not None:
                lacking &= ~valueless  # pointed out only where they matter
            unfitted = any(incomplete.unfitted.values())
            if lacking.any() and not (incomplete.transform.size or unfitted):
                warn(
                    f"A predictor is missing for {lacking.sum()} of the {name!r} "
                    "events. The fit had no such event, so they get the mean response."
                )
        trials = Trials(table, self.trial_start)
        for term in self.event_terms:
            # The factors of a formula's product are terms of their own.
            if not term.bases or term.bases[0].levels or len(term.columns) > 1:
                continue
            _, values = self.observed(term, table, trials)
            for basis, value in zip(term.bases, values, strict=True):
                basis.warn_if_degrees(str(term.key), value)
                low, high = basis.limits
                if (far := basis.beyond(value, _RANGE_SLACK)).any():
                    warn(
                        f"{far.sum()} values of {term.key} lie well outside the fitted "
                        f"range, {low:g} to {high:g}. A line is extrapolated; any "
                        "other basis is held at the nearest end."
                    )

    def observed(
        self, term: EventTerm, table: EventTable, trials: Trials
    ) -> tuple[Array, list[Array]]:
        """Find the occurrences a term acts on, and its predictors' values there."""
        if not term.columns:
            return observe(term.names, term.covariate, table, trials, self.sfreq)
        values = table.events[term.names[0]].covariates
        which = np.flatnonzero(self.incomplete[term.names[0]].complete(values))
        return which, [values[name][which] for name in term.columns]

    def _weights(self, term: EventTerm, table: EventTable, trials: Trials) -> Array:
        event = table.events[term.names[0]]
        weights = np.zeros((len(event.positions), self.size(term)))
        if not term.bases:
            weights[:, 0] = 1
            if weights.shape[1] > 1:
                incomplete = self.incomplete[term.names[0]]
                terms = [t for t in self.terms_of(term.names[0]) if t.columns]
                raw = incomplete.raw(event.covariates, terms)
                weights[:, 1:] = (raw - incomplete.centre) @ incomplete.transform
            return weights
        which, values = self.observed(term, table, trials)
        try:
            weights[which] = term.functions(values)
        except ValueError as error:
            raise ValueError(f"In the term {term.key}: {error}") from None
        if not term.covariate:
            partners = trials.link(term.names).partners
            for name, partner in zip(term.names[1:], partners, strict=True):
                weights[which] *= table.events[name].amplitudes[partner, None]
        return weights


def _check_value(what: str, value: Index, basis: Basis) -> None:
    """Refuse a level or a number that the fit can say nothing about."""
    values = np.array([value])
    if basis.levels:
        if category_labels(values, basis.levels)[0] not in basis.levels:
            raise ValueError(
                f"{what} has no level {value!r}; it has {listing(basis.levels)}."
            )
    elif isinstance(value, str):
        raise ValueError(f"{what} was fitted as a number; got {value!r}.")
    elif basis.beyond(values, 1e-9)[0] and not basis.is_line:
        low, high = basis.limits
        raise ValueError(
            f"{value:g} is outside the range that {what} was fitted on, {low:g} to "
            f"{high:g}. Choose a value within it; only a linear term extrapolates."
        )
    basis.warn_if_degrees(what, values)


def observe(
    names: tuple[str, ...],
    covariate: bool,
    table: EventTable,
    trials: Trials,
    sfreq: float,
) -> tuple[Array, list[Array]]:
    """Find the occurrences a term acts on, and its intervals (s) or covariate there."""
    if covariate:
        values = table.events[names[0]].covariates[names[1]]
        which = np.flatnonzero(is_present(values))
        return which, [values[which]]
    link = trials.link(names)
    return link.primaries, [interval / sfreq for interval in link.intervals]
