"""Write a depth map, or the mean of a group's, with its contrasts."""

from argparse import Namespace

import mne

from ..adapters.recording.space import Sources
from ..orf.depth.result import ModulationDepth
from .output import Output
from .settings import anatomy


def write_depth(
    depth: ModulationDepth,
    src: mne.SourceSpaces | None,
    report: mne.Report,
    options: Namespace,
    output: Output,
) -> None:
    """Save a map and one for each contrast, and add them to a report."""
    brain = anatomy(options, depth.space, None if options.subjects_dir else src)
    _save(depth, "", options, output)
    depth.add_to_report(report, **brain)
    for number, contrast in enumerate(options.contrasts or ()):
        if not depth.conditions:
            raise ValueError("--contrast compares kinds of block: use --condition.")
        difference = depth[contrast]
        _save(difference, f"contrast{number}-", options, output)
        difference.add_to_report(report, f"Depth of {contrast}", **brain)


def _save(
    depth: ModulationDepth, stem: str, options: Namespace, output: Output
) -> None:
    print(depth)
    output.result(f"{stem}depth.h5", depth)
    if not isinstance(depth.space, Sources):
        output.evokeds(f"{stem}ave.fif", [depth.depth, depth.t])
    else:
        output.estimate(f"{stem}map-stc.h5", depth.depth)
    if options.csv:
        output.table(f"{stem}depth.csv", depth.to_data_frame())
