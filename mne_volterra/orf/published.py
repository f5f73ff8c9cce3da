"""The group models of Ramkumar, Parkkonen and Hari (2010), Table I."""

import numpy as np

from ..core.base.checks import check_option
from .estimator import ORF

# Per model: the pole, the constant, then the coefficients in the table's order.
_TABLE = {
    "linear": (0.8117, 0.1056, 0.0662, 0.0359, 0.0076, 0.0664, 0.0941, -0.0300),
    "nonlinear": (
        *(0.8104, 0.1245, 0.0718, 0.0567, 0.0196, 0.2075, -0.0698, -0.0960),
        *(0.0683, -0.0501, 0.0336, 0.0163, 0.0031, 0.0071),
    ),
    "univariate": (
        *(0.8012, 0.0947, 0.0537, 0.0169, 0.0022),
        *(-0.0018, -0.0066, -0.0031, -0.0115, -0.0140, -0.0044),
    ),
}


def published_estimator(model: str, sfreq: float) -> ORF:
    """Make one of the published models, as a fitted one-channel estimator."""
    check_option("model", model, _TABLE)
    pole, constant, *coef = _TABLE[model]
    # The table counts Laguerre orders from 1: only then does it show the suppression
    # and rebound that the paper describes.
    return ORF.from_parameters(
        np.array(coef),
        constant,
        sfreq=sfreq,
        model=model,
        first_order=1,
        pole=pole,
    )
