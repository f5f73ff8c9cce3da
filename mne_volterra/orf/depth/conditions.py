"""The depths of several conditions, and any weighted sum of them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.base.arithmetic import inverse_or_zero
from ...core.base.journal import listing
from ...core.base.types import Array
from ...core.effects.effect import Effect
from .glm import Freedom
from .peak import Course


class Estimate(NamedTuple):
    """What a map holds of one weighted sum of conditions."""

    values: Array
    t_values: Array
    dof: float
    courses: dict[float, Course]


@dataclass(frozen=True)
class ConditionDepths:
    """Each condition's coefficient in one regression, with their covariance.

    Attributes
    ----------
    names : list of str
        The conditions, sorted.
    coef : array, shape (n_sources, n_conditions)
        The coefficients.
    covariance : array, shape (n_sources, n_conditions, n_conditions)
        Their covariance.
    percent : array, shape (n_sources,)
        Turns a coefficient into a depth.
    freedom : Freedom
        Gives the degrees of freedom of a weighted sum.
    max_dof : array, shape (n_conditions,)
        The most that a test involving each condition can have.
    courses : list of dict of float to Course
        Each condition's block averages.
    """

    names: list[str]
    coef: Array
    covariance: Array
    percent: Array
    freedom: Freedom
    max_dof: Array
    courses: list[dict[float, Course]]

    @classmethod
    def in_percent(
        cls,
        names: list[str],
        depths: Array,
        covariance: Array,
        freedom: Freedom,
        max_dof: Array,
    ) -> "ConditionDepths":
        """Hold depths that come from other maps, and so have no time courses."""
        percent = np.ones(len(depths))
        return cls(
            names, depths, covariance, percent, freedom, max_dof, [{} for _ in names]
        )

    @classmethod
    def across(
        cls, names: list[str], depths: Array, lacking: Array
    ) -> "ConditionDepths":
        """Average depths of shape (n_subjects, n_sources, n_conditions).

        Those that are ``lacking`` do not count, and leave their source without a test.
        """
        size, mean = len(depths), np.mean(depths, 0, where=~lacking[..., None])
        centred = np.where(lacking[..., None].any(0), 0, depths - mean)
        covariance = np.einsum("sci,scj->cij", centred, centred) / (size * (size - 1))
        freedom = Freedom(np.eye(len(names))[None], np.array([size - 1.0]))
        max_dof = np.full(len(names), np.inf)
        return cls.in_percent(names, mean, covariance, freedom, max_dof)

    @property
    def depths(self) -> Array:
        """The depths in percent, shape (n_sources, n_conditions)."""
        return self.coef * self.percent[:, None]

    def weights(self, effect: Effect) -> Array:
        """Get an effect's weight for each condition."""
        weights = np.zeros(len(self.names))
        for response, weight in effect.weights.items():
            if response.event not in self.names or response.values:
                raise ValueError(
                    f"The map has no condition {str(response)!r}. Its conditions are "
                    f"{listing(self.names)}, as in Effect({self.names[0]!r})."
                )
            weights[self.names.index(response.event)] += weight
        if not weights.any():
            raise ValueError(
                "This contrast is zero, whatever the data. Compare other conditions."
            )
        return weights

    def mean(self) -> Estimate:
        """Estimate the mean of the conditions, with equal weights."""
        return self.estimate(np.full(len(self.names), 1 / len(self.names)))

    def estimate(self, weights: Array) -> Estimate:
        """Estimate and test a weighted sum."""
        total, variance = self.coef @ weights, self.covariance @ weights @ weights
        return Estimate(
            total * self.percent,
            total * np.sqrt(inverse_or_zero(np.maximum(variance, 0))),
            float(min(self.freedom.of(weights), *self.max_dof[weights != 0])),
            self._courses(weights),
        )

    def interpolated(self, move: Callable[[Array], Array]) -> "ConditionDepths":
        """Take depths and covariances through a map of (n_sources, k) arrays."""
        size = len(self.names)
        covariance = self.covariance.reshape(-1, size**2) * self.percent[:, None] ** 2
        moved = move(covariance).reshape(-1, size, size)
        return self.in_percent(
            self.names, move(self.depths), moved, self.freedom, self.max_dof
        )

    def _courses(self, weights: Array) -> dict[float, Course]:
        """Combine the block averages of the durations that the conditions share."""
        used = [own for own, w in zip(self.courses, weights, strict=True) if w]
        courses = {}
        for duration in (d for d in used[0] if all(d in own for own in used)):
            parts = [own[duration] for own in used]
            courses[duration] = Course(
                parts[0].times,
                np.tensordot(weights[weights != 0], [p.observed for p in parts], 1),
                np.tensordot(weights[weights != 0], [p.predicted for p in parts], 1),
                sum(part.n_blocks for part in parts),
            )
        return courses
