"""Average depth maps over subjects."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...adapters.recording.measurement import pool_results
from ...adapters.reporting import reporting
from ...core.base.arithmetic import inverse_or_zero
from ...core.base.journal import listing
from ...results.origin import Origin
from ...results.poolable import check_pool, unmeasured
from ...results.pooling import Several, by_name, common_space
from .conditions import ConditionDepths
from .methods import DepthSettings
from .result import ModulationDepth


def average_depths(depths: Several[ModulationDepth]) -> ModulationDepth:
    """Average depth maps over subjects.

    Parameters
    ----------
    depths : list | dict of ModulationDepth
        Two or more, at the sensors or morphed to one brain.

    Returns
    -------
    depth : ModulationDepth
        The mean depth. Its t and p test that mean across subjects, as do those of
        its conditions and their differences.

    Notes
    -----
    At each channel or source this is a one-sample t-test of the subjects' depths: their
    mean over its standard error, with n - 1 degrees of freedom. The null hypothesis is
    that the mean depth in the population is zero, and p is two-sided and uncorrected. A
    difference of conditions gets the paired test.

    Subjects count equally, and their own standard errors play no part (Holmes and
    Friston, 1998). The test assumes one map for each subject, and depths that are
    roughly normal across subjects. :func:`group_test` does not need them to be normal.

    A source that a morph did not reach in some subjects has the mean of the others, and
    is not tested: its t is 0.

    References
    ----------
    - Holmes, A. P., and Friston, K. J. (1998). Generalisability, random effects and
      population inference. NeuroImage, 7, S754.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> sims = [mv.simulate_orf(20, sfreq=100, random_state=k) for k in range(3)]
    >>> group = mv.average_depths([mv.modulation_depth(s.raw, "touch") for s in sims])
    >>> print(f"{group.dof:g}")
    2
    """
    named = by_name(depths, ModulationDepth, "depths", 2)
    depths, members = list(named.values()), {n: d.as_member() for n, d in named.items()}
    Origin.pooled([member.origin for member in members.values()])
    if len(measures := {depth.measure for depth in depths}) > 1:
        raise ValueError(
            f"The results differ in what they measure: {listing(sorted(measures))}. "
            "Average each kind on its own."
        )
    if len(names := {tuple(depth.conditions) for depth in depths}) > 1:
        raise ValueError(
            f"The maps differ in their conditions: {listing(sorted(names))}. Average "
            "one that they share, as in [depth['left'] for depth in depths]."
        )
    with reporting() as summary:
        spaces = [depth.space for depth in depths]
        space, channels = common_space(spaces)
        space, _ = pool_results(spaces, space)
        # Two maps may be variants of one analysis, and make no test to speak of.
        origin = check_pool(members, "test" if len(depths) > 2 else "average")
        lacking = unmeasured(members)
    values = np.array(
        [depth.values[rows] for depth, rows in zip(depths, channels, strict=True)]
    )
    mean = np.mean(values, 0, where=~lacking)
    t = mean * inverse_or_zero(values.std(0, ddof=1)) * np.sqrt(len(values))
    summary.usage = origin.usage
    summary.facts["Average"] = f"of {len(depths)} maps; t is across them"
    parts = [
        depth.by_condition.depths[rows]
        for depth, rows in zip(depths, channels, strict=True)
        if depth.by_condition
    ]
    return replace(
        depths[0],
        space=space,
        values=mean,
        t_values=np.where(lacking.any(0), 0, t),
        dof=len(values) - 1.0,
        summary=summary,
        settings=DepthSettings(members=[depth.settings for depth in depths]),
        courses={},
        by_condition=ConditionDepths.across(
            depths[0].conditions, np.array(parts), lacking
        )
        if parts
        else None,
    )
