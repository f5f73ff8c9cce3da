"""Warn of biases that all subjects' fits share, and that a group therefore finds."""

from collections.abc import Mapping

import numpy as np

from ...core.base.journal import listing, warn
from ...core.base.types import Array, Term
from ...core.effects.effect import Contrast, Effect
from ...core.effects.mixing import mixture, terms_of
from ...core.effects.spill import note_risk
from ...core.fitting.estimator import VolterraEstimator
from ...core.fitting.leak import N_SKETCHES
from ...results.fit import VolterraFit
from ...results.poolable import some

# A penalty matters from this share of a response that it removes or moves.
_MATERIAL = 0.05
_REMEDY = "Pool the subjects' contrast_test results instead, or fit with {}."


def warn_of_bias(
    fits: Mapping[str, VolterraFit], contrast: Contrast, compares: bool
) -> None:
    """Check a contrast of fits whose mean is tested, or which the test ``compares``."""
    solved = [(name, e) for name, fit in fits.items() for e in fit.estimator.solved()]
    model = solved[0][1].model_
    terms = terms_of(model, contrast)
    bare = {name: fit.origin for name, fit in fits.items() if not fit.origin.margins}
    exposed = [t for t in model.second_order_terms(None) if bare and t in terms]
    note_risk(exposed)
    edges = {low for origin in bare.values() for low, _ in origin.each("passband")}
    if exposed and edges != {0}:
        warn(
            f"{listing(exposed, 3)} was fitted without margins in {some(bare)}, so a "
            "high-pass filter or a slow wave can pass for it in every subject. "
            + _REMEDY.format("margins=True")
        )
    every = list(model.columns())
    tested = np.array([term in terms for term in every])
    if not tested.any():  # a decoder's penalty is on channels, and not on its patterns
        return
    shrinkage, leaks = zip(*(_bias(each, every) for _, each in solved), strict=True)
    shrunk = np.array(shrinkage)[:, tested]
    leaking = (_systematic(np.array(leaks))[tested] > _MATERIAL).any(0) & ~tested
    weights = {}
    if isinstance(contrast, Effect) and not model.is_whole(contrast):
        weights = mixture(model, contrast)
    in_part = [len(weights.get(term, ())) > 1 for term in every if term in terms]
    if leaking.any():
        others = [term for term, leaks in zip(every, leaking, strict=True) if leaks]
        cause = (
            f"The penalty on {listing(others, 3)} can move part of that response into "
            f"{listing(terms, 3)}, alike in every subject, and pass for an effect."
        )
    elif compares and shrunk.max() > _MATERIAL:
        most = {
            n: 0
            for (n, _), s in zip(solved, shrunk, strict=True)
            if s.max() > _MATERIAL
        }
        cause = (
            f"A penalty shrinks {listing(terms, 3)} in {some(most)}. It shrinks "
            "noisier recordings more, which can pass for a difference between them."
        )
    elif max(np.ptp(shrunk.mean(0)), *shrunk.mean(0)[in_part], 0) > _MATERIAL:
        cause = (
            f"A penalty shrinks the parts of {contrast} by different amounts, so equal "
            "responses can seem to differ."
        )
    else:
        return
    warn(f"{cause} {_REMEDY.format('alpha=0')}")


def _bias(estimator: VolterraEstimator, terms: list[Term]) -> tuple[Array, Array]:
    """Give each term's shrinkage, and the sketch of its leak into each other one."""
    own, details = list(estimator.model_.columns()), estimator.solution_.details
    order = [own.index(term) for term in terms]
    if "leaks" in details:
        return details["shrinkage"][order], details["leaks"][order][:, order]
    # Where it was not measured, as in older files, any penalty may matter.
    penalised = np.array([np.any(estimator.alpha_[term]) for term in terms], float)
    return penalised, np.ones((len(terms), 1, N_SKETCHES)) * penalised[:, None]


def _systematic(leaks: Array) -> Array:
    """Size the leaks that subjects share. Chance overlaps differ, and so cancel."""
    chance = leaks.var(0) / max(len(leaks) - 1, 1)
    return np.sqrt(np.maximum(np.mean(leaks.mean(0) ** 2 - 2 * chance, -1), 0))
