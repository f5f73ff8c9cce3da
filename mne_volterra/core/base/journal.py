"""Collect what a computation used, dropped and doubted, for its summary."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from .interception import Held, holder
from .usage import Usage

_PACKAGE = str(Path(__file__).parents[2])

Item = TypeVar("Item")
#: Takes an iterable, its length and a label, and yields the same items.
Tracker = Callable[[Iterable[Item], int, str], Iterable[Item]]


@dataclass
class Summary:
    """What went into a result.

    Attributes
    ----------
    facts : dict of str to str
        What was used and what was dropped, by topic. These sentences are for reading:
        no code learns anything from them.
    warnings : list of str
        The warnings given while computing it.
    versions : dict of str to str
        Those of the packages that computed it, where they were recorded.
    usage : Usage
        The numbers behind the sentences on the data.
    """

    facts: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=dict, compare=False)
    usage: Usage = field(default_factory=Usage, compare=False, repr=False)

    def items(self) -> list[tuple[str, str]]:
        """List the facts and then the warnings, as (topic, text)."""
        return [*self.facts.items(), *(("Warning", text) for text in self.warnings)]

    def adding(self, topic: str, text: str) -> "Summary":
        """Copy for a derived result, with one more fact."""
        facts = self.facts | {topic: text}
        return Summary(facts, list(self.warnings), dict(self.versions), self.usage)

    def __str__(self) -> str:
        return "\n".join(f"  {topic}: {text}" for topic, text in self.items())


_summary: ContextVar[Summary | None] = ContextVar("summary", default=None)
_tracker: ContextVar[Tracker | None] = ContextVar("tracker", default=None)


@contextmanager
def journal(tracker: Tracker | None = None) -> Iterator[Summary]:
    """Gather the notes and warnings of the enclosed code."""
    summary = Summary()
    summary_token, tracker_token = _summary.set(summary), _tracker.set(tracker)
    try:
        yield summary
    finally:
        _summary.reset(summary_token)
        _tracker.reset(tracker_token)


@contextmanager
def muted() -> Iterator[list[Held]]:
    """Collect warnings in place of giving them; summaries still record them.

    Other libraries' warnings are collected too within ``intercepting``.
    """
    held: list[Held] = []
    token = holder.set(held)
    try:
        yield held
    finally:
        holder.reset(token)


def is_open() -> bool:
    """Tell whether a summary is being gathered."""
    return _summary.get() is not None


def note(topic: str, text: str) -> None:
    """Record a fact in the open summary, if there is one."""
    if (summary := _summary.get()) is not None:
        summary.facts[topic] = text


def record(**entries: Any) -> None:
    """Set entries of the open summary's :class:`Usage`, if there is one."""
    if (summary := _summary.get()) is not None:
        summary.usage = replace(summary.usage, **entries)


def warn(text: str, category: type[Warning] = RuntimeWarning) -> None:
    """Give a warning at the user's line, once per summary, and record it."""
    if (summary := _summary.get()) is not None:
        if text in summary.warnings:
            return
        summary.warnings.append(text)
    if (held := holder.get()) is not None:
        held.append(Held(text, category))
        return
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(text, category, stacklevel=level)


def track(items: Iterable[Item], total: int, label: str) -> Iterable[Item]:
    """Report progress through ``items`` to the open journal's tracker."""
    tracker = _tracker.get()
    return items if tracker is None else tracker(items, total, label)


def count(number: int, noun: str) -> str:
    """Write a number with its noun, in the plural where needed."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listing(items: Iterable[object], most: int = 20) -> str:
    """Quote the first few items for a message."""
    texts = [repr(str(item) if isinstance(item, str) else item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest if texts else "none"
