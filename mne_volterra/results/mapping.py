"""A fit's kernels by term: naming them, choosing among them, and listing them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias, overload

import mne

from ..adapters.recipe import Recipe
from ..adapters.recording.space import Sensors, Space
from ..adapters.types import Picks
from ..core.base.journal import Summary, listing, muted, warn
from ..core.base.types import Index, Term
from ..core.base.units import SIGNAL, Unit
from ..core.effects.effect import Effect
from ..core.effects.kernels import Family, KernelArrays
from ..core.effects.model import Solution
from ..core.fitting.estimator import Fitted, VolterraEstimator
from .interaction import InteractionKernel
from .kernel import Kernel, Response, Wrapper
from .tables import kernel_table, stacked

if TYPE_CHECKING:
    from pandas import DataFrame

#: One term, or several.
Terms: TypeAlias = Term | Iterable[Term]


def can_index(result: Any, key: object) -> bool:
    """Tell whether ``result[key]`` gives something, without its warnings."""
    try:
        with muted():
            result[key]
    except (KeyError, ValueError):
        return False
    return True


@dataclass(eq=False, repr=False)
class KernelMapping(Mapping[Term, Response | InteractionKernel]):
    """The part of a :class:`VolterraFit` that needs no data."""

    estimator: Fitted
    recipe: Recipe
    space: Space
    summary: Summary

    #: Whether the kernels are linear in the recording. Those of an envelope are not.
    linear: ClassVar[bool] = True

    # Comparing as a Mapping would build every kernel.
    __eq__, __hash__ = object.__eq__, object.__hash__

    @overload
    def __getitem__(self, term: str | Effect) -> Kernel: ...

    @overload
    def __getitem__(self, term: tuple[str, ...]) -> InteractionKernel: ...

    def __getitem__(self, term: Term | Effect) -> Response | InteractionKernel:
        if isinstance(term, Effect):
            return self.wrapper(term)(self.estimator.effect(term), str(term))
        term = self.check_term(term)
        if isinstance(term, str):
            return self.wrapper(term)(self.arrays[term].at(), term)
        family = self.arrays[term]
        assert isinstance(family, Family)
        return InteractionKernel(term, family, self.wrapper(term), self.check_point)

    def __iter__(self) -> Iterator[Term]:
        return iter(self.estimator.model_.terms())

    def __len__(self) -> int:
        return len(self.estimator.model_.terms())

    def __contains__(self, term: Any) -> bool:
        if isinstance(term, Effect):
            return can_index(self, term)
        return self._own_name(term) in self.estimator.model_.terms()

    def get(self, key: Any, default: Any = None) -> Any:
        """Get the kernel of a term or an Effect, or ``default`` if the fit has none."""
        return self[key] if key in self else default  # noqa: SIM401

    @property
    def info(self) -> mne.Info | None:
        """The kernels' :class:`mne.Info`, or None in source space."""
        return self.space.info if isinstance(self.space, Sensors) else None

    @property
    def ch_names(self) -> list[str]:
        """The names of the kernels' channels or sources."""
        return self.space.names

    @cached_property
    def arrays(self) -> dict[Term, KernelArrays]:
        """The kernels without MNE's containers, for reading only."""
        return self.estimator.kernels_

    def to_data_frame(self, picks: Picks = None, n_intervals: int = 5) -> DataFrame:
        """List the kernels in long format, in the data's own units.

        Parameters
        ----------
        picks : str | array-like | None
            The channels, by default all.
        n_intervals : int
            At how many evenly spaced values to list each interval or covariate.

        Returns
        -------
        table : DataFrame
            With the columns ``term``, ``interval`` (a tuple above order 2),
            ``channel``, ``time``, ``value`` and ``unit``. A name that a spreadsheet
            would run as a formula starts with an apostrophe.
        """
        rows = self.space.indices(picks)
        return stacked(
            kernel_table(term, kernel, self.wrapper(term), rows, n_intervals)
            for term, kernel in self.arrays.items()
        )

    def check_term(self, term: Term) -> Term:
        """Get a term as the fit names it, or raise ``KeyError`` listing the terms."""
        if isinstance(term, Effect):
            raise TypeError(
                f"This takes whole terms ({listing(self)}), not the Effect {term}, "
                "which is one waveform at chosen values. Get that with fit[effect]."
            )
        term = self._own_name(term)
        if term not in self:
            raise KeyError(
                f"The fit has no term {term!r}. Its terms are {listing(self)}."
            )
        return term

    def check_point(self, term: tuple[str, ...], values: tuple[Index, ...]) -> None:
        """Warn if a kernel is read at values that the data could not have taught."""
        return

    def wrapper(self, term: Term | Effect) -> Wrapper:
        """Get what turns a term's waveforms into kernels or source estimates."""
        counted = isinstance(term, str) and self._counts_events(term)
        if isinstance(term, Effect):
            events = [response.event for response in term.weights]
            if len({self._unit(event) for event in events}) > 1:
                raise ValueError(
                    f"The kernels {listing(events)} are in different units, so they "
                    "cannot be combined."
                )
            term = events[0]
        alphas = None if self._solution is None else self._solution.alphas
        uneven = alphas is not None and bool((alphas != alphas[:, :1]).any())
        return Wrapper(
            self.space,
            self._unit(term),
            not self.linear,
            uneven,
            counted=counted,
            variance=self.estimator.variance(),
        )

    def _own_name(self, term: Term) -> Term:
        term = term[0] if isinstance(term, tuple) and len(term) == 1 else term
        return self.estimator.model_.find_term(term)

    def _counts_events(self, term: str) -> bool:
        """Tell whether a kernel's ``nave`` reads as a number of averaged events."""
        return False

    @property
    def _solution(self) -> Solution | None:
        """What the solver found; a mean of fits was never solved for."""
        solved = self.estimator
        return solved.solution_ if isinstance(solved, VolterraEstimator) else None

    def _unit(self, term: Term) -> Unit:
        return SIGNAL

    def _terms(self, terms: Terms) -> list[Term]:
        if isinstance(terms, Effect):
            self.check_term(terms)
        if isinstance(terms, str) or (isinstance(terms, tuple) and terms in self):
            terms = [terms]
        try:
            return [self.check_term(term) for term in terms]
        except KeyError as error:
            raise ValueError(*error.args) from None

    def _events_of(self, term: tuple[str, ...]) -> tuple[str, ...]:
        """Name the inputs whose response a higher-order term is part of."""
        return term

    def _with_dependents(self, terms: list[Term]) -> list[Term]:
        return [
            term
            for term in self
            if term in terms
            or (isinstance(term, tuple) and set(self._events_of(term)) & set(terms))
        ]

    def _all_but(self, kept: list[Term]) -> list[Term]:
        removed = [term for term in self if term not in kept]
        events: list[Term] = [term for term in removed if isinstance(term, str)]
        if own := [t for t in removed if t not in self._with_dependents(events)]:
            warn(
                f"keep also removes {listing(own)}, part of the response that is kept, "
                "so that effect will be missing from the result. Add it to keep, or "
                "name what is to go with remove= instead."
            )
        return removed
