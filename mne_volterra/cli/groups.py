"""Average and test the results of several subjects, and write what a paper needs."""

from argparse import Namespace
from collections.abc import Iterator, Mapping
from html import escape
from typing import Any, NamedTuple

import mne

from ..adapters.recording.space import Sensors, Sources, Space, is_source_estimate
from ..core.base.journal import listing, warn
from ..core.effects.effect import Contrast
from ..orf.depth.group import average_depths
from ..orf.depth.result import ModulationDepth
from ..results.fit import VolterraFit
from ..stats import group_test
from ..stats.contrast.result import ContrastTest
from ..stats.group.average import average_fits
from .fits import save_fit, save_test
from .maps import write_depth
from .messages import progress, reason
from .output import Output
from .settings import anatomy, contrasts, resampling, scope


class Study(NamedTuple):
    """What goes into the tests over subjects.

    Attributes
    ----------
    results : dict
        Each subject's result, by name.
    design : dict
        The arguments of ``group_test`` for a second group, and for a formula.
    src : mne.SourceSpaces | None
        The source space, if one was given.
    tests : dict of str to list of ContrastTest
        Each subject's own test of each contrast, where this command made them.
    """

    results: Mapping[str, Any]
    design: dict[str, Any]
    src: mne.SourceSpaces | None
    tests: Mapping[str, list[ContrastTest]] = {}


def write_group(
    study: Study, report: mne.Report, options: Namespace, output: Output
) -> None:
    """Write the mean and each test, and the report even if one of them fails."""
    try:
        if "versus" not in study.design:
            _write_mean(study, report, options, output)
        for number, test in enumerate(_tests(study, options)):
            save_test(test, number, options, output)
            brain = anatomy(options, test.wrapper.space, study.src)
            _write_for_paper(test, f"test{number}", brain, report, output)
    finally:
        output.report(report)


def space_of(result: Any) -> Space:
    """Give the good channels, or the sources, of whatever a subject gives."""
    if isinstance(result, mne.Evoked):
        good = [name for name in result.ch_names if name not in result.info["bads"]]
        return Sensors(result.info).subset(good)
    if is_source_estimate(result):
        return Sources.of(result)
    return result.wrapper.space if isinstance(result, ContrastTest) else result.space


def _write_mean(
    study: Study, report: mne.Report, options: Namespace, output: Output
) -> None:
    """Average fits or maps. A contrast can be shared where the whole model is not."""
    first = next(iter(study.results.values()))
    if not isinstance(first, VolterraFit | ModulationDepth):
        return
    average: Any = average_fits if isinstance(first, VolterraFit) else average_depths
    try:
        mean = average(study.results)
    except ValueError as error:
        if not options.contrasts:
            raise
        warn(f"No mean is written, only the tests. {reason(error)}")
        return
    if isinstance(mean, ModulationDepth):
        write_depth(mean, study.src, report, options, output)
    else:
        save_fit(mean, None, options, output)
        mean.add_to_report(report)
    output.text("methods.txt", mean.methods())


def _tests(study: Study, options: Namespace) -> Iterator[ContrastTest]:
    """Test each contrast, or else each response of fits, or all that a result holds."""
    first = next(iter(study.results.values()))
    chosen: list[Contrast | None] = [*contrasts(options)]
    if not chosen and isinstance(first, VolterraFit):
        chosen = [term for term in first if isinstance(term, str)]
    for number, contrast in enumerate(chosen or [None]):
        progress(f"Testing {contrast or 'over subjects'}")
        results, settings = study.results, scope(options)
        if any(study.tests.values()):
            # These already have their channels, regions, times and baseline.
            results = {name: own[number] for name, own in study.tests.items()}
            contrast, settings = None, {}
        every = [*results.values(), *study.design.get("versus", {}).values()]
        if "regions" not in settings:
            if not isinstance(space_of(every[0]), Sources):
                settings["picks"] = _shared_channels(every, settings.get("picks"))
            elif options.correction in ("cluster", "tfce"):
                settings["adjacency"] = study.src
        settings |= study.design | resampling(options)
        yield group_test(results, contrast, **settings)


def _shared_channels(results: list[Any], picks: list[str] | None) -> list[str] | None:
    """Name the channels to test, which are those good in every subject."""
    spaces = list(map(space_of, results))
    names = [set(space.names) for space in spaces]
    every, shared = set.union(*names), set.intersection(*names)
    if shared in (every, set()) or (picks is not None and every.issuperset(picks)):
        return picks
    warn(
        f"The group leaves out {listing(sorted(every - shared))}, which some subjects "
        "lack. Fit with --interpolate to keep bad channels."
    )
    picked = [spaces[0].names[row] for row in spaces[0].indices(picks)]
    return [name for name in picked if name in shared]


def _write_for_paper(
    test: ContrastTest,
    stem: str,
    brain: dict[str, Any],
    report: mne.Report,
    output: Output,
) -> None:
    """Write a test's methods paragraph and peaks, and report them with its figures."""
    methods = test.methods()
    output.text(f"{stem}-methods.txt", methods)
    parts = {"Methods": "".join(f"<p>{escape(p)}</p>" for p in methods.split("\n\n"))}
    try:
        peaks = test.peaks(**brain)
    except ImportError as error:
        warn(f"There is no table of peaks. {error}")
    else:
        output.table(f"{stem}-peaks.csv", peaks)
        table = peaks.to_html(
            index=False, na_rep="", float_format="{:.3g}".format, classes="table"
        )
        parts = {
            "Peaks": table if len(peaks) else "<p>No p is 0.05 or less.</p>"
        } | parts
    test.add_to_report(report, **brain)
    for heading, html in parts.items():
        report.add_html(html, heading, section=test.section, tags=("volterra",))
