"""Find the markers that a model names."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import mne
import numpy as np

from ...core.base.journal import journal, muted, note, warn
from ...core.base.types import Array
from ..types import Blocks, EventId, RunMarkers
from .clock import Clock
from .codes import as_pulses, name_pulses, warn_of_missed_codes
from .markers import Log, Markers, carries_markers, is_bad, is_table
from .scanned import Scanned
from .spelling import warn_of_alike_names
from .tables import read_log
from .triggers import Pulses, Triggers, read_pulses


def with_tables_read(inputs: Blocks) -> Blocks | Log | list[Blocks | Log]:
    """Read any tables, once for both their gaps and their events."""

    def read(each: Blocks) -> Blocks | Log:
        return read_log(each) if is_table(each) else each

    if isinstance(inputs, list | tuple) and any(map(is_table, inputs)):
        return [read(each) for each in inputs]
    return read(inputs)


def run_markers(
    clock: Clock,
    names: list[str],
    events: RunMarkers | None = None,
    event_id: EventId | None = None,
    triggers: Triggers | None = None,
) -> Markers:
    """Get the given events, else the annotations, else those on the stim channel."""

    def named(pulses: Pulses) -> Markers:
        warn_of_missed_codes(pulses, names, event_id)
        return name_pulses(pulses, event_id, clock.first_samp, clock.sfreq)

    if isinstance(events, mne.io.BaseRaw) and events.info["sfreq"] == clock.sfreq:
        clock.read(events)  # checks its length
        return run_markers(Clock.of(events), names, None, event_id, triggers)
    if events is not None and not (carries_markers(events) or isinstance(events, str)):
        pulses = as_pulses(events)
        if scanned := Scanned.of(clock.raw):
            markers = partial(_marked_samples, clock)
            pulses = Pulses(scanned.placed(pulses.events, clock.sfreq, markers))
        clock.warn_if_origin_lost()
        return named(pulses)
    own = clock.annotations
    if events is not None:
        own = clock.read(events, responses="response" in names)
    own = own.named_by(event_id) if event_id else own
    if events is not None or (triggers is None and len(own.matching(*names))):
        return own
    if clock.raw is None or (found := read_pulses(clock.raw, triggers)) is None:
        return own
    stim = named(found)
    if triggers is not None or len(stim.matching(*names)) or len(own.names) == 0:
        return stim
    codes = [int(name) for name in stim.names if name.isdigit()]
    return replace(own, unnamed=(*stim.unnamed, *codes))


def _marked_samples(clock: Clock) -> Array:
    """List the samples of a Raw's annotations and triggers, as MNE's events count."""
    with journal(), muted():
        pulses = read_pulses(clock.raw, None)
    annotated = clock.since_acquisition(clock.annotations.samples)
    return annotated if pulses is None else np.append(annotated, pulses.events[:, 0])


def warn_of_slips(tags: Iterable[str], runs: list[Markers]) -> None:
    """Point out markers that the ``tags`` miss only by their spelling."""
    tags, missed = sorted(tags), set()
    for run in runs:
        rows = np.arange(len(run.names)) if run.rows is None else run.rows
        missed.update(run.names[~np.isin(rows, rows[run.matching(*tags)])].tolist())
    warn_of_alike_names(tags, missed)


def warn_if_marked_bad(clocks: list[Clock], names: list[str]) -> None:
    """Say so if a modelled marker is also a BAD span, which drops its own response."""
    kinds = {name for name in names if is_bad(name) and not name[3:4].isalpha()}
    for name in sorted(kinds):
        own = (clock.annotations for clock in clocks)
        if any((each.durations[each.matching(name)] > 0).any() for each in own):
            warn(
                f"{name!r} is modelled, but also marks its data as bad, as in MNE. "
                "Rename it, or pass reject_by_annotation=False."
            )


def note_cut(name: str, number: int) -> None:
    """Record that markers were dropped because cropping may have moved them."""
    if number:
        note(
            f"Cut {name!r}",
            f"{number} dropped with their windows: under way at a run's first sample, "
            "so the onset is unknown",
        )
