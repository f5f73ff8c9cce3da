"""Where event-related data may be cut."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..core.base.types import Array
from ..core.design.bases import category_labels
from ..core.design.events import from_position
from ..core.folds.evidence import marks
from ..core.folds.folder import Folder
from ..core.series.signals import Dataset
from .events.trials import Trials

if TYPE_CHECKING:
    from .model import ERVModel


def event_folder(model: "ERVModel", data: Dataset) -> Folder:
    """Cut between trials: before the earliest that a trial's responses can begin."""
    events, segments = data.inputs.events, range(len(data.signals))
    folder = Folder(list(segments), {k: np.zeros(1, int) for k in segments})
    if not data.inputs.epoched:
        folder.spills = model.margins is not None
        starts = _trial_starts([events[name].positions for name in sorted(model.lags)])
        lead = min(first for first, _ in model.lags.values())
        owners, samples = from_position(starts + min(lead, 0))
        folder.cuts = {int(s): samples[owners == s] for s in np.unique(owners)}
    trials = Trials(data.inputs, model.trial_start)
    for name, train in zip(model.lags, model.design(data.inputs).trains, strict=True):
        folder.kinds[name] = marks(train.starts, train.n_lags)
        column = 0
        for term in model.terms_of(name):
            weights = train.weights[:, column : column + term.size]
            folder.marks[term.key] = replace(train, weights=weights)
            column += model.size(term)
            if term.covariate and all(basis.levels for basis in term.bases):
                which, values = model.observed(term, data.inputs, trials)
                labels = zip(*map(category_labels, values), strict=True)
                cells = np.array([":".join(cell) for cell in labels])
                for cell in np.unique(cells):
                    own = marks(train.starts[which][cells == cell], train.n_lags)
                    folder.kinds[f"{name}: {term.names[1]} = {cell}"] = own
    folder.kinds = dict(sorted(folder.kinds.items()))
    return folder


def _trial_starts(positions: list[Array]) -> Array:
    """Find the first event of each trial from the positions of each event type.

    A trial holds no type twice. When one recurs, the next trial has begun, and it did
    so after the longest pause since that type last occurred.
    """
    every = np.concatenate(positions)
    order = np.argsort(every, kind="stable")
    types = np.repeat(np.arange(len(positions)), list(map(len, positions)))[order]
    times, segments = every[order], from_position(every[order])[0]
    opens = np.diff(segments, prepend=-1) != 0
    pauses = np.diff(times, prepend=times[:1])
    latest: dict[int, int] = {}
    start = 0
    for index, kind in enumerate(types.tolist()):
        previous, latest[kind] = latest.get(kind, -1), index
        if opens[index]:
            start = index
        elif previous >= start:
            start = index - int(pauses[index:previous:-1].argmax())
            opens[start] = True
    return np.unique(times[opens])
