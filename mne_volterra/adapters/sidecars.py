"""Read what the JSON files of BIDS declare about the columns of a table."""

import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.base.journal import listing, warn
from ..core.design.bases import is_number
from .formula.parsing import Formula
from .optional import pandas

if TYPE_CHECKING:
    from pandas import DataFrame

_NO_VALUE = re.compile(
    r"\W*(n/?a\b|nan\b|missing|missed|unknown|time[d -]*out|no (response|answer|data|"
    r"rating|value)|not (available|applicable|answered|rated|recorded|measured))",
    re.IGNORECASE,
)


def read_sidecars(paths: Iterable[Path]) -> dict[str, Any]:
    """Merge JSON files, so that a key of a later one replaces that of an earlier."""
    merged: dict[str, Any] = {}
    for path in paths:
        try:
            merged |= json.loads(path.read_text("utf-8-sig", errors="replace"))
        except (TypeError, ValueError) as error:
            raise ValueError(f"{path} is not a JSON object: {error}.") from error
    return merged


def sidecar_beside(table: Path) -> list[Path]:
    """List the JSON file that has a TSV file's name, if there is one."""
    path = table.with_suffix(".json")
    return [path] if table.suffix == ".tsv" and path.is_file() else []


def declared_levels(
    sidecar: Mapping[str, Any], formula: Formula
) -> dict[str, dict[float, str]]:
    """Get the meaning of each numeric code, in the columns that a formula uses."""
    found = {}
    for name in dict.fromkeys(factor.column for term in formula for factor in term):
        entry = sidecar.get(name)
        levels = entry.get("Levels") if isinstance(entry, dict) else None
        if isinstance(levels, dict) and (codes := list(filter(is_number, levels))):
            found[name] = {float(code): _meaning(levels[code]) for code in codes}
    return found


def with_levels(
    tables: list["DataFrame"],
    declared: Mapping[str, Mapping[float, str]],
    formula: Formula,
) -> list["DataFrame"]:
    """Type the columns of numbers that have Levels, once over all the tables.

    They become categories, unless the formula asks for numbers or the Levels describe
    only a few of the values. Among numbers, a code for a missing value becomes NaN.
    """
    pd = pandas("A table with Levels")
    tables = [table.copy() for table in tables]
    for name, levels in declared.items():
        having = [table for table in tables if list(table.columns).count(name) == 1]
        numbers = [
            pd.to_numeric(t[name].astype(object), errors="coerce") for t in having
        ]
        values = np.unique([value for own in numbers for value in own.dropna()])
        kinds = {f.kind for term in formula for f in term if f.column == name}
        is_text = any(
            own.count() < table[name].count()
            for own, table in zip(numbers, having, strict=True)
        )
        if is_text or not len(values) or "categorical" in kinds:
            continue
        absent = [code for code, text in levels.items() if _NO_VALUE.match(text)]
        described = np.isin(values[~np.isin(values, absent)], list(levels))
        categorical = kinds == {"plain"} and 2 * described.sum() > len(described)
        if kinds == {"plain"} and described.any() and not categorical:
            shown = {f"{code:g}": text for code, text in levels.items()}
            warn(
                f"{name!r} is fitted as a line, since its Levels ({listing(shown)}) "
                f"describe few of its values. Write C({name}) for categories, or "
                f"I({name}) to confirm the line."
            )
        for own, table in zip(numbers, having, strict=True):
            table[name] = (
                table[name].astype("category")
                if categorical
                else own.mask(own.isin(absent))
            )
    return tables


def _meaning(level: object) -> str:
    """Get a level's description, which BIDS allows as text or in an object."""
    return str(level.get("Description", "") if isinstance(level, dict) else level)
