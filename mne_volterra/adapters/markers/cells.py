"""Keep a column's cells as they were written, and read the number in one."""

import math
import re
from collections import Counter
from collections.abc import Collection, Mapping
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from ...core.base.types import Array

if TYPE_CHECKING:
    from pandas import Series

#: Cells that are missing in any column, whatever their letter case.
BLANKS = ("", "n/a")
#: These are missing too among numbers, but may be labels among text.
NO_NUMBER = ("na", "nan", "null", "none", "missing", "-", "--", "–", "—", ".", "?")
# What programs write for no value, and a spreadsheet's errors in several languages.
# In another letter case, "nat" and "Nan" are words.
_NO_VALUE = re.compile(
    r"|n/a|(?-i:nan|NaN|NAN|NaT)|<na>|err:\d+"
    r"|#(n/[abd]|nv|n\.a\.|##+|[^\W\d][\w/¡¿]*[!?]|[¡¿].*[!?])",
    re.IGNORECASE,
)
# Numbers with their thousands set apart, for each decimal mark.
_GROUPED = {
    mark: re.compile(
        rf"[-+]?[1-9]\d{{0,2}}([{other} \xa0\u202f'’]\d{{3}})+([{mark}]\d*)?"
    )
    for mark, other in ((".", ","), (",", "."))
}
_STOPWATCH = re.compile(r"(?:(-?\d+) days?,? \+?)?(\d+):(\d\d):(\d\d(?:[.,]\d+)?)")


class Label(str):
    """A cell of a column that is declared to hold categories."""


class Figure(str):
    """A number that is text only because its file, or its column, had to be.

    ``number`` is what it reads as, with the decimal mark of its own table. It is
    ``alone`` unless that table spells the number in another way too, as 1.1 and 1.10.
    """

    __slots__ = ("alone", "number")
    alone: bool
    number: float


def as_cells(column: "ArrayLike | Series", mark: str | None = None) -> Array:
    """Get a column as an array that can be indexed, and joined to those of other runs.

    Nothing is decided or refused here; see ``column_values``. ``mark`` is the decimal
    mark of the file, if the column comes from one.
    """
    dtype = getattr(column, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind in "fiu":
        return np.asarray(column).astype(float)
    cells: Array
    if _is_series(column):
        cells = column.to_numpy(dtype=object, copy=True)
        cells[np.asarray(column.isna())] = None
    elif isinstance(column, np.ndarray) and column.dtype.kind in "mM":
        cells = column.astype(f"{column.dtype.kind}8[us]").astype(object)
    elif isinstance(column, list | tuple):
        cells = np.fromiter(column, object, len(column))
    else:
        cells = np.array(column, dtype=object)
    if str(dtype) == "category":
        return _replaced(cells, {c: Label(c) for c in cells if c is not None})
    texts = {cell for cell in cells.flat if type(cell) in (str, np.str_)}
    if mark is None and not any(map(is_no_number, texts)):
        return cells
    own = decimal_mark(texts, mark or ".")
    if own == "," != mark:  # "1,2" may as well be a label
        return cells
    numbers = {text: read_number(text, own) for text in texts}
    spellings, figures = Counter(numbers.values()), {}
    for text, number in numbers.items():
        if math.isfinite(number):
            figure = figures[text] = Figure(text.strip())
            figure.number, figure.alone = number, spellings[number] == 1
    return _replaced(cells, figures) if figures else cells


def _is_series(column: "ArrayLike | Series") -> TypeGuard["Series"]:
    return hasattr(column, "isna")


def _replaced(cells: Array, new: Mapping[Any, object]) -> Array:
    kept = (new.get(c, c) if c.__hash__ else c for c in cells.flat)
    return np.fromiter(kept, object, cells.size).reshape(cells.shape)


def is_blank(cell: object) -> bool:
    """Recognise a cell that holds no value, in a column of any kind."""
    if isinstance(cell, str):
        return bool(_NO_VALUE.fullmatch(cell.strip()))
    if isinstance(cell, float):
        return math.isnan(cell)
    return cell is None or (np.ndim(cell) == 0 and is_blank(str(cell)))  # type: ignore[arg-type]


def is_no_number(cell: object) -> bool:
    """Recognise a cell that holds no value, if the others are numbers."""
    if isinstance(cell, str) and cell.strip().lower() in NO_NUMBER:
        return True
    return is_blank(cell)


def decimal_mark(texts: Collection[str], default: str) -> str:
    """Tell a column's decimal mark by the numbers that can be read in only one way."""
    if not any({".": ",", ",": "."}[default] in text for text in texts):
        return default
    shown = {
        found[1]
        for text in texts
        if (found := re.fullmatch(r"[-+−]?\d*([.,])\d+(e[-+]?\d+|\s?%)?", text, re.I))
        and not re.fullmatch(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}", text)
    }
    return shown.pop() if len(shown) == 1 else default


def read_number(cell: object, mark: str = ".") -> float:
    """Read a plain number, or give NaN. A length of time is in seconds."""
    if isinstance(cell, Figure):
        return cell.number
    if isinstance(cell, str):
        if not cell.replace(mark, "").isdigit():
            cell = cell.strip().replace("−", "-").replace("_", "?")
            if _GROUPED[mark].fullmatch(cell):
                cell = re.sub(rf"[^-\d{mark}]", "", cell)
        cell = cell.replace(mark, ".")
    elif isinstance(cell, timedelta):
        return cell.total_seconds()
    elif isinstance(cell, np.timedelta64):
        return float(cell / np.timedelta64(1, "s"))
    try:
        return float(cell)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return np.nan


def read_quantity(cell: object, mark: str) -> float:
    """Read a number, a percentage as a fraction, or a time in seconds; else NaN."""
    if isinstance(cell, float):
        return cell
    if isinstance(cell, bool | np.bool_):
        return np.nan
    if isinstance(cell, str) and not isinstance(cell, Figure):
        text = cell.strip()
        if text.endswith("%"):
            return read_number(text[:-1], mark) / 100
        if parts := _STOPWATCH.fullmatch(text):
            values = [float(part.replace(",", ".")) for part in parts.groups("0")]
            return float(np.dot(values, [86400, 3600, 60, 1]))
        if re.match(r"\d{4}-\d\d-\d\d", text):
            try:
                cell = datetime.fromisoformat(text)
            except ValueError:
                return np.nan
    if isinstance(cell, np.datetime64):
        cell = cell - np.datetime64("1970-01-01")
    if isinstance(cell, datetime):
        return (cell if cell.tzinfo else cell.replace(tzinfo=UTC)).timestamp()
    return read_number(cell, mark)


def plain_numbers(cells: Array) -> Array | None:
    """Get floats if every cell is a number or is missing; else None."""
    numbers = np.full(len(cells), np.nan)
    for k, cell in enumerate(cells):
        if isinstance(cell, float):
            numbers[k] = cell
        elif isinstance(cell, Figure) or is_real(cell):
            numbers[k] = read_number(cell)
        elif not is_no_number(cell):
            return None
    return numbers


def is_real(cell: object) -> bool:
    """Recognise a number that is held as one."""
    real = isinstance(cell, (float, int, np.integer, np.floating))
    return real and not isinstance(cell, (bool, np.timedelta64))
