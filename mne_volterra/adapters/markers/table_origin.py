"""Note in a table of MNE's annotations what its onsets count from.

The note is a column, because pandas drops ``attrs`` when tables are joined or saved.
"""

import re
from datetime import UTC, datetime
from typing import TYPE_CHECKING

import numpy as np

from ...core.base.journal import count, warn
from ...core.base.types import Array
from ..optional import pandas
from .cells import is_blank
from .table_files import header_key

if TYPE_CHECKING:
    from pandas import DataFrame

ORIGIN = "onset_origin"
#: What that column holds other than a date: the origin of any ordinary table, that of
#: annotations without a date, and either, since anyone may use MNE's three columns.
FIRST_SAMPLE, UNDATED, UNSURE = "first sample", "undated annotations", "unknown"

_ANNOTATION_COLUMNS = ["onset", "duration", "description"]


def with_origin(table: "DataFrame", text: str) -> "DataFrame":
    """Give annotations, read from ``text``, onsets in seconds and their origin."""
    keys = [header_key(label) for label in table.columns]
    # Choosing columns drops the note, and added rows lack it, but both keep attrs.
    kept = {k: table.attrs[k] for k in ("orig_time", "from_mne") if k in table.attrs}
    noted = next(filter(_holds_origin, table.columns), None)
    joined = set(_ANNOTATION_COLUMNS) <= set(keys) and "trial_type" not in keys
    table = table.copy()
    if noted is None and (keys[:3] == _ANNOTATION_COLUMNS or joined):
        kept = _to_seconds(table, keys.index("onset"), text) | kept
    if "orig_time" in kept:
        table.attrs |= kept
        undated = UNDATED if kept.get("from_mne") else UNSURE
        note = kept["orig_time"].isoformat() if kept["orig_time"] else undated
        table[noted or ORIGIN] = table[noted].fillna(note) if noted else note
    return table


def _to_seconds(
    table: "DataFrame", place: int, text: str
) -> dict[str, datetime | bool | None]:
    """Convert the onsets in place, and find the date they count from."""
    pd, onsets = pandas("Reading an event table"), table.iloc[:, place]
    orig_time, first = None, str(next(iter(onsets.dropna()), ""))
    if stated := re.search(r"^# orig_time : (.+)$", text, re.MULTILINE):
        orig_time = datetime.fromisoformat(stated[1].strip()).replace(tzinfo=UTC)
    if re.match(r"\d{4}-\d\d-\d\d", first):
        moments = pd.to_datetime(onsets, utc=True, format="ISO8601")
        midnight = moments.min().normalize()
        # MNE dates undated annotations to 1970.
        orig_time = None if midnight.timestamp() == 0 else midnight.to_pydatetime()
        onsets = moments - midnight
    elif re.match(r"-?\d+ days ", first):
        onsets = pd.to_timedelta(onsets)
    if timed := onsets.dtype.kind == "m":
        table.isetitem(place, onsets.dt.total_seconds())
    from_mne = timed or text.startswith("# MNE-Annotations")
    return {"orig_time": orig_time, "from_mne": from_mne}


def origins(table: "DataFrame") -> dict[datetime | str, Array]:
    """Group the rows by what their onsets count from."""
    if (label := next(filter(_holds_origin, table.columns), None)) is None:
        return {FIRST_SAMPLE: np.ones(len(table), bool)}
    notes = table[label].astype(object).map(str).to_numpy(str)
    groups = {note: notes == note for note in set(notes.tolist())}
    blank = [groups.pop(note) for note in list(groups) if is_blank(note)]
    if blank:
        rows = np.any(blank, axis=0)
        origin = UNSURE if set(groups) == {UNSURE} else FIRST_SAMPLE
        groups[origin] = rows | groups.get(origin, False)
        if origin == FIRST_SAMPLE:
            warn(
                f"The table has {count(int(rows.sum()), 'row')} with no {ORIGIN!r}, "
                "whose onsets are counted from the first sample. If they count as the "
                "other rows do, copy that column to them; otherwise write "
                f"{FIRST_SAMPLE!r}."
            )
    return {_read_note(note): rows for note, rows in groups.items()}


def _holds_origin(label: str) -> bool:
    return label in (ORIGIN, f"{ORIGIN}_x")  # as pandas.merge renames it


def _read_note(note: str) -> datetime | str:
    if note in (FIRST_SAMPLE, UNDATED, UNSURE):
        return note
    try:
        date = datetime.fromisoformat(note)
    except ValueError:
        raise ValueError(
            f"The column {ORIGIN!r} holds {note!r}. It must hold the date that "
            f"read_event_table wrote there, or {FIRST_SAMPLE!r}."
        ) from None
    return date if date.tzinfo else date.replace(tzinfo=UTC)
