"""The amplitude envelope of a frequency band."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ...adapters.recording.annotating import mark_unusable
from ...adapters.recording.opening import Selection
from ...adapters.recording.rebuild import build_like, gather
from ...adapters.recording.runs import listed
from ...adapters.recording.segments import Segmented
from ...adapters.reporting import reporting
from ...adapters.types import (
    Instance,
    Inverse,
    InverseMethod,
    Picks,
    Recording,
    Run,
    Thresholds,
    Verbose,
)
from ...core.base.types import Array
from ...core.series.signals import ArraySignal, Span
from .analytic import EnvelopeSignal
from .band import Band
from .filtering import analytic_filter


def band_envelope(
    inst: Recording,
    fmin: float,
    fmax: float,
    *,
    sfreq: float | None = 50,
    inverse: Inverse | None = None,
    method: InverseMethod = "dSPM",
    lambda2: float = 1 / 9,
    picks: Picks = None,
    reject: Thresholds = None,
    flat: Thresholds = None,
    reject_by_annotation: bool = True,
    verbose: Verbose = None,
) -> Instance | list[Run]:
    """Band-pass, take the magnitude of the analytic signal, and resample.

    No filter crosses a join or a bad span. Across a bad span the envelope holds its
    last value, and a Raw keeps or gains a BAD annotation there. Projectors are applied
    first.

    Parameters
    ----------
    inst : Raw | Epochs | SourceEstimate | path-like | list
        The data, or a list of runs. Never modified, and need not be preloaded.
    fmin, fmax : float
        The band in Hz, filtered as by :meth:`mne.io.Raw.filter`.
    sfreq : float | None
        The rate of the envelope in Hz, at most that of the data. None keeps theirs.
    inverse : InverseOperator | Beamformer | None
        Project the analytic signal to the sources, and pool orientations as √Σ|z|².
    method : str
        The inverse method, as in :func:`mne.minimum_norm.apply_inverse`.
    lambda2 : float
        Its regularisation.
    picks : str | array-like | None
        The channels, by default the good data channels.
    reject, flat : dict of str to float | None
        Peak-to-peak limits by channel type, tested on each epoch or second of the
        unfiltered data.
    reject_by_annotation : bool
        Whether to leave out BAD spans.
    verbose : bool | str | int | None
        MNE's log level.

    Returns
    -------
    envelope : Raw | Epochs | SourceEstimate | list
        Of the same kind as ``inst``. With ``inverse``, a source estimate for each run
        or epoch.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> raw = mv.simulate_orf(20, sfreq=100, random_state=0).raw
    >>> mv.band_envelope(raw, 17, 23).info["sfreq"]
    50.0
    """
    with reporting(verbose):
        inst = listed(inst)
        band = Band.create(inst, fmin, fmax, sfreq, inverse, method, lambda2)
        recording, origin = band.open(
            inst, Selection(picks, reject, flat, reject_by_annotation)
        )
        return build_envelope(recording, origin)


def build_envelope(recording: Segmented, origin: Segmented) -> Instance | list[Run]:
    """Compute a whole envelope, as data of the kind that it was taken of."""
    built = build_like(recording, recording.space, envelope_arrays(recording), origin)
    mark_unusable(built if isinstance(built, list) else [built], recording)
    return built


def array_envelope(data: ArrayLike, sfreq: float, fmin: float, fmax: float) -> Array:
    """Compute :func:`band_envelope` along the last axis of an array, at its own rate.

    This suits ``raw.apply_function`` and ``epochs.apply_function``, which know nothing
    of joins or BAD spans. It is much faster with ``channel_wise=False``.

    Parameters
    ----------
    data : array, shape (..., n_times)
        The signals.
    sfreq : float
        Their sampling rate in Hz.
    fmin, fmax : float
        The band in Hz.

    Returns
    -------
    envelope : array, shape (..., n_times)
        The amplitude in that band.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_volterra as mv
    >>> rhythm = 3 * np.sin(2 * np.pi * 20 * np.arange(1000) / 200)
    >>> print(mv.array_envelope(rhythm, 200, 17, 23)[500].round(1))
    3.0
    """
    data = np.asarray(data)
    if np.iscomplexobj(data) or data.ndim == 0:
        raise TypeError(
            f"Expected a real array with time last; got {data.dtype} of shape "
            f"{data.shape}."
        )
    source = ArraySignal(data.reshape(-1, data.shape[-1]))
    whole = Span(0, 0, source.n_times)
    signal = EnvelopeSignal(source, [whole], 1.0, analytic_filter(sfreq, fmin, fmax))
    return signal.read(0, source.n_times).reshape(data.shape)


def envelope_arrays(recording: Segmented) -> list[Array]:
    """Compute a whole envelope per run or epoch, holding its level across bad spans."""
    arrays = gather(
        recording,
        recording.signals[0].n_channels,
        lambda span: recording.signals[span.segment].read(span.start, span.stop),
    )
    for data in arrays:
        good = np.flatnonzero(np.isfinite(data[0]))
        missing = np.flatnonzero(~np.isfinite(data[0]))
        nearest = np.maximum(np.searchsorted(good, missing) - 1, 0)
        data[:, missing] = data[:, good[nearest]] if len(good) else 0
    return arrays
