"""An extreme point of a map, and its time course."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from ...core.base.types import Array
from ...results.tables import as_text, table
from ...viz.canvas import Canvas, finish, make_axes, plain, time_axes

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass
class Course:
    """The envelope averaged over blocks of one duration, and the model of it.

    Attributes
    ----------
    times : array, shape (n_times,)
        Seconds from the onset.
    observed, predicted : array, shape ([n_sources,] n_times)
        In percent change from rest.
    n_blocks : int
        How many blocks were averaged.
    """

    times: Array
    observed: Array
    predicted: Array
    n_blocks: int


@dataclass
class Peak:
    """The extreme of a map in a region, as in the paper's Table II.

    Attributes
    ----------
    name : str
        The channel, or hemisphere and vertex, such as ``"lh:42"``.
    index : int
        Its row in the map.
    vertex : int | None
        Its vertex number, in source space.
    depth, t, p : float
        Its values. ``p`` is uncorrected.
    courses : dict of float to Course
        Its observed and predicted time course for the commonest block durations.
    """

    name: str
    index: int
    vertex: int | None
    depth: float
    t: float
    p: float
    courses: dict[float, Course] = field(repr=False)

    @property
    def correlations(self) -> dict[float, float]:
        """Pearson r between observed and predicted, by block duration."""
        return {
            duration: float(np.corrcoef(course.observed, course.predicted)[0, 1])
            for duration, course in self.courses.items()
        }

    def to_data_frame(self) -> DataFrame:
        """List the peak as one row, such as a study collects for each subject.

        Returns
        -------
        table : DataFrame
            With the columns ``channel``, ``depth``, its ``unit``, ``t``, ``p`` and its
            ``correction``, ``"none"``.
        """
        row = {"channel": [as_text(self.name)], "depth": self.depth, "unit": "%"}
        return table(row | {"t": self.t, "p": self.p, "correction": "none"})

    def plot(self, *, axes: Canvas = None, show: bool = True) -> Figure:
        """Plot the observed and predicted time courses.

        Parameters
        ----------
        axes : array of matplotlib.axes.Axes | None
            One for each duration.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        if not self.courses:
            raise ValueError(
                "There is no time course: the map is morphed or averaged, or no block "
                "had 2 s of usable data on either side."
            )
        figure, axes = make_axes(axes, 1, len(self.courses), sharey=True)
        for ax, (duration, course) in zip(axes, self.courses.items(), strict=True):
            ax.axvspan(0, duration, color="0.93", zorder=-1)
            ax.plot(course.times, course.observed, color="0.4", label="Observed")
            ax.plot(course.times, course.predicted, color="C3", label="Predicted")
            title = f"{plain(self.name)}, {course.n_blocks} × {duration:g} s"
            title += f", r = {self.correlations[duration]:.2f}"
            time_axes(ax, "", title, "Time from onset (s)")
        axes[0].set_ylabel("Change from rest (%)")
        axes[0].legend(frameon=False)
        return finish(figure, show)
