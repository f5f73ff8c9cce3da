"""A stimulus at its own sampling rate."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, TypeAlias

import numpy as np

from ...core.base.checks import check_number, check_option, check_positive
from ...core.base.limits import check_values
from ...core.base.types import Array
from ...core.series.resampling import resample_at

Sampling: TypeAlias = Literal["auto", "hold", "resample"]

# Two clocks of the same nominal rate differ by less than this share.
_DRIFT = 2e-4
# FIF files round a rate by less than this share.
_ROUNDING = 1e-7
# The two rates are in a simple ratio if they meet within this many stimulus values.
_SIMPLE = 16


@dataclass(eq=False)
class Stimulus:
    """A stimulus with its own sampling rate and start time.

    Only the data recorded while it plays are fitted.

    Parameters
    ----------
    data : array, shape (n_times,) | (n_features, n_times)
        The values.
    sfreq : float
        Their rate in Hz.
    onset : float | str
        When it starts, to the nearest sample of the data: seconds from the first
        sample of the run or epoch, or the name of an annotation or stim-channel
        code. Each such marker is one presentation.
    method : "auto" | "hold" | "resample"
        ``"hold"`` keeps each value until the next, as a screen or the AESPA modulator
        does. ``"resample"`` treats them as samples of a smooth signal, with
        anti-aliasing. ``"auto"`` holds a stimulus that is slower than the data, and
        resamples one that is faster, or slower only by the drift of a clock.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_volterra as mv
    >>> envelope = np.random.default_rng(0).random(600)
    >>> mv.Stimulus(envelope, sfreq=60, onset="start").data.shape
    (600,)
    """

    data: Array
    sfreq: float
    onset: float | str = 0.0
    method: Sampling = "auto"

    def __post_init__(self) -> None:
        check_positive("sfreq", self.sfreq)
        check_onset(self.onset)
        check_option("method", self.method, ("auto", "hold", "resample"))
        self.data = np.asarray(self.data, dtype=float)
        shape = self.data.shape
        if len(shape) == 2 and shape[0] > shape[1]:
            raise ValueError(
                f"Stimulus data need time last; got shape {shape}. Transpose them."
            )
        if (
            len(shape) not in (1, 2)
            or self.data.size == 0
            or not np.isfinite(self.data).all()
        ):
            raise ValueError(
                "Stimulus data must be finite, of shape (n_times,) or (n_features, "
                f"n_times); got shape {shape}."
            )

    @property
    def duration(self) -> float:
        """The length in seconds."""
        return self.data.shape[-1] / self.sfreq

    def sampled(self, sfreq: float) -> Array:
        """Get the values at another rate.

        Parameters
        ----------
        sfreq : float
            The rate in Hz.

        Returns
        -------
        values : array, shape (n_features, n_samples)
            The stimulus, held or resampled.
        """
        data, period = np.atleast_2d(self.data), self.sfreq / sfreq
        check_values(
            (len(data) + 2) * self.duration * sfreq,
            f"A Stimulus that lasts {self.duration:.3g} s",
            f"Check its sfreq, {self.sfreq:g}, which is in values per second.",
        )
        positions = np.arange(max(round(self.duration * sfreq), 1)) * period
        slower = period < 1 - _DRIFT or abs(period - 1) < _ROUNDING
        if self.method == "hold" or (self.method == "auto" and slower):
            held = (positions + _lead(period)).astype(int)
            return data[:, np.minimum(held, data.shape[1] - 1)]
        return resample_at(data.T, positions, period).T

    def __repr__(self) -> str:
        size = f"{self.duration:g} s at {self.sfreq:g} Hz"
        return f"<Stimulus | {size}, onset {self.onset!r}>"


def check_onset(onset: float | str) -> None:
    """Require seconds, or the name of a marker."""
    if not isinstance(onset, str):
        check_number("onset", np.asarray(onset)[()])


def _lead(period: float) -> float:
    """Tell how much earlier, in stimulus samples, a held value may be taken up.

    At a simple ratio of rates, values change exactly on samples of the data, so the
    least drift would delay them by a whole sample. Half the step between the possible
    positions changes nothing at the exact ratio, and rounds any drift to the nearest.
    """
    ratio = Fraction(1 / period).limit_denominator(_SIMPLE)
    return 0.5 / ratio.numerator if abs(ratio * period - 1) < _DRIFT else 1e-9
