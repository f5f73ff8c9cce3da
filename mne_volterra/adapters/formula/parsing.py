"""Read a formula as data: columns, transforms and their products. Nothing is run."""

import ast
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any, Literal, TypeAlias

from ...core.base.journal import listing
from ...core.base.limits import check_limit
from ...core.design.transforms import FUNCTIONS, Step
from ..optional import require
from .operators import Expansion, Terms, label

#: For each event, the right-hand side of a formula.
Formulas: TypeAlias = Mapping[str, str] | None

_QUOTED = re.compile(r"`([^`]*)`")
_ALLOWED = (
    "A formula takes column names (in `back quotes` if need be), C(x), spline(x, n), "
    "cyclic(x, n, period=p), and of one column and numbers I(), "
    + ", ".join(f"{name}()" for name in FUNCTIONS)
    + ". Compute anything else as a column of its own."
)


@dataclass(frozen=True)
class Factor:
    """One column as a formula uses it. If ``"plain"``, its values decide how."""

    written: str = field(compare=False)
    column: str
    kind: Literal["plain", "categorical", "linear", "spline", "cyclic"] = "plain"
    steps: tuple[Step, ...] = ()
    size: int = 1
    period: float | None = None


#: The terms of a formula, each a product of factors.
Formula: TypeAlias = list[tuple[Factor, ...]]


def parse_formulas(events: list[str], formulas: Formulas) -> dict[str, Formula]:
    """Parse each event's formula."""
    if formulas is None:
        return {}
    if not isinstance(formulas, Mapping) or not all(
        isinstance(text, str) for text in formulas.values()
    ):
        raise TypeError(
            f"formulas must be a dict from event to text, such as "
            f"{{{events[0]!r}: 'category * side'}}; got {formulas!r}."
        )
    if unknown := [event for event in formulas if event not in events]:
        raise ValueError(
            f"formulas has an entry for {listing(unknown)}, but the events of windows "
            f"are {listing(events)}."
        )
    parsed = {}
    for event, text in formulas.items():
        try:
            parsed[event] = parse_formula(text, events)
        except ValueError as error:
            raise ValueError(f"In the formula {text!r} of {event!r}: {error}") from None
    return parsed


def columns_of(formula: Formula) -> list[str]:
    """List the columns that a formula needs."""
    return list(dict.fromkeys(factor.column for term in formula for factor in term))


def parse_formula(text: str, events: Collection[str] = ()) -> Formula:
    """List a formula's terms. No column may have the name of one of the ``events``."""
    terms = _expanded(text)
    for product in terms.values():
        check_limit("factors", len(product), label(product))
        if len({factor.column for factor in product}) < len(product):
            raise ValueError(
                f"{label(product)} multiplies a column by itself. For a curve, use "
                "spline(x, n) or x + I(x**2)."
            )
    if terms.pop(frozenset(), None) is None:
        raise ValueError(
            "the mean is always included. Leave out '0 +' or '- 1'; for a fit, get the "
            "response to each level with Effect. To shift a column, write I(x - 1)."
        )
    for term in terms.values():
        parts = combinations(term, len(term) - 1)
        if lost := [label(p) for p in parts if p and frozenset(p) not in terms]:
            raise ValueError(
                f"{label(term)} needs the terms that it is made of, but "
                f"{listing(lost)} is not there. Write {label(term, ' * ')}."
            )
    formula = list(terms.values())
    if clashes := [column for column in columns_of(formula) if column in events]:
        raise ValueError(
            f"{listing(clashes)} is the name of an event. For the interval to it use "
            "order=2; otherwise rename the column."
        )
    return formula


def _expanded(text: str) -> Terms[Factor]:
    """Let formulaic read the syntax. Its parser evaluates nothing."""
    parser = require("formulaic.parser", "tables", "A formula")
    errors = require("formulaic.errors", "tables", "A formula")
    if re.search(r"[~|]", _QUOTED.sub("x", text).lstrip().removeprefix("~")):
        raise ValueError("give one right-hand side, without '~' or '|'.")
    try:
        return Expansion(_factor).terms(parser.DefaultFormulaParser().get_ast(text))
    except (
        errors.FormulaicError,
        SyntaxError,
        RecursionError,
        LookupError,
        TypeError,
        AttributeError,
    ) as error:
        reason = str(error).partition("\n")[0].rstrip(".")
        raise ValueError(f"it cannot be read ({reason}). {_ALLOWED}") from None


def _factor(token: Any) -> Factor:
    written = token.token
    return Factor(written, written) if token.kind.value == "name" else _call(written)


def _call(written: str) -> Factor:
    """Match a call against the few that are allowed."""
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        quoted[name := f"_quoted_{len(quoted)}_"] = match[1]
        return name

    def column(node: ast.expr) -> tuple[str, tuple[Step, ...]]:
        name, steps = _steps(node)
        return quoted.get(name, name), steps

    try:
        node = ast.parse(_QUOTED.sub(stand_in, written).strip(), mode="eval").body
    except (SyntaxError, RecursionError):
        raise ValueError(f"{written} cannot be read. {_ALLOWED}") from None
    match node:
        case ast.Call(ast.Name("C"), [ast.Name() as x], []):
            return Factor(written, column(x)[0], "categorical")
        case ast.Call(ast.Name("spline"), [x, n], []):
            name, steps = column(x)
            return Factor(written, name, "spline", steps, _size(written, n, 1))
        case ast.Call(
            ast.Name("cyclic"), [ast.Name() as x, n], [ast.keyword("period", p)]
        ) | ast.Call(ast.Name("cyclic"), [ast.Name() as x, n, p], []):
            if (period := _number(p)) is None or period <= 0:
                raise ValueError(f"the period in {written} must be a positive number.")
            size = _size(written, n, 2)
            return Factor(written, column(x)[0], "cyclic", (), size, period)
        case ast.Call(ast.Name("cyclic" | "spline" | "C")):
            raise ValueError(
                f"{written} must have the form C(x), spline(x, 5) or "
                "cyclic(x, 4, period=360)."
            )
    name, steps = column(node)
    return Factor(written, name, "linear", steps)


def _size(written: str, node: ast.expr, least: int) -> int:
    size = _number(node)
    if size is None or not size.is_integer() or size < least:
        raise ValueError(
            f"the number of functions in {written} must be whole and at least {least}."
        )
    check_limit("basis functions", size, written)
    return int(size)


def _steps(node: ast.expr) -> tuple[str, tuple[Step, ...]]:
    """Find the one column in an expression, and what is done to it."""
    more: list[Step] = []
    match node:
        case ast.Name(name):
            return name, ()
        case ast.Call(ast.Name("I"), [inner], []):
            return _steps(inner)
        case ast.Call(ast.Name(function), [inner], []) if function in FUNCTIONS:
            more = [(function, None)]
        case ast.UnaryOp(ast.USub(), inner):
            more = [("*", -1.0)]
        case ast.BinOp(inner, op, other) if (number := _number(other)) is not None:
            more = _arithmetic(op, number, column_first=True)
        case ast.BinOp(other, op, inner) if (number := _number(other)) is not None:
            more = _arithmetic(op, number, column_first=False)
    if not more:
        raise ValueError(f"{ast.unparse(node)} is not allowed. {_ALLOWED}")
    name, steps = _steps(inner)
    return name, (*steps, *more)


def _arithmetic(op: ast.operator, number: float, column_first: bool) -> list[Step]:
    match op, column_first:
        case ast.Add(), _:
            return [("+", number)]
        case ast.Mult(), _:
            return [("*", number)]
        case ast.Sub(), True:
            return [("+", -number)]
        case ast.Sub(), False:
            return [("*", -1.0), ("+", number)]
        case ast.Div(), True if number:
            return [("*", 1 / number)]
        case ast.Div(), False:
            return [("**", -1.0), ("*", number)]
        case ast.Pow(), True:
            return [("**", number)]
    return []


def _number(node: ast.expr) -> float | None:
    match node:
        case ast.Constant(int() | float() as value) if abs(value) < 1e300:
            return float(value)
        case ast.Name("pi"):
            return math.pi
        case ast.UnaryOp(ast.USub(), inner) if (number := _number(inner)) is not None:
            return -number
        case ast.BinOp(left, ast.Mult(), right):
            first, second = _number(left), _number(right)
            return None if first is None or second is None else first * second
    return None
