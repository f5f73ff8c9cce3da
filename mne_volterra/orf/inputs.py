"""How an ORF reads its envelope and its blocks from any data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from ..adapters.markers.clock import Clock
from ..adapters.markers.lookup import run_markers, warn_if_marked_bad, with_tables_read
from ..adapters.markers.markers import (
    Markers,
    as_names,
    carries_markers,
    per_run,
)
from ..adapters.markers.triggers import Triggers, check_triggers
from ..adapters.other_events import coincide, other_events, within
from ..adapters.recipe import Prepared, Recipe
from ..adapters.recording.examining import examine_envelope
from ..adapters.recording.gaps import Marking
from ..adapters.recording.opening import Selection
from ..adapters.recording.segments import Segmented
from ..adapters.recording.space import Space
from ..adapters.recording.timing import locking_markers
from ..adapters.types import Blocks, Recording
from ..core.base.checks import check_positive, warn_unused
from ..core.base.types import Array
from ..core.design.events import to_position
from ..core.fitting.levelling import at_common_level
from .blocks.conditions import (
    ConditionBlocks,
    Conditions,
    RowNames,
    Source,
    name_conditions,
    sources,
)
from .blocks.finding import (
    by_segment,
    check_blocks,
    find_edges,
    per_epoch,
    read_blocks,
    unknown_stretches,
)
from .blocks.others import warn_of_other_blocks
from .blocks.schedule import Schedule, merge_blocks
from .envelope.analytic import EnvelopeSignal
from .envelope.band import Band
from .levels import rough_regressors, with_joined_runs

# Rounding can make successive blocks overlap by this many samples.
_ROUNDING = 1.5
# Markers only stand for the blocks' edges if this share lie within so many seconds.
_MOSTLY, _AT_EDGE = 0.75, 0.15


@dataclass(frozen=True)
class BlockRecipe(Recipe):
    """How an ORF finds its envelope and its blocks.

    Attributes
    ----------
    band : Band
        The envelope.
    names : list of str | None
        The annotations, or rows of a table, that are blocks. None for all given.
    duration : float | str | None
        Seconds, or the marker that ends a block, in place of the markers' durations.
    memory : float
        How many seconds after an edge its response lasts.
    triggers : Triggers | None
        How to read the stim channel.
    conditions : dict of str to (list of str | None) | None
        In place of ``names``, those of each condition.
    common_level : bool
        Whether runs with unlike blocks are scaled to one resting level.
    """

    band: Band
    names: list[str] | None
    duration: float | str | None
    memory: float
    triggers: Triggers | None = None
    conditions: Conditions | None = None
    common_level: bool = False

    @classmethod
    def create(
        cls,
        selection: Selection,
        band: Band,
        blocks: ConditionBlocks,
        conditions: RowNames,
        duration: float | str | None,
        memory: float,
        triggers: Triggers | None,
    ) -> "BlockRecipe":
        """Remember the names among the arguments."""
        if not isinstance(duration, str | None):
            check_positive("duration", duration)
        check_triggers(triggers)
        if isinstance(blocks, Mapping) or isinstance(conditions, Mapping):
            named = name_conditions(blocks, conditions)
            given = not isinstance(blocks, Mapping) or not any(named.values())
            warn_unused(
                "when blocks are given", triggers=given and triggers is not None
            )
            return cls(selection, band, None, duration, memory, triggers, named)
        if conditions is not None and (as_names(blocks) or not as_names(conditions)):
            raise ValueError(
                "conditions names the rows of a table or of Annotations that are "
                "blocks. If blocks already gives names, leave it out."
            )
        if not as_names(blocks):
            runs = blocks if isinstance(blocks, list | tuple) else [blocks]
            unused = conditions is not None and not any(map(carries_markers, runs))
            warn_unused("on blocks without names", conditions=unused)
            warn_unused("when blocks are given", triggers=triggers is not None)
        names = as_names(blocks) or as_names(conditions)
        return cls(selection, band, names, duration, memory, triggers)

    def prepare(self, inst: Recording, inputs: ConditionBlocks) -> Prepared:
        if isinstance(inputs, Mapping):
            inputs = {name: with_tables_read(own) for name, own in inputs.items()}
        else:
            inputs = with_tables_read(inputs)
        wanted = sources(inputs, self.names, self.conditions)
        modelled = [name for source in wanted.values() for name in source.names or ()]
        modelled += as_names(self.duration) or ()
        recording, origin = self.band.open(
            inst, self.selection, Marking(inputs, modelled)
        )
        fitting = self.selection.space is None
        found = {
            name: self._markers(origin, *source) for name, source in wanted.items()
        }
        if not (fitting or isinstance(inputs, Mapping)):
            # Later data may well lack a condition.
            found = {n: pair for n, pair in found.items() if _any_named(*pair)} or found
        edges = {
            name: find_edges(origin.clocks, markers, names, self.duration)
            for name, (markers, names) in found.items()
        }
        whole = Schedule.of(edges)
        if whole.conditions:
            merged = whole.map(lambda own: list(map(merge_blocks, own)))
            merged.require_apart(_ROUNDING / origin.sfreq)
        schedule = Schedule.of(
            {n: by_segment(origin, found[n][0], edges[n], self.memory) for n in edges}
        )
        recording = replace(recording, rows=self.band.settled(recording.rows))
        recording = recording.without(
            unknown_stretches(schedule.blocks, self.memory, recording.sfreq)
        )
        check_blocks(recording, schedule, every=fitting)
        if fitting:
            markers, _ = next(iter(found.values()))
            self._review(origin, markers, whole.blocks, modelled)
        quantity = self.band.quantity
        if not isinstance(recording.signals[0], EnvelopeSignal):
            quantity = replace(quantity, lost=examine_envelope(origin, fitting).lost)
        data = recording.dataset(schedule)
        if origin.epochs is not None and not origin.epochs.annotations:
            data = with_joined_runs(data) if schedule.conditions else data
        if self.common_level:
            intact = quantity.intact(data.n_channels)
            rough = rough_regressors(data.inputs, self.memory, recording.sfreq)
            data = at_common_level(data, intact, rough)
        return Prepared(recording, data, origin, quantity=quantity)

    def left_out(self, prepared: Prepared, inputs: ConditionBlocks) -> dict[str, Array]:
        origin, sfreq = prepared.origin, prepared.recording.sfreq
        assert origin is not None
        runs = inputs if isinstance(inputs, list | tuple) else [inputs]
        given = cast(Blocks, inputs) if all(map(carries_markers, runs)) else None
        names = [n for own in (self.conditions or {}).values() for n in own or ()]
        found = other_events(
            origin, sfreq, self.names or names, given, triggers=self.triggers
        )
        edges = np.concatenate(
            [
                to_position(k, np.round(blocks[np.isfinite(blocks)] * sfreq))
                for k, blocks in enumerate(prepared.data.inputs.blocks)
            ]
        )

        def marks_edges(positions: Array) -> bool:
            used = positions[within(prepared.data.rows, positions)]
            at_edge = coincide(used, edges, 1 + _AT_EDGE * sfreq)
            return at_edge.sum() > _MOSTLY * len(used)

        return {name: own for name, own in found.items() if not marks_edges(own)}

    def bound_to(self, prepared: Prepared) -> Self:
        assert prepared.origin is not None
        # Any rate will do later, because the envelope is resampled.
        selection = replace(self.selection, picks=None, space=prepared.origin.space)
        return replace(self, selection=selection)

    def for_output(self) -> Self:
        return replace(super().for_output(), common_level=False)

    def for_group(self, space: Space) -> Self:
        # One subject's inverse does not project another's data.
        return replace(
            super().for_group(space), band=replace(self.band, projection=None)
        )

    def blocks_without_data(self, inputs: ConditionBlocks) -> Schedule:
        """Read blocks that belong to no recording; bare times have no condition."""
        clock, kinds = Clock(self.band.sfreq, 0, np.inf), {}
        wanted: dict[str | None, Source]
        if isinstance(inputs, Mapping) or carries_markers(inputs):
            wanted = sources(inputs, self.names, self.conditions)
        else:
            wanted = {None: Source(inputs, None)}
        for name, (own, names) in wanted.items():
            markers = read_blocks(clock, own)
            names = names if carries_markers(own) else None
            (edges,) = find_edges([clock], [markers], names, self.duration)
            kinds[name] = [merge_blocks(edges)]
        schedule = Schedule.of(kinds)
        schedule.require_apart(_ROUNDING / clock.sfreq)
        return schedule

    def _review(
        self,
        origin: Segmented,
        markers: list[Markers],
        edges: list[Array],
        modelled: list[str],
    ) -> None:
        if self.selection.reject_by_annotation:
            warn_if_marked_bad(origin.clocks, modelled)
        if origin.epochs is not None:
            warn_unused("on Epochs", triggers=self.triggers is not None)
        warn_of_other_blocks(origin, markers, edges, self.duration)

    def _markers(
        self, origin: Segmented, inputs: Blocks, names: list[str] | None
    ) -> tuple[list[Markers], list[str] | None]:
        """Get the markers of each run or epoch, and the names that are blocks."""
        clocks = origin.clocks
        if inputs is None or as_names(inputs):
            if names is None:
                raise ValueError(
                    "The blocks were not given by name when fitting, so they cannot be "
                    "looked up. Pass the blocks of these data."
                )
            if origin.epochs is None:
                return [
                    run_markers(c, names, triggers=self.triggers) for c in clocks
                ], names
            own = [clock.annotations for clock in clocks]
            annotated = any(len(each.matching(*names)) for each in own)
            return own if annotated else locking_markers(origin.epochs), names
        if origin.epochs is not None:
            inputs = per_epoch(inputs, len(clocks))
        given = per_run(inputs, len(clocks), "blocks")
        markers = [read_blocks(*pair) for pair in zip(clocks, given, strict=True)]
        return markers, names if all(map(carries_markers, given)) else None


def _any_named(markers: list[Markers], names: list[str] | None) -> bool:
    return names is None or any(len(each.matching(*names)) for each in markers)
