"""Expand a formula's operators into terms, and refuse those meant as arithmetic."""

import re
from collections.abc import Callable, Iterable
from itertools import chain
from typing import Any, Generic, Protocol, TypeVar

from ...core.base.journal import warn
from ...core.base.limits import check_limit

_USE_I = (
    "Outside I(), operators combine terms and do no arithmetic. Write I(1/x), "
    "I(x**2) or I((x - 3)**2), and compute a sum, difference or ratio of two columns "
    "as a column of its own."
)
_FEWER = "Use + for columns that need not interact, or (a + b + c)**2 for all pairs"


class Named(Protocol):
    """What the operators need to know of a factor."""

    @property
    def written(self) -> str: ...

    @property
    def column(self) -> str: ...


F = TypeVar("F", bound=Named)
#: Products as they are first written, by their factors. The empty one is the mean.
Terms = dict[frozenset[F], tuple[F, ...]]


def label(term: Iterable[Named], joint: str = ":") -> str:
    """Write a product."""
    return joint.join(factor.written for factor in term) or "1"


class Expansion(Generic[F]):
    """Expands formulaic's syntax tree, given what turns its tokens into factors.

    formulaic's own expansion takes exponential time, and reads ``x*x`` as ``x``.
    """

    def __init__(self, factor: Callable[[Any], F]) -> None:
        self._factor = factor

    def terms(self, node: Any, within: str = "") -> Terms[F]:
        """List the terms of a node, which may be an operand ``within`` an operator."""
        steps = []
        while len(getattr(node, "args", ())) == 2:  # a long sum is too deep to recurse
            steps.append((within := node.operator.symbol, node.args[1]))
            node = node.args[0]
        terms = self._operand(node, within)
        for symbol, right in reversed(steps):
            if symbol in ("**", "^"):
                terms = _power(terms, str(right))
            else:
                terms = _combine(symbol, terms, self.terms(right, symbol))
            check_limit("terms", len(terms), "it", _FEWER)
        return terms

    def _operand(self, node: Any, within: str) -> Terms[F]:
        if hasattr(node, "operator"):
            if (symbol := node.operator.symbol) not in ("+", "~"):
                raise ValueError(f"{symbol!r} does not stand between terms. {_USE_I}")
            return self.terms(node.args[0])
        if node.kind.value != "value":
            return _listed([(self._factor(node),)])
        # A number in a product only scales it, which changes no prediction.
        if node.token == "1" or (within == ":" and re.fullmatch(r"[\d.]+", node.token)):
            return _listed([()])
        raise ValueError(f"{node.token} is not a column. {_USE_I}")


def _listed(products: Iterable[tuple[F, ...]]) -> Terms[F]:
    terms: Terms[F] = {}
    for product in products:
        terms.setdefault(frozenset(product), tuple(dict.fromkeys(product)))
        if len(terms) % 10_000 == 0:
            check_limit("terms", len(terms), "a part of it", _FEWER)
    return terms


def _columns(terms: Terms[F]) -> set[str]:
    return {factor.column for term in terms for factor in term}


def _products(left: Terms[F], right: Terms[F]) -> Terms[F]:
    return _listed(a + b for a in left.values() for b in right.values())


def _combine(symbol: str, left: Terms[F], right: Terms[F]) -> Terms[F]:
    if symbol == "+":
        return left | {key: term for key, term in right.items() if key not in left}
    if symbol == "-":
        return _without(left, right)
    if symbol not in ("*", ":"):
        raise ValueError(
            f"{symbol!r} neither divides nor nests. For an interaction write a * b. "
            f"{_USE_I}"
        )
    ours, theirs = _columns(left), _columns(right)
    if (shared := ours & theirs) and min(len(ours), len(theirs)) == 1:
        text = (
            f"multiplies a column by itself, {shared.pop()!r}, which gives no square. "
            "For a curve, use spline(x, n) or x + I(x**2)."
        )
        # In a * (a + b), the other products may be all that is meant.
        if ours == theirs or max(map(len, [*left, *right])) > 1:
            raise ValueError(f"it {text}")
        warn(f"The formula {text}")
    products = _products(left, right)
    if symbol == ":":
        return products
    return _listed(chain(left.values(), right.values(), products.values()))


def _without(left: Terms[F], right: Terms[F]) -> Terms[F]:
    for key, term in right.items():
        if key not in left and not (len(key) > 1 and key <= set(chain(*left))):
            raise ValueError(
                f"'-' takes a term out, but {label(term)} is not in what comes before "
                f"it. {_USE_I} A name with a hyphen goes in `back quotes`."
            )
    for term in (term for term in right.values() if len(term) == 1):
        warn(
            f"'- {label(term)}' takes {label(term)} out of the formula, and subtracts "
            "nothing. Leave it out, or compute a difference as a column of its own."
        )
    return {key: term for key, term in left.items() if key not in right}


def _power(base: Terms[F], exponent: str) -> Terms[F]:
    """List the products of up to ``exponent`` terms."""
    terms, power = base, int(exponent) if exponent.isdecimal() else 0
    for _ in range(min(power, len(base)) - 1):
        terms = _products(terms, base)
        check_limit("terms", len(terms), "a part of it", _FEWER)
    if len(terms) == len(base) and (power != 1 or len(base) == 1):
        raise ValueError(
            f"a power lists the products of several terms, as in (a + b)**2. {_USE_I}"
        )
    return terms
