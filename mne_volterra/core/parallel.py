"""Run independent tasks: through joblib, or on the threads that BLAS would use."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

from joblib import Parallel, delayed
from threadpoolctl import ThreadpoolController

from .journal import track

Result = TypeVar("Result")

# Each thread holds its own blocks, and memory bandwidth runs out before cores do.
_MOST_THREADS = 4
# The number of cores taken from BLAS for the time being.
_lent: ContextVar[int] = ContextVar("lent", default=0)


def run_tasks(
    function: Callable[[Any], Result],
    items: Sequence[Any],
    n_jobs: int | None,
    label: str,
    prefer: str = "threads",
) -> list[Result]:
    """Apply ``function`` to every item, keeping their order.

    Threads are the default because BLAS and FFTs release the GIL and the data need
    no copying. ``joblib.parallel_config`` selects any other back end.
    """
    if len(items) == 1:
        return [function(items[0])]
    parallel = Parallel(n_jobs=n_jobs, prefer=prefer, return_as="generator")
    results = parallel(delayed(function)(item) for item in items)
    return list(track(results, len(items), label))


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


def n_cores() -> int:
    """Count the threads that BLAS may use, which ``OMP_NUM_THREADS`` limits."""
    threads = [pool["num_threads"] for pool in _blas().info()]
    return _lent.get() or (min(_MOST_THREADS, *threads) if threads else 1)


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def cores_for_threads() -> Iterator[None]:
    """Keep BLAS to one thread, so that its idle ones do not spin against ours."""
    # The limit is global, so only the main thread may set and restore it.
    if not _is_main_thread() or _lent.get():
        yield
        return
    token = _lent.set(n_cores())
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _lent.reset(token)


def on_all_cores(jobs: Sequence[Callable[[], Result]]) -> list[Result]:
    """Run jobs made of many small operations, which BLAS cannot spread over cores."""
    if not _is_main_thread() or n_cores() == 1:
        return [job() for job in jobs]
    with cores_for_threads(), ThreadPoolExecutor(n_cores()) as pool:
        return list(pool.map(lambda job: job(), jobs))
