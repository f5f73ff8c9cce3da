"""The regressors of a modulation-depth map, scaled so that depth is in percent."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...core.base.journal import warn
from ...core.base.types import Array
from ...core.series.resampling import ResampledSignal
from ...core.series.signals import ComputedSignal, Dataset, Signal, Span, by_segment
from ..blocks.schedule import Schedule
from ..estimator import ORF
from ..laguerre.functions import LOOK_AHEAD, MODEL_RATE, boxcar
from .learning import LearntCourse
from .stretches import fresh_spans, stretches

# The seconds over which a learnt course is averaged to find its extremes.
_SMOOTHING = 0.3


class DepthRegressors:
    """A model's response, whole or as its suppression and its rebound.

    The rebound is the rise above rest between blocks, scaled to peak at +1. The rest
    is scaled so that its largest deviation during a sustained block is -1. Splitting
    by kernel would not do: onset and offset responses can largely cancel.

    Parameters
    ----------
    shape : ORF | LearntCourse | None
        A one-channel model, a course that others showed, or None for the boxcar.
    split : bool
        Whether to keep the two parts apart.

    Attributes
    ----------
    memory : float
        How many seconds after an edge its response lasts.
    rises : bool
        Whether the response is a rise, and the regressor is it upside down.
    strength : float
        Its extreme during a block, as a share of its extreme at any time.
    learnt : bool
        Whether it is a course that others showed.
    """

    def __init__(self, shape: ORF | LearntCourse | None, split: bool) -> None:
        if isinstance(shape, ORF) and shape.model == "boxcar":
            shape = None
        self._shape, self._split = shape, split
        self.learnt = isinstance(shape, LearntCourse)
        self._scales = np.ones((1 + split, 1))
        if isinstance(shape, LearntCourse):
            self.memory, duration = shape.memory, shape.duration
            # The suppression by a brief stimulus comes after it.
            n_sustained = round(max(duration, 1.0) * MODEL_RATE)
        else:
            self.memory = 0.0 if shape is None else shape.support_
            duration = round((self.memory + 1) * MODEL_RATE) / MODEL_RATE
            n_sustained = round((duration - 2 * LOOK_AHEAD) * MODEL_RATE)
            if shape is not None and shape.usable_duration(duration) < duration:
                duration = shape.usable_duration(duration)
                n_sustained = round(max(duration, 0.5) * MODEL_RATE)
                warn(
                    "The ORF's blocks cannot show the response to a sustained one, so "
                    f"depth is the suppression by a block of {duration:.2g} s. To "
                    "compare depths, map all with the same ORF."
                )
        span = Span(0, 0, round((duration + self.memory + 1) * MODEL_RATE))
        parts = self._computer([np.array([[0.0, duration]])], MODEL_RATE)(span)
        if isinstance(shape, LearntCourse):
            # Splines are least sure at an edge, so their value there sets no scale.
            parts = uniform_filter1d(parts, round(_SMOOTHING * MODEL_RATE))
        # A burst at the onset can be larger than the suppression that follows it.
        sustained, peaks = parts[0, :n_sustained], parts[1:].max(1)
        self.rises = bool(sustained.mean() > peaks.sum() / 4)
        extreme = sustained.max() if self.rises else sustained.min()
        if self.learnt and split and not self.rises:
            extreme = min(extreme, -0.01 * peaks[0])  # a rebound needs no suppression
        if extreme == 0 or (split and not peaks[0] > 0.01 * -extreme > 0):
            raise ValueError(
                "This response has no suppression, or no rebound to map apart from it. "
                "Map the whole response, or take it from a channel that shows both."
            )
        self.strength = abs(extreme) / np.abs(parts).max()
        self._scales = 1 / np.append(-extreme, peaks)[:, None]

    def sample(
        self, blocks: list[Array], signals: list[Signal], rate: float, sfreq: float
    ) -> list[Array]:
        """Compute the regressors at the data's rate, and resample them likewise."""
        if isinstance(self._shape, ORF):
            self._shape.check_blocks(Schedule(blocks))
        compute, arrays = self._computer(blocks, rate), []
        for segment, signal in enumerate(signals):
            source = ComputedSignal(compute, segment, signal, len(self._scales))
            resampled = ResampledSignal(
                source, [Span(0, 0, signal.n_times)], rate / sfreq
            )
            arrays.append(resampled.read(0, resampled.n_times))
        return arrays

    def evaluate(self, blocks: Array, rate: float, n_times: int) -> Array:
        """Compute the regressors from time 0, shape (n_parts, n_times)."""
        return self._computer([blocks], rate)(Span(0, 0, n_times))

    def levelled(
        self, data: Dataset[list[Array]], blocks: list[Array], sfreq: float
    ) -> list[Array]:
        """Give each block of a learnt course its own level; leave other shapes alone.

        Short pauses do not show where rest lies, so the zero of a learnt course is
        unsure, and no depth should rest on it. Centring the regressors within each
        block's cycle has the effect of a constant for each cycle.
        """
        if not isinstance(self._shape, LearntCourse):
            return data.inputs
        levelled = [x.copy() for x in data.inputs]
        for group in stretches(data, 0):
            spans = fresh_spans(group)
            # Their mean stays, so that the constant is still the level at rest.
            mean = np.hstack([data.inputs[k][:, a:b] for k, a, b in spans]).mean(1)
            for k, own in by_segment(tuple(spans)).items():
                rows = np.concatenate([np.arange(s.start, s.stop) for s in own])
                starts = self._shape.splines.cycle_starts(blocks[k])
                for cycle in np.split(rows, np.searchsorted(rows / sfreq, starts)):
                    if len(cycle):
                        x = data.inputs[k][:, cycle]
                        levelled[k][:, cycle] = x + (mean - x.mean(1))[:, None]
        return levelled

    def _computer(self, blocks: list[Array], rate: float) -> Callable[[Span], Array]:
        shape = self._shape
        if isinstance(shape, ORF):
            model = replace(shape.model_, sfreq=rate)
            respond = model.predictor(Schedule(blocks), shape.solution_)

        def compute(span: Span) -> Array:
            edges, times = blocks[span.segment], np.arange(span.start, span.stop) / rate
            during = boxcar(edges, times)
            if isinstance(shape, ORF):
                whole = respond(span)
            else:
                whole = (shape(edges, times) if shape else -1.0 * during)[None]
            if not self._split:
                return self._scales * whole
            rebound = np.maximum(whole, 0) * ~(
                during | boxcar(edges, times + LOOK_AHEAD)
            )
            return self._scales * np.vstack([whole - rebound, rebound])

        return compute
