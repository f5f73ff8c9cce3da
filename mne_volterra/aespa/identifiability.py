"""Find the features whose kernels no data could tell apart, whatever the penalty."""

import numpy as np
from scipy import linalg

from ..core.structured.gram import Gram
from ..core.types import Array
from .model import AESPAModel

# Directions with less than this share of the features' power count as missing.
_MISSING = 1e-9
# A feature is inseparable if this share of its own waveform lies in them.
_LOST = 1e-3


def inseparable_features(model: AESPAModel, xx: Array | Gram, n_rows: int) -> list[str]:
    """Name the features that are sums of others, or of those and a constant.

    A smooth feature leaves X'X singular too, but only at frequencies that it lacks,
    where a penalty rightly gives zero. So each feature is probed with its own
    autocorrelation. Where X'X is not formed, or has too few rows to be anything but
    singular, only one lag of each is compared.
    """
    if model.decoded is not None or len(model.features) < 2:
        return []
    places, windows = model.columns(), model.windows()
    groups = [np.arange(model.n_columns)[places[name]] for name in model.features]
    if isinstance(xx, Gram) or n_rows < 2 * sum(map(len, groups)):
        lag = max(window.start for window in windows.values())
        groups = [
            group[[min(lag - window.start, len(group) - 1)]]
            for group, window in zip(groups, windows.values(), strict=True)
        ]
    columns = np.concatenate(groups)
    if isinstance(xx, Gram):
        picker = np.arange(model.n_columns)[:, None] == columns
        matrix = (xx @ picker.astype(float))[columns]
    else:
        matrix = xx[np.ix_(columns, columns)]
    sizes = np.array([len(group) for group in groups])
    owners, starts = np.repeat(np.arange(len(sizes)), sizes), sizes.cumsum() - sizes
    power = np.add.reduceat(matrix.diagonal(), starts) / sizes
    root = np.sqrt(np.where(power > 0, power, 1))[owners]
    matrix /= np.outer(root, root)
    probes = matrix[:, starts + sizes // 2] * (owners[:, None] == np.arange(len(sizes)))
    matrix[np.diag_indices_from(matrix)] += _MISSING
    # As the ridge vanishes, ridge·inverse becomes the projector on the null space.
    lost = _MISSING * linalg.lu_solve(linalg.lu_factor(matrix, True), probes)
    found = (lost * probes).sum(0) > _LOST * (probes**2).sum(0)
    return [name for name, flag in zip(model.features, found, strict=True) if flag]
