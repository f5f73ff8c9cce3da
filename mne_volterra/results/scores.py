"""How a result without a time axis hands its numbers to a test over subjects."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ..adapters.recording.space import Sensors, Space
from ..core.base.types import Array
from ..core.effects.effect import Contrast, Effect
from ..viz.canvas import term_label
from .base import Result
from .origin import Origin


class Scores(NamedTuple):
    """One subject's numbers, which are tested against zero.

    Attributes
    ----------
    label : str
        What they are, such as "held-out r". All subjects must agree in it.
    unit : str
        Their unit.
    space : Sensors | Sources
        Their rows.
    values : array, shape (n_rows,)
        The numbers.
    origin : Origin
        Where they come from.
    model : str | None
        The model or settings behind them. Subjects who differ in it draw a warning.
    steps : list of str
        How they were obtained, in sentences for a group's methods paragraph. These
        should hold no number that is one subject's alone.
    sizes : array, shape (n_rows,) | None
        Any measure of each row that is zero only if nothing was measured there.
    gains_only : bool
        Whether only a mean above zero counts as an effect. So it is with held-out
        scores that fall below zero when a model is fitted to noise.
    heard : list of int
        The digests of any continuous stimulus, if subjects who share it share an error.
    """

    label: str
    unit: str
    space: Space
    values: Array
    origin: Origin
    model: str | None = None
    steps: Sequence[str] = ()
    sizes: Array | None = None
    gains_only: bool = False
    heard: Sequence[int] = ()

    @classmethod
    def of_rows(
        cls,
        label: str,
        unit: str | Sequence[str],
        names: Sequence[str],
        values: ArrayLike,
        origin: Origin,
        **more: Any,
    ) -> Self:
        """Give scores whose rows are no channels, with one unit or one for each.

        A row's own unit is ``"s"`` or ``"unitless"``.
        """
        shared, own = (unit, ()) if isinstance(unit, str) else ("{}", unit)
        space = Sensors.named(list(names), 1.0, own)
        return cls(label, shared, space, np.asarray(values, float), origin, **more)


class Scored(Result):
    """A result that gives :func:`group_test` one number for each channel or row."""

    @abstractmethod
    def as_scores(self, contrast: Contrast | None = None) -> Scores:
        """Give what a group is tested on. ``contrast`` chooses, if there is a choice.

        A contrast that the result does not hold raises a ValueError.
        """


def contrast_label(contrast: Contrast) -> str:
    """Write an Effect, a name or a term as text."""
    return str(contrast) if isinstance(contrast, Effect) else term_label(contrast)


def require_no_other(contrast: Contrast | None, label: str, kind: str) -> None:
    """Refuse a contrast of results that hold only what ``label`` says."""
    if contrast is not None and contrast_label(contrast) != label:
        raise ValueError(
            f"These {kind} hold only {label}, so {contrast_label(contrast)} cannot be "
            "taken of them. Leave contrast out."
        )
