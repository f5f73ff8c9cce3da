"""What a fit leaves behind: a model's structure, and the numbers that fill it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Generic, NamedTuple, Self

import numpy as np

from ..base.journal import listing
from ..base.types import Array, Index, Lags, Term
from ..base.units import Unit
from ..design.margins import Margins
from ..design.matrix import Design
from ..folds.folder import Folder
from ..folds.units import Cuts
from ..noise.model import NoiseModel
from ..series.signals import Dataset, Inputs, Reader, Rows, Span
from ..solve.penalty import lay_out
from ..solve.search import ValidationCurve
from .effect import Effect
from .kernels import FittedKernel

#: A function from a span to a response there, shape (n_channels, span.size).
Responder = Callable[[Span], Array]


@dataclass(frozen=True)
class Solution:
    """The numbers a fit arrives at.

    Attributes
    ----------
    coef : array, shape (p, n_channels)
        The coefficients.
    intercept : array, shape (n_channels,)
        The intercept, averaged over runs.
    alphas : array, shape (n_terms, 1 or n_channels) | None
        Penalty weights, if the model has them.
    curves : list of ValidationCurve
        The penalty search, if there was one.
    details : dict of str to array
        What a particular method or solver adds.
    noise : NoiseModel | None
        What was learnt of the noise, unless it was taken for white and steady.
    margins : array, shape (q, n_channels) | None
        The coefficients of the model's margins, if it has any.
    """

    coef: Array
    intercept: Array
    alphas: Array | None = None
    curves: list[ValidationCurve] = field(default_factory=list)
    details: dict[str, Array] = field(default_factory=dict)
    noise: NoiseModel | None = None
    margins: Array | None = None


class Drivers(NamedTuple):
    """Trains of events, boxcars or stimulus features.

    Attributes
    ----------
    read : callable
        Takes a span, which may overhang its segment, and gives the series there,
        shape (n_series, span.size).
    lags : dict of str to (int, int)
        For each series, the name of its kernel and the lags that this covers.
    units : list of Unit
        The unit of each kernel.
    remedy : str
        How to make a kernel cover more lags.
    joint : bool
        Whether the kernels are parts of one response, which starts at lag 0.
    """

    read: Reader
    lags: dict[str, Lags]
    units: list[Unit]
    remedy: str
    joint: bool = False


class LowerTerm(NamedTuple):
    """A lower term, which holds the mean of a higher one over some of its indices.

    It takes the other ``indices``. The higher term acts on a ``share`` of its events.
    """

    term: Term
    indices: tuple[int, ...] = ()
    share: float = 1.0


class Model(ABC, Generic[Inputs]):
    """The structure of a model: its terms, and how inputs become their columns."""

    sfreq: float
    #: Those of each event or feature, if the response outside its window is modelled.
    margins: dict[str, Margins] | None = None
    #: Whether kernels are zero after their last lag, rather than not estimated there.
    ends_at_zero = False
    #: Whether ``with_margins`` can add them.
    takes_margins = False

    @abstractmethod
    def columns(self) -> dict[Term, slice]:
        """Locate each term's coefficients."""

    @abstractmethod
    def design(self, inputs: Inputs) -> Design:
        """Describe the design matrix of some events, blocks or stimulus."""

    @abstractmethod
    def kernel(
        self, term: Term, solution: Solution, gain: Array | None = None
    ) -> FittedKernel:
        """Turn one term's coefficients into a waveform or a family of them."""

    def predictor(self, inputs: Inputs, solution: Solution) -> Responder:
        """Make a function from a span to the response there, without intercept."""
        return partial(self.design(inputs).respond, solution.coef, solution.margins)

    def with_margins(self, data: Dataset[Inputs], intercept: bool) -> Self:
        """Model the response outside the windows too, beside any ``intercept``."""
        raise ValueError("Only ERV and AESPA have margins. Leave the option out.")

    def second_order_terms(self, inputs: Inputs | None) -> list[Term]:
        """Name the terms that a response outside the windows can pass for.

        The ``inputs`` can show more of them, such as a covariate that is an interval.
        """
        return []

    def unprotected(self, terms: list[Term], data: Dataset[Inputs]) -> list[Term]:
        """Name those of some terms that responses outside the data can pass for."""
        return []

    def drivers(self, inputs: Inputs) -> Drivers | None:
        """Give the series that the first-order kernels respond to, for a check."""
        return None

    def stimulus_digests(self, data: Dataset[Inputs]) -> Array | None:
        """Give numbers that identify a continuous stimulus, a row for each feature."""
        return None

    def stimulus_cuts(self, data: Dataset[Inputs], terms: list[Term]) -> Cuts | None:
        """Cut the continuous stimulus behind some terms, alike in every subject."""
        return None

    def folder(self, data: Dataset[Inputs]) -> Folder:
        """Give the rules for cutting data: by default between segments, or anywhere."""
        return Folder(list(range(len(data.signals))))

    def noise_gain(self, term: Term, left: Array, right: Array) -> Array:
        """Reduce a term's covariance, left·right', to what ``kernel`` takes."""
        return np.einsum("pk,pk", left, right)[None] / len(left)

    def mixture(self, event: str, values: Mapping[str, Index]) -> dict[Term, Array]:
        """Weigh the kernels' components to give a response at some predictor values."""
        if values:
            raise ValueError(
                f"The response to {event!r} has no predictor {listing(values)}: it "
                f"depends on none. Use Effect({event!r})."
            )
        return {event: np.ones(1)}

    def is_whole(self, effect: Effect) -> bool:
        """Tell whether an effect is the whole model's prediction, and no mixture."""
        return False

    def tails(self) -> str | None:
        """Give advice if the kernels' basis has tails, so that times cannot be read."""
        return None

    def undetermined(self, weights: Mapping[Term, Array]) -> list[Term]:
        """Name the terms whose collinearity leaves a mixture open, if any."""
        return []

    def lower_terms(self, term: Term) -> list[LowerTerm]:
        """List the lower terms that a term is a departure from."""
        return []

    def find_term(self, term: Term) -> Term:
        """Translate another way to write a term into the model's own."""
        return term

    def levels(self) -> dict[str, list[str]]:
        """List the levels of each factor, which models must share to be pooled."""
        return {}

    def component_rows(self) -> dict[Term, slice]:
        """Locate the components of the terms that effects can mix."""
        return lay_out({term: 1 for term in self.terms() if isinstance(term, str)})

    def lagged_columns(self) -> list[tuple[range, int]] | None:
        """Give each of those components' lags and first column, if it has one a lag."""
        return None

    def check_mean_predicts(self) -> None:
        """Object if the mean of several such models' predictions has no meaning."""
        return

    @property
    def n_columns(self) -> int:
        """Number of coefficients per channel."""
        return max(columns.stop for columns in self.columns().values())

    def margin_columns(self) -> dict[Term, slice]:
        """Locate the margins' coefficients of each term that has some."""
        return lay_out({name: own.size for name, own in (self.margins or {}).items()})

    @property
    def n_margins(self) -> int:
        """Number of the margins' coefficients per channel."""
        return max((own.stop for own in self.margin_columns().values()), default=0)

    def terms(self) -> list[Term]:
        """Name the kernels, lowest order first."""
        return sorted(self.columns(), key=lambda t: 0 if isinstance(t, str) else len(t))

    def usable_rows(self, data: Dataset[Inputs]) -> Rows:
        """Keep the rows at which the model's inputs are known."""
        return data.rows
