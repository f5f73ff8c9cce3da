"""Shortcuts in arithmetic equal the plain way."""

import numpy as np
import pytest

from mne_volterra.core.base.arithmetic import row_products

from ..reference import assert_close


@pytest.mark.parametrize("shape", [(1, 7), (3, 20011), (64, 1031), (700, 90)])
@pytest.mark.parametrize("order", ["C", "F"])
def test_row_products_whatever_the_layout(shape, order):
    a = np.asarray(np.random.default_rng(0).standard_normal(shape), order=order)
    assert_close(row_products(a, a), (a * a).sum(1))
    assert_close(row_products(a, a[:1]), a @ a[0])
    a[0, 3:5] = np.inf, -np.inf
    assert not np.isfinite(row_products(a, np.ones((1, shape[1])))[0])
