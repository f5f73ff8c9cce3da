"""The gain and the latency of some responses against a reference."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from matplotlib.figure import Figure

from ....adapters.recording.space import Space
from ....adapters.types import FileName, Picks
from ....core.base.journal import Summary
from ....core.base.types import Array, Index
from ....core.base.units import Unit
from ....core.effects.effect import Contrast, Effect
from ....core.effects.model import Model
from ....results.base import read_result
from ....results.files.layout import layout, list_of
from ....results.files.schema import CHANNELS, ORIGIN, SUMMARY, UNIT
from ....results.methods import Reference, enumerated
from ....results.origin import Origin
from ....results.scores import Scored, Scores, contrast_label
from ....results.tables import as_text, table
from ....viz.canvas import Canvas, choose, finish, make_axes, power
from .matching import Match
from .plot import plot_along, plot_family, plot_match

if TYPE_CHECKING:
    from pandas import DataFrame

_FIELLER = Reference(
    "Fieller, 1954",
    "Fieller, E. C. (1954). Some problems in interval estimation. Journal of the Royal "
    "Statistical Society B, 16, 175-185. doi:10.1111/j.2517-6161.1954.tb00159.x",
)


@dataclass(frozen=True)
class Along:
    """What a list of effects varies in.

    Attributes
    ----------
    name : str
        The predictor, or ``""`` if they differ in more than one's value.
    label : str
        The same for an axis, with its unit if that is known.
    values : list of float | list of str
        Each effect's value of it, or else the effect in words.
    """

    name: str
    label: str
    values: list[Index]

    @classmethod
    def of(cls, effects: list[Effect], model: Model) -> Self:
        """Find the one predictor whose value tells some effects apart."""
        responses = [response for each in effects for response in each.weights]
        named = [dict(response.values) for response in responses]
        kinds = {(r.event, *own) for r, own in zip(responses, named, strict=True)}
        if len(responses) == len(effects) and len(kinds) == 1:
            ((event, *names),) = kinds
            varied = [name for name in names if len({own[name] for own in named}) > 1]
            if len(varied) == 1 and len(set(responses)) == len(effects):
                label = name = varied[0]
                if (event, name) in model.second_order_terms(None):
                    label = f"Interval to {name} (s)"
                return cls(name, label, [own[name] for own in named])
        return cls("", "", list(map(str, effects)))


_MATCH = layout(
    Match,
    "gain latency gain_interval latency_interval explained misfit_p weak_reference "
    "highest doubt",
)


@dataclass(eq=False, repr=False)
class GainAndLatency(Scored):
    """How much larger and later some responses are than a reference.

    ``effect(t) ≈ gain · reference(t - latency)``. For one effect, ``gain``, ``latency``
    and ``explained`` are numbers, and an interval has shape (2,). For a list, each has
    a first axis with an entry for every effect.

    Attributes
    ----------
    effects : list of str
        The responses that were described.
    reference : str
        The one that they were compared with.
    curves : array, shape (1 + n_effects, n_channels, n_times)
        The reference and then the effects, as they were estimated for this comparison.
    times : array, shape (n_times,)
        Their times in seconds.
    weights : array, shape (n_channels,)
        The factors that put the channels on one scale, averaged over the effects.
    summary : object
        What was used (``facts``), and the ``warnings`` given.
    origin : object
        Where the data come from, which decides what the result can be pooled with.
    """

    effects: list[str]
    reference: str
    matches: list[Match]
    along: Along | None
    curves: Array
    times: Array
    weights: Array
    space: Space
    unit: Unit
    baseline: list[float | None] | None
    account: str
    heard: list[int]
    origin: Origin
    summary: Summary

    file_kind, section = "gain", "Gain and latency"
    file_layout = layout(
        dict,
        "effects reference curves times weights baseline account heard",
        matches=list_of(_MATCH),
        along=layout(Along, "name label values"),
        channels=("space", CHANNELS),
        unit=UNIT,
        origin=ORIGIN,
        summary=SUMMARY,
    )

    @property
    def gain(self) -> float | Array:
        """The size of the effect as a multiple of the reference's."""
        return self._each("gain")

    @property
    def latency(self) -> float | Array:
        """The seconds by which the effect comes later; negative if it is earlier."""
        return self._each("latency")

    @property
    def gain_interval(self) -> Array:
        """The 95% limits of the gain, which are infinite if the data set none."""
        return self._each("gain_interval")

    @property
    def latency_interval(self) -> Array:
        """The 95% limits of the latency in seconds, likewise."""
        return self._each("latency_interval")

    @property
    def explained(self) -> float | Array:
        """The share of the difference between the responses that these two explain.

        It lies between 0 and 1, and is NaN if they do not differ beyond noise.
        """
        return self._each("explained")

    @property
    def ch_names(self) -> list[str]:
        """The names of the compared channels or sources."""
        return self.space.names

    def plot(
        self, picks: Picks = None, *, axes: Canvas = None, show: bool = True
    ) -> Figure:
        """Plot the responses, and what the gain and the latency make of them.

        One effect is drawn with the scaled and shifted reference, beside the difference
        and its explained part. A list is drawn beside the curves of its gain and its
        latency, with their 95% intervals.

        Parameters
        ----------
        picks : str | array-like | None
            The channels whose mean is drawn, by default the clearest one.
        axes : array of matplotlib.axes.Axes | None
            Two for one effect, and three for a list.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        strength = power(self.curves.swapaxes(0, 1)) * self.weights**2
        if picks is None:  # of any type, since the weights make them comparable
            picks = [self.ch_names[np.argmax(strength)]]
        channels = choose(self.space, picks, self.unit, strength)
        curves = np.array([channels.mean(curve) for curve in self.curves])
        figure, panels = make_axes(axes, 1, 3 if self.along else 2, height=4)
        if self.along:
            label, values = self.along.label, self.along.values
            names = [self.reference, *values]
            plot_family(panels[0], self.times, curves, channels, names, label)
            plot_along(panels[1:], label, values, self.matches)
        else:
            names = [self.reference, *self.effects]
            plot_match(panels, self.times, curves, channels, names, self.matches[0])
        return finish(figure, show)

    def to_data_frame(self) -> DataFrame:
        """List a row for each effect.

        Returns
        -------
        table : DataFrame
            With the columns ``effect``, ``reference``, ``gain``, ``gain_lower``,
            ``gain_upper``, ``latency``, ``latency_lower``, ``latency_upper`` (in
            seconds), ``explained``, and the flags ``shapes_differ``,
            ``weak_reference`` and ``doubtful_peaks``. If a list varies one predictor,
            ``predictor`` and ``value`` follow.
        """
        columns: dict[str, Any] = {
            "effect": list(map(as_text, self.effects)),
            "reference": as_text(self.reference),
        }
        for name in ("gain", "latency"):
            lower, upper = self._all(f"{name}_interval").T
            columns[name] = self._all(name)
            columns |= {f"{name}_lower": lower, f"{name}_upper": upper}
        for name in ("explained", "shapes_differ", "weak_reference"):
            columns[name] = self._all(name)
        columns["doubtful_peaks"] = self._all("doubt") != ""
        if self.along and self.along.name:
            columns["predictor"] = as_text(self.along.name)
            columns["value"] = [
                as_text(v) if isinstance(v, str) else v for v in self.along.values
            ]
        return table(columns)

    def as_scores(self, contrast: Contrast | None = None) -> Scores:
        """Give :func:`group_test` the log gain and latency of one effect, or all."""
        found = dict(zip(self.effects, self.matches, strict=True))
        found.pop(self.reference, None)
        if contrast is not None:
            if (name := contrast_label(contrast)) not in found:
                raise ValueError(
                    f"This result holds the gain and latency of {enumerated(found)}, "
                    f"and not of {name}. Name one of those, or leave contrast out."
                )
            found = {name: found[name]}
        if turned := [name for name, each in found.items() if each.gain <= 0]:
            raise ValueError(
                f"The gain of {turned[0]} is {found[turned[0]].gain:.2g}, which has no "
                "logarithm. If the response is inverted in all subjects, compare "
                "-effect. If this subject's is mostly noise, choose clearer channels "
                "and times, or test the latencies or gains as plain numbers."
            )
        ends = [f", {name}" * (len(found) > 1) for name in found]
        names = [f"{what}{end}" for what in ("log gain", "latency") for end in ends]
        values = [np.log(each.gain) for each in found.values()]
        values += [each.latency for each in found.values()]
        subject = "each effect" if len(found) > 1 else enumerated(found)
        return Scores.of_rows(
            f"the gain and latency of {subject} against {self.reference}",
            ["unitless"] * len(found) + ["s"] * len(found),
            names,
            values,
            self.origin,
            heard=self.heard,
            model=f"{self._span()}{self._baseline()}",
            steps=[
                *self._estimation(list(found)),
                "Each subject gave the natural logarithm of the gain, and the latency.",
            ],
        )

    def _all(self, name: str) -> Array:
        return np.array([getattr(each, name) for each in self.matches])

    def _each(self, name: str) -> Any:
        values = self._all(name)
        return values if self.along else values[0]

    def _span(self) -> str:
        return f"from {self.times[0]:.2f} to {self.times[-1]:.2f} s"

    def _baseline(self) -> str:
        if self.baseline is None:
            return ""
        start, end = (
            word if time is None else f"{time:g} s"
            for time, word in zip(self.baseline, ("the start", "the end"), strict=True)
        )
        return f", less the mean from {start} to {end}"

    def _estimation(self, effects: list[str]) -> Iterator[str]:
        yield (
            f"We described {enumerated(effects)} as a scaled and shifted copy of "
            f"{self.reference}, {self._span()}{self._baseline()}."
        )
        yield "The responses were estimated without the fit's penalties."
        if self.account:
            yield self.account
        if self.origin.margins:
            yield "The model included the first-order response outside its windows."
        yield (
            "The gain and the latency were found by total least squares, which allows "
            "for the noise in both responses, with spline interpolation between "
            "samples and each channel divided by its noise."
        )

    def _sentences(self) -> Iterator[str]:
        yield from self._estimation(self.effects)
        yield (
            f"One gain and one latency were fitted to {self.space.describe()}. The "
            "responses were smoothed at the frequencies where noise exceeded them, "
            f"which kept those up to at least {self._all('highest').min():.3g} Hz."
        )
        yield (
            "The 95% intervals came from the scatter of trials or stretches of the "
            f"data, and were those for a ratio ({_FIELLER.short})."
        )
        yield (
            "The share of the difference that gain and latency explained was corrected "
            "for the power of the noise."
        )

    def _references(self) -> list[Reference]:
        return [_FIELLER]

    def _headline(self) -> str:
        lines = [
            f"{name} against {self.reference}: {_in_words(each)}"
            for name, each in zip(self.effects, self.matches, strict=True)
            if name != self.reference
        ]
        return "\n  ".join(lines)


def _in_words(match: Match) -> str:
    def limits(interval: Array, digits: int) -> str:
        if np.isinf(interval).any():
            return "(undetermined)"
        return "(95%: {1:.{0}f} to {2:.{0}f})".format(digits, *interval)

    share = f"These explain {match.explained:.0%} of the difference."
    if np.isnan(match.explained):
        share = "The two do not differ beyond noise."
    elif match.explained == 0:
        share = (
            "These explain none of the difference: the scaled and shifted reference "
            "is no closer to the effect than the reference itself."
        )
    return (
        f"gain {match.gain:.2f} {limits(match.gain_interval, 2)}, latency "
        f"{1e3 * match.latency:+.1f} ms {limits(1e3 * match.latency_interval, 1)}. "
        f"{share}"
    )


def read_gain(fname: FileName) -> GainAndLatency:
    """Read a result written by :meth:`GainAndLatency.save`.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    change : GainAndLatency
        The result.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> sim = mv.simulate_erv(100, sfreq=50, noise=2e-6, random_state=0)
    >>> fit, once = mv.fit_erv(sim.raw, sim.inputs), mv.Effect("stimulus")
    >>> change = mv.gain_and_latency(fit, sim.raw, effect=2 * once, reference=once)
    >>> change.save("task-gain.h5")
    >>> mv.read_gain("task-gain.h5").reference
    'stimulus'
    """
    return read_result(fname, "gain")
