"""Choose each subject's runs, so that no recording counts twice."""

from argparse import Namespace
from pathlib import Path

from ...adapters.optional import require
from ...core.base.journal import listing, warn
from .layout import DESCRIPTION, Run, data_files, plain, recordings

# The entities that have a flag of their own.
_FLAG_OF = {
    "task": "task",
    "datatype": "datatype",
    "acq": "acquisition",
    "proc": "processing",
    "ses": "sessions",
    "run": "runs",
}
#: The flags that choose among a subject's recordings.
FLAGS = (*_FLAG_OF.values(), "entities", "extension")
# Recordings that differ in anything else are not runs of one experiment.
_MAY_DIFFER = ("sub", "ses", "run", "split")


def bids_root(files: list[Path]) -> Path | None:
    """Recognise a BIDS folder among the recordings; some formats are folders too."""
    signs = (DESCRIPTION, f"*/{DESCRIPTION}", "sub-*/")
    roots = [path for path in files if any(any(path.glob(sign)) for sign in signs)]
    if roots and len(files) > 1:
        raise ValueError(f"{roots[0]} is a BIDS folder. Give it alone.")
    return roots[0] if roots else None


def find_subjects(root: Path, options: Namespace) -> dict[str, list[Run]]:
    """List each subject's runs. One who was asked for by name may have none."""
    require("mne_bids", "bids", "A BIDS folder")
    if not (runs := recordings(root)):
        raise FileNotFoundError(
            f"{root} holds no EEG, MEG or iEEG recording, which would be named like "
            f"sub-01/eeg/sub-01_task-a_eeg.vhdr, or end in _raw.fif."
            f"{_passed_over(root)}{_nested(root)}"
        )
    named = [label.removeprefix("sub-") for label in options.participants or ()]
    if named:
        runs = _select(runs, "--participants", "sub", named)
    for entity, flag in _FLAG_OF.items():
        if entity != "proc" and (wanted := getattr(options, flag)):
            labels = [wanted] if isinstance(wanted, str) else wanted
            runs = _select(runs, f"--{flag}", entity, labels)
    runs = [run for run in runs if not _is_empty_room(run)] or runs
    runs = _choose_version(runs, options)
    _refuse_versions(runs)
    for entity, flag in (("ses", "sessions"), ("run", "runs")):
        if not getattr(options, flag):
            _refuse_unlabelled(runs, entity, flag)
    runs.sort(key=_place)
    return {
        f"sub-{label}": [run for run in runs if run.label("sub") == label]
        for label in named or _labels(runs, "sub")
    }


def _choose_version(found: list[Run], options: Namespace) -> list[Run]:
    """Keep the version that is asked for, and name the runs that lack it."""
    runs = found
    if options.processing:
        runs = _select(runs, "--processing", "proc", [options.processing])
    for word in sorted(options.entities or (), key=lambda w: w.startswith("split")):
        entity, dash, _ = word.partition("-")
        if not dash:
            raise ValueError(f"--entities takes words such as desc-clean; got {word}.")
        chosen = _select(runs, "--entities", entity, [word])
        runs = _prefer(chosen, runs) if entity == "split" else chosen
    if options.extension:
        chosen = [run for run in runs if run.ending.endswith(options.extension)]
        if not chosen:
            raise ValueError(
                f"No recording has --extension {options.extension!r}. Those found end "
                f"in {listing(sorted({run.ending for run in runs}))}."
            )
        runs = _prefer(chosen, runs)
    tasks = _labels(runs, "task")
    lost = _prefer(runs, [run for run in found if run.label("task") in tasks])
    if lost := lost[len(runs) :]:
        warn(
            "Some runs are left out, since they have only other versions than the one "
            f"chosen: {listing((run.basename for run in lost), 6)}."
        )
    return runs


def _prefer(chosen: list[Run], others: list[Run]) -> list[Run]:
    """Add the others that hold a recording which none of the chosen does."""
    taken = set(map(_place, chosen))
    return chosen + [run for run in others if _place(run) not in taken]


def _is_empty_room(run: Run) -> bool:
    """Recognise the copy that mne-bids-pipeline keeps with each subject."""
    marks = run.label("datatype"), run.label("task"), run.label("run"), run.ending
    return marks == ("meg", "noise", "none", "raw.fif")


def _place(run: Run) -> tuple[str, ...]:
    """Say which recording a file holds, in a way that sorts run 2 before run 10."""
    number = plain("run", run.entities.get("run", ""))
    return run.label("sub"), run.entities.get("ses", ""), number.rjust(20)


def _refuse_versions(runs: list[Run]) -> None:
    others = sorted({entity for run in runs for entity in run.entities})
    for entity in (*_FLAG_OF, *others):
        if entity not in _MAY_DIFFER and len(found := _labels(runs, entity)) > 1:
            flag = _FLAG_OF.get(entity)
            text = (
                f"differ in {flag or entity}: {listing(found)}. Choose one with "
                f"--{flag or f'entities {entity}-LABEL'}"
            )
            kinds = {(run.label("sub"), run.label(entity)) for run in runs}
            if flag or len(kinds) > len(_labels(runs, "sub")):
                raise ValueError(f"The recordings {text}.")
            warn(f"The subjects {text}, unless they can be compared.")
    seen: dict[tuple[str, ...], Run] = {}
    for run in runs:
        if (twin := seen.setdefault(_place(run), run)) is not run:
            remedy = "Remove one."
            if twin.ending != run.ending:
                remedy = f"Choose with --extension {twin.ending} or {run.ending}."
            elif twin.label("split") != run.label("split"):
                remedy = "Choose with --entities split-1 or split-none."
            raise ValueError(
                f"{twin.basename} and {run.basename} are versions of one recording. "
                f"{remedy}"
            )


def _refuse_unlabelled(runs: list[Run], entity: str, flag: str) -> None:
    """Refuse a file with no run or session beside some with one: it may join them."""
    kinds: dict[tuple[str, ...], dict[bool, Run]] = {}
    for run in runs:
        pair = kinds.setdefault(_place(run)[: 2 if entity == "run" else 1], {})
        pair[entity in run.entities] = run
        if len(pair) == 2:
            raise ValueError(
                f"{pair[False].basename} has no {entity}- label, unlike "
                f"{pair[True].basename}, so it may hold the same data. List those to "
                f"use after --{flag}, where none stands for no label."
            )


def _select(runs: list[Run], flag: str, entity: str, labels: list[str]) -> list[Run]:
    def key(label: str) -> str:
        return plain(entity, label.removeprefix(f"{entity}-"))

    found = _labels(runs, entity)
    missing = [label for label in labels if key(label) not in map(key, found)]
    # A missing subject fails alone, like one whose files are broken.
    if missing and (entity != "sub" or missing == labels):
        raise ValueError(
            f"No recording has {flag} {listing(missing)}. Those found are "
            f"{listing(found)}.{'' if entity in _MAY_DIFFER else _nested(runs[0].root)}"
        )
    wanted = set(map(key, labels))
    return [run for run in runs if key(run.label(entity)) in wanted]


def _labels(runs: list[Run], entity: str) -> list[str]:
    return sorted({run.label(entity) for run in runs})


def _passed_over(root: Path) -> str:
    """Name a file of each kind that the folder holds."""
    paths = list(data_files(root)) or sorted(root.glob("sub-*/**/*.*"))
    kinds = {Run(root, path).ending: path for path in reversed(paths)}
    names = sorted(path.relative_to(root).as_posix() for path in kinds.values())
    return f" Files such as {listing(names, 12)} were passed over." if names else ""


def _nested(root: Path) -> str:
    patterns = (f"*/{DESCRIPTION}", f"derivatives/*/{DESCRIPTION}")
    found = sorted(str(path.parent) for each in patterns for path in root.glob(each))
    return f" To read {listing(found)}, give that folder itself." if found else ""
