"""Run independent tasks: through joblib, or on the threads that BLAS would use."""

import os
import platform
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import cache, partial
from operator import call
from typing import Any, NamedTuple, TypeVar

from joblib import (
    Parallel,
    cpu_count,
    delayed,
    effective_n_jobs,
    parallel_config,
    wrap_non_picklable_objects,
)
from joblib.parallel import get_active_backend
from scipy import fft, linalg  # noqa: F401 (linalg loads the BLAS that _blas must find)
from threadpoolctl import ThreadpoolController

from .checks import check_jobs
from .interception import Held, intercepting
from .journal import Item, journal, muted, note, track, warn

Result = TypeVar("Result")

# Each thread holds its own blocks, and memory bandwidth runs out before cores do.
_MOST_THREADS = 4
# Results that are held at a time, when they are used as they come.
_AT_A_TIME = 48
# Each BLAS reads only some of these, and only when it is loaded.
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
# The most threads that the n_jobs of the calls under way allow.
_allowed: ContextVar[int] = ContextVar("allowed", default=_MOST_THREADS)
# The number of cores taken from BLAS for the time being.
_lent: ContextVar[int] = ContextVar("lent", default=0)


def run_tasks(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    n_jobs: int | None,
    label: str,
) -> list[Result]:
    """Apply ``function`` to every item, keeping their order.

    Threads are the default because BLAS and FFTs release the GIL and the data need
    no copying. ``joblib.parallel_config`` selects any other back end. The tasks'
    notes and warnings are passed on when all have ended, each once.
    """
    check_jobs(n_jobs)
    if len(items) == 1:
        return [function(items[0])]

    def run(task: _Task) -> Iterable[_Outcome]:
        outcomes = _through_joblib(task, items, n_jobs=n_jobs, prefer="threads")
        return track(outcomes, len(items), label)

    return _relaying(function, run)


def run_expendable_tasks(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    n_jobs: int | None,
    label: str,
    lost: Result,
) -> list[Result]:
    """Apply ``function`` to every item in processes that the system may kill.

    A killed worker takes other tasks with it. These are tried again in ever smaller
    groups, and only one whose worker dies while it runs alone gets the result ``lost``.
    """
    check_jobs(n_jobs)
    if len(items) == 1:
        return [function(items[0])]

    def run(task: _Task) -> Iterable[_Outcome]:
        numbered = partial(_numbered, task)
        finished = _outlasting(numbered, dict(enumerate(items)), n_jobs)
        outcomes = dict(track(finished, len(items), label))
        return [outcomes.get(k, _Outcome(lost, {}, [])) for k in range(len(items))]

    return _relaying(function, run)


def _numbered(task: Callable[[Item], Result], pair: tuple[int, Item]) -> Any:
    return pair[0], task(pair[1])


def _outlasting(
    task: Callable[[Any], Any], items: dict[int, Any], n_jobs: int | None
) -> Iterator[tuple[int, Any]]:
    """Yield the number and outcome of each task that can be brought to its end."""
    groups = [list(items)]
    while groups:
        group = groups.pop()
        with suppress(BrokenExecutor):
            for number, outcome in _as_done(
                task, [(k, items[k]) for k in group], n_jobs
            ):
                del items[number]
                yield number, outcome
        if len(group) > 1 and (left := [k for k in group if k in items]):
            # Tasks start in order, so the later ones had no part in it.
            n = min(len(left), effective_n_jobs(n_jobs or -1))
            groups += filter(None, [left[n:], left[n // 2 : n], left[: n // 2]])


def _as_done(
    task: Callable[[Item], Result], items: Sequence[Item], n_jobs: int | None
) -> Iterable[Result]:
    """Yield results as they come. A worker's death ends this, or skips some."""
    backend, _ = get_active_backend(prefer="processes")
    if type(backend).__name__ == "DaskDistributedBackend":
        return _through_dask(task, items, backend)
    options = {"n_jobs": n_jobs, "prefer": "processes", "batch_size": 1}
    return _through_joblib(task, items, "generator_unordered", **options)


def _through_joblib(
    task: Callable[[Item], Result],
    items: Sequence[Item],
    return_as: str = "generator",
    **options: Any,
) -> Iterable[Result]:
    try:
        parallel = Parallel(return_as=return_as, **options)
    except ValueError:
        # The multiprocessing back end neither streams results nor sends closures.
        parallel = Parallel(**options)
        task = wrap_non_picklable_objects(task, keep_wrapper=False)
    return parallel(delayed(task)(item) for item in items)


def _through_dask(
    task: Callable[[Item], Result], items: Sequence[Item], backend: Any
) -> Iterator[Result]:
    """Use joblib's client directly, as joblib waits for ever on a killed worker."""
    from distributed import KilledWorker, as_completed

    def perform(get_item: Callable[[], Item]) -> Result:
        with parallel_config(backend="dask"):  # for the task's own parallel work
            return task(get_item())

    # Dask would search a bare item for tasks, and rebuild its dicts and tuples.
    wrapped = [partial(lambda item: item, item) for item in items]
    submit = partial(backend.client.submit, pure=False, **backend.submit_kwargs)
    futures = [submit(perform, each) for each in wrapped]
    try:
        with backend.retrieval_context():
            for future in as_completed(futures):
                with suppress(KilledWorker):
                    yield future.result()
    finally:
        backend.client.cancel(futures)


class _Outcome(NamedTuple):
    """What a task returned, noted and warned of."""

    result: Any
    facts: dict[str, str]
    warnings: list[Held]


_Task = Callable[[Item], _Outcome]


def _relaying(
    function: Callable[[Item], Result], run: Callable[[_Task], Iterable[_Outcome]]
) -> list[Result]:
    """Have ``run`` call ``function`` elsewhere, and repeat here what it said."""
    filters = list(warnings.filters)
    results = []
    held: list[Held] = []
    try:
        with intercepting(filters), muted() as held:
            for outcome in run(partial(_perform, function, filters, _process())):
                results.append(outcome.result)
                held += outcome.warnings
                for topic, text in outcome.facts.items():
                    note(topic, text)
    except Exception as error:
        _attach(held, error)
        raise
    for warning in dict.fromkeys(held):
        warn(*warning)
    return results


def _perform(
    function: Callable[[Item], object],
    filters: list[tuple[Any, ...]],
    caller: tuple[str, int],
    item: Item,
) -> _Outcome:
    # The caller intercepts for its own threads, which can outlive it after an error.
    interception = nullcontext() if _process() == caller else intercepting(filters)
    with interception, muted() as held, journal() as summary:
        try:
            return _Outcome(function(item), summary.facts, held)
        except Exception as error:
            _attach(held, error)
            raise


def _attach(held: list[Held], error: Exception) -> None:
    """Show with an error the warnings that led up to it."""
    for text, category in dict.fromkeys(held):
        error.add_note(f"{category.__name__}: {text}")


def _process() -> tuple[str, int]:
    return platform.node(), os.getpid()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def n_cores() -> int:
    """Decide how many threads an FFT or a pool may use: the lowest of all limits.

    Any thread but the main one is a worker already, and gets no more. joblib's count
    of cores follows the CPU affinity and a container's quota, and its worker processes
    get their share through the environment.
    """
    if not _is_main_thread():
        return 1
    lent = _lent.get()
    # Counting cores reads files, and what was lent already allows for them.
    cores = (
        [lent] if lent else [cpu_count(), *(p["num_threads"] for p in _blas().info())]
    )
    # OpenMP takes a list, for nested levels.
    texts = (os.getenv(name, "").split(",")[0].strip() for name in _THREAD_VARIABLES)
    asked = [int(text) for text in texts if text.isdecimal()]
    if fft.get_workers() > 1:  # 1 is SciPy's default, and so asks for nothing
        asked.append(fft.get_workers())
    return min(limit for limit in (_allowed.get(), *cores, *asked) if limit)


@contextmanager
def threads_within(n_jobs: int | None) -> Iterator[None]:
    """Keep the enclosed code's FFTs and pools to ``n_jobs`` threads, if it is given."""
    check_jobs(n_jobs)
    if n_jobs is None:
        yield
        return
    jobs = int(n_jobs) if n_jobs > 0 else max(cpu_count() + 1 + int(n_jobs), 1)
    token = _allowed.set(min(jobs, _allowed.get()))
    try:
        yield
    finally:
        _allowed.reset(token)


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


def on_all_cores(
    jobs: Sequence[Callable[[], Result]], label: str | None = None
) -> list[Result]:
    """Run jobs made of many small operations, which BLAS cannot spread over cores."""
    if not _is_main_thread() or n_cores() == 1:
        return [job() for job in jobs]
    with cores_for_threads(), ThreadPoolExecutor(n_cores()) as pool:

        def run(task: _Task) -> Iterable[_Outcome]:
            outcomes = pool.map(task, jobs)
            return track(outcomes, len(jobs), label) if label else outcomes

        return _relaying(call, run)


def map_on_cores(
    function: Callable[[Item], Result], items: Sequence[Item], worth_threads: bool
) -> Iterator[Result]:
    """Do as ``map`` does, but on all cores if the items are worth threads."""
    if not worth_threads or len(items) == 1:
        yield from map(function, items)
        return
    for start in range(0, len(items), _AT_A_TIME):
        batch = items[start : start + _AT_A_TIME]
        yield from on_all_cores([partial(function, item) for item in batch])
