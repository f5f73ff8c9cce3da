"""Turn AESPA's arguments and the observed stimulus into a model."""

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations_with_replacement
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from ...core.base.checks import (
    check_flag,
    check_integer,
    check_jobs,
    check_option,
    check_positive,
    check_rate,
    warn_unused,
    window_lags,
)
from ...core.base.journal import count, listing, note
from ...core.base.types import Lags
from ...core.fitting.prior import in_effect
from ...core.noise.model import NOISES
from ...core.series.signals import Dataset
from ...core.solve.penalty import is_searched
from ..model import AESPAModel, Centring
from ..terms.features import Features, Survey
from ..terms.quadratic import Pair, Splines
from ..terms.windows import all_limits, feature_windows

if TYPE_CHECKING:
    from ..estimator import AESPA

# resolution="auto" keeps to this many quadratic coefficients where it can, and to no
# fewer than this many splines across the window.
_BUDGET = 1500
_FEWEST_SPLINES = 12
# Splines per cycle at the stimulus bandwidth.
_PER_CYCLE = 2


def build_model(settings: "AESPA", data: Dataset) -> AESPAModel:
    """Build the model that an ``AESPA``'s settings describe, on some data."""
    _check_options(settings)
    backward, features = settings.direction == "backward", data.inputs
    if backward and settings.order != 1:
        raise ValueError("Backward models are linear. Use order=1.")
    check_option("noise", settings.noise, NOISES)
    if backward and settings.prior is not None:
        raise ValueError(
            "A prior shrinks kernels, and a backward model's are patterns rather than "
            "its weights. Use direction='forward', or leave the prior out."
        )
    if backward and settings.noise != "ols":
        raise ValueError(
            f"noise={settings.noise!r} models noise in the predicted signal, and a "
            "backward model predicts the stimulus. Use noise='ols', or "
            "direction='forward'."
        )
    if settings.solver == "structured" and settings.order != 1:
        raise ValueError(
            "solver='structured' fits first-order models. Use solver='auto' or order=1."
        )
    if settings.order == 1 and settings.interactions:
        raise ValueError("interactions needs order=2.")
    if backward and any(isinstance(t, Mapping) for t in (settings.tmin, settings.tmax)):
        raise ValueError(
            "A backward model lags the data, not the features, so it has one window. "
            "Give tmin and tmax as numbers, and fit a decoder for each window."
        )
    n_inputs = features.signals[0].n_channels
    names = _names(settings.feature_names, data.n_channels if backward else n_inputs)
    windows = feature_windows(
        settings.tmin, settings.tmax, names, settings.sfreq, data.longest
    )
    starts, stops = zip(*windows, strict=True)
    survey = features.survey()
    if not backward and data.longest > 1 and (flat := survey.n_values == 1).any():
        raise ValueError(
            f"The stimulus feature {listing(np.array(names)[flat])} is constant, so it "
            "has no response to estimate. Check it, or leave it out."
        )
    centring: Centring = "overall" if settings.fit_intercept else "none"
    if backward and settings.fit_intercept is True:
        centring = "run"
    return AESPAModel(
        float(settings.sfreq),
        [f"channel {k}" for k in range(n_inputs)] if backward else names,
        (min(starts), max(stops)),
        settings.edges,
        survey.mean,
        centring,
        _pairs(settings, names, windows, data, survey) if settings.order == 2 else [],
        names if backward else None,
        windows if len(set(windows)) > 1 else None,
    )


def _check_options(settings: "AESPA") -> None:
    check_positive("sfreq", settings.sfreq)
    check_option("order", settings.order, (1, 2))
    check_option("edges", settings.edges, ("mean", "zero", "drop"))
    check_option("direction", settings.direction, ("forward", "backward"))
    check_option("penalty", settings.penalty, ("ridge", "smooth"))
    check_option("fit_intercept", settings.fit_intercept, (True, False, "shared"))
    check_option("solver", settings.solver, ("auto", "dense", "structured"))
    check_flag("margins", settings.margins)
    check_flag("average", settings.average)
    check_integer("cv", settings.cv, 2)
    check_jobs(settings.n_jobs)
    if isinstance(settings.resolution, str):
        check_option("resolution", settings.resolution, ("auto",))
    elif settings.resolution is not None:
        check_positive("resolution", settings.resolution)
    if settings.quadratic_window is not None:
        window_lags("quadratic_window", settings.quadratic_window, settings.sfreq)


def warn_of_idle_options(settings: "AESPA", n_runs: int) -> None:
    """Warn of every option that this fit does not use."""
    check_rate(settings.sfreq, all_limits(settings.tmin, settings.tmax))
    if settings.order == 1:
        warn_unused(
            "with order=1",
            quadratic_window=settings.quadratic_window is not None,
            resolution=settings.resolution != "auto",
        )
    if not is_searched(in_effect(settings.alpha, settings.prior), settings.order):
        warn_unused("when no penalty is searched for", cv=settings.cv != 5)
        unpenalised = isinstance(settings.alpha, Real) and settings.alpha == 0
        warn_unused("with alpha=0", penalty=unpenalised and settings.penalty != "ridge")
    warn_unused("on a single run", average=settings.average and n_runs == 1)


def _names(names: Sequence[str] | None, size: int) -> list[str]:
    if names is None:
        return ["stimulus"] if size == 1 else [f"stimulus/{k}" for k in range(size)]
    if len(set(names)) != size or len(names) != size:
        raise ValueError(
            f"Expected {size} distinct feature names; got {listing(names)}."
        )
    return list(names)


def _pairs(
    settings: "AESPA",
    names: list[str],
    linear: list[Lags],
    data: Dataset,
    survey: Survey,
) -> list[Pair]:
    indices = _select(names, settings.interactions)

    def window(a: int, b: int) -> Lags:
        if (given := settings.quadratic_window) is not None:
            return window_lags("quadratic_window", given, settings.sfreq, data.longest)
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

    if isinstance(settings.resolution, str):
        pairs = _automatic(pairs_at, data.inputs, survey)
    elif settings.resolution is None:
        pairs = pairs_at(1)
    else:
        pairs = pairs_at(max(round(settings.resolution * settings.sfreq), 1))
    splines = min((pair.splines for pair in pairs), key=lambda each: each.n_lags)
    if splines.size < 1 or min(pair.n_columns for pair in pairs) < 1:
        raise ValueError(
            f"The quadratic window ({splines.n_lags / settings.sfreq:g} s) holds no "
            f"term at resolution={settings.resolution}. Widen it to three times the "
            "resolution, in seconds, or more."
        )
    detail = "every lag"
    if splines.spacing > 1:
        detail = f"splines {1000 * splines.spacing / settings.sfreq:.3g} ms apart"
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
