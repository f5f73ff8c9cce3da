"""How an AESPA fit reads its stimulus."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self, TypeAlias, Union

import mne
import numpy as np

from ..adapters.markers.markers import as_names
from ..adapters.markers.triggers import Triggers
from ..adapters.optional import is_data_frame
from ..adapters.other_events import other_events
from ..adapters.recipe import Prepared, Recipe
from ..adapters.recording.cutting import Cutting
from ..adapters.recording.gaps import Marking
from ..adapters.recording.opening import open_recording
from ..adapters.recording.private import time_shift, uncut_times
from ..adapters.recording.rebuild import widened
from ..adapters.recording.segments import Segmented
from ..adapters.types import Recording
from ..core.base.checks import warn_unused
from ..core.base.journal import listing, warn
from ..core.base.types import Array
from ..core.fitting.regressor import column_names, first_run, in_order
from ..core.series.signals import (
    Dataset,
    Signal,
    Span,
    all_rows,
    subtract,
)
from .stimulus.doubts import warn_of_misfits
from .stimulus.impulses import Steps
from .stimulus.playing import where_all_play
from .stimulus.tracks import (
    Feature,
    Track,
    is_placed_by_markers,
    marker_names,
    read_track,
    row_names,
)
from .terms.features import Features

if TYPE_CHECKING:
    from pandas import DataFrame

#: One feature, or several by name: for all runs, or in a dict for each.
Stimuli: TypeAlias = Union[
    Feature, Mapping[str, Feature], Sequence[Mapping[str, Feature]], "DataFrame"
]


@dataclass(frozen=True)
class PreparedStimulus(Prepared):
    """Data with their stimulus, and what the recipe keeps of it."""

    names: dict[str, str | None] = field(default_factory=dict)
    features: list[str] = field(default_factory=list)
    steps: list[str] | None = None
    columns: dict[str, list[str]] | None = None


@dataclass(frozen=True)
class StimulusRecipe(Recipe):
    """How an AESPA model finds its stimulus.

    Attributes
    ----------
    backward : bool
        Whether the data predict the stimulus.
    names : dict of str to str | None
        For each entry of ``stimulus``, the channel or annotation it was read from.
    features : list of str
        The feature names: an entry with several rows has one for each.
    triggers : Triggers | None
        How to read the stim channel.
    steps : list of str | None
        The features that were given as Steps, if any.
    columns : dict of str to list of str | None
        The column names of the entries that were given as DataFrames, if any.
    """

    backward: bool
    names: dict[str, str | None]
    features: list[str]
    triggers: Triggers | None = None
    steps: list[str] | None = None
    columns: dict[str, list[str]] | None = None

    def prepare(self, inst: Recording, inputs: Stimuli | None) -> PreparedStimulus:
        entries = self.entries(inputs)
        found = {name: column_names(first_run(each)) for name, each in entries.items()}
        columns = {name: own for name, own in found.items() if own} | (
            self.columns or {}
        )
        entries |= {name: in_order(entries[name], own) for name, own in columns.items()}
        spare = [name for value in entries.values() for name in as_names(value) or ()]
        tags = [tag for value in entries.values() for tag in marker_names(value)]
        recording = open_recording(inst, self.selection, Marking(None, tags), spare)
        channels = getattr(recording.insts[0], "ch_names", ())
        if not self.features and (
            recording.epochs is not None or set(tags) <= set(channels)
        ):
            warn_unused(
                "without a marker to look up in a Raw",
                triggers=self.triggers is not None,
            )
        tracks = {
            name: read_track(recording, name, value, self.triggers)
            for name, value in entries.items()
        }
        features = self._features(tracks)
        played, stimulus = where_all_play(recording, list(tracks.values()))
        warn_of_misfits(recording, tracks)
        data = self._dataset(played, stimulus, list(tracks.values()))
        names = {n: v if isinstance(v, str) else None for n, v in entries.items()}
        steps = [n for n, track in tracks.items() if isinstance(track.source, Steps)]
        if brief := [
            n for n in self.steps or () if tracks[n].source and n not in steps
        ]:
            warn(
                f"The fit had Steps for {listing(brief)}, but here the events last one "
                "sample. Give them as Steps."
            )
        return PreparedStimulus(
            played,
            data,
            names=names,
            features=features,
            steps=steps or None,
            columns=columns or None,
        )

    def left_out(self, prepared: Prepared, inputs: Stimuli | None) -> dict[str, Array]:
        # The marker that starts a stimulus may well have a response of its own.
        recording = prepared.recording
        return other_events(recording, recording.sfreq, triggers=self.triggers)

    def bound_to(self, prepared: Prepared) -> Self:
        assert isinstance(prepared, PreparedStimulus)
        bound = super().bound_to(prepared)
        return replace(
            bound,
            names=prepared.names,
            features=prepared.features,
            steps=prepared.steps,
            columns=prepared.columns,
        )

    def prepare_decoding(self, inst: Recording) -> Prepared:
        """Read data to decode, for which no stimulus is needed."""
        recording = open_recording(inst, self.selection)
        return Prepared(
            recording, recording.dataset(Features(recording.signals, recording.rows))
        )

    def prepare_around(
        self, epochs: mne.BaseEpochs, inputs: Stimuli | None, reach: int
    ) -> Prepared | None:
        """Read Epochs with the stimulus up to ``reach`` samples beyond them.

        Gives None unless markers place all of it in their recording.
        """
        entries = self.entries(inputs).values()
        if not all(is_placed_by_markers(each, epochs.ch_names) for each in entries):
            return None
        recording = open_recording(epochs, self.selection).undivided()
        baseline = np.add(epochs.baseline or epochs.times[0], time_shift(epochs))
        beyond = max(
            epochs.times[0] - baseline.min(), baseline.max() - epochs.times[-1]
        )
        extra = reach + 1 + round(max(beyond, 0) * recording.sfreq)
        wide = self.prepare(widened(recording.insts[0], extra), inputs)
        # An epoch near a join would be given the stimulus from its other side.
        pairs = zip(recording.clocks, wide.recording.clocks, strict=True)
        if any(len(a.annotations.names) != len(b.annotations.names) for a, b in pairs):
            return None
        cutting = Cutting.within(recording, wide.recording, uncut_times(epochs))
        return replace(wide, recording=recording, cutting=cutting)

    def _dataset(
        self, recording: Segmented, stimulus: list[Signal], tracks: list[Track]
    ) -> Dataset[Features]:
        rows, baselines = recording.rows, list(range(len(stimulus)))
        if self.backward:
            lagged, targets = Features(recording.signals, rows), stimulus
        else:
            known = rows if any(t.recorded for t in tracks) else all_rows(stimulus)
            cut = {place for track in tracks for place in track.cut}
            unknown = [
                Span(k, 0, 1) for k, p in enumerate(recording.places) if p in cut
            ]
            lagged = Features(stimulus, subtract(known, unknown))
            targets = recording.signals
        return Dataset(lagged, targets, rows, baselines, recording.origins)

    def entries(self, inputs: Stimuli | None) -> dict[str, Feature]:
        """Bring ``stimulus`` to a dict, with the fit's entries in their order."""
        if inputs is None:
            if not self.names or None in self.names.values():
                raise ValueError(
                    "The stimulus was not given by channel name, so it cannot be "
                    "looked up. Pass the stimulus of these data."
                )
            return {name: str(source) for name, source in self.names.items()}
        named = _by_name(inputs, list(self.names))
        if not named or not all(isinstance(name, str) for name in named):
            raise TypeError(
                "A dict of stimulus features needs at least one, named by strings."
            )
        if not set(self.names) <= set(named):
            raise ValueError(
                f"The fit has the stimulus features {listing(self.names)}; got "
                f"{listing(named)}."
            )
        return {name: named[name] for name in self.names or named}

    def _features(self, tracks: dict[str, Track]) -> list[str]:
        features = []
        for name, track in tracks.items():
            sizes = {piece.signal.n_channels for piece in track.pieces}
            if not sizes:
                raise ValueError(
                    f"The stimulus {name!r} must play during the data, from a known "
                    "moment. Check its onset; if the data were cropped after it began, "
                    "give that in seconds, below 0."
                )
            if len(sizes) != 1:
                raise ValueError(
                    f"The stimulus {name!r} must play during the data, with the same "
                    f"number of rows in every run; found {listing(sorted(sizes))}."
                )
            features += row_names(name, sizes.pop())
        if self.features and features != self.features:
            raise ValueError(
                f"The fit has the stimulus features {listing(self.features)}; got "
                f"{listing(features)}."
            )
        return features


def _by_name(inputs: Any, fitted: list[str]) -> Mapping[str, Feature]:
    """Bring any form of ``stimulus`` to a dict. ``fitted`` are the names of a fit."""
    default = fitted[0] if len(fitted) == 1 else "stimulus"
    tables = isinstance(inputs, list | tuple) and is_data_frame(first_run(inputs))
    if tables and fitted and all(set(fitted) <= set(each) for each in inputs):
        return {name: [each[name].to_numpy() for each in inputs] for name in fitted}
    if isinstance(inputs, list | tuple) and inputs and isinstance(inputs[0], Mapping):
        return {name: [each[name] for each in inputs] for name in inputs[0]}
    if is_data_frame(inputs):
        return {name: inputs[name].to_numpy() for name in inputs}
    return inputs if isinstance(inputs, Mapping) else {default: inputs}
