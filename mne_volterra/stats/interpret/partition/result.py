"""The held-out variance that a model and its parts explain."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from ....adapters.recording.space import Space
from ....adapters.types import FileName, Picks
from ....core.base.journal import Summary, listing
from ....core.base.types import Array, Term
from ....core.effects.effect import Contrast
from ....results.base import read_result
from ....results.files.layout import layout
from ....results.files.schema import CHANNELS, SUMMARY
from ....results.methods import enumerated
from ....results.origin import Origin
from ....results.scores import Scored, Scores
from ....results.tables import as_text, channel_table, stacked
from ....viz.canvas import Canvas, Limits, term_label
from ....viz.scores import plot_partition

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_NAMED = 8
# If a smaller share of the data repeats, its own R² is shown beside the ceiling.
_MOST = 0.9


@dataclass(frozen=True)
class Settings:
    """How a partition was made.

    Attributes
    ----------
    n_folds : int
        The number of held-out folds.
    terms : list of str | tuple of str
        Those of the whole model.
    margins, noise
        As the model had them.
    tuned : bool
        Whether penalties were chosen by cross-validation.
    prior, amplitudes : bool
        Whether the fit had a prior or fitted amplitudes, which were not used.
    coverage : float
        The share of the data that the ceiling rests on; 0 if there is none.
    """

    n_folds: int
    terms: list[Term]
    margins: bool
    noise: str
    tuned: bool
    prior: bool
    amplitudes: bool
    coverage: float

    def facts(self) -> Iterator[tuple[str, str]]:
        """Give the lines of a summary."""
        again = ", with penalties chosen again for each model" * self.tuned
        yield "Folds", f"{self.n_folds}{again}"
        if self.prior:
            yield "Prior", "not used, since it suits only the whole model"
        if self.amplitudes:
            yield "Amplitudes", "1 for every event, and not fitted"
        if self.coverage:
            text = f"the stimulus repeats in {self.coverage:.0%} of the data"
            advice = ", so compare the ceiling with total_in_repeats"
            yield "Ceiling", text + advice * (self.coverage < _MOST)

    def scoring(self) -> Iterator[str]:
        """Say how any of the models was fitted and scored."""
        yield (
            "Held-out R² was the share of the variance that was explained in "
            f"{self.n_folds} folds of cross-validation, after the mean of each run in "
            "a fold had been taken off the data and the prediction."
        )
        if self.tuned:
            yield "Each model's penalties were chosen within each training set."
        if self.noise != "ols":
            yield "In each training set the noise was learnt from the whole model."
        if self.prior:
            yield "The prior was not used for this."
        if self.amplitudes:
            yield "Single-trial amplitudes were not fitted for this."


@dataclass(eq=False, repr=False)
class Partition(Scored):
    """The held-out variance that a model explains, and that each of its parts adds.

    Attributes
    ----------
    space : object
        The channels or sources.
    total : array, shape (n_channels,)
        The whole model's held-out R², as a share of 1.
    unique : dict of str | tuple of str to array, shape (n_channels,)
        For each part, how much lower R² is without it. It can be negative.
    ceiling : array, shape (n_channels,) | None
        The R² that a perfect model would reach, if the stimulus repeats. It is an
        estimate, so it can be negative where there is no response.
    total_in_repeats : array, shape (n_channels,) | None
        The whole model's held-out R² in only the data that the ceiling rests on.
    left_out : dict of str | tuple of str to list
        The terms that were left out for each part.
    settings : object
        What :meth:`methods` describes.
    summary : object
        What was used (``facts``), and the ``warnings`` given.
    """

    space: Space
    total: Array
    unique: dict[Term, Array]
    ceiling: Array | None
    total_in_repeats: Array | None
    left_out: dict[Term, list[Term]]
    settings: Settings
    summary: Summary

    file_kind, section = "partition", "Variance explained"
    file_layout = layout(
        dict,
        "total unique ceiling total_in_repeats left_out",
        channels=("space", CHANNELS),
        settings=layout(
            Settings, "n_folds terms margins noise tuned prior amplitudes coverage"
        ),
        summary=SUMMARY,
    )

    @property
    def ch_names(self) -> list[str]:
        """The names of the channels or sources."""
        return self.space.names

    @property
    def origin(self) -> Origin:
        """Where the data come from, which decides what they can be pooled with."""
        origin = Origin.of_values(self.space, self.total, self.summary.usage)
        return replace(origin, margins=self.settings.margins)

    def as_scores(self, contrast: Contrast | None = None) -> Scores:
        """Give :func:`group_test` the unique R² of one part, or else the total."""
        values, label = self._values(contrast), "held-out R²"
        steps = list(self.settings.scoring())
        model = f"the terms {listing(sorted(self.settings.terms, key=str), 100)}"
        if isinstance(contrast, str | tuple):
            label = f"held-out R² unique to {term_label(contrast)}"
            model += f" less {listing(sorted(self.left_out[contrast], key=str), 100)}"
            steps += self._describe_parts([contrast])
        return Scores(
            label, "R²", self.space, values, self.origin, model, steps, self.total, True
        )

    def plot(
        self,
        part: Term | None = None,
        *,
        picks: Picks = None,
        vlim: Limits = (None, None),
        axes: Canvas = None,
        show: bool = True,
    ) -> Figure:
        """Plot the total, each part and any ceiling at one channel, beside a map.

        Parameters
        ----------
        part : str | tuple of str | None
            The part whose unique R² is mapped; None maps the total.
        picks : str | array-like | None
            The channels whose mean the bars show, by default the one where the map is
            highest.
        vlim : (float | None, float | None)
            The ends of the colour scale, in percent.
        axes : array of matplotlib.axes.Axes | None
            Two, for the bars and the map.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        title = "Whole model" if part is None else f"Unique to {term_label(part)}"
        totals = {"Whole model": self.total}
        if (in_repeats := self._apart) is not None:
            totals["In the repeats"] = in_repeats
        return plot_partition(
            totals,
            {term_label(name): own for name, own in self.unique.items()},
            self.ceiling,
            (title, self._values(part)),
            self.space,
            picks,
            vlim,
            axes,
            show,
        )

    def to_data_frame(self) -> DataFrame:
        """List the values in long format.

        Returns
        -------
        table : DataFrame
            With the columns ``channel``, ``measure`` (``"total"``, ``"unique"``,
            ``"ceiling"`` or ``"total_in_repeats"``), ``part`` (empty unless unique),
            ``value`` and its ``unit``.
        """
        rows = [("total", "", self.total)]
        rows += [("unique", term_label(k), own) for k, own in self.unique.items()]
        if self.ceiling is not None and self.total_in_repeats is not None:
            rows += [("ceiling", "", self.ceiling)]
            rows += [("total_in_repeats", "", self.total_in_repeats)]
        return stacked(
            channel_table(self.space, measure=what, part=as_text(k), value=v, unit="R²")
            for what, k, v in rows
        )

    @property
    def _apart(self) -> Array | None:
        """The R² in the repeats, if they cannot stand for all the data."""
        return self.total_in_repeats if self.settings.coverage < _MOST else None

    def _values(self, part: Contrast | None) -> Array:
        if part is None:
            return self.total
        if not isinstance(part, str | tuple) or part not in self.unique:
            raise ValueError(
                f"This partition has no part {part!r}. Its parts are "
                f"{listing(self.unique)}. Name none to get the total."
            )
        return self.unique[part]

    def _describe_parts(self, names: list[Term]) -> Iterator[str]:
        yield (
            f"The unique R² of {enumerated(map(term_label, names))} was the whole "
            "model's R² less that of a model fitted without "
            f"{'that part' if len(names) == 1 else 'each in turn'}"
            f"{' and any margins it had' * self.settings.margins}, and could be "
            "negative."
        )
        for name in names:
            if (terms := self.left_out[name]) != [name]:
                gone = enumerated(map(term_label, terms))
                yield f"The model without {term_label(name)} lacked {gone}."

    def _sentences(self) -> Iterator[str]:
        yield from self.settings.scoring()
        yield from self._describe_parts(list(self.unique))
        if self.ceiling is not None:
            yield (
                "The noise ceiling was the covariance between presentations of the "
                "same stimulus, over their mean variance. It rested on "
                f"{self.settings.coverage:.0%} of the data."
            )

    def _headline(self) -> str:
        best = int(np.argmax(self.total))
        text = f"at {self.ch_names[best]}, held-out R² = {self.total[best]:.3g}"
        if self._apart is not None:
            text += f", and {self._apart[best]:.3g} in the repeats"
        if self.ceiling is not None:
            text += f", with a ceiling of {self.ceiling[best]:.3g}"
        largest = sorted(self.unique, key=lambda name: -self.unique[name][best])
        named = [f"{term_label(k)} {self.unique[k][best]:.3g}" for k in largest]
        more = f" and {len(named) - _MOST_NAMED} more" * (len(named) > _MOST_NAMED)
        return f"{text}; unique: {', '.join(named[:_MOST_NAMED])}{more}"


def read_partition(fname: FileName) -> Partition:
    """Read a saved partition.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    parts : Partition
        The partition.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> sim = mv.simulate_erv(60, sfreq=50, random_state=0)
    >>> mv.partition(mv.fit_erv(sim.raw, sim.inputs), sim.raw).save("task-parts.h5")
    >>> list(mv.read_partition("task-parts.h5").unique)
    ['stimulus', 'response']
    """
    return read_result(fname, "partition")
