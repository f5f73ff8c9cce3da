"""Express the kernels of another fit in a model's own coefficients."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from ..base.journal import listing
from ..base.types import Array, Index, Term
from .kernels import Family, FittedKernel, KernelArrays, Waveform
from .model import LowerTerm, Model, Solution

# A family of kernels is matched at this many points for each of its components, or at
# as many as make this many coefficients in all, if that is more.
_POINTS_EACH, _CHEAP = 4, 2000
# Beyond the prior's range, points only keep a curve from running away.
_WEIGHT_BEYOND = 0.01


def as_coefficients(
    kernels: dict[Term, KernelArrays], model: Model, template: Solution
) -> Array:
    """Find the coefficients, shape (p, n_channels), that come closest to kernels.

    Each fit centres its terms on its own events, so part of the prior's term may
    belong to the model's lower ones. Matching those too keeps the responses the same.
    """
    columns = model.columns()
    if lacking := [term for term in columns if term not in kernels]:
        raise ValueError(
            f"The prior lacks the terms {listing(lacking)}; it has {listing(kernels)}. "
            "Fit both with the same model."
        )
    sizes = {term: place.stop - place.start for term, place in columns.items()}
    units = {
        term: model.kernel(
            term, replace(template, coef=np.eye(model.n_columns, size, -place.start))
        )
        for (term, place), size in zip(columns.items(), sizes.values(), strict=True)
    }
    coef = np.zeros((model.n_columns, len(template.intercept)))
    for term, own in units.items():
        theirs, below = kernels[term], model.lower_terms(term)
        normal, right = np.zeros(()), np.zeros(())
        for point, weight in _points(term, own, theirs).items():
            lower = (units[m.term].at(*(point[k] for k in m.indices)) for m in below)
            waveform = own.at(*point)
            shapes = np.vstack([waveform.data, *(each.data for each in lower)])
            target = theirs.continued(point) if isinstance(theirs, Family) else theirs
            normal = normal + weight * shapes @ shapes.T
            right = right + weight * shapes @ _at_times(target, waveform, term).T
        rest = linalg.pinvh(normal, rtol=1e-10) @ right
        for part in (LowerTerm(term), *below):
            found, rest = np.split(rest, [sizes[part.term]])
            coef[columns[part.term]] += part.share * found
    return coef


def _points(
    term: Term, own: FittedKernel, theirs: KernelArrays
) -> dict[tuple[Index, ...], float]:
    """Choose where to compare two kernels, and weigh each point."""
    if isinstance(own, Waveform):
        return {(): 1.0}
    assert isinstance(theirs, Family)
    ranges = {}
    for k, (ours, grid) in enumerate(zip(own.grids(), theirs.grids(), strict=True)):
        if ours.dtype.kind == "U" or grid.dtype.kind == "U":
            covered = ours.dtype.kind == grid.dtype.kind and np.isin(ours, grid).all()
        else:
            covered = grid[0] <= ours[-1] and ours[0] <= grid[-1]
            ranges[k] = grid[0], grid[-1]
        if not covered:
            raise ValueError(
                f"The prior's term {term} has {_describe(grid)}, but this fit's "
                f"{_describe(ours)}. Use a prior with the same predictors, named and "
                "scaled alike."
            )
    n_components, n_columns, _ = own.components().data.shape
    n_points = max(_POINTS_EACH * n_components, _CHEAP / n_columns)
    n_values = max(round(n_points ** (1 / max(len(ranges), 1))), 6)
    return {
        point: 1.0
        if all(low <= point[k] <= high for k, (low, high) in ranges.items())
        else _WEIGHT_BEYOND
        for point in own.sample_points(n_values)
    }


def _describe(grid: Array) -> str:
    if grid.dtype.kind == "U":
        return f"the levels {listing(grid.tolist())}"
    return f"numbers from {grid[0]:g} to {grid[-1]:g}"


def _at_times(prior: Waveform, own: Waveform, term: Term) -> Array:
    start = own.first_lag - prior.first_lag
    stop = start + own.data.shape[1]
    if not np.isclose(prior.sfreq, own.sfreq) or start < 0 or stop > len(prior.times):
        ours, theirs = (
            f"{w.times[0]:g} to {w.times[-1]:g} s at {w.sfreq:g} Hz"
            for w in (own, prior)
        )
        raise ValueError(
            f"The prior's kernel {term!r} spans {theirs}, but this fit's {ours}. Fit "
            "the prior at the same rate, with a window at least as long."
        )
    return prior.data[:, start:stop]
