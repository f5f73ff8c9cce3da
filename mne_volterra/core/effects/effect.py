"""Responses that a model predicts, and their sums and differences."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Real
from typing import NamedTuple, TypeAlias

import numpy as np

from ..base.types import Index, Term


class Response(NamedTuple):
    """An event, and the values of some of its predictors, sorted by name."""

    event: str
    values: tuple[tuple[str, Index], ...]

    def __str__(self) -> str:
        values = ", ".join(f"{name}={value}" for name, value in self.values)
        return f"{self.event}({values})" if values else self.event


class Effect:
    """The response that a model predicts for an event, or a weighted sum of such.

    Effects add, subtract and scale. They belong to no fit, so that one contrast serves
    every subject: ``fit[effect]`` is its kernel, and :func:`contrast_test` and
    :func:`group_test` test it. Events with different windows are combined over the
    times that they share.

    Parameters
    ----------
    event : str
        The event, the stimulus feature, or an ORF's ``"onset"`` or ``"offset"``. In a
        depth map, the condition. An ORF also has ``"block"``: the response to a whole
        block of some ``duration`` in seconds, in percent of rest, timed from its onset.
    **values : float | str
        Values of its predictors. An interval, in seconds, is named by its modulator.
        A predictor that is not named is averaged over the event's observed values,
        the same for every level, so that a difference is adjusted for it.

    Attributes
    ----------
    weights : dict
        The weight of each response.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> face, car = (mv.Effect("fixation", category=c) for c in ("face", "car"))
    >>> print((face + car) / 2 - mv.Effect("blank"))
    0.5 fixation(category=face) + 0.5 fixation(category=car) - blank
    """

    # NumPy's scalars then leave products with an Effect to this class.
    __array_ufunc__ = None

    def __init__(self, event: str, /, **values: Index) -> None:
        if not isinstance(event, str):
            raise TypeError(f"An Effect needs the name of an event; got {event!r}.")
        named = tuple((name, _plain(name, values[name])) for name in sorted(values))
        self._weights = {Response(str(event), named): 1.0}

    @property
    def weights(self) -> dict[Response, float]:
        return dict(self._weights)

    def __add__(self, other: Effect | str) -> Effect:
        if not isinstance(other, Effect | str):
            return NotImplemented
        return _sum([*self.weights.items(), *as_effect(other).weights.items()])

    def __radd__(self, other: str | int) -> Effect:
        if isinstance(other, str):
            return Effect(other) + self
        return self if other == 0 else NotImplemented  # sum() starts from 0

    def __sub__(self, other: Effect | str) -> Effect:
        if not isinstance(other, Effect | str):
            return NotImplemented
        return self + -as_effect(other)

    def __rsub__(self, other: str) -> Effect:
        return Effect(other) - self if isinstance(other, str) else NotImplemented

    def __mul__(self, factor: float) -> Effect:
        if not isinstance(factor, Real):
            return NotImplemented
        if not np.isfinite(factor):
            raise ValueError(f"An Effect takes a finite factor; got {factor}.")
        return _sum((key, float(factor) * w) for key, w in self.weights.items())

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Effect:
        return self * (1 / divisor)

    def __neg__(self) -> Effect:
        return self * -1

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Effect) and self.weights == other.weights

    def __hash__(self) -> int:
        return hash(frozenset(self.weights.items()))

    def __str__(self) -> str:
        parts = (
            f"{'-' if w < 0 else '+'} {'' if abs(w) == 1 else f'{abs(w):g} '}{response}"
            for response, w in self.weights.items()
        )
        return " ".join(parts).removeprefix("+ ")

    def __repr__(self) -> str:
        return f"<Effect | {self}>"


#: What can be tested: an Effect, an event's name for its Effect, or a whole term.
Contrast: TypeAlias = Effect | Term


def as_effect(effect: Effect | str) -> Effect:
    """Let a plain name stand for its event's mean response."""
    return effect if isinstance(effect, Effect) else Effect(effect)


def _sum(parts: Iterable[tuple[Response, float]]) -> Effect:
    total = Effect.__new__(Effect)
    total._weights = {}
    for response, weight in parts:
        total._weights[response] = total._weights.get(response, 0) + weight
    return total


def _plain(name: str, value: object) -> Index:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, str) or (
        isinstance(value, int | float) and np.isfinite(value)
    ):
        return value
    raise TypeError(
        f"An Effect takes one finite number or one level for {name!r}; got {value!r}. "
        "For a mean over several, add their Effects and divide."
    )
