"""Ready a scan's envelope for kernels that will be read in percent of rest."""

import numpy as np

from ...adapters.markers.scanned import Scanned
from ...adapters.recipe import Prepared
from ...core.base.checks import window_lags
from ...core.base.types import Array, Window
from ...core.design.events import Train
from ...core.fitting.levelling import at_common_level
from ...core.series.signals import Dataset, Span
from ..events.trials import Occurrences, is_present

# So many steps in a window describe a response well enough to find a run's level.
_N_STEPS = 8
# A column with more values than this does not name conditions.
_MOST_CONDITIONS = 8


def for_scan(prepared: Prepared, windows: dict[str, Window], intact: Array) -> Dataset:
    """Bring a scan's runs to one level, or check that its epochs hold the windows."""
    recording, data = prepared.recording, prepared.data
    if (scanned := Scanned.of(recording.insts[0])) is None:
        return data
    trains = {}
    for name, window in windows.items():
        first, last = window_lags("A window", window, recording.sfreq)
        event = data.inputs.events[name]
        trains[name] = Train(event.positions + first, last + 1 - first, _weights(event))
    if recording.epochs is None:
        return at_common_level(
            data, intact, lambda s: np.vstack([_steps(t, s) for t in trains.values()])
        )
    for name, train in trains.items():
        _, events, start, stop = train.clipped(data.rows)
        early = np.min(start - train.starts[events], initial=train.n_lags)
        late = train.n_lags - np.max(stop - train.starts[events], initial=0)
        if early or late:
            raise ValueError(
                f"The window of {name!r} reaches the ends of the epochs, where an "
                f"envelope dips, so {scanned.edge:.2f} s are left out there. The first "
                f"{early / recording.sfreq:.2f} s of the window and the last "
                f"{late / recording.sfreq:.2f} s have no data. Cut longer epochs, with "
                "some rest outside the window; shorten the window; or scan the Raw, "
                "with the Epochs as its events."
            )
    return data


def _weights(event: Occurrences) -> Array:
    """Give a column for the event, and for each condition or number that it carries."""
    columns = [np.ones(len(event.positions))]
    for values in event.covariates.values():
        levels = sorted(set(values[present := is_present(values)]))
        if len(levels) <= _MOST_CONDITIONS:
            columns += [values == level for level in levels]
        elif values.dtype.kind == "f":
            scores = (values - values[present].mean()) / values[present].std()
            columns.append(np.where(present, scores, 0))
    return np.column_stack(columns) * event.amplitudes[:, None]


def _steps(train: Train, span: Span) -> Array:
    """Build a boxcar for each weight and part of the window, shape (p, span.size)."""
    early = span._replace(start=span.start - train.n_lags)
    sums = train.impulses(early).cumsum(1)
    edges = np.unique(np.linspace(0, train.n_lags, _N_STEPS + 1).astype(int))
    boxcars = np.diff([sums[:, k : k + span.size] for k in edges], axis=0)
    return boxcars.reshape(-1, span.size)
