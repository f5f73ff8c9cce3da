"""An effect as a weighted sum of the waveforms that make up a model's kernels."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.journal import listing
from ..base.types import Array, Term
from .effect import Contrast, Effect, as_effect
from .kernels import Components, Waveform
from .model import Model, Solution

#: For some terms, the weight of each of their components.
Mixture = dict[Term, Array]


def mixture(model: Model, effect: Effect) -> Mixture:
    """Add up the mixtures of an effect's responses."""
    total: Mixture = {}
    events = [term for term in model.terms() if isinstance(term, str)]
    for (event, values), factor in effect.weights.items():
        if event not in events:
            raise ValueError(
                f"The fit has no event {event!r}. An Effect takes {listing(events)}."
            )
        for term, weights in model.mixture(event, dict(values)).items():
            total[term] = total.get(term, 0) + factor * weights
    if collinear := model.undetermined(total):
        raise ValueError(
            f"The design cannot estimate {effect}: the terms {listing(collinear)} are "
            "collinear. Leave one of them out, or name values that occur together."
        )
    return {term: row for term, row in total.items() if row.any()} or total


def terms_of(model: Model, contrast: Contrast) -> list[Term]:
    """Name the terms that a contrast involves."""
    if isinstance(contrast, tuple):
        return [contrast]
    if model.is_whole(as_effect(contrast)):
        return model.terms()
    return list(mixture(model, as_effect(contrast)))


def common_lags(parts: list[Components]) -> range:
    """Find the lags that all the kernels cover."""
    lags = range(max(p.lags.start for p in parts), min(p.lags.stop for p in parts))
    if not lags:
        raise ValueError(
            "The windows of these responses share no time, so they cannot be combined. "
            "Fit them with the same window."
        )
    return lags


class JointGain(NamedTuple):
    """The covariance of all components under unit white noise, at a few lags.

    ``covariance`` has shape (n_lags, n, n), in the order of ``Model.component_rows``.
    """

    lags: Array
    covariance: Array


def mix(
    model: Model,
    effect: Effect,
    solution: Solution,
    gains: dict[Term, Array],
    joint: JointGain | None,
) -> Waveform:
    """Compute an effect over the lags that its kernels share."""
    weights = mixture(model, effect)
    kernels = [model.kernel(term, solution, gains.get(term)) for term in weights]
    parts = [kernel.components() for kernel in kernels]
    lags = common_lags(parts)
    data, gain = np.zeros(()), 0.0
    for row, part in zip(weights.values(), parts, strict=True):
        data = data + np.tensordot(row, part.cropped(lags), 1)
        gain += 0 if part.gain is None else row @ part.gain @ row
    if joint and len(weights) > 1 and (shared := np.isin(joint.lags, lags)).any():
        vector = np.zeros(joint.covariance.shape[1])
        for term, row in weights.items():
            vector[model.component_rows()[term]] = row
        gain = float(np.mean(joint.covariance[shared] @ vector @ vector))
    return Waveform(data, lags.start, model.sfreq, float(gain))


class Readout(NamedTuple):
    """How a contrast's waveforms follow from the coefficients.

    Attributes
    ----------
    terms : list of term
        The terms involved.
    axes : array, shape (r, p)
        Orthonormal directions among the coefficients that the contrast depends on.
    shapes : array, shape (k, n_lags, r)
        The waveforms for a unit step along each. k is 1 except for a whole term.
    first_lag : int
        The lag of the first sample.
    """

    terms: list[Term]
    axes: Array
    shapes: Array
    first_lag: int

    @classmethod
    def of(
        cls, contrast: Contrast, terms: list[Term], matrix: Array, first_lag: int
    ) -> "Readout":
        """Factorise the waveforms of each coefficient, shape (k, n_lags, p)."""
        flat = matrix.reshape(-1, matrix.shape[2])
        left, sizes, right = np.linalg.svd(flat, full_matrices=False)
        if sizes[0] < 1e-12:
            raise ValueError(
                f"The contrast {contrast} is zero in this model, whatever the data. "
                "Compare responses that the model lets differ."
            )
        kept = sizes > 1e-9 * sizes[0]
        shapes = (left[:, kept] * sizes[kept]).reshape(*matrix.shape[:2], -1)
        return cls(terms, right[kept], shapes, first_lag)


def readout(model: Model, contrast: Contrast, solution: Solution) -> Readout:
    """Find the linear map from coefficients to a contrast, by trying each in turn."""
    weights = {} if isinstance(contrast, tuple) else mixture(model, as_effect(contrast))
    terms = terms_of(model, contrast)
    places = [np.arange(model.n_columns)[model.columns()[term]] for term in terms]
    parts = []
    for term, place in zip(terms, places, strict=True):
        unit = np.zeros((model.n_columns, len(place)))
        unit[place, np.arange(len(place))] = 1
        part = model.kernel(term, replace(solution, coef=unit)).components()
        if weights:
            part = part._replace(data=np.tensordot(weights[term], part.data, 1)[None])
        parts.append(part)
    lags = common_lags(parts)
    matrix = np.hstack([part.cropped(lags) for part in parts]).swapaxes(1, 2)
    own = Readout.of(contrast, terms, matrix, lags.start)
    axes = np.zeros((len(own.axes), model.n_columns))
    axes[:, np.concatenate(places)] = own.axes
    return own._replace(axes=axes)
