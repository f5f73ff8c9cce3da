"""What data are, and the mark by which an envelope is known as one.

The mark is an entry in the Info's processing history, which FIF stores and
``anonymize`` keeps. The description repeats it for people; in files of version 0.1 it
is the mark.
"""

import json
import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Any, Self

import mne
import numpy as np

from ...core.base.journal import listing
from ...core.base.types import Array
from .reference import Reference

_WORDS = "Amplitude envelope"
_CREATOR = "mne_volterra envelope "
_LABEL = re.compile(rf"{_WORDS}, ([\d.e+]+)-([\d.e+]+) Hz")


@dataclass(frozen=True)
class Quantity:
    """What data are: the signal as it was recorded, or an envelope of it.

    Attributes
    ----------
    envelope : bool
        Whether they are an amplitude envelope, which is not linear in the recording.
    band : (float, float) | None
        The envelope's band in Hz, if it is known.
    magnitude : bool
        Whether they were seen to be rectified, though not marked as an envelope.
    lost : tuple of int
        The rows whose resting level was seen to be changed, as by a baseline.

    Notes
    -----
    The last two come from a look at the values, in ``examining.py``, and play no part
    in whether data measure the same thing.
    """

    envelope: bool = False
    band: tuple[float, float] | None = None
    magnitude: bool = field(default=False, compare=False)
    lost: tuple[int, ...] = field(default=(), compare=False)

    @classmethod
    def envelope_of(cls, fmin: float | None, fmax: float | None) -> Self:
        """Describe an envelope, with its band rounded as a mark holds it."""
        if fmin is None or fmax is None:
            return cls(True)
        return cls(True, (float(f"{fmin:g}"), float(f"{fmax:g}")))

    @classmethod
    def marked(cls, label: str | None) -> Self:
        """Read a mark's label."""
        found = _LABEL.match(label or "")
        return cls(True, (float(found[1]), float(found[2]))) if found else cls()

    @classmethod
    def of(cls, info: mne.Info) -> Self:
        """Tell what sensor data are."""
        return cls.marked(_content(info).get("label") or info["description"])

    def intact(self, n_rows: int) -> Array:
        """Tell for each row whether it keeps its resting level, as far as is known."""
        return np.isin(np.arange(n_rows), self.lost, invert=True)

    @property
    def label(self) -> str:
        """The quantity in words, which for an envelope are those of its mark."""
        if self.band is None:
            return _WORDS if self.envelope else "the signal"
        return f"{_WORDS}, {self.band[0]:g}-{self.band[1]:g} Hz"


def require_same_quantity(quantities: Iterable[Quantity], who: str) -> None:
    """Refuse envelopes beside other data, or beside those of another band."""
    if len(kinds := set(quantities)) > 1:
        labels = sorted(k.label if k.envelope else "not an envelope" for k in kinds)
        raise ValueError(
            f"{who} differ in what they measure: {listing(labels)}. Take the same "
            "envelope of all, or of none."
        )


def marked_history(
    info: mne.Info, label: str, reference: Reference | None
) -> list[dict[str, Any]]:
    """Extend a processing history, noting the reference that the envelope hides."""
    content = {"label": label, "reference": reference and asdict(reference)}
    undated = (0, 2**31 - 1)
    block = {"version": 0, "machid": np.zeros(2, np.int32)}
    record = {
        "creator": _CREATOR + json.dumps(content),
        "block_id": block | dict(zip(("secs", "usecs"), undated, strict=True)),
        "date": undated,
        "max_info": {key: {} for key in ("sss_info", "sss_ctc", "sss_cal", "max_st")},
    }
    return [*info["proc_history"], record]


def marked_reference(info: mne.Info) -> Reference | None:
    """Get the reference of the data that an envelope was taken of, if it was noted."""
    fields = _content(info).get("reference")
    return Reference(**fields) if fields else None


def _content(info: mne.Info) -> dict[str, Any]:
    for record in info["proc_history"]:
        if (creator := record.get("creator") or "").startswith(_CREATOR):
            return json.loads(creator.removeprefix(_CREATOR))
    return {}
