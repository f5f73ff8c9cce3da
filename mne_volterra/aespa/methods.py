"""An AESPA fit in the words of a paper's methods section."""

from collections.abc import Iterator

from ..core.base.usage import Usage
from ..results.methods import Reference, describe_estimation, enumerated, window
from .estimator import AESPA

PAPER = Reference(
    "Power et al., 2011",
    "Power, A. J., Reilly, R. B., and Lalor, E. C. (2011). Comparison of linear and "
    "quadratic modelling of the human auditory system using a system identification "
    "approach.",
)
PATTERNS = Reference(
    "Haufe et al., 2014",
    "Haufe, S., et al. (2014). On the interpretation of weight vectors of linear "
    "models in multivariate neuroimaging. doi:10.1016/j.neuroimage.2013.10.067",
)
_EDGES = {
    "mean": "Beyond the ends of a run, the input was taken to be its mean.",
    "zero": "Beyond the ends of a run, the input was taken to be zero.",
    "drop": "Samples whose input was unknown at some lag were left out.",
}


def describe(
    estimator: AESPA, usage: Usage | None, steps: list[str] | None
) -> Iterator[str]:
    """Describe the model and its fit; with ``usage``, this subject's numbers too."""
    model = estimator.model_
    if model.decoded is not None:
        yield (
            f"A linear backward model reconstructed {enumerated(model.decoded)} from "
            f"the data {window(model.lags, model.sfreq)} later. Its kernels are the "
            f"corresponding forward patterns ({PATTERNS.short})."
        )
    else:
        lags = model.own_lags or [model.lags] * len(model.features)
        by_window: dict[str, list[str]] = {}
        for name, own in zip(model.features, lags, strict=True):
            by_window.setdefault(window(own, model.sfreq), []).append(name)
        features = (f"{enumerated(names)} ({w})" for w, names in by_window.items())
        yield (
            f"Linear response functions to {enumerated(features)} were estimated by "
            f"lagged regression ({PAPER.short})."
        )
    if steps:
        yield f"Each event of {enumerated(steps)} was a step that lasted its duration."
    for pair in model.pairs:
        splines, names = pair.splines, model.features
        detail = "at every pair of lags"
        if splines.spacing > 1:
            detail = f"in B-splines {1000 * splines.spacing / model.sfreq:.3g} ms apart"
        yield (
            f"A quadratic kernel of {names[pair.first]} × {names[pair.second]} "
            f"({window(splines.lags, model.sfreq)}) was estimated {detail}"
            f"{', without its diagonal' * pair.hollow}."
        )
    yield _EDGES[model.edges]
    if estimator.average:
        yield "Each run was fitted alone, and the kernels were averaged."
    penalty = (
        "smoothness (first-difference)" if estimator.penalty == "smooth" else "ridge"
    )
    yield from describe_estimation(
        estimator, penalty, usage is not None, by_term=model.decoded is None
    )
