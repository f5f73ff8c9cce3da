"""The flags that say what to read."""

from argparse import ArgumentParser
from pathlib import Path

from .values import bits, not_negative


def data(parser: ArgumentParser) -> None:
    """Add the recordings, and how to prepare them."""
    add = parser.add_argument_group("data").add_argument
    add(
        "files",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="runs that mne.io.read_raw opens, or one BIDS folder",
    )
    add("--picks", nargs="+", metavar="NAME", help="channel names or types")
    add("--bads", nargs="+", default=[], metavar="NAME", help="channels to leave out")
    add("--montage", metavar="NAME", help="a built-in montage, such as fsaverage_1005")
    add(
        "--filter",
        nargs=2,
        type=not_negative,
        metavar=("LOW", "HIGH"),
        help="band-pass first (Hz)",
    )
    add("--interpolate", action="store_true", help="repair bad channels")
    add("--reference", nargs="+", metavar="NAME", help="average, or EEG channels")
    add(
        "--reject",
        nargs=2,
        action="append",
        metavar=("TYPE", "LIMIT"),
        help="such as eeg 150e-6",
    )
    add(
        "--inverse",
        type=Path,
        metavar="FILE",
        help="an inverse operator, for source estimates",
    )


def bids(parser: ArgumentParser) -> None:
    """Add which recordings of a BIDS folder to take."""
    add = parser.add_argument_group("a BIDS folder").add_argument
    add("--participants", nargs="+", metavar="LABEL", help="the subjects (default all)")
    add("--sessions", nargs="+", metavar="LABEL", help="pooled as runs (default all)")
    add("--runs", nargs="+", metavar="INDEX", help="default all")
    for entity in ("task", "datatype", "acquisition", "processing"):
        add(f"--{entity}", metavar="LABEL", help="needed if there are several")
    add(
        "--entities",
        nargs="+",
        metavar="KEY-LABEL",
        help="choose among other versions, such as desc-clean",
    )
    add("--extension", metavar="ENDING", help="choose among formats, such as .edf")


def saved(parser: ArgumentParser) -> None:
    """Add what ``group`` reads."""
    add = parser.add_argument
    add(
        "files",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="each subject's test, fit, depth map, Evoked or source estimate",
    )
    add(
        "--versus",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="a second group or session, which is subtracted",
    )
    add("--paired", action="store_true", help="--versus holds the same subjects")
    add(
        "--participants",
        dest="table",
        type=Path,
        metavar="FILE",
        help="a table for --formula, whose participant_id is the files' sub-LABEL",
    )
    add("--condition", metavar="NAME", help="which Evoked, if a file holds several")
    add(
        "--src",
        type=Path,
        metavar="FILE",
        help="a source space, forward or inverse, for the sources' neighbours",
    )


def triggers(parser: ArgumentParser) -> None:
    """Add how to read a stim channel."""
    add = parser.add_argument_group("triggers").add_argument
    add(
        "--stim-channel",
        nargs="+",
        metavar="NAME",
        help="read events from this channel",
    )
    add(
        "--mask",
        type=bits,
        metavar="BITS",
        help="the trigger bits to keep, such as 0xff",
    )
    add(
        "--min-duration",
        type=not_negative,
        metavar="SECONDS",
        help="ignore shorter triggers",
    )


def tables(parser: ArgumentParser, content: str) -> None:
    """Add tables of events or blocks."""
    add = parser.add_argument
    add(
        "--events",
        nargs="+",
        type=Path,
        metavar="TABLE",
        help=f"a table of {content} for each run",
    )
    add("--name-column", metavar="COLUMN", help="the table's column of names")
