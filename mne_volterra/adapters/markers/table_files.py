"""Cut a text file into cells, whatever its encoding and separator."""

import codecs
import csv
import io
import re
from pathlib import Path
from typing import TYPE_CHECKING

from ...core.base.journal import warn
from ..optional import pandas, require

if TYPE_CHECKING:
    from pandas import DataFrame

_SEPARATORS = ("\t", ";", ",", "|", r"\s+")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_HEADER_LINES = 50


def header_key(label: str) -> str:
    """Reduce a header to what matters: "Onset (s)" is "onset"."""
    label = re.sub(
        r"\s*[(\[](s|sec|seconds)[)\]]$", "", label.strip(" \"'#\xa0").lower()
    )
    return re.sub(r"[\s_-]+", "_", label.strip())


def decode(path: Path, encoding: str | None) -> str:
    """Read a file as text, in the encoding that it marks or seems to have."""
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


def parse(text: str, needed: str, origin: str, remedy: str) -> "DataFrame":
    """Find the header by a ``needed`` column, and let pandas read the cells as text."""
    lines = re.split(r"\r\n|\r|\n", text)
    headers = (
        (number, separator)
        for separator in _SEPARATORS
        for number, line in enumerate(lines[:_HEADER_LINES])
        if len(cells := re.split(separator.replace("|", r"\|"), line.strip())) > 1
        and header_key(needed) in map(header_key, cells)
    )
    alone = (
        (k, "\t")
        for k, line in enumerate(lines)
        if header_key(line) == header_key(needed)
    )
    if (header := next(headers, None) or next(alone, None)) is None:
        first = next((line for line in lines if line.strip()), "")
        raise ValueError(
            f"{origin} has no column {needed!r}; it begins with {first[:80]!r}. "
            f"{remedy}"
        )
    cells = _split(lines[header[0] :], header[1], origin)
    table = cells.iloc[1:].set_axis([str(c).strip() for c in cells.iloc[0]], axis=1)
    return table.loc[:, table.columns != ""]


def _split(lines: list[str], separator: str, origin: str) -> "DataFrame":
    """Cut lines into cells. A quotation mark in a word must not swallow other rows."""
    pd = pandas("Reading an event table")
    mark = " " if len(separator) > 1 else separator
    try:
        # Without a header row, pandas refuses rows with extra cells instead of
        # shifting.
        text = io.StringIO("\n".join(lines))
        cells = pd.read_csv(
            text, sep=separator, header=None, dtype=object, na_filter=False
        )
        quoted = (cell for cell in cells.to_numpy().flat if isinstance(cell, str))
        if not any("\t" in c or ("\n" in c and mark in c) for c in quoted):
            return cells
        problem = "a quotation mark is never closed"
    except pd.errors.ParserError as error:
        cells, problem = None, str(error).strip()
    rows = [_split_line(line, separator) for line in lines if line.strip()]
    widths = {len(row) for row in rows}
    if cells is not None and len(widths) > 1 and not _has_rows_inside(cells, mark):
        return cells  # a remark that runs over several lines
    if max(widths) > len(rows[0]):
        raise ValueError(
            f"{origin} has rows that do not match its header ({problem}). Quote cells "
            "that hold the separator, such as decimal commas."
        )
    padded = [row + [""] * (len(rows[0]) - len(row)) for row in rows]
    return pd.DataFrame(padded, dtype=object)


def _split_line(line: str, separator: str) -> list[str]:
    if len(separator) > 1:
        return line.split()
    try:
        cells = next(csv.reader([line], delimiter=separator, strict=True))
    except csv.Error:
        return line.split(separator)
    return line.split(separator) if any("\t" in cell for cell in cells) else cells


def _has_rows_inside(cells: "DataFrame", mark: str) -> bool:
    """Tell whether some quoted cell holds a line with about as many cells as a row."""
    texts = (cell for cell in cells.to_numpy().flat if isinstance(cell, str))
    lines = (line for text in texts for line in text.split("\n")[1:])
    return any(
        line.count(mark) >= cells.shape[1] // 2 and re.search(r"\d", line)
        for line in lines
    )
