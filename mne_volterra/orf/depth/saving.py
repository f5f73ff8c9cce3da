"""What a file holds of a depth map."""

from typing import Any

from ...results.files.layout import Codec, dict_of, layout, list_of
from ...results.files.schema import (
    CHANNELS,
    SUMMARY,
)
from .conditions import ConditionDepths
from .glm import Freedom
from .peak import Course

_COURSES = dict_of(layout(Course, "times observed predicted n_blocks"))
_CONDITIONS = layout(
    ConditionDepths,
    "names covariance percent max_dof",
    coefficients="coef",
    freedom=layout(Freedom, "shares counts"),
    courses=list_of(_COURSES),
)
DEPTH: Codec[Any] = layout(
    dict,
    "dof sfreq measure",
    depth="values",
    t="t_values",
    channels=("space", CHANNELS),
    summary=SUMMARY,
    courses=_COURSES,
    conditions=("by_condition", _CONDITIONS),
)
