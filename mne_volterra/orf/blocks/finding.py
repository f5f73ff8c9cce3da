"""Turn markers into the blocks of stimulation or task in each segment."""

import numpy as np

from ...adapters.markers.clock import Clock
from ...adapters.markers.lookup import warn_of_slips
from ...adapters.markers.markers import (
    Log,
    Markers,
    carries_markers,
    is_bad,
    is_join,
    not_found,
)
from ...adapters.recording.segments import Segmented
from ...adapters.types import Blocks, RunMarkers
from ...core.base.journal import count, note, record
from ...core.base.types import Array
from ...core.series.signals import Span
from ..laguerre.functions import LOOK_AHEAD
from .schedule import Schedule, merge_blocks


def find_edges(
    clocks: list[Clock],
    markers: list[Markers],
    names: list[str] | None,
    duration: float | str | None,
) -> list[Array]:
    """Get the (onset, offset) rows of each run or epoch. No ``names`` takes all."""
    nouns = dict.fromkeys(names or (), "block")
    if isinstance(duration, str):
        nouns.setdefault(duration, "offset marker")
    for name, noun in nouns.items():
        if not any(len(each.matching(name)) for each in markers):
            raise not_found(name, markers, noun)
    warn_of_slips(nouns, markers)
    rows = []
    for clock, each in zip(clocks, markers, strict=True):
        if names is None:
            others = [is_bad(n) or is_join(n) or n == duration for n in each.names]
            which = np.flatnonzero(np.logical_not(others))
        else:
            which = each.matching(*names)
        is_run = clock.surroundings is None
        if is_run or names is None:
            clock.check_inside(each.samples[which], "block")
        if duration is None:
            _require_durations(each.take(which), clock)
        elif (
            isinstance(duration, str)
            and is_run
            and len(which)
            and not len(each.matching(duration))
        ):
            raise not_found(duration, [each], "offset marker")
        rows.append(np.column_stack([each.onsets, each.offsets(duration)])[which])
    return rows


def _require_durations(blocks: Markers, clock: Clock) -> None:
    # Readers give point markers one sample, and cropping can leave less at an edge.
    at_edge = (blocks.onsets <= 0) | (blocks.samples >= clock.n_times - 2)
    brief = ~(blocks.durations > 1.001 / clock.sfreq) & ~(at_edge & blocks.cropped)
    if brief.any():
        raise ValueError(
            f"{brief.sum()} of {count(len(brief), 'block')} have a zero or n/a "
            "duration. Give durations in the annotations or table, or pass "
            "duration=4.0 (seconds) or duration='stop' (the name of an offset marker)."
        )


def by_segment(
    origin: Segmented, markers: list[Markers], units: list[Array], memory: float
) -> list[Array]:
    """Count from each segment's start. An edge hidden by a cut becomes infinite."""
    blocks, half = [], 0.5 / origin.sfreq
    for (unit, first), signal in zip(origin.places, origin.signals, strict=True):
        onsets, offsets = (units[unit] - first / origin.sfreq).T
        length, moved = signal.n_times / origin.sfreq, markers[unit].cropped
        after_join = first > 0
        before_join = first + signal.n_times < origin.clocks[unit].n_times
        # Blocks just outside the data still act on them, unless a join intervenes.
        near = offsets > (half if after_join else -memory - LOOK_AHEAD)
        near &= onsets < length + (-half if before_join else LOOK_AHEAD)
        onsets[(onsets < -half) & after_join | (onsets < half) & moved] = -np.inf
        offsets[(offsets > length - 3 * half) & (moved | before_join)] = np.inf
        blocks.append(merge_blocks(np.column_stack([onsets, offsets])[near]))
    return blocks


def unknown_stretches(blocks: list[Array], memory: float, sfreq: float) -> list[Span]:
    """Find the data that hold the response to an onset of unknown time."""
    seconds = memory + LOOK_AHEAD
    cut = [k for k, edges in enumerate(blocks) if np.isinf(edges[:, 0]).any()]
    if cut:
        note(
            "Cut blocks",
            f"{len(cut)} under way at a run's first sample; the {seconds:g} s after "
            "it dropped, as the onset is unknown",
        )
    return [Span(k, 0, int(np.ceil(seconds * sfreq))) for k in cut]


def per_epoch(inputs: Blocks, n_epochs: int) -> list[RunMarkers]:
    """Give each epoch its own blocks, repeating a row given for all."""
    if isinstance(inputs, list | tuple) and (
        isinstance(inputs[0], Log) or np.ndim(inputs[0]) == 2
    ):
        return list(inputs)
    rows = np.empty(0) if carries_markers(inputs) else np.asarray(inputs)
    if rows.shape not in ((2,), (1, 2), (n_epochs, 2)):
        raise ValueError(
            "For Epochs, blocks are annotation descriptions, or (onset, duration) from "
            "the epoch's first sample: one row for all, or one for each of the "
            f"{n_epochs}."
        )
    return list(np.broadcast_to(rows, (n_epochs, 2))[:, None])


def read_blocks(clock: Clock, source: RunMarkers) -> Markers:
    """Read markers, or rows of onset and duration."""
    if carries_markers(source):
        return clock.read(source)
    values = np.asarray(source)
    if values.ndim != 2 or values.shape[1] != 2 or values.dtype.kind not in "iuf":
        raise TypeError(
            "blocks must be annotation descriptions, Annotations, a table, or an array "
            f"of shape (n_blocks, 2) of onset and duration in seconds; got "
            f"{type(source).__name__} of shape {values.shape}."
        )
    onsets, durations = values.T.astype(float)
    if not np.isfinite(onsets).all():
        raise ValueError("The onsets of the blocks must be finite numbers of seconds.")
    return clock.from_seconds(["block"] * len(onsets), onsets, durations)


def check_blocks(recording: Segmented, schedule: Schedule, every: bool) -> None:
    """Require blocks, of ``every`` condition or of any, and rest; note how many."""
    kinds = schedule.kinds
    usage = {name: _usage(recording, blocks) for name, blocks in kinds.items()}
    found = {name: sum(map(len, blocks)) for name, blocks in kinds.items()}
    used = sum(number for number, _ in usage.values())
    covered = sum(share for _, share in usage.values())
    for name, (number, _) in usage.items():
        if not number and (every or not used):
            raise ValueError(
                f"No block{f' of {name!r}' if name else ''} is left: of {found[name]} "
                "found, all lie in rejected or BAD data or outside the recording. "
                "Check reject, flat and the onsets."
            )
    if covered > 0.99:
        raise ValueError(
            "The blocks cover all the data, leaving no rest. Select the task blocks "
            "with conditions=[...], and check that durations are in seconds."
        )
    text = f"{used:,} used, covering {covered:.0%} of the data"
    if dropped := sum(found.values()) - used:
        text += f"; {dropped:,} with no usable data during them"
    record(n_blocks=used)
    note("Blocks", text)
    if schedule.conditions:
        note(
            "Conditions", ", ".join(f"{n:,} {name!r}" for name, (n, _) in usage.items())
        )


def _usage(recording: Segmented, blocks: list[Array]) -> tuple[int, float]:
    """Count the blocks that hold usable data, and the share of those that they hold."""
    used, covered = set(), 0.0
    for segment, start, stop in recording.rows:
        edges = np.clip(
            blocks[segment], start / recording.sfreq, stop / recording.sfreq
        )
        overlap = edges[:, 1] - edges[:, 0]
        used |= {(segment, k) for k in np.flatnonzero(overlap > 0)}
        covered += overlap.sum()
    total = sum(span.size for span in recording.rows) / recording.sfreq
    return len(used), covered / total
