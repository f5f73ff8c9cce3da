"""A worker that dies costs only the subject who is too much for it."""

import os
import time
from concurrent.futures import BrokenExecutor
from types import SimpleNamespace

import joblib
import pytest

import mne_volterra as mv
from mne_volterra.core.base.parallel import run_expendable_tasks


def analyse(number, started):
    """Let subject 1 die while subject 0 is under way for the first time."""
    if number == 0 and not started.exists():
        started.touch()
        time.sleep(60)
    if number == 1:
        while not started.exists():
            time.sleep(0.01)
        os._exit(9)
    return "done"


@pytest.mark.slow
def test_only_the_subject_who_dies_alone_is_blamed(tmp_path):
    with pytest.warns(RuntimeWarning, match="b failed.*worker process died"):
        study = mv.fit_subjects(
            analyse, {"a": 0, "b": 1}, n_jobs=2, started=tmp_path / "started"
        )
    assert dict(study) == {"a": "done"} and list(study.errors) == ["b"]


@pytest.mark.parametrize("n_jobs", [2, 5, 16])
def test_several_deaths_leave_the_rest_in_order(n_jobs):
    def task(k):
        if k in (2, 3, 8):
            raise BrokenExecutor
        return k

    with joblib.parallel_config(backend="threading"):
        found = run_expendable_tasks(task, range(9), n_jobs, "Tasks", None)
    assert found == [0, 1, None, None, 4, 5, 6, 7, None]


def test_dask_reports_a_killed_worker():
    distributed = pytest.importorskip("distributed")

    def task(k):
        if k == 1:
            raise distributed.KilledWorker("task", SimpleNamespace(address="a"), 3)
        return k

    with (
        distributed.Client(
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        ),
        joblib.parallel_config(backend="dask"),
    ):
        assert run_expendable_tasks(task, range(3), 2, "Tasks", None) == [0, None, 2]
