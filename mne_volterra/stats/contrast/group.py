"""Test a contrast over subjects."""

from __future__ import annotations

from collections.abc import Mapping
from copy import deepcopy

import numpy as np

from ...adapters.recording.space import Space
from ...adapters.reporting import reporting
from ...adapters.types import Picks, Verbose
from ...core.base.arithmetic import inverse_or_zero
from ...core.base.checks import check_integer
from ...core.base.journal import count, listing, note, warn
from ...core.base.types import Array, Seed, Term
from ...core.effects.effect import Contrast, Effect
from ...core.effects.kernels import Family, Waveform, mean_waveform
from ...core.effects.mixing import terms_of
from ...core.effects.spill import note_risk
from ...core.fitting.ensemble import Ensemble
from ...results.fit import VolterraFit
from ...results.origin import require_independent
from ...results.pooling import Several, as_list
from ..group import pool_fits
from ..resampling.correction import Correction, maxima
from ..resampling.draws import exchanges, generator, sign_flips
from ..resampling.engine import run
from ..resampling.neighbours import Adjacency, picked_adjacency
from ..resampling.scope import Baseline, Scope, Tests
from ..resampling.statistics import Sum, Welch
from .bands import Uncertainty
from .methods import Procedure
from .result import ContrastTest, check_contrast

# A term is compared between subjects at this many values of each number in it.
_N_VALUES = 7


def group_test(
    fits: Several[VolterraFit],
    contrast: Contrast,
    *,
    versus: Several[VolterraFit] | None = None,
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    baseline: Baseline = None,
    correction: Correction = "max",
    adjacency: Adjacency = None,
    threshold: float | None = None,
    n_permutations: int = 1000,
    random_state: Seed = None,
    verbose: Verbose = None,
) -> ContrastTest:
    """Test a contrast over subjects, in one group or between two.

    Parameters
    ----------
    fits : list | dict of VolterraFit
        One fit for each subject, of one model and with the same channels.
    contrast : Effect | str | tuple of str
        As in :func:`contrast_test`. A term is tested in one group only, jointly at its
        levels and across the range that all subjects cover.
    versus : list | dict of VolterraFit | None
        An independent group, whose mean contrast is subtracted.
    picks, tmin, tmax, baseline, correction, adjacency, threshold
        As in :func:`contrast_test`.
    n_permutations, random_state, verbose
        As in :func:`contrast_test`.

    Returns
    -------
    test : ContrastTest
        With the group's ``estimate``, ``t`` and ``p``. Its ``confidence_band`` is for
        the mean over subjects of what their fits estimate, a penalty's bias included.

    Notes
    -----
    **Model.** Each subject gives one value of the contrast at each channel and time,
    from their kernels as they were fitted. Subjects weigh alike.

    **Statistic.** Student's t of the mean for one group, and Welch's t for two. A term
    is read at several values, and those are summed as in an F ratio.

    **Null.** For one group the signs of subjects are changed, and for two the subjects
    are exchanged between the groups. Corrections are as in :func:`contrast_test`.

    **Assumptions.** Subjects are independent. In one group their values are symmetric
    about zero under the null. Two groups have the same distribution under the null: if
    the smaller one varies more, p is too small.

    References
    ----------
    - Nichols and Holmes (2002). Nonparametric permutation tests for functional
      neuroimaging: a primer with examples. Human Brain Mapping, 15, 1-25.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> sims = [mv.simulate_erv(40, sfreq=50, random_state=k) for k in range(8)]
    >>> fits = [mv.fit_erv(sim.raw, sim.inputs) for sim in sims]
    >>> difference = mv.Effect("stimulus") - mv.Effect("response")
    >>> test = mv.group_test(fits, difference, correction="cluster", random_state=0)
    >>> print(test.p.min() < 0.05)
    True
    """
    check_integer("n_permutations", n_permutations, 1)
    rng = generator(random_state)
    first = _named(fits, "fits")
    subjects = first | ({} if versus is None else _named(versus, "versus"))
    contrast = check_contrast(next(iter(first.values())), contrast)
    if versus is not None and not isinstance(contrast, Effect):
        raise ValueError(
            f"Two groups are compared on an Effect, not on the whole term {contrast}. "
            "Take the difference between two of its levels or values."
        )
    with reporting(verbose) as summary:
        require_independent({name: fit.origin for name, fit in subjects.items()})
        average = pool_fits(list(subjects.values()), _shared_picks(subjects, picks))
        if adjacency is not None and adjacency is not False:
            names = next(iter(first.values())).ch_names
            rows = np.flatnonzero(np.isin(names, average.ch_names))
            adjacency = picked_adjacency(adjacency, len(names), rows)
        tests = Tests.of(average.space, None, correction, adjacency, threshold)
        data, waveform = _stack(average, subjects, contrast)
        data, first_lag = Scope(tmin, tmax, baseline).apply(
            data, waveform.first_lag, waveform.sfreq
        )
        flat = data.reshape(*data.shape[:2], -1)
        groups = [part for part in np.split(flat, [len(first)]) if len(part)]
        sizes = tuple(map(len, groups))
        _describe(sizes)
        _note_margins(average, contrast)
        signs = draws = sign_flips(n_permutations, len(data), deepcopy(rng))
        if versus is not None:
            draws = exchanges(n_permutations, sizes, rng)
        statistic = (
            Sum.of(flat.copy()) if versus is None else Welch(groups[0], groups[1])
        )
        t, p, _, how = run(statistic, draws, tests)
    mean = groups[0].mean(0) - sum(group.mean(0) for group in groups[1:])
    more = {
        "uncertainty": _uncertainty(groups, signs.values),
        "procedure": Procedure(how, len(mean), baseline, n_subjects=sizes),
    }
    estimate = mean[0] if len(mean) == 1 else np.sqrt((mean**2).mean(0))
    gain = waveform.noise_gain * len(data) * sum(1 / size for size in sizes)
    estimate = estimate.reshape(data.shape[2:])
    waveform = Waveform(estimate, first_lag, waveform.sfreq, gain)
    wrapper = average.wrapper(contrast)
    return ContrastTest.of(
        contrast, wrapper, waveform, len(mean), t, p, tests, summary, **more
    )


def _named(fits: Several[VolterraFit], argument: str) -> dict[str, VolterraFit]:
    listed = as_list(fits, VolterraFit, 2)
    keys = fits if isinstance(fits, Mapping) else range(len(listed))
    return {f"{argument}[{key!r}]": fit for key, fit in zip(keys, listed, strict=True)}


def _shared_picks(subjects: dict[str, VolterraFit], picks: Picks) -> list[str]:
    """Name the picked channels, which every subject has to have."""
    chosen = {name: _picked(fit.space, picks) for name, fit in subjects.items()}
    every = list(dict.fromkeys(row for rows in chosen.values() for row in rows))
    for name, rows in chosen.items():
        if lacking := sorted(set(every) - set(rows)):
            raise ValueError(
                f"The subjects have different channels: {name} lacks "
                f"{listing(lacking, 8)}. Interpolate bad channels or morph sources "
                "before fitting, or pick by name those that all have."
            )
    return every


def _picked(space: Space, picks: Picks) -> list[str]:
    return np.array(space.names)[space.indices(picks)].tolist()


def _stack(
    average: VolterraFit, subjects: dict[str, VolterraFit], contrast: Contrast
) -> tuple[Array, Waveform]:
    """Get shape (n_subjects, k, n_channels, n_times), and one mean for its times."""
    ensemble = average.estimator
    assert isinstance(ensemble, Ensemble)
    if isinstance(contrast, Effect):
        for name, fit in subjects.items():
            try:
                fit.estimator.effect(contrast)
            except ValueError as error:
                raise ValueError(f"In {name}: {error}") from None
        members = [[waveform] for waveform in ensemble.member_effects(contrast)]
    else:
        points = _shared_points(average, subjects, contrast)
        kernels = (each[contrast] for each in ensemble.member_kernels())
        members = [[kernel.at(*point) for point in points] for kernel in kernels]
    mean = mean_waveform([each[0] for each in members], ensemble.channels)
    pairs = zip(members, ensemble.channels, strict=True)
    data = np.array([[waveform.data[rows] for waveform in own] for own, rows in pairs])
    return data, mean


def _shared_points(
    average: VolterraFit, subjects: dict[str, VolterraFit], term: Term
) -> list[tuple[float | str, ...]]:
    families = {name: fit.arrays[term] for name, fit in subjects.items()}
    levels = {
        name: [
            sorted(grid.tolist()) for grid in family.grids() if grid.dtype.kind == "U"
        ]
        for name, family in families.items()
        if isinstance(family, Family)
    }
    (reference, expected), *others = levels.items()
    for name, found in others:
        if found != expected:
            raise ValueError(
                f"The subjects have different levels of {term}: {expected} in "
                f"{reference} and {found} in {name}. Test a difference of Effects "
                "between levels that all have."
            )
    return average.arrays[term].sample_points(_N_VALUES)


def _note_margins(average: VolterraFit, contrast: Contrast) -> None:
    models = [each.model_ for each in average.estimator.solved()]
    bare = [model for model in models if model.margins is None]
    if bare:
        terms = terms_of(bare[0], contrast)
        note_risk([term for term in bare[0].second_order_terms(None) if term in terms])


def _describe(sizes: tuple[int, ...]) -> None:
    note("Subjects", " less ".join(count(size, "subject") for size in sizes))
    if sum(sizes) < (6 if len(sizes) == 1 else 8):
        warn(
            f"With only {' and '.join(map(str, sizes))} subjects, no permutation test "
            "can reach p = 0.05. Use contrast_test within each subject."
        )


def _uncertainty(groups: list[Array], signs: Array) -> Uncertainty:
    """Measure the error from how subjects differ from their group's mean."""
    errors = [group - group.mean(0) for group in groups]
    if len(groups) == 1:
        n, k, _ = errors[0].shape
        # The size of a term is the root mean square of its k values.
        return Uncertainty.of(Sum.of(errors[0] / (n * np.sqrt(k))), signs)
    a, b = errors
    parts = np.array([each[:, 0].var(0, ddof=1) / len(each) for each in errors])
    variance, sizes = parts.sum(0), np.array([[len(a)], [len(b)]])
    spread = np.sum((parts * inverse_or_zero(variance)) ** 2 / (sizes - 1), axis=0)
    error, dof = np.sqrt(variance), np.maximum(inverse_or_zero(spread), 1)  # Welch's
    largest = maxima(Welch(a, b, flips=True).null(signs))
    return Uncertainty(error, error, dof, np.sort(largest))
