"""Results as long tables, with a row per value and a column of units."""

import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..adapters.optional import pandas
from ..adapters.recording.space import Space
from ..core.base.checks import check_integer
from ..core.base.types import Array, Index, Term
from ..core.design.bases import is_number
from ..core.effects.kernels import KernelArrays
from ..viz.canvas import si_unit, term_label
from .kernel import Wrapper

if TYPE_CHECKING:
    from pandas import DataFrame


def as_text(name: str) -> str:
    """Keep a spreadsheet from running a name as a formula; "-1" or "+" is none."""
    harmless = is_number(name) or re.fullmatch(r"[-+]+[\w.,% ]*", name)
    runs = name.startswith(("=", "+", "-", "@", "\t", "\r")) and not harmless
    return f"'{name}" if runs else str(name)


def table(columns: Mapping[str, object]) -> "DataFrame":
    """Make a table from copies of its columns."""
    return pandas("to_data_frame").DataFrame(columns, copy=True)


def stacked(tables: Iterable["DataFrame"]) -> "DataFrame":
    """Put tables below one another."""
    return pandas("to_data_frame").concat(list(tables), ignore_index=True)


def channel_table(space: Space, **columns: ArrayLike) -> "DataFrame":
    """List a row for each channel or source."""
    return table({"channel": list(map(as_text, space.names)), **columns})


def kernel_table(
    term: Term, kernel: KernelArrays, wrap: Wrapper, rows: Array, n_intervals: int
) -> "DataFrame":
    """List a kernel at evenly spaced intervals, for some rows."""
    check_integer("n_intervals", n_intervals, 1)
    points = kernel.sample_points(n_intervals)
    return stacked(waveform_table(term, p, kernel, wrap, rows) for p in points)


def waveform_table(
    term: Term,
    point: tuple[Index, ...],
    kernel: KernelArrays,
    wrap: Wrapper,
    rows: Array,
) -> "DataFrame":
    """List one of a kernel's waveforms, for some rows."""
    waveform = kernel.at(*point)
    n_times, names, types = len(waveform.times), wrap.space.names, wrap.space.unit_types
    shown = [as_text(v) if isinstance(v, str) else v for v in point]
    interval = tuple(shown) if len(shown) > 1 else (*shown, np.nan)[0]
    return table(
        {
            "term": as_text(term_label(term)),
            "interval": [interval] * (len(rows) * n_times),
            "channel": np.repeat([as_text(names[k]) for k in rows], n_times),
            "time": np.tile(waveform.times, len(rows)),
            "value": waveform.data[rows].ravel(),
            "unit": np.repeat([si_unit(wrap.unit, types[k]) for k in rows], n_times),
        }
    )
