"""An ORF fit in the words of a paper's methods section."""

from collections.abc import Iterator

import numpy as np

from ..adapters.recording.quantity import Quantity
from ..core.base.journal import count
from ..core.base.usage import Usage
from ..results.methods import Reference, describe_estimation, enumerated
from .envelope.band import describe_inverse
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


def describe_envelope(
    quantity: Quantity, sfreq: float, usage: Usage, projected: bool, at_sources: bool
) -> str:
    """Say what a model was fitted to, which was ``projected`` by its own inverse."""
    if quantity.band is None:
        return f"The data were an amplitude envelope, sampled at {sfreq:g} Hz."
    where = ", in source space" * at_sources
    if projected:
        where = ", projected to sources"
        if usage.inverse:
            where += f" ({describe_inverse(usage.inverse, usage.lambda2)})"
    fmin, fmax = quantity.band
    return (
        f"The envelope was the magnitude of the analytic signal at {fmin:g} to "
        f"{fmax:g} Hz{where}, resampled to {sfreq:g} Hz."
    )


def describe_model(estimator: ORF, alone: bool) -> Iterator[str]:
    """Describe the model; with ``alone``, its fitted pole too."""
    model = estimator.model_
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
            f"{_pole(estimator, alone)}."
        )
        if estimator.support == "auto":
            yield (
                "Their length followed the pauses between blocks (the value nearest to "
                "4 s in their interquartile range, rounded down to 0.5 s, at most 8 "
                "s), and did not depend on the envelope."
            )


def describe_template(estimator: ORF, n_averaged: int) -> dict[str, str]:
    """Say by topic where parameters come from that are published, or else a mean."""
    source = {"Model": f"{estimator.model}, from Ramkumar et al. (2010), Table I"}
    if n_averaged:
        by_responses = "of_responses" in estimator.solution_.details
        what = "responses" if by_responses else "parameters"
        source = {"Average": f"of the {what} of {count(n_averaged, 'channel')}"}
    return source | {"Pole": f"{estimator.pole:.4f}"}


def describe_blocks(usage: Usage | None) -> Iterator[str]:
    """Count the blocks, if their number is known."""
    if usage is not None and usage.n_blocks:
        yield f"There were {usage.n_blocks:,} blocks."


def describe_fit(estimator: ORF, usage: Usage | None, template: bool) -> Iterator[str]:
    """Say how the parameters were found; with ``usage``, the numbers too."""
    if usage is not None and template:
        source = describe_template(estimator, len(usage.members))
        yield "The parameters were not fitted to one recording ({}).".format(
            "; ".join(f"{topic.lower()}: {text}" for topic, text in source.items())
        )
        return
    yield from describe_blocks(usage)
    if estimator.average:
        yield (
            "Blocks of equal duration were detrended and averaged, and the averages "
            "weighted by their inverse variance."
        )
    yield from describe_estimation(estimator, "ridge", usage is not None)


def _pole(estimator: ORF, alone: bool) -> str:
    value = f"{np.median(estimator.pole_):.3f}"
    if not isinstance(estimator.pole, str):
        return f"the pole fixed at {value}"
    if estimator.pole == "channel":
        return "a pole fitted to each channel" + f" (median {value})" * alone
    return "one pole fitted to all channels" + f" ({value})" * alone
