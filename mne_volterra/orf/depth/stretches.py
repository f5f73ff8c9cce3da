"""Lay the rows of a dataset out in the order of recording, each sample once."""

from typing import NamedTuple, TypeAlias

from ...core.series.signals import Dataset, Span, n_rows


class Piece(NamedTuple):
    """A span of rows, and the end of it that no earlier span holds."""

    whole: Span
    fresh: Span


#: Pieces that follow one another in the recording.
Stretch: TypeAlias = list[Piece]


def stretches(data: Dataset, bridge: int) -> list[list[Stretch]]:
    """List the stretches of each baseline.

    A stretch is a segment, or epochs that overlap or lie within ``bridge`` samples.
    """
    # Segments of unknown origin are placed too far apart to meet.
    apart = data.longest + bridge + 1
    origins = data.origins or [k * apart for k in range(len(data.signals))]
    groups: dict[int, list[Stretch]] = {}
    ends: dict[int, int] = {}
    for span in sorted(data.rows, key=lambda span: origins[span.segment] + span.start):
        baseline, origin = data.baselines[span.segment], origins[span.segment]
        group = groups.setdefault(baseline, [])
        end = ends.get(baseline, origin + span.start) - origin
        if not group or (
            span.start > end + bridge and span.segment != group[-1][-1].whole.segment
        ):
            group.append([])
        start = min(max(span.start, end), span.stop)
        group[-1].append(Piece(span, span._replace(start=start)))
        ends[baseline] = origin + max(end, span.stop)
    return list(groups.values())


def fresh_spans(group: list[Stretch]) -> list[Span]:
    """List the spans that hold each sample of some stretches once."""
    return [piece.fresh for stretch in group for piece in stretch]


def n_repeated(data: Dataset) -> int:
    """Count the samples that an earlier epoch holds too."""
    fresh = (span for group in stretches(data, 0) for span in fresh_spans(group))
    return n_rows(data.rows) - n_rows(tuple(fresh))
