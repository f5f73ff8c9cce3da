"""How the pole conditions an ORF's design matrix."""

import numpy as np

from ...core.signals import Span
from ...core.types import Array
from .model import ORFModel


def pole_conditioning(
    model: ORFModel, blocks: Array, poles: Array
) -> tuple[Array, Array]:
    """Get the condition number and efficiency of X, constant included, at each pole."""
    end = blocks[np.isfinite(blocks)].max() + model.support + 1
    span = Span(0, 0, round(end * model.sfreq))
    values = np.array(
        [
            np.linalg.svd(
                np.column_stack([np.ones(span.size), x[:, 0]]), compute_uv=False
            )
            for x in (
                model.design([blocks], pole[None]).regressors(span) for pole in poles
            )
        ]
    )
    values = np.maximum(values, np.finfo(float).eps * values[:, :1])
    return values[:, 0] / values[:, -1], 1 / (values**-2).sum(1)
