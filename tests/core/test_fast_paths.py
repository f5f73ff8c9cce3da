"""Paths that only large data take, against the plain ones, on any number of cores."""

import threading
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

import mne_volterra as mv
from mne_volterra.core.base import parallel
from mne_volterra.core.design import events, lags, matrix, moments, reading
from mne_volterra.core.design.events import EventDesign, Train
from mne_volterra.core.fitting import problem
from mne_volterra.core.series.signals import ArraySignal, Span
from mne_volterra.core.solve.structured import system
from mne_volterra.erv.fitting import identifiability

from .. import reference
from ..reference import assert_close


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("n_regressors", [1, 2])
@pytest.mark.parametrize("n_channels", [3, 70])
def test_event_windows_of_any_size_sum_to_the_dense_product(
    n_channels, n_regressors, weighted, monkeypatch
):
    n_times, n_lags, rng = 900, 64, np.random.default_rng(0)
    # Only windows of unit weight are added in place, and only over many channels.
    assert 3 * n_lags < events._LARGE_WINDOW <= 70 * n_lags
    monkeypatch.setattr(events, "_TILE", 500)
    monkeypatch.setattr(events, "_BATCH", 100)
    starts = np.sort(np.append(rng.integers(0, n_times, 40), [-20, 300, 300, 880]))
    weights = 1 + weighted * rng.standard_normal((len(starts), n_regressors))
    design = EventDesign([Train(starts, n_lags, weights)])
    x = np.hstack(
        [reference.event_columns(n_times, starts, range(n_lags), w) for w in weights.T]
    )
    y, whole = rng.standard_normal((n_channels, n_times)), Span(0, 0, n_times)
    blocks = [(span, y[:, span.start : span.stop]) for span in whole.blocks(400)]
    assert_close(design.cross(blocks, n_channels), x.T @ y.T)
    assert_close(design.gram((whole,))[0], x.T @ x)


class WatchedSignal(ArraySignal):
    """Notes whether each read was made on the main thread."""

    def __init__(self, data):
        super().__init__(data)
        self.on_main_thread = set()

    def read(self, start, stop):
        self.on_main_thread.add(threading.current_thread() is threading.main_thread())
        return super().read(start, stop)


# Twelve folds get a core each. Two are each shared out among the cores.
@pytest.mark.parametrize("n_folds", [2, 12])
@pytest.mark.parametrize("n_cores", [1, 3])
def test_folds_read_side_by_side_have_their_own_moments(n_cores, n_folds, monkeypatch):
    rng = np.random.default_rng(0)
    samples, y = np.cumsum(rng.integers(4, 20, 90)), rng.standard_normal((3, 1200))
    raw = reference.annotate(reference.make_raw(y), a=samples)
    fit, signal = mv.fit_erv(raw, {"a": (0, 0.1)}), WatchedSignal(y)
    data = replace(fit.recipe.prepare(raw, None).data, signals=[signal])
    posed = fit.estimator.pose(data, fit.estimator.model_)
    for module in (parallel, moments, problem):
        monkeypatch.setattr(module, "n_cores", lambda: n_cores)
    monkeypatch.setattr(reading, "_WORTH_THREADS", 0)
    spy = Mock(wraps=parallel.on_all_cores)
    monkeypatch.setattr(problem, "on_all_cores", spy)
    spans = list(Span(0, 0, 1200).blocks(1200 // n_folds))
    found = posed.moments([(span,) for span in spans])
    assert spy.called == (n_cores == 3 and n_folds == 12)
    assert signal.on_main_thread == {n_cores == 1}
    design = reference.event_columns(1200, samples, range(11))
    for (_, start, stop), own in zip(spans, found, strict=True):
        x, part = design[start:stop], y[:, start:stop].T
        x, part = x - x.mean(0), part - part.mean(0)
        expected = x.T @ x, x.T @ part, (part**2).sum(0)
        for value, dense in zip(own.centred(), expected, strict=True):
            assert_close(value, dense)


def test_a_long_window_read_in_many_blocks_equals_dense_regression(monkeypatch):
    """From 64 lags on, predictions are made by FFT."""
    monkeypatch.setattr(lags, "_LONGEST_BLOCK", 1)
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal((3000, 1)), rng.standard_normal((3000, 2))
    x -= x.mean()
    model = mv.AESPA(0, 69, alpha=0).fit(x, y)
    design = reference.lagged(x[:, 0], range(70))
    coef = reference.ridge([design], [y])
    assert_close(model.coef_.T, coef)
    assert_close(model.predict(x), (design - design.mean(0)) @ coef + y.mean(0))


def test_channels_solved_in_batches_equal_dense_regression(monkeypatch):
    monkeypatch.setattr(system, "_BATCH", 20)
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal((500, 1)), rng.standard_normal((500, 7))
    model = mv.AESPA(0, 9, alpha=0, solver="structured").fit(x, y)
    design = reference.lagged(x[:, 0] - x.mean(), range(10))
    assert_close(model.coef_.T, reference.ridge([design], [y]), 1e-7)


def test_a_few_lags_give_the_nave_of_all(erv_sim, monkeypatch):
    term = ("response", "stimulus")
    options = {"order": 2, "interactions": [term], "alpha": (0, 1.0)}
    exact = mv.fit_erv(erv_sim.raw, erv_sim.inputs, picks=[0], **options)
    monkeypatch.setattr(identifiability, "_MOST_EXACT", 0)
    probed = mv.fit_erv(erv_sim.raw, erv_sim.inputs, picks=[0], **options)
    found, expected = (
        [float(k.nave) for k in (fit["stimulus"], fit["response"], fit[term].at(0.4))]
        for fit in (probed, exact)
    )
    assert found != expected
    assert found == pytest.approx(expected, rel=0.05)


def test_many_channels_get_their_planted_poles():
    """The pole's profile is then computed in parts."""
    rng = np.random.default_rng(0)
    blocks, n_times = reference.random_blocks(rng, 4)
    box, poles = reference.boxcar(blocks, n_times), [0.6, 0.75, 0.9]
    shape = [-0.05, 0.02, -0.01, 0.4, -0.5, 0.2]
    y = np.column_stack([3 + reference.orf_design(box, p) @ shape for p in poles])
    model = mv.ORF(50, pole="channel").fit(box[:, None], np.tile(y, 250))
    np.testing.assert_allclose(model.pole_, np.tile(poles, 250), atol=1e-3)


def test_short_trials_summed_in_batches_equal_dense_regression(monkeypatch):
    monkeypatch.setattr(matrix, "block_size", lambda n_series: 50)
    x, y = np.random.default_rng(0).standard_normal((2, 30, 15, 1))
    model = mv.AESPA(0, 9, alpha=0).fit(list(x), list(y))
    designs = [reference.lagged(each[:, 0] - x.mean(), range(10)) for each in x]
    assert_close(model.coef_.T, reference.ridge(designs, y))
