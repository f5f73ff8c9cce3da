"""What a file holds of an ORF fit, and of a depth map."""

from typing import Any

from ..adapters.recording.inverse import Projection
from ..results.files.layout import Codec, dict_of, layout, list_of
from ..results.files.schema import (
    CHANNELS,
    SELECTION,
    SPACE,
    SUMMARY,
    TRIGGERS,
    fit_layout,
)
from .depth.conditions import ConditionDepths
from .depth.glm import Freedom
from .depth.peak import Course
from .envelope.band import Band
from .estimator import ORF
from .inputs import BlockRecipe
from .model import ORFModel

MODEL = layout(ORFModel, "kind n_basis first_order support sfreq conditions")
_PROJECTION = layout(
    Projection, "matrix n_orientations", sensors=SPACE, sources=("space", SPACE)
)
INPUTS = layout(
    BlockRecipe,
    "names duration memory conditions",
    band=layout(Band, "fmin fmax sfreq", projection=_PROJECTION),
    selection=SELECTION,
    triggers=TRIGGERS,
)
FIT = fit_layout(ORF, MODEL, INPUTS, scaled="scaled")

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
