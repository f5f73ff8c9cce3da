"""Which terms leave the model when a feature, an event or a term is left out."""

from collections.abc import Mapping
from typing import TypeAlias

from ....core.base.journal import listing
from ....core.base.types import Term
from ....core.effects.model import Model

#: The parts of a model, as a list of its names or as groups of those by a new name.
Parts: TypeAlias = Term | list[Term] | Mapping[str, Term | list[Term]]


def omissions(model: Model, parts: Parts | None) -> dict[Term, list[Term]]:
    """List for each part its own terms, and those that are built on them."""
    terms = model.terms()
    groups: dict[Term, list[Term]] = {}
    if isinstance(parts, Mapping):
        for label, names in parts.items():
            if not isinstance(label, str):
                raise TypeError(f"A group in parts is named by text; got {label!r}.")
            groups[label] = [t for n in _listed(names) for t in _named(model, n)]
    else:
        for name in terms if parts is None else _listed(parts):
            groups[name] = _named(model, name)
    if not groups or not all(groups.values()):
        raise ValueError(
            f"parts, or a group in it, is empty. Choose from {listing(terms)}, or "
            "leave parts out to get them all."
        )
    return {
        label: [t for t in terms if t in own or set(_built_on(model, t)) & set(own)]
        for label, own in groups.items()
    }


def _listed(names: object) -> list:
    return names if isinstance(names, list) else [names]


def _named(model: Model, name: object) -> list[Term]:
    """Find a term, or all the events or features such as "name/1" and "name/2"."""
    is_term = isinstance(name, tuple) and all(isinstance(each, str) for each in name)
    if not isinstance(name, str | tuple) or not (is_term or isinstance(name, str)):
        raise TypeError(
            "parts takes names, or terms such as ('a', 'b'), in a list or in a dict "
            f"of lists; got {name!r}."
        )
    terms = model.terms()
    if (own := model.find_term(name)) in terms:
        return [own]
    if found := [t for t in terms if isinstance(t, str) and t.startswith(f"{name}/")]:
        return list(found)
    raise ValueError(
        f"The model has no part {name!r}. Its terms are {listing(terms)}."
        + " A tuple names one term, so give several names as a list." * is_term
    )


def _built_on(model: Model, term: Term) -> list[Term]:
    """List the lower terms without which a term has no meaning."""
    lower = [each.term for each in model.lower_terms(term)]
    products = model.second_order_terms(None)
    if term in products:
        lower += list(term)
        lower += [
            other
            for other in products
            if len(other) < len(term) and other[0] == term[0] and {*other} <= {*term}
        ]
    return lower
