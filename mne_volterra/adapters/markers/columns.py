"""Decide whether a column that a model uses holds numbers or categories."""

import re
import unicodedata
from collections.abc import Collection
from typing import Literal, TypeAlias

import numpy as np

from ...core.base.journal import count, listing, warn
from ...core.base.types import Array
from ...core.design.bases import category_labels, is_number
from .cells import (
    Figure,
    Label,
    decimal_mark,
    is_blank,
    is_no_number,
    is_real,
    read_quantity,
)
from .spelling import as_code, warn_of_alike_levels

#: How a model uses a column. If "plain", the cells decide.
Use: TypeAlias = Literal["plain", "numbers", "categories"]

_SENTINELS = (-9999, -999, -99, 999, 9999, 99999)
_TRACKER_CODES = (2**15 - 1, 2**15, 2**16 - 1, 1e8, 2**31 - 1, 2**31, 2**32 - 1)
# What -1 and the sentinels become when milliseconds are divided by 1000.
_SCALED_SENTINELS = np.array([-1, *_SENTINELS]) / 1000
# Nobody responds sooner than this many seconds.
_QUICKEST_RESPONSE = 0.05
# A designed factor has fewer levels than this, and a measurement more.
_MANY_VALUES = 10
# A value this many times farther from the middle than all the rest is no measurement.
_FAR = 10
# An amount with a unit or a spreadsheet's apostrophe, or a time or date in local form.
_WITH_UNIT = re.compile(
    r"[-+−]?[$€£'][-\d.,]+|[-+−]?[\d.,]+ ?(s|°|[$€£]|[^\W\d]{2,7})"
    r"|(\d+([./-])\d+\3\d+ ?)?(\d+:\d\d[\d:.,]*( ?[AP]M)?)?"
)


def column_values(
    name: str, cells: Array, use: Use = "plain", levels: Collection[str] | None = None
) -> Array:
    """Type a column, given its cells from ``as_cells`` for all runs together.

    Gives floats with NaN, or labels with None, where a value is missing. Text that
    holds no numbers gives labels whatever the ``use``, for the caller to refuse.
    ``levels`` are those of an earlier fit, which has settled all doubts.
    """
    if cells.dtype.kind == "f":
        return cells
    if cells.ndim != 1:
        return column_values(name, cells.ravel(), use, levels).reshape(cells.shape)
    if use != "categories" and all(type(cell) is Figure for cell in cells):
        return np.array([cell.number for cell in cells], float)
    places: dict[tuple[object, object], int] = {}
    try:
        # One spelling can be two numbers, in runs with different decimal marks.
        keys = ((getattr(cell, "number", type(cell)), cell) for cell in cells)
        which = [places.setdefault(key, len(places)) for key in keys]
    except TypeError:
        raise ValueError(
            f"The column {name!r} holds a list or an array in a cell. Give one number "
            "or label for each row, with a column for each dimension."
        ) from None
    distinct = cells[np.unique(which, return_index=True)[1]]
    return _typed(name, distinct, use, levels)[which]


def _typed(name: str, cells: Array, use: Use, levels: Collection[str] | None) -> Array:
    declared = any(isinstance(cell, Label) for cell in cells)
    blank, wordless = (
        np.array([test(cell) for cell in cells], bool)
        for test in (is_blank, is_no_number)
    )
    mark = decimal_mark({c.strip() for c in cells if isinstance(c, str)}, ".")
    numbers = np.full(len(cells), np.nan)
    numbers[~wordless] = [read_quantity(cell, mark) for cell in cells[~wordless]]
    unread = np.isnan(numbers) | np.isinf(numbers) & [isinstance(c, str) for c in cells]
    numeric = not unread[~wordless].any()
    wanted = use == "numbers" or (use == "plain" and not declared)
    if (
        numeric
        and wanted
        and _are_measured(name, cells[~wordless], numbers[~wordless], use)
    ):
        return numbers
    if numeric and not declared:
        # Among categories, "none" is one more, as in 1, 2 or no distractors.
        named = ("none", "None", "NONE", "null", *(levels or ()))
        blank |= wordless & [str(cell).strip() not in named for cell in cells]
    labels = np.full(len(cells), None)
    labels[~blank] = _labels(cells[~blank], numbers[~blank])
    if levels is None and not declared and use != "numbers":
        warn_of_alike_levels(name, set(labels[~blank]))
        if use == "plain":
            _warn_of_units(name, set(labels[~blank]))
    return labels


def _are_measured(name: str, cells: Array, numbers: Array, use: Use) -> bool:
    """Tell numbers from the few labels, such as "1" and "2", that only look so."""
    percent = np.array([str(cell).rstrip().endswith("%") for cell in cells], bool)
    if percent.any() and np.abs(numbers[~percent]).max(initial=0) > 1:
        warn(
            f"Only some cells of {name!r} are percentages, and {cells[percent][0]} is "
            f"read as {numbers[percent][0]:g}. Write them all in one way."
        )
    n_values = len(np.unique(numbers))
    is_text = [isinstance(c, str) and not isinstance(c, Figure) for c in cells]
    if (
        use == "numbers"
        or n_values > _MANY_VALUES
        or not (any(is_text) and all(is_text))
    ):
        return True
    if n_values > 2 and not all(re.fullmatch(r"[-+]?\d+", c.strip()) for c in cells):
        warn(
            f"{name!r} holds text such as {str(cells[0])!r}, and is fitted as "
            f"{n_values} categories. In a formula, write C({name}) for that, or "
            f"I({name}) for a straight line."
        )
    return False


def _warn_of_units(name: str, levels: set[str]) -> None:
    measured = sorted(filter(_WITH_UNIT.fullmatch, levels))
    if len(measured) > max(_MANY_VALUES, len(levels) / 2):
        warn(
            f"{name!r} holds text such as {measured[0]!r}, and is fitted as "
            f"{len(levels)} categories. In a formula, write C({name}) for that. For a "
            "straight line, give plain numbers, without their unit."
        )


def _labels(cells: Array, numbers: Array) -> list[str]:
    """Spell levels as written, but alike where runs write one number differently."""
    labels, spelled = [], dict[float, str]()
    for cell, label in zip(cells, category_labels(cells).tolist(), strict=True):
        label = " ".join(unicodedata.normalize("NFC", label).split())
        labels.append(as_code(label.replace(",", ".") if _has_comma(cell) else label))
    for k in sorted(range(len(cells)), key=lambda k: (len(labels[k]), labels[k])):
        spelled[numbers[k]] = labels[k]  # the longest, so that "01" stands for 1 too
    twice = {c.number for c in cells if isinstance(c, Figure) and not c.alone}
    # pandas reads TRUE as True, but only in a run that has no other words.
    words = {cell.lower(): cell for cell in cells if isinstance(cell, str)}
    for k, cell in enumerate(cells):
        if isinstance(cell, bool | np.bool_):
            labels[k] = words.get(labels[k].lower(), labels[k])
        elif (is_real(cell) or isinstance(cell, Figure)) and numbers[k] not in twice:
            labels[k] = spelled[numbers[k]]
    return labels


def _has_comma(cell: object) -> bool:
    """Tell whether a cell is a number with a decimal comma."""
    point = str(cell).replace(",", ".")
    return isinstance(cell, Figure) and is_number(point) and float(point) == cell.number


def warn_of_doubtful_values(name: str, values: Array, use: Use = "plain") -> None:
    """Point out a covariate whose missing values would pass for data."""
    if values.dtype.kind == "f":
        if (coded := _far_out(values, use != "categories")).any():
            warn(
                f"The covariate {name!r} holds {values[coded][0]:g} in "
                f"{count(int(np.sum(values == values[coded][0])), 'row')}, far from "
                "its other values. If that means missing, write n/a or NaN; if it is "
                "in another unit, convert it."
            )
        return
    levels = {label for label in values.flat if label is not None}
    words = sorted(level for level in levels if not is_number(level))
    n_numbers = len(levels) - len(words)
    if words and (n_numbers > _MANY_VALUES or n_numbers >= 3 * len(words)):
        warn(
            f"The covariate {name!r} is fitted as {len(levels)} categories, because "
            f"it holds {listing(words, 3)}. For a linear term, give numbers, with n/a "
            "or NaN where one is missing."
        )


def _far_out(values: Array, measured: bool) -> Array:
    """Find the values that are too far from all others to have been measured."""
    distinct = np.unique(values[np.isfinite(values)])
    if measured and len(distinct) > _MANY_VALUES:
        middle = distinct[(len(distinct) - 1) // 2]
        reach = np.sort(np.abs(distinct - middle))[len(distinct) // 2 :]
        # Long tails, as of word frequencies, allow for wider gaps.
        gaps = reach[1:] > reach[:-1] * np.maximum(_FAR, reach[:-1] / reach[0])
        if gaps.any():
            return np.isfinite(values) & (
                np.abs(values - middle) > reach[gaps.argmax()]
            )
        # One run in seconds and one in milliseconds make two clusters.
        above = distinct[distinct > 0][_MANY_VALUES:-_MANY_VALUES]
        if (leaps := above[1:] > _FAR**2 * above[:-1]).any():
            return np.isfinite(values) & (values > above[leaps.argmax()])
        # Below sizes or positions, -1 is a code unless it begins a series of steps.
        step = np.median(np.diff(distinct))
        if distinct[0] == -1 and distinct[1] >= 0 and distinct[1] + 1 > 2 * step:
            return values == -1
    coded = np.isin(values, _SENTINELS) | np.isin(np.abs(values), _TRACKER_CODES)
    others = np.abs(values[~coded & np.isfinite(values)])
    return coded & (np.abs(values) > 5 * others.max(initial=0))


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
