"""Run independent tasks: through joblib, or on the threads that BLAS would use."""

import os
import platform
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache, partial
from operator import call
from typing import Any, NamedTuple, TypeVar

from joblib import Parallel, delayed, wrap_non_picklable_objects
from threadpoolctl import ThreadpoolController

from .checks import check_jobs
from .interception import Held, intercepting
from .journal import Item, journal, muted, note, track, warn

Result = TypeVar("Result")

# Each thread holds its own blocks, and memory bandwidth runs out before cores do.
_MOST_THREADS = 4
# The number of cores taken from BLAS for the time being.
_lent: ContextVar[int] = ContextVar("lent", default=0)


def run_tasks(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    n_jobs: int | None,
    label: str,
    prefer: str = "threads",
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
        try:
            parallel = Parallel(n_jobs=n_jobs, prefer=prefer, return_as="generator")
        except ValueError:
            # The multiprocessing back end neither streams results nor sends closures.
            parallel = Parallel(n_jobs=n_jobs, prefer=prefer)
            task = wrap_non_picklable_objects(task, keep_wrapper=False)
        return track(parallel(delayed(task)(item) for item in items), len(items), label)

    return _relaying(function, run)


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
