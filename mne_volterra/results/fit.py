"""The result of fitting any of the three methods."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, TypeAlias, TypeVar

import mne
import numpy as np
from matplotlib.figure import Figure

from ..adapters.recipe import Prepared
from ..adapters.recording.annotating import annotate
from ..adapters.recording.cutting import Cutting
from ..adapters.recording.measurement import transfer
from ..adapters.recording.private import uncut_times
from ..adapters.recording.quantity import Quantity
from ..adapters.recording.rebuild import Filler, build_like, gather, subtract_from_copy
from ..adapters.recording.space import Sensors, Space
from ..adapters.reporting import reporting
from ..adapters.types import FileName, Instance, Picks, Recording, Run, Verbose
from ..core.base.checks import check_number, check_positive
from ..core.base.journal import listing
from ..core.base.types import Array, Term
from ..core.base.usage import Usage
from ..core.design.reading import streamed_correlation
from ..core.effects.effect import Contrast, Effect
from ..core.fitting.ensemble import Ensemble
from ..core.fitting.rest import resting_level
from ..core.noise.model import DISCOUNTED, NoiseModel
from ..core.series.signals import Span, join
from ..core.solve.search import ValidationCurve
from ..viz.canvas import Canvas, Limits
from ..viz.noise import plot_noise
from ..viz.scores import plot_prediction, plot_validation, plot_values
from .base import ReportItems, Result, read_result
from .files.hdf5 import Record
from .files.kernels import kernel_record
from .mapping import KernelMapping, Terms
from .methods import (
    Reference,
    describe_data,
    describe_estimation,
    describe_rules,
    merged,
)
from .origin import Lineage, Origin
from .plot import Bands, plot_fit
from .poolable import Member
from .report import best_predicted, topographies

#: What a method takes beside the data: events, blocks or a stimulus.
Inputs = TypeVar("Inputs")
#: Data of the kind that came in.
Rebuilt: TypeAlias = Instance | list[Run]


@dataclass(eq=False, repr=False)
class VolterraFit(KernelMapping, Result, Generic[Inputs]):
    """A fitted model: a mapping from each term to its kernel.

    A string gives a :class:`Kernel`, and a tuple an :class:`InteractionKernel`. In
    source space, source estimates take the place of :class:`Kernel`.

    In the methods, ``inst`` is data of any kind that the fitting functions take, and
    ``inputs`` is their events, blocks or stimulus. None looks the inputs up by the
    names used in fitting.

    Attributes
    ----------
    method : str
        The name of the method.
    estimator : ERV | ORF | AESPA
        The fitted array estimator.
    recipe : object
        How the fit reads data and inputs.
    space : object
        The channels or sources of the kernels.
    summary : object
        What was used and dropped (``facts``), and the ``warnings`` given.
    """

    file_kind = "fit"
    #: What ``methods`` cites.
    papers: ClassVar[tuple[Reference, ...]] = ()

    @property
    def section(self) -> str:
        """The default title in a report."""
        return self.method

    @property
    def quantity(self) -> Quantity:
        """What was fitted: the signal, or the ``envelope`` of a ``band``."""
        return self.space.quantity

    @property
    def measure(self) -> str:
        """What was fitted, in words. Only fits that agree in it can be pooled."""
        return self.quantity.label

    @property
    def origin(self) -> Origin:
        """Where the fit comes from: its ``quantity``, and its ``usage`` of data."""
        usage = self.summary.usage
        if not isinstance(self.estimator, Ensemble):  # whose recipe is one member's
            usage = replace(usage, rules=self.recipe.rules)
        solved = self.estimator.solved()
        return replace(
            Origin.of(self.space, usage, list(map(Lineage.of, solved))),
            quantity=self.quantity,
            margins=all(each.model_.margins is not None for each in solved),
        )

    def resting_level(self) -> Array:
        """Get the amplitude at rest, of which percentages are taken.

        Returns
        -------
        level : array, shape (n_channels,)
            In the units of the envelope, averaged over runs; 0 for a flat channel. It
            is NaN, with a warning, where a baseline or the like took the level away.
        """
        if not self.quantity.envelope:
            raise ValueError(
                "Only an envelope has a resting level, and this is a fit to "
                f"{self.quantity.label}. Fit the output of band_envelope."
            )
        return resting_level(self.estimator)

    def as_member(self, contrast: Contrast | None = None) -> Member:
        """Describe the fit to the check of what can be pooled.

        Its noise is that of an Effect, or else of its first-order kernels.
        """
        variance = self.estimator.variance()
        if isinstance(contrast, Effect):
            gain = self.estimator.effect(contrast).noise_gain
        else:
            first_order = [t for t in self if isinstance(t, str)]
            chosen = [contrast] if isinstance(contrast, str) else first_order
            gain = sum(self.arrays[term].at().noise_gain for term in chosen)
        solution = self._solution
        if solution and solution.curves and np.all(solution.alphas):
            gain = 0.0  # a chosen penalty hides how noisy a subject is
        if variance is None:  # as in older files
            size = np.abs(self.arrays[next(iter(self))].at().data).max(1)
            return Member(self.origin, self.space, size, gain)
        return Member(self.origin, self.space, np.sqrt(variance), gain * variance)

    @property
    def output_space(self) -> Space:
        """The signals that the model predicts, to which scores belong."""
        return self.space

    def predict(
        self,
        inst: Recording,
        inputs: Inputs | None = None,
        *,
        terms: Terms | None = None,
        verbose: Verbose = None,
    ) -> Rebuilt:
        """Predict the data; for an ORF, their envelope.

        Parameters
        ----------
        inst : Raw | Epochs | SourceEstimate | list
            Data that give the prediction its timeline.
        inputs : object
            Their events, blocks or stimulus. For Epochs, as in :meth:`apply`.
        terms : term | list of term | None
            Predict only these terms' part, without the intercept or any margins.
            In a fit with margins, listing every term gives the whole prediction.
        verbose : bool | str | int | None
            MNE's log level.

        Returns
        -------
        prediction : Raw | Epochs | SourceEstimate | list
            The same kind of object as ``inst``, with the fitted channels.
        """
        with reporting(verbose):
            prepared = self._prepare_output(inst, inputs)
            space = self._predicted_space(prepared)
            chosen = None if terms is None else self._terms(terms)
            respond = self._response(prepared, chosen)
            level = self.estimator.intercept_[:, None] if terms is None else 0
            predicted = self._as_data(prepared, lambda span: respond(span) + level)
            arrays = gather(prepared.recording, len(space.names), predicted)
            built = build_like(prepared.recording, space, arrays, prepared.origin)
        epochs = prepared.recording.epochs
        if prepared.cutting and epochs and isinstance(built, mne.BaseEpochs):
            built.baseline = epochs.baseline  # already applied
        return built

    def score(
        self, inst: Recording, inputs: Inputs | None = None, *, verbose: Verbose = None
    ) -> Array:
        """Correlate the prediction with the data.

        On the data that were fitted this is optimistic: use other data, or
        :func:`~mne_volterra.cross_validate`.

        Parameters
        ----------
        inst : Raw | Epochs | SourceEstimate | list
            The data. Bad and rejected spans are left out, and each run is centred.
        inputs : object
            Their events, blocks or stimulus.
        verbose : bool | str | int | None
            MNE's log level.

        Returns
        -------
        r : array, shape (n_channels,)
            Pearson r; 0 for a flat channel.
        """
        with reporting(verbose):
            prepared = self._prepare(inst, inputs, False)
            rows = self.estimator.model_.usable_rows(prepared.data)
            return streamed_correlation(
                self._responder(prepared, None), prepared.data, rows
            )

    def apply(
        self,
        inst: Recording,
        inputs: Inputs | None = None,
        keep: Terms | None = None,
        *,
        remove: Terms | None = None,
        verbose: Verbose = None,
    ) -> Rebuilt:
        """Remove the modelled responses from a copy of the data.

        Parameters
        ----------
        inst : Raw | Epochs | SourceEstimate | list
            The data. Channels that were not fitted are copied as they are.
        inputs : object
            Their events, blocks or stimulus. For an ERV on Epochs, the events are those
            of the whole recording, in any form: also its Raw, or all its Epochs. None
            takes the Epochs' own events and annotations.
        keep : term | list of term | None
            The terms to leave in. An event's interactions are terms of their own,
            and are removed with a warning unless they are listed too.
        remove : term | list of term | None
            Instead of ``keep``: the events to remove, each with all its terms, or
            single terms. With neither, everything is removed.
        verbose : bool | str | int | None
            MNE's log level.

        Returns
        -------
        corrected : Raw | Epochs | SourceEstimate | list
            The copy; for an ORF, of the envelope. After an ERV fit of a Raw, Epochs
            come out as if the Raw had been cleaned and then cut, with their baseline.
        """
        if keep is not None and remove is not None:
            raise ValueError("Give keep or remove, not both: each implies the other.")
        with reporting(verbose):
            if remove is None:
                removed = self._all_but([] if keep is None else self._terms(keep))
            else:
                removed = self._with_dependents(self._terms(remove))
            prepared = self._prepare_output(inst, inputs)
            return self._subtract(prepared, self._responder(prepared, removed))

    def plot(
        self,
        picks: Picks = None,
        *,
        bootstrap: Bands | None = None,
        vlim: Limits = (None, None),
        axes: Canvas = None,
        show: bool = True,
    ) -> Figure:
        """Plot every kernel: waveforms at first order, and images above it.

        Parameters
        ----------
        picks : str | array-like | None
            The channels, by default all. Each type gets a row of panels.
        bootstrap : Bootstrap | None
            Draw its 95% bands, around the clearest channel or up to five picked.
        vlim : (float | None, float | None)
            The ends of the colour scale, in the units shown.
        axes : array of matplotlib.axes.Axes | None
            One for each channel type and term.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        return plot_fit(self, picks, bootstrap, vlim, axes, show)

    def plot_prediction(
        self,
        inst: Recording,
        inputs: Inputs | None = None,
        *,
        picks: Picks = None,
        tmin: float = 0.0,
        tmax: float | None = None,
        axes: Canvas = None,
        show: bool = True,
    ) -> Figure:
        """Plot the prediction over the recorded data, in the first run or epoch.

        Parameters
        ----------
        inst : Raw | Epochs | SourceEstimate | list
            The data.
        inputs : object
            Their events, blocks or stimulus.
        picks : str | array-like | None
            Channels of one type to average. By default, the best predicted.
        tmin, tmax : float
            The stretch in seconds from its start; by default 500 samples.
        axes : matplotlib.axes.Axes | None
            Where to draw.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        check_number("tmin", tmin)
        check_number("tmax", tmin if tmax is None else tmax)
        prepared = self._prepare(inst, inputs, False)
        signal, sfreq = prepared.data.signals[0], prepared.recording.sfreq
        start = max(round(tmin * sfreq), 0)
        stop = min(
            start + 500 if tmax is None else round(tmax * sfreq) + 1, signal.n_times
        )
        if stop - start < 2:
            raise ValueError(
                f"tmin and tmax must span part of 0 to {signal.n_times / sfreq:g} s."
            )
        observed = signal.read(start, stop)
        predicted = self._responder(prepared, None)(Span(0, start, stop))
        times, space = np.arange(start, stop) / sfreq, self._predicted_space(prepared)
        return plot_prediction(times, observed, predicted, space, picks, axes, show)

    def plot_scores(
        self,
        scores: Array,
        *,
        picks: Picks = None,
        vlim: Limits = (None, None),
        axes: Canvas = None,
        show: bool = True,
    ) -> Figure:
        """Plot scores as a topography, or as bars if there are no positions.

        Parameters
        ----------
        scores : array, shape (n_channels,) | (n_folds, n_channels)
            From :meth:`score` or :func:`~mne_volterra.cross_validate`.
        picks : str | array-like | None
            The channels, by default all.
        vlim : (float | None, float | None)
            The ends of the colour scale, in the units shown.
        axes : matplotlib.axes.Axes | None
            Where to draw; one for each channel type.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        values = np.atleast_2d(scores).mean(0)
        return plot_values(
            values, self.output_space, "Pearson r", None, picks, vlim, axes, show
        )

    def plot_validation(self, *, axes: Canvas = None, show: bool = True) -> Figure:
        """Plot held-out error against each penalty that was searched for.

        Parameters
        ----------
        axes : array of matplotlib.axes.Axes | None
            One for each search.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        if not self.validation_curves:
            raise ValueError(
                "No penalty was searched for in this fit. Use alpha='auto'."
            )
        return plot_validation(self.validation_curves, axes, show)

    def plot_noise(self, *, axes: Canvas = None, show: bool = True) -> Figure:
        """Plot the noise model: its weights over time, and the residual's spectrum.

        Parameters
        ----------
        axes : array of matplotlib.axes.Axes | None
            Two axes.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure. Runs and epochs are laid end to end.
        """
        return plot_noise(self._noise(), axes, show)

    def noise_annotations(
        self,
        inst: Recording,
        inputs: Inputs | None = None,
        *,
        threshold: float = DISCOUNTED,
        description: str = "discounted",
        verbose: Verbose = None,
    ) -> mne.Annotations | list[mne.Annotations]:
        """Mark the spans that ``noise="robust"`` discounted.

        Parameters
        ----------
        inst : Raw | Epochs | SourceEstimate | path-like | list
            The data that were fitted, which give the spans their times.
        inputs : object
            Their events, blocks or stimulus.
        threshold : float
            Mark where the weight of some band is below this; typical data have 1.
        description : str
            The annotations' name. MNE rejects those that begin with ``"BAD"``.
        verbose : bool | str | int | None
            MNE's log level.

        Returns
        -------
        annotations : mne.Annotations | list
            One for each run, for ``raw.set_annotations``. For Epochs, they lie on the
            recording that those were cut from.
        """
        noise = self._noise()
        check_positive("threshold", threshold)
        with reporting(verbose):
            prepared = self.recipe.prepare(inst, inputs)
            if join([self.estimator.model_.usable_rows(prepared.data)]) != noise.rows:
                raise ValueError(
                    "These data do not have the usable samples of the fit, so its "
                    "weights are not theirs. Pass what it was fitted to."
                )
            source = prepared.origin or prepared.recording
            return annotate(source, noise.below(threshold), noise.sfreq, description)

    @property
    def validation_curves(self) -> list[ValidationCurve]:
        """The penalty searches, each with ``alphas``, ``errors`` and ``chosen``."""
        return [] if self._solution is None else self._solution.curves

    def _sentences(self) -> list[str]:
        solved = self.estimator.solved()
        own = self.summary.usage if solved[0] is self.estimator else None
        sentences = merged([list(self._describe(each, own)) for each in solved])
        if "Runs" in self.summary.facts:
            sentences.append("Each run was first scaled to the mean resting level.")
        sentences += self.rules()
        if isinstance(self.estimator, Ensemble):
            how, n_groups = "with equal weights", len(self.estimator.members)
            if n_groups < len(solved):
                how = f"within {n_groups} groups, and those {how}"
            sentences.append(f"The kernels of {len(solved)} fits were averaged {how}.")
        else:
            sentences += describe_data(self.summary.usage)
        return sentences

    def rules(self) -> list[str]:
        """List the sentences of :meth:`methods` on how the data were read."""
        return describe_rules(self.origin.usage)

    def report_items(self, scores: Array | None = None) -> ReportItems:
        """Yield the figures of :meth:`add_to_report`, each with its heading."""
        yield "Kernels", self.plot(show=False)
        yield from self._own_figures()
        yield from topographies(self)
        if self.validation_curves:
            yield "Choice of penalty", self.plot_validation(show=False)
        if self._solution is not None and self._solution.noise is not None:
            yield "Noise model", self.plot_noise(show=False)
        if scores is not None:
            yield "Held-out scores", self.plot_scores(scores, show=False)
            yield "Best predicted", best_predicted(scores, self.output_space.names)

    def _exports(self) -> Record:
        types = self.space.unit_types
        kernels = [
            kernel_record(term, kernel, self._unit(term), types)
            for term, kernel in self.arrays.items()
        ]
        return {"kernels": kernels}

    def _noise(self) -> NoiseModel:
        if self._solution is None or self._solution.noise is None:
            raise ValueError(
                "This fit has no noise model of its own. Fit one subject's data with "
                "noise='ar' or noise='robust'."
            )
        return self._solution.noise

    def _describe(self, estimator: Any, usage: Usage | None) -> Iterator[str]:
        """Yield the sentences on one of the fit's estimators, for ``methods``."""
        yield f"A Volterra model ({self.method}) was used."
        yield from describe_estimation(estimator, "ridge", usage is not None)

    def _own_figures(self) -> ReportItems:
        yield from ()

    def _references(self) -> tuple[Reference, ...]:
        return self.papers

    def _headline(self) -> str:
        return f"{self.space.describe()}, terms {listing(self, 8)}"

    @property
    def _is_from_epochs(self) -> bool:
        extents = (usage.extent for usage in self.summary.usage.singles())
        return any(extent and extent.segment == "epoch" for extent in extents)

    def _prepare(self, inst: Recording, inputs: Inputs | None, whole: bool) -> Prepared:
        """Read data to predict: the ``whole`` of them, or what is not rejected."""
        recipe = self.recipe.for_output() if whole else self.recipe
        return recipe.prepare(inst, inputs)

    def _prepare_output(self, inst: Recording, inputs: Inputs | None) -> Prepared:
        prepared = self._prepare(inst, inputs, True)
        # Kernels from corrected epochs have the correction in them already, and an
        # envelope is taken after it.
        usages = self.summary.usage.singles()
        corrected = self._is_from_epochs and {u.baselined for u in usages} != {False}
        done = corrected or prepared.cutting or prepared.origin
        if done or not isinstance(inst, mne.BaseEpochs):
            return prepared
        cutting = Cutting.within(
            prepared.recording, prepared.recording, uncut_times(inst)
        )
        if not cutting.is_needed:
            return prepared
        recording = prepared.recording.undivided()
        return replace(prepared, recording=recording, cutting=cutting)

    def _predicted_space(self, prepared: Prepared) -> Space:
        return prepared.recording.space

    def _responder(self, prepared: Prepared, terms: list[Term] | None) -> Filler:
        return self._as_data(prepared, self._response(prepared, terms))

    def _as_data(self, prepared: Prepared, respond: Filler) -> Filler:
        """Take a prediction through all that the data have been through."""
        cut = respond if prepared.cutting is None else prepared.cutting(respond)
        return self._as_measured(prepared, cut)

    def _response(self, prepared: Prepared, terms: list[Term] | None) -> Filler:
        return self.estimator.responder(prepared.data.inputs, terms)

    def _as_measured(self, prepared: Prepared, respond: Filler) -> Filler:
        """Take a prediction through each run's projectors and reference."""
        recording, space = prepared.recording, prepared.recording.space
        if not (isinstance(self.space, Sensors) and isinstance(space, Sensors)):
            return respond
        matrices = [
            transfer(self.space, info, space.reference) for info in recording.infos
        ]
        if all(matrix is None for matrix in matrices):
            return respond

        def measured(span: Span) -> Array:
            run = recording.places[span.segment].unit if recording.is_list else 0
            matrix = matrices[run]
            return respond(span) if matrix is None else matrix @ respond(span)

        return measured

    def _subtract(self, prepared: Prepared, respond: Filler) -> Rebuilt:
        return subtract_from_copy(prepared.recording, respond)


def read_fit(fname: FileName) -> VolterraFit:
    """Read a fit written by :meth:`VolterraFit.save`.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    fit : VolterraFit
        The fit, which predicts exactly as it did.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> sim = mv.simulate_erv(60, sfreq=50, random_state=0)
    >>> fit = mv.fit_erv(sim.raw, sim.inputs)
    >>> fit.save("task-fit.h5")
    >>> list(mv.read_fit("task-fit.h5"))
    ['stimulus', 'response']
    """
    return read_result(fname, "fit")
