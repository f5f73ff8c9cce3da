"""What a file holds of an ORF fit."""

from ..adapters.recording.inverse import Projection
from ..results.files.layout import layout
from ..results.files.schema import (
    SELECTION,
    SPACE,
    TRIGGERS,
    fit_layout,
)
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
FIT = fit_layout(ORF, MODEL, INPUTS, details=["poles"], scaled="scaled")
