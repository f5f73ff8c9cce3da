"""Take Epochs as the events of the recording that they were cut from."""

from dataclasses import replace

import mne
import numpy as np
from scipy.signal import fftconvolve

from ...core.base.journal import count, listing, warn
from ...core.base.types import Array
from ..markers.clock import Clock
from ..markers.codes import name_pulses
from ..markers.markers import Markers
from ..markers.triggers import Triggers, read_pulses
from ..reporting import quiet
from ..types import EventId, Events
from .identity import person
from .matching import MOSTLY, Match, event_labels, event_samples
from .private import may_hide_shift, time_shift, with_time_shift
from .quantity import Quantity

# So many epochs and channels are compared with the Raw.
_N_COMPARED = 24
# Filtering and cleaning leave epochs more like their Raw than this, in some channel.
_RELATED = 0.3
# Epochs are sought this many seconds from their events, and found if this much alike.
_LONGEST_SHIFT, _FOUND = 0.5, 0.9


def as_lenders(events: Events, n_runs: int) -> list[mne.BaseEpochs]:
    """List the Epochs of each run; none if the events have another form."""
    given = list(events) if isinstance(events, list | tuple) else [events]
    found = [each for each in given if isinstance(each, mne.BaseEpochs)]
    if found and not len(found) == len(given) == n_runs:
        raise ValueError(
            f"Got Epochs for {count(len(found), 'run')} but the data have {n_runs}. "
            "Pass a list with each run's own Epochs, before they were concatenated."
        )
    return found


def annotations_of(epochs: mne.BaseEpochs, clock: Clock) -> Markers:
    """Get the annotations that Epochs keep of their whole recording."""
    own = epochs.annotations
    own = mne.Annotations([], [], []) if own is None else own
    return replace(Clock(clock.sfreq, clock.first_time, np.inf).read(own), cropped=True)


def match_run(
    epochs: mne.BaseEpochs,
    clock: Clock,
    names: list[str],
    aliases: EventId,
    triggers: Triggers | None,
) -> list[Match]:
    """Match Epochs with a run's annotations and triggers, the better match first."""
    before, raw = epochs, clock.raw
    if not epochs.preload:  # dropping is done in place
        with quiet():
            epochs = epochs.copy().drop_bad()
    clock.warn_if_origin_lost()
    epochs = epochs if raw is None else with_shift_found(epochs, raw)
    own = annotations_of(epochs, clock) if raw is None else clock.annotations
    found = [Match(epochs, clock, own.named_by(aliases))]
    lacking = not all(len(found[0].select(name).samples) for name in names)
    wanted = triggers is not None or lacking or found[0].share < 1
    if raw is not None and wanted and (pulses := read_pulses(raw, triggers)):
        stim = name_pulses(pulses, None, clock.first_samp, clock.sfreq)
        found.insert(triggers is None, Match(epochs, clock, stim.named_by(aliases)))
    found.sort(key=lambda match: (-match.share, not len(match.markers.names)))
    _require_same_recording(found[0])
    clock.check_inside(found[0].samples, "event")
    if found[0].share < MOSTLY and len(before.events) > len(epochs.events):
        onsets = event_samples(before, clock) / clock.sfreq
        own = clock.from_seconds(event_labels(before), onsets, np.nan * onsets)
        found.insert(0, Match(epochs, clock, own))
    return found


@np.errstate(invalid="ignore", over="ignore")
def with_shift_found(epochs: mne.BaseEpochs, raw: mne.io.BaseRaw) -> mne.BaseEpochs:
    """Find the ``shift_time`` that a file has lost, from where the data lie."""
    sfreq = raw.info["sfreq"]
    reach = round(_LONGEST_SHIFT * sfreq)
    if not (may_hide_shift(epochs) and (pair := _beside(epochs, raw, reach))):
        return epochs
    # Slopes are blind to drifts, and an evoked response is alike at other times too.
    own, wide = (np.nan_to_num(x - x.mean(0)) for x in pair[:2])
    if own.shape[1] > 1:  # differences between channels are blind to the reference
        own, wide = np.diff(own, axis=1), np.diff(wide, axis=1)
    slopes, lags = np.diff(own), pair[2]
    weights = np.zeros((*own.shape[:2], lags[-1] + 1))
    weights[..., lags] = -np.diff(slopes, prepend=0, append=0)
    sums = fftconvolve(wide, weights[..., ::-1], "valid", axes=2).sum((0, 1))
    shift = reach - int(sums.argmax())
    step = sfreq / epochs.info["sfreq"]
    if abs(shift) < 1.5 * step * (step != 1):  # resampling can do that much
        return epochs
    there, here = (
        np.median(_correlations(slopes, np.diff(wide[..., lags + k])).tolist() or 0)
        for k in (reach - shift, reach)
    )
    found = there > max(_FOUND, (1 + here) / 2)
    return with_time_shift(epochs, shift / sfreq) if found else epochs


def match_given(epochs: mne.BaseEpochs, clock: Clock, markers: Markers) -> Match:
    """Match Epochs with events that count as theirs do."""
    match = Match(epochs, clock, markers)
    _require_same_recording(match)
    return match


def moved_to(epochs: mne.BaseEpochs, clock: Clock, markers: Markers) -> Markers:
    """Add ``first_samp``, which Epochs do not keep, to markers that may lack it."""
    match = Match(epochs, clock, markers, anywhere=True)
    if match.share < MOSTLY:
        raise ValueError(
            "The Epochs' own events are not among those given, so it is unknown where "
            "their time 0 lies. Pass all the events of the recording that the Epochs "
            "were cut from, or its Raw."
        )
    onsets = markers.onsets + match.offset / clock.sfreq
    return replace(markers, onsets=onsets, samples=markers.samples + match.offset)


def require_same_session(epochs: mne.BaseEpochs, info: mne.Info) -> None:
    """Refuse Epochs whose date or subject is not that of a recording."""
    dates = [each["meas_date"] for each in (epochs.info, info)]
    people = [person(each) for each in (epochs.info, info)]
    for what, (own, other) in {"meas_date": dates, "subject": people}.items():
        if own is not None and other is not None and own != other:
            raise foreign(f"their {what} differs")


def foreign(cause: str) -> ValueError:
    """Make the error for Epochs and events that do not belong together."""
    return ValueError(
        f"The Epochs are not of the same recording: {cause}. Pass each run with the "
        "Epochs that were cut from it, before any were concatenated. If their times "
        "were corrected by different amounts, annotate the Raw with those times."
    )


def _require_same_recording(match: Match) -> None:
    if match.is_contradicted:
        names = listing(match.epochs.event_id, 3)
        raise foreign(f"it has events called {names}, but at other times")
    if (raw := match.clock.raw) is None:
        return
    require_same_session(match.epochs, raw.info)
    if _likeness(match.epochs, raw) < _RELATED:
        if match.share < MOSTLY and len(match.markers.names):
            raise foreign("neither their events nor their data are the Raw's")
        warn(
            "The Epochs do not hold the Raw's data. If they were cut from another "
            "recording, their names, metadata and rejections do not apply to this one."
        )


@np.errstate(invalid="ignore", over="ignore")
def _likeness(epochs: mne.BaseEpochs, raw: mne.io.BaseRaw) -> float:
    """Correlate epochs with the Raw in their best channel; 1 if that tells nothing."""
    if (pair := _beside(epochs, raw, 0)) is None:
        return 1.0
    own, cut = pair[0], pair[1][..., pair[2]]
    # Slopes are blind to drifts, and the data themselves to what a low-pass removed.
    found = [_correlations(np.diff(own, k), np.diff(cut, k)) for k in (0, 1)]
    return float(max(np.hstack(found), default=1.0))


def _beside(
    epochs: mne.BaseEpochs, raw: mne.io.BaseRaw, margin: int
) -> tuple[Array, Array, Array] | None:
    """Get a few epochs, the Raw around them, and their samples after the ``margin``."""
    kinds = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    names = _spread([n for n in epochs.ch_names if kinds.get(n, "stim") != "stim"])
    lags = np.round((epochs.times - time_shift(epochs)) * raw.info["sfreq"]).astype(int)
    starts = event_samples(epochs, Clock.of(raw)) + lags[0] - margin
    size = np.ptp(lags) + 1 + 2 * margin
    chosen = _spread(
        np.flatnonzero((starts >= 0) & (starts + size <= raw.n_times)).tolist()
    )
    alike = Quantity.of(epochs.info) == Quantity.of(raw.info)
    if not (names and len(chosen) > 2 and alike):
        return None
    with quiet():
        own = epochs.get_data(names, item=chosen).real
        whole = [raw.get_data(names, k, k + size) for k in starts[chosen]]
    return own, np.array(whole).real, lags - lags[0]


def _correlations(own: Array, cut: Array) -> Array:
    """Correlate what varies between epochs, as an evoked response is in any data."""
    a, b = (x - x.mean(0) for x in (own, cut))
    a, b = (x - x.sum(2, keepdims=True) / max(x.shape[2], 1) for x in (a, b))
    sizes = np.sqrt(np.sum(a**2, (0, 2))) * np.sqrt(np.sum(b**2, (0, 2)))
    telling = sizes > 1e-12 * np.sum(cut**2, (0, 2))
    return np.abs(np.sum(a * b, (0, 2)))[telling] / sizes[telling]


def _spread(items: list) -> list:
    return items[:: len(items) // _N_COMPARED + 1]
