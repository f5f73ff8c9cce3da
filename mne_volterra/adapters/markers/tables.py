"""Read event tables as people save them, and refuse those that could be misread."""

from __future__ import annotations

import re
from datetime import UTC, datetime
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from ...core.base.checks import check_name, check_option
from ...core.base.journal import count, listing, note, warn
from ...core.design.bases import category_labels
from ..optional import is_data_frame, pandas
from ..types import FileName
from .columns import BLANKS, as_numbers, without_missed_responses
from .markers import JOINS, as_code
from .table_files import decode, header_key, parse
from .table_numbers import Cell, as_seconds, decimal_mark, read_numbers, unread_cells

if TYPE_CHECKING:
    from pandas import DataFrame

#: The key of ``attrs`` that marks a table of MNE's annotations, and holds its date.
ORIG_TIME = "orig_time"
#: The key that says if MNE surely wrote it: anyone may use the same three columns.
FROM_MNE = "from_mne"

_ANNOTATION_COLUMNS = ["onset", "duration", "description"]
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
        ``"event"``.

    Examples
    --------
    >>> from pathlib import Path
    >>> import mne_volterra as mv
    >>> _ = Path("log.csv").write_text("time,event\n1.5,cue\n2.1,target\n")
    >>> table = mv.read_event_table("log.csv", onset="time", name="event")
    >>> table["onset"].tolist()
    [1.5, 2.1]
    """
    pd = pandas("Reading an event table")
    if decimal is not None:
        check_option("decimal", decimal, (".", ","))
    wanted = {"onset": onset, "duration": duration, "response_time": response_time}
    for option, column in (wanted | {"name": name or ""}).items():
        check_name(option, column)
    text = ""
    if is_data_frame(source):
        table, origin = _with_numbers(source.reset_index(drop=True)), "The table"
    elif isinstance(source, str | PathLike):
        origin = repr(Path(source).name)
        remedy = "Name the column with read_event_table(..., onset=...)."
        table = parse(text := decode(Path(source), encoding), onset, origin, remedy)
    else:
        raise TypeError(
            f"Expected a DataFrame or a file name; got {type(source).__name__}."
        )
    table = table.rename(columns=lambda column: str(column).strip())
    attrs = dict(table.attrs)
    if [header_key(c) for c in table.columns[:3]] == _ANNOTATION_COLUMNS:
        table, dating = _in_seconds(table, text)
        attrs = dating | attrs
    table = (
        table.map(_clean)
        .dropna(how="all")
        .astype(
            {c: "category" for c in table if str(table[c].dtype) == "category"}
            if table.columns.is_unique
            else {}
        )
    )
    table = _rename(table, wanted, name, origin)
    # A header repeated where two logs were pasted together is no event.
    table = table.loc[
        [header_key(str(cell)) != header_key(onset) for cell in table["onset"]]
    ]
    mark = decimal or decimal_mark(table, origin)
    for column in table:
        if column in wanted:
            table[column] = as_seconds(table[column], wanted[column], mark, origin)
        elif column != "trial_type" and not is_data_frame(source):
            numbers = read_numbers(table[column], mark)
            if numbers.count() and not unread_cells(table[column], numbers).any():
                table[column] = numbers
    table = _drop_untimed(table, onset, origin)
    table["trial_type"] = pd.Series(_names(table), table.index, object)
    table = table.reset_index(drop=True)
    table.attrs = attrs
    return table


def _names(table: DataFrame) -> list[str]:
    """Name every row. One without a name may be marked as a gap in another column."""
    names = table["trial_type"].to_numpy(dtype=object, copy=True)
    unnamed = table["trial_type"].isna().to_numpy()
    names[unnamed] = "n/a"
    for label in table:
        key = header_key(label).removesuffix("_original")
        if key in _NAME_COLUMNS and key != "condition":
            cells = table[label].to_numpy(dtype=object)
            gaps = unnamed & [_marks_gap(str(cell)) for cell in cells]
            names[gaps] = cells[gaps]
    labels = category_labels(names).tolist()
    # Among fractions, "1.0" is a level and no code.
    if any(re.fullmatch(r"-?\d*[.,]\d+", as_code(label)) for label in set(labels)):
        return labels
    return [as_code(label) for label in labels]


def _marks_gap(name: str) -> bool:
    return name in JOINS or bool(re.match(r"bad(?![a-z])", name.lower()))


def _with_numbers(table: DataFrame) -> DataFrame:
    """Restore the columns that a missing value such as "n/a" has made text."""
    for k, (label, column) in enumerate(table.items()):
        labels = header_key(str(label)) in _NAME_COLUMNS
        if column.dtype.kind == "O" and str(column.dtype) != "category" and not labels:
            values = column.to_numpy(dtype=object, na_value=None)
            if (numbers := as_numbers(values)) is not None:
                table.isetitem(k, numbers)
    return table


def _in_seconds(
    table: DataFrame, text: str
) -> tuple[DataFrame, dict[str, datetime | bool | None]]:
    """Read the onsets of MNE's annotation tables, and the date they count from."""
    pd, onsets = pandas("Reading an event table"), table.iloc[:, 0]
    orig_time = None
    if stated := re.search(r"^# orig_time : (.+)$", text, re.MULTILINE):
        orig_time = datetime.fromisoformat(stated[1].strip()).replace(tzinfo=UTC)
    if len(onsets) and re.match(r"\d{4}-\d\d-\d\d", str(onsets.iloc[0])):
        moments = pd.to_datetime(onsets, utc=True, format="ISO8601")
        midnight = moments.min().normalize()
        # MNE dates undated annotations to 1970.
        orig_time = None if midnight.timestamp() == 0 else midnight.to_pydatetime()
        onsets = moments - midnight
    if timed := onsets.dtype.kind == "m":
        table = table.copy()
        table.isetitem(0, onsets.dt.total_seconds())
    from_mne = timed or text.startswith("# MNE-Annotations")
    return table, {ORIG_TIME: orig_time, FROM_MNE: from_mne}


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


def _clean(cell: Cell) -> Cell:
    if not isinstance(cell, str):
        return cell
    return np.nan if cell.strip().lower() in BLANKS else cell.strip()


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
    table = table.set_axis(labels, axis=1)
    table = table.loc[:, ~table.columns.duplicated()]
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
