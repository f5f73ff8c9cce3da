"""The regressors of a modulation-depth map, scaled so that depth is in percent."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...core.laguerre import MODEL_RATE, boxcar
from ...core.resampling import ResampledSignal
from ...core.signals import Signal, Span
from ...core.types import Array, Term
from .estimator import ORF


class _Computed(Signal):
    def __init__(
        self, compute: Callable[[Span], Array], segment: int, shape: tuple[int, int]
    ) -> None:
        self._compute, self._segment = compute, segment
        self.n_channels, self.n_times = shape

    def read(self, start: int, stop: int) -> Array:
        return self._compute(Span(self._segment, start, stop))


class DepthRegressors:
    """The whole response, or its onset and offset parts.

    The response during a sustained block is scaled so that its largest deviation is
    -1, and the offset part so that its peak is +1.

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
        if split and (orf is None or "offset" not in orf.model_.columns()):
            raise ValueError(
                "Separate maps of suppression and rebound need an ORF with an offset "
                "kernel: 'published', or a linear or nonlinear fit."
            )
        self._orf = None if orf is None or orf.model == "boxcar" else orf
        self.memory = 0.0 if self._orf is None else self._orf.support
        self._parts: list[list[Term]] = [[]]
        self._scales = np.array([-1.0])
        if self._orf is not None:
            terms = self._orf.model_.terms()
            self._parts = [terms[:1], terms[1:]] if split else [terms]
            self._scales = np.ones(len(self._parts))
            self._scales = self._unit_scales()

    def sample(
        self, blocks: list[Array], signals: list[Signal], rate: float, sfreq: float
    ) -> list[Array]:
        """Compute the regressors at the data's rate, and resample them like the data."""
        compute, arrays = self._computer(blocks, rate), []
        for segment, signal in enumerate(signals):
            source = _Computed(compute, segment, (len(self._parts), signal.n_times))
            resampled = ResampledSignal(
                source, [Span(0, 0, signal.n_times)], rate / sfreq
            )
            arrays.append(resampled.read(0, resampled.n_times))
        return arrays

    def _computer(self, blocks: list[Array], rate: float) -> Callable[[Span], Array]:
        if (orf := self._orf) is None:
            return lambda s: (
                -1.0
                * boxcar(blocks[s.segment], np.arange(s.start, s.stop) / rate)[None]
            )
        model = replace(orf.model_, sfreq=rate)
        parts = [
            model.predictor(blocks, orf.restricted(terms)) for terms in self._parts
        ]
        return lambda span: (
            self._scales[:, None] * np.vstack([part(span) for part in parts])
        )

    def _unit_scales(self) -> Array:
        length = round((self.memory + 1) * MODEL_RATE)
        block = np.array([[0.0, length / MODEL_RATE]])
        responses = self._computer([block], MODEL_RATE)(Span(0, 0, 2 * length))
        sustained = responses[0, : length - round(0.2 * MODEL_RATE)]
        extremes = np.array(
            [-sustained[np.abs(sustained).argmax()], *responses[1:].max(1)]
        )
        if (np.abs(extremes) <= 1e-6 * np.abs(responses).max()).any():
            raise ValueError(
                "This ORF has no suppression or no rebound to scale by. Use another."
            )
        return 1 / extremes
