"""Read what a table says about each subject."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..core.base.journal import listing
from ..core.base.types import Array
from .markers.cells import as_cells
from .markers.columns import Use, column_values, warn_of_doubtful_values
from .markers.sidecars import declared_levels, sidecar_beside, with_levels
from .markers.table_files import decode, header_key, parse
from .optional import is_data_frame
from .types import FileName

if TYPE_CHECKING:
    from pandas import DataFrame

_ID = "participant_id"


def read_participants(
    source: "FileName | DataFrame", keys: list[object], columns: dict[str, Use]
) -> tuple[dict[str, Array], dict[str, list[str]]]:
    """Get some columns, as numbers or text, with a row for each of the ``keys``.

    A column is typed by the rows that are used, so other subjects play no part. Also
    gives the order of the levels in any categorical columns.
    """
    if isinstance(source, str | PathLike):
        path = Path(source).expanduser()
        table = parse(decode(path, None), _ID, repr(path.name), "Give it one.")
        levels = declared_levels(sidecar_beside(path))
    elif is_data_frame(source):
        table, levels = source, {}
    else:
        raise TypeError(
            "subjects must be a DataFrame, or a file such as participants.tsv; got "
            f"{type(source).__name__}."
        )
    table = table.iloc[_rows(table, keys)]
    found, orders = {}, {}
    for name, use in columns.items():
        if (n := list(table.columns).count(name)) != 1:
            raise ValueError(
                f"The formula needs one column {name!r}, but the table of subjects has "
                f"{n or 'none'}. Its columns are {listing(table.columns)}."
            )
        column = table[name]
        if str(column.dtype) == "category":
            declared = as_cells(column.cat.categories.astype("category"))
            orders[name] = column_values(name, declared).tolist()
        column = with_levels(column, levels.get(name, {}))
        # A file has no times to show its decimal mark; a DataFrame is read like a file.
        has_point = column.astype(str).str.contains(r"\d\.\d").any()
        cells = as_cells(column, "." if has_point else ",")
        values = found[name] = column_values(name, cells, use)
        blank = ~np.isfinite(values) if values.dtype.kind == "f" else values == None  # noqa: E711
        if blank.any():
            lacking = listing(keys[k] for k in np.flatnonzero(blank))
            raise ValueError(
                f"{name!r} is missing for {lacking}. Fill it in, or leave out those "
                "subjects or the column."
            )
        if values.dtype.kind == "f":
            warn_of_doubtful_values(name, values, use)
    return found, orders


def _rows(table: "DataFrame", keys: list[object]) -> list[int]:
    named = [c for c in table.columns if header_key(str(c)) == header_key(_ID)]
    names = list(table[named[0]] if named else table.index)
    labels = list(map(_label, names))
    if lost := [key for key in keys if _label(key) not in labels]:
        raise ValueError(
            f"The table of subjects has no row for {listing(lost)}. Its "
            f"{_ID if named else 'index'} holds {listing(names, 6)}. Add the rows, or "
            "pass the results as a dict with those keys."
        )
    if twice := [key for key in keys if labels.count(_label(key)) > 1]:
        raise ValueError(
            f"The table of subjects has several rows for {listing(twice)}. Keep one."
        )
    rows = [labels.index(_label(key)) for key in keys]
    by_position = not named and keys == list(range(len(keys))) == names[: len(keys)]
    if len(set(rows)) < len(rows) or (by_position and len(names) > len(keys)):
        raise ValueError(
            f"The results ({listing(keys, 8)}) do not each have a row of their own "
            f"among the table's {len(names)}. Pass them as dicts, with one key for "
            "each subject."
        )
    return rows


def _label(key: object) -> str:
    """BIDS writes one subject as "sub-01" in tables, and as "01" in paths."""
    return str(key).strip().removeprefix("sub-")
