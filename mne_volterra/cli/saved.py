"""Open the files of the ``group`` command, and tell whose each one is."""

import re
from argparse import Namespace
from pathlib import Path
from typing import Any

import mne

from ..adapters.optional import pandas
from ..adapters.recording.space import Sources
from ..core.base.journal import listing, warn
from ..results.base import read_result
from .groups import Study, space_of
from .settings import design, warn_of_idle

_LABEL = re.compile(r"(?<![^\W_])sub-(?:[^\W_]|\+)+")
_EVOKED, _ESTIMATE = (".fif", ".fif.gz"), (".stc", "-stc.h5", "_stc.h5")


def read_study(options: Namespace) -> tuple[Study, list[tuple[str, str]]]:
    """Open the subjects' results, and list each one's file for the report."""
    if options.csv:
        pandas("--csv")
    model = design(options, options.table)
    if options.paired and not options.versus:
        raise ValueError("--paired needs the other session's files, as --versus.")
    sides = [_whole(paths) for paths in (options.files, options.versus) if paths]
    every = [path for paths in sides for path in paths]
    if min(map(len, sides)) < 2 or len({p.resolve() for p in every}) < len(every):
        raise ValueError("A group takes two files or more, and each of them once.")
    names = _names(sides, options)
    opened = {path: _read(path, options.condition) for path in every}
    for path, result in opened.items():
        if _kind(result) != _kind(first := opened[every[0]]):
            raise ValueError(
                f"The files are of different kinds: {_kind(first)} in {every[0]}, but "
                f"{_kind(result)} in {path}. Give one kind."
            )
    if _kind(first) != "fit" and list in map(type, options.contrasts or ()):
        raise ValueError(
            "These files are not fits, so --term can only be one word of a --formula "
            "over --participants. Give both, or leave --term out."
        )
    if not isinstance(first, mne.Evoked):
        warn_of_idle(options, "without Evoked files", ["condition"])
    if not isinstance(space_of(first), Sources):
        warn_of_idle(options, "without results at sources", ["src", "subjects_dir"])
    results, *others = ({names[p]: opened[p] for p in paths} for paths in sides)
    if others:
        model |= {"versus": others[0], "paired": options.paired}
    # MNE expects a name that ends in -src.fif, yet finds the sources in any operator.
    src = options.src and mne.read_source_spaces(options.src, verbose="error")
    listed = [
        (names[path] + " (subtracted)" * (path not in sides[0]), str(path))
        for path in every
    ]
    return Study(results, model, src), listed


def _whole(paths: list[Path]) -> list[Path]:
    """Count the two hemispheres of a source estimate as one file."""
    left = {str(p).removesuffix("lh.stc") for p in paths if p.name.endswith("-lh.stc")}
    return [path for path in paths if str(path).removesuffix("rh.stc") not in left]


def _names(sides: list[list[Path]], options: Namespace) -> dict[Path, str]:
    """Call each file by its subject where that is sound, and else by its path."""
    labels = {path: _label(path) for paths in sides for path in paths}
    matching = "--paired" if options.paired else "--participants" * bool(options.table)
    unknown = [str(path) for path, label in labels.items() if label is None]
    if unknown and matching:
        raise ValueError(
            f"{matching} matches files by the sub-LABEL in their name or folder, as in "
            f"task-sub-01-test0.h5, but {listing(unknown, 4)} has none, or several. "
            "Rename the files."
        )
    repeats = []
    for paths in sides if options.paired else [list(labels)]:
        seen: dict[str, Path] = {}
        for path in paths:
            if (label := labels[path]) and seen.setdefault(label, path) != path:
                repeats.append(f"{seen[label]} and {path} are both of {label}")
    if repeats:
        text = repeats[0] + f" (and {len(repeats) - 1} more)" * (len(repeats) > 1)
        remedy = "Give one file each, or compare sessions with --versus and --paired."
        if matching:
            raise ValueError(f"{text}, so {matching} cannot match them. {remedy}")
        warn(f"{text}, yet count as different subjects. {remedy}")
    by_label = not (unknown or repeats)
    return {path: str(label if by_label else path) for path, label in labels.items()}


def _label(path: Path) -> str | None:
    """Find the one subject in a file's name, or else in its nearest folder with any."""
    for part in reversed(path.parts):
        if found := set(_LABEL.findall(part)):
            return found.pop() if len(found) == 1 else None
    return None


def _read(path: Path, condition: str | None) -> Any:
    if not path.name.endswith(_EVOKED + _ESTIMATE):
        result = read_result(path, None)
        if result.file_kind not in ("test", "fit", "depth"):
            raise ValueError(
                f"{path} holds a {result.file_kind}. Give tests, fits or depth maps."
            )
        if (origin := getattr(result, "origin", None)) and origin.is_average:
            raise ValueError(f"{path} is a group's mean. Give only subjects' files.")
        return result
    try:
        if path.name.endswith(_ESTIMATE):
            return mne.read_source_estimate(path)
        evokeds = mne.read_evokeds(path)
    except Exception as error:
        raise ValueError(f"Cannot read {path}: {error}") from error
    chosen = [each for each in evokeds if condition in (None, each.comment)]
    if len(chosen) != 1:
        raise ValueError(
            f"{path} holds the Evokeds {listing(each.comment for each in evokeds)}. "
            "Choose one of them with --condition."
        )
    return chosen[0]


def _kind(result: Any) -> str:
    return getattr(result, "file_kind", type(result).__name__)
