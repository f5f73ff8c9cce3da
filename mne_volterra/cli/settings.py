"""Translate the command line's options into the functions' arguments."""

from argparse import Namespace
from collections.abc import Iterable, Sequence
from inspect import signature
from pathlib import Path
from typing import Any, TypeAlias

import mne

from ..adapters.markers.triggers import Triggers
from ..adapters.recording.space import Sources, Space
from ..adapters.types import RunMarkers
from ..aespa.fit import fit_aespa
from ..core.base.checks import warn_unused
from ..core.base.journal import warn
from ..core.effects.effect import Contrast

#: Keyword arguments, which the function that takes them checks.
_Settings: TypeAlias = dict[str, Any]
#: The options that say how to test.
TEST_OPTIONS = (
    "test_picks",
    "region",
    "test_window",
    "test_baseline",
    "correction",
    "permutations",
    "seed",
)


def given(options: Namespace, *names: str) -> _Settings:
    """Pick those of the named options that were set."""
    values = {name: getattr(options, name, None) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def triggers(options: Namespace) -> Triggers | None:
    """Say how to read the stim channel, if any flag does."""
    chosen = given(options, "stim_channel", "mask", "min_duration")
    return Triggers(**chosen) if chosen else None


def shared(options: Namespace) -> _Settings:
    """Gather the arguments of every function that reads data."""
    settings = given(options, "picks", "alpha", "noise", "margins")
    settings["triggers"] = triggers(options)
    if "alpha" in settings:
        settings["alpha"] = tuple(settings["alpha"])
    if options.reject:
        limits = _numbers_by_name("--reject", options.reject)
        settings["reject"] = {kind: limit for kind, (limit,) in limits.items()}
    return settings


def event_model(options: Namespace) -> _Settings:
    """Gather the arguments that ``fit_erv`` and ``check_design`` share."""
    settings = given(options, "order", "basis", "n_basis", "solver", "trial_start")
    settings["windows"] = _numbers_by_name("--window", options.window)
    if options.formula:
        formulas = by_name("--formula", options.formula)
        settings["formulas"] = {event: text for event, (text,) in formulas.items()}
    if options.interaction:
        settings["interactions"] = list(map(tuple, options.interaction))
    for name, code in options.code or ():
        if not code.isdecimal():
            raise ValueError(
                f"--code takes a name and then a whole number; got {name} {code}."
            )
        settings.setdefault("event_id", {}).setdefault(name, []).append(int(code))
    return settings


def blocks(options: Namespace, tables: Sequence[RunMarkers] | None) -> _Settings:
    """Gather the arguments that ``fit_orf`` and ``modulation_depth`` share."""
    names = options.blocks or by_name("--condition", options.condition)
    settings: _Settings = {"blocks": tables or names}
    if tables:
        settings["conditions"] = names
    if options.end is not None:
        *earlier, settings["duration"] = options.end
        warn_unused("before another", **{"--duration or --until": bool(earlier)})
    if options.band:
        settings["fmin"], settings["fmax"] = options.band
    return settings


def lags(options: Namespace) -> _Settings:
    """Gather the window of ``fit_aespa``, or that of each feature."""
    settings = given(options, "tmin", "tmax")
    if not options.window:
        return settings
    if not options.feature:
        raise ValueError("--window is for a --feature. Use --tmin and --tmax.")
    windows = _numbers_by_name("--window", options.window)
    for end, limit in enumerate(("tmin", "tmax")):
        usual = settings.get(limit, signature(fit_aespa).parameters[limit].default)
        settings[limit] = {name: usual for name, *_ in options.feature} | {
            name: window[end] for name, window in windows.items()
        }
    return settings


def modelled(options: Namespace) -> list[str]:
    """List the words that may name a modelled marker, which is then no join."""
    flags = given(options, "blocks", "trial_start", "end", "stimulus")
    words = [word for own in flags.values() for word in own]
    words += [name for name, *_ in getattr(options, "window", None) or ()]
    for uses in given(options, "condition", "feature").values():
        words += [word for name, *own in uses for word in own or [name]]
    words += given(options, "onset").values()
    return [word for word in words if isinstance(word, str)]


def contrasts(options: Namespace) -> list[Contrast]:
    """List the contrasts and terms in the order given."""
    listed = options.contrasts or ()
    return [tuple(each) if isinstance(each, list) else each for each in listed]


def scope(options: Namespace) -> _Settings:
    """Gather the channels, regions and times that a test covers."""
    settings: _Settings = {"picks": options.test_picks}
    if options.region:
        if options.test_picks:
            raise ValueError("--region says what to test, so leave --test-picks out.")
        regions = by_name("--region", options.region)
        settings["regions"] = {name: _region(name, regions[name]) for name in regions}
    if window := getattr(options, "test_window", None):
        settings["tmin"], settings["tmax"] = window
    if baseline := getattr(options, "test_baseline", None):
        settings["baseline"] = tuple(baseline)
    return settings


def resampling(options: Namespace) -> _Settings:
    """Gather how a test finds its p."""
    settings: _Settings = {"random_state": options.seed or 0}
    if options.correction:
        none = options.correction == "none"
        settings["correction"] = None if none else options.correction
    if options.permutations:
        settings["n_permutations"] = options.permutations
    return settings


def design(options: Namespace, table: Path | None) -> _Settings:
    """Gather the model of the subjects, whose columns are in a table."""
    formula, term = options.group_formula, options.group_term
    flag = "--group-formula" if options.command == "erv" else "--formula"
    if formula is None:
        if table is None and term is None:
            return {}
        raise ValueError(
            f"{'--participants' if table else 'A term of the subjects'} needs a "
            f"formula of the table's columns, as in {flag} 'group + age' --term group."
        )
    if table is None:
        raise ValueError(f"{flag} needs its table, as --participants FILE.")
    if not table.is_file():
        raise FileNotFoundError(f"{flag} needs {table}, but there is no such file.")
    return {"subjects": table, "formula": formula, "term": term}


def anatomy(
    options: Namespace, space: Space, src: mne.SourceSpaces | None
) -> _Settings:
    """Gather what is known of the brain, for the figures and peaks of sources."""
    if not isinstance(space, Sources):
        return {}
    return given(options, "subjects_dir") | ({} if src is None else {"src": src})


def warn_of_idle(options: Namespace, why: str, names: Iterable[str]) -> None:
    """Say that those of the named flags that were set have no effect."""
    idle = given(options, *names)
    warn_unused(why, **{f"--{name.replace('_', '-')}": True for name in idle})


def by_name(flag: str, uses: list[list[str]]) -> dict[str, list[str]]:
    """Sort the uses of a flag by their first word, which alone stands for itself."""
    found = {}
    for name, *texts in uses:
        if name in found:
            warn(f"The earlier {flag} {name} has no effect. Give it once.")
        found[name] = texts or [name]
    return found


def _region(name: str, words: list[str]) -> list[str] | dict[str, float] | mne.Label:
    """Read channels, their weights, or the union of labels."""
    if all(word.endswith(".label") for word in words):
        first, *others = map(mne.read_label, words)
        return sum(others, first)
    parts = [word.rpartition("=") for word in words]
    if not any(sign for _, sign, _ in parts):
        return words
    if len({channel for channel, _, _ in parts} - {""}) < len(words):
        raise ValueError(
            f"--region {name} needs one weight for each channel, as in C3=1 C4=-1, or "
            f"none; got {' '.join(words)}."
        )
    return {channel: _number("--region", weight) for channel, _, weight in parts}


def _numbers_by_name(flag: str, uses: list[list[str]]) -> dict[str, tuple[float, ...]]:
    return {
        name: tuple(_number(flag, text) for text in texts)
        for name, texts in by_name(flag, uses).items()
    }


def _number(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{flag} expected a number; got {text!r}.") from None
