"""The series that a model's first-order kernels respond to, at any lag."""

from typing import NamedTuple

from ..base.types import Lags
from .margins import Reader


class Drivers(NamedTuple):
    """Trains of events, boxcars or stimulus features.

    Attributes
    ----------
    read : callable
        Takes a span, which may overhang its segment, and gives the series there,
        shape (n_series, span.size).
    lags : dict of str to (int, int)
        For each series, the name of its kernel and the lags that this covers.
    units : list of str
        The unit of each kernel, in which ``{}`` stands for the channel's.
    remedy : str
        How to make a kernel cover more lags.
    joint : bool
        Whether the kernels are parts of one response, which starts at lag 0.
    """

    read: Reader
    lags: dict[str, Lags]
    units: list[str]
    remedy: str
    joint: bool = False
