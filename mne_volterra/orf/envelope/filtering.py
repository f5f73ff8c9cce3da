"""Turn a recording into the recording of its band envelope."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import mne

from ...adapters.recording.inverse import Projection, pending_projection
from ...adapters.recording.quantity import Quantity, marked_history
from ...adapters.recording.segments import Place, Segmented
from ...adapters.recording.space import Sensors, Sources, Space
from ...adapters.reporting import quiet
from ...core.base.checks import check_positive
from ...core.base.journal import count, note, warn
from ...core.series.resampling import ResampledSignal
from ...core.series.signals import Rows, by_segment, n_rows
from .analytic import AnalyticFilter, EnvelopeSignal


def analytic_filter(sfreq: float, fmin: float, fmax: float) -> AnalyticFilter:
    """Design the filter that ``raw.filter(fmin, fmax)`` would use."""
    check_positive("sfreq", sfreq)
    check_positive("fmin", fmin)
    check_positive("fmax", fmax)
    if not fmin < fmax < sfreq / 2:
        raise ValueError(
            f"The band {fmin:g} to {fmax:g} Hz needs fmin < fmax < {sfreq / 2:g} Hz, "
            "the Nyquist frequency of the data. If they already are an envelope, pass "
            "fmin=None, fmax=None."
        )
    return _designed(float(sfreq), float(fmin), float(fmax))


@lru_cache(maxsize=8)  # apply_function asks again for every channel of every epoch
def _designed(sfreq: float, fmin: float, fmax: float) -> AnalyticFilter:
    with quiet():
        return AnalyticFilter(mne.filter.create_filter(None, sfreq, fmin, fmax))


def filtered(
    origin: Segmented,
    band: tuple[float, float],
    sfreq: float,
    projection: Projection | None,
) -> Segmented:
    """Take the envelope of a band in Hz, through an inverse or pending projectors."""
    signals, space = origin.signals, origin.space
    if projection is None and isinstance(space, Sensors):
        projection = pending_projection(origin.infos, space)
        if projection is not None:
            note("Projectors", "applied before taking the envelope")
            signals = origin.read_channels(projection.sensors.names)
    analytic = analytic_filter(origin.sfreq, *band)
    _check_passband(origin, *band)
    matrix, pooled = None, 1
    if projection is not None:
        space = projection.space
        matrix, pooled = projection.matrix, projection.n_orientations
    elif isinstance(space, Sources) and space.vector:
        space, pooled = replace(space, vector=False), 3
    usable, period = by_segment(_long_enough(origin, analytic)), origin.sfreq / sfreq
    envelopes = [
        EnvelopeSignal(signal, usable.get(k, []), period, analytic, matrix, pooled)
        for k, signal in enumerate(signals)
    ]
    space = _marked(space, Quantity.envelope_of(*band).label)
    return retimed(origin, space, envelopes, sfreq, f"{band[0]:g} to {band[1]:g} Hz")


def resampled(
    origin: Segmented, sfreq: float, quantity: Quantity | None = None
) -> Segmented:
    """Bring data that already are an envelope to ``sfreq``, and mark them if known."""
    usable = by_segment(origin.rows)
    signals = [
        ResampledSignal(signal, usable.get(k, []), origin.sfreq / sfreq)
        for k, signal in enumerate(origin.signals)
    ]
    space = origin.space
    if quantity is not None and not space.quantity.envelope:
        space = _marked(space, quantity.label)
    return retimed(origin, space, signals, sfreq, "as given")


def _marked(space: Space, label: str) -> Space:
    if isinstance(space, Sources):
        return replace(space, envelope=label)
    history = marked_history(space.info, label, space.reference)
    return space.changed(description=label, proc_history=history)


def retimed(
    origin: Segmented,
    space: Space,
    signals: Sequence[ResampledSignal | EnvelopeSignal],
    sfreq: float,
    source: str,
) -> Segmented:
    """Lay the resampled segments of each run or epoch end to end."""
    if isinstance(space, Sensors):
        space = space.changed(sfreq=sfreq, highpass=0.0, lowpass=sfreq / 2, projs=[])
    ends, places = [0] * len(origin.clocks), []
    for (unit, _), signal in zip(origin.places, signals, strict=True):
        places.append(Place(unit, ends[unit]))
        ends[unit] += signal.n_times
    clocks = [
        clock.retimed(sfreq, end)
        for clock, end in zip(origin.clocks, ends, strict=True)
    ]
    rows = tuple(span for signal in signals for span in signal.spans if span.size > 0)
    note("Envelope", f"{source}, at {sfreq:g} Hz, {space.describe()}")
    return Segmented(
        origin.insts, origin.is_list, sfreq, space, clocks, list(signals), places, rows
    )


def _long_enough(origin: Segmented, band: AnalyticFilter) -> Rows:
    """Keep the stretches that are at least half as long as the filter."""
    rows = tuple(span for span in origin.rows if span.size >= band.reach // 2)
    seconds = band.reach // 2 / origin.sfreq
    if not rows:
        raise ValueError(
            f"No stretch of usable data lasts the {seconds:.2g} s that this band's "
            "filter needs. Use longer epochs or runs, or a higher band."
        )
    if lost := n_rows(origin.rows) - n_rows(rows):
        pieces = count(len(origin.rows) - len(rows), "piece")
        note(
            "Too short",
            f"{lost / origin.sfreq:.3g} s dropped, in {pieces} under {seconds:.2g} s",
        )
    return rows


def _check_passband(origin: Segmented, fmin: float, fmax: float) -> None:
    if isinstance(origin.space, Sources):
        return
    for info in origin.infos:
        low, high = info["highpass"], info["lowpass"]
        text = f"The data were filtered to {low:g}-{high:g} Hz, which"
        if fmin >= high or fmax <= low:
            raise ValueError(
                f"{text} removed the band {fmin:g}-{fmax:g} Hz. Use data that still "
                "hold it."
            )
        if fmin < low or fmax > high:
            warn(
                f"{text} cuts into the band {fmin:g}-{fmax:g} Hz. Use wider-band data."
            )
