"""The regressors of a modulation-depth map, scaled so that depth is in percent."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...core.base.types import Array
from ...core.series.resampling import ResampledSignal
from ...core.series.signals import ComputedSignal, Signal, Span
from ..blocks.schedule import Schedule
from ..estimator import ORF
from ..laguerre.functions import LOOK_AHEAD, MODEL_RATE, boxcar


class DepthRegressors:
    """A model's response, whole or as its suppression and its rebound.

    The rebound is the rise above rest between blocks, scaled to peak at +1. The rest
    is scaled so that its largest deviation during a sustained block is -1. Splitting
    by kernel would not do: onset and offset responses can largely cancel.

    Parameters
    ----------
    orf : ORF | None
        A one-channel model, or None for the boxcar.
    split : bool
        Whether to keep the two parts apart.

    Attributes
    ----------
    memory : float
        How many seconds after an edge its response lasts.
    """

    def __init__(self, orf: ORF | None, split: bool) -> None:
        self._orf = None if orf is None or orf.model == "boxcar" else orf
        self.memory = 0.0 if self._orf is None else self._orf.support
        self._split, self._scales = split, np.ones((1 + split, 1))
        length = round((self.memory + 1) * MODEL_RATE)
        block = np.array([[0.0, length / MODEL_RATE]])
        parts = self._computer([block], MODEL_RATE)(Span(0, 0, 2 * length))
        sustained = parts[0, : length - round(2 * LOOK_AHEAD * MODEL_RATE)]
        extreme = sustained[np.abs(sustained).argmax()]
        if extreme == 0 or (split and not parts[1].max() > 0.01 * -extreme > 0):
            raise ValueError(
                "This response has no suppression, or no rebound to map apart from it. "
                "Use orf='published', or an ORF fitted to a channel that shows both."
            )
        self._scales = 1 / np.append(-extreme, parts[1:].max(1))[:, None]

    def sample(
        self, blocks: list[Array], signals: list[Signal], rate: float, sfreq: float
    ) -> list[Array]:
        """Compute the regressors at the data's rate, and resample them likewise."""
        compute, arrays = self._computer(blocks, rate), []
        for segment, signal in enumerate(signals):
            source = ComputedSignal(compute, segment, signal, len(self._scales))
            resampled = ResampledSignal(
                source, [Span(0, 0, signal.n_times)], rate / sfreq
            )
            arrays.append(resampled.read(0, resampled.n_times))
        return arrays

    def _computer(self, blocks: list[Array], rate: float) -> Callable[[Span], Array]:
        respond = None
        if self._orf is not None:
            model = replace(self._orf.model_, sfreq=rate)
            respond = model.predictor(Schedule(blocks), self._orf.solution_)

        def compute(span: Span) -> Array:
            edges, times = blocks[span.segment], np.arange(span.start, span.stop) / rate
            during = boxcar(edges, times)
            whole = respond(span) if respond else -1.0 * during[None]
            if not self._split:
                return self._scales * whole
            rebound = np.maximum(whole, 0) * ~(
                during | boxcar(edges, times + LOOK_AHEAD)
            )
            return self._scales * np.vstack([whole - rebound, rebound])

        return compute
