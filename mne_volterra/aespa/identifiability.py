"""Find the features whose kernels no data could tell apart, whatever the penalty."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from ..core.series.signals import Dataset, n_rows
from .model import AESPAModel

# Features are compared over as many lags as make this many columns.
_COLUMNS = 256
# A feature is inseparable if the others inflate its variance this many times. The
# ridge, as a share of its power, caps that figure.
_INSEPARABLE, _RIDGE = 1e6, 1e-9


def inseparable_features(model: AESPAModel, data: Dataset, centre: bool) -> list[str]:
    """Name the features that are sums of others, of their delays, or of a constant.

    A smooth feature leaves X'X singular too, but only at frequencies that it lacks,
    where a penalty rightly gives zero. So each feature is probed with its own
    autocorrelation. The edges of runs are left out, since they tell any features apart.
    """
    windows, size = model.windows().values(), len(model.features)
    first, stop = max(w.start for w in windows), min(w.stop for w in windows)
    n_lags = min(stop - first, max(_COLUMNS // size, 1))
    if model.decoded is not None or size < 2 or n_lags < 1:
        return []
    lags = first, first + n_lags - 1
    short = replace(model, lags=lags, own_lags=None, pairs=[], margins=None)
    rows = replace(short, edges="drop").usable_rows(data)
    if n_rows(rows) < 2 * size * n_lags:
        return []
    xx, sums = short.design(data.inputs).gram(rows)
    xx -= centre * np.outer(sums.sum(0), sums.sum(0)) / n_rows(rows)
    owners = np.arange(size).repeat(n_lags)
    power = xx.diagonal().reshape(size, n_lags).mean(1)
    root = np.sqrt(np.where(power > 0, power, 1))[owners]
    xx /= np.outer(root, root)
    probes = xx[:, n_lags // 2 :: n_lags] * (owners[:, None] == np.arange(size))
    solved = linalg.lu_solve(linalg.lu_factor(xx + _RIDGE * np.eye(len(xx))), probes)
    lost = (solved * probes).sum(0) > _INSEPARABLE
    return [name for name, flag in zip(model.features, lost, strict=True) if flag]
