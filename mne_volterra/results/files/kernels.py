"""Kernels written out with their times and units, for other programs to read."""

import numpy as np

from ...core.base.types import Term
from ...core.base.units import Unit
from ...core.effects.kernels import KernelArrays, LagSurface, Waveform
from ...viz.canvas import si_unit
from .hdf5 import Record

# A family is sampled at fewer intervals than these allow, but at least five per index.
_MAX_POINTS, _MAX_VALUES = 256, 1_000_000


def kernel_record(
    term: Term, kernel: KernelArrays, unit: Unit, types: list[str]
) -> Record:
    """Describe a kernel, with its unit spelled out for each channel type."""
    first = kernel.at(*kernel.sample_points(1)[0])
    record = {
        "term": [term] if isinstance(term, str) else list(term),
        "times": first.times,
        "units": [si_unit(unit, kind) for kind in types],
    }
    if isinstance(kernel, Waveform):
        return record | {"values": kernel.data}
    if isinstance(kernel, LagSurface):
        functions = kernel.functions
        return record | {
            "weights": kernel.coef,
            "functions": np.eye(kernel.n_lags)[None]
            if functions is None
            else functions,
            "zero_diagonal": kernel.hollow,
        }
    n_points = min(_MAX_POINTS, _MAX_VALUES / first.data.size)
    points = kernel.sample_points(max(int(n_points ** (1 / len(kernel.grids()))), 5))
    return record | {
        "at": [list(values) for values in zip(*points, strict=True)],
        "values": np.stack([kernel.at(*point).data for point in points], axis=1),
    }
