"""Text, HTML and report sections shared by all results."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from html import escape
from typing import Any, TypeAlias

import mne
from matplotlib.figure import Figure

from ..adapters.reporting import quiet
from ..core.base.journal import Summary
from ..viz.canvas import add_figure

#: Figures or HTML, each with its heading.
ReportItems: TypeAlias = Iterator[tuple[str, Figure | str]]


class Described(ABC):
    """A result with a headline and a summary."""

    summary: Summary

    @property
    @abstractmethod
    def section(self) -> str:
        """The default title in a report."""

    @abstractmethod
    def report_items(self) -> ReportItems:
        """Yield the figures of :meth:`add_to_report`, each with its heading."""

    @abstractmethod
    def _headline(self) -> str: ...

    def add_to_report(
        self, report: mne.Report, title: str | None = None, **content: Any
    ) -> mne.Report:
        """Add the summary, warnings and figures to a report.

        Parameters
        ----------
        report : mne.Report
            The report, which is changed in place.
        title : str | None
            The section's title.
        **content
            For a fit, ``scores=`` adds held-out scores from
            :func:`~mne_volterra.cross_validate`. For a depth map, keywords go to its
            ``plot``.

        Returns
        -------
        report : mne.Report
            The same report.
        """
        if not isinstance(report, mne.Report):
            raise TypeError(
                f"report must be an mne.Report; got {type(report).__name__}."
            )
        items = self.report_items(**content)
        options = {"section": escape(title or self.section), "tags": ("volterra",)}
        with quiet():
            report.add_html(self._repr_html_(), "Summary", **options)
            for heading, item in items:
                if isinstance(item, str):
                    report.add_html(item, escape(heading), **options)
                else:
                    add_figure(report, item, escape(heading), **options)
        return report

    def __repr__(self) -> str:
        return f"<{type(self).__name__} | {self._headline()}>\n{self.summary}".rstrip()

    def _repr_html_(self) -> str:
        return html_table(
            [(type(self).__name__, self._headline()), *self.summary.items()]
        )


def html_table(rows: list[tuple[str, str]]) -> str:
    """Lay out topics and texts, which are never read as markup."""
    cell = '<{0} style="text-align: left">{1}</{0}>'
    body = "".join(
        f"<tr>{cell.format('th', escape(topic))}{cell.format('td', escape(text))}</tr>"
        for topic, text in rows
    )
    return f'<table class="table table-sm">{body}</table>'
