"""Keep the data during which every feature is known."""

from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...adapters.recording.readers import StackedSignal
from ...adapters.recording.segments import Place, Segmented
from ...core.base.journal import count, note
from ...core.series.signals import Signal, Span, by_segment, n_rows
from .tracks import SLACK, Piece, Track


def where_all_play(
    recording: Segmented, tracks: list[Track]
) -> tuple[Segmented, list[Signal]]:
    """Make each stretch in which every feature is known a segment of its own."""
    usable = by_segment(recording.rows)
    signals: list[Signal] = []
    stimulus: list[Signal] = []
    places, rows = [], []
    playing: dict[int, list[list[Piece]]] = defaultdict(lambda: [[] for _ in tracks])
    for k, track in enumerate(tracks):
        for piece in track.pieces:
            playing[piece.segment][k].append(piece)
    for segment, (unit, offset) in enumerate(recording.places):
        for start, stop, pieces in _overlaps(playing[segment]):
            own = [
                Span(
                    len(signals),
                    max(span.start, start) - start,
                    min(span.stop, stop) - start,
                )
                for span in usable.get(segment, [])
            ]
            rows += [span for span in own if span.size > 0]
            places.append(Place(unit, offset + start))
            signals.append(
                StackedSignal([(recording.signals[segment], start)], stop - start)
            )
            stimulus.append(
                StackedSignal(
                    [(p.signal, start - p.origin) for p in pieces], stop - start
                )
            )
    if not rows:
        raise ValueError("The stimulus plays during no usable data. Check its onset.")
    if silent := n_rows(recording.rows) - n_rows(tuple(rows)):
        text = f"{silent / recording.sfreq:,.4g} s of data without it dropped"
        note("Stimulus", f"{count(len(signals), 'presentation')}; {text}")
    return replace(
        recording, signals=signals, places=places, rows=tuple(rows)
    ), stimulus


def _overlaps(tracks: list[list[Piece]]) -> list[tuple[int, int, list[Piece]]]:
    common: list[tuple[int, int, list[Piece]]] = [(0, np.iinfo(np.int64).max, [])]
    for pieces in tracks:
        pieces = sorted(pieces, key=lambda piece: piece.origin)
        if any(b.start < a.stop - SLACK for a, b in pairwise(pieces)):
            raise ValueError(
                "Two presentations of the stimulus overlap. Check its sfreq, and give "
                "each stimulus in a run its own onset."
            )
        pieces = [
            a._replace(stop=min(a.stop, b.start)) for a, b in pairwise(pieces)
        ] + pieces[-1:]
        common = [
            (max(start, piece.start), min(stop, piece.stop), [*held, piece])
            for start, stop, held in common
            for piece in pieces
            if max(start, piece.start) < min(stop, piece.stop)
        ]
    return common
