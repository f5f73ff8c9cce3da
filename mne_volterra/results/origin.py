"""Where a result comes from, which decides what it can be pooled with."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import combinations
from typing import Self

import numpy as np

from ..adapters.recording.quantity import Quantity, require_same_quantity
from ..adapters.recording.space import Space
from ..core.base.journal import warn
from ..core.base.types import Array
from ..core.base.usage import Usage
from ..core.fitting.estimator import VolterraEstimator
from ..core.fitting.prior import digest

_ONCE = (
    "Give each subject once; compare conditions within subjects by a difference of "
    "Effects."
)


@dataclass(frozen=True)
class Lineage:
    """Digests by which to know one solved model again, in a copy or from a file.

    Attributes
    ----------
    solution : int
        That of its coefficients.
    draws_on : list of int
        Those of the data and the solutions behind it, a prior's included.
    has_prior : bool
        Whether it was shrunk towards a prior.
    """

    solution: int
    draws_on: list[int]
    has_prior: bool

    @classmethod
    def of(cls, estimator: VolterraEstimator) -> Self:
        """Describe a fitted estimator."""
        coef, details = estimator.solution_.coef, estimator.solution_.details
        # Any subject's kernels can be penalised to zero; then only the data tell.
        blank = int(sum(details.get("data", ()))) or id(estimator)
        return cls(
            digest(coef) if coef.any() else blank,
            sorted(map(int, estimator.lineage())),
            estimator.prior is not None,
        )


@dataclass(frozen=True)
class Origin:
    """Where a result comes from.

    Attributes
    ----------
    quantity : Quantity
        What the data were: the signal, or the envelope of a band.
    usage : Usage
        How much of them was used, and by which rules.
    lineages : list of Lineage
        One for each solved model behind the result.
    """

    quantity: Quantity
    usage: Usage
    lineages: list[Lineage] = field(default_factory=list, repr=False)

    @property
    def is_average(self) -> bool:
        """Whether the result is a mean of several."""
        return bool(self.usage.members)

    @classmethod
    def of_values(cls, space: Space, values: Array) -> Self:
        """Describe numbers of which nothing else is known, such as an Evoked's."""
        # A few scores can be equal by chance.
        known = len(np.unique(values.ravel()[:: max(values.size // 999, 1)])) > 3
        return cls(
            space.quantity, Usage(), [Lineage(digest(values), [], False)] * known
        )

    @classmethod
    def pooled(cls, origins: list["Origin"]) -> Self:
        """Check that results can be pooled, and give the origin of their mean."""
        require_same_quantity([each.quantity for each in origins], "The results")
        return cls(
            origins[0].quantity,
            Usage(members=[each.usage for each in origins]),
            [lineage for each in origins for lineage in each.lineages],
        )


def require_independent(origins: Mapping[str, Origin]) -> None:
    """Check that named results can stand for different subjects in a test."""
    seen: dict[int, str] = {}
    for name, origin in origins.items():
        for each in origin.lineages:
            if (earlier := seen.setdefault(each.solution, name)) != name:
                raise ValueError(
                    f"{earlier} and {name} are the same fit, or one is an average that "
                    f"holds the other. {_ONCE}"
                )
    data = {
        name: {key for each in origin.lineages for key in each.draws_on}
        for name, origin in origins.items()
    }
    sharing = [(a, b) for a, b in combinations(origins, 2) if data[a] & data[b]]
    for a, b in sharing:
        if any(each.has_prior for name in (a, b) for each in origins[name].lineages):
            raise ValueError(
                f"{a} and {b} draw on the same data through a prior, so they are not "
                "independent. Test fits made without prior."
            )
    for a, b in sharing[:1]:
        warn(
            f"{a} and {b} were fitted to some of the same data, but the test takes "
            f"them for independent subjects. {_ONCE}"
        )
