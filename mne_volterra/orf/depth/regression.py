"""Regress an envelope on its predicted response."""

from dataclasses import replace

import numpy as np

from ...adapters.recipe import Prepared
from ...core.base.arithmetic import inverse_or_zero
from ...core.base.journal import count, note, warn
from ...core.base.types import Array
from ...core.fitting.rest import checked_rest, per_rest
from ...core.noise.model import Noise
from ...core.series.signals import Dataset, Span, by_segment
from ..blocks.schedule import Schedule, merge_blocks
from ..laguerre.averages import SURROUND, WindowMeans, block_windows
from .bursts import without_bursts
from .conditions import ConditionDepths
from .glm import Freedom
from .levels import RelativeGLM, roughly_levelled
from .misfit import FreeCourse
from .overlap import pooled_blocks
from .peak import Course
from .regressors import DepthRegressors
from .stretches import n_repeated

# Block averages are kept for this many of the commonest durations.
_N_COURSES = 4
# With fewer blocks or degrees of freedom than these, there is hardly a test.
_FEWEST_BLOCKS, _FEWEST_DOF = 4, 4


def regress(
    prepared: Prepared, regressors: DepthRegressors, noise: Noise, part: int
) -> ConditionDepths:
    """Fit the GLM, and average the envelope over blocks in the same pass.

    Of each condition's regressors, the one numbered ``part`` is kept. Blocks without
    conditions count as one, whose name is empty.
    """
    assert prepared.origin is not None
    data, origin, sfreq = prepared.data, prepared.origin, prepared.recording.sfreq
    kinds = pooled_blocks(prepared, regressors.memory)
    own_blocks = [data.inputs.kinds[name or None] for name in kinds]
    if shared := n_repeated(data):
        note("Overlap", f"{shared / sfreq:,.1f} s repeated in epochs, counted once")
    columns = [
        regressors.sample(b, origin.signals, origin.sfreq, sfreq)
        for b in kinds.values()
    ]
    x = [np.vstack(parts) for parts in zip(*columns, strict=True)]
    data = roughly_levelled(replace(data, inputs=x), noise == "robust")
    if noise == "robust":
        data = without_bursts(data, sfreq)
    free = FreeCourse(data, kinds, sfreq)
    blocks = Schedule.of(dict(kinds.items())).blocks
    data = replace(data, inputs=regressors.levelled(data, blocks, sfreq))
    windows = [_commonest(block_windows(b, data.rows, sfreq)) for b in own_blocks]
    observed = [WindowMeans(own, data.n_channels) for own in windows]

    def observe(span: Span, block: Array) -> None:
        free.add(span, block)
        for means in observed:
            means.add(span, block)

    glm = RelativeGLM(sfreq, noise="ols" if noise == "ols" else "ar")
    glm.fit_dataset(data, observe)
    kept = slice(part, None, len(columns[0][0]))
    intact = prepared.intact & glm.sound_
    percent = 100 * per_rest(checked_rest(glm.intercept_, glm.scale_, intact))
    free.check(glm, percent, regressors, part, prepared.recording.space.names)
    freedom = Freedom(glm.freedom_.shares[:, kept, kept], glm.freedom_.counts)
    max_dof = [
        _limit_dof(name, _count_blocks(data, blocks, sfreq), freedom.of(alone), noise)
        for (name, blocks), alone in zip(kinds.items(), np.eye(len(kinds)), strict=True)
    ]
    unlevelled = replace(data, inputs=x)
    courses = [
        {
            d: _course(glm, unlevelled, own[d], mean, percent)
            for d, mean in seen.means.items()
        }
        for own, seen in zip(windows, observed, strict=True)
    ]
    return ConditionDepths(
        list(kinds),
        glm.coef_[:, kept],
        glm.covariance_[:, kept, kept],
        percent,
        freedom,
        np.array(max_dof),
        courses,
    )


def _commonest(windows: dict[float, list[Span]]) -> dict[float, list[Span]]:
    durations = sorted(windows, key=lambda d: -len(windows[d]))[:_N_COURSES]
    return {duration: windows[duration] for duration in sorted(durations)}


def _course(
    glm: RelativeGLM, data: Dataset, windows: list[Span], mean: Array, percent: Array
) -> Course:
    typical = np.mean([data.inputs[k][:, a:b] for k, a, b in windows], axis=0)
    rest = glm.rest_in([data.baselines[window.segment] for window in windows])
    mean = mean * (glm.intercept_ * inverse_or_zero(rest))[:, None]
    return Course(
        (np.arange(mean.shape[1]) - round(SURROUND * glm.sfreq)) / glm.sfreq,
        (mean - glm.intercept_[:, None]) * percent[:, None],
        glm.coef_ @ typical * percent[:, None],
        len(windows),
    )


def _limit_dof(name: str, n_blocks: int, dof: float, noise: Noise) -> float:
    """Get the most degrees of freedom that a condition allows, and warn if few."""
    # So few blocks do not average out an envelope's bursts, whatever its spectrum.
    few = n_blocks < _FEWEST_BLOCKS and noise != "ols"
    limit = max(n_blocks, 1) if few else np.inf
    if few or dof < _FEWEST_DOF:
        blocks = count(n_blocks, "block") + (f" of {name!r}" if name else "")
        warn(
            "Too few blocks, or too unevenly spread, to tell a response from slow "
            f"changes of the envelope: with {blocks} the test has "
            f"{min(dof, limit):.1f} degrees of freedom, and will miss most "
            "effects. Depth is still estimated. Add runs, or test across subjects with "
            "average_depths."
        )
    return limit


def _count_blocks(data: Dataset, blocks: list[Array], sfreq: float) -> int:
    """Count the blocks in the usable data, once if several epochs hold them."""
    used = []
    for segment, spans in by_segment(data.rows).items():
        starts, stops = np.array(spans).T[1:] / sfreq
        onsets, offsets = blocks[segment].T[..., None]
        inside = ((onsets < stops) & (offsets > starts)).any(1)
        edges = np.clip(blocks[segment][inside], starts[0], stops[-1])
        used.append(edges + (data.origins[segment] / sfreq if data.origins else 0))
    return len(merge_blocks(np.vstack(used))) if data.origins else sum(map(len, used))
