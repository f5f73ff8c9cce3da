"""The mean of several fitted estimators."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from ..base.types import Array, Index, Term
from ..effects.effect import Effect
from ..effects.kernels import Family, KernelArrays, MeanFamily, Waveform, mean_waveform
from ..effects.model import Model, Responder
from ..effects.padding import Kernel, with_zeros
from .estimator import Fitted, VolterraEstimator


@dataclass
class ProjectedFamily(Family):
    """A family whose channels are multiplied by a matrix."""

    family: Family
    matrix: Array

    def grids(self) -> list[Array]:
        return self.family.grids()

    def quantiles(self, shares: Array) -> list[Array]:
        return self.family.quantiles(shares)

    def is_interval(self) -> list[bool]:
        return self.family.is_interval()

    def is_lag(self) -> list[bool]:
        return self.family.is_lag()

    def _at(self, values: tuple[Index, ...]) -> Waveform:
        waveform = self.family.at(*values)
        return replace(waveform, data=self.matrix @ waveform.data)


def _projected(kernel: KernelArrays, matrix: Array | None) -> KernelArrays:
    if matrix is None:
        return kernel
    if isinstance(kernel, Waveform):
        return replace(kernel, data=matrix @ kernel.data)
    return ProjectedFamily(kernel, matrix)


@dataclass
class Ensemble:
    """Estimators whose kernels and predictions are averaged with equal weights.

    Attributes
    ----------
    members : list
        The fitted estimators, which have the same terms.
    channels : list of array
        For each member, its rows for the common channels.
    matrices : list of (array | None) | None
        For each member, any projector that its channels go through first.
    scale : array, shape (n_channels,) | None
        Makes the mean that of the members who have data, where others have zeros.
    """

    members: list[Fitted]
    channels: list[Array]
    matrices: list[Array | None] | None = None
    scale: Array | None = field(default=None, repr=False)

    @property
    def model_(self) -> Model:
        """The first member's structure."""
        return self.members[0].model_

    def solved(self) -> list[VolterraEstimator]:
        """List the estimators whose kernels make up the mean."""
        return [each for member in self.members for each in member.solved()]

    def member_kernels(self) -> list[dict[Term, KernelArrays]]:
        """Get each member's kernels as they enter the mean, over all its channels."""
        own = [member.kernels_ for member in self.members]
        by_term = {term: self._aligned([k[term] for k in own]) for term in own[0]}
        return [
            {term: _projected(kernels[k], matrix) for term, kernels in by_term.items()}
            for k, matrix in enumerate(self._matrices())
        ]

    @property
    def kernels_(self) -> dict[Term, KernelArrays]:
        """The mean of each kernel."""
        kernels = self.member_kernels()
        return {
            term: self._mean_kernel([k[term] for k in kernels]) for term in kernels[0]
        }

    @property
    def intercept_(self) -> Array:
        """The mean intercept, shape (n_channels,)."""
        return self._mean([member.intercept_ for member in self.members])

    def variance(self) -> Array | None:
        """Give the members' mean variance in each channel, if all are known."""
        known = [
            own[rows]
            for member, rows in zip(self.members, self.channels, strict=True)
            if (own := member.variance()) is not None
        ]
        return np.mean(known, 0) if len(known) == len(self.members) else None

    def member_effects(self, effect: Effect) -> list[Waveform]:
        """Get each member's effect as it enters the mean, over all its channels."""
        effects = self._aligned([member.effect(effect) for member in self.members])
        return [
            _projected(own, matrix).at()
            for own, matrix in zip(effects, self._matrices(), strict=True)
        ]

    def effect(self, effect: Effect) -> Waveform:
        """Compute the members' mean effect."""
        return self._mean_kernel([*self.member_effects(effect)]).at()

    def responder(
        self, inputs: object, terms: Collection[Term] | None = None
    ) -> Responder:
        """Make a function from a span to the members' mean response there."""
        self.model_.check_mean_predicts()
        responders = [member.responder(inputs, terms) for member in self.members]
        return lambda span: self._mean([respond(span) for respond in responders])

    def _mean_kernel(self, kernels: list[KernelArrays]) -> KernelArrays:
        scale = None if self.scale is None else sparse.diags_array(self.scale)
        if families := [kernel for kernel in kernels if isinstance(kernel, Family)]:
            return _projected(MeanFamily(families, self.channels), scale)
        mean = mean_waveform([kernel.at() for kernel in kernels], self.channels)
        return _projected(mean, scale)

    def _aligned(self, kernels: list[Kernel]) -> list[Kernel]:
        return with_zeros(kernels) if self.model_.ends_at_zero else kernels

    def _matrices(self) -> list[Array | None]:
        return self.matrices or [None] * len(self.members)

    def _mean(self, values: list[Array]) -> Array:
        parts = zip(values, self._matrices(), self.channels, strict=True)
        mean = np.mean([(v if m is None else m @ v)[rows] for v, m, rows in parts], 0)
        return mean if self.scale is None else (mean.T * self.scale).T
