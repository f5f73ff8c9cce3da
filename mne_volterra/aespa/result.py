"""The result of ``fit_aespa``."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import mne
import numpy as np
from matplotlib.figure import Figure

from ..adapters.recipe import Prepared
from ..adapters.recording.rebuild import Filler
from ..adapters.recording.space import Sensors, Space
from ..adapters.recording.timing import is_from_array
from ..adapters.types import Picks, Recording
from ..core.base.journal import warn
from ..core.base.types import Term
from ..core.base.units import Unit
from ..core.base.usage import Usage
from ..core.effects.kernels import Waveform
from ..core.fitting.ensemble import Ensemble
from ..results.base import ReportItems
from ..results.files.layout import layout, list_of
from ..results.files.schema import MARGINS, SELECTION, TRIGGERS, fit_layout
from ..results.fit import VolterraFit
from ..results.kernel import Kernel, Wrapper
from ..results.methods import Reference
from ..viz.canvas import Canvas, Limits
from .estimator import AESPA
from .inputs import Stimuli, StimulusRecipe
from .methods import PAPER, PATTERNS, describe
from .model import AESPAModel
from .plot import plot_quadratic
from .terms.quadratic import Pair, Splines

# What a file holds of a fit.
_PAIR = layout(
    Pair,
    "first second",
    zero_diagonal="hollow",
    splines=layout(Splines, "lags spacing"),
)
MODEL = layout(
    AESPAModel,
    "sfreq features lags edges mean centring decoded own_lags",
    margins=MARGINS,
    quadratic_terms=("pairs", list_of(_PAIR)),
)
INPUTS = layout(
    StimulusRecipe,
    "backward names features steps columns",
    selection=SELECTION,
    triggers=TRIGGERS,
)
FIT = fit_layout(AESPA, MODEL, INPUTS)


@dataclass(eq=False, repr=False)
class AESPAFit(VolterraFit[Stimuli]):
    """A :class:`VolterraFit` of responses to a continuous stimulus.

    In a backward model the kernels are the forward patterns, which can be read as
    topographies, while ``predict`` and ``score`` concern the stimulus features.
    """

    estimator: AESPA | Ensemble
    recipe: StimulusRecipe

    method = "AESPA"
    file_layout = FIT
    papers = (PAPER,)

    @property
    def output_space(self) -> Space:
        if not self.recipe.backward:
            return self.space
        return Sensors.named(self.recipe.features, self.estimator.model_.sfreq)

    @property
    def filters(self) -> dict[str, Kernel]:
        """A backward model's decoding weights, as a :class:`Kernel` per feature.

        They also cancel noise, so they do not show where the response is.
        """
        if not self.recipe.backward or not isinstance(self.estimator, AESPA):
            raise AttributeError(
                "Only a single fit with direction='backward' has filters."
            )
        model, wrap = self.estimator.model_, Wrapper(self.space, Unit.fixed("weight"))
        names = self.recipe.features
        weights = self.estimator.coef_.reshape(len(names), -1, model.n_lags)
        return {
            name: wrap(Waveform(data, model.lags[0], model.sfreq), f"{name} (filter)")
            for name, data in zip(names, weights, strict=True)
        }

    def plot_quadratic(
        self,
        term: tuple[str, ...] | None = None,
        *,
        picks: Picks = None,
        vlim: Limits = (None, None),
        axes: Canvas = None,
        show: bool = True,
    ) -> Figure:
        """Plot a quadratic kernel by lag × lag, and its diagonal beside the linear one.

        Parameters
        ----------
        term : tuple of str | None
            The quadratic term, by default the first.
        picks : str | array-like | None
            Channels of one type to average. By default, the clearest channel.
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
        term = term or next((t for t in self if isinstance(t, tuple)), None)
        if term is None or isinstance(self.check_term(term), str):
            raise ValueError("plot_quadratic needs a quadratic term. Fit with order=2.")
        return plot_quadratic(self, term, picks, vlim, axes, show)

    def _describe(self, estimator: AESPA, usage: Usage | None) -> Iterator[str]:
        return describe(estimator, usage, self.recipe.steps)

    def _references(self) -> tuple[Reference, ...]:
        return (PATTERNS,) if self.recipe.backward else self.papers

    def _own_figures(self) -> ReportItems:
        if any(isinstance(term, tuple) for term in self):
            yield "Quadratic kernel", self.plot_quadratic(show=False)

    def _unit(self, term: Term) -> Unit:
        return Unit("{} / unit" if isinstance(term, str) else "{} / unit²")

    def _prepare_output(self, inst: Recording, inputs: Stimuli | None) -> Prepared:
        if self.recipe.backward:
            return self.recipe.for_output().prepare_decoding(inst)
        if not isinstance(inst, mne.BaseEpochs) or self._is_from_epochs:
            return super()._prepare_output(inst, inputs)
        model = self.estimator.model_
        assert isinstance(model, AESPAModel)
        lags = [model.lags, *(pair.splines.lags for pair in model.pairs)]
        reach = int(np.abs(lags).max())
        if around := self.recipe.for_output().prepare_around(inst, inputs, reach):
            return around
        prepared = super()._prepare_output(inst, inputs)
        starts = (signal.read(0, 1) for signal in prepared.data.inputs.signals)
        if not is_from_array(inst) and any(start.any() for start in starts):
            warn(
                "The stimulus before each epoch is not known, and is taken as zero. "
                f"If it was playing, the first {reach / model.sfreq:.3g} s of each "
                "epoch, and any baseline there, lack part of its response. Apply the "
                "fit to the Raw, and cut that."
            )
        return prepared

    def _predicted_space(self, prepared: Prepared) -> Space:
        return self.output_space if self.recipe.backward else prepared.recording.space

    def _as_measured(self, prepared: Prepared, respond: Filler) -> Filler:
        measured = super()._as_measured(prepared, respond)
        if not self.recipe.backward or measured is respond:
            return measured
        if isinstance(self.space, Sensors) and self.space.own_projectors:
            return respond
        raise ValueError(
            "These data have projectors applied, or a reference, that the decoder "
            "was fitted without. Call apply_proj() or set_eeg_reference() before "
            "fitting, or cut Epochs with proj=False."
        )

    def _response(self, prepared: Prepared, terms: list[Term] | None) -> Filler:
        if self.recipe.backward and terms is not None:
            raise ValueError(
                "A backward model predicts the stimulus, so it has no responses to "
                "pick or remove. Fit with direction='forward'."
            )
        return super()._response(prepared, terms)
