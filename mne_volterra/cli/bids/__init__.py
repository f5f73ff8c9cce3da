"""Find and open the recordings of a BIDS folder, raw or derived."""

from .choosing import FLAGS, bids_root, find_subjects
from .layout import Run, participants_table
from .opening import open_subject

__all__ = [
    "FLAGS",
    "Run",
    "bids_root",
    "find_subjects",
    "open_subject",
    "participants_table",
]
