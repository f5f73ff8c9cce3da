"""What every result shares: its summary, report, methods paragraph and file."""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from functools import partial
from html import escape
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

import mne
from matplotlib.figure import Figure

from ..adapters.reporting import quiet
from ..adapters.types import FileName
from ..core.base.journal import Summary, listing
from ..viz.canvas import add_figure
from .files.hdf5 import Record
from .files.layout import Codec, UnknownEntryError
from .files.storage import read, write
from .methods import MNE, Reference, describe_software

if TYPE_CHECKING:
    from pandas import DataFrame

#: Figures or HTML, each with its heading.
ReportItems: TypeAlias = Iterator[tuple[str, Figure | str]]


class Result(ABC):
    """A fit, check, test, map or bootstrap."""

    #: Which ``read_*`` function opens its files.
    file_kind: ClassVar[str]
    #: What tells it from the other results of that kind.
    method: ClassVar[str] = ""
    #: What a file holds of it, read back as the arguments of its class.
    file_layout: ClassVar[Codec]

    summary: Summary

    @property
    @abstractmethod
    def section(self) -> str:
        """The default title in a report."""

    @abstractmethod
    def plot(self, *args: Any, **kwargs: Any) -> Any:
        """Draw the result."""

    @abstractmethod
    def to_data_frame(self, *args: Any, **kwargs: Any) -> DataFrame:
        """List the result as a table."""

    @abstractmethod
    def _headline(self) -> str: ...

    @abstractmethod
    def _sentences(self) -> Iterable[str]:
        """Say what was done, for ``methods``."""

    def _references(self) -> Iterable[Reference]:
        return ()

    def methods(self) -> str:
        """Write a paragraph for a paper's methods section, from what was done.

        It covers this step alone: add your preprocessing, and the other steps'.

        Returns
        -------
        text : str
            The paragraph, with the software's versions, and then its references.
        """
        text = " ".join([*self._sentences(), describe_software(self.summary)])
        entries = sorted({each.entry for each in (*self._references(), MNE)})
        return "\n\n".join([text, *entries])

    def save(self, fname: FileName, *, overwrite: bool = False) -> None:
        """Save to HDF5.

        The file opens with :func:`~mne_volterra.read_fit`, ``read_check``,
        ``read_test``, ``read_depth``, ``read_scan``, ``read_bootstrap``,
        ``read_forms``, ``read_gain``, ``read_partition`` or ``read_design``.

        Parameters
        ----------
        fname : path-like
            The file, by convention ending in ``.h5``.
        overwrite : bool
            Whether to replace an existing file.
        """
        write(self._exports() | _record(self), self.file_kind, fname, overwrite)

    def _exports(self) -> Record:
        """Give the entries that a file holds only for other programs."""
        return {}

    def report_items(self) -> ReportItems:
        """Yield the figures of :meth:`add_to_report`, each with its heading."""
        yield "Figure", self.plot(show=False)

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
            ``plot``. For a test, ``subjects_dir=`` or ``src=`` adds the brain.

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
        options = {"section": title or self.section, "tags": ("volterra",)}
        with quiet():
            report.add_html(self._repr_html_(), "Summary", **options)
            for heading, item in items:
                if isinstance(item, str):
                    report.add_html(item, heading, **options)
                else:
                    add_figure(report, item, heading, **options)
        return report

    def _items(self) -> list[tuple[str, str]]:
        """List what is printed below the headline, as (topic, text)."""
        return self.summary.items()

    def __repr__(self) -> str:
        lines = (f"\n  {topic}: {text}" for topic, text in self._items())
        return f"<{type(self).__name__} | {self._headline()}>{''.join(lines)}".rstrip()

    def _repr_html_(self) -> str:
        return html_table([(type(self).__name__, self._headline()), *self._items()])


def read_result(fname: FileName, kind: str | None) -> Any:
    """Open a file that holds one kind of result, or with None any kind."""
    return read(fname, kind, _build)


def nested(kind: str) -> Codec[Any]:
    """Keep a result of some kind inside the file of another."""
    return Codec(_record, partial(_build, kind))


def _record(result: Result) -> Record:
    named = {"method": result.method} if result.method else {}
    return named | result.file_layout.write(result)


def _build(kind: str, record: Record) -> Any:
    method = record.pop("method", "")
    if method not in (known := _classes(kind)):
        _import_public_classes()
        known = _classes(kind)
    if method not in known:
        raise UnknownEntryError(
            f"holds a {kind} of the method {method!r}, not of {listing(known)}. Import "
            "the package that defines it, or upgrade mne-volterra."
        )
    return known[method](**known[method].file_layout.read(record))


def _classes(kind: str) -> dict[str, type[Result]]:
    return {cls.method: cls for cls in _saved(Result) if cls.file_kind == kind}


def _import_public_classes() -> None:
    """Load what the package leaves until first use, as a file may hold any of it."""
    package = sys.modules[__name__.partition(".")[0]]
    for name in package.__all__:
        getattr(package, name)


def _saved(base: Any) -> Iterator[type[Result]]:
    """Find the subclasses that can be saved, under a method or kind of their own."""
    for cls in base.__subclasses__():
        if {"method", "file_kind"} & set(vars(cls)) and hasattr(cls, "file_layout"):
            yield cls
        yield from _saved(cls)


def html_table(rows: list[tuple[str, str]]) -> str:
    """Lay out topics and texts, which are never read as markup."""
    cell = '<{0} style="text-align: left">{1}</{0}>'
    body = "".join(
        f"<tr>{cell.format('th', escape(topic))}{cell.format('td', escape(text))}</tr>"
        for topic, text in rows
    )
    return f'<table class="table table-sm">{body}</table>'
