"""Tell whether a penalty has moved part of one term's response into other kernels."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..base.arithmetic import inverse_or_zero
from ..base.journal import is_open, listing, warn
from ..base.types import Array
from ..design.gram import Gram
from ..design.remainders import Remainders
from ..effects.kernels import Expansion, FittedKernel
from ..effects.model import Solution
from ..noise.residuals import Pilot, Residuals
from ..solve.linalg import matmul
from ..solve.penalty import Block
from ..solve.ridge import RidgeSystem
from .penalised import NormalEquations, PenalisedProblem

# A penalty of this share of a term's power hardly leaks, yet keeps it solvable.
_SLIGHT = 1e-3
# A leak is large from this share of a kernel's size, if its power is this many times
# what noise gives in so many draws.
_LARGE, _BEYOND_CHANCE, _N_DRAWS = 0.25, 8.0, 16
# From this many coefficients, a factorisation in single precision saves time. It rules
# out a large leak if it finds less than this share of one's power.
_MANY, _CLEARLY_LESS = 1000, 0.9
# Much below this, single precision loses its digits without failing.
_LEAST_POWER = 1e-30
#: A leak is kept as this many signed projections, which can be averaged over subjects.
N_SKETCHES = 8


def measure_bias(
    problem: PenalisedProblem, solution: Solution, workings: NormalEquations
) -> dict[str, Array]:
    """Fit a made-up, noise-free response of each term, and see what the penalty does.

    Gives the ``shrinkage``, the share of each term's response that is lost, and the
    ``leaks``, shape (n_terms, n_terms, N_SKETCHES). The root mean square of entry
    (i, j) estimates the share of term j's response that turns up in term i.
    """
    xx, blocks = workings.products.xx, problem.penalty.blocks
    is_decoder = {block.term for block in blocks} != set(problem.model.terms())
    if solution.alphas is None or not solution.alphas.any() or is_decoder:
        return {}
    power = xx.diagonal()
    probes, readers = np.zeros((len(power), len(blocks))), []
    for k, block in enumerate(blocks):
        size, scale = len(own := power[block.columns]), np.sqrt(own.mean()) or 1.0
        curves = _curves(problem.model.kernel(block.term, solution), size, k)
        probes[block.columns, k] = curves[:, 0] / scale
        readers.append(scale * np.sqrt(size) * curves[:, 1:])
    right = xx @ probes if isinstance(xx, Gram) else matmul(xx, probes)
    bias = workings.system.solve(right) - probes
    leaks = [bias[b.columns].T @ r for b, r in zip(blocks, readers, strict=True)]
    lost = -np.sum(bias * probes, 0) * inverse_or_zero(np.sum(probes**2, 0))
    # A term without a penalty is recovered exactly, unless the design is singular.
    penalised = solution.alphas.max(1) > 0
    return {
        "shrinkage": lost * penalised,
        "leaks": np.array(leaks) * penalised[:, None],
    }


def _curves(kernel: FittedKernel, size: int, seed: int) -> Array:
    """Make a smooth kernel and some rough ones, as coefficients of unit norm.

    They mean the same in every subject, although each has bases of their own.
    """
    weights = np.ones((1, 1))
    if isinstance(kernel, Expansion):
        weights = np.array(list(map(kernel.weights, kernel.typical_points(5))))
    shape = len(weights), size // weights.shape[1], 1 + N_SKETCHES
    curves = np.random.default_rng(seed).standard_normal(shape)
    curves[..., 0] = gaussian_filter1d(curves[..., 0], 2)
    curves = np.tensordot(weights.T, curves, 1).reshape(size, -1)
    return curves * inverse_or_zero(np.linalg.norm(curves, axis=0))


def leak_terms(blocks: list[Block], alphas: Array) -> tuple[Array, Array]:
    """Mark the kernels that a leak would bias, and the terms that it may come from."""
    first = np.array([block.order == 1 for block in blocks])
    if (first & (alphas == 0)).any():
        first &= alphas == 0
    return first, ~first & (alphas > 0) & np.isfinite(alphas)


def warn_of_leak(
    problem: PenalisedProblem, solution: Solution, workings: NormalEquations
) -> None:
    """Fit again with next to no penalty on the added terms, and compare the kernels.

    A leak has the topography of the term that it comes from, so only that mixture of
    the channels is compared. Residuals with random signs show what noise alone does.
    """
    assert solution.alphas is not None
    (moments, (xx, xy, yy), system), blocks = workings, problem.penalty.blocks
    alphas, power = np.median(solution.alphas, axis=1), xx.diagonal()
    first, penalised = leak_terms(blocks, alphas)
    slight = _SLIGHT * np.array(
        [power[b.columns].sum() / (b.trace or 1) for b in blocks]
    )
    shrunk = penalised & (alphas > slight)
    # An estimator in scikit-learn's loops only predicts, which a leak does not harm.
    if not (is_open() and shrunk.any() and yy.any()):
        return
    scale = np.sqrt(inverse_or_zero(yy))
    coef, sources = solution.coef * scale, [blocks[k] for k in np.flatnonzero(shrunk)]
    own = np.vstack(
        [np.sqrt(power[b.columns, None]) * coef[b.columns] for b in sources]
    )
    mixing = _leading_pattern(own) * scale
    # A kernel that is next to nothing is measured against the largest one.
    kernels = [blocks[k] for k in np.flatnonzero(first)]
    sizes = np.array([np.sum(coef[b.columns] ** 2) for b in kernels])
    sizes = np.maximum(sizes, 0.1 * sizes.max())
    right, lesser = xy @ mixing.T, np.where(shrunk, slight, alphas)

    def powers(values: Array) -> Array:
        return np.array([np.sum(values[b.columns] ** 2) for b in kernels])

    try:
        fitted, rough = system.solve(right), _solve_roughly(xx, blocks, lesser, right)
        limit = _LARGE**2 * sizes
        if rough is not None and (powers(fitted - rough) < _CLEARLY_LESS * limit).all():
            return
        freer = problem.solver.system(xx, blocks, lesser)
        moved = powers(fitted - (free := freer.solve(right)))
    except ValueError:  # with less penalty, the model is beyond the solver
        return
    if not (large := moved > limit).any():
        return
    design, data, centre = problem.design, problem.data, problem.centre
    pilot = Pilot.of(free, moments.of_channels(lambda y: y @ mixing.T), centre)
    draws = Residuals(design, data, pilot, mixing).flipped(
        problem.rows, problem.model.sfreq, _N_DRAWS
    )
    null = Remainders(design, data, moments, centre).cross(draws, _N_DRAWS)
    null = system.solve(null) - freer.solve(null)
    chance = powers(null) / _N_DRAWS
    if (large := large & (moved > _BEYOND_CHANCE * chance)).any():
        share = np.sqrt(moved[large] / sizes[large]).max()
        biased = [kernels[k].term for k in np.flatnonzero(large)]
        warn(
            f"The penalty on {listing((b.term for b in sources), 3)} leaks part of "
            f"that response into the first-order kernels {listing(biased)}, by about "
            f"{share:.0%} of their size. Before you interpret them, fit with alpha=0, "
            "or use the estimate of contrast_test."
        )


def _solve_roughly(
    xx: Array | Gram, blocks: list[Block], alphas: Array, right: Array
) -> Array | None:
    """Solve in single precision, if that is quicker and good to a few digits."""
    if isinstance(xx, Gram) or len(xx) < _MANY:
        return None
    power = xx.diagonal()
    if (power[power > 0] < _LEAST_POWER).any():
        return None
    try:
        with np.errstate(all="ignore"):  # what overflows is refused as singular
            system = RidgeSystem(xx, blocks, alphas, None, False, np.float32)
            return system.solve(right)
    except np.linalg.LinAlgError:
        return None


def _leading_pattern(values: Array) -> Array:
    """Find the direction of most power among the columns, shape (1, n_columns)."""
    pattern = values[[np.einsum("pc,pc->p", values, values).argmax()]]
    for _ in range(10):
        pattern = pattern @ values.T @ values
        pattern /= np.linalg.norm(pattern) or 1
    return pattern
