"""The sentences of a paper's methods section that hold for any model."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..adapters.recording.opening import describe_extent
from ..core.base.journal import Summary, listing
from ..core.base.types import Lags
from ..core.base.units import SIGNAL
from ..core.base.usage import Rules, Usage
from ..core.design.margins import REACH
from ..core.fitting.estimator import VolterraEstimator
from ..viz.canvas import display_unit, term_label

_MOST_LISTED = 6


class Reference(NamedTuple):
    """A paper, as the text cites it and as a bibliography lists it."""

    short: str
    entry: str


MNE = Reference(
    "Gramfort et al., 2013",
    "Gramfort, A., et al. (2013). MEG and EEG data analysis with MNE-Python. Frontiers "
    "in Neuroscience, 7, 267. doi:10.3389/fnins.2013.00267",
)


def enumerated(items: Iterable[str]) -> str:
    """Join items as prose does."""
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def window(lags: Lags, sfreq: float) -> str:
    """Write the times that were really used, after rounding to samples."""
    return f"{lags[0] / sfreq:.3g} to {lags[1] / sfreq:.3g} s"


def describe_rules(usage: Usage) -> list[str]:
    """Say how data were read; for an average, in one text on all its members."""
    if not usage.members:
        return list(_own_rules(usage.rules))
    each = [describe_rules(member) for member in usage.members]
    sentences = merged(each)
    if any(member.members for member in usage.members):
        sentences = [f"In group {k}: {' '.join(s)}" for k, s in enumerate(each, 1) if s]
    return [text] if (text := usage.rules.worded or " ".join(sentences)) else []


def _own_rules(rules: Rules) -> Iterator[str]:
    if rules.scaled:
        events = enumerated(rules.scaled)
        yield f"Each response to {events} was scaled by a given amplitude."
    for limits, side in ((rules.reject, "above"), (rules.flat, "below")):
        if limits:
            yield (
                f"Data with a peak-to-peak amplitude {side} "
                f"{enumerated(_thresholds(limits))} were rejected."
            )
    if not rules.reject_by_annotation:
        yield "Any spans annotated as bad were kept."


def _thresholds(limits: Mapping[str, float]) -> Iterator[str]:
    for kind, value in limits.items():
        scale, unit = display_unit(SIGNAL, kind)
        yield f"{scale * value:g} {unit} ({kind.upper()})"


def describe_data(usage: Usage) -> Iterator[str]:
    """Say how much data one subject's fit had."""
    if usage.extent is not None:
        data, dropped = describe_extent(usage.extent)
        yield f"The model was fitted to {data}{f', less {dropped}' * bool(dropped)}."
    if usage.in_dropped_epochs:
        yield (
            f"Of that, {usage.in_dropped_epochs:,.4g} s were left out because their "
            "epochs had been dropped, or their events were unknown."
        )
    if usage.bads:
        yield f"As bad channels, we left out {listing(usage.bads)}."


def describe_estimation(
    estimator: VolterraEstimator, penalty: str, alone: bool, by_term: bool = True
) -> Iterator[str]:
    """Say how the coefficients were found; with ``alone``, the numbers too.

    Without ``by_term``, the penalty's weights are given as a range.
    """
    solution = estimator.solution_
    if estimator.model_.margins:
        yield (
            "The first-order response outside each window was modelled too, to at most "
            f"{REACH:g} s beyond it, by quadratic B-splines without a penalty."
        )
    if solution.noise is None:
        yield "Coefficients were estimated by least squares."
    else:
        steps = []
        if order := solution.noise.order:
            memory = f" with {order / solution.noise.sfreq:.2g} s of memory" * alone
            steps.append(f"whitening by an autoregressive model{memory}")
        if solution.noise.weights is not None:
            lost = f", which discounted {solution.noise.discounted:.0%} of the data"
            steps.append(f"weighting by the inverse local variance{lost * alone}")
        yield (
            f"Coefficients were estimated by generalised least squares, with a noise "
            f"model learnt from the residuals: {enumerated(steps)}."
            if steps
            else "Coefficients were estimated by least squares, as a noise model found "
            "the residuals white and steady."
        )
    yield from _describe_penalty(estimator, penalty, alone, by_term)
    if "prior_scale" in solution.details:
        scale = solution.details["prior_scale"].item()
        if scale or not alone:
            size = f", scaled by {scale:.2f}" if alone else ", scaled to the data"
            yield f"The penalty shrank the kernels towards those of a prior fit{size}."
        else:
            yield "A prior fit did not predict the data, and so was ignored."


def _describe_penalty(
    estimator: VolterraEstimator, penalty: str, alone: bool, by_term: bool
) -> Iterator[str]:
    alphas, curves = estimator.solution_.alphas, estimator.solution_.curves
    if alphas is None or not (alphas.any() or curves):
        yield "No penalty was applied."
        return
    size = ""
    if alphas.shape[1] > 1 and (curves or np.ptp(alphas, axis=1).any()):
        size = ", with weights for each channel"
    elif (alone or not curves) and (len(alphas) > _MOST_LISTED or not by_term):
        size = f", with weights from {alphas.min():.3g} to {alphas.max():.3g}"
    elif alone or not curves:
        size = ", weighted " + enumerated(
            f"{np.median(alpha):.3g} for {term_label(term)}"
            if np.isfinite(alpha).all()
            else f"infinitely for {term_label(term)}, which set that kernel to zero"
            for term, alpha in estimator.alpha_.items()
        )
    yield f"A {penalty} penalty was applied{size}."
    if curves:
        searched = enumerated(curve.name for curve in curves)
        yield f"Cross-validation chose its weights for {searched}."
    else:
        yield "Its weights were fixed in advance."


def describe_software(summary: Summary) -> str:
    """Name the versions that made the fit, which need not be those installed now."""
    if not summary.versions:
        return f"The analysis used mne-volterra, built on MNE-Python ({MNE.short})."
    return "The analysis used {}.".format(
        enumerated(
            f"{name} {version}" + f" ({MNE.short})" * (name == "MNE-Python")
            for name, version in summary.versions.items()
        )
    )


def merged(descriptions: list[list[str]], noun: str = "fits") -> list[str]:
    """Join the sentences of several results, counting those that hold for only some."""
    total, sentences = len(descriptions), []
    for sentence in dict.fromkeys(s for own in descriptions for s in own):
        uses = sum(sentence in own for own in descriptions)
        sentences.append(
            sentence
            if uses == total
            else f"{sentence[:-1]} ({uses} of {total} {noun})."
        )
    return sentences
