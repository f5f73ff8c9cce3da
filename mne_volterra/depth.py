"""Map the modulation depth of a rhythm."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .adapters.blocks import BlockRecipe
from .adapters.envelopes import Band
from .adapters.recipe import Prepared
from .adapters.recording import Selection, listed
from .adapters.reporting import reporting
from .core.checks import check_option
from .core.journal import count, note, warn
from .core.laguerre import MODEL_RATE
from .core.moments import inverse_or_zero
from .core.types import Array
from .estimators import EnvelopeGLM
from .estimators.orf.averages import MARGIN, WindowMeans, block_windows
from .estimators.orf.published import published_estimator
from .estimators.orf.regressors import DepthRegressors
from .results.depth import Course, ModulationDepth
from .results.orf import ORFFit

# Block averages are kept for this many of the commonest durations.
_N_COURSES = 4
# An amplitude rests well above this many of its standard deviations.
_LEAST_LEVEL = 0.1


def modulation_depth(
    inst: Any,
    blocks: Any,
    *,
    orf: Any = "published",
    inverse: Any = None,
    fmin: float | None = 17,
    fmax: float | None = 23,
    sfreq: float = 10,
    noise: str = "ar",
    part: str = "whole",
    conditions: str | list[str] | None = None,
    duration: float | str | None = None,
    method: str = "dSPM",
    lambda2: float = 1 / 9,
    picks: Any = None,
    reject: Mapping[str, float] | None = None,
    flat: Mapping[str, float] | None = None,
    reject_by_annotation: bool = True,
    verbose: Any = None,
) -> ModulationDepth:
    """Regress the unaveraged envelope of each channel or source on a predicted one.

    The regressor is 0 at rest and reaches -1 during a sustained block, so depth, 100
    times its coefficient over the constant, is the suppression in percent of rest.

    Parameters
    ----------
    inst : Raw | Epochs | SourceEstimate | path-like | list
        The data, or a list of runs. Never modified, and need not be preloaded.
    blocks : str | list of str | Annotations | DataFrame | path-like | array | list
        As in :func:`fit_orf`.
    orf : "published" | "boxcar" | ORFFit
        The response's shape. Of a fit, its most modulated channel is used; fit it to
        other data than these, or the p-values are too small.
    inverse : InverseOperator | Beamformer | None
        Map the sources.
    fmin, fmax : float | None
        The band in Hz. None for both says that the data already are an envelope.
    sfreq : float
        The rate of the envelope in Hz, at most that of the data.
    noise : "ar" | "ols"
        The noise model behind t and p. ``"ols"`` is the paper's, and gives p-values
        that are far too small. Depth is the same for both.
    part : "whole" | "suppression" | "rebound"
        With the last two, the response's rise above rest after a block is a regressor
        of its own, and the map is of one of the two. Rebound is positive for a rise.
    conditions, duration, method, lambda2
        As in :func:`fit_orf`.
    picks, reject, flat, reject_by_annotation, verbose
        As in :func:`fit_orf`.

    Returns
    -------
    depth : ModulationDepth
        The map, with t and p.
    """
    check_option("part", part, ("whole", "suppression", "rebound"))
    with reporting(verbose) as summary:
        inst = listed(inst)
        band = Band.create(inst, fmin, fmax, sfreq, inverse, method, lambda2)
        regressors = _regressors(orf, part != "whole")
        selection = Selection(picks, reject, flat, reject_by_annotation)
        recipe = BlockRecipe.create(
            selection, band, blocks, conditions, duration, regressors.memory
        )
        prepared = recipe.prepare(inst, blocks)
        glm, courses = _regress(prepared, regressors, noise)
        note(
            "Noise", "autoregressive" if noise == "ar" else "white (p-values too small)"
        )
        column = int(part == "rebound")
        depth = 100 * glm.coef_[:, column] * _per_rest(glm)
        space = prepared.recording.space
    return ModulationDepth(
        space,
        depth,
        glm.t_[:, column],
        glm.dof_,
        band.sfreq,
        f"{part} response; {band.label}",
        summary,
        courses,
    )


def _regressors(orf: Any, split: bool) -> DepthRegressors:
    if isinstance(orf, ORFFit):
        name = orf.rank_channels()[0]
        note("Regressor", f"the fitted ORF at {name}")
        return DepthRegressors(
            orf.single_estimator().channel(orf.ch_names.index(name)), split
        )
    if not isinstance(orf, str) or orf not in ("published", "boxcar"):
        raise ValueError(
            f"orf must be 'published', 'boxcar' or a result of fit_orf; got {orf!r}."
        )
    note(
        "Regressor", "the published linear ORF" if orf == "published" else "the boxcar"
    )
    return DepthRegressors(
        published_estimator("linear", MODEL_RATE) if orf == "published" else None, split
    )


def _regress(
    prepared: Prepared, regressors: DepthRegressors, noise: str
) -> tuple[EnvelopeGLM, dict[float, Course]]:
    """Fit the GLM, and average the envelope over blocks in the same pass."""
    assert prepared.origin is not None
    data, sfreq = prepared.data, prepared.recording.sfreq
    windows = block_windows(data.inputs, data.rows, sfreq)
    common = sorted(sorted(windows, key=lambda d: -len(windows[d]))[:_N_COURSES])
    observed = WindowMeans({d: windows[d] for d in common}, data.n_channels)
    x = regressors.sample(
        data.inputs, prepared.origin.signals, prepared.origin.sfreq, sfreq
    )
    glm = EnvelopeGLM(sfreq, noise=noise)
    glm.fit_dataset(prepared.recording.dataset(x), observed.add)
    percent, courses = 100 * _per_rest(glm)[:, None], {}
    for duration, mean in observed.means.items():
        typical = np.mean(
            [x[k][:, start:stop] for k, start, stop in windows[duration]], axis=0
        )
        courses[duration] = Course(
            (np.arange(mean.shape[1]) - round(MARGIN * sfreq)) / sfreq,
            (mean - glm.intercept_[:, None]) * percent,
            glm.coef_ @ typical * percent,
            len(windows[duration]),
        )
    return glm, courses


def _per_rest(glm: EnvelopeGLM) -> Array:
    """Get the reciprocal of each resting level; NaN where that is not an amplitude."""
    if (signed := glm.intercept_ < _LEAST_LEVEL * glm.scale_).any():
        warn(
            "The resting level is negative or near zero in "
            f"{count(int(signed.sum()), 'channel')}, whose depth is NaN. Depth needs "
            "an amplitude envelope that has not been baseline-corrected or "
            "log-transformed."
        )
    return np.where(signed, np.nan, inverse_or_zero(glm.intercept_))
