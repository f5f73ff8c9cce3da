"""Every joblib back end works, and brings the workers' warnings home."""

import threading
import warnings
from contextlib import contextmanager

import joblib
import mne
import numpy as np
import pytest

import mne_volterra as mv
from mne_volterra.core.base.journal import journal, note, warn
from mne_volterra.core.base.parallel import run_tasks

from ..cases import WINDOWS, Case
from ..reference import assert_close

# Python 3.12 and later warn when the multiprocessing back end forks.
FORKING = ".*use of fork"


@pytest.fixture(
    scope="module",
    params=["sequential", "threading", "loky", "multiprocessing", "dask"],
)
def backend(request):
    if request.param != "dask":
        yield request.param
        return
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    )
    with cluster, distributed.Client(cluster):
        yield "dask"


@contextmanager
def listening(backend):
    with (
        joblib.parallel_config(backend=backend),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", FORKING)
        warnings.filterwarnings("ignore", "unwanted")
        yield caught


def texts(caught):
    return [str(each.message) for each in caught]


def test_tasks_warn_once_and_into_the_summary(backend):
    def task(k):
        warn("ours")
        note("Task", str(k))
        warnings.warn(f"theirs {k % 2}", FutureWarning, stacklevel=1)
        warnings.warn("unwanted", stacklevel=1)
        return k**2

    with listening(backend) as caught, journal() as summary:
        before = list(warnings.filters), warnings.showwarning
        assert run_tasks(task, range(4), 2, "Tasks") == [0, 1, 4, 9]
        assert (warnings.filters, warnings.showwarning) == before
    assert texts(caught) == summary.warnings == ["ours", "theirs 0", "theirs 1"]
    assert [each.category for each in caught[:2]] == [RuntimeWarning, FutureWarning]
    assert {each.filename for each in caught} == {__file__}
    assert summary.facts == {"Task": "3"}


def test_subjects_are_named_whatever_the_function_returns(backend):
    def analyse(raw, fail=False):
        fit = mv.fit_erv(raw, WINDOWS)
        mne.utils.warn("from MNE")
        np.log(np.zeros(1))
        if fail:
            raise OSError("full")
        return fit.summary.warnings

    case = Case("erv")
    offset = case.raw(case.data + 1)
    with pytest.warns(RuntimeWarning, match="The data have a") as alone:
        mv.fit_erv(offset, WINDOWS)
    subjects = {"a": offset, "b": case.raw(), "c": {"inst": offset, "fail": True}}
    with listening(backend) as caught:
        study = mv.fit_subjects(analyse, subjects, n_jobs=2)
    theirs = ["from MNE", "divide by zero encountered in log"]
    said = {"a": texts(alone) + theirs, "b": theirs, "c": texts(alone) + theirs}
    assert texts(caught) == [
        *(f"{name}: {text}" for name in said for text in said[name]),
        "c failed and is left out: OSError: full",
    ]
    assert dict(study) == {"a": texts(alone), "b": []}


@pytest.mark.parametrize("method", ["erv", "orf", "aespa"])
def test_results_do_not_depend_on_the_back_end(backend, method):
    case = Case(method)
    fit, raw = case.fit(order=1), case.raw()
    with listening("sequential") as expected:
        scores = mv.cross_validate(fit, raw, cv=3)
    with listening(backend) as caught:
        assert_close(mv.cross_validate(fit, raw, cv=3, n_jobs=2), scores)
    assert texts(caught) == texts(expected)


def test_simultaneous_threads_keep_their_own_warnings():
    barrier = threading.Barrier(2, timeout=60)

    def analyse(name):
        barrier.wait()
        warnings.warn(f"of {name}", stacklevel=1)
        barrier.wait()

    with listening("threading") as caught:
        mv.fit_subjects(analyse, {"a": "a", "b": "b"}, n_jobs=2)
    assert texts(caught) == ["a: of a", "b: of b"]


def test_a_lone_subject_and_an_awkward_category():
    class Awkward(FutureWarning):
        def __init__(self, *, version):
            super().__init__(f"version {version}")

    with pytest.warns(FutureWarning, match="^a: version 1$"):
        mv.fit_subjects(
            lambda k: warnings.warn(Awkward(version=k), stacklevel=1), {"a": 1}
        )


def test_an_error_carries_the_warnings_before_it():
    def task(k):
        warn(f"doubt {k}")
        return 1 / k

    with pytest.raises(ZeroDivisionError) as raised:
        run_tasks(task, [1, 0], None, "Tasks")
    assert sorted(raised.value.__notes__) == [
        f"RuntimeWarning: doubt {k}" for k in (0, 1)
    ]
