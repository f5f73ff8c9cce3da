"""One kernel of an ERV model, and the values that it depends on."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import prod

import numpy as np

from ...core.base.types import Array, Term
from ...core.design.bases import Basis, category_labels, is_number, tensor_product
from ..events.trials import is_present


@dataclass
class EventTerm:
    """One kernel: an event alone, with modulating events, or with predictors.

    Attributes
    ----------
    names : tuple of str
        The event, then its modulators or the label of its predictors.
    bases : list of Basis
        One for each interval or predictor. The term's functions are their products.
    covariate : bool
        Whether it depends on columns, rather than intervals.
    columns, written : list of str
        For a formula's term, each factor's column and how the formula writes it.
    moments : array, shape (1 + bases[0].size, ...) | None
        For a product, the observed mean of its functions, with a 1 put before each
        basis so that the means of all partial products are there too.
    share : float
        The share of the event's occurrences on which the term acts.
    """

    names: tuple[str, ...]
    bases: list[Basis]
    covariate: bool = False
    columns: list[str] = field(default_factory=list)
    written: list[str] = field(default_factory=list)
    moments: Array | None = None
    share: float = 1.0

    @property
    def key(self) -> Term:
        """The name under which the kernel is looked up."""
        return self.names if len(self.names) > 1 else self.names[0]

    @property
    def order(self) -> int:
        """The number of events involved."""
        return 1 if self.covariate else len(self.names)

    @property
    def size(self) -> int:
        """The number of functions."""
        return prod(basis.size for basis in self.bases)

    @property
    def predictors(self) -> list[str]:
        """The column or modulator behind each basis."""
        return self.columns or list(self.names[1:])

    @property
    def centre(self) -> Array:
        """What is taken off a formula's products, to leave the mean to the event."""
        if not self.columns or self.moments is None:
            return np.zeros(self.size)
        return self.moments[(slice(1, None),) * len(self.bases)].ravel()

    def answers_to(self, label: str) -> bool:
        """Recognise a formula's term, by its columns or as written."""
        pairs = zip(self.columns, self.written, strict=True)
        factors = [{_bare(name) + ":" for name in names} for names in pairs]
        return _spells(_bare(label) + ":", factors, self._values_tell_order())

    def _values_tell_order(self) -> bool:
        """Tell whether values given in the wrong order would be refused."""
        kinds = [
            {"" if is_number(level) else level for level in basis.levels} or {""}
            for basis in self.bases
        ]
        return sum(map(len, kinds)) == len(set().union(*kinds))

    def functions(self, values: list[Array]) -> Array:
        """Evaluate at values of every predictor, to shape (n_values, size)."""
        pairs = zip(self.bases, values, strict=True)
        return tensor_product([basis(value) for basis, value in pairs]) - self.centre

    def averaged(self, named: Mapping[str, Array]) -> Array:
        """Evaluate at one value of some predictors, and average over the others."""
        if all(name in named for name in self.predictors):
            return self.functions([named[name] for name in self.predictors])[0]
        if len(self.bases) == 1:
            return np.zeros(self.size)
        if self.moments is None:
            raise ValueError(
                f"This fit was saved without the mean of {self.key}. Fit it again, or "
                f"give the Effect all of {', '.join(self.predictors)}."
            )
        fixed = [name in named for name in self.predictors]
        mean = self.moments[tuple(slice(1) if f else slice(1, None) for f in fixed)]
        factors = [
            basis(named[name]) if name in named else np.ones((1, basis.size))
            for name, basis in zip(self.predictors, self.bases, strict=True)
        ]
        weights = tensor_product(factors).reshape([b.size for b in self.bases]) * mean
        return (weights.ravel() - self.centre) * (1 if any(fixed) else self.share)


def _bare(label: str) -> str:
    return "".join(label.replace("`", "").split())


def _spells(label: str, factors: list[set[str]], any_order: bool) -> bool:
    """Tell whether a label consists of one name of each factor."""
    return not (label or factors) or any(
        _spells(label.removeprefix(name), factors[:k] + factors[k + 1 :], any_order)
        for k, names in enumerate(factors if any_order else factors[:1])
        for name in names
        if label.startswith(name)
    )


def product_moments(bases: list[Basis], values: list[Array]) -> Array | None:
    """Compute ``EventTerm.moments`` from the observed values."""
    if len(bases) == 1:
        return None
    factors = [
        np.column_stack([np.ones(len(value)), basis(value)])
        for basis, value in zip(bases, values, strict=True)
    ]
    return tensor_product(factors).mean(0).reshape([1 + b.size for b in bases])


@dataclass
class Incomplete:
    """The response of the events that lack some of a formula's predictors.

    They take no part in the formula's terms. Instead they add functions to the
    event's own kernel, so that their overlap is modelled and biases nothing.

    Attributes
    ----------
    unfitted : dict of str to list of str
        For each of the formula's columns, the levels that no complete and usable event
        had. They count as missing.
    centre : array, shape (n_raw,)
        The mean of each ``raw`` function.
    transform : array, shape (n_raw, size)
        Maps them to orthonormal functions: none, if no event was incomplete.
    """

    unfitted: dict[str, list[str]]
    centre: Array
    transform: Array

    def known(self, values: Mapping[str, Array], columns: list[str]) -> Array:
        """Tell which events have all of some columns."""
        known = np.all([is_present(values[name]) for name in columns], axis=0)
        for name in columns:
            if self.unfitted[name]:
                known &= ~np.isin(category_labels(values[name]), self.unfitted[name])
        return known

    def complete(self, values: Mapping[str, Array]) -> Array:
        """Tell which events have every predictor."""
        return self.known(values, list(self.unfitted))

    def raw(self, values: Mapping[str, Array], terms: list[EventTerm]) -> Array:
        """Mark incomplete events, what each lacks, and the terms that it does have."""
        lacking = ~self.complete(values)
        parts = [lacking, *(~self.known(values, [name]) for name in self.unfitted)]
        for term in terms:
            rows = lacking & self.known(values, term.columns)
            parts.append(np.zeros((len(rows), term.size)))
            parts[-1][rows] = term.functions([values[c][rows] for c in term.columns])
        return np.column_stack(parts)
