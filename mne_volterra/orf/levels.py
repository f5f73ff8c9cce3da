"""What it takes to bring the runs of an ORF to one resting level."""

from dataclasses import replace

import numpy as np

from ..core.base.journal import note
from ..core.series.signals import Dataset, Reader
from .blocks.schedule import Schedule
from .laguerre.functions import OnePole
from .model import ORFModel

# Conditions that were mixed within a run do not all come in streaks of this length.
_STREAK = 6


def rough_regressors(blocks: Schedule, support: float, sfreq: float) -> Reader:
    """Make those of a linear ORF for each condition, at a pole to suit the support."""
    model, pole = ORFModel("linear", 3, 0, support, sfreq), 0.8 ** (2 / support)
    designs = [
        OnePole(model.design(Schedule(own), np.array([pole])))
        for own in blocks.kinds.values()
    ]
    return lambda span: np.vstack([design.columns(span) for design in designs])


def with_joined_runs(data: Dataset[Schedule]) -> Dataset[Schedule]:
    """Give each long streak of epochs with the same conditions its own level.

    Joined Epochs forget their runs, and such streaks are what is left of them.
    """
    order = np.argsort(data.origins or range(len(data.signals)), kind="stable")
    held = np.array([[len(b) > 0 for b in own] for own in data.inputs.kinds.values()])
    streaks = np.append(0, np.diff(held[:, order]).any(0).cumsum())
    if np.bincount(streaks).min() < _STREAK or not streaks.any():
        return data
    note("Levels", f"one for each of {streaks[-1] + 1} streaks of like epochs")
    return replace(data, baselines=streaks[np.argsort(order)].tolist())
