"""Run one analysis on many subjects."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import mne

from ..adapters.reporting import reporting
from ..adapters.types import Recording, Verbose
from ..core.base.interception import Held, intercepting
from ..core.base.journal import count, journal, listing, muted, warn
from ..core.base.parallel import run_expendable_tasks, threads_within
from ..results.pooling import Arguments, Subjects, arguments_for
from ..results.tables import as_text, stacked

if TYPE_CHECKING:
    from pandas import DataFrame

Result = TypeVar("Result")

_DIED = (
    "Its worker process died, even with no other subject running. Usually the system "
    "has run out of memory: use fewer channels, a lower rate or a smaller model."
)


@dataclass(eq=False)
class Study(Mapping[str, Result]):
    """The results of :func:`fit_subjects`: a mapping from subject to result.

    Attributes
    ----------
    results : dict
        Those that succeeded.
    errors : dict of str to str
        For each subject that failed, why.
    """

    results: dict[str, Result]
    errors: dict[str, str]

    def __getitem__(self, subject: str) -> Result:
        return self.results[subject]

    def __iter__(self) -> Iterator[str]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def to_data_frame(self, **options: Any) -> DataFrame:
        """List the results of all subjects that succeeded, in long format.

        Parameters
        ----------
        **options
            Passed to each result's ``to_data_frame``.

        Returns
        -------
        table : DataFrame
            The results' tables, after a column ``subject``.
        """
        tables = []
        for subject, result in self.results.items():
            if not hasattr(result, "to_data_frame"):
                raise TypeError(
                    f"A result of type {type(result).__name__} has no table. Collect "
                    "such results from the study's items()."
                )
            tables.append(result.to_data_frame(**options))
            tables[-1].insert(0, "subject", as_text(str(subject)))
        return stacked(tables)

    def __repr__(self) -> str:
        return (
            f"<Study | {count(len(self), 'subject')}; failed: {listing(self.errors)}>"
        )


def fit_subjects(
    function: Callable[..., Result],
    subjects: Subjects,
    *,
    n_jobs: int | None = None,
    verbose: Verbose = None,
    **options: Any,
) -> Study[Result]:
    """Run one analysis on every subject, carrying on past those that fail.

    The work goes through joblib, so ``joblib.parallel_config(backend="dask")`` moves
    it to a cluster. File names, and Raw that is not preloaded, are read by the workers.
    If a worker is killed, as when memory runs out, the subjects that were under way are
    tried again, and only one whose worker dies while it runs alone counts as failed.

    Parameters
    ----------
    function : callable
        :func:`fit_erv`, :func:`fit_orf`, :func:`fit_aespa`, :func:`modulation_depth`,
        or any function whose first argument is the data.
    subjects : dict
        For each name, the data; or a dict with ``"inst"`` and any other arguments that
        differ between subjects.
    n_jobs : int | None
        The number of subjects to work on at once.
    verbose : bool | str | int | None
        MNE's log level.
    **options
        The arguments that all subjects share.

    Returns
    -------
    study : Study
        The results by name. Failures, and the warnings of any library, are reported
        with the name.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> raws = {f"sub-{k}": mv.simulate_erv(40, random_state=k).raw for k in (1, 2)}
    >>> mv.fit_subjects(mv.fit_erv, raws, windows={"stimulus": (0, 0.25)})
    <Study | 2 subjects; failed: none>
    """
    if not isinstance(subjects, Mapping) or not subjects:
        raise TypeError(
            "subjects must be a dict from each subject's name to their data."
        )
    if not callable(function):
        raise TypeError(
            f"function must be one such as fit_erv; got {type(function).__name__}."
        )
    with (
        reporting(verbose),
        intercepting(warnings.filters),
        muted() as general,
        threads_within(n_jobs),
    ):
        task = partial(_attempt, function, options, mne.utils.logger.level)
        attempts = run_expendable_tasks(
            task, list(subjects.values()), n_jobs, "Subjects", _Attempt(None, _DIED, [])
        )
    for warning in general:
        warn(*warning)
    study: Study[Result] = Study({}, {})
    any_succeeded = any(attempt.error is None for attempt in attempts)
    for name, (result, error, held) in zip(subjects, attempts, strict=True):
        for text, category in dict.fromkeys(held):
            warn(f"{name}: {text}", category)
        if error is None:
            study.results[name] = result
            continue
        study.errors[name] = error
        if any_succeeded:
            warn(f"{name} failed and is left out: {error}")
    if not study.results:
        name, error = next(iter(study.errors.items()))
        raise ValueError(f"Every subject failed. {name}: {error}")
    return study


class _Attempt(NamedTuple):
    """One subject's result or error, and warnings."""

    result: Any
    error: str | None
    warnings: list[Held]


def _attempt(
    function: Callable[..., Result],
    options: Arguments,
    log_level: int,
    subject: Recording | Arguments,
) -> _Attempt:
    arguments = arguments_for(subject, options)
    # Another process starts at MNE's default level, which decides whether MNE warns.
    with mne.use_log_level(log_level), journal(), muted() as held:
        try:
            return _Attempt(function(arguments.pop("inst"), **arguments), None, held)
        except Exception as error:  # whatever one file does, the others must survive
            return _Attempt(None, f"{type(error).__name__}: {error}", held)
