"""Read event tables as people save them, and refuse those that could be misread."""

import codecs
import io
import re
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..core.bases import category_labels
from ..core.journal import count, listing, note, warn
from .optional import is_data_frame, pandas, require

_NAME_COLUMNS = (
    "trial_type",
    "event_type",
    "description",
    "name",
    "condition",
    "value",
)
_MISSING = ("", "n/a")
# These are missing too among numbers, but may be labels among text.
_NO_NUMBER = ("na", "nan", "null", "#n/a", "<na>", "-")
_SEPARATORS = ("\t", ";", ",", "|", r"\s+")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_HEADER_LINES = 50
# A typical response slower than this many seconds must be in milliseconds.
_SLOWEST_RESPONSE = 20.0


def read_event_table(
    source: Any,
    *,
    onset: str = "onset",
    duration: str = "duration",
    name: str | None = None,
    response_time: str = "response_time",
    encoding: str | None = None,
    decimal: str | None = None,
) -> Any:
    """Read a BIDS ``events.tsv``, a CSV file or a DataFrame as a table of events.

    The fitting functions call this themselves. Call it to name other columns, or to
    filter the rows first. The separator, encoding and decimal mark are detected, and
    letter case in the header, blank rows and lines above the header are ignored.

    Parameters
    ----------
    source : path-like | DataFrame
        The table.
    onset : str
        The column of onsets, in seconds from the first sample of the data.
    duration : str
        The column of durations in seconds, if there is one.
    name : str | None
        The column of event names. None takes the first found of ``trial_type``,
        ``event_type``, ``description``, ``name``, ``condition`` and ``value``.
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
    """
    pd = pandas("Reading an event table")
    if is_data_frame(source):
        table, origin = source.reset_index(drop=True), "The table"
    elif isinstance(source, str | PathLike):
        origin = repr(Path(source).name)
        table = _parse(_decode(Path(source), encoding), onset, origin)
    else:
        raise TypeError(
            f"Expected a DataFrame or a file name; got {type(source).__name__}."
        )
    table = table.rename(columns=lambda column: str(column).strip())
    table = (
        table.map(_clean)
        .dropna(how="all")
        .astype(
            {c: "category" for c in table if str(table[c].dtype) == "category"}
            if table.columns.is_unique
            else {}
        )
    )
    wanted = {"onset": onset, "duration": duration, "response_time": response_time}
    table = _rename(table, wanted, name, origin)
    # A header repeated where two logs were pasted together is no event.
    table = table.loc[[_key(str(cell)) != _key(onset) for cell in table["onset"]]]
    mark = decimal or _decimal_mark(table, origin)
    for column in table:
        if column in wanted:
            table[column] = _times(table[column], wanted[column], mark, origin)
        elif column != "trial_type" and not is_data_frame(source):
            numbers = _numbers(table[column], mark)
            if numbers.count() and not _unread(table[column], numbers).any():
                table[column] = numbers
    table = _drop_untimed(table, onset, origin)
    names = table["trial_type"].astype(object).where(table["trial_type"].notna(), "n/a")
    table["trial_type"] = pd.Series(
        category_labels(names.to_numpy()), table.index, object
    )
    return table.reset_index(drop=True)


def with_responses(table: Any) -> Any:
    """Add an event called ``"response"`` for each response time."""
    tags = {tag for name in set(table["trial_type"]) for tag in name.split("/")}
    if "response_time" not in table or "response" in tags:
        return table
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


def _key(label: str) -> str:
    """Reduce a header to what matters: "Onset (s)" is "onset"."""
    label = re.sub(
        r"\s*[(\[](s|sec|seconds)[)\]]$", "", label.strip(" \"'#\xa0").lower()
    )
    return re.sub(r"[\s_-]+", "_", label.strip())


def _clean(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    return np.nan if cell.strip().lower() in _MISSING else cell.strip()


def _decode(path: Path, encoding: str | None) -> str:
    content = path.read_bytes()
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(
            f"{path.name!r} is a spreadsheet. Save it as CSV, or pass the DataFrame "
            "from pandas.read_excel."
        )
    marked = next(
        (e for mark, e in _BYTE_ORDER_MARKS if content.startswith(mark)), None
    )
    try:
        text = content.decode(encoding or marked or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise ValueError(f"{path.name!r} is not valid {encoding}.") from None
        text = "\0"
    if "\0" in text:
        detector = require("charset_normalizer", "tables", "Detecting an encoding")
        if (guess := detector.from_bytes(content).best()) is None:
            raise ValueError(f"{path.name!r} is not text. Pass a TSV or CSV file.")
        text = str(guess)
        if not guess.encoding.startswith("utf"):
            warn(
                f"{path.name!r} is not UTF-8 and was read as {guess.encoding}, so "
                "accents in names may be wrong. Pass encoding= to read_event_table."
            )
    return text.replace("\ufeff", "").rstrip("\x1a")


def _parse(text: str, onset: str, origin: str) -> Any:
    """Find the header and its separator, and let pandas read the cells as text."""
    pd = pandas("Reading an event table")
    lines = re.split(r"\r\n|\r|\n", text)
    headers = (
        (number, separator)
        for separator in _SEPARATORS
        for number, line in enumerate(lines[:_HEADER_LINES])
        if len(cells := re.split(separator.replace("|", r"\|"), line.strip())) > 1
        and _key(onset) in map(_key, cells)
    )
    alone = ((k, "\t") for k, line in enumerate(lines) if _key(line) == _key(onset))
    if (header := next(headers, None) or next(alone, None)) is None:
        first = next((line for line in lines if line.strip()), "")
        raise ValueError(
            f"{origin} has no column {onset!r}; it begins with {first[:80]!r}. Name "
            "the column with read_event_table(..., onset=...)."
        )
    body = io.StringIO("\n".join(lines[header[0] :]))
    try:
        # Without a header row, pandas refuses rows with extra cells instead of
        # shifting.
        cells = pd.read_csv(
            body, sep=header[1], header=None, dtype=object, na_filter=False
        )
    except pd.errors.ParserError as error:
        raise ValueError(
            f"{origin} has rows that do not match its header ({str(error).strip()}). "
            "Quote cells that hold the separator, such as decimal commas."
        ) from None
    table = cells.iloc[1:].set_axis([str(c).strip() for c in cells.iloc[0]], axis=1)
    return table.loc[:, table.columns != ""]


def _rename(table: Any, wanted: dict[str, str], name: str | None, origin: str) -> Any:
    keys = [_key(column) for column in table.columns]
    name = name or next((key for key in _NAME_COLUMNS if key in keys), None)
    labels = list(table.columns)
    for standard, given in {**wanted, "trial_type": name or "trial_type"}.items():
        places = [k for k, key in enumerate(keys) if key == _key(given)]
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


def _decimal_mark(table: Any, origin: str) -> str:
    columns = [c for c in ("onset", "duration", "response_time") if c in table]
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


def _numbers(column: Any, mark: str) -> Any:
    thousands = {".": ",", ",": "."}[mark]
    grouped = re.compile(
        rf"[-+]?[1-9]\d{{0,2}}([{thousands} \xa0\u202f']\d{{3}})+([{mark}]\d*)?"
    )

    def convert(cell: Any) -> float:
        if isinstance(cell, str):
            cell = cell.replace("−", "-")
            if grouped.fullmatch(cell):
                cell = re.sub(rf"[{thousands} \xa0\u202f']", "", cell)
            cell = cell.replace("_", "?").replace(mark, ".")
        try:
            return float(cell)
        except (TypeError, ValueError):
            return np.nan

    return column.astype(object).map(convert).astype(float)


def _unread(column: Any, numbers: Any) -> Any:
    """Find the cells that are neither numbers nor missing."""
    blank = column.isna() | column.astype(str).str.lower().isin(_NO_NUMBER)
    return ~blank & ~np.isfinite(numbers)


def _times(column: Any, label: str, mark: str, origin: str) -> Any:
    numbers = _numbers(column, mark)
    if (unread := _unread(column, numbers)).any():
        raise ValueError(
            f"{origin} has {column[unread].iloc[0]!r} in column {label!r} (row "
            f"{column.index[unread][0]}), which is not a number of seconds. Correct "
            "it, or write n/a."
        )
    return numbers


def _drop_untimed(table: Any, label: str, origin: str) -> Any:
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
