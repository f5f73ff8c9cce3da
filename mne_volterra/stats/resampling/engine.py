"""Run a test, and keep a record of how its p came about."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from scipy import stats

from ...core.base.journal import note
from ...core.base.types import Array
from ...results.files.layout import layout
from ...results.methods import Reference
from .clusters import cluster_masses, tfce
from .correction import Correction, Strength, maxima, rank, rank_each
from .draws import Draws
from .scope import Tests
from .statistics import Statistic

_SCHEMES = {
    "signs": "patterns of signs",
    "shifts": "circular shifts",
    "both": "circular shifts of long stretches, and signs of short ones",
}
_SOURCES = {
    "max": Reference(
        "Nichols and Holmes, 2002",
        "Nichols, T. E., and Holmes, A. P. (2002). Nonparametric permutation tests for "
        "functional neuroimaging: a primer with examples. Human Brain Mapping, 15, "
        "1-25.",
    ),
    "cluster": Reference(
        "Maris and Oostenveld, 2007",
        "Maris, E., and Oostenveld, R. (2007). Nonparametric statistical testing of "
        "EEG- and MEG-data. Journal of Neuroscience Methods, 164, 177-190.",
    ),
    "tfce": Reference(
        "Smith and Nichols, 2009",
        "Smith, S. M., and Nichols, T. E. (2009). Threshold-free cluster enhancement: "
        "addressing problems of smoothing, threshold dependence and localisation in "
        "cluster inference. NeuroImage, 44, 83-98.",
    ),
}


@dataclass(frozen=True)
class Resampling:
    """How a test's p was found.

    Attributes
    ----------
    scheme : "signs" | "shifts" | "both"
        What made the null.
    n_resamples : int
        How many resamples it has, beside the data as they are.
    exhaustive : bool
        Whether those are all that there are.
    correction : "max" | "cluster" | "tfce" | None
        How p was corrected.
    threshold : float | None
        The t at which a cluster formed.
    """

    scheme: Literal["signs", "shifts", "both"]
    n_resamples: int
    exhaustive: bool = False
    correction: Correction = "max"
    threshold: float | None = None

    def sentences(self, over: str) -> Iterator[str]:
        """Describe the null and the correction ``over`` some tests, for a paper."""
        number = f"{self.n_resamples:,} random"
        if self.exhaustive:
            number = f"all {self.n_resamples + 1:,} distinct"
        yield f"The null distribution came from {number} {_SCHEMES[self.scheme]}."
        if not over:  # a single test
            return
        if self.correction is None:
            yield f"p was not corrected over {over}."
            return
        how = "the largest statistic"
        if self.correction == "tfce":
            how += " after threshold-free cluster enhancement, with E = 0.5 and H = 2"
        elif self.threshold is not None:
            how = f"the largest mass of a cluster of |t| > {self.threshold:.3g}"
        yield f"p was corrected over {over} by {how} ({self.references[0].short})."

    @property
    def references(self) -> list[Reference]:
        """The source of the correction."""
        return [_SOURCES[self.correction]] if self.correction else []


RESAMPLING = layout(Resampling, "scheme n_resamples exhaustive correction threshold")


class Outcome(NamedTuple):
    """Flat t and p, the greatest strength in each resample if corrected, and how."""

    t: Array
    p: Array
    null: Array
    resampling: Resampling


def run(
    statistic: Statistic,
    draws: Draws,
    tests: Tests | None = None,
    *,
    one_sided: bool = False,
    inflation: float = 1.0,
) -> Outcome:
    """Compare a statistic with itself under the draws.

    Parameters
    ----------
    statistic : Statistic
        The units' values, with time as the fastest axis of their tests.
    draws : Draws
        The resamples.
    tests : Tests | None
        How to correct, by default by the largest t.
    one_sided : bool
        Whether only a large positive t counts, under that default.
    inflation : float
        By what factor the estimate varies more than its resamples do.
    """
    t, null = statistic.t()[0] / np.sqrt(inflation), statistic.null(draws.values)
    correction, threshold = tests.correction if tests else "max", None
    strength: Strength = np.positive if one_sided else np.abs
    if tests and correction == "cluster":
        k = statistic.shape[1]
        default = np.sqrt(stats.f.isf(0.05, k, k * statistic.dof))
        threshold = float(tests.threshold or default)
        note("Clusters", f"formed at |t| > {threshold:.3g}")
        strength = partial(cluster_masses, links=tests.neighbours, threshold=threshold)
    elif tests and correction == "tfce":
        strength = partial(tfce, links=tests.neighbours)
    how = Resampling(
        "signs", len(draws.values), draws.exhaustive, correction, threshold
    )
    if correction is None:
        return Outcome(t, rank_each(t, null), np.empty(0), how)
    is_plain = strength is np.abs
    largest = statistic.largest(draws.values) if is_plain else maxima(null, strength)
    return Outcome(t, rank(strength(t[None])[0], largest), largest, how)
