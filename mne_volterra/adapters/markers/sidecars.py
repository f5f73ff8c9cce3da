"""Read what the JSON files of BIDS declare about the columns of a table."""

import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ...core.base.journal import warn
from .cells import is_no_number, read_number

if TYPE_CHECKING:
    from pandas import Series

#: For each column, the meaning of each of its levels.
Levels: TypeAlias = dict[str, dict[str, str]]

# A further word makes a condition of some, as in "unknown face" or "missing letter".
_MEANS_MISSING = re.compile(
    r"\W*((n/?a|nan|missing|missed|unknown)(?![ _-]?[a-z])|time[d -]*out|"
    r"(no|missing|missed) (response|answer|data|rating|value|trial)s?|"
    r"(missing|unknown) or|"
    r"not (available|applicable|answered|rated|recorded|measured))\b",
    re.IGNORECASE,
)
# A column with more values than this, of which only some have Levels, is a scale.
_MOST_CODES = 10


def read_sidecars(paths: Iterable[Path]) -> dict[str, Any]:
    """Merge JSON files, so that a key of a later one replaces that of an earlier."""
    merged: dict[str, Any] = {}
    for path in paths:
        try:
            merged |= json.loads(path.read_bytes())
        except (TypeError, ValueError):
            warn(f"{path.name!r} is not valid JSON, so what it declares is not used.")
    return merged


def sidecar_beside(table: Path) -> list[Path]:
    """List the JSON file that has a TSV file's name, if there is one."""
    path = table.with_suffix(".json")
    return [path] if table.suffix == ".tsv" and path.is_file() else []


def declared_levels(sidecars: Iterable[Path]) -> Levels:
    """Get the ``Levels`` that a table's JSON files declare, the nearest last."""
    return {
        name: {
            level: str(text.get("Description") if isinstance(text, dict) else text)
            for level, text in entry["Levels"].items()
        }
        for name, entry in read_sidecars(sidecars).items()
        if isinstance(entry, dict) and isinstance(entry.get("Levels"), dict)
    }


def with_levels(column: "Series", levels: Mapping[str, str]) -> "Series":
    """Make a column Categorical, unless its Levels name only a few special values.

    On a scale, a number that is described as missing is blanked. Beside only two
    others, as in right, wrong and no response, it is one more category.
    """
    if not levels:
        return column
    keys = column.astype(object).map(_key)
    values = set(keys[~column.map(is_no_number).astype(bool)])
    declared = set(map(_key, levels))
    absent = {_key(level) for level in levels if _MEANS_MISSING.match(levels[level])}
    named = declared - absent
    numeric = all(isinstance(value, float) for value in values)
    categorical = bool(named) and len(declared) > 1 and values <= declared
    categorical |= numeric and len(named) > 1 and len(values) <= _MOST_CODES
    if numeric and (len(named) > 2 or not values <= declared or not named):
        column = column.mask(keys.isin(absent))
    return column.astype("category") if categorical else column


def _key(cell: object) -> float | str:
    """Give 1, "1", "01" and "1.0" one form."""
    return str(cell).strip() if np.isnan(number := read_number(cell)) else number
