"""The band of an ORF or a depth map, and how data are opened as its envelope."""

from dataclasses import dataclass, replace

from mne.beamformer import Beamformer

from ...adapters.markers.scanned import Scanned
from ...adapters.recording.agreement import warn_if_envelopes_differ
from ...adapters.recording.examining import examine_signal
from ...adapters.recording.gaps import Marking
from ...adapters.recording.inverse import (
    Projection,
    check_inverse_options,
    source_projection,
)
from ...adapters.recording.opening import Selection, open_recording, without_ends
from ...adapters.recording.quantity import Quantity
from ...adapters.recording.runs import as_runs, common_rate, infos_of
from ...adapters.recording.segments import Segmented
from ...adapters.recording.space import Sensors, Sources, is_source_estimate
from ...adapters.types import Inverse, Recording
from ...core.base.checks import check_positive
from ...core.base.journal import note, record
from ...core.series.signals import Rows
from .filtering import filtered, resampled

# The band of fit_orf and modulation_depth, unless another is given.
_DEFAULT = (17, 23)


def describe_inverse(method: str, lambda2: float | None) -> str:
    """Name an inverse, which without ``lambda2`` is a beamformer."""
    if lambda2 is None:
        return f"an {method} beamformer"
    return f"{method}, with lambda2 = {lambda2:.3g}"


def check_band(fmin: float | None, fmax: float | None) -> None:
    """Require both edges of a band in Hz, or neither."""
    if (fmin is None) != (fmax is None):
        raise ValueError(
            f"Give both fmin and fmax, or neither for data that already are an "
            f"envelope; got fmin={fmin}, fmax={fmax}."
        )
    if fmin is not None:
        check_positive("fmin", fmin)
        check_positive("fmax", fmax)


@dataclass(frozen=True)
class Band:
    """A frequency band, the rate of its envelope, and any projection to sources.

    With ``fmin`` and ``fmax`` None the data already are an envelope.
    """

    fmin: float | None
    fmax: float | None
    sfreq: float
    projection: Projection | None = None

    @classmethod
    def create(
        cls,
        inst: Recording,
        fmin: float | None,
        fmax: float | None,
        sfreq: float | None,
        inverse: Inverse | None,
        method: str,
        lambda2: float,
    ) -> "Band":
        """Check the arguments against the data."""
        check_band(fmin, fmax)
        check_inverse_options(inverse, method, lambda2)
        runs = as_runs(inst)[0]
        sources = is_source_estimate(runs[0])
        rate = common_rate(runs[:1])
        if sfreq is not None:
            check_positive("sfreq", sfreq)
        given = Sources.of(runs[0]) if sources else Sensors(infos_of(runs)[0])
        # A scan chooses the band, so there the default stands for the envelope's own.
        if fmin is None or (Scanned.of(runs[0]) and (fmin, fmax) == _DEFAULT):
            fmin, fmax = given.quantity.band or (None, None)
        band = cls(fmin, fmax, float(min(sfreq or rate, rate)))
        if inverse is None:
            return band
        if sources or fmin is None or given.quantity.envelope:
            raise ValueError(
                "inverse needs sensor data that are not yet an envelope, and a band: "
                "an envelope is not linear in the data, so it cannot be projected."
            )
        used = ("LCMV", None) if isinstance(inverse, Beamformer) else (method, lambda2)
        record(inverse=used[0], lambda2=used[1])
        note("Inverse", describe_inverse(*used))
        return replace(
            band, projection=source_projection(inverse, infos_of(runs), method, lambda2)
        )

    @property
    def quantity(self) -> Quantity:
        """What the band makes of data."""
        return Quantity.envelope_of(self.fmin, self.fmax)

    @property
    def edge(self) -> float:
        """The seconds at each end of a stretch that lean on predicted data."""
        if self.fmin is None or self.fmax is None:
            return 0.0
        return 1.5 / (self.fmax - self.fmin + max(self.fmin / 4, 2))

    def settled(self, rows: Rows) -> Rows:
        """Drop the ends of each stretch, where the envelope dips."""
        return without_ends(rows, self.edge, self.sfreq) if self.edge else rows

    def open(
        self, inst: Recording, selection: Selection, marking: Marking | None = None
    ) -> tuple[Segmented, Segmented]:
        """Open data, and give their envelope and the recording it comes from."""
        projection, fitted = self.projection, selection.space
        if projection is not None:
            if is_source_estimate(as_runs(inst)[0][0]):
                raise TypeError(
                    "The fit projects sensor data itself: pass the Raw or Epochs."
                )
            if selection.picks is not None:
                raise ValueError(
                    "With inverse, the operator picks the channels. Leave picks out."
                )
            selection = replace(selection, space=projection.sensors)
        origin = open_recording(inst, selection, marking, linear=False)
        if isinstance(fitted, Sensors) and isinstance(origin.space, Sensors):
            warn_if_envelopes_differ(fitted, origin.space)
        if self.fmin is None or self.fmax is None:
            return resampled(origin, self.sfreq), origin
        band = (self.fmin, self.fmax)
        given = examine_signal(origin, band)
        if not given.envelope:
            return filtered(origin, band, self.sfreq, projection), origin
        if given != self.quantity or projection is not None:
            raise ValueError(
                f"The data already are an envelope ({given.label}). Pass its own band, "
                "or fmin=None, fmax=None, or the recording it was made from."
            )
        return resampled(origin, self.sfreq, given), origin
