"""The envelopes of many bands, from one reading of the data.

Each stretch is transformed once, in overlapping blocks, and only the frequencies that
some band passes are kept, in single precision. A band's analytic signal is then a
short inverse transform of its own few frequencies, straight at a low rate.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import cast

import numpy as np
from scipy import fft

from ...adapters.markers.scanned import Scanned
from ...adapters.recording.examining import examine_signal
from ...adapters.recording.opening import Selection, open_recording
from ...adapters.types import Instance, Picks, Recording, Run
from ...core.base.parallel import n_cores
from ...core.base.types import Array
from ...core.series.resampling import ResampledSignal
from ...core.series.signals import Span, block_size
from .analytic import AnalyticFilter, EnvelopeSignal
from .band import Band
from .filtering import filtered, retimed
from .functions import build_envelope

# Blocks are multiples of this many samples, so any divisor can be a band's step.
_GRAIN = 240
# A block holds up to so many times the padding on either side of it.
_BLOCK_PADDINGS = 24


class EnvelopeBank:
    """Gives what ``band_envelope`` would for each band, and holds none of them.

    Parameters
    ----------
    inst : Raw | Epochs | list
        Sensor data.
    bands : list of (float, float)
        The edges of each band in Hz.
    sfreq : float
        The rate of the envelopes in Hz.
    picks : str | array-like | None
        The channels.
    """

    def __init__(
        self,
        inst: Recording,
        bands: list[tuple[float, float]],
        sfreq: float,
        picks: Picks,
    ) -> None:
        self._origin = origin = open_recording(inst, Selection(picks), linear=False)
        if (given := examine_signal(origin, min(bands))).envelope:
            raise ValueError(
                f"The data already are an envelope ({given.label}). "
                "Pass the recording it was made from."
            )
        self._bands = [Band(fmin, fmax, sfreq) for fmin, fmax in bands]
        # These check every band before any work is done, and compute nothing yet.
        self._plans = [filtered(origin, edges, sfreq, None) for edges in bands]
        signals = [cast(list[EnvelopeSignal], plan.signals) for plan in self._plans]
        self._spectra = [_Spectra(own) for own in zip(*signals, strict=True)]
        self._sources = [Scanned(clock.raw) for clock in origin.clocks]

    def envelope(self, index: int) -> Instance | list[Run]:
        """Make one band's envelope, as data of the kind that came in."""
        origin, band, plan = self._origin, self._bands[index], self._plans[index]
        parts = zip(self._spectra, origin.places, strict=True)
        signals = [_Envelope(own, index, place.start) for own, place in parts]
        recording = retimed(origin, plan.space, signals, band.sfreq, "")
        built = build_envelope(recording, origin)
        runs = built if isinstance(built, list) else [built]
        for run, source in zip(runs, self._sources, strict=False):  # Epochs are one
            source.mark(run, band.edge)
        return built


class _Spectra:
    """The part of one segment's spectrum that its ``envelopes`` need."""

    def __init__(self, envelopes: tuple[EnvelopeSignal, ...]) -> None:
        self.envelopes = envelopes
        self._longest = max(envelopes, key=lambda envelope: envelope.band.reach)
        self.padding = self._longest.band.reach
        edges = [envelope.band.passed for envelope in envelopes]
        self._low, self._high = np.min(edges), np.max(edges)
        stretches = {span for envelope in envelopes for span in envelope.usable}
        self._blocks = {span: list(self._transform(span)) for span in sorted(stretches)}

    def _hop(self, stretch: Span) -> tuple[int, int]:
        """Give the samples from one block to the next, and the length of its FFT."""
        ends = 2 * self.padding
        wanted = min(stretch.size, _BLOCK_PADDINGS * self.padding)
        n_fft = _GRAIN * fft.next_fast_len(-(-wanted // _GRAIN) - (-ends // _GRAIN))
        return (n_fft - ends) // _GRAIN * _GRAIN, n_fft

    def _transform(self, stretch: Span) -> Iterator[Array]:
        hop, n_fft = self._hop(stretch)
        kept = slice(int(self._low * n_fft), int(self._high * n_fft) + 1)
        for _, start, stop in stretch.blocks(hop):
            data = self._longest.padded(stretch, start, stop)
            spectrum = fft.rfft(data, n_fft, workers=n_cores())[:, kept]
            if (matrix := self._longest.projection) is not None:
                spectrum = matrix @ spectrum
            yield spectrum.astype(np.complex64)

    def magnitudes(
        self, band: AnalyticFilter, step: int, stretch: Span, start: int, stop: int
    ) -> Array:
        """Get every ``step``-th magnitude of a band, shape (n, n_channels)."""
        hop, n_fft = self._hop(stretch)
        first_bin, gain = _gain(band, n_fft, self.padding, step)
        first_bin -= int(self._low * n_fft)
        first, last = (-((stretch.start - sample) // step) for sample in (start, stop))
        size, parts = hop // step, []
        for k in range(first // size, -(-last // size)):
            # Moving a band down to 0 Hz changes its phase, and not its magnitude.
            own = self._blocks[stretch][k][:, first_bin : first_bin + len(gain)] * gain
            analytic = fft.ifft(own, n_fft // step, workers=n_cores())
            wanted = slice(max(first - k * size, 0), min(last - k * size, size))
            parts.append(np.abs(analytic[:, wanted]))
        return np.hstack(parts, dtype=float).T


@lru_cache(maxsize=8)
def _gain(
    band: AnalyticFilter, n_fft: int, padding: int, step: int
) -> tuple[int, Array]:
    """Give a band's first bin, and the gains from there that also drop the padding."""
    low, high = (int(edge * n_fft) for edge in band.passed)
    gain = band.spectrum(n_fft, padding)[low : high + 1] / step
    return low, gain.astype(np.complex64)


class _Envelope(ResampledSignal):
    """One band's envelope, of a segment that starts at sample ``start``."""

    def __init__(self, spectra: _Spectra, index: int, start: int) -> None:
        like = spectra.envelopes[index]
        # Rounding the ends, and not the length, keeps joins from adding up to a drift.
        ends = np.round(np.add(start, [0, like.source.n_times]) / like.period)
        super().__init__(like.source, like.usable, like.period, int(np.ptp(ends)))
        self._band, self._spectra, self.n_channels = like.band, spectra, like.n_channels
        self.step = max(k for k in range(1, like.step + 1) if _GRAIN % k == 0)

    def _input_block(self) -> int:
        return self.step * block_size(self.n_channels)

    def _series(self, stretch: Span, start: int, stop: int) -> Array:
        return self._spectra.magnitudes(self._band, self.step, stretch, start, stop)
