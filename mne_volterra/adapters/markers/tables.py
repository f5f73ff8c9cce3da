"""Read event tables as people save them, and refuse those that could be misread."""

from __future__ import annotations

import re
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from ...core.base.checks import check_name, check_option
from ...core.base.journal import count, listing, note, warn
from ...core.base.types import Array
from ...core.design.bases import category_labels
from ..optional import is_data_frame, pandas
from ..types import FileName
from .cells import (
    BLANKS,
    Figure,
    as_cells,
    is_blank,
    is_no_number,
    plain_numbers,
    read_number,
)
from .columns import without_missed_responses
from .markers import JOINS, Log
from .sidecars import Levels, declared_levels, sidecar_beside, with_levels
from .spelling import as_code
from .table_files import decode, header_key, parse
from .table_origin import with_origin
from .table_spelling import as_spelled, remember_spelling

if TYPE_CHECKING:
    from pandas import DataFrame, Series

_TIME_COLUMNS = ("onset", "duration", "response_time")
_NAME_COLUMNS = (
    "trial_type",
    "event_type",
    "description",
    "name",
    "condition",
    "value",
)
# A typical response slower than this many seconds must be in milliseconds.
_SLOWEST_RESPONSE = 20.0


def read_event_table(
    source: FileName | DataFrame,
    *,
    onset: str = "onset",
    duration: str = "duration",
    name: str | None = None,
    response_time: str = "response_time",
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
) -> DataFrame:
    r"""Read a BIDS ``events.tsv``, a CSV file or a DataFrame as a table of events.

    The fitting functions call this themselves. Call it to name other columns, or to
    filter the rows first. The separator, encoding and decimal mark are detected, and
    letter case in the header, blank rows and lines above the header are ignored.

    Parameters
    ----------
    source : path-like | DataFrame
        The table.
    onset : str
        The column of onsets, in seconds from the first sample of the data. A table
        of MNE's annotations keeps their origin.
    duration : str
        The column of durations in seconds, if there is one.
    name : str | None
        The column of event names. None takes the first that is not empty of
        ``trial_type``, ``event_type``, ``description``, ``name``, ``condition`` and
        ``value``.
    response_time : str
        The column of response times in seconds, if there is one.
    encoding : str | None
        The file's encoding, if detection gets it wrong.
    decimal : "." | "," | None
        The decimal mark, if the file leaves it ambiguous.

    Returns
    -------
    table : DataFrame
        All the columns, with the four above renamed ``onset``, ``duration``,
        ``trial_type`` and ``response_time``. Events without a name column are called
        ``"event"``. A file's columns of numbers are floats, or Categorical if the
        JSON file of the same name lists their ``Levels``. A table of MNE's annotations
        gains the column ``onset_origin``, which says what the onsets count from.

    Examples
    --------
    >>> from pathlib import Path
    >>> import mne_volterra as mv
    >>> _ = Path("log.csv").write_text("time,event\n1.5,cue\n2.1,target\n")
    >>> table = mv.read_event_table("log.csv", onset="time", name="event")
    >>> table["onset"].tolist()
    [1.5, 2.1]
    """
    table = read_log(
        source, onset, duration, name, response_time, encoding, decimal
    ).table
    shown = table.copy()
    for label in table.columns.difference([*_TIME_COLUMNS, "trial_type"]):
        shown[label] = _as_shown(table[label], is_data_frame(source))
    remember_spelling(shown, table)
    return shown


def _as_shown(column: Series, from_frame: bool) -> Series:
    """Give a column in pandas' own types, with floats for a column of numbers."""
    pd, cells = pandas("Reading an event table"), column.to_numpy(dtype=object)
    if str(column.dtype) == "category" and not from_frame:
        numbers = plain_numbers(as_cells(cells, "."))
        shown = column if numbers is None else pd.Categorical(numbers, ordered=True)
        return pd.Series(shown, column.index)
    if column.dtype != object:
        return column
    names = from_frame and header_key(str(column.name)) in _NAME_COLUMNS
    numbers = None if names else plain_numbers(cells)
    if numbers is not None and (np.isfinite(numbers).any() or column.isna().all()):
        return pd.Series(numbers, column.index)
    return column.map(lambda cell: str(cell) if isinstance(cell, Figure) else cell)


def read_log(
    source: FileName | DataFrame,
    onset: str = "onset",
    duration: str = "duration",
    name: str | None = None,
    response_time: str = "response_time",
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    levels: Levels | None = None,
) -> Log:
    """Read a table's times and names, and leave its other cells as they are written.

    ``levels`` take the place of those in the JSON file beside it.
    """
    pd = pandas("Reading an event table")
    if decimal is not None:
        check_option("decimal", decimal, (".", ","))
    wanted = {"onset": onset, "duration": duration, "response_time": response_time}
    for option, column in (wanted | {"name": name or ""}).items():
        check_name(option, column)
    text = ""
    if is_data_frame(source):
        table, origin = as_spelled(source.reset_index(drop=True)), "The table"
    elif isinstance(source, str | PathLike):
        origin = repr(Path(source).name)
        remedy = "Name the column with read_event_table(..., onset=...)."
        table = parse(text := decode(Path(source), encoding), onset, origin, remedy)
        if levels is None:
            levels = declared_levels(sidecar_beside(Path(source)))
    else:
        raise TypeError(
            f"Expected a DataFrame or a file name; got {type(source).__name__}."
        )
    table = table.rename(columns=lambda column: str(column).strip())
    for k, (_, own) in enumerate(list(table.items())):
        table.isetitem(k, _cleaned(own, not text))
    table = with_origin(table.dropna(how="all"), text)
    attrs = dict(table.attrs)
    table = _rename(table, wanted, name, origin)
    # A header repeated where two logs were pasted together is no event.
    words = {c for c in table["onset"] if isinstance(c, str) and not c[0].isdigit()}
    headers = [word for word in words if header_key(word) == header_key(onset)]
    table = table.loc[~table["onset"].isin(headers)]
    mark = decimal or _decimal_mark(table, origin)
    for column in table:
        if column in wanted:
            table[column] = _as_seconds(table[column], wanted[column], mark, origin)
        elif column != "trial_type":
            if text:
                cells = as_cells(table[column], mark)
                table[column] = pd.Series(cells, table.index, object)
            table[column] = with_levels(table[column], (levels or {}).get(column, {}))
    table = _drop_untimed(table, onset, origin)
    table["trial_type"] = pd.Series(_names(table), table.index, object)
    table = table.reset_index(drop=True)
    table.attrs = attrs
    return Log(table)


def _cleaned(column: Series, from_frame: bool) -> Series:
    """Strip the text in a column, and make its blank cells NaN."""
    if str(column.dtype) == "category":
        return column.astype(object).map(_clean).astype("category")
    if column.dtype.kind != "O":
        return column
    cells = column.to_numpy(dtype=object)
    if from_frame:
        cells = np.where(column.isna(), cells, as_cells(column))
    cells = np.fromiter(map(_clean, cells), object, len(column))
    return type(column)(cells, column.index, object, column.name)


def _decimal_mark(table: DataFrame, origin: str) -> str:
    """Tell by the times whether decimals follow a point or a comma."""
    columns = [c for c in _TIME_COLUMNS if c in table]
    cells = [cell for c in columns for cell in table[c] if isinstance(cell, str)]
    commas = [cell for cell in cells if re.fullmatch(r"[-+−]?[\d.]*,[\d,.eE+-]*", cell)]
    points = [cell for cell in cells if re.fullmatch(r"[-+−]?\d*\.\d+([eE].*)?", cell)]
    if not commas:
        return "."
    grouped = all(re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", cell) for cell in commas)
    if points or grouped or any("." in cell for cell in commas):
        raise ValueError(
            f"{origin} has the time {commas[0]!r}, whose comma may mark decimals or "
            "thousands. Pass decimal=',' or decimal='.' to read_event_table."
        )
    return ","


def _as_seconds(column: Series, label: str, mark: str, origin: str) -> Array:
    """Require a number, or a blank, in every cell."""
    cells = column.to_numpy(dtype=object)
    numbers = np.array([read_number(cell, mark) for cell in cells], float)
    for k in np.flatnonzero(~np.isfinite(numbers)):
        if not is_no_number(cells[k]):
            raise ValueError(
                f"{origin} has {cells[k]!r} in column {label!r} (row "
                f"{column.index[k]}), which is not a number of seconds. Correct "
                "it, or write n/a."
            )
    return numbers


def _names(table: DataFrame) -> list[str]:
    """Name every row. One without a name may be marked as a gap in another column."""
    names = table["trial_type"].to_numpy(dtype=object, copy=True)
    unnamed = table["trial_type"].isna().to_numpy()
    names[unnamed] = "n/a"
    for label in table:
        key = header_key(label).removesuffix("_original")
        if key in _NAME_COLUMNS and key != "condition":
            cells = table[label].to_numpy(dtype=object)
            gaps = [k for k in np.flatnonzero(unnamed) if _marks_gap(str(cells[k]))]
            names[gaps] = cells[gaps]
    labels = category_labels(names).tolist()
    # Among fractions, "1.0" is a level and no code.
    codes = {label: as_code(label) for label in set(labels)}
    if any(re.fullmatch(r"-?\d*[.,]\d+", code) for code in codes.values()):
        return labels
    return [codes[label] for label in labels]


def _marks_gap(name: str) -> bool:
    return name in JOINS or bool(re.match(r"bad(?![a-z])", name.lower()))


def with_responses(table: DataFrame) -> DataFrame:
    """Add an event called ``"response"`` for each response time."""
    tags = {tag for name in set(table["trial_type"]) for tag in name.split("/")}
    if "response_time" not in table or "response" in tags:
        return table
    times = table["response_time"].to_numpy()
    table = table.assign(
        response_time=without_missed_responses("response_time", times, True)
    )
    responses = table[table["response_time"].notna()]
    if (typical := responses["response_time"].median()) > _SLOWEST_RESPONSE:
        raise ValueError(
            f"The column 'response_time' has a median of {typical:g}, so it seems to "
            "be in milliseconds. BIDS uses seconds: divide the column by 1000."
        )
    onsets = responses["onset"] + responses["response_time"]
    responses = responses.assign(onset=onsets, duration=np.nan, trial_type="response")
    return pandas("Reading an event table").concat(
        [table, responses], ignore_index=True
    )


def _clean(cell: object) -> object:
    if not isinstance(cell, str) or isinstance(cell, Figure):
        return cell
    text = cell.strip()
    is_error = text[:1] == "#" and is_blank(text)
    return np.nan if is_error or text.lower() in BLANKS else text


def _rename(
    table: DataFrame, wanted: dict[str, str], name: str | None, origin: str
) -> DataFrame:
    keys = [header_key(column) for column in table.columns]
    filled = [k for k, has in zip(keys, table.notna().any(), strict=True) if has]
    name = name or next((key for key in _NAME_COLUMNS if key in filled), None)
    labels = list(table.columns)
    for standard, given in {**wanted, "trial_type": name or "trial_type"}.items():
        places = [k for k, key in enumerate(keys) if key == header_key(given)]
        if len(places) > 1:
            raise ValueError(
                f"{origin} has {len(places)} columns called {given!r}. Keep one."
            )
        if not places and (standard == "onset" or given != standard):
            raise ValueError(
                f"{origin} has no column {given!r}; its columns are "
                f"{listing(table.columns)}. Name the right one in read_event_table."
            )
        if places:
            labels = [f"{c}_original" if c == standard else c for c in labels]
            labels[places[0]] = standard
    # A column called value may hold measurements, so it also stays as it is.
    kept = {c: table.iloc[:, k] for k, c in enumerate(table) if keys[k] == "value"}
    table = table.set_axis(labels, axis=1)
    table = table.loc[:, ~table.columns.duplicated()].assign(**kept)
    defaults = {"duration": np.nan, "trial_type": "event"}
    return table.assign(**{c: v for c, v in defaults.items() if c not in table})


def _drop_untimed(table: DataFrame, label: str, origin: str) -> DataFrame:
    timed = table["onset"].notna()
    if not timed.any():
        raise ValueError(
            f"{origin} has no times in its column {label!r}: it is empty or all n/a. "
            "Take the events from the recording's stim channel or annotations."
        )
    if not timed.all():
        text = f"{count(int((~timed).sum()), 'row')} without an onset left out"
        note("Event table", text)
        warn(f"{origin} has {text}.")
    return table[timed].copy()
