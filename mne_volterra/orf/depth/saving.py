"""What a file holds of a depth map."""

import re
from dataclasses import replace
from typing import Any

from ...adapters.recording.quantity import Quantity
from ...adapters.recording.space import Sources
from ...results.files.hdf5 import Record
from ...results.files.layout import Codec, dict_of, later, layout, list_of
from ...results.files.schema import CHANNELS, SUMMARY
from .conditions import ConditionDepths
from .glm import Freedom
from .methods import DepthSettings
from .peak import Course

_COURSES = dict_of(layout(Course, "times observed predicted n_blocks"))
_CONDITIONS = layout(
    ConditionDepths,
    "names covariance percent max_dof",
    coefficients="coef",
    freedom=layout(Freedom, "shares counts"),
    courses=list_of(_COURSES),
)
_SETTINGS: Codec[DepthSettings] = layout(
    DepthSettings,
    "sfreq part noise regressor channel conditions contrast morphed_to",
    members=list_of(later(lambda: _SETTINGS)),
)
_DEPTH: Codec[Any] = layout(
    dict,
    "dof sfreq measure",
    depth="values",
    t="t_values",
    channels=("space", CHANNELS),
    summary=SUMMARY,
    courses=_COURSES,
    conditions=("by_condition", _CONDITIONS),
    settings=_SETTINGS,
)


def _read(record: Record) -> dict[str, Any]:
    depth = _DEPTH.read(record)
    return depth if "settings" in depth else depth | _from_sentences(depth)


def _from_sentences(depth: dict[str, Any]) -> dict[str, Any]:
    """Recover what releases 0.1 and 0.2 kept only as text, in their wordings."""
    facts, space = depth["summary"].facts, depth["space"]
    found = re.fullmatch(
        r"(?:(.*); )?(whole|suppression|rebound) response; (.*)", depth["measure"]
    )
    contrast, part, label = found.groups() if found else (None, None, None)
    if isinstance(space, Sources) and Quantity.marked(label).envelope:
        space = replace(space, envelope=label)
    noise = "ols" if facts.get("Noise", "").startswith("white") else "ar"
    shape = re.match(
        r"the (published|boxcar|fitted)(?: ORF at (.*))?", facts.get("Regressor", "")
    )
    settings = DepthSettings(
        depth["sfreq"],
        part,
        "robust" if "Bursts" in facts else noise if "Noise" in facts else None,
        shape[1] if shape else None,
        shape[2] if shape else None,
        depth["by_condition"].names if depth.get("by_condition") else [],
    )
    if n_maps := len(depth["summary"].usage.members):
        settings = DepthSettings(members=[settings] * n_maps)
    morphed_to = facts.get("Morphed", "").removeprefix("to ") or None
    settings = replace(settings, contrast=contrast, morphed_to=morphed_to)
    return {"space": space, "settings": settings}


DEPTH = Codec(_DEPTH.write, _read)
