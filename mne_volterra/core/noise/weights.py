"""Measure how the noise comes and goes in each band, and weigh the data by it.

The whitened residuals are cut into frames of an eighth of a second, and each frame into
bands of frequency. In one band:

1. p is the mean power of the two frames on either side, relative to its median. Weights
   that followed a frame's own residual would favour the frames that agree with the
   first fit, and make bands and tests too confident.
2. p varies by chance even in steady noise, as a mean of d squared normal values does.
   The series are correlated, so d is measured, not counted.
3. If the true variance varies too, as s·n / χ²(n), then p / s follows F(d, n). Fitting
   n tells how steady the noise is. The scale s follows from the median of p being 1.
4. Given p, the expected inverse variance is (n + d) / (n·s + d·p), as in Smyth (2004),
   whom ``fit_erv`` cites. Relative to a typical frame, that is

       weight = (n·s + d) / (n·s + d·p)

   which is near 1 in steady noise (large n), and near 1 / p in bursty noise.
5. A frame's own power lowers its weight only if it is far beyond what its neighbours
   predict, as at an electrode's pop, which they would miss.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ..base.arithmetic import inverse_or_zero
from ..base.types import Array
from ..series.signals import in_blocks
from .model import BAND_STARTS, FRAME_RATE, NoiseModel, bands
from .residuals import Residuals
from .whitener import Whitener

# No frame counts for more than this many typical ones.
_HIGHEST = 2.0
# The top band holds little of a response, and is discounted only below this weight.
_BURST = 0.5
# A band whose weights promise less than this gain in precision keeps equal ones.
_WORTHWHILE = 1.02
# What the frames one and two away count for.
_NEIGHBOURS = np.array([1.0, 0.5])
# A frame's own power counts only beyond this tail of what its neighbours predict, and
# beyond this multiple of it.
_OUTLYING, _SUDDEN = 1e-3, 4.0
# Frames this far apart are taken for independent, to count the degrees of freedom.
_APART = 5
# Candidates for the degrees of freedom of the variance, and the frames that choose one.
_STEADINESS, _N_FITTED = 2.0 ** np.arange(1, 14), 2000
# The level of the weighted noise is measured in at most so many frames.
_MOST_MEANS = 2**15


class _Frames(NamedTuple):
    """Sums over series and over each band's cosines, shape (n_frames, n_bands).

    ``echo`` is the inner product with the frame ``_APART`` before. ``means`` has the
    first cosine of each series, and then of a whitened constant, in the kept frames.
    """

    power: Array
    echo: Array
    means: Array


def learn_weights(
    residuals: Residuals, noise: NoiseModel, baselines: list[int] | None
) -> NoiseModel:
    """Add weights to a noise model, if its whitened residuals call for any.

    ``baselines`` labels the segments of a model that has no intercepts of its own.
    """
    framed = replace(noise, frame=max(round(noise.sfreq / FRAME_RATE), 1))
    edges = framed.frame_edges()
    kept = np.arange(edges[-1]) % -(-edges[-1] // _MOST_MEANS) == 0
    frames, filled = _measure(residuals, Whitener(framed), kept), np.ones(edges[-1])
    filled[edges[1:] - 1] = [(s.size - 1) % framed.frame + 1 for s in noise.rows]
    filled[edges[1:] - 1] /= framed.frame
    extent, weights = _around(filled, edges), np.ones(frames.power.shape)
    for k, band in enumerate(bands(framed.frame)):
        power, echo = (_around(x[:, k], edges) for x in frames[:2])
        norms = power[_APART:] * power[:-_APART]
        if cosines := np.sum(echo[_APART:] ** 2 * inverse_or_zero(norms)):
            # The squared cosine between independent vectors is 1 / their dimension.
            dof = max(np.count_nonzero(norms) / cosines, 1)
            power *= inverse_or_zero(extent)
            weights[:, k] = _precisions(power, frames.power[:, k] / filled, dof)
        if band.start == BAND_STARTS[-1]:
            weights[weights[:, k] > _BURST, k] = 1
    if (weights == 1).all():
        return noise
    anchor = np.inf
    if baselines is not None:
        labels = np.repeat([baselines[s.segment] for s in noise.rows], np.diff(edges))
        anchor = _anchor(frames.means, weights[kept, 0], labels[kept])
    return replace(framed, weights=weights, anchor=anchor)


def _measure(residuals: Residuals, whitener: Whitener, kept: Array) -> _Frames:
    frame, parts = whitener.noise.frame, []
    starts = [band.start for band in bands(frame)]
    before = np.zeros((len(residuals.mixing), _APART, frame))
    size = max(residuals.block_size, 4 * whitener.noise.order)
    for piece in in_blocks(whitener.noise.rows, size + -size % frame):
        cells = whitener.cells(whitener.filter(residuals.read, piece))
        constant = whitener.cells(whitener.constant(piece))
        before = np.concatenate([before[:, -_APART:], cells], axis=1)
        power, echo = (
            np.add.reduceat(np.einsum("sfk,sfk->fk", cells, other), starts, axis=1)
            for other in (cells, before[:, :-_APART])
        )
        own, kept = np.split(kept, [len(power)])
        parts.append((power, echo, np.vstack([cells[:, own, 0], constant[own, 0]]).T))
    return _Frames(*map(np.concatenate, zip(*parts, strict=True)))


def _around(values: Array, edges: Array) -> Array:
    """Add up each frame's neighbours within the same span."""
    span, total = np.repeat(edges[:-1], np.diff(edges)), np.zeros(values.shape)
    for step, share in enumerate(_NEIGHBOURS, 1):
        joined = share * (span[step:] == span[:-step])
        total[step:] += joined * values[:-step]
        total[:-step] += joined * values[step:]
    return total


def _precisions(power: Array, own: Array, dof: float) -> Array:
    """Get each frame's weight from p (``power``), its own power, and d (``dof``)."""
    # A stretch without any noise is a dropout, not a perfect measurement.
    live = power > 1e-8 * np.median(power[power > 0])
    power, own = np.array([power, own]) / np.median(power[live])
    ranked = np.sort(power[live])
    # The mean of each rank's neighbours stands for them, so that rare bursts count.
    edges = np.linspace(0, len(ranked), min(_N_FITTED, len(ranked)) + 1).astype(int)
    sample = np.add.reduceat(ranked, edges[:-1]) / np.diff(edges)
    # For each candidate n: s, and twice the part of F's log density that depends on n.
    nu = _STEADINESS[:, None]
    scale = 1 / special.fdtri(dof, nu, 0.5)
    ratio = dof * sample / (nu * scale)
    likelihood = dof * np.log(ratio) - (dof + nu) * np.log1p(ratio)
    best = np.argmax((likelihood / 2 - special.betaln(dof / 2, nu / 2)).mean(1))
    prior = (nu * scale)[best, 0]
    variance = np.where(live, (prior + dof * power) / (prior + dof), 1)
    # One frame has fewer degrees of freedom than the weighted mean of its neighbours.
    own_dof = max(dof * np.sum(_NEIGHBOURS**2) / _NEIGHBOURS.sum() ** 2 / 2, 1)
    limit = max(special.chdtri(own_dof, _OUTLYING) / own_dof, _SUDDEN)
    variance = np.maximum(np.maximum(variance, own / limit), 1 / _HIGHEST)
    # This is the variance of a plain mean over that of the weighted one.
    if variance.mean() * np.mean(1 / variance) < _WORTHWHILE:
        return np.ones(len(power))
    return 1 / variance


def _anchor(means: Array, weights: Array, labels: Array) -> float:
    """Get the ridge penalty on a level that the model itself does not have.

    Discounting blinks, which have one sign, leaves the rest of the noise off zero. If
    that level has variance τ² and the noise σ², the best penalty on it is σ² / τ². A
    run's weighted sum has sum² / (count·σ²) = 1 + count·τ² / σ² on average, so the
    excess over 1 gives the penalty. Without any excess, the level is held at zero.
    """
    series, constant = means[:, :-1], means[:, -1]
    _, owner = np.unique(labels, return_inverse=True)
    counts = np.bincount(owner, weights * constant**2)
    sums = np.array([np.bincount(owner, weights * constant * x) for x in series.T])
    unit = np.mean(weights @ series**2) / len(weights)
    excess = np.sum((sums**2).mean(0) / counts / unit - 1)
    return float(counts.sum() / excess) if excess > 0 else np.inf
