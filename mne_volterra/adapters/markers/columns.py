"""Columns of a log as numbers or categories, however a missing value is written."""

from typing import TYPE_CHECKING, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from ...core.base.journal import count, listing, warn
from ...core.base.types import Array
from ...core.design.bases import category_labels, is_number

if TYPE_CHECKING:
    from pandas import Series

#: Cells that are missing in any column.
BLANKS = ("", "n/a")
#: These are missing too among numbers, but may be labels among text.
NO_NUMBER = (
    "na",
    "nan",
    "null",
    "none",
    "#n/a",
    "<na>",
    "missing",
    "-",
    "--",
    ".",
    "?",
)
_SENTINELS = (-9999, -999, -99, 999, 9999, 99999)
# What -1 and those become when milliseconds are divided by 1000.
_SCALED_SENTINELS = np.array([-1, *_SENTINELS]) / 1000
# Nobody responds sooner than this many seconds.
_QUICKEST_RESPONSE = 0.05
# A designed factor has fewer levels than this, and a measurement more.
_MANY_VALUES = 10


def column_values(column: "ArrayLike | Series") -> Array:
    """Get a column as floats, or as text with None where it is missing."""
    categorical = str(getattr(column, "dtype", "")) == "category"
    if _is_series(column):
        if column.dtype.kind in "fiu" and isinstance(column.dtype, np.dtype):
            return column.to_numpy(dtype=float)
        column = np.where(column.isna(), None, column.to_numpy(dtype=object))
    if type(column) is np.ndarray and column.dtype.kind in "fiu":
        return column.astype(float)
    values = np.array(column, dtype=object)
    if not categorical and (numbers := as_numbers(values)) is not None:
        return numbers
    missing = _is_missing(values, BLANKS)
    values[missing] = None
    values[~missing] = category_labels(values[~missing])
    return values


def as_numbers(values: Array) -> Array | None:
    """Read numbers, even if one written-out missing value made them all text.

    Digits that are text for no such reason are taken to be labels.
    """
    if any(isinstance(value, bool | np.bool_) for value in values.flat):
        return None
    text = np.array([isinstance(v, str) for v in values.flat], bool)
    missing = _is_missing(values, BLANKS + NO_NUMBER)
    if text.any() and (missing.all() or not (text & missing.ravel()).any()):
        return None
    try:
        return np.where(missing, np.nan, values).astype(float)
    except (TypeError, ValueError):
        return None


def warn_of_doubtful_values(name: str, values: Array) -> None:
    """Point out a covariate whose missing values would pass for data."""
    if values.dtype.kind == "f":
        coded = np.isin(values, _SENTINELS)
        others = np.abs(values[~coded & np.isfinite(values)])
        if coded.any() and np.abs(values[coded]).min() > 5 * others.max(initial=0):
            warn(
                f"The covariate {name!r} holds {values[coded][0]:g} in "
                f"{count(int(coded.sum()), 'row')}, far from its other values. If that "
                "means missing, write n/a or NaN."
            )
        return
    levels = set(category_labels(values[~_is_missing(values, ())]).tolist())
    words = sorted(level for level in levels if not is_number(level))
    n_numbers = len(levels) - len(words)
    if n_numbers > _MANY_VALUES or (words and n_numbers >= 3 * len(words)):
        cause = f"it holds {listing(words, 3)}" if words else "its numbers are text"
        warn(
            f"The covariate {name!r} is fitted as {len(levels)} categories, because "
            f"{cause}. For a linear term, give numbers, with n/a or NaN where one is "
            "missing."
        )


def without_missed_responses(name: str, times: Array, measured: bool) -> Array:
    """Blank the numbers, such as 0, -1 or 9.999, by which loggers mark no response.

    Unless the times are known to be ``measured``, they have to look it: a designed
    interval may well be 0.
    """
    coded = ((times <= 0) & (times == np.round(times))) | np.isin(times, _SENTINELS)
    scaled = np.isclose(times[:, None], _SCALED_SENTINELS, rtol=1e-6).any(1)
    others = times[~coded & ~scaled & np.isfinite(times)]
    if not (measured or len(np.unique(others)) > _MANY_VALUES):
        return times
    coded |= scaled & (times < 0)
    for value in np.unique(times[scaled & (times > 0)]):
        coded |= (times == value) & _stands_out(
            value, int(np.sum(times == value)), others
        )
    if others.min(initial=np.inf) < _QUICKEST_RESPONSE:
        # Among anticipations, such a number is a code only if it stands apart.
        reach = np.ptp(others) / 4
        coded &= (times < others.min() - reach) | (times > others.max() + reach)
    if coded.any():
        warn(
            f"{name!r} is {listing(np.unique(times[coded]).tolist())} in "
            f"{count(int(coded.sum()), 'row')}, which is taken to mean no response. "
            "Write n/a or NaN there; give real responses at such times as events."
        )
    return np.where(coded, np.nan, times)


def _stands_out(value: float, number: int, others: Array) -> bool:
    """Tell whether a possible time is too late, or too frequent, to be a real one."""
    if len(others) == 0:
        return False
    counts = np.unique(others, return_counts=True)[1]
    if len(counts) > _MANY_VALUES and number > 3 * counts.max() + 1:
        return True
    # One slow response is no surprise, unless it is far slower than any other.
    reach = np.ptp(others) / 4 if number > 1 else 2 * others.max()
    return bool(
        value > others.max() + reach and (len(counts) > _MANY_VALUES or value > 1)
    )


def _is_series(column: "ArrayLike | Series") -> TypeGuard["Series"]:
    return hasattr(column, "isna")


def _is_missing(values: Array, words: tuple[str, ...]) -> Array:
    missing = [
        v.strip().lower() in words if isinstance(v, str) else v is None or v != v
        for v in values.flat
    ]
    return np.array(missing, bool).reshape(values.shape)
