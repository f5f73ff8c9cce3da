"""Describe what a command's files are made from, so that ``--resume`` can compare."""

import hashlib
from argparse import Namespace
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

from .._version import __version__
from ..core.effects.effect import Effect
from .settings import TEST_OPTIONS

#: Each setting and input file, by its name in a message, with its value or fingerprint.
Makings: TypeAlias = dict[str, Any]

# These change no number, or choose files that are compared themselves.
_IMMATERIAL = {"out", "overwrite", "resume", "verbose", "files", "participants"}
_OF_THE_GROUP = {"group_formula", "group_term"}
_FLAGS = {"contrasts": "--contrast or --term", "end": "--duration or --until"}
# Reading a larger file just to recognise it would take noticeable time.
_MOST_HASHED = 2e8


def of_subject(options: Namespace, files: Iterable[Path]) -> Makings:
    """Describe the settings and the files that one subject's results depend on."""
    left_out = set(_OF_THE_GROUP)
    if options.command == "depth" or not options.contrasts:
        left_out |= set(TEST_OPTIONS)
    paths = [
        path
        for each in dict.fromkeys(files)
        for path in (sorted(each.rglob("*")) if each.is_dir() else [each])
        if path.is_file()
    ]
    prints: Makings = {"the list of input files": [path.name for path in paths]}
    for path in paths:
        prints.setdefault(path.name, []).append(fingerprint(path))
    return _settings(options, left_out) | prints


def of_group(options: Namespace, subjects: Iterable[str]) -> Makings:
    """Describe the settings and the members of a group."""
    return _settings(options, set()) | dict.fromkeys(subjects, "a member")


def differences(earlier: Makings, now: Makings) -> list[str]:
    """Name what has changed or gone. A group may gain members."""
    return [name for name in earlier if now.get(name) != earlier[name]]


def fingerprint(path: Path) -> str:
    """Recognise a file by its content, or a large one by its size and time."""
    if (status := path.stat()).st_size > _MOST_HASHED:
        return f"{status.st_size} bytes, changed at {status.st_mtime_ns}"
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _settings(options: Namespace, left_out: set[str]) -> Makings:
    return {"the release": __version__} | {
        _FLAGS.get(name, f"--{name.replace('_', '-')}"): _plain(value)
        for name, value in vars(options).items()
        if name not in _IMMATERIAL | left_out
    }


def _plain(value: object) -> object:
    """Put a setting as JSON keeps it, with the fingerprint of any file it names."""
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Effect):
        return repr(value.weights)
    with suppress(OSError):  # a formula can be too long for a file's name
        if isinstance(value, str | Path) and Path(value).is_file():
            return [Path(value).name, fingerprint(Path(value))]
    return None if value is None else str(value)
