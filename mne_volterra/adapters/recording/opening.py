"""Open any supported data as unbroken segments and the usable rows within them."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

import mne
import numpy as np

from ...core.base.checks import check_flag
from ...core.base.journal import count, note, record, warn
from ...core.base.usage import Extent, Rules
from ...core.series.signals import Rows, Span, all_rows, n_rows, trimmed
from ..markers.scanned import Scanned
from ..types import Picks, Recording, SensorData, SourceCourses, Thresholds
from .channels import match_channels, select_channels
from .gaps import Gaps, Marking, find_gaps
from .identity import record_identity, warn_of_dead_channels
from .pooling import pool_runs, pool_sources
from .rejection import rejected
from .runs import as_runs, common_rate, infos_of, load_epochs
from .segments import Place, Segmented, make_readers
from .space import Sensors, Sources, Space, is_source_estimate
from .timing import make_clocks


@dataclass(frozen=True)
class Selection:
    """Which channels and samples to use.

    A fit sets ``space`` and ``sfreq``, so that other data have to match them.
    """

    picks: Picks = None
    reject: Thresholds = None
    flat: Thresholds = None
    reject_by_annotation: bool = True
    space: Space | None = None
    sfreq: float | None = None

    def __post_init__(self) -> None:
        check_flag("reject_by_annotation", self.reject_by_annotation)

    @property
    def rules(self) -> Rules:
        """The options that take samples out."""
        return Rules(self.reject, self.flat, bool(self.reject_by_annotation))


def open_recording(
    inst: Recording,
    selection: Selection,
    marking: Marking | None = None,
    spare: Iterable[str] = (),
    *,
    linear: bool = True,
) -> Segmented:
    """Cut data at their joins and find the usable samples.

    BAD spans and joins are those of the data, and those that ``marking`` adds.
    ``spare`` channels are never picked. ``linear`` is False if their envelope is to
    be taken.
    """
    runs, is_list = as_runs(inst)
    if isinstance(inst, mne.BaseEpochs):
        runs = [load_epochs(inst)]
    sfreq = common_rate(runs)
    space: Space
    if is_source_estimate(runs[0]):
        runs, space = _pool_sources(runs, selection, linear)
    else:
        runs, space = _pool_sensors(runs, selection, list(spare), linear)
    if selection.sfreq and not np.isclose(sfreq, selection.sfreq, rtol=1e-6):
        raise ValueError(
            f"The data are sampled at {sfreq:g} Hz but the fit at "
            f"{selection.sfreq:g} Hz. Resample them to match."
        )
    clocks = make_clocks(runs, sfreq)
    extents, bad = _cut(find_gaps(clocks, marking or Marking()))
    signals = make_readers(runs, is_list, sfreq, space.names, extents)
    places = [Place(unit, start) for unit, start, _ in extents]
    whole = Segmented(
        runs, is_list, sfreq, space, clocks, signals, places, all_rows(signals)
    )
    unmarked = whole.without(bad) if selection.reject_by_annotation else whole
    usable = unmarked.without(rejected(unmarked, selection.reject, selection.flat))
    record(rules=selection.rules)
    if (epochs := usable.epochs) is not None:
        record(baselined=epochs.baseline is not None or epochs.detrend is not None)
    _describe(usable, n_rows(whole.rows), n_rows(whole.rows) - n_rows(unmarked.rows))
    record_identity(usable, linear)
    if selection.space is None:
        warn_of_dead_channels(usable)
        if epochs is not None and space.quantity.envelope:
            _warn_if_cut_at_another_rate(epochs)
    if linear and (scanned := Scanned.of(runs[0])):  # an ORF drops these ends itself
        return replace(usable, rows=without_ends(usable.rows, scanned.edge, sfreq))
    return usable


def _warn_if_cut_at_another_rate(epochs: mne.BaseEpochs) -> None:
    """Notice an envelope that was cut with the events of its faster recording."""
    logs = [set(log) for log in epochs.drop_log if "IGNORED" not in log]
    outside = sum(bool(log & {"NO_DATA", "TOO_SHORT"}) for log in logs)
    if outside > max(len(logs) / 3, 4):
        warn(
            f"{outside} of {len(logs)} events lay outside the envelope when it was cut "
            "into epochs. If they count the samples of the recording, which has a "
            "higher rate, every epoch is misplaced. Take them from the envelope, with "
            "mne.events_from_annotations, or take the envelope of Epochs."
        )


def without_ends(rows: Rows, seconds: float, sfreq: float) -> Rows:
    """Drop the ends of each stretch of an envelope, which lean on predicted data.

    It dips there on noise. In epochs the dip is locked to the events, and would pass
    for a response.
    """
    edge = int(np.ceil(seconds * sfreq))
    note("Filter edges", f"{edge / sfreq:.2g} s dropped at each end of a stretch")
    return trimmed(rows, edge)


def without_dropped(recording: Segmented, spans: Iterable[Span]) -> Segmented:
    """Leave out the data of dropped epochs, and record how much that is."""
    left = recording.without(spans)
    seconds = (n_rows(recording.rows) - n_rows(left.rows)) / recording.sfreq
    if not left.rows:
        raise ValueError(
            "No data are left outside the dropped epochs. Reject fewer of them, or cut "
            "shorter ones."
        )
    record(in_dropped_epochs=seconds)
    if seconds:
        note("Left out with epochs", f"{seconds:,.4g} s")
    if (share := 1 - n_rows(left.rows) / n_rows(recording.rows)) > 0.5:
        warn(
            f"{share:.0%} of the data are left out, with dropped epochs and with "
            "events that only an epoch could have named. Pass the Epochs before any "
            "were selected, or reject fewer."
        )
    return left


def _pool_sensors(
    runs: list[SensorData], selection: Selection, spare: list[str], linear: bool
) -> tuple[list[SensorData], Sensors]:
    infos = infos_of(runs)
    if isinstance(selection.space, Sources):
        raise TypeError(
            "The fit was made on source estimates, but these are sensor data."
        )
    if selection.space is None:
        space = select_channels(infos, selection.picks, spare)
    else:
        space = match_channels(infos, selection.space)
    return pool_runs(runs, space, selection.space, linear)


def _pool_sources(
    runs: list[SourceCourses], selection: Selection, linear: bool
) -> tuple[list[SourceCourses], Sources]:
    if any(
        value is not None
        for value in (selection.picks, selection.reject, selection.flat)
    ):
        raise ValueError(
            "picks, reject and flat apply to sensor data. For part of a source "
            "estimate, use stc.in_label."
        )
    if isinstance(selection.space, Sensors):
        raise TypeError(
            "The fit was made on sensor data, but these are source estimates."
        )
    # Reading .data expands a factored estimate in place.
    runs = [copy.copy(run) for run in runs]
    return runs, pool_sources(runs, selection.space, linear)


def _cut(gaps: list[Gaps]) -> tuple[list[tuple[int, int, int]], list[Span]]:
    """List the segments as (run or epoch, first sample, length), and the bad spans."""
    bad: list[Span] = []
    extents: list[tuple[int, int, int]] = []
    for unit, (edges, stretches) in enumerate(gaps):
        for start, stop in pairwise(edges):
            bad += [Span(len(extents), a - start, b - start) for a, b in stretches]
            extents.append((unit, start, stop - start))
    return extents, bad


def describe_extent(extent: Extent) -> tuple[str, str]:
    """Put into words how much data there were, and how much was dropped, if any."""
    size = f"{extent.seconds:,.1f} s at {extent.sfreq:g} Hz"
    segments = count(extent.n_segments, extent.segment)
    causes = {
        "in BAD annotations": extent.annotated,
        "rejected by amplitude": extent.rejected,
    }
    return (
        f"{segments}, {size}, {count(extent.n_rows, extent.row)}",
        ", ".join(f"{lost:,.4g} s {cause}" for cause, lost in causes.items() if lost),
    )


def _describe(recording: Segmented, n_samples: int, n_annotated: int) -> None:
    sfreq = recording.sfreq
    n_rejected = n_samples - n_annotated - n_rows(recording.rows)
    extent = Extent(
        len(recording.signals),
        "run" if recording.epochs is None else "epoch",
        n_samples / sfreq,
        sfreq,
        *recording.space.tally(),
        n_annotated / sfreq,
        n_rejected / sfreq,
    )
    data, dropped = describe_extent(extent)
    if not recording.rows:
        raise ValueError(
            f"No data are left: {dropped}. Loosen reject and flat (peak-to-peak, in V, "
            "T or T/m), or check the annotations."
        )
    record(extent=extent)
    note("Data", data)
    if dropped:
        note("Dropped", dropped)
    if (share := n_rejected / (n_samples - n_annotated)) > 0.5:
        warn(
            f"reject and flat drop {share:.0%} of the data. Loosen them, mark noisy "
            "channels as bad, or discount artefacts with noise='robust' instead."
        )
