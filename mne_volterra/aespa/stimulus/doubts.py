"""Point out a stimulus that does not suit its data, or a table not its sound."""

from collections import defaultdict

import numpy as np

from ...adapters.recording.segments import Segmented
from ...core.base.journal import count, warn
from .onsets import Presentation
from .stimulus import Stimulus
from .tracks import SLACK, Track

# A stimulus is too long if it overruns by this many seconds, or by this share of it.
_OVERRUN, _OVERRUN_SHARE = 1.0, 0.1
# It is too short if it leaves this many seconds, and this share of its room; or half.
_SHORTFALL, _SHORTFALL_SHARE = 3.0, 0.2
# A word may be timed this many seconds before an array first shows its sound.
_FAINT = 1.0

#: By run or epoch, the first sample of each sound and the one after its last.
_Sounds = dict[int, list[tuple[int, int]]]


def warn_of_misfits(recording: Segmented, tracks: dict[str, Track]) -> None:
    """Compare each feature's times with the data's, and with the other features'."""
    for name, track in tracks.items():
        _warn_of_lengths(recording, name, track)
        _warn_of_baseline(recording, name, track)
    if tables := {name: track for name, track in tracks.items() if track.rows}:
        for sound, other in tracks.items():
            sounds = _sounds(recording, other)
            for name, track in tables.items():
                _warn_of_rows(name, track, sound, sounds)


def _warn_of_lengths(recording: Segmented, name: str, track: Track) -> None:
    """Say so if a Stimulus is much longer or shorter than the room it has."""
    epochs = recording.epochs is not None
    # Data that begin during a stimulus are meant to be an excerpt of it.
    excerpts = {p.unit for _, p in track.played if p.start < 0}
    if epochs and excerpts:
        return
    judged = [
        (stimulus, p, *_misfit(stimulus, p, recording.sfreq, epochs))
        for stimulus, p in track.played
        if p.start >= 0
    ]
    whole = {
        id(s) for s, _, _, sign in judged if sign <= 0 and isinstance(s.onset, str)
    }
    # The last of several presentations may be cut off, and epochs suit the longest.
    long = [each for each in judged if each[3] > 0 and id(each[0]) not in whole]
    short = [each for each in judged if each[3] < 0]
    if epochs and len(short) < len(judged):
        short = []
    if misfits := long + short:
        (stimulus, p, room, _), noun = misfits[0], "epoch" if epochs else "run"
        where = "its annotation" if p.marked else f"from its onset, the {noun}"
        others = f" ({len(misfits):,} do not fit)" if len(misfits) > 1 else ""
        warn(
            f"The stimulus {name!r} lasts {stimulus.duration:.4g} s in {noun} "
            f"{p.unit + 1}, but {where} lasts {room:.4g} s{others}. Check its sfreq "
            f"({stimulus.sfreq:g} Hz) and onset, and that it belongs to this {noun}. "
            "If all is right, cut the longer of the two."
        )


def _misfit(
    stimulus: Stimulus, when: Presentation, sfreq: float, in_epoch: bool
) -> tuple[float, int]:
    """Give a presentation's room in seconds, and 1 if it is too long, -1 if short."""
    room, length = (when.marked or when.end - when.start) / sfreq, stimulus.duration
    if when.marked and when.start + when.marked >= when.end - SLACK and length > room:
        # Cropping shortens an annotation, so it says no more than the data's end.
        return room, 0
    if length - room > max(min(_OVERRUN, _OVERRUN_SHARE * length), SLACK / sfreq):
        return room, 1
    # After a sound that starts later, a run may well go on.
    fills = in_epoch or bool(when.marked) or stimulus.onset == 0
    spare = room - length
    halved = spare > max(_OVERRUN, length - SLACK / sfreq)
    short = halved or spare > max(_SHORTFALL, _SHORTFALL_SHARE * room)
    return room, -int(fills and short)


def _warn_of_baseline(recording: Segmented, name: str, track: Track) -> None:
    """Say so if a Stimulus starts before the epochs' event, and would fit after it."""
    if recording.epochs is None or not track.played:
        return
    lead, sfreq = -recording.epochs.times[0], recording.sfreq
    if lead * sfreq > SLACK and all(
        s.onset == 0 and (s.duration + lead) * sfreq <= p.end + SLACK
        for s, p in track.played
    ):
        warn(
            f"The stimulus {name!r} starts at each epoch's first sample, {lead:g} s "
            f"before its event. To start it at the event, give onset={lead:g}."
        )


def _sounds(recording: Segmented, track: Track) -> _Sounds:
    """Find where a Stimulus plays, or where an array is not padded with silence."""
    sounds: _Sounds = defaultdict(list)
    for stimulus, p in track.played:
        stop = p.start + round(stimulus.duration * recording.sfreq)
        sounds[p.unit].append((p.start, stop))
    if track.played or track.source is not None or track.recorded:
        return sounds
    margin = round(_FAINT * recording.sfreq)
    for piece in track.pieces:
        values = piece.signal.read(
            piece.start - piece.origin, piece.stop - piece.origin
        )
        changes = np.flatnonzero((values[:, 1:] != values[:, :-1]).any(0))
        unit, first = recording.places[piece.segment]
        start, stop = 0, values.shape[1]
        # A sound changes at most samples, unlike a series of impulses.
        if len(changes) > 1 and len(changes) > np.ptp(changes) / 2:
            start, stop = changes[0] - margin, changes[-1] + margin
        sounds[unit].append((first + start, first + stop))
    return sounds


def _warn_of_rows(name: str, track: Track, sound: str, sounds: _Sounds) -> None:
    """Say so if a table's rows lie outside a sound as if timed from another start."""
    assert track.rows is not None and track.source is not None
    n_rows, n_outside, fit_a_sound = 0, 0, True
    for unit in track.rows.keys() & sounds.keys():
        rows, (starts, stops) = track.rows[unit], np.transpose(sounds[unit])
        inside = (rows[:, None] >= starts - SLACK) & (rows[:, None] < stops + SLACK)
        if track.source.onset is None:
            fit_a_sound &= bool(np.all(rows <= max(stops - starts)))
        n_rows += len(rows)
        n_outside += int(np.sum(~inside.any(1)))
    if n_outside > (0 if fit_a_sound else n_rows / 2):
        remedy = "Check that the two have the same onset, and belong together."
        if track.source.onset is None:
            remedy = (
                "A table counts from the first sample of the data. If this one counts "
                f"from the start of the sound, give {type(track.source).__name__} the "
                "sound's onset."
            )
        warn(
            f"{n_outside:,} of {count(n_rows, 'event')} of {name!r} lie where "
            f"{sound!r} does not play. {remedy}"
        )
