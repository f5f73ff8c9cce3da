"""What a file holds of an AESPA fit."""

from ..results.files.layout import layout, list_of
from ..results.files.schema import MARGINS, SELECTION, TRIGGERS, fit_layout
from .estimator import AESPA
from .inputs import StimulusRecipe
from .model import AESPAModel
from .terms.quadratic import Pair, Splines

_PAIR = layout(
    Pair,
    "first second",
    zero_diagonal="hollow",
    splines=layout(Splines, "lags spacing"),
)
MODEL = layout(
    AESPAModel,
    "sfreq features lags edges mean centring decoded own_lags",
    margins=MARGINS,
    quadratic_terms=("pairs", list_of(_PAIR)),
)
INPUTS = layout(
    StimulusRecipe, "backward names features", selection=SELECTION, triggers=TRIGGERS
)
FIT = fit_layout(AESPA, MODEL, INPUTS)
