"""The known nonlinearities, and the settings of each that are tried."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.signal import lfilter
from scipy.special import boxcox

from ....core.base.journal import listing
from ....core.base.types import Array

FormName: TypeAlias = Literal["compression", "onsets", "adaptation"]
FORMS: tuple[FormName, ...] = ("compression", "onsets", "adaptation")

_SUFFIXES = {"compression": "compressed", "onsets": "onsets", "adaptation": "adapted"}
# Exponents and offsets: powers, then logarithms, then curves that saturate.
_CURVES = [
    *product((0.1, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 1.4, 2.0), [0.0]),
    *product([0.0], (0.1, 0.5)),
    *product([-1.0], (0.5, 1.0, 2.0)),
    *product([-4.0], (2.5, 5.0)),
]
# The seconds over which a rise is taken, each rounded to one sample or more.
_SPANS = (0.0, 0.015, 0.03, 0.06)
_TIME_CONSTANTS = (0.05, 0.08, 0.12, 0.2, 0.3, 0.5, 0.8, 1.2, 2.0)
_OFFSETS = (0.1, 1.0)
# Up to this many features are also tried one at a time.
_MOST_APART = 3
# A series with less than this share of its variance apart from its source repeats it.
_REPEATS = 1e-9


class Levels(NamedTuple):
    """What the forms need to know of one feature, in its own units.

    ``floor`` counts as no stimulus, and ``rest`` stands for it where it is unknown.
    """

    floor: float
    mean: float
    rest: float


@dataclass(frozen=True)
class Form:
    """One nonlinearity, with its settings.

    Attributes
    ----------
    name : str
        ``"compression"``, ``"onsets"`` or ``"adaptation"``.
    value : float
        The exponent, the seconds over which a rise is taken, or the time constant.
    offset : float
        What is added before compressing, or to the recent mean before dividing by it,
        as a share of the feature's mean.
    sfreq : float
        The rate at which it is applied.
    levels : dict of str to Levels
        The features that it changes.
    scales : dict of str to float
        The factors that give each result the standard deviation of its feature, so
        that one penalty suits both.
    beside : bool
        Whether the features themselves stay in the model.
    """

    name: FormName
    value: float
    offset: float
    sfreq: float
    levels: dict[str, Levels]
    scales: dict[str, float]
    beside: bool

    @property
    def expands(self) -> bool:
        """Whether this is a power above 1, tried so that none passes for a form."""
        return self.name == "compression" and self.value > 1 and not self.beside

    def label(self, feature: str) -> str:
        """Name what becomes of a feature, so that a window given for it still holds."""
        return f"{feature}{' ' if '/' in feature else '/'}{_SUFFIXES[self.name]}"

    def apply(self, feature: str, values: Array) -> Array:
        """Transform one run of a feature, shape (n_times,). Gaps stay NaN."""
        floor, mean, rest = self.levels[feature]
        known = np.isfinite(values)
        x = (np.append(rest, np.where(known, values, rest)) - floor) / (mean - floor)
        if self.name == "onsets":
            earlier = np.arange(len(x)) - round(self.value * self.sfreq)
            result = np.maximum(x - x[np.maximum(earlier, 0)], 0)
        elif self.name == "compression":
            result = self.curve(np.maximum(x, 0))
        else:
            x, decay = np.maximum(x, 0), np.exp(-1 / (self.value * self.sfreq))
            recent = lfilter([1 - decay], [1, -decay], x - x[0]) + x[0]
            result = x / (recent + self.offset)
        return np.where(known, result[1:] * self.scales.get(feature, 1), np.nan)

    def curve(self, x: Array) -> Array:
        """Compress values given as multiples of their mean, keeping zero at zero."""
        return boxcox(x + self.offset, self.value) - boxcox(self.offset, self.value)

    def __str__(self) -> str:
        if self.name == "onsets":
            text = f"the rise over {1000 * self.value:.3g} ms"
        elif self.name == "adaptation":
            text = (
                f"x / (recent mean + {self.offset:g} × overall mean), with a time "
                f"constant of {self.value:g} s"
            )
        elif self.value > 0:
            text = f"x to the power {self.value:g}"
            text += ", which expands rather than compresses" * self.expands
        else:
            shifted = f"(x + {self.offset:g} × mean)"
            usual = {0.0: f"log{shifted}", -1.0: f"x / {shifted}"}
            text = usual.get(self.value, f"-1 / {shifted}^{-self.value:g}")
        text += ", beside the stimulus itself" * self.beside
        free = self.beside and self.name == "compression"
        return text + ", so that their sum may bend either way" * free


def candidates(
    runs: dict[str, list[Array]], sfreq: float, rests_at_zero: bool
) -> list[Form]:
    """List the forms that change any of some features, each given run by run."""
    levels = {}
    for name, values in runs.items():
        x = _known(values)
        mean = float(x.mean())
        levels[name] = Levels(min(float(x.min()), 0), mean, mean * (not rests_at_zero))
    spans = sorted({max(round(span * sfreq), 1) / sfreq for span in _SPANS})
    settings = _CURVES, product(spans, [0.0]), product(_TIME_CONSTANTS, _OFFSETS)
    groups = [levels]
    if 1 < len(levels) <= _MOST_APART:
        groups += [{name: own} for name, own in levels.items()]
    forms: list[Form] = []
    for name, grid in zip(FORMS, settings, strict=True):
        for (value, offset), group in product(grid, groups):
            form = Form(name, value, offset, sfreq, group, {}, name == "onsets")
            if (form := _scaled(form, runs)).levels and form not in forms:
                forms.append(form)
    if not forms:
        raise ValueError(
            f"No form changes {listing(runs)}: its impulses are all alike, and too far "
            "apart to affect one another. Use fit_erv to model their intervals."
        )
    return forms


def _scaled(form: Form, runs: dict[str, list[Array]]) -> Form:
    """Find the scales, and pass over features that a form leaves as they are.

    Those are two-valued ones under compression, and impulses under onsets.
    """
    scales = {}
    for name in form.levels:
        x, y = _known(runs[name]), _known([form.apply(name, r) for r in runs[name]])
        if y.std() > 0 and 1 - np.corrcoef(x, y)[0, 1] ** 2 > _REPEATS:
            scales[name] = float(x.std() / y.std())
    return replace(form, levels={n: form.levels[n] for n in scales}, scales=scales)


def _known(runs: list[Array]) -> Array:
    values = np.concatenate(runs)
    return values[np.isfinite(values)]
