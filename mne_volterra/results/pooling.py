"""Check that results can be pooled, and find the channels they share."""

from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ..adapters.recording.space import Sensors, Sources, Space
from ..adapters.types import Recording
from ..core.base.journal import listing, warn
from ..core.base.types import Array

Result = TypeVar("Result")
#: Results in a list, or by subject.
Several: TypeAlias = Iterable[Result] | Mapping[Any, Result]
#: Keyword arguments of an analysis.
Arguments: TypeAlias = Mapping[str, Any]
#: For each name the data, or a dict of ``"inst"`` and arguments of their own.
Subjects: TypeAlias = Mapping[str, Recording | Arguments]


def arguments_for(subject: Recording | Arguments, shared: Arguments) -> dict[str, Any]:
    """Join one subject's data and own arguments to those that all share."""
    return {
        **shared,
        **(subject if isinstance(subject, Mapping) else {"inst": subject}),
    }


def as_list(results: Several[Result], kind: type, minimum: int = 1) -> list[Result]:
    """List results of one kind, given as a sequence or by subject."""
    given = results.values() if isinstance(results, Mapping) else results
    values = list(given) if isinstance(given, Iterable) else [given]
    if len(values) < minimum or not all(isinstance(value, kind) for value in values):
        raise TypeError(
            f"Expected a list or dict of at least {minimum} {kind.__name__}; got "
            f"{listing([type(value).__name__ for value in values], 5)}."
        )
    return values


def by_name(
    results: Several[Result], kind: type, name: str, minimum: int = 1
) -> dict[str, Result]:
    """Name results of one kind as the user would index them, such as ``fits[0]``."""
    values = as_list(results, kind, minimum)
    keys = results if isinstance(results, Mapping) else range(len(values))
    return {f"{name}[{key!r}]": value for key, value in zip(keys, values, strict=True)}


def require_one_brain(spaces: list[Space]) -> None:
    """Refuse sources beside sensors, or beside those of another source space."""
    if not all(isinstance(space, Sensors) for space in spaces):
        subjects = {s.subject if isinstance(s, Sources) else "sensors" for s in spaces}
        first = spaces[0].names
        if len(subjects) > 1 or any(space.names != first for space in spaces):
            raise ValueError(
                "The results lie in different source spaces. Morph them to one first."
            )


def common_space(spaces: list[Space]) -> tuple[Space, list[Array]]:
    """Find the channels that are shared, and each result's rows of them."""
    require_one_brain(spaces)
    first, names = spaces[0], [space.names for space in spaces]
    if isinstance(first, Sources):
        return first, [np.arange(len(names[0]))] * len(spaces)
    shared = [name for name in names[0] if all(name in each for each in names)]
    if not shared:
        raise ValueError(
            "The results have no channel in common. Rename the channels to match."
        )
    if lost := sorted(set(chain(*names)) - set(shared)):
        warn(
            f"Left out {listing(lost)}, which not every result has. Interpolate bad "
            "channels before fitting to keep them."
        )
    return first.subset(shared), [
        np.array([each.index(n) for n in shared]) for each in names
    ]
