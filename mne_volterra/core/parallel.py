"""Run independent tasks through joblib."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from joblib import Parallel, delayed

from .journal import track

Result = TypeVar("Result")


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
