"""The result of ``fit_erv``."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import mne
import numpy as np
from matplotlib.figure import Figure

from ..adapters.optional import pandas
from ..adapters.recipe import Prepared
from ..adapters.recording.rebuild import Filler
from ..adapters.types import Events, Picks, Recording
from ..core.base.arithmetic import inverse_or_zero
from ..core.base.journal import listing, warn
from ..core.base.types import Index, Term
from ..core.base.usage import Usage
from ..core.effects.kernels import Waveform
from ..core.fitting.ensemble import Ensemble
from ..core.series.signals import block_size, in_blocks
from ..results.files.layout import dict_of, layout, list_of
from ..results.files.schema import BASIS, MARGINS, SELECTION, TRIGGERS, fit_layout
from ..results.fit import VolterraFit
from ..results.kernel import Kernel, Wrapper
from ..results.plot import Bands
from ..viz.canvas import Canvas, Limits
from .estimator import ERV
from .inputs import EventRecipe, PreparedEvents
from .methods import PAPER, describe
from .model import ERVModel
from .plot import Intervals, plot_average, plot_effect, plot_intervals, plot_trials
from .reading.naming import Naming
from .reading.surroundings import are_placed
from .reading.values import TrialAmplitudes
from .terms.event_terms import EventTerm, Incomplete

if TYPE_CHECKING:
    from pandas import DataFrame

# What a file holds of a fit.
_TERM = layout(
    EventTerm, "names covariate columns written moments share", bases=list_of(BASIS)
)
MODEL = layout(
    ERVModel,
    "sfreq lags trial_start collinear",
    incomplete=dict_of(layout(Incomplete, "unfitted centre transform")),
    margins=MARGINS,
    terms=("event_terms", list_of(_TERM)),
)
INPUTS = layout(
    EventRecipe,
    "windows trial_start event_id covariates amplitudes predictors uses levels",
    given_values="given",
    given_positions="positions",
    selection=SELECTION,
    triggers=TRIGGERS,
    naming=layout(Naming, "codes aliases offset delay has_drops renamed tmin"),
)
FIT = fit_layout(
    ERV, MODEL, INPUTS, trial_amplitudes=layout(TrialAmplitudes, "index columns")
)


@dataclass(eq=False, repr=False)
class ERVFit(VolterraFit[Events]):
    """A :class:`VolterraFit` of event-related responses."""

    estimator: ERV | Ensemble
    recipe: EventRecipe
    trial_amplitudes: TrialAmplitudes | None = None

    method = "ERV"
    file_layout = FIT
    papers = (PAPER,)

    @property
    def amplitudes(self) -> DataFrame:
        """The amplitudes of ``amplitudes="fit"``, as a DataFrame with a row per trial.

        The columns are ``<event>_amplitude``, NaN where the event is absent. For
        Epochs the index is that of their metadata; for continuous data, ``run`` and
        ``sample`` (as in an events array) locate each trial's start.
        """
        if (table := self.trial_amplitudes) is None:
            raise AttributeError(
                "This fit has no amplitudes. Fit with amplitudes='fit'."
            )
        return pandas("The amplitudes table").DataFrame(
            table.columns, table.index, copy=True
        )

    def plain_average(
        self, inst: Recording, inputs: Events = None
    ) -> dict[str, Kernel]:
        """Average the data around each event, with no overlap correction.

        Parameters
        ----------
        inst : Raw | Epochs | SourceEstimate | list
            The data.
        inputs : object
            Their events.

        Returns
        -------
        averages : dict of str to Kernel
            Over the same windows and usable samples as the kernels.
        """
        prepared, model = self.recipe.prepare(inst, inputs), self._model
        data, wrap = prepared.data, Wrapper(prepared.recording.space, counted=True)
        design = model.unweighted_design(data.inputs)
        pieces = in_blocks(data.rows, block_size(data.n_channels))
        sums = design.cross(((p, data.read_finite(p)) for p in pieces), data.n_channels)
        shares = inverse_or_zero(design.column_sums(data.rows).sum(0))
        return {
            name: wrap(
                Waveform(
                    sums[own].T * shares[own], first, model.sfreq, shares[own].mean()
                ),
                f"{name} (average)",
            )
            for (name, (first, _)), own in zip(
                model.lags.items(), design.slices, strict=True
            )
        }

    def plot_average(
        self,
        inst: Recording,
        inputs: Events = None,
        *,
        picks: Picks = None,
        axes: Canvas = None,
        show: bool = True,
    ) -> Figure:
        """Plot each first-order kernel beside the plain average.

        Parameters
        ----------
        inst : Raw | Epochs | SourceEstimate | list
            The data to average.
        inputs : object
            Their events.
        picks : str | array-like | None
            Channels of one type to average. By default, the clearest channel.
        axes : array of matplotlib.axes.Axes | None
            One for each event.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        return plot_average(self, self.plain_average(inst, inputs), picks, axes, show)

    def plot_effect(
        self,
        event: str,
        predictor: str,
        values: Iterable[Index] | None = None,
        *,
        fixed: Mapping[str, Index] | None = None,
        picks: Picks = None,
        bootstrap: Bands | None = None,
        axes: Canvas = None,
        show: bool = True,
    ) -> Figure:
        """Plot an event's predicted response across a predictor's levels or range.

        Parameters
        ----------
        event : str
            The event.
        predictor : str
            A column of its formula, a covariate, or for an interval the modulator.
        values : list | None
            Where to draw the :class:`Effect`. By default every level, steps around
            the period, or the 10th to the 90th percentile of the fitted values.
        fixed : dict | None
            Values of other predictors. The rest are averaged over.
        picks : str | array-like | None
            Channels of one type to average. By default, where the curves differ most.
        bootstrap : Bootstrap | None
            From :func:`bootstrap` of this fit. Draw its pointwise 95% band around each
            curve, at one channel. Curves whose bands overlap can still differ, which
            is for :func:`contrast_test` to say.
        axes : matplotlib.axes.Axes | None
            Where to draw.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        if event not in self._model.lags:
            raise ValueError(
                f"The fit has no event {event!r}; it has {listing(self._model.lags)}."
            )
        terms = {p: t for t in self._model.terms_of(event) for p in t.predictors}
        if predictor not in terms:
            raise ValueError(
                f"The response to {event!r} has no predictor {predictor!r}; it has "
                f"{listing(sorted(terms)) if terms else 'none'}."
            )
        if predictor in (fixed := fixed or {}):
            raise ValueError(f"{predictor!r} is to vary. Take it out of fixed.")
        return plot_effect(
            self,
            terms[predictor],
            predictor,
            values,
            fixed,
            picks,
            bootstrap,
            axes,
            show,
        )

    def plot_intervals(
        self,
        term: tuple[str, ...],
        intervals: Intervals | None = None,
        *,
        picks: Picks = None,
        axes: Canvas = None,
        show: bool = True,
    ) -> Figure:
        """Plot an event's whole response, kernel plus correction, at some intervals.

        Parameters
        ----------
        term : tuple of str
            The interaction or covariate term.
        intervals : list | None
            In seconds (tuples above order 2), or covariate values. By default, five
            from the 10th to the 90th percentile of those observed.
        picks : str | array-like | None
            Channels of one type to average. By default, the most modulated channel.
        axes : matplotlib.axes.Axes | None
            Where to draw.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        if isinstance(self.check_term(term), str):
            raise ValueError(
                f"{term!r} is first order. Name an interaction or covariate."
            )
        (found,) = (t for t in self._model.event_terms if t.key == self[term].term)
        return plot_intervals(self, found, intervals, picks, axes, show)

    def plot_trials(
        self,
        epochs: mne.BaseEpochs,
        keep: str,
        sort_by: str,
        *,
        picks: Picks = None,
        vlim: Limits = (None, None),
        axes: Canvas = None,
        show: bool = True,
    ) -> Figure:
        """Plot single trials sorted by an interval, before and after correction.

        Parameters
        ----------
        epochs : mne.Epochs
            The trials, with latencies as metadata.
        keep : str
            The event whose response, with its corrections, stays in.
        sort_by : str
            The metadata column of latencies to sort by. Trials without one come last.
        picks : str | array-like | None
            Channels of one type to average. By default, where most is removed.
        vlim : (float | None, float | None)
            The ends of the colour scale, in the units shown.
        axes : array of matplotlib.axes.Axes | None
            Two axes.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        metadata = epochs.metadata if isinstance(epochs, mne.BaseEpochs) else None
        if metadata is None or sort_by not in metadata:
            raise ValueError(
                f"plot_trials needs Epochs with a metadata column {sort_by!r}."
            )
        own = [term for term in self if isinstance(term, tuple) and term[0] == keep]
        corrected = self.apply(epochs, keep=[keep, *own])
        return plot_trials(
            self, epochs.copy().load_data(), corrected, sort_by, picks, vlim, axes, show
        )

    @property
    def _model(self) -> ERVModel:
        model = self.estimator.model_
        assert isinstance(model, ERVModel)
        return model

    def _counts_events(self, term: str) -> bool:
        # A penalty lowers the noise by shrinking, which no number of trials matches.
        return not any(np.any(e.alpha_.get(term, 0)) for e in self.estimator.solved())

    def _describe(self, estimator: ERV, usage: Usage | None) -> Iterator[str]:
        return describe(estimator, usage)

    def _events_of(self, term: tuple[str, ...]) -> tuple[str, ...]:
        return term[:1]  # the others only modulate its response

    def _prepare(self, inst: Recording, inputs: Events, whole: bool) -> Prepared:
        recipe = self.recipe.for_output() if whole else self.recipe
        if isinstance(inst, mne.BaseEpochs):
            own = self._is_from_epochs
            if inputs is not None or (not own and are_placed(inst)):
                return recipe.prepare_among(inst, inputs, own)
        return recipe.prepare(inst, inputs, not whole)

    def _response(self, prepared: Prepared, terms: list[Term] | None) -> Filler:
        assert isinstance(prepared, PreparedEvents)
        table, used = prepared.data.inputs, list(self) if terms is None else terms
        self._model.warn_if_beyond_range(table)
        timed = [t for t in used if isinstance(t, tuple) and t[0] in t[1:]]
        if timed and table.epoched and not self._is_from_epochs:
            warn(
                f"{listing(timed)} needs the time between epochs, which their events "
                "do not seem to give, so it is left out. If they do, pass them: "
                "fit.apply(epochs, epochs.events)."
            )
        if prepared.omissions is not None:
            rows = (prepared.cutting or prepared.data).rows
            counts = {n: c.used for n, c in self.summary.usage.events.items()}
            scaled = list(self.recipe.amplitudes)
            prepared.omissions.review(self._model, table, rows, used, scaled, counts)
        return super()._response(prepared, terms)
