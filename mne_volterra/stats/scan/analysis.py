"""Run one analysis on the envelope of each frequency band."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ...adapters.recording.runs import as_runs, common_rate, listed
from ...adapters.recording.space import is_source_estimate
from ...adapters.reporting import reporting
from ...adapters.types import Picks, Recording, Verbose
from ...core.base.checks import check_positive
from ...core.base.interception import intercepting
from ...core.base.journal import journal, muted, note, track
from ...core.base.types import Array
from ...orf.depth.result import ModulationDepth
from ...orf.envelope.bank import EnvelopeBank
from ...results.fit import VolterraFit
from .result import BandScan
from .wording import in_hertz, warn_once


def scan_bands(
    function: Callable[[Recording], VolterraFit | ModulationDepth],
    inst: Recording,
    freqs: ArrayLike,
    *,
    width: ArrayLike = 2.0,
    sfreq: float | None = 50,
    picks: Picks = None,
    verbose: Verbose = None,
) -> BandScan:
    """Run an analysis on the amplitude envelope of each frequency band.

    With :func:`fit_erv`, this is time-frequency analysis with the overlap between
    responses removed. The data are read once, and one envelope is held at a time.

    Parameters
    ----------
    function : callable
        Takes a band's envelope, which is of the same kind as ``inst``, and returns a
        fit or a depth map of it. :func:`fit_orf` and :func:`modulation_depth` need no
        ``fmin`` and ``fmax`` there.
    inst : Raw | Epochs | path-like | list
        The sensor data, or a list of runs. Never modified, and need not be preloaded.
    freqs : array, shape (n_freqs,)
        The middle of each band in Hz, increasing.
    width : float | array, shape (n_freqs,)
        The width in Hz that each band passes in full. The default resolves about as
        much as Morlet wavelets of 7 cycles: see Notes.
    sfreq : float | None
        The rate of the envelopes in Hz, at most that of the data. None keeps theirs.
    picks : str | array-like | None
        The channels, by default the good data channels.
    verbose : bool | str | int | None
        MNE's log level.

    Returns
    -------
    scan : BandScan
        ``scan[10]`` is the result at 10 Hz, and ``scan.to_tfr("cue")`` an
        :class:`mne.time_frequency.AverageTFR` in percent of rest.

    Notes
    -----
    **Bands.** Each envelope is that of :func:`band_envelope` from ``freq - width / 2``
    to ``freq + width / 2``, less what the filter passes at under 1%. The filter's
    slopes add ``max(freq / 4, 2)`` Hz to its width at half height. A Morlet wavelet is
    as wide if it has ``n_cycles = 2.35 * freq / (width + max(freq / 4, 2))``. By
    default that is 5 cycles at 10 Hz, 7 at 20 Hz and 8 at 40 Hz. No band is narrower
    than a wavelet of 9 cycles. Neighbouring bands overlap, so their results are not
    independent.

    **Amplitude.** Responses are taken to add in amplitude, and not in power or
    decibels. A small change in power is twice the percentage given here.

    **Runs.** If they differ in their events or conditions, fits first scale each run to
    their mean resting level.

    **Events.** This package's functions find the recording's annotations and stim
    channel through the envelope, and take events arrays in the recording's samples.
    Each event moves to the nearest sample of the envelope. MNE's own functions see only
    the annotations, so use :func:`mne.events_from_annotations` for them.

    **Bad data.** No filter crosses a join or a BAD span. The ends of each stretch or
    epoch, where an envelope dips, are left out of the fits: 0.35 s at 10 Hz by default.
    ``reject`` inside ``function`` would test the envelope, so annotate the data first.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> raw = mv.simulate_orf(20, sfreq=100, random_state=0).raw
    >>> scan = mv.scan_bands(lambda x: mv.modulation_depth(x, "touch"), raw, [10, 20])
    >>> scan[20].peak().depth > 20
    True
    """
    if not callable(function):
        raise TypeError(
            "function must take an envelope and return its fit or depth map, as "
            f"lambda x: fit_erv(x, windows) does; got {type(function).__name__}."
        )
    with reporting(verbose) as summary:
        inst = listed(inst)
        runs = as_runs(inst)[0]
        if is_source_estimate(runs[0]):
            raise TypeError(
                "scan_bands takes sensor data. At the sources, call fit_orf or "
                "modulation_depth for each band, with inverse=."
            )
        rate = common_rate(runs)
        if sfreq is not None:
            check_positive("sfreq", sfreq)
        sfreq = float(min(sfreq or rate, rate))
        freqs, bands = _bands(freqs, width, rate)
        bank = EnvelopeBank(inst, bands.tolist(), sfreq, picks)
        note("Envelope", f"of each band, at {sfreq:g} Hz")
        results, held = [], []
        for k in track(range(len(freqs)), len(freqs), "Bands"):
            with intercepting(warnings.filters), journal(), muted() as own:
                try:
                    result = function(bank.envelope(k))
                except Exception as error:
                    error.add_note(f"This happened in the band at {freqs[k]:g} Hz.")
                    raise
            _require_of_band(result, bands[k])
            results.append(result)
            held.append(own)
        for topic, text in results[0].summary.facts.items():
            if all(each.summary.facts.get(topic) == text for each in results):
                summary.facts.setdefault(topic, text)
        warn_once(held, freqs)
    return BandScan(freqs, bands, results, summary)


def _bands(freqs: ArrayLike, width: ArrayLike, rate: float) -> tuple[Array, Array]:
    """Check the frequencies, and give them with their bands' edges, shape (n, 2)."""
    middles, widths = np.array(freqs, float, ndmin=1), np.asarray(width, float)
    if middles.ndim != 1 or not len(middles) or not (np.diff(middles) > 0).all():
        raise ValueError(f"freqs must be increasing frequencies in Hz; got {freqs!r}.")
    if widths.shape not in ((), middles.shape) or not (widths > 0).all():
        raise ValueError(
            f"width must be positive, with one value or {len(middles)}; got {width!r}."
        )
    bands = np.column_stack([middles - widths / 2, middles + widths / 2])
    if (outside := ~((bands[:, 0] > 0) & (bands[:, 1] < rate / 2))).any():
        raise ValueError(
            f"Every band must lie between 0 and {rate / 2:g} Hz, the Nyquist frequency "
            f"of the data. Leave out {in_hertz(middles[outside])}, or reduce width."
        )
    return middles, bands


def _require_of_band(result: object, band: Array) -> None:
    if not isinstance(result, VolterraFit | ModulationDepth):
        raise TypeError(
            "function must return a fit or a depth map; got "
            f"{type(result).__name__}. Test a band afterwards, through scan[freq]."
        )
    if result.quantity != result.quantity.envelope_of(*band):
        raise ValueError(
            f"function was given the envelope at {band[0]:g}-{band[1]:g} Hz, but its "
            f"result is of other data ({result.quantity.label}). Analyse its argument, "
            "as lambda x: fit_erv(x, windows) does."
        )
