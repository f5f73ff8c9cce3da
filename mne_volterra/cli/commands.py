"""The subcommands: each passes its options to one function, and writes the result."""

from argparse import Namespace

from ..adapters.markers.markers import is_table
from ..adapters.markers.sidecars import sidecar_beside
from ..aespa.fit import fit_aespa
from ..core.base.checks import warn_unused
from ..erv.fit import fit_erv
from ..erv.planning import checks
from ..orf.depth.fit import modulation_depth
from ..orf.fit import fit_orf
from ..results.base import html_table
from ..results.fit import read_fit
from . import subjects
from .files import Subject, read_raw, read_tables
from .fits import write_fit
from .groups import write_group
from .maps import write_depth
from .messages import progress
from .output import Output, new_report, prefix
from .saved import read_study
from .settings import blocks, event_model, given, lags, shared, triggers
from .stimuli import read_stimuli
from .subjects import Analysed


def erv(options: Namespace) -> int:
    """Run ``fit_erv``."""
    return subjects.run(options, _erv)


def orf(options: Namespace) -> int:
    """Run ``fit_orf``."""
    return subjects.run(options, _orf)


def aespa(options: Namespace) -> int:
    """Run ``fit_aespa``."""
    return subjects.run(options, _aespa)


def depth(options: Namespace) -> int:
    """Run ``modulation_depth``."""
    return subjects.run(options, _depth)


def group(options: Namespace) -> None:
    """Run ``group_test`` on saved results, and average them."""
    output = Output(prefix(options), options)
    with output.claimed():
        study, files = read_study(options)
        report = new_report()
        report.add_html(html_table(files), "Subjects", tags=("volterra",))
        write_group(study, report, options, output)


def check_design(options: Namespace) -> int:
    """Run ``check_design``; the exit code is 3 if the design is not identifiable."""
    output = None if options.out is None else Output(prefix(options), options)
    if options.events:
        raise ValueError(
            "check-design takes the table in place of a recording, not --events."
        )
    if output is None:
        warn_unused("without --out", **{"--overwrite": options.overwrite})
    tabular = is_table(str(options.source))
    if tabular and options.sfreq is None:
        raise ValueError("A table has no sampling rate. Give it with --sfreq.")
    tables = read_tables(
        [options.source] if tabular else None, [sidecar_beside(options.source)], options
    )
    result = checks.check_design(
        tables[0] if tables else read_raw(options.source),
        sfreq=options.sfreq,
        triggers=triggers(options),
        **event_model(options),
    )
    print(result)
    if output:
        with output.claimed():
            output.report(result.add_to_report(new_report()))
    return 0 if result.identifiable else 3


def _erv(subject: Subject, options: Namespace, output: Output) -> Analysed:
    tables = subject.tables
    progress("Fitting")
    fit = fit_erv(
        subject.runs, events=tables, **event_model(options), **shared(options)
    )
    return fit, write_fit(fit, subject, tables, options, output)


def _orf(subject: Subject, options: Namespace, output: Output) -> Analysed:
    tables = subject.tables
    settings = blocks(options, tables)
    settings |= given(options, "model", "pole", "support", "average")
    progress("Fitting")
    fit = fit_orf(subject.runs, inverse=subject.inverse, **settings, **shared(options))
    return fit, write_fit(fit, subject, tables, options, output)


def _aespa(subject: Subject, options: Namespace, output: Output) -> Analysed:
    stimulus = read_stimuli(options, subject.runs)
    settings = given(options, "order", "penalty", "direction", "solver") | lags(options)
    progress("Fitting")
    fit = fit_aespa(subject.runs, stimulus, **settings, **shared(options))
    return fit, write_fit(fit, subject, stimulus, options, output)


def _depth(subject: Subject, options: Namespace, output: Output) -> Analysed:
    runs, tables, inverse = subject
    settings = blocks(options, tables) | given(options, "orf", "part")
    if options.orf not in (None, "published", "boxcar"):
        settings["orf"] = read_fit(options.orf)
    progress("Fitting")
    result = modulation_depth(runs, inverse=inverse, **settings, **shared(options))
    report = new_report()
    try:
        write_depth(result, subject.src, report, options, output)
    finally:
        output.report(report)
    return result, []
