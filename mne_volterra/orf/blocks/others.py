"""Notice the blocks of other conditions, which a model would take for rest."""

import re
from collections import defaultdict

import numpy as np

from ...adapters.markers.markers import Markers, is_bad, is_join
from ...adapters.recording.segments import Segmented
from ...core.base.journal import listing, note, warn
from ...core.base.types import Array
from ..laguerre.functions import boxcar
from .schedule import merge_blocks

_REST = re.compile(r"(rest|baseline|fixation|pause|break|iti|isi|idle|off)[ _-]?\d*")
# These name a moment, not a condition, unless the modelled blocks are named so too.
_MOMENT = re.compile(r"(button|press|button[ _-]?press|key|response|cue)[ _-]?\d*")
# Time is counted in steps of this many seconds.
_STEP = 0.1
# Edges this many seconds apart coincide, and no block is shorter.
_SLACK = 0.5
# Other blocks matter from this share of the rest, if they mostly avoid those modelled.
_SHARE_OF_REST, _OVERLAP = 0.05, 0.2
# Conditions that take turns leave at least this share of an even rest between them.
_EVEN = 2 / 3


def warn_of_other_blocks(
    recording: Segmented,
    markers: list[Markers],
    edges: list[Array],
    duration: float | str | None,
) -> None:
    """Name the unmodelled blocks that lie in usable data.

    ``markers`` and ``edges``, whose rows are the onset and offset of the
    modelled blocks, have an entry for each run or epoch.
    """
    times: dict[int, list[Array]] = defaultdict(list)
    for segment, start, stop in recording.rows:
        unit, first = recording.places[segment]
        samples = first + np.arange(start, stop, _STEP * recording.sfreq)
        times[unit].append(samples / recording.sfreq)
    n_rest = 0
    tallies: dict[str, Array] = defaultdict(lambda: np.zeros(4))
    for unit, parts in times.items():
        grid, blocks = np.concatenate(parts), merge_blocks(edges[unit])
        rest = ~boxcar(blocks, grid)
        n_rest += rest.sum()
        candidates = _candidates(recording.clocks[unit].annotations, None)
        if duration is None:
            candidates |= _candidates(markers[unit], None)
        else:
            candidates |= _like_blocks(_candidates(markers[unit], duration), blocks)
        for name, spans in candidates.items():
            during = boxcar(merge_blocks(spans), grid)
            between = _share_near(blocks[:-1, 1], spans[:, 0])
            if duration is None:
                between = min(between, _share_near(blocks[1:, 0], spans[:, 1]))
            counts = (
                (during & rest).sum(),
                during.sum(),
                between * len(blocks),
                len(blocks),
            )
            tallies[name] += counts
    others, rests = {}, []
    for name, (as_rest, total, between, n_blocks) in sorted(tallies.items()):
        if as_rest > max(_SHARE_OF_REST * n_rest, (1 - _OVERLAP) * total):
            # What fills the time from one block to the next is the rest itself.
            if _is_called(_REST, name) or between > n_blocks / 2:
                rests.append(name)
            else:
                others[name] = as_rest / n_rest
    if rests:
        note("Taken as rest", listing(rests))
    if others:
        warn(
            f"The blocks {listing(others)} are not modelled, so they count as "
            f"rest ({min(sum(others.values()), 1):.0%} of it). If they modulate the "
            "rhythm too, that shrinks the response. Include them in blocks, where a "
            "dict such as {'left': 'T1', 'right': 'T2'} gives each condition its own "
            "response, or mark them as BAD."
        )


def _is_called(words: re.Pattern[str], name: str) -> bool:
    return any(words.fullmatch(tag.strip()) for tag in name.lower().split("/"))


def _like_blocks(candidates: dict[str, Array], blocks: Array) -> dict[str, Array]:
    """Leave out the markers that only come with each block, as a cue or a button does.

    Those lie in nearly every gap, and closer to one end than a condition's turn would.
    """
    onsets = {name: spans[:, 0] for name, spans in candidates.items()}
    modelled = [n for n in onsets if np.isin(onsets[n], blocks[:, 0]).any()]
    if not any(_is_called(_MOMENT, name) for name in modelled):
        candidates = {n: s for n, s in candidates.items() if not _is_called(_MOMENT, n)}
    starts, stops = blocks[:-1, 1], blocks[1:, 0]
    inside = {
        name: (spans[:, :1] >= starts) & (spans[:, 1:] <= stops + _SLACK)
        for name, spans in candidates.items()
    }
    n_turns = sum(each.sum(0) for each in inside.values())
    kept = {}
    for name, spans in candidates.items():
        which, gap = np.nonzero(inside[name])
        if len(np.unique(gap)) > max((1 - _OVERLAP) * len(starts), 1):
            begin, end = spans[which].T
            turns = np.asarray(n_turns)[gap]
            even = ((stops - starts)[gap] - turns * (end - begin)) / (turns + 1)
            before, after = np.median([begin - starts[gap], stops[gap] - end], axis=1)
            if before >= _SLACK and min(before, after) < _EVEN * np.median(even):
                continue
        kept[name] = spans
    return kept


def _candidates(markers: Markers, duration: float | str | None) -> dict[str, Array]:
    """Get the (onset, offset) rows that each name would have as a block."""
    offsets = markers.offsets(duration)
    lasting = np.isfinite(offsets) & (offsets - markers.onsets >= _SLACK)
    spans = np.column_stack([markers.onsets, offsets])
    return {
        name: spans[lasting & (markers.names == name)]
        for name in set(markers.names[lasting].tolist())
        if not (is_bad(name) or is_join(name))
    }


def _share_near(times: Array, others: Array) -> float:
    others = np.sort(others)
    first = np.searchsorted(others, times - _SLACK, "right")
    near = np.searchsorted(others, times + _SLACK) > first
    return float(near.mean()) if len(near) else 0.0
