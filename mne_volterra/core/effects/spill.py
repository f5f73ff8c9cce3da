"""Decide when a test takes margins, and say what they protect and what not."""

from copy import copy

from ..base.journal import listing, note, warn
from ..base.types import Term
from ..design.margins import is_short
from ..series.signals import Dataset
from .model import Model


def model_to_test(
    model: Model, terms: list[Term], data: Dataset, margins: bool | str, intercept: bool
) -> Model:
    """Add or remove a model's margins; ``"auto"`` adds them for second-order terms."""
    fitted = model.margins is not None
    if margins == "auto":
        at_risk = set(terms) & set(model.second_order_terms(data.inputs))
        margins = fitted or bool(at_risk)
    if margins and not fitted:
        model = model.with_margins(data, intercept)
    elif fitted and not margins:
        model = copy(model)
        model.margins = None
    if margins != fitted:
        note(
            "Model",
            f"tested {'with' if margins else 'without'} margins, unlike the fit, so "
            "report test.estimate and not the fit's kernels",
        )
    review_margins(model, terms, data)
    return model


def review_margins(model: Model, terms: list[Term], data: Dataset) -> None:
    """Say whether a response outside the windows can pass for some terms."""
    if model.margins is None:
        note_risk([t for t in model.second_order_terms(data.inputs) if t in terms])
    else:
        lags = [each.lags for each in model.margins.values() if each.size]
        text = "none to add, since the windows cover the epochs"
        if lags:
            first, stop = min(r.start for r in lags), max(r.stop for r in lags)
            text = (
                "the first-order response outside the windows is modelled from "
                f"{first / model.sfreq:.2g} to {(stop - 1) / model.sfreq:.2g} s"
            )
        if is_short(data.longest, model.sfreq):
            text += "; responses to anything outside an epoch or run are not"
        note("Margins", text)
    if exposed := model.unprotected(terms, data):
        warn(
            f"{listing(exposed)} varies with the time to the neighbouring epochs, "
            "whose responses spill into each epoch and can pass for an effect. Margins "
            "model only an epoch's own events, so they cannot prevent that. Fit and "
            "test the Raw instead, with the Epochs as its events: fit_erv(raw, "
            "windows, epochs)."
        )


def note_risk(terms: list[Term]) -> None:
    """Say that some second-order terms, if any, were estimated without margins."""
    if terms:
        note(
            "Margins",
            "none, so a high-pass filter or a slow wave can pass for "
            f"{listing(terms, 3)}; fit with margins=True",
        )
