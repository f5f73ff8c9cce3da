"""Choose the quadratic terms: which pairs of features, over which lags, how finely."""

from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement
from math import comb

from ...core.base.checks import window_lags
from ...core.base.journal import count, listing, note
from ...core.base.limits import check_limit
from ...core.base.types import Lags, Window
from ...core.series.signals import Dataset
from .features import Features, Survey
from .quadratic import Pair, Splines

# resolution="auto" keeps to this many quadratic coefficients where it can, and to no
# fewer than this many splines across the window.
_BUDGET = 1500
_FEWEST_SPLINES = 12
# Splines per cycle at the stimulus bandwidth.
_PER_CYCLE = 2


def choose_pairs(
    windows: dict[str, Lags],
    interactions: Sequence[tuple[str, str]] | None,
    quadratic_window: Window | None,
    resolution: float | str | None,
    sfreq: float,
    data: Dataset[Features],
) -> list[Pair]:
    """Make the quadratic terms of the features that have these linear ``windows``."""
    names, linear = list(windows), list(windows.values())
    indices, survey = _select(names, interactions), data.inputs.survey()

    def window(a: int, b: int) -> Lags:
        if quadratic_window is not None:
            return window_lags(
                "quadratic_window", quadratic_window, sfreq, data.longest
            )
        starts, stops = zip(linear[a], linear[b], strict=True)
        if max(*starts, 0) > min(stops):
            raise ValueError(
                f"The window has no causal part that {names[a]!r} and {names[b]!r} "
                "share. Give quadratic_window, or choose other interactions."
            )
        return max(*starts, 0), min(stops)

    def pairs_at(spacing: int) -> list[Pair]:
        return [
            Pair(
                a,
                b,
                bool(a == b and survey.n_values[a] == 2),
                Splines(window(a, b), spacing),
            )
            for a, b in indices
        ]

    if isinstance(resolution, str):
        pairs = _automatic(pairs_at, data.inputs, survey)
    elif resolution is None:
        pairs = pairs_at(1)
    else:
        pairs = pairs_at(max(round(resolution * sfreq), 1))
    splines = min((pair.splines for pair in pairs), key=lambda each: each.n_lags)
    if splines.size < 1 or min(pair.n_columns for pair in pairs) < 1:
        raise ValueError(
            f"The quadratic window ({splines.n_lags / sfreq:g} s) holds no "
            f"term at resolution={resolution}. Widen it to three times the "
            "resolution, in seconds, or more."
        )
    detail = "every lag"
    if splines.spacing > 1:
        detail = f"splines {1000 * splines.spacing / sfreq:.3g} ms apart"
    note("Quadratic", f"{count(sum(p.n_columns for p in pairs), 'term')}, {detail}")
    if hollow := [names[pair.first] for pair in pairs if pair.hollow]:
        note(
            "Diagonal", f"left out for {listing(hollow)}: with two values, x² repeats x"
        )
    return pairs


def _select(
    names: list[str], interactions: Sequence[tuple[str, str]] | None
) -> list[tuple[int, int]]:
    if interactions is None:
        n_pairs, remedy = comb(len(names) + 1, 2), "List the interactions that you need"
        check_limit("pairs of features", n_pairs, "order=2", remedy)
        return list(combinations_with_replacement(range(len(names)), 2))
    valid = len(interactions) > 0 and all(
        not isinstance(term, str) and len(term) == 2 and set(term) <= set(names)
        for term in interactions
    )
    if not valid or len({frozenset(term) for term in interactions}) < len(interactions):
        raise ValueError(
            f"interactions must be a list of distinct pairs of the features "
            f"{listing(names)}; got {interactions!r}."
        )
    return [(names.index(a), names.index(b)) for a, b in interactions]


def _automatic(
    pairs_at: Callable[[int], list[Pair]], features: Features, survey: Survey
) -> list[Pair]:
    """Space splines as finely as the stimulus can resolve and the budget allows."""
    pairs = pairs_at(1)
    n_lags = min(pair.splines.n_lags for pair in pairs)
    involved = sorted({k for pair in pairs for k in (pair.first, pair.second)})
    bandwidth = features.bandwidth(involved, survey.mean, n_lags)
    coarsest = max(n_lags // (_FEWEST_SPLINES + 2), 1)
    # The splines taper off at the window's ends, so wide ones would waste much of it.
    spacing = max(
        min(round(1 / (_PER_CYCLE * bandwidth)), coarsest // 2 + 1, coarsest), 1
    )
    while spacing < coarsest and sum(p.n_columns for p in pairs_at(spacing)) > _BUDGET:
        spacing += 1
    return pairs_at(spacing)
