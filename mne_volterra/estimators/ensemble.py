"""The mean of several fitted estimators."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.kernels import MeanFamily, Waveform, mean_waveform
from ..core.signals import Span
from ..core.types import Array, Term


@dataclass
class Ensemble:
    """Estimators whose kernels and predictions are averaged with equal weights.

    Attributes
    ----------
    members : list
        The fitted estimators, which have the same terms.
    channels : list of array
        For each member, its rows for the common channels.
    """

    members: list[Any]
    channels: list[Array]

    @property
    def model_(self) -> Any:
        """The first member's structure."""
        return self.members[0].model_

    @property
    def kernels_(self) -> dict[Term, Any]:
        """The mean of each kernel."""
        kernels = [member.kernels_ for member in self.members]
        return {
            term: (mean_waveform if isinstance(first, Waveform) else MeanFamily)(
                [member[term] for member in kernels], self.channels
            )
            for term, first in kernels[0].items()
        }

    @property
    def intercept_(self) -> Array:
        """The mean intercept, shape (n_channels,)."""
        return self._mean([member.intercept_ for member in self.members])

    def responder(
        self, inputs: Any, terms: Collection[Term] | None = None
    ) -> Callable[[Span], Array]:
        """Make a function from a span to the members' mean response there."""
        if getattr(self.model_, "decoded", None) is not None:
            raise ValueError(
                "An average of backward models has patterns, but does not decode. Use "
                "each fit."
            )
        responders = [member.responder(inputs, terms) for member in self.members]
        return lambda span: self._mean([respond(span) for respond in responders])

    def _mean(self, values: list[Array]) -> Array:
        pairs = zip(values, self.channels, strict=True)
        return np.mean([value[rows] for value, rows in pairs], axis=0)
