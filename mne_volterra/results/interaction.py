"""A kernel of order two or more: a family of waveforms indexed by intervals."""

from __future__ import annotations

from collections.abc import Callable
from itertools import product
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from matplotlib.figure import Figure

from ..adapters.recording.space import Sensors
from ..adapters.types import Inverse, Picks
from ..core.base.checks import MAX_MEMORY, check_memory
from ..core.base.types import Array, Index
from ..core.effects.kernels import Family, LagSurface, MeanFamily
from ..core.fitting.ensemble import ProjectedFamily
from ..viz.canvas import Canvas, Limits, choose, finish, make_axes, term_label
from ..viz.intervals import interval_image
from .kernel import Kernel, Wrapper
from .tables import kernel_table

if TYPE_CHECKING:
    from pandas import DataFrame


class InteractionKernel:
    """How a response changes with an interval, or with the predictors of a term.

    =====  ==================================  =======================
    Model  Interval                            Times count from
    =====  ==================================  =======================
    ERV    Primary event minus modulator       The primary event
    ORF    Offset minus onset: the duration    The offset
    AESPA  Second input's lag minus first's    The first input
    =====  ==================================  =======================

    Fits make these; there is no need to construct one.

    Attributes
    ----------
    term : tuple of str
        The kernel's name in its fit.
    family : object
        The kernel as arrays.
    wrap : object
        Its channels or sources (``space``) and its ``unit``.
    """

    def __init__(
        self,
        term: tuple[str, ...],
        family: Family,
        wrap: Wrapper,
        check: Callable[[tuple[str, ...], tuple[Index, ...]], None] | None = None,
    ) -> None:
        self.term, self.family, self.wrap, self._check = term, family, wrap, check

    @property
    def intervals(self) -> Array | tuple[Array, ...]:
        """The intervals in seconds, or predictor values; a tuple for several."""
        grids = self.family.grids()
        return grids[0] if len(grids) == 1 else tuple(grids)

    @property
    def times(self) -> Array:
        """The times of each waveform in seconds."""
        return self.family.at(*(grid[0] for grid in self.family.grids())).times

    @property
    def info(self) -> mne.Info | None:
        """The channels' :class:`mne.Info`, or None in source space."""
        space = self.wrap.space
        return space.info if isinstance(space, Sensors) else None

    @property
    def ch_names(self) -> list[str]:
        """The names of the channels or sources."""
        return self.wrap.space.names

    def at(self, *intervals: Index) -> Kernel:
        """Get the correction at given intervals.

        Parameters
        ----------
        *intervals : float | str
            One per modulator, in seconds and within :attr:`intervals`; or the value
            of each predictor. ORF and AESPA round to the nearest sample.

        Returns
        -------
        kernel : Kernel | mne.SourceEstimate
            The departure from the first-order response.
        """
        waveform = self.family.at(*intervals)
        if self._check is not None:
            self._check(self.term, intervals)
        where = ", ".join(
            v if isinstance(v, str) else f"{float(v):g}" for v in intervals
        )
        return self.wrap(waveform, f"{term_label(self.term)} at {where}")

    def get_data(self, picks: Picks = None) -> Array:
        """Get the waveform at every interval.

        Parameters
        ----------
        picks : str | array-like | None
            Channels to include, by default all.

        Returns
        -------
        data : array, shape (n_channels, n_intervals, ..., n_times)
            With one axis of intervals per modulator.
        """
        rows, grids = self.wrap.space.indices(picks), self.family.grids()
        shape = (len(rows), *map(len, grids), len(self.times))
        check_memory(
            np.prod(shape, dtype=float),
            MAX_MEMORY,
            "The whole kernel",
            "Use picks or .at()",
        )
        data = np.empty(shape)
        for index in product(*(range(len(grid)) for grid in grids)):
            values = (grid[k] for grid, k in zip(grids, index, strict=True))
            np.moveaxis(data, 0, -2)[index] = self.family.at(*values).data[rows]
        return data

    def get_lag_matrix(self, picks: Picks = None) -> Array:
        """Get an ORF or AESPA kernel as a weight for each pair of lags.

        Parameters
        ----------
        picks : str | array-like | None
            Channels to include, by default all.

        Returns
        -------
        matrix : array, shape (n_channels, n_times, n_times)
            Both axes are :attr:`times`: first the lag of the input that times count
            from, then that of the other.
        """
        return _lag_matrix(self.family, self.wrap.space.indices(picks))

    def to_data_frame(self, picks: Picks = None, n_intervals: int = 5) -> DataFrame:
        """List the kernel in long format, in the data's own units.

        Parameters
        ----------
        picks : str | array-like | None
            The channels, by default all.
        n_intervals : int
            At how many evenly spaced values to list each interval or covariate.

        Returns
        -------
        table : DataFrame
            As from :meth:`VolterraFit.to_data_frame`.
        """
        rows = self.wrap.space.indices(picks)
        return kernel_table(self.term, self.family, self.wrap, rows, n_intervals)

    def to_source(
        self, inverse: Inverse, *intervals: Index, **options: Any
    ) -> mne.SourceEstimate:
        """Project to source space.

        Parameters
        ----------
        inverse : mne.minimum_norm.InverseOperator | mne.beamformer.Beamformer
            A minimum-norm operator or LCMV filters.
        *intervals : float | str
            As for :meth:`at`.
        **options
            Passed to :meth:`Kernel.to_source`.

        Returns
        -------
        stc : mne.SourceEstimate
            The correction at those intervals.
        """
        return self._at_sensors(intervals).to_source(inverse, **options)

    def plot_topomap(self, *intervals: Index, **options: Any) -> Figure:
        """Plot topographies of the correction.

        Parameters
        ----------
        *intervals : float | str
            As for :meth:`at`. By default, where the kernel is strongest.
        **options
            Passed to :meth:`mne.Evoked.plot_topomap`, such as ``times``.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        return self._at_sensors(intervals or self.strongest()).plot_topomap(**options)

    def plot(
        self,
        picks: Picks = None,
        *,
        vlim: Limits = (None, None),
        axes: Canvas = None,
        show: bool = True,
    ) -> Figure:
        """Plot the interval × time image.

        Further intervals or predictors are held where the kernel is strongest.

        Parameters
        ----------
        picks : str | array-like | None
            Channels of one type to average. By default, the clearest channel.
        vlim : (float | None, float | None)
            The ends of the colour scale, in the units shown.
        axes : matplotlib.axes.Axes | None
            Where to draw.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        strongest = self.strongest()
        strength = self.wrap.strength(self.family.at(*strongest).data)
        channels = choose(self.wrap.space, picks, self.wrap.unit, strength)
        figure, (ax,) = make_axes(axes, 1, 1)
        interval_image(ax, self.term, self.family, strongest[1:], channels, vlim)
        return finish(figure, show)

    def strongest(self) -> tuple[Index, ...]:
        """Find roughly the intervals at which the kernel is largest against the noise.

        Only the central 80% of the observed values are searched.

        Returns
        -------
        intervals : tuple
            Arguments for :meth:`at`.
        """
        coarse = self.family.typical_points(25 // len(self.family.grids()) ** 2 + 1)
        return max(
            coarse, key=lambda v: self.wrap.strength(self.family.at(*v).data).sum()
        )

    def _at_sensors(self, intervals: tuple[Index, ...]) -> Kernel:
        if self.info is None:
            raise ValueError("This kernel already is in source space. Use .at(...).")
        return self.at(*intervals)

    def __repr__(self) -> str:
        ranges = " and ".join(
            f"{grid[0]} to {grid[-1]}"
            if grid.dtype.kind == "U"
            else f"{grid[0]:g} to {grid[-1]:g}{' s' * timed}"
            for grid, timed in zip(
                self.family.grids(), self.family.is_interval(), strict=True
            )
        )
        return (
            f"<InteractionKernel | {term_label(self.term)}, at {ranges}, times "
            f"{self.times[0]:g} to {self.times[-1]:g} s, {self.wrap.space.describe()}>"
        )


def _lag_matrix(family: Family, rows: Array) -> Array:
    if isinstance(family, MeanFamily):
        members = zip(family.members, family.channels, strict=True)
        return np.mean(
            [_lag_matrix(member, own[rows]) for member, own in members], axis=0
        )
    if isinstance(family, ProjectedFamily):
        every = _lag_matrix(family.family, np.arange(len(family.matrix)))
        return np.tensordot(family.matrix[rows], every, 1)
    if not isinstance(family, LagSurface):
        raise ValueError("An ERV kernel has no lag × lag form. Use get_data.")
    return family.matrix(rows)
