"""Simulate three experiments, and set each fit beside the truth and the usual way."""

from argparse import Namespace
from pathlib import Path

import mne

from ...core.base.disk import check_writable, writing
from ...viz.canvas import add_figure
from .aespa import listening
from .erv import reaction_times
from .orf import touches

_REPORT = Path("mne_volterra_demo.html")
_INTRODUCTION = """<p>Three experiments are simulated, so the truth is known. In each
figure the planted truth is dashed, the estimate is blue, and the usual analysis is
orange.</p>"""
_SECTIONS = {
    "ERV: event-related Volterra model": reaction_times,
    "ORF: oscillatory response function": touches,
    "AESPA: auditory evoked spread spectrum analysis": listening,
}


def demo(options: Namespace) -> None:
    """Print each kernel's recovery, and write a report into the current folder."""
    check_writable(_REPORT)
    report = mne.Report(title="mne-volterra demo")
    report.add_html(_INTRODUCTION, "How to read this")
    print("Correlation of each fitted kernel with the simulated truth:")
    for section, exhibits in _SECTIONS.items():
        for title, figure, caption in exhibits():
            add_figure(report, figure, title, section=section, caption=caption)
    with writing(_REPORT, overwrite=True) as draft:
        report.save(draft, open_browser=False)
    print(f"Wrote {_REPORT.resolve()}")
