"""The table of single-trial amplitudes that a fit keeps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...adapters.recipe import Prepared
from ...core.base.types import Array
from ...core.design.events import from_position
from .trials import Trials


@dataclass
class TrialAmplitudes:
    """Fitted amplitudes as columns, with a row for each trial in ``index``."""

    index: Array
    columns: dict[str, Array]

    @classmethod
    def collect(cls, estimator: Any, prepared: Prepared) -> "TrialAmplitudes":
        """Take each trial's first occurrence of each event."""
        recording = prepared.recording
        trials = Trials(prepared.data.inputs, estimator.model_.trial_start)
        segments, samples = from_position(trials.anchors)
        columns = {
            f"{name}_amplitude": np.append(values, np.nan)[trials.firsts(name)]
            for name, values in estimator.amplitudes_.items()
        }
        if (epochs := recording.epochs) is not None:
            for name, values in columns.items():
                columns[name] = np.full(len(epochs), np.nan)
                columns[name][segments] = values
            index = (
                epochs.selection if epochs.metadata is None else epochs.metadata.index
            )
            return cls(np.array(index), columns)
        runs, starts = np.array(recording.places)[segments].T
        firsts = np.array([clock.first_samp for clock in recording.clocks])[runs]
        where = {"run": runs, "sample": firsts + starts + samples}
        return cls(np.arange(len(runs)), where | columns)
