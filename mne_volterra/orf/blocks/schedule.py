"""When the blocks lie, and to which condition each belongs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ...core.base.types import Array


def merge_blocks(blocks: Array) -> Array:
    """Sort (onset, offset) rows, and unite those that touch or overlap."""
    merged: list[list[float]] = []
    for onset, offset in blocks[np.argsort(blocks[:, 0])]:
        if merged and onset <= merged[-1][1] + 1e-6:
            merged[-1][1] = max(merged[-1][1], offset)
        else:
            merged.append([onset, offset])
    return np.array(merged, dtype=float).reshape(-1, 2)


@dataclass(frozen=True)
class Schedule:
    """The blocks in each segment.

    Attributes
    ----------
    blocks : list of array, shape (n_blocks, 2)
        Sorted onsets and offsets in seconds from each segment's start; either may be
        infinite.
    conditions : dict of str to list of array
        The same for each condition, if conditions are told apart.
    """

    blocks: list[Array]
    conditions: dict[str, list[Array]] = field(default_factory=dict)

    @classmethod
    def of(cls, kinds: Mapping[str | None, list[Array]]) -> "Schedule":
        """Join the blocks of each condition; the key None stands for no condition."""
        segments = zip(*kinds.values(), strict=True)
        return cls(
            [merge_blocks(np.vstack(parts)) for parts in segments],
            {name: own for name, own in kinds.items() if name is not None},
        )

    @classmethod
    def single(cls, duration: float, condition: str | None = None) -> "Schedule":
        """Make one block that starts at time 0."""
        return cls.of({condition: [np.array([[0.0, duration]])]})

    @property
    def kinds(self) -> dict[str | None, list[Array]]:
        """The blocks by condition, or all under None."""
        return dict(self.conditions.items()) or {None: self.blocks}

    def map(self, change: Callable[[list[Array]], list[Array]]) -> "Schedule":
        """Change the blocks of each condition."""
        return self.of({name: change(own) for name, own in self.kinds.items()})

    def require_apart(self, slack: float) -> None:
        """Refuse conditions that share more than ``slack`` seconds at a time."""
        names = np.array(list(self.conditions))
        for parts in zip(*self.conditions.values(), strict=True):
            edges, owners = np.vstack(parts), names.repeat(list(map(len, parts)))
            order = np.argsort(edges[:, 0], kind="stable")
            (onsets, offsets), owners = edges[order].T, owners[order].tolist()
            for k in np.flatnonzero(onsets[1:] < offsets[:-1] - slack):
                raise ValueError(
                    f"The conditions {owners[k]!r} and {owners[k + 1]!r} overlap, from "
                    f"{max(onsets[k + 1], 0):g} s of a run or epoch. A block belongs "
                    "to one: check the names and durations, or make what they share a "
                    "condition of its own."
                )
