"""Map the modulation depth of a rhythm."""

from __future__ import annotations

from typing import Literal

from ...adapters.markers.triggers import Triggers
from ...adapters.reporting import reporting
from ...adapters.types import (
    Inverse,
    InverseMethod,
    Picks,
    Recording,
    Thresholds,
    Verbose,
)
from ...core.base.checks import check_option
from ...core.base.journal import note
from ...core.noise.model import NOISES, Noise
from ..blocks.conditions import ConditionBlocks, RowNames
from ..estimator import ORF, published_estimator
from ..laguerre.functions import MODEL_RATE
from ..result import ORFFit
from .learning import LearntCourse
from .methods import DepthSettings
from .opening import open_envelope
from .regression import regress
from .regressors import DepthRegressors
from .result import ModulationDepth


def modulation_depth(
    inst: Recording,
    blocks: ConditionBlocks,
    *,
    orf: Literal["published", "boxcar"] | ORFFit = "published",
    inverse: Inverse | None = None,
    fmin: float | None = 17,
    fmax: float | None = 23,
    sfreq: float = 10,
    noise: Noise = "ar",
    part: Literal["whole", "suppression", "rebound"] = "whole",
    conditions: RowNames = None,
    duration: float | str | None = None,
    triggers: Triggers | None = None,
    method: InverseMethod = "dSPM",
    lambda2: float = 1 / 9,
    picks: Picks = None,
    reject: Thresholds = None,
    flat: Thresholds = None,
    reject_by_annotation: bool = True,
    verbose: Verbose = None,
) -> ModulationDepth:
    """Regress the unaveraged envelope of each channel or source on a predicted one.

    The regressor is 0 at rest and reaches -1 during a sustained block, so depth, 100
    times its coefficient over the constant, is the suppression in percent of rest.

    Parameters
    ----------
    inst : Raw | Epochs | SourceEstimate | path-like | list
        The data, or a list of runs. Never modified, and need not be preloaded.
    blocks : str | Annotations | DataFrame | path-like | array | list | dict
        As in :func:`fit_orf`. Each condition in a dict gets its own regressor.
    orf : "published" | "boxcar" | ORFFit
        The response's shape. Of a fit, its most modulated channel is used; fit it to
        other data than these, or the p-values are too small. :func:`study_depths`
        learns the shape from the other subjects of a study.
    inverse : InverseOperator | Beamformer | None
        Map the sources.
    fmin, fmax : float | None
        The band in Hz. None for both says that the data already are an envelope.
    sfreq : float
        The rate of the envelope in Hz, at most that of the data.
    noise : "ar" | "robust" | "ols"
        The noise model behind t and p. ``"ols"`` is the paper's, and gives p-values
        that are far too small. Depth is the same for it and ``"ar"``. ``"robust"`` is
        ``"ar"`` without the bursts, which are left out of every channel.
    part : "whole" | "suppression" | "rebound"
        With the last two, the response's rise above rest after a block is a regressor
        of its own, and the map is of one of the two. Rebound is positive for a rise.
    conditions, duration, triggers, method, lambda2
        As in :func:`fit_orf`.
    picks, reject, flat, reject_by_annotation, verbose
        As in :func:`fit_orf`.

    Returns
    -------
    depth : ModulationDepth
        The map, with t and p. With conditions it is their mean, and ``depth["left"]``
        and ``depth[Effect("left") - Effect("right")]`` are maps too.

    Notes
    -----
    **Model.** Each envelope is regressed on the predicted response and a constant for
    each run, by ordinary least squares. Depth is the ratio of the two coefficients
    (Ramkumar et al., 2010). The regressor's scale, which makes that a percentage of
    rest, is our own.

    **Test.** The null hypothesis is that the response's coefficient is zero. The
    statistic is that coefficient over its standard error, and p is two-sided, from
    Student's t. :class:`EnvelopeGLM` says how the standard error and the degrees of
    freedom allow for slow noise. The p-values are uncorrected:
    :meth:`ModulationDepth.significant` corrects them, by Bonferroni's rule or for the
    false discovery rate (Benjamini and Hochberg, 1995). They speak of this recording.
    To speak of people, use :func:`average_depths`.

    **Assumptions.** The regressor was chosen without these data. The envelope is an
    amplitude, with its resting level intact. Its noise has a smooth spectrum: any other
    rhythm at the period of the blocks passes for a response.

    **The regressor's fit.** Where the map is strongest, the envelope is also fitted
    with splines, 0.5 s apart, after each onset and offset. The summary gives the share
    of that response which the regressor explains. A warning follows if the misfit is
    more than noise, by a jackknife over blocks, and either reverses a depth, halves or
    doubles it, or moves the difference of conditions of unlike duration by 15% of the
    larger depth. This check is our own, and changes no number.

    **Steps that depend on the data**, all our own.

    - *Bursts.* ``"robust"`` learns weights as :func:`fit_erv` does, and leaves out
      whatever weighs less than 0.1. The rest counts in full.
    - *Few blocks.* Unless ``noise="ols"``, a condition with fewer than four blocks gets
      at most one degree of freedom for each.
    - *Overlap.* A sample that several epochs hold is counted once.
    - *No resting level.* Depth is NaN where the constant is below a tenth of the
      residuals' standard deviation, or where a given envelope is often negative.
    - *Runs.* Each run is divided by its own resting level, which is estimated together
      with the depths. A channel that is flat in some runs is mapped from the others.

    References
    ----------
    - Benjamini, Y., and Hochberg, Y. (1995). Controlling the false discovery rate: a
      practical and powerful approach to multiple testing. Journal of the Royal
      Statistical Society, Series B, 57, 289-300.
    - Ramkumar, P., Parkkonen, L., and Hari, R. (2010). Oscillatory response function:
      towards a parametric model of rhythmic brain activity. Human Brain Mapping.
      doi:10.1002/hbm.20907.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> raw = mv.simulate_orf(20, sfreq=100, random_state=0).raw
    >>> peak = mv.modulation_depth(raw, "touch").peak()
    >>> peak.depth > 20, peak.p < 0.001
    (True, True)
    """
    check_option("noise", noise, NOISES)
    check_option("part", part, ("whole", "suppression", "rebound"))
    with reporting(verbose) as summary:
        shape, regressor, channel = _response(orf)
        regressors = DepthRegressors(shape, part != "whole")
        recipe, prepared = open_envelope(
            inst,
            blocks,
            regressors.memory,
            fmin=fmin,
            fmax=fmax,
            sfreq=sfreq,
            inverse=inverse,
            method=method,
            lambda2=lambda2,
            conditions=conditions,
            duration=duration,
            triggers=triggers,
            picks=picks,
            reject=reject,
            flat=flat,
            reject_by_annotation=reject_by_annotation,
        )
        depths = regress(prepared, regressors, noise, int(part == "rebound"))
        note(
            "Noise",
            "autocorrelated" if noise != "ols" else "white (p-values too small)",
        )
    band, names = recipe.band, depths.names if recipe.conditions else []
    return ModulationDepth(
        prepared.recording.space,
        sfreq=band.sfreq,
        measure=f"{part} response; {band.quantity.label}",
        summary=summary,
        by_condition=depths if recipe.conditions else None,
        settings=DepthSettings(band.sfreq, part, noise, regressor, channel, names),
        **depths.mean()._asdict(),
    )


def _response(
    orf: Literal["published", "boxcar"] | ORFFit | LearntCourse,
) -> tuple[ORF | LearntCourse | None, str, str | None]:
    """Get the shape (None for the boxcar), its kind, and where it was taken from."""
    if isinstance(orf, LearntCourse):
        note("Regressor", f"the course of the other subjects at {orf.place}")
        return orf, "learnt", orf.place
    if isinstance(orf, ORFFit):
        name = orf.rank_channels()[0]
        note("Regressor", f"the fitted ORF at {name}")
        return orf.single_estimator().channel(orf.ch_names.index(name)), "fitted", name
    if not isinstance(orf, str) or orf not in ("published", "boxcar"):
        raise ValueError(
            f"orf must be 'published', 'boxcar' or a result of fit_orf; got {orf!r}."
        )
    if orf == "boxcar":
        note("Regressor", "the boxcar")
        return None, orf, None
    note("Regressor", "the published linear ORF")
    return published_estimator("linear", MODEL_RATE), orf, None
