"""Let each test draw strength from its neighbours in space and time.

Both functions take maps of t, shape (n_maps, n_rows * n_times) with time as the fastest
axis, and ``links``, shape (n_rows, n_rows), which holds each pair of neighbours once. A
test adjoins its own row at the next time, and that row's neighbours at the same time.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...core.base.types import Array

# Tests that are enhanced at a time, so that the work stays in the processor's cache.
_CACHED = 2**15
# Positive floats sort as their bits do, so one integer holds a height above an index.
_SHIFT, _INDEX = 32, 2**32 - 1


def cluster_masses(t: Array, links: sparse.sparray, threshold: float) -> Array:
    """Give each test the summed size of t in its cluster, and 0 outside clusters.

    A cluster is made of adjoining tests that pass the threshold with the same sign.
    """
    signs = _signs(t, threshold)
    nodes = np.flatnonzero(signs != 0)
    index = np.empty(t.size, np.int32)
    index[nodes] = np.arange(len(nodes))
    a, b = (index[end] for end in _adjoining(signs, links))
    graph = sparse.coo_array((np.ones(len(a)), (a, b)), (len(nodes),) * 2)
    labels = connected_components(graph, directed=False)[1]
    masses = np.zeros(t.size)
    masses[nodes] = np.bincount(labels, np.abs(t.ravel()[nodes]))[labels]
    return masses.reshape(t.shape)


def tfce(t: Array, links: sparse.sparray) -> Array:
    """Give each test the integral of extent^0.5 · h² over the heights h below its |t|.

    The extent is the number of tests in its cluster at the threshold h. That is
    constant between the heights of the tests, so the integral is a finite sum, and
    needs no step. Heights are rounded to single precision.
    """
    step, pairs = max(_CACHED // t.shape[1], 1), links.tocoo()
    scores = np.empty(t.shape)
    for start in range(0, len(t), step):
        maps = t[start : start + step]
        scores[start : start + step] = _enhance(maps, pairs).reshape(maps.shape)
    return scores


def _signs(t: Array, threshold: float) -> Array:
    return (t > threshold).view(np.int8) - (t < -threshold).view(np.int8)


def _adjoining(signs: Array, links: sparse.sparray) -> tuple[Array, Array]:
    """List the flat indices of the tests that adjoin and share a sign other than 0."""
    pairs, n_rows = links.tocoo(), links.shape[0]
    grid = signs.reshape(len(signs), n_rows, -1)
    n_times = grid.shape[2]
    in_time = np.zeros(grid.shape, bool)
    in_time[..., :-1] = grid[..., :-1] * grid[..., 1:] > 0
    earlier = np.flatnonzero(in_time)
    in_space = grid.take(pairs.row, 1) * grid.take(pairs.col, 1) > 0
    found = np.flatnonzero(in_space)
    line = found // n_times  # a pair of rows in one map
    first_rows = n_rows * np.arange(len(signs))[:, None]
    a, b = (
        found
        + (((first_rows + rows).ravel() - np.arange(rows.size * len(signs))) * n_times)[
            line
        ]
        for rows in (pairs.row, pairs.col)
    )
    return np.concatenate([earlier, a]), np.concatenate([earlier + 1, b])


def _enhance(t: Array, links: sparse.sparray) -> Array:
    """Integrate over hills, which are merged in rounds as in Borůvka's algorithm.

    At any height above its highest pass to another hill, a hill is one whole cluster,
    so that part of the integral takes only a sort. The tests above the pass then act as
    one point, at the height of the pass, on the hill beyond it. Each round at least
    halves the number of hills, whatever the sizes of t.
    """
    bits = np.abs(t, dtype=np.float32).ravel().view(np.int32)
    heights = bits.astype(np.int64) << _SHIFT
    a, b = _adjoining(_signs(t, 0), links)
    # The first hills: each test climbs to its highest neighbour, up to a peak.
    keys = heights | np.arange(t.size)
    uphill = keys.copy()
    np.maximum.at(uphill, a, keys[b])
    np.maximum.at(uphill, b, keys[a])
    hills, n_hills = _follow(uphill & _INDEX)
    crossing = np.flatnonzero(hills[a] != hills[b])
    a, b = a[crossing], b[crossing]
    a, b, passes = hills[a], hills[b], np.minimum(heights[a], heights[b])

    points, extents, n_points, rounds = np.arange(t.size), np.ones(t.size), t.size, []
    while len(points):
        best = np.arange(n_hills)  # a hill with no way out goes down to 0
        np.maximum.at(best, a, passes | b)
        np.maximum.at(best, b, passes | a)
        floors = best & ~_INDEX
        is_above = heights >= floors[hills]
        above, below = np.flatnonzero(is_above), np.flatnonzero(~is_above)
        above = above[np.argsort(hills[above] << _SHIFT | heights[above] >> _SHIFT)]
        parts, totals = _integrate(hills[above], heights[above], extents[above], floors)
        rounds.append((points[above], parts, n_points + hills[above]))

        merged, n_merged = _follow(best & _INDEX)
        going_on = np.flatnonzero(floors)
        points = np.concatenate([points[below], n_points + going_on])
        heights = np.concatenate([heights[below], floors[going_on]])
        extents = np.concatenate([extents[below], totals[going_on]])
        hills = merged[np.concatenate([hills[below], going_on])]
        n_points, n_hills = n_points + n_hills, n_merged
        a, b = merged[a], merged[b]
        crossing = np.flatnonzero(a != b)
        a, b, passes = a[crossing], b[crossing], passes[crossing]

    scores = np.zeros(n_points)
    for own, parts, became in reversed(rounds):
        scores[own] = parts + scores[became]
    return scores[: t.size]


def _follow(targets: Array) -> tuple[Array, int]:
    """Follow pointers, and number their ends. Two that point at each other are one."""
    own = np.arange(len(targets))
    targets = np.where(targets[targets] == own, np.minimum(targets, own), targets)
    while ((further := targets[targets]) != targets).any():
        targets = further
    ends = np.flatnonzero(targets == own)
    own[ends] = np.arange(len(ends))
    return own[targets], len(ends)


def _integrate(
    hills: Array, heights: Array, extents: Array, floors: Array
) -> tuple[Array, Array]:
    """Integrate from each hill's floor to its points, sorted by hill and then height.

    Also gives each hill's extent at its floor.
    """
    totals = np.bincount(hills, extents, len(floors))
    counts = np.bincount(hills, minlength=len(floors))
    starts = np.cumsum(counts) - counts
    at_or_above = np.cumsum(totals)[hills] - np.cumsum(extents) + extents
    lower = np.empty_like(heights)
    lower[1:] = heights[:-1]
    lower[starts[counts > 0]] = floors[counts > 0]
    slices = np.sqrt(at_or_above) * (_cubed(heights) - _cubed(lower)) / 3
    # A huge t would swamp the running sum of later hills, so what that loses to
    # rounding is summed too.
    running = np.concatenate([[0], np.cumsum(slices)])
    lost = np.concatenate([[0], np.cumsum(slices - np.diff(running))])
    first = starts[hills]
    return (running[1:] - running[first]) + (lost[1:] - lost[first]), totals


def _cubed(heights: Array) -> Array:
    values = (heights >> _SHIFT).astype(np.int32).view(np.float32).astype(float)
    return values * values * values
