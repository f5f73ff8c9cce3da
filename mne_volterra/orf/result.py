"""The result of ``fit_orf`` and ``published_orf``."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ..adapters.markers.clock import Clock
from ..adapters.optional import pandas
from ..adapters.recipe import Prepared
from ..adapters.recording.inverse import Projection
from ..adapters.recording.quantity import Quantity
from ..adapters.recording.rebuild import Filler, build_like, gather
from ..adapters.recording.segments import Place, Segmented
from ..adapters.types import Picks, Recording
from ..core.base.checks import check_positive
from ..core.base.journal import muted
from ..core.base.types import Array, Index, Term
from ..core.base.units import Unit
from ..core.base.usage import Usage
from ..core.effects.effect import Effect
from ..core.effects.kernels import Waveform
from ..core.fitting.ensemble import Ensemble
from ..core.fitting.estimator import Fitted
from ..core.fitting.rest import share_of_rest
from ..core.series.signals import ArraySignal, all_rows
from ..results.base import ReportItems
from ..results.files.layout import layout
from ..results.files.schema import SELECTION, SPACE, TRIGGERS, fit_layout
from ..results.fit import Rebuilt, VolterraFit
from ..results.kernel import Response, Wrapper
from ..results.mapping import Terms
from ..viz.canvas import Canvas, choose
from .averages import average_blocks
from .blocks.conditions import ConditionBlocks
from .blocks.effect import (
    TAIL,
    block_span,
    check_condition,
    fitted_duration,
    is_of_blocks,
    read_effect,
)
from .blocks.schedule import Schedule
from .envelope.band import Band
from .envelope.functions import envelope_arrays
from .estimator import ORF, longest_model, taught_by_all
from .fitting.durations import DURATIONS, warn_if_untaught
from .inputs import BlockRecipe
from .laguerre.averages import SURROUND
from .laguerre.functions import LOOK_AHEAD
from .latencies import rebound_latency, suppression_latency
from .methods import PAPER, describe_envelope, describe_fit, describe_model
from .model import ORFModel, pole_conditioning
from .plot import Panel, plot_pole, plot_response

if TYPE_CHECKING:
    from pandas import DataFrame

# What a file holds of a fit.
MODEL = layout(
    ORFModel, "kind n_basis first_order support sfreq conditions fills_pauses"
)
_PROJECTION = layout(
    Projection, "matrix n_orientations", sensors=SPACE, sources=("space", SPACE)
)
INPUTS = layout(
    BlockRecipe,
    "names duration memory conditions common_level",
    band=layout(Band, "fmin fmax sfreq", projection=_PROJECTION),
    selection=SELECTION,
    triggers=TRIGGERS,
)
FIT = fit_layout(ORF, MODEL, INPUTS, details=["poles"], scaled="scaled")


@dataclass(eq=False, repr=False)
class ORFFit(VolterraFit[ConditionBlocks]):
    """A :class:`VolterraFit` of a rhythm's envelope.

    ``predict(None, blocks)`` needs no recording. A published or group-mean model has
    one channel, and predicts that same time course for every channel of any data.

    Attributes
    ----------
    scaled : bool
        Whether the constant is a resting amplitude. In the published models it is not.
    """

    estimator: ORF | Ensemble
    recipe: BlockRecipe
    scaled: bool = True

    method = "ORF"
    file_layout = FIT
    papers = (PAPER,)
    linear = False

    @property
    def quantity(self) -> Quantity:
        return self.recipe.band.quantity

    @property
    def pole(self) -> float | Array:
        """The Laguerre pole at 50 Hz: a float, or one per channel."""
        return self.single_estimator().pole_

    @property
    def support(self) -> float:
        """The length of the kernels in seconds."""
        return self._model.support

    @property
    def conditions(self) -> list[str]:
        """The kinds of block that the model tells apart, sorted; often none.

        An average of fits has those that all of them have.
        """
        own = [each.model_.conditions for each in self.estimator.solved()]
        return [name for name in own[0] if all(name in others for others in own)]

    def resting_level(self) -> Array:
        if not self.scaled:
            raise ValueError("A published model has no resting level. Use fit_orf.")
        return super().resting_level()

    def single_estimator(self) -> ORF:
        """Get the estimator, unless this is an average of kernels, which has none."""
        if not isinstance(self.estimator, ORF):
            raise ValueError(
                "An average of kernels has no parameters of its own. Use average_orf "
                "to average parameters."
            )
        return self.estimator

    def wrapper(self, term: Term | Effect) -> Wrapper:
        if not (isinstance(term, Effect) and is_of_blocks(term)):
            return super().wrapper(term)
        if not self.scaled:
            raise ValueError(
                "A published model has no resting level. Use its block_response."
            )
        usual = {fitted_duration(each.solution_) for each in self.estimator.solved()}
        if len(usual) > 1:  # the fits of an average have to be told one
            read_effect(term, self.conditions, None)
        return Wrapper(self.space, Unit.fixed("%"), envelope=True)

    def parameters(self) -> DataFrame:
        """List the parameters under the names of the paper's Table I.

        Returns
        -------
        table : DataFrame
            A row per channel: ``c0``, the coefficients ``c1(1)``, ..., and ``pole``.
            With conditions these are the mean, and ``c1(1)[left]``, ... their own.
        """
        estimator = self.single_estimator()
        model = estimator.model_
        columns: dict[str, Array | float] = {"c0": estimator.intercept_}
        for name in (None, *model.conditions):
            coef = model.condition_map(name) @ estimator.coef_.T
            labels = [
                p if name is None else f"{p}[{name}]" for p in model.parameter_names()
            ]
            columns |= dict(zip(labels, coef, strict=True))
        if estimator.model != "boxcar":
            columns["pole"] = estimator.pole_
        pd = pandas("The parameter table")
        return pd.DataFrame(columns, pd.Index(self.ch_names, name="channel"), copy=True)

    def rank_channels(self) -> list[str]:
        """Order the channels by modulation, strongest first.

        Returns
        -------
        names : list of str
            By the share of the fitted envelope's variance that the model explains.
        """
        shares = self.single_estimator().solution_.details.get("explained", np.zeros(1))
        return [self.ch_names[k] for k in np.argsort(-shares, kind="stable")]

    def block_response(
        self,
        duration: float = 4.0,
        *,
        terms: Terms | None = None,
        condition: str | None = None,
    ) -> Response:
        """Predict the change from rest around one block.

        Parameters
        ----------
        duration : float
            The block's length in seconds.
        terms : term | list of term | None
            The parts to include, by default all.
        condition : str | None
            The block's condition, by default the mean of all.

        Returns
        -------
        response : Kernel | mne.SourceEstimate
            With the onset at time 0.
        """
        waveform = self.block_waveform(
            duration, None if terms is None else self._terms(terms), condition
        )
        return self.wrapper("onset")(
            waveform, f"{duration:g} s block" + (f", {condition}" if condition else "")
        )

    def block_waveform(
        self,
        duration: float,
        terms: list[Term] | None = None,
        condition: str | None = None,
        relative: bool = False,
    ) -> Waveform:
        """Get :meth:`block_response` as plain arrays, or ``relative`` to rest."""
        check_positive("duration", duration)
        check_condition(condition, self.conditions)
        model = self._model
        span = block_span(
            duration, model.support + TAIL, model.sfreq, len(self.ch_names)
        )
        schedule = Schedule.single(duration, condition)

        def respond(fitted: Fitted) -> Array:
            return fitted.responder(schedule, terms)(span)

        fitted = self.estimator
        response = share_of_rest(fitted, respond) if relative else respond(fitted)
        return Waveform(response, span.start, model.sfreq)

    def response_maps(
        self, duration: float = 4.0, *, condition: str | None = None
    ) -> dict[str, Response]:
        """Measure the suppression and the rebound at every channel or source.

        These are extremes of a fitted curve, so they are above zero even for noise:
        use :func:`~mne_volterra.modulation_depth` to test where there is a response.
        In an average of fits, the curve is the mean of the subjects' percentages.

        Parameters
        ----------
        duration : float
            The length in seconds of the block whose predicted response is measured.
        condition : str | None
            Its condition, by default the mean of all.

        Returns
        -------
        maps : dict of str to Kernel | mne.SourceEstimate
            One-sample maps: ``"suppression"``, the deepest fall during the block, and
            ``"rebound"``, the highest rise after it, in percent of rest;
            ``"suppression_latency"`` from the onset and ``"rebound_latency"`` from
            the offset, in seconds. A fall that has no trough is timed where it reaches
            95% of its depth. A latency is NaN if there is no such fall within the
            block, or no peak above rest before the kernels end.
        """
        lost = np.isnan(self.resting_level())
        response = self.block_waveform(duration, None, condition, relative=True)
        times, sfreq, percent = response.times, response.sfreq, 100 * response.data
        during, after = (times >= 0) & (times <= duration), times >= duration
        with muted():  # only times within the block are read from it
            sustained = self.block_waveform(self.support + 1, None, condition, True)
        values = {
            "suppression": (-percent[:, during].min(1), "%"),
            "rebound": (percent[:, after].max(1), "%"),
            "suppression_latency": (
                suppression_latency(sustained, self.support, duration),
                "s",
            ),
            "rebound_latency": (rebound_latency(response, self.support, duration), "s"),
        }
        return {
            name: Wrapper(self.space, Unit.fixed(unit), envelope=True)(
                Waveform(np.where(lost, np.nan, value)[:, None], 0, sfreq), name
            )
            for name, (value, unit) in values.items()
        }

    def pole_diagnostics(
        self, blocks: ConditionBlocks, poles: ArrayLike | None = None
    ) -> dict[str, Array]:
        """Compute how well a block sequence conditions the design (the paper's Fig. 2).

        Parameters
        ----------
        blocks : array, shape (n_blocks, 2) | mne.Annotations | table
            Onsets and durations in seconds.
        poles : array | None
            The poles to try, by default 0.3 to 0.98.

        Returns
        -------
        diagnostics : dict of str to array
            ``"pole"``, the design's ``"condition"`` number, and its ``"efficiency"``,
            1 / trace((X'X)⁻¹).
        """
        poles = (
            np.linspace(0.3, 0.98, 35) if poles is None else np.asarray(poles, float)
        )
        (edges,) = self.recipe.blocks_without_data(blocks).blocks
        condition, efficiency = pole_conditioning(self._model, edges, poles)
        return {"pole": poles, "condition": condition, "efficiency": efficiency}

    def plot_pole(
        self, blocks: ConditionBlocks, *, axes: Canvas = None, show: bool = True
    ) -> Figure:
        """Plot the basis functions, and :meth:`pole_diagnostics`.

        Parameters
        ----------
        blocks : array, shape (n_blocks, 2) | mne.Annotations | table
            Onsets and durations in seconds.
        axes : array of matplotlib.axes.Axes | None
            Three axes.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        diagnostics, pole = self.pole_diagnostics(blocks), float(np.median(self.pole))
        return plot_pole(self._model, pole, diagnostics, axes, show)

    def plot_response(
        self,
        durations: float | Sequence[float] = 4.0,
        *,
        inst: Recording | None = None,
        inputs: ConditionBlocks = None,
        picks: Picks = None,
        axes: Canvas = None,
        show: bool = True,
    ) -> Figure:
        """Plot the response to blocks, and each term's part in it (the paper's Fig. 6).

        With several conditions, the response to each is drawn in place of the parts.

        Parameters
        ----------
        durations : float | list of float
            Block lengths in seconds, one panel each.
        inst : Raw | Epochs | SourceEstimate | list | None
            Data whose mean envelope over blocks of those lengths is drawn too, smoothed
            over 0.3 s either way. Each length then becomes the nearest one that
            occurs, within 10%.
        inputs : object
            Their blocks.
        picks : str | array-like | None
            Channels of one type to average. By default, the most modulated channel.
        axes : array of matplotlib.axes.Axes | None
            One for each duration.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        lengths = np.atleast_1d(durations).tolist()
        observed: list[dict[str | None, Response]] = [{} for _ in lengths]
        if inst is not None:
            prepared = self.recipe.prepare(inst, inputs)
            schedule = prepared.data.inputs
            kinds = schedule.kinds if self.conditions else {None: schedule.blocks}
            after = max(self._model.support + TAIL, SURROUND)
            averages = {
                name: average_blocks(prepared, own, after)
                for name, own in kinds.items()
                if name in (None, *self.conditions)
            }
            found = sorted({d for own in averages.values() for d in own})
            lengths = [_nearest_duration(wanted, found) for wanted in lengths]
            observed = [
                {name: own[d] for name, own in averages.items() if d in own}
                for d in lengths
            ]
        if any(observed) and self.recipe.selection.space is None:
            raise ValueError(
                "This model is not in the units of any data. Leave inst out."
            )
        parts = list(self) if len(self) > 1 and not self.conditions else []
        names: Sequence[str | None] = self.conditions or (None,)
        panels = [
            Panel(
                length,
                seen,
                {
                    term: self.block_waveform(length, [term], None, self.scaled)
                    for term in parts
                },
                {n: self.block_waveform(length, None, n, self.scaled) for n in names},
            )
            for length, seen in zip(lengths, observed, strict=True)
        ]
        longest = [self.block_waveform(max(lengths), None, name) for name in names]
        strength = np.sum([self.wrapper("onset").strength(w.data) for w in longest], 0)
        channels = choose(self.space, picks, Unit.fixed("%"), strength)
        rest = self.resting_level() if self.scaled else None
        if isinstance(self.estimator, Ensemble) and any(observed):
            # The data's resting level is not the group's.
            seen = [average for own in observed for average in own.values()]
            rest = np.mean([each.data[:, each.times < 0].mean(1) for each in seen], 0)
        return plot_response(panels, rest, channels, axes, show)

    def block_averages(
        self,
        inst: Recording,
        inputs: ConditionBlocks = None,
        *,
        condition: str | None = None,
    ) -> dict[float, Response]:
        """Average the envelope over blocks of equal duration, with 2 s either side.

        Parameters
        ----------
        inst : Raw | Epochs | SourceEstimate | list
            The data.
        inputs : object
            Their blocks.
        condition : str | None
            Average only this condition's blocks.

        Returns
        -------
        averages : dict of float to Kernel | mne.SourceEstimate
            By duration, to 0.1 s, with the onset at time 0.
        """
        check_condition(condition, self.conditions)
        prepared = self.recipe.prepare(inst, inputs)
        kinds = prepared.data.inputs.kinds
        if condition is not None and condition not in kinds:
            raise ValueError(f"These data hold no block of {condition!r}.")
        chosen = [own for name, own in kinds.items() if condition in (None, name)]
        return average_blocks(prepared, list(map(np.vstack, zip(*chosen, strict=True))))

    def check_duration(self, duration: float, condition: str | None = None) -> None:
        """Warn if the fitted blocks cannot show the response to one of ``duration``."""
        warn_if_untaught(taught_by_all(self.estimator.solved(), condition), [duration])

    def check_point(self, term: tuple[str, ...], values: tuple[Index, ...]) -> None:
        if term[:2] == ("onset", "offset") and float(values[0]) > 0:
            # Smoothed edges make a block read the kernel at nearby intervals too.
            taught = DURATIONS[taught_by_all(self.estimator.solved())]
            reach = 2 * LOOK_AHEAD
            if not (np.abs(taught - max(float(values[0]), reach)) <= reach).any():
                self.check_duration(float(values[0]))

    @property
    def _model(self) -> ORFModel:
        return longest_model(self.estimator)

    def _describe(self, estimator: ORF, usage: Usage | None) -> Iterator[str]:
        band = self.recipe.band
        projected, at_sources = band.projection is not None, self.info is None
        yield describe_envelope(
            self.quantity, band.sfreq, self.summary.usage, projected, at_sources
        )
        yield from describe_model(estimator, usage is not None)
        yield from describe_fit(estimator, usage, self.recipe.selection.space is None)

    def _own_figures(self) -> ReportItems:
        solved = self.estimator.solved()
        duration = min(e.usable_duration(4.0) for e in solved if isinstance(e, ORF))
        yield "Response to a block", self.plot_response(duration, show=False)

    def _prepare_output(self, inst: Recording, inputs: ConditionBlocks) -> Prepared:
        if inst is not None:
            return super()._prepare_output(inst, inputs)
        schedule, model = self.recipe.blocks_without_data(inputs), self._model
        (blocks,) = schedule.blocks
        n_times = round(
            (blocks[np.isfinite(blocks)].max() + model.support + 1) * model.sfreq
        )
        silence = ArraySignal(np.broadcast_to(0.0, (len(self.ch_names), n_times)))
        clock = Clock(model.sfreq, 0, n_times)
        recording = Segmented(
            [None],
            False,
            model.sfreq,
            self.space,
            [clock],
            [silence],
            [Place(0, 0)],
            all_rows([silence]),
        )
        return Prepared(recording, recording.dataset(schedule))

    def _as_measured(self, prepared: Prepared, respond: Filler) -> Filler:
        return respond  # no matrix applies to an envelope; the band compared the data

    def _subtract(self, prepared: Prepared, respond: Filler) -> Rebuilt:
        if self.recipe.selection.space is None:
            raise ValueError("This model is not in the units of any data. Use fit_orf.")
        recording = prepared.recording
        responses = gather(recording, len(self.ch_names), respond)
        arrays = [
            a - b for a, b in zip(envelope_arrays(recording), responses, strict=True)
        ]
        return build_like(recording, recording.space, arrays, prepared.origin)


def _nearest_duration(wanted: float, found: list[float]) -> float:
    check_positive("durations", wanted)
    nearest = min(found, key=lambda duration: abs(duration - wanted), default=np.inf)
    if abs(nearest - wanted) > max(0.1 * wanted, 0.05) + 1e-9:
        raise ValueError(f"No block lasts {wanted:g} s; the durations are {found}.")
    return nearest
