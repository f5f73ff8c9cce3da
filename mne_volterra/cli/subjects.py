"""Run an analysis on one subject's files, or on every subject of a BIDS folder."""

import csv
import traceback
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import matplotlib.pyplot as plt
import mne

from ..adapters.optional import pandas
from ..adapters.types import Inverse
from ..core.base.journal import count, warn
from ..results.base import html_table
from ..results.tables import as_text
from . import bids
from .files import Subject, prepare, read_raw
from .messages import progress, reason, say, showing_warnings
from .output import Output, new_report
from .settings import TEST_OPTIONS, triggers, warn_of_idle

if TYPE_CHECKING:
    from mne_bids import BIDSPath

Result = TypeVar("Result")
#: Analyses one subject, and writes the result.
Analysis: TypeAlias = Callable[[Subject, Namespace, Output], Result]
#: Pools the subjects' results, and writes them with a report that has been begun.
Pooling: TypeAlias = Callable[[dict[str, Result], mne.Report, Namespace, Output], None]

_SOME_FAILED = 4


def run(options: Namespace, analyse: Analysis[Result], pool: Pooling[Result]) -> int:
    """Analyse what the command was given, and return its exit code."""
    if options.csv:
        pandas("--csv")  # missed now, and not after the fit
    if root := bids.bids_root(options.files):
        return _run_folder(root, options, analyse, pool)
    warn_of_idle(options, "without a BIDS folder", ["participants", *bids.ENTITIES])
    if not options.contrasts:
        warn_of_idle(options, "without --contrast or --term", TEST_OPTIONS)
    inverse = read_inverse(options)
    output = Output(prefix(options), options.overwrite)
    progress(f"Reading {count(len(options.files), 'run')}")
    runs = [prepare(read_raw(path), options) for path in options.files]
    analyse(Subject(runs, getattr(options, "events", None), inverse), options, output)
    output.warn_of_leftovers()
    return 0


def prefix(options: Namespace) -> Path:
    """Get how the files' names begin."""
    return options.out or Path(options.command)


def read_inverse(options: Namespace) -> Inverse | None:
    """Read the inverse operator, if there is one."""
    return options.inverse and mne.minimum_norm.read_inverse_operator(options.inverse)


def _run_folder(
    root: Path, options: Namespace, analyse: Analysis[Result], pool: Pooling[Result]
) -> int:
    if getattr(options, "events", None):
        raise ValueError("A BIDS folder has its own events.tsv. Leave --events out.")
    subjects = bids.find_subjects(root, options)
    inverse = read_inverse(options)
    if inverse is not None and len(subjects) > 1:
        warn("Every subject gets the same --inverse, which suits only a template head.")
    # Every name is claimed before any work, so that a clash costs nothing.
    outputs = {
        name: Output(Path(f"{prefix(options)}-{name}"), options.overwrite)
        for name in [*subjects, *["group"] * (len(subjects) > 1)]
    }
    results, errors = {}, {}
    for number, (name, paths) in enumerate(subjects.items(), 1):
        progress(f"[{number}/{len(subjects)}] {name}: {count(len(paths), 'run')}")
        with showing_warnings(f"{name}: "):
            try:
                subject = _open(paths, inverse, options)
                results[name] = analyse(subject, options, outputs[name])
            except Exception as error:  # whatever one does, the others must survive
                if options.verbose:
                    traceback.print_exc()
                errors[name] = reason(error)
                say("error", f"{name}: {errors[name]}")
            plt.close("all")
    try:
        if group := outputs.get("group"):
            report = _list_subjects(subjects, errors, group)
            if len(results) > 1:
                progress(f"Group of {len(results)}")
                with showing_warnings("group: "):
                    pool(results, report, options, group)
            else:
                warn("There is no group result, which takes two subjects or more.")
    finally:
        for output in outputs.values():
            output.warn_of_leftovers()
        if errors:
            failed = f"{len(errors)} of {count(len(subjects), 'subject')} failed"
            say("error", f"{failed}: {', '.join(errors)}")
    if not results:
        return 1
    return _SOME_FAILED if errors else 0


def _open(
    paths: list["BIDSPath"], inverse: Inverse | None, options: Namespace
) -> Subject:
    if not paths:
        raise FileNotFoundError("No recording of this subject matches.")
    runs = [prepare(bids.read_run(path), options) for path in paths]
    return Subject(
        runs, None if triggers(options) else bids.event_files(paths), inverse
    )


def _list_subjects(
    subjects: dict[str, list["BIDSPath"]], errors: dict[str, str], output: Output
) -> mne.Report:
    """Write who is in the group and who is not, and begin its report with that."""
    rows = [
        (
            name,
            "failed" if name in errors else "fitted",
            " ".join(path.basename for path in paths),
            errors.get(name, ""),
        )
        for name, paths in subjects.items()
    ]
    with output.path("subjects.csv").open("w", newline="", encoding="utf-8") as file:
        header = ("subject", "status", "runs", "error")
        csv.writer(file).writerows([header, *(map(as_text, row) for row in rows)])
    shown = [(name, f"{status}: {error or runs}") for name, status, runs, error in rows]
    report = new_report()
    report.add_html(html_table(shown), "Subjects", tags=("volterra",))
    return report
