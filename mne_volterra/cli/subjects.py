"""Run an analysis on one subject's files, or on every subject of a BIDS folder."""

import csv
import traceback
from argparse import Namespace
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import matplotlib.pyplot as plt
import mne

from ..adapters.optional import pandas
from ..adapters.types import Inverse
from ..core.base.journal import count, muted, warn
from ..orf.depth.result import ModulationDepth
from ..results.base import html_table
from ..results.fit import VolterraFit
from ..results.tables import as_text
from ..stats.contrast.result import ContrastTest
from ..stats.group.design import GroupDesign
from . import bids, resume
from .bids import open_subject as _open
from .files import Subject, open_files
from .groups import Study, write_group
from .messages import progress, reason, say, showing_warnings
from .output import Output, new_report, prefix, unlike
from .settings import TEST_OPTIONS, design, given, scope, warn_of_idle
from .sizes import check_sizes

#: One subject's result, and their test of each contrast if it has such tests.
Analysed: TypeAlias = tuple[VolterraFit | ModulationDepth, list[ContrastTest]]
#: Analyses one subject, and writes the result.
Analysis: TypeAlias = Callable[[Subject, Namespace, Output], Analysed]
_Subjects: TypeAlias = dict[str, list[bids.Run]]

_SOME_FAILED = 4


def run(options: Namespace, analyse: Analysis) -> int:
    """Analyse what the command was given, and return its exit code."""
    _check_flags(options)
    if root := bids.bids_root(options.files):
        return _run_folder(root, options, analyse)
    for_folders = ["participants", "group_formula", "group_term", *bids.FLAGS]
    warn_of_idle(options, "without a BIDS folder", for_folders)
    if options.command == "depth":
        warn_of_idle(options, "on one subject's map", TEST_OPTIONS)
    elif not options.contrasts:
        warn_of_idle(options, "without --contrast or --term", TEST_OPTIONS)
    inverse = read_inverse(options)
    output = Output(prefix(options), options)
    with output.claimed():
        progress(f"Reading {count(len(options.files), 'run')}")
        subject = open_files(options, inverse)
        output.begin(resume.of_subject(options, _files(options, subject)))
        _kept_or_made(lambda: subject, analyse, options, output)
    return 0


def _kept_or_made(
    opened: Callable[[], Subject], analyse: Analysis, options: Namespace, output: Output
) -> Analysed:
    """Read a subject's results if ``--resume`` keeps them, and else make them."""
    if (saved := output.finished_results()) is None:
        analysed = analyse(opened(), options, output)
        output.finish()
        return analysed
    tests = [saved[ending] for ending in saved if ending.startswith("test")]
    return saved["fit.h5" if "fit.h5" in saved else "depth.h5"], tests


def _files(options: Namespace, subject: Subject) -> list[Path]:
    """List the recordings, their samples and markers, and the tables' sidecars."""
    files = [Path(name) for run in subject.runs for name in run.filenames if name]
    files += options.files
    markers = [path.with_suffix(".vmrk") for path in files if path.suffix]
    tables = getattr(options, "events", None) or ()
    return [*files, *markers, *(path.with_suffix(".json") for path in tables)]


def read_inverse(options: Namespace) -> Inverse | None:
    """Read the inverse operator, if there is one."""
    return options.inverse and mne.minimum_norm.read_inverse_operator(options.inverse)


def _check_flags(options: Namespace) -> None:
    """Find now, and not after a fit, what would stop its tests or its files."""
    check_sizes(options)
    if options.csv:
        pandas("--csv")
    with muted():  # each test reads these again
        scope(options)
    if options.inverse is None:
        if given(options, "test_sources"):
            raise ValueError("--test-sources needs an operator, as --inverse FILE.")
        warn_of_idle(options, "without --inverse", ["subjects_dir", "pick_ori"])
    elif "test_sources" in options and not options.test_sources:
        warn_of_idle(options, "without --test-sources", ["subjects_dir", "pick_ori"])
    elif options.subjects_dir and not options.subjects_dir.is_dir():
        raise FileNotFoundError(f"--subjects-dir {options.subjects_dir} is no folder.")
    if not options.contrasts:
        warn_of_idle(options, "without --contrast or --term", ["test_sources"])


def _checked_design(root: Path, names: list[str], options: Namespace) -> dict[str, Any]:
    """Try the model of the subjects on the folder's table, before anyone is fitted."""
    table = None if options.group_formula is None else bids.participants_table(root)
    if model := design(options, table):
        with muted():  # the test warns, of the subjects that it then has
            GroupDesign.of(list(names), 0, **model)
    return model


def _makings(name: str, subjects: _Subjects, options: Namespace) -> resume.Makings:
    if name == "group":
        return resume.of_group(options, subjects)
    files = [path for run in subjects[name] for path in run.files()]
    return resume.of_subject(options, files)


def _checked_outputs(subjects: _Subjects, options: Namespace) -> dict[str, Output]:
    """Try every name before any work, so that a clash costs nothing."""
    start, outputs, obstacles = prefix(options), {}, {}
    for name in [*subjects, *["group"] * (len(subjects) > 1)]:
        outputs[name] = output = Output(own := Path(f"{start}-{name}"), options)
        if output.is_resumed and not options.overwrite:
            obstacles[own] = output.obstacle(_makings(name, subjects, options))
    if found := {own: text for own, text in obstacles.items() if text}:
        raise unlike(found)
    return outputs


def _run_folder(root: Path, options: Namespace, analyse: Analysis) -> int:
    if getattr(options, "events", None):
        raise ValueError("A BIDS folder has its own events.tsv. Leave --events out.")
    subjects = bids.find_subjects(root, options)
    model = _checked_design(root, [n for n in subjects if subjects[n]], options)
    inverse = read_inverse(options)
    if inverse is not None and len(subjects) > 1:
        warn("Every subject gets the same --inverse, which suits only a template head.")
    outputs = _checked_outputs(subjects, options)

    results, tests, errors = {}, {}, {}
    group = outputs.get("group")
    with group.claimed() if group else nullcontext():
        try:  # even after Ctrl-C, earlier files must not pass for new ones
            for number, (name, paths) in enumerate(subjects.items(), 1):
                runs = count(len(paths), "run")
                progress(f"[{number}/{len(subjects)}] {name}: {runs}")
                output = outputs[name]
                with showing_warnings(f"{name}: "):
                    try:
                        with output.claimed():
                            output.begin(_makings(name, subjects, options))
                            opened = partial(_open, paths, inverse, options)
                            analysed = _kept_or_made(opened, analyse, options, output)
                        results[name], tests[name] = analysed
                    except Exception as error:  # the others must survive anything
                        if options.verbose:
                            traceback.print_exc()
                        errors[name] = reason(error)
                        say("error", f"{name}: {errors[name]}")
                    plt.close("all")
            if group:
                group.begin(_makings("group", subjects, options))
                report = _list_subjects(subjects, errors, group)
                src = None if inverse is None else inverse["src"]
                _pool(Study(results, model, src, tests), report, options, group)
                group.finish()
        finally:
            for output in outputs.values():
                output.warn_of_leftovers()
            if errors:
                failed = f"{len(errors)} of {count(len(subjects), 'subject')} failed"
                say("error", f"{failed}: {', '.join(errors)}")
    if not results:
        return 1
    return _SOME_FAILED if errors else 0


def _pool(study: Study, report: mne.Report, options: Namespace, output: Output) -> None:
    if len(study.results) < 2:
        warn("There is no group result, which takes two subjects or more.")
        return
    progress(f"Group of {len(study.results)}")
    try:
        with showing_warnings("group: "):
            write_group(study, report, options, output)
    except ValueError as error:
        raise ValueError(
            f"group: {error} The subjects' files are kept, and 'mne-volterra group' "
            "takes them."
        ) from error


def _list_subjects(
    subjects: _Subjects, errors: dict[str, str], output: Output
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
    with (
        output.file("subjects.csv") as draft,
        draft.open("w", newline="", encoding="utf-8") as file,
    ):
        header = ("subject", "status", "runs", "error")
        csv.writer(file).writerows([header, *(map(as_text, row) for row in rows)])
    shown = [(name, f"{status}: {error or runs}") for name, status, runs, error in rows]
    report = new_report()
    report.add_html(html_table(shown), "Subjects", tags=("volterra",))
    return report
