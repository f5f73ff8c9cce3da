"""Where a result comes from, which decides what it can be pooled with."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any, Self

import numpy as np

from ..adapters.recording.identity import passband, person
from ..adapters.recording.quantity import Quantity, require_same_quantity
from ..adapters.recording.space import Sensors, Space
from ..core.base.journal import warn
from ..core.base.types import Array, Term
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
    stimulus : dict of str to list of int
        Those of each feature of a continuous stimulus.
    """

    solution: int
    draws_on: list[int]
    has_prior: bool
    stimulus: dict[str, list[int]] = field(default_factory=dict)

    @classmethod
    def of(cls, estimator: VolterraEstimator) -> Self:
        """Describe a fitted estimator."""
        coef, details = estimator.solution_.coef, estimator.solution_.details
        # Any subject's kernels can be penalised to zero; then only the data tell.
        blank = int(sum(details.get("data", ()))) or id(estimator)
        features = zip(
            estimator.model_.terms(), details.get("stimulus", ()), strict=False
        )
        return cls(
            digest(coef) if coef.any() else blank,
            sorted(map(int, estimator.lineage())),
            estimator.prior is not None,
            {str(name): row[row > 0].tolist() for name, row in features},
        )


@dataclass(frozen=True)
class Origin:
    """Where a result comes from.

    Attributes
    ----------
    quantity : Quantity
        What the data were: the signal, or the envelope of a band.
    usage : Usage
        Whose they were, their filters, how much of them was used, and by which rules.
    lineages : list of Lineage
        One for each solved model behind the result.
    margins : bool | None
        Whether the model had margins, if that is known.
    """

    quantity: Quantity
    usage: Usage
    lineages: list[Lineage] = field(default_factory=list, repr=False)
    margins: bool | None = None

    @property
    def is_average(self) -> bool:
        """Whether the result is a mean of several."""
        return bool(self.usage.members)

    @property
    def seconds(self) -> float:
        """The duration of the usable data, or 0 if it is unknown."""
        extents = [each.extent for each in self.usage.singles() if each.extent]
        return sum(each.seconds - each.annotated - each.rejected for each in extents)

    def each(self, entry: str) -> set[Any]:
        """Collect the known values of an entry of ``usage``, in all it averages."""
        return {getattr(each, entry) for each in self.usage.singles()} - {None}

    def heard(self, terms: list[Term]) -> list[int]:
        """List the digests of the continuous stimulus behind some terms."""
        names = np.hstack(terms).tolist()
        return [k for e in self.lineages for n in names for k in e.stimulus.get(n, ())]

    @classmethod
    def of(cls, space: Space, usage: Usage, lineages: list[Lineage]) -> Self:
        """Describe a result. What older files did not record, their Info tells."""
        if isinstance(space, Sensors) and not (usage.members or space.group):
            band = None if space.quantity.envelope else passband(space.info)
            usage = replace(
                usage,
                person=usage.person or person(space.info),
                passband=usage.passband or band,
            )
        return cls(space.quantity, usage, lineages)

    @classmethod
    def of_values(cls, space: Space, values: Array, usage: Usage | None = None) -> Self:
        """Describe a result that keeps no model, such as a map or an Evoked."""
        usage = usage or Usage()
        data = [key for each in usage.singles() for key in each.digests]
        # A few scores can be equal by chance.
        known = len(np.unique(values.ravel()[:: max(values.size // 999, 1)])) > 3
        own = digest(values) if known else digest(np.append(values, data))
        return cls.of(space, usage, [Lineage(own, data, False)] * (known or bool(data)))

    @classmethod
    def pooled(cls, origins: list["Origin"]) -> Self:
        """Check that results can be pooled, and give the origin of their mean."""
        require_same_quantity([each.quantity for each in origins], "The results")
        return cls(
            origins[0].quantity,
            Usage(members=[each.usage for each in origins]),
            [lineage for each in origins for lineage in each.lineages],
        )


def require_independent(origins: Mapping[str, Origin], tested: bool = True) -> None:
    """Check that named results can stand for different subjects.

    A mean that is not ``tested`` may hold one twice on purpose, and share a prior.
    """
    seen: dict[int, str] = {}
    for name, origin in origins.items():
        for each in origin.lineages:
            if (earlier := seen.setdefault(each.solution, name)) != name:
                text = (
                    f"{earlier} and {name} are the same fit or result, or one is an "
                    f"average that holds the other. {_ONCE}"
                )
                if tested:
                    raise ValueError(text)
                return warn(text)
    data = {
        name: {key for each in origin.lineages for key in each.draws_on}
        if tested
        else {key for each in origin.usage.singles() for key in each.digests}
        for name, origin in origins.items()
    }
    sharing = [(a, b) for a, b in combinations(origins, 2) if data[a] & data[b]]
    for a, b in sharing:
        if tested and any(e.has_prior for n in (a, b) for e in origins[n].lineages):
            raise ValueError(
                f"{a} and {b} draw on the same data through a prior, so they are not "
                "independent. Test fits made without prior."
            )
    for a, b in sharing[:1]:
        warn(
            f"{a} and {b} were fitted to some of the same data, but are taken "
            f"for independent subjects. {_ONCE}"
        )
