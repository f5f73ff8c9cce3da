"""Find the samples whose amplitude is too large or too small."""

from collections.abc import Iterator, Mapping
from numbers import Real

import mne
import numpy as np

from ...core.base.journal import listing
from ...core.base.types import Array
from ...core.series.signals import Rows, Signal, Span, block_size, by_segment
from ..types import Thresholds
from .channels import with_all_bads
from .inverse import pending_projection
from .readers import MixedSignal
from .segments import Segmented
from .space import Sensors

# Continuous data are tested in windows this many seconds long, as in MNE.
_SECONDS = 1.0


def rejected(
    recording: Segmented, reject: Thresholds, flat: Thresholds
) -> Iterator[Span]:
    """Yield the epochs, or the seconds of continuous data, that fail the limits."""
    if reject is None and flat is None:
        return
    names, highest, lowest = _thresholds(with_all_bads(recording.infos), reject, flat)
    if not names:
        return
    signals = _projected(recording, names)
    for segment, spans in by_segment(recording.rows).items():
        window = max(round(_SECONDS * recording.sfreq), 2)
        if recording.epochs is not None:
            window = signals[segment].n_times
        yield from _failing(signals[segment], tuple(spans), window, highest, lowest)


def _projected(recording: Segmented, names: list[str]) -> list[Signal]:
    """Get channels over every segment, through their run's pending projectors."""
    signals = recording.read_channels(names)
    for unit, info in enumerate(recording.infos):
        projection = pending_projection([info], Sensors(info).subset(names))
        if projection is None:
            continue
        whole = recording.epochs is not None
        own = range(len(signals)) if whole else recording.segments_of(unit)
        sources = recording.read_channels(projection.sensors.names, own)
        for k, source in zip(own, sources, strict=True):
            signals[k] = MixedSignal(source, projection.matrix)
    return signals


def _thresholds(
    info: mne.Info, reject: Thresholds, flat: Thresholds
) -> tuple[list[str], Array, Array]:
    """Get the good channels to test, and their highest and lowest peak-to-peak."""
    types = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    for option, limits in (("reject", reject), ("flat", flat)):
        if limits is None:
            continue
        if not isinstance(limits, Mapping) or not all(
            isinstance(value, Real) and not isinstance(value, bool)
            for value in limits.values()
        ):
            raise TypeError(
                f"{option} must be a dict from channel type to peak-to-peak amplitude, "
                f"such as {{'eeg': 150e-6}}; got {limits!r}."
            )
        if not all(value >= 0 for value in limits.values()):
            raise ValueError(
                f"{option} holds peak-to-peak amplitudes, which cannot be negative or "
                f"NaN; got {limits!r}. Leave out a type that is not to be tested."
            )
        if unknown := [kind for kind in limits if kind not in types.values()]:
            raise ValueError(
                f"{option} names the type {listing(unknown)}, but the data have "
                f"{listing(sorted(set(types.values())))}."
            )
    reject, flat = reject or {}, flat or {}
    if crossed := [kind for kind in flat if flat[kind] >= reject.get(kind, np.inf)]:
        raise ValueError(
            f"flat must be below reject, or nothing passes; for {listing(crossed)} it "
            "is not."
        )
    names = [
        n for n, t in types.items() if t in {*reject, *flat} and n not in info["bads"]
    ]
    highest = np.array([reject.get(types[name], np.inf) for name in names])
    return names, highest, np.array([flat.get(types[name], 0.0) for name in names])


def _failing(
    signal: Signal, spans: Rows, window: int, highest: Array, lowest: Array
) -> Iterator[Span]:
    """Yield the windows of a segment whose usable samples fail a peak-to-peak test."""
    size = max(block_size(signal.n_channels) // window, 1) * window
    for segment, own in by_segment(spans).items():
        for _, start, stop in Span(segment, 0, signal.n_times).blocks(size):
            block: Array = np.full(
                (signal.n_channels, -(-(stop - start) // window) * window), np.nan
            )
            for span in own:
                first, last = max(span.start, start), min(span.stop, stop)
                if first < last:
                    block[:, first - start : last - start] = signal.read_finite(
                        first, last
                    )
            block = block.reshape(signal.n_channels, -1, window)
            swing = np.fmax.reduce(block, axis=2) - np.fmin.reduce(block, axis=2)
            # A sliver of a window is too short to be called flat.
            full = np.isfinite(block[0]).sum(1) > window // 2
            failed = (swing > highest[:, None]) | ((swing < lowest[:, None]) & full)
            for k in np.flatnonzero(failed.any(0)).tolist():
                yield Span(segment, start + k * window, start + (k + 1) * window)
