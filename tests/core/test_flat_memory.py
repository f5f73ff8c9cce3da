"""What is done in blocks, or kept in a file, equals what is done whole."""

import io
import tempfile
import tracemalloc

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.signal import find_peaks

import mne_volterra as mv
from mne_volterra.aespa.folds import landmarks, stretches
from mne_volterra.aespa.folds.repeats import find_repeats
from mne_volterra.core.base import shelf
from mne_volterra.core.fitting import leak
from mne_volterra.core.noise.model import NoiseModel
from mne_volterra.core.series import signals
from mne_volterra.core.series.resampling import ResampledSignal
from mne_volterra.core.series.signals import ArraySignal, Span
from mne_volterra.core.solve.linalg import quadratic_forms
from mne_volterra.core.solve.penalty import lay_out, ridge_blocks

from ..reference import assert_close, make_raw

quick = settings(max_examples=25, derandomize=True, deadline=None, database=None)
seeds = st.integers(0, 2**32 - 1)


@quick
@given(seeds, st.integers(1, 9))
def test_peaks_found_in_blocks_are_those_of_scipy(seed, size):
    rng = np.random.default_rng(seed)
    series = rng.choice([0, 1, 2, np.nan], 80).repeat(rng.integers(1, 12, 80))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stretches, "_BLOCK", size)
        peaks, rises = stretches._peaks(lambda a, b: series[a:b], len(series))
    expected = find_peaks(series)[0]
    assert peaks.tolist() == expected.tolist()
    assert rises.tolist() == (np.diff(series[expected]) > 0).tolist()


@quick
@given(seeds)
def test_tracing_stretches_equals_tracing_each_sample(seed):
    rng, origin = np.random.default_rng(seed), np.arange(200)
    edges = np.sort(rng.integers(1, 200, (4, 2))).tolist()
    found = [(start, stop, int(rng.integers(1, start + 1))) for start, stop in edges]
    for sample in range(200):
        if delays := [d for start, stop, d in found if start <= sample < stop]:
            origin[sample] = origin[sample - max(delays)]
    traced = np.arange(200)
    for start, stop, delay in stretches._traced(found, 200):
        traced[start:stop] -= delay
    assert traced.tolist() == origin.tolist()


def test_repeats_and_digests_do_not_depend_on_the_blocks(monkeypatch):
    a, b, c, d = np.random.default_rng(0).standard_normal((4, 2, 1500)).cumsum(2)
    runs = [ArraySignal(np.hstack(p)) for p in ([a, b, c] * 2, [d, 2 * b], [c[::-1]])]
    folder, digests = find_repeats(runs, 100), landmarks.digests(runs)
    assert folder.repeats[1] == [(1500, 3000, 0, 0)]
    assert digests[0].tolist() == landmarks.cuts(runs, 0, 100, 0).digests
    monkeypatch.setattr(stretches, "_BLOCK", 77)
    monkeypatch.setattr(landmarks, "block_size", lambda _: 101)
    assert find_repeats(runs, 100) == folder
    assert (landmarks.digests(runs) == digests).all()


def test_a_long_stimulus_is_searched_in_less_memory_than_it_takes():
    stimulus = np.random.default_rng(0).standard_normal((1, 40_000)).repeat(50, 1)
    runs = [ArraySignal(stimulus)] * 2
    tracemalloc.start()
    folder = find_repeats(runs, 500)
    landmarks.digests(runs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert folder.groups == [0, 0]
    assert peak < stimulus.nbytes


def test_a_signal_that_is_kept_in_a_file_reads_as_before(monkeypatch):
    monkeypatch.setattr(shelf, "_IN_MEMORY", 100)
    monkeypatch.setattr(signals, "block_size", lambda _: 40)
    source = ArraySignal(np.random.default_rng(0).standard_normal((2, 480)))
    halved, same = (ResampledSignal(source, [Span(0, 0, 480)], k) for k in (2, 1))
    assert signals.computed_once([same]) == [same]
    (kept,) = signals.computed_once([halved])
    assert not kept.read(200, 240).flags.writeable
    for start, stop in [(0, 240), (39, 41), (40, 80), (85, 90), (110, 235)]:
        assert_close(kept.read(start, stop), halved.read(start, stop))

    def refuse():
        raise FileNotFoundError

    monkeypatch.setattr(tempfile, "gettempdir", refuse)
    assert signals.computed_once([halved]) == [halved]
    assert shelf.shelved([source.data])[0] is source.data


@pytest.mark.parametrize("quota", [None, 0, 100, 160, 203])
def test_what_a_folder_refuses_stays_in_memory(monkeypatch, tmp_path, quota):
    """A quota is in bytes, and None stands for a folder that is read-only."""

    class Limited(io.FileIO):
        def write(self, data):
            if self.tell() == quota:
                raise OSError("Disk quota exceeded")
            return super().write(bytes(data)[: quota - self.tell()])

    def create(*_):
        if quota is None:
            raise PermissionError
        return Limited(tmp_path / "shelf", "w+")

    monkeypatch.setattr(shelf, "_IN_MEMORY", 0)
    monkeypatch.setattr(tempfile, "TemporaryFile", create)
    arrays = np.random.default_rng(0).standard_normal((4, 2, 5))
    kept = shelf.shelved(arrays)
    assert np.array_equal(kept, arrays)
    assert sum(not array.flags.writeable for array in kept) == (quota or 0) // 80


def test_a_map_does_not_depend_on_where_its_spectra_are_kept(monkeypatch):
    raws = [mv.simulate_orf(6, sfreq=100, random_state=k).raw for k in range(2)]
    held = mv.modulation_depth(raws, "touch", picks=["C3", "C4"])
    monkeypatch.setattr(shelf, "_IN_MEMORY", 0)
    filed = mv.modulation_depth(raws, "touch", picks=["C3", "C4"])
    assert filed.to_data_frame().equals(held.to_data_frame())


def test_one_triangle_gives_the_quadratic_forms():
    x, w = np.random.default_rng(0).standard_normal((2, 9, 4))
    assert_close(quadratic_forms(x @ x.T, w), ((x.T @ w) ** 2).sum(0))


@quick
@example(0, 1, 1e-42)
@given(seeds, st.integers(0, 8), st.sampled_from([1e-50, 1e-20, 1, 1e20, 1e50]))
def test_a_rough_solution_is_close_or_else_withheld(seed, decades, scale):
    rng = np.random.default_rng(seed)
    x = np.linalg.qr(rng.standard_normal((60, 60)))[0]
    xx = scale * (x * np.logspace(0, -decades, 60)) @ x.T
    right, blocks = x[:, :1] + x[:, -1:], ridge_blocks(lay_out({"a": 60}), [1])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(leak, "_MANY", 0)
        rough = leak._solve_roughly(xx, blocks, np.zeros(1), right)
    if rough is None:
        assert decades > 3 or not 1e-30 < scale < 1e30
    else:
        exact = np.linalg.solve(xx, right)
        assert np.linalg.norm(rough - exact) < 5e-3 * np.linalg.norm(exact)


def test_a_leak_is_named_after_a_rough_solution_too(monkeypatch):
    monkeypatch.setattr(leak, "_MANY", 0)
    rng = np.random.default_rng(0)
    x = rng.exponential(size=2000) - 1
    raw = make_raw(x + x**2 + 0.1 * rng.standard_normal((2, 2000)))
    options = {"tmin": 0, "tmax": 0.03, "order": 2, "resolution": None}
    with pytest.warns(RuntimeWarning, match="leaks part of that response"):
        mv.fit_aespa(raw, x, alpha=(0, 1e6), **options)
    assert not mv.fit_aespa(raw, x, alpha=(0, 100), **options).summary.warnings


def test_noise_without_weights_holds_nothing_for_each_sample():
    rows = (Span(0, 5, 10**12), Span(1, 0, 7))
    noise = NoiseModel(rows, 100.0, np.ones(1), np.empty((3, 0)))
    assert noise.below(0.5) == ()
    assert noise.below(2.0) == rows
    assert noise.discounted == 0
