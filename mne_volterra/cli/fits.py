"""Score, check, test and write a fit."""

from argparse import Namespace

import mne
import numpy as np

from ..adapters.optional import pandas
from ..adapters.types import Inverse
from ..core.base.journal import muted
from ..core.base.types import Array
from ..results.base import html_table
from ..results.fit import Inputs, VolterraFit
from ..results.tables import as_text
from ..stats import check_fit, contrast_test, cross_validate
from ..stats.contrast.result import ContrastTest
from .files import Subject
from .messages import progress
from .output import Output, new_report
from .settings import anatomy, contrasts, given, resampling, scope


def write_fit(
    fit: VolterraFit[Inputs],
    subject: Subject,
    inputs: Inputs | None,
    options: Namespace,
    output: Output,
) -> list[ContrastTest]:
    """Save a fit, then score, check, test and report it."""
    save_fit(fit, subject.inverse, options, output)
    scores = None
    if options.cv:
        progress(f"Scoring {options.cv} held-out folds")
        scores = cross_validate(fit, subject.runs, inputs, cv=options.cv)
        _write_scores(scores, fit.output_space.names, options, output)
    report = fit.add_to_report(new_report(), scores=scores)
    _check(fit, subject, inputs, report, options, output)
    settings, tests = scope(options) | resampling(options), []
    if given(options, "test_sources"):
        settings |= {"inverse": subject.inverse, "pick_ori": options.pick_ori}
    try:
        for number, contrast in enumerate(contrasts(options)):
            progress(f"Testing {contrast}")
            test = contrast_test(fit, subject.runs, inputs, contrast, **settings)
            save_test(test, number, options, output)
            brain = anatomy(options, test.wrapper.space, subject.src)
            test.add_to_report(report, **brain)
            tests.append(test)
    finally:
        output.report(report)
    return tests


def save_test(
    test: ContrastTest, number: int, options: Namespace, output: Output
) -> None:
    """Print and save a test."""
    print(test)
    output.result(f"test{number}.h5", test)
    if options.csv:
        output.table(f"test{number}.csv", test.to_data_frame())


def save_fit(
    fit: VolterraFit, inverse: Inverse | None, options: Namespace, output: Output
) -> None:
    """Print and save a fit, with its kernels."""
    print(fit)
    output.result("fit.h5", fit)
    output.kernels(fit, inverse)
    if options.csv:
        output.table("kernels.csv", fit.to_data_frame())


def _write_scores(
    scores: Array, names: list[str], options: Namespace, output: Output
) -> None:
    best = scores.mean(0).argmax()
    print(f"Held-out r: {scores.mean(0)[best]:.3f} at {names[best]}, the best")
    if options.csv:
        columns = {
            "fold": np.repeat(np.arange(len(scores)), len(names)),
            "channel": [as_text(name) for name in names] * len(scores),
            "r": scores.ravel(),
        }
        output.table("scores.csv", pandas("--csv").DataFrame(columns))


def _check(
    fit: VolterraFit[Inputs],
    subject: Subject,
    inputs: Inputs | None,
    report: mne.Report,
    options: Namespace,
    output: Output,
) -> None:
    """Check a fit, or say why it cannot be checked."""
    progress("Checking")
    try:
        with muted():  # the fit has given the same warnings about its data
            check = check_fit(fit, subject.runs, inputs)
    except ValueError as error:
        print(f"Not checked: {error}")
        table = html_table([("Not checked", str(error))])
        report.add_html(table, "Check of the fit", tags=("volterra",))
        return
    print(check)
    output.result("check.h5", check)
    if options.csv:
        output.table("check.csv", check.to_data_frame())
    check.add_to_report(report)
