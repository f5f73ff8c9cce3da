"""What was done in each subject, in the words of a group's methods paragraph."""

from collections.abc import Iterator

from ...adapters.recording.space import Sources
from ...core.effects.effect import Contrast
from ...orf.depth.methods import describe
from ...orf.depth.result import ModulationDepth
from ...results.fit import VolterraFit
from ...results.scores import Scored
from ..contrast.result import ContrastTest

_ON_A_GRID = "The term was read at the same values of its predictors in all subjects."
_SEE_FITS = "[Describe the subjects' models here, from methods() of a fit.]"


def own_steps(result: object, contrast: Contrast | None) -> Iterator[str]:
    """Describe one subject's result, without the numbers that are theirs alone."""
    if isinstance(result, ModulationDepth):
        at_sources = isinstance(result.space, Sources)
        yield from describe(
            result.settings, result.summary.usage, result.quantity, at_sources, False
        )
        if contrast is None and result.conditions:
            yield "Each subject gave the mean over the conditions."
    elif isinstance(result, VolterraFit):
        yield _SEE_FITS
        yield "Each subject's estimate came from their kernels as they were fitted."
        if isinstance(contrast, tuple):
            yield _ON_A_GRID
    elif isinstance(result, ContrastTest):
        yield _SEE_FITS
        yield (
            "Each subject's estimate came from their own test of the contrast, without "
            "the fit's penalties."
        )
        if result.procedure is not None:
            yield from result.procedure.shaping()
            if result.wrapper.spread and result.procedure.localisation is None:
                yield _ON_A_GRID
    elif isinstance(result, Scored):
        yield _SEE_FITS
        yield from result.as_scores(contrast).steps
    else:
        yield "[Describe how each subject's values were obtained.]"


def depth_label(depth: ModulationDepth) -> str:
    """Say what a map is of, in a few words that tell unlike maps apart."""
    settings, band = depth.settings, depth.quantity.band
    contrast = settings.contrast
    while settings.members:  # the maps of an average are all of one measure
        settings = settings.members[0]
        contrast = contrast or settings.contrast
    if settings.part is None:
        return depth.measure
    label = "the depth" if settings.part == "whole" else f"the {settings.part}"
    label += f" of {contrast}" * bool(contrast)
    return label + (" ({:g}-{:g} Hz)".format(*band) if band else "")
