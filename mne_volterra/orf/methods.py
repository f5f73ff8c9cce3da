"""An ORF fit in the words of a paper's methods section."""

from collections.abc import Iterator

import numpy as np

from ..core.base.journal import Summary
from ..results.methods import Reference, describe_estimation, enumerated
from .envelope.band import Band
from .estimator import ORF

PAPER = Reference(
    "Ramkumar et al., 2010",
    "Ramkumar, P., Parkkonen, L., and Hari, R. (2010). Oscillatory response function: "
    "towards a parametric model of rhythmic brain activity. Human Brain Mapping. "
    "doi:10.1002/hbm.20907",
)
_INPUTS = {
    "linear": "linear responses to the blocks' boxcar and to an impulse at each offset",
    "nonlinear": "linear responses to the blocks' boxcar and to an impulse at each "
    "offset, and their interaction",
    "univariate": "a linear and a quadratic response to the blocks' boxcar",
    "boxcar": "a step during each block",
}


def describe_envelope(band: Band, summary: Summary, at_sources: bool) -> Iterator[str]:
    """Say what the model was fitted to."""
    if band.fmin is None:
        yield f"The data were an amplitude envelope, sampled at {band.sfreq:g} Hz."
        return
    where = ""
    if band.projection is not None:
        how = summary.facts.get("Inverse")
        where = ", projected to sources" + f" ({how})" * bool(how)
    elif at_sources:  # an average keeps no inverse
        where = ", in source space"
    yield (
        f"The envelope was the magnitude of the analytic signal at {band.fmin:g} to "
        f"{band.fmax:g} Hz{where}, resampled to {band.sfreq:g} Hz."
    )


def describe(estimator: ORF, summary: Summary | None) -> Iterator[str]:
    """Describe the model and its fit; with a summary, this subject's numbers too."""
    model, facts = estimator.model_, summary.facts if summary else {}
    yield (
        f"It was modelled by an oscillatory response function ({PAPER.short}): a "
        f"resting level plus {_INPUTS[model.kind]}."
    )
    if model.conditions:
        yield f"Each condition ({enumerated(model.conditions)}) had its own response."
    if model.kind != "boxcar":
        yield (
            f"Kernels lasted {model.support:g} s, and were expanded in {model.n_basis} "
            f"Laguerre functions from order {model.first_order}, with "
            f"{_pole(estimator, summary is not None)}."
        )
    if summary is not None and "Data" not in facts:  # parameters that were not fitted
        yield "The parameters were not fitted to one recording ({}).".format(
            "; ".join(f"{topic.lower()}: {text}" for topic, text in facts.items())
        )
        return
    if "Blocks" in facts:
        yield f"There were {facts['Blocks'].partition(' used')[0]} blocks."
    if estimator.average:
        yield (
            "Blocks of equal duration were detrended and averaged, and the averages "
            "weighted by their inverse variance."
        )
    yield from describe_estimation(estimator, "ridge", summary is not None)


def _pole(estimator: ORF, alone: bool) -> str:
    value = f"{np.median(estimator.pole_):.3f}"
    if not isinstance(estimator.pole, str):
        return f"the pole fixed at {value}"
    if estimator.pole == "channel":
        return "a pole fitted to each channel" + f" (median {value})" * alone
    return "one pole fitted to all channels" + f" ({value})" * alone
