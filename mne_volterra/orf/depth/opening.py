"""Open the data of a depth map, whether to map them or to learn a course from them."""

from ...adapters.markers.triggers import Triggers
from ...adapters.recipe import Prepared
from ...adapters.recording.opening import Selection
from ...adapters.recording.runs import listed
from ...adapters.types import Inverse, InverseMethod, Picks, Recording, Thresholds
from ..blocks.conditions import ConditionBlocks, RowNames
from ..envelope.band import Band
from ..inputs import BlockRecipe


def open_envelope(
    inst: Recording,
    blocks: ConditionBlocks,
    memory: float,
    *,
    fmin: float | None,
    fmax: float | None,
    sfreq: float,
    inverse: Inverse | None,
    method: InverseMethod,
    lambda2: float,
    conditions: RowNames,
    duration: float | str | None,
    triggers: Triggers | None,
    picks: Picks,
    reject: Thresholds,
    flat: Thresholds,
    reject_by_annotation: bool,
) -> tuple[BlockRecipe, Prepared]:
    """Give the envelope with its blocks, for a response that lasts ``memory`` seconds.

    The other arguments are those of ``modulation_depth``.
    """
    inst = listed(inst)
    band = Band.create(inst, fmin, fmax, sfreq, inverse, method, lambda2)
    selection = Selection(picks, reject, flat, reject_by_annotation)
    recipe = BlockRecipe.create(
        selection, band, blocks, conditions, duration, memory, triggers
    )
    return recipe, recipe.prepare(inst, blocks)
