"""The mean envelope around blocks of equal duration, to show beside a model."""

import numpy as np

from ..adapters.recipe import Prepared
from ..core.base.types import Array
from ..core.effects.kernels import Waveform
from ..results.kernel import Response, Wrapper
from .laguerre.averages import SURROUND, block_windows


def average_blocks(
    prepared: Prepared, blocks: list[Array], after: float = SURROUND
) -> dict[float, Response]:
    """Average by duration, until ``after`` seconds past the offset.

    Beyond ``SURROUND``, each block counts for as long as its data are usable.
    """
    data, sfreq = prepared.data, prepared.recording.sfreq
    wrap, averages = Wrapper(prepared.recording.space, envelope=True, counted=True), {}
    extra = round((after - SURROUND) * sfreq)
    for duration, windows in block_windows(blocks, data.rows, sfreq).items():
        size = windows[0].size + extra
        total, counts = np.zeros((data.n_channels, size)), np.zeros(size)
        for k, start, stop in windows:
            end = next(s.stop for s in data.rows if s.segment == k and s.stop >= stop)
            part = data.signals[k].read(start, min(start + size, end))
            total[:, : part.shape[1]] += part
            counts[: part.shape[1]] += 1
        mean = total[:, counts > 0] / counts[counts > 0]
        waveform = Waveform(mean, -round(SURROUND * sfreq), sfreq, 1 / len(windows))
        averages[duration] = wrap(waveform, f"{duration:g} s blocks")
    return averages
