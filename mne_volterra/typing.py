"""Names for what the public functions take, to annotate your own code with."""

from .adapters.types import (
    Blocks,
    EventId,
    Events,
    FileName,
    Inverse,
    InverseMethod,
    Picks,
    Recording,
    SourceCourses,
    Thresholds,
    Verbose,
)
from .core.base.types import BasisChoice, Penalty, Seed, Splitter, Term, Window
from .orf.blocks.conditions import ConditionBlocks

__all__ = [
    "BasisChoice",
    "Blocks",
    "ConditionBlocks",
    "EventId",
    "Events",
    "FileName",
    "Inverse",
    "InverseMethod",
    "Penalty",
    "Picks",
    "Recording",
    "Seed",
    "SourceCourses",
    "Splitter",
    "Term",
    "Thresholds",
    "Verbose",
    "Window",
]
