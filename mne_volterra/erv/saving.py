"""What a file holds of an ERV fit."""

from ..results.files.layout import dict_of, layout, list_of
from ..results.files.schema import BASIS, MARGINS, SELECTION, TRIGGERS, fit_layout
from .estimator import ERV
from .inputs import EventRecipe
from .model import ERVModel
from .reading.values import TrialAmplitudes
from .terms.event_terms import EventTerm, Incomplete

_TERM = layout(
    EventTerm, "names covariate columns written moments share", bases=list_of(BASIS)
)
MODEL = layout(
    ERVModel,
    "sfreq lags trial_start collinear",
    incomplete=dict_of(layout(Incomplete, "unfitted centre transform")),
    margins=MARGINS,
    terms=("event_terms", list_of(_TERM)),
)
INPUTS = layout(
    EventRecipe,
    "windows trial_start event_id covariates amplitudes predictors",
    given_values="given",
    given_positions="positions",
    selection=SELECTION,
    triggers=TRIGGERS,
)
FIT = fit_layout(
    ERV, MODEL, INPUTS, trial_amplitudes=layout(TrialAmplitudes, "index columns")
)
