"""The result of ``explain_quadratic``."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from ....adapters.recording.space import Space
from ....adapters.types import FileName, Recording
from ....aespa.inputs import Stimuli, StimulusRecipe
from ....aespa.result import INPUTS
from ....core.base.checks import check_option
from ....core.base.journal import Summary, listing
from ....core.base.types import Array
from ....core.effects.effect import Contrast, as_effect
from ....results.base import read_result
from ....results.files.layout import Codec, dict_of, layout, list_of
from ....results.files.schema import CHANNELS, SUMMARY
from ....results.methods import Reference, enumerated
from ....results.origin import Origin
from ....results.scores import Scored, Scores, contrast_label
from ....results.tables import table
from ....viz.canvas import Canvas, finish, make_axes
from .candidates import FORMS, Form, Levels
from .features import transformed
from .intervals import Interval, ratio_interval, sum_interval
from .plot import draw_bars, draw_curve, draw_time_constants

if TYPE_CHECKING:
    from pandas import DataFrame

# A form explains the quadratic term if it has this share of its gain.
_ENOUGH = 0.5
# A smaller gain in R² is rounding error.
_ROUNDING = 1e-10
_GAINS = ("quadratic", *FORMS, "left")
_NESTED = Reference(
    "Varma and Simon, 2006",
    "Varma, S., and Simon, R. (2006). Bias in error estimation when using "
    "cross-validation for model selection. BMC Bioinformatics, 7, 91.",
)
_FORM = layout(
    Form,
    "name value offset sfreq scales beside",
    levels=dict_of(Codec(np.array, lambda values: Levels(*map(float, values)))),
)


@dataclass(eq=False, repr=False)
class QuadraticForms(Scored):
    """How much of a quadratic model's gain each known nonlinearity explains.

    Attributes
    ----------
    space : object
        The channels or sources.
    blocks : dict of str to array, shape (n_blocks, n_channels)
        What each held-out block adds to the ``scores``.
    settings : dict of str to object
        Each form as chosen on all the data. Its ``value`` is the exponent, the seconds
        over which a rise is taken, or the time constant in seconds; printing it gives
        the whole form. A form that would leave the stimulus as it is has no entry.
    fold_settings : dict of str to list
        The same, as chosen within each training set.
    time_constants : array, shape (2, n_tried)
        Those tried for adaptation, and the gain with each. These gains chose the time
        constant, so the highest is no unbiased score.
    recipe : object
        How the fit reads its stimulus.
    n_runs : int
        The number of runs or epochs.
    margins : bool
        Whether the models had margins.
    summary : object
        What was used, and the ``warnings`` given.
    """

    space: Space
    blocks: dict[str, Array]
    settings: dict[str, Form]
    fold_settings: dict[str, list[Form]]
    time_constants: Array
    recipe: StimulusRecipe
    n_runs: int
    margins: bool
    summary: Summary = field(default_factory=Summary)

    file_kind, section = "forms", "Forms of the quadratic kernel"
    file_layout = layout(
        dict,
        "blocks time_constants n_runs margins",
        channels=("space", CHANNELS),
        settings=dict_of(_FORM),
        fold_settings=dict_of(list_of(_FORM)),
        inputs=("recipe", INPUTS),
        summary=SUMMARY,
    )

    @property
    def ch_names(self) -> list[str]:
        """The names of the channels or sources."""
        return self.space.names

    @property
    def scores(self) -> dict[str, Array]:
        """Each model's held-out R², shape (n_channels,).

        The models are ``"linear"``, ``"quadratic"``, the three forms, ``"both"``, which
        is the leading form with the quadratic term added, and ``"shrunk"``, which lies
        a tenth of the way from the linear model to the quadratic one. With margins, R²
        is of the variance that they leave.
        """
        return {name: blocks.sum(0) for name, blocks in self.blocks.items()}

    @property
    def gain(self) -> dict[str, float]:
        """The rise in held-out R² over the linear model, averaged over channels.

        There is one for ``"quadratic"`` and for each form. ``"left"`` is what the
        quadratic term still adds to the leading form. Flat channels are left out.
        """
        return {name: float(self._pooled(name).sum()) for name in _GAINS}

    @property
    def gain_interval(self) -> dict[str, tuple[float, float]]:
        """The 95% interval of each ``gain``."""
        return {name: sum_interval(self._pooled(name)) for name in _GAINS}

    @property
    def helps(self) -> bool:
        """Whether the quadratic term improves the prediction of held-out data.

        Its gain must be clear, unless a form's clear gain already shows that the
        response is not linear. It is then enough that it gains once it is shrunk.
        """
        gains = bool(self._pooled("shrunk").sum() > _ROUNDING)
        return self._has_shares or (gains and _is_clear(self._pooled(self._leader)))

    @property
    def still_helps(self) -> bool:
        """Whether the quadratic term clearly adds to the leading form."""
        return _is_clear(self._pooled("left"))

    @property
    def share(self) -> dict[str, float]:
        """Each form's gain over the quadratic model's; NaN if that may be zero.

        It can exceed 1, since a form has fewer coefficients, and is not held to the
        second order. The forms overlap, so their shares do not add up.
        """
        return {name: self._share(name)[0] for name in FORMS}

    @property
    def share_interval(self) -> dict[str, tuple[float, float]]:
        """The 95% interval of each ``share``."""
        return {name: self._share(name)[1] for name in FORMS}

    @property
    def left(self) -> float:
        """The share of its gain that the quadratic keeps beside the leading form."""
        return self._share("left")[0]

    @property
    def best(self) -> str | None:
        """The form of most gain.

        None if the quadratic term does not help, if no form has half of its gain, or if
        the best curve expands the stimulus.
        """
        gain, leader = self.gain, self._leader
        enough = gain[leader] >= _ENOUGH * gain["quadratic"]
        named = self.helps and enough and not self.settings[leader].expands
        return leader if named else None

    @property
    def tied(self) -> list[str]:
        """The other forms that gain, and cannot be told from the ``best``."""
        if (best := self.best) is None:
            return []
        others = (
            name
            for name in FORMS
            if name != best and self.gain[name] > 0 and not self.settings[name].expands
        )
        top = self._pooled(best)
        return [name for name in others if not _is_clear(top - self._pooled(name))]

    @property
    def verdict(self) -> str:
        """What was found, in a few sentences."""
        return " ".join(self._findings())

    def features(
        self,
        stimulus: Stimuli | None = None,
        form: str | None = None,
        *,
        inst: Recording | None = None,
    ) -> dict[str, Any]:
        """Turn a stimulus into the features of a form, for a linear model.

        Parameters
        ----------
        stimulus : array | str | Stimulus | Impulses | Steps | list | dict | None
            The fit's stimulus or a new one in the same units, as in :func:`fit_aespa`.
            None looks it up in ``inst`` by name.
        form : "compression" | "onsets" | "adaptation" | None
            The form, by default the ``best``.
        inst : Raw | Epochs | SourceEstimate | path-like | list | None
            The data, needed only if the stimulus is a channel or events.

        Returns
        -------
        features : dict
            The ``stimulus`` for :func:`fit_aespa`, with names such as
            ``"stimulus/onsets"``. An array gives an array, several runs a list, and a
            :class:`Stimulus` one at the data's rate. Each new feature is scaled to the
            standard deviation that its source had in the fitted data.
        """
        if (name := form or self.best) is None:
            raise ValueError(
                f"There is no best form. {self.verdict} Keep the stimulus as it is, or "
                "name a form, as in features(stimulus, form='onsets')."
            )
        check_option("form", name, FORMS)
        if name not in self.settings:
            raise ValueError(f"{_IDLE[name]} Choose from {listing(self.settings)}.")
        chosen = self.settings[name]
        return transformed(chosen, self.recipe, self.n_runs, stimulus, inst)

    def as_scores(self, contrast: Contrast | None = None) -> Scores:
        """Give :func:`group_test` the gains, which unlike shares can be averaged.

        Without a contrast, each gain is a row. A gain's name, or a difference of
        Effects with such names, is tested at each channel.
        """
        linear = self.scores["linear"]
        origin = Origin.of_values(self.space, linear, self.summary.usage)
        origin = replace(
            origin, lineages=[replace(each, draws_on=[]) for each in origin.lineages]
        )
        label, steps = "the gain in held-out R²", list(self._procedure())
        model = f"with{'' if self.margins else 'out'} margins"
        if contrast is None:
            gains = list(self.gain.values())
            steps.append("Each gain was averaged over a subject's channels.")
            return Scores.of_rows(
                label,
                "R²",
                _GAINS,
                gains,
                origin,
                model=model,
                steps=steps,
                gains_only=True,
            )
        weights = {} if isinstance(contrast, tuple) else as_effect(contrast).weights
        if not weights or not set(map(str, weights)) <= set(_GAINS):
            raise ValueError(
                f"These results hold the gains {listing(_GAINS)}; got "
                f"{contrast_label(contrast)}. Name one, or subtract Effects of two."
            )
        values = np.sum([w * self._gains(str(n)) for n, w in weights.items()], (0, 1))
        label += f" ({contrast_label(contrast)})"
        gains_only = min(weights.values()) >= 0  # a difference has a sign
        return Scores(
            label, "R²", self.space, values, origin, model, steps, linear, gains_only
        )

    def plot(self, *, axes: Canvas = None, show: bool = True) -> Figure:
        """Plot the shares, the compression's curve and the adaptation's time constant.

        Where there are no shares, the gains stand in for them.

        Parameters
        ----------
        axes : array of matplotlib.axes.Axes | None
            Three axes.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        figure, (bars, curve, times) = make_axes(axes, 1, 3, figsize=(11, 3.3))
        named = [self.best, *self.tied]
        if self._has_shares:
            shares = {name: self._share(name) for name in _GAINS[1:]}
            draw_bars(bars, shares, named, self._headline(), are_shares=True)
        else:
            gains = {n: (self.gain[n], self.gain_interval[n]) for n in _GAINS}
            draw_bars(bars, gains, named, self._headline(), are_shares=False)
        name = "compression"
        by_fold = self.fold_settings.get(name, [])
        draw_curve(curve, self.settings.get(name), by_fold, name in named)
        name = "adaptation"
        draw_time_constants(
            times, self.time_constants, self.settings[name], name in named
        )
        return finish(figure, show)

    def to_data_frame(self) -> DataFrame:
        """List the quadratic model, each form, and what is left.

        Returns
        -------
        table : DataFrame
            With the columns ``model``; ``gain`` in held-out R² and ``share``, each with
            its 95% interval (``_lower``, ``_upper``); ``best``; and ``setting``.
        """
        gain, interval = self.gain, np.array(list(self.gain_interval.values()))
        shares = np.array([np.hstack(self._share(name)) for name in _GAINS])
        return table(
            {
                "model": _GAINS,
                "gain": list(gain.values()),
                "gain_lower": interval[:, 0],
                "gain_upper": interval[:, 1],
                "share": shares[:, 0],
                "share_lower": shares[:, 1],
                "share_upper": shares[:, 2],
                "best": [name == self.best for name in _GAINS],
                "setting": list(map(self._setting, _GAINS)),
            }
        )

    @property
    def _has_shares(self) -> bool:
        return _is_clear(self._pooled("quadratic"))

    @property
    def _leader(self) -> str:
        scores = self.scores
        return max(
            (n for n in FORMS if n in self.settings), key=lambda n: scores[n].sum()
        )

    def _setting(self, name: str) -> str:
        if name not in self.settings:
            return ""
        form, several = self.settings[name], len(self.recipe.features) > 1
        return f"{form}" + f", for {listing(form.levels)}" * several

    def _gains(self, name: str) -> Array:
        if name == "left":
            return self.blocks["both"] - self.blocks[self._leader]
        return self.blocks[name] - self.blocks["linear"]

    def _pooled(self, name: str) -> Array:
        return self._gains(name)[:, self.blocks["linear"].any(0)].mean(1)  # not flat

    def _share(self, name: str) -> tuple[float, Interval]:
        if not self._has_shares:
            return np.nan, (np.nan, np.nan)
        own, whole = self._pooled(name), self._pooled("quadratic")
        return float(own.sum() / whole.sum()), ratio_interval(own, whole)

    def _findings(self) -> Iterator[str]:
        leader = self._leader
        if not self.helps:
            yield (
                "The quadratic term does not clearly improve the prediction of "
                "held-out data, so there is no gain to explain."
            )
            if _is_clear(self._pooled(leader)):
                yield (
                    f"A linear model with {leader} ({self._setting(leader)}), which "
                    "needs fewer data, does improve it."
                )
            return
        share = f", with {self.share[leader]:z.0%} of the quadratic model's gain"
        if not self._has_shares:
            share = ""
            yield (
                "A form clearly improves the prediction of held-out data, but the "
                "quadratic model's own gain is too uncertain to divide into shares."
            )
        if self.best is None:
            nearest = self._setting(leader) if self.settings[leader].expands else leader
            yield f"No form explains the gain. The nearest is {nearest}{share}."
            return
        yield f"The best form is {leader} ({self._setting(leader)}){share}."
        if self.tied:
            yield f"It cannot be told apart from {enumerated(self.tied)} in these data."
        state = "still helps" if self.still_helps else "no longer clearly helps"
        yield f"Beside it, the quadratic term {state}."

    def _headline(self) -> str:
        if self.best is not None:
            return " or ".join([self.best, *self.tied])
        return "no form explains the gain" if self.helps else "no clear quadratic gain"

    def _items(self) -> list[tuple[str, str]]:
        items = [("Verdict", self.verdict)]
        topics = {
            "quadratic": "Quadratic model",
            "left": f"Quadratic term added to {self._leader}",
        }
        for name, (low, high) in self.gain_interval.items():
            text = (
                f"changes held-out R² by {self.gain[name]:+.3g} "
                f"(95% interval: {low:.3g} to {high:.3g})"
            )
            if self._has_shares and name != "quadratic":
                share, (low, high) = self._share(name)
                text = (
                    f"{share:z.0%} of the quadratic model's gain "
                    f"(95% interval: {low:z.0%} to {high:z.0%})"
                )
            if name in self.settings:
                text += f"; {self._setting(name)}"
            elif name in FORMS:
                text = _IDLE[name]
            items.append((topics.get(name, name.title()), text))
        return items + super()._items()

    def _procedure(self) -> Iterator[str]:
        yield (
            "The quadratic model was compared with the linear one, and with linear "
            "models of the stimulus after compression (a power, a logarithm or a "
            "saturating curve), with its onsets (its half-wave rectified rise), and "
            "after adaptation (division by its exponentially weighted recent mean). "
            "Only samples whose stimulus was known over the whole window were used."
        )
        if self.margins:
            yield (
                "The linear response outside the window was regressed out of both the "
                "training and the held-out data."
            )
        yield (
            "Held-out R² came from nested cross-validation in the same "
            f"{len(self.fold_settings[self._leader])} folds ({_NESTED.short}), with "
            "each form's settings chosen within each training set. A model's gain was "
            "its R² less that of the linear model. What was left was the gain from "
            "adding the quadratic term to the form that predicted best."
        )

    def _sentences(self) -> Iterator[str]:
        yield from self._procedure()
        yield (
            f"Gains were averaged over {self.space.tally()[1]}s, and a form's share "
            "was its gain divided by the quadratic model's. Their 95% intervals came "
            f"from {len(self.blocks['linear'])} blocks of the held-out data, by "
            "Student's t for gains and by Fieller's method for shares."
        )
        if self.helps and not self._has_shares:
            yield (
                "The quadratic model's gain was uncertain. It was taken to help "
                "because a form's gain was clear, and moving the linear prediction a "
                "tenth of the way to the quadratic one raised held-out R²."
            )

    def _references(self) -> list[Reference]:
        return [_NESTED]


_IDLE = {
    "compression": "A stimulus with two values has no compression.",
    "onsets": "A stimulus of impulses is the same as its onsets.",
}


def _is_clear(blocks: Array) -> bool:
    return sum_interval(blocks)[0] > _ROUNDING


def read_forms(fname: FileName) -> QuadraticForms:
    """Read a result written by :meth:`QuadraticForms.save`.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    forms : QuadraticForms
        The result of :func:`explain_quadratic`.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> sim = mv.simulate_aespa(3, duration=20, sfreq=32, random_state=0)
    >>> fit = mv.fit_aespa(sim.raw, sim.inputs, tmin=0, tmax=0.25, order=2)
    >>> mv.explain_quadratic(fit, sim.raw, sim.inputs).save("task-forms.h5")
    >>> list(mv.read_forms("task-forms.h5").share)
    ['compression', 'onsets', 'adaptation']
    """
    return read_result(fname, "forms")
