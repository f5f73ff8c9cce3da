"""FFTs and pools keep to the lowest limit that the user or the system sets."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest.mock import Mock, patch

import joblib
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft
from threadpoolctl import ThreadpoolController, threadpool_limits

import mne_volterra as mv
from mne_volterra.core.base import parallel
from mne_volterra.core.base.parallel import cores_for_threads, n_cores, threads_within


@pytest.fixture
def large_node(monkeypatch):
    """Stand in for 64 cores with no limits."""
    for name in parallel._THREAD_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(parallel, "cpu_count", lambda: 64)
    with threadpool_limits(4):
        yield


LIMIT = st.integers(1, 6)


@given(LIMIT, LIMIT, LIMIT, LIMIT, st.sampled_from(parallel._THREAD_VARIABLES))
def test_the_lowest_limit_holds(large_node, n_jobs, blas, cores, asked, variable):
    with (
        threads_within(n_jobs),
        threadpool_limits(blas),
        patch.object(parallel, "cpu_count", lambda: cores),
        patch.dict(os.environ, {variable: str(asked)}),
    ):
        assert n_cores() == min(4, n_jobs, blas, cores, asked)
        with cores_for_threads(), threads_within(-1):
            assert n_cores() == min(4, n_jobs, blas, cores, asked)
    assert n_cores() == 4


@pytest.mark.parametrize(
    ("text", "expected"), [("2,1", 2), ("", 4), ("0", 4), ("x", 4)]
)
def test_odd_values_of_a_variable(large_node, monkeypatch, text, expected):
    monkeypatch.setenv("OMP_NUM_THREADS", text)
    assert n_cores() == expected


def test_scipys_setting_negative_jobs_and_worker_threads(large_node):
    with fft.set_workers(3):
        assert n_cores() == 3
    with threads_within(-63):
        assert n_cores() == 2
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(n_cores).result() == 1


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs Linux")
def test_a_process_bound_to_one_core(large_node, monkeypatch):
    monkeypatch.setattr(parallel, "cpu_count", joblib.cpu_count)
    usual = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(usual)])
    try:
        assert n_cores() == 1
    finally:
        os.sched_setaffinity(0, usual)


@pytest.mark.parametrize(("n_jobs", "expected"), [(None, 4), (1, 1)])
def test_transforms_follow_n_jobs(large_node, monkeypatch, orf_sim, n_jobs, expected):
    # As with Apple's BLAS, which threadpoolctl cannot see.
    unseen = ThreadpoolController().select(user_api=[])
    monkeypatch.setattr(parallel, "_blas", lambda: unseen)
    threadpool_limits(1)  # until large_node ends
    monkeypatch.setattr(fft, "ifft", filtering := Mock(wraps=fft.ifft))
    monkeypatch.setattr(fft, "irfft", shifting := Mock(wraps=fft.irfft))
    mv.fit_orf(orf_sim.raw, orf_sim.inputs, n_jobs=n_jobs)
    sim = mv.simulate_aespa(1, duration=60, sfreq=60, random_state=0)
    fit = mv.fit_aespa(sim.raw, sim.inputs, alpha=1.0)
    mv.permutation_test(fit, sim.raw, sim.inputs, n_jobs=n_jobs)
    for spy in (filtering, shifting):
        assert max(call.kwargs.get("workers", 1) for call in spy.mock_calls) == expected


def test_no_module_counts_the_cores_for_itself():
    for path in Path(mv.__file__).parent.rglob("*.py"):
        text = path.read_text(encoding="utf-8").replace("workers=n_cores()", "")
        own = [word for word in ("workers=", "cpu_count", "Executor(") if word in text]
        assert not own or path.name == "parallel.py", (path, own)
