"""Note whose data these are, how they were filtered, and whether a channel died."""

import mne
import numpy as np

from ...core.base.arithmetic import DEAD
from ...core.base.journal import listing, record, warn
from ...core.fitting.prior import digest, fingerprints
from ...core.series.signals import Span, block_size, by_segment, in_blocks
from .segments import Segmented
from .space import Sensors

# What MNE, EDF and people write in place of a name.
_NOBODY = {"", "0", "x", "n/a", "none", "unknown", "anonymous", "mne_anonymize"}
# So many samples are looked at, in up to so many runs or epochs.
_N_SAMPLES, _N_SEGMENTS = 32, 32


def person(info: mne.Info) -> int | None:
    """Digest the subject's ``his_id``, or else name or number, if there is any."""
    subject = info["subject_info"] or {}
    for keys in (["his_id"], ["last_name", "first_name"], ["id"]):
        words = [str(subject.get(key)).strip().lower() for key in keys]
        if set(words) - _NOBODY:
            return digest(np.frombuffer(" ".join(words).encode(), np.uint8))
    return None


def passband(info: mne.Info) -> tuple[float, float]:
    """Give the edges of the filters in Hz: 0 and infinity where there is none."""
    low, high = float(info["highpass"]), float(info["lowpass"])
    return low, high if high < 0.499 * info["sfreq"] else np.inf


def record_identity(recording: Segmented, linear: bool) -> None:
    """Keep in the summary what decides whether results can be pooled."""
    record(digests=fingerprints(recording.dataset(None, placed=False)).tolist())
    if isinstance(recording.space, Sensors):
        info = recording.infos[0]
        record(person=person(info), passband=passband(info) if linear else None)
        bands = sorted(set(map(passband, recording.infos)))
        if linear and not np.allclose(bands, bands[0], rtol=0.1):
            shown = " and ".join(f"{low:.3g} to {high:.3g} Hz" for low, high in bands)
            warn(
                f"The runs were filtered differently ({shown}), so the result mixes "
                "them, and its Info gives the first run's band. Filter all alike."
            )


def warn_of_dead_channels(recording: Segmented) -> None:
    """Name the channels that are flat throughout some runs, but not in others."""
    segments = list(by_segment(recording.rows).values())
    segments = segments[:: -(-len(segments) // _N_SEGMENTS)]
    segments = [own for own in segments if max(s.size for s in own) >= _N_SAMPLES]
    if len(segments) < 2:
        return
    data = recording.dataset(None, placed=False)

    def step(spans: list[Span]) -> np.ndarray:
        number, start, stop = max(spans, key=lambda span: span.size)
        start = (start + stop - _N_SAMPLES) // 2
        return np.median(
            np.abs(np.diff(data.read(Span(number, start, start + _N_SAMPLES)))), 1
        )

    with np.errstate(invalid="ignore", over="ignore"):  # the fit reports such values
        steps = np.array(list(map(step, segments)))
        limit = DEAD * steps.max(0)
        dead = steps < limit
        for spans, suspects in zip(segments, dead, strict=True):
            for span in in_blocks(spans, block_size(len(limit))):
                if not suspects.any():  # so only a dead channel costs more reading
                    break
                suspects &= np.ptp(data.read(span), axis=1) < limit
    if not recording.is_list:  # an empty epoch or stretch is silence, not a channel's
        dead[dead.all(1)] = False
    if dead.any():
        units = {recording.places[own[0].segment].unit for own in segments}
        where = "some epochs" if recording.epochs is not None else "part of the data"
        if recording.is_list and len(units) > 1:
            found = (segments[k][0].segment for k in np.flatnonzero(dead.any(1)))
            where = "run " + listing(
                sorted({recording.places[k].unit + 1 for k in found})
            )
        warn(
            f"{listing(np.array(recording.space.names)[dead.any(0)], 8)} is flat in "
            f"{where} but not elsewhere, and zeros can make its response too small. "
            "Mark it as bad there and interpolate it, or leave it out with picks."
        )
