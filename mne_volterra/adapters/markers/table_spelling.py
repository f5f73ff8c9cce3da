"""Keep the levels, such as 01 and none, that a column of floats cannot hold.

Users get floats to compute with, and the table's ``attrs`` has the text, for a fit.
"""

import json
import re
from typing import TYPE_CHECKING

import numpy as np

from ...core.base.types import Array
from .cells import Figure, as_cells, is_blank

if TYPE_CHECKING:
    from pandas import DataFrame

_KEY = "levels_as_written"


def remember_spelling(shown: "DataFrame", written: "DataFrame") -> None:
    """Note in ``shown`` the cells of ``written`` that its floats have changed."""
    kept = {}
    for label in shown:
        if shown[label].dtype.kind == "f" and written[label].dtype == object:
            cells = written[label].to_numpy()
            if len(lost := np.flatnonzero([_is_lost(cell) for cell in cells])):
                kept[label] = dict(
                    zip(_keys(shown, label)[lost], cells[lost], strict=True)
                )
    if kept:
        shown.attrs[_KEY] = json.dumps(kept)  # pandas copies attrs at every step


def as_spelled(table: "DataFrame") -> "DataFrame":
    """Put that text back, in the rows that have not been edited since."""
    kept = json.loads(table.attrs.pop(_KEY, "{}"))
    for label, texts in kept.items():
        whole = all(list(table).count(c) == 1 for c in ("onset", "trial_type", label))
        if whole and table[label].dtype.kind == "f":
            cells = list(map(texts.get, _keys(table, label), table[label].tolist()))
            table[label] = as_cells(cells, ".")
    return table


def _is_lost(cell: object) -> bool:
    if isinstance(cell, Figure):
        padded = not cell.alone or re.match(r"0\d", cell)
        return bool(padded) and "," not in cell
    return isinstance(cell, str) and not is_blank(cell)


def _keys(table: "DataFrame", label: str) -> Array:
    """Know each cell by its event and its value, which sorting and filtering keep."""
    columns = (table[each].tolist() for each in ("onset", "trial_type", label))
    return np.array([repr(row) for row in zip(*columns, strict=True)], object)
