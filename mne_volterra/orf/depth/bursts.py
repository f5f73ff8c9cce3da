"""Find the bursts in an envelope that a robust map leaves out."""

from dataclasses import replace

import numpy as np

from ...core.base.journal import note
from ...core.base.types import Array
from ...core.design.lags import LagDesign
from ...core.design.moments import accumulate
from ...core.noise.learning import learn_noise
from ...core.noise.model import NoiseModel
from ...core.noise.residuals import Pilot
from ...core.noise.whitened import whiten
from ...core.series.signals import Dataset, Rows, Span, join, n_rows, subtract

# An envelope is skewed, so graded weights would trim the rhythm's own peaks and change
# its depth. Only what has a weight below this goes.
_BURST = 0.1


def without_bursts(data: Dataset[list[Array]], sfreq: float) -> Dataset[list[Array]]:
    """Remove the bursts from the rows, as if they were BAD spans, and say how much."""
    rows = subtract(data.rows, _find_bursts(data, sfreq))
    lost = n_rows(data.rows) - n_rows(rows)
    share = lost / n_rows(data.rows)
    note("Bursts", f"{lost / sfreq:,.1f} s left out ({share:.1%})" if lost else "none")
    return replace(data, rows=rows)


def _find_bursts(data: Dataset[list[Array]], sfreq: float) -> Rows:
    """Locate the samples that a robust fit to the regressors all but ignores."""

    def regressors(span: Span) -> Array:
        return data.inputs[span.segment][:, span.start : span.stop]

    size, data = len(data.inputs[0]), replace(data, rows=join([data.rows]))
    design = LagDesign(regressors, np.arange(size), np.zeros(size, int))

    def fit(noise: NoiseModel | None) -> Pilot:
        x, y = (design, data) if noise is None else whiten(design, data, noise)
        moments = accumulate(x, y, data.rows)
        xx, xy, _ = moments.centred()
        return Pilot.of(np.linalg.lstsq(xx, xy)[0], moments)

    return learn_noise(design, data, fit, sfreq, robust=True)[0].below(_BURST)
