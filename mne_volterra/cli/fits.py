"""Test and write a fit, or the fits of a group."""

from argparse import Namespace
from collections.abc import Callable, Mapping
from functools import partial

import mne
import numpy as np

from ..adapters.optional import pandas
from ..adapters.recording.space import Sensors
from ..adapters.types import Inverse
from ..core.base.journal import listing, muted, warn
from ..core.base.types import Array
from ..core.effects.effect import Contrast
from ..results.base import html_table
from ..results.fit import Inputs, VolterraFit
from ..results.tables import as_text
from ..stats import check_fit, contrast_test, cross_validate, group_test
from ..stats.contrast.result import ContrastTest
from ..stats.group.average import average_fits
from .files import Subject
from .messages import progress
from .output import Output, new_report
from .settings import contrasts, testing


def write_fit(
    fit: VolterraFit[Inputs],
    subject: Subject,
    inputs: Inputs | None,
    options: Namespace,
    output: Output,
) -> None:
    """Save a fit, then score, check, test and report it."""
    _save(fit, subject.inverse, options, output)
    scores = None
    if options.cv:
        progress(f"Scoring {options.cv} held-out folds")
        scores = cross_validate(fit, subject.runs, inputs, cv=options.cv)
        _write_scores(scores, fit.output_space.names, options, output)
    report = fit.add_to_report(new_report(), scores=scores)
    _check(fit, subject, inputs, report, options, output)
    test = partial(contrast_test, fit, subject.runs, inputs, **testing(options))
    _test(test, contrasts(options), report, options, output)


def write_group(
    fits: Mapping[str, VolterraFit],
    report: mne.Report,
    options: Namespace,
    output: Output,
) -> None:
    """Save the mean of fits, and test the contrasts or else each response."""
    mean = average_fits(fits)
    _save(mean, None, options, output)
    mean.add_to_report(report)
    settings = testing(options)
    if isinstance(mean.space, Sensors):
        settings["picks"] = _shared_channels(fits, mean, options.test_picks)
    chosen = contrasts(options) or [term for term in mean if isinstance(term, str)]
    _test(partial(group_test, fits, **settings), chosen, report, options, output)


def _shared_channels(
    fits: Mapping[str, VolterraFit], mean: VolterraFit, picks: list[str] | None
) -> list[str]:
    """Name the channels to test, which are those good in every subject."""
    every = {name for fit in fits.values() for name in fit.ch_names}
    lost = sorted(every - set(mean.ch_names))
    if lost and (picks is None or not every.issuperset(picks)):
        warn(
            f"The group leaves out {listing(lost)}, which some subjects lack. Fit with "
            "--interpolate to keep bad channels."
        )
    if picks is not None and every.issuperset(picks):
        return picks
    return [mean.ch_names[row] for row in mean.space.indices(picks)]


def _save(
    fit: VolterraFit, inverse: Inverse | None, options: Namespace, output: Output
) -> None:
    print(fit)
    fit.save(output.path("fit.h5"), overwrite=True)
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
    check.save(output.path("check.h5"), overwrite=True)
    if options.csv:
        output.table("check.csv", check.to_data_frame())
    check.add_to_report(report)


def _test(
    run: Callable[[Contrast], ContrastTest],
    chosen: list[Contrast],
    report: mne.Report,
    options: Namespace,
    output: Output,
) -> None:
    """Run each test, and write the report even if one of them fails."""
    try:
        for number, contrast in enumerate(chosen):
            progress(f"Testing {contrast}")
            test = run(contrast)
            print(test)
            test.save(output.path(f"test{number}.h5"), overwrite=True)
            if options.csv:
                output.table(f"test{number}.csv", test.to_data_frame())
            test.add_to_report(report)
    finally:
        output.report(report)
