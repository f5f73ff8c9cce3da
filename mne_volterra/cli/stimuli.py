"""Turn ``--stimulus`` and its companions into an argument of ``fit_aespa``."""

from argparse import Namespace
from contextlib import suppress
from pathlib import Path

import mne

from ..adapters.markers.markers import is_table
from ..aespa.inputs import Stimuli
from ..aespa.stimulus.audio import audio_envelope
from ..aespa.stimulus.files import is_array_file, read_stored
from ..aespa.stimulus.impulses import Impulses, Steps
from ..aespa.stimulus.stimulus import Stimulus
from ..aespa.stimulus.tracks import Feature
from ..core.base.journal import listing
from ..core.base.types import Array
from .settings import by_name, warn_of_idle


def read_stimuli(options: Namespace, runs: list[mne.io.BaseRaw]) -> Stimuli:
    """Give a channel's or marker's name, or the files' content; or each feature's."""
    features = by_name(
        "--feature", options.feature or [["stimulus", *options.stimulus]]
    )
    words = [word for own in features.values() for word in own]
    _check_flags(words, options, runs[0].ch_names)
    steps = options.steps or []
    values = by_name("--value", options.value or [])
    rows = by_name("--rows", options.rows or [])
    if unknown := {*steps, *values, *rows} - set(features):
        raise ValueError(
            "--steps, --value and --rows begin with a feature's name: "
            f"{listing(features)}. Got {listing(sorted(unknown))}."
        )
    read: dict[str, Feature] = {}
    for name, own in features.items():
        tables = all(map(is_table, own))
        if not (tables or name in {*steps, *values, *rows}):
            read[name] = _read_feature(own, options, runs)
            continue
        if not tables and any(Path(word).is_file() for word in own):
            raise ValueError(
                "--steps, --value and --rows are for tables or markers; got "
                f"{listing(own)} for {name!r}."
            )
        read[name] = (Steps if name in steps else Impulses)(
            own[0] if len(own) == 1 else own,
            values[name][0] if name in values else None,
            rows.get(name),
            _onset(options.onset) if tables and options.onset else None,
        )
    return read


def _check_flags(words: list[str], options: Namespace, channels: list[str]) -> None:
    for word in words:
        if not Path(word).is_file() and Path(word).suffix and word not in channels:
            raise FileNotFoundError(f"There is no stimulus file or channel {word}.")
    files = [Path(word) for word in words if Path(word).is_file()]
    if not any(path.suffix.lower() == ".mat" for path in files):
        warn_of_idle(options, "without a .mat file", ["stimulus_variable"])
    if not files and (options.onset or options.stimulus_sfreq):
        raise ValueError("--onset and --stimulus-sfreq are for files, not a channel.")
    if not any(map(is_array_file, files)):
        warn_of_idle(
            options, "on sound files, which hold their rate", ["stimulus_sfreq"]
        )


def _read_feature(
    words: list[str], options: Namespace, runs: list[mne.io.BaseRaw]
) -> Feature:
    paths = [Path(word) for word in words]
    if not all(path.is_file() for path in paths):
        if len(paths) > 1:
            raise ValueError("--stimulus takes one channel, or files that all exist.")
        return words[0]
    contents = [_read(path, options, runs[0].info["sfreq"]) for path in paths]
    if len(contents) > 1:
        return [
            trial
            for content in contents
            for trial in (content if isinstance(content, list) else [content])
        ]
    # A MATLAB matrix holds features, even if there are as many of them as runs.
    if paths[0].suffix.lower() == ".mat" and not isinstance(contents[0], list):
        return [contents[0]] * len(runs)
    return contents[0]


def _read(
    path: Path, options: Namespace, sfreq: float
) -> Array | Stimulus | list[Array] | list[Stimulus]:
    onset = _onset(options.onset)
    if not is_array_file(path):
        return audio_envelope(path, sfreq, onset=onset)
    variable = options.stimulus_variable if path.suffix.lower() == ".mat" else None
    stored = read_stored(path, variable, options.stimulus_sfreq)
    if stored.sfreq is None and options.onset is None:
        return stored.values  # a bare array must be as long as its run
    return stored.as_stimuli(stored.sfreq or sfreq, onset)


def _onset(text: str | None) -> float | str:
    """Read seconds, which end in s because a marker's name can be a number."""
    if text and text.endswith("s"):
        with suppress(ValueError):
            return float(text[:-1])
    return text or 0.0
