"""Sound as a stimulus: the envelope of a file, and the AESPA paper's noise."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import fft
from scipy.io import wavfile
from scipy.signal import hilbert

from ...adapters.optional import require
from ...adapters.types import FileName
from ...core.base.checks import check_integer, check_positive, seeded
from ...core.base.disk import writing
from ...core.base.limits import check_values
from ...core.base.types import Array, Seed
from .files import is_array_file
from .stimulus import Stimulus

# The modulator's Gaussian values have this many standard deviations to either limit.
_HEADROOM = 3.0


def audio_envelope(
    fname: FileName,
    sfreq: float = 512.0,
    *,
    power: float = 1.0,
    onset: float | str = 0.0,
) -> Stimulus:
    """Read the broadband envelope of an audio file.

    Parameters
    ----------
    fname : path-like
        A sound file that ``soundfile`` reads. Its channels' envelopes are averaged.
        For .mat and .npy files use :func:`read_stimulus`.
    sfreq : float
        The rate of the envelope in Hz.
    power : float
        The exponent that compresses it; 0.6 approximates loudness.
    onset : float | str
        When it starts in the recording, as for :class:`Stimulus`.

    Returns
    -------
    stimulus : Stimulus
        The magnitude of the analytic signal, resampled with anti-aliasing.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> mv.modulated_noise(duration=2, random_state=0).save("sound.wav")
    >>> mv.audio_envelope("sound.wav", sfreq=128).data.shape
    (256,)
    """
    check_positive("sfreq", sfreq)
    check_positive("power", power)
    soundfile = require("soundfile", "audio", "Reading audio")
    if not Path(fname).is_file():
        raise FileNotFoundError(f"There is no file {fname}.")
    try:
        # libsndfile opens MATLAB files, whatever their name, and makes up a rate.
        if is_array_file(fname) or soundfile.info(fname).format in ("MAT4", "MAT5"):
            raise ValueError(
                f"{fname} holds arrays, not sound. Read it with read_stimulus, under "
                "a name that ends in .mat or .npy."
            )
        audio, rate = soundfile.read(fname, always_2d=True)
    except soundfile.LibsndfileError as error:
        raise ValueError(
            f"{fname} is not audio that can be read ({error}). Convert it to WAV."
        ) from None
    check_values(
        len(audio) / rate * sfreq, f"An envelope at {sfreq:g} Hz", "Lower sfreq"
    )
    # The padding keeps the end from wrapping into the start.
    n_fft = fft.next_fast_len(len(audio) + rate // 10)
    envelope = np.mean([np.abs(hilbert(x, n_fft)[: len(x)]) for x in audio.T], axis=0)
    full_rate = Stimulus(envelope**power, rate, onset, "resample")
    return replace(full_rate, data=full_rate.sampled(sfreq)[0], sfreq=sfreq)


@dataclass(eq=False)
class ModulatedNoise:
    """Amplitude-modulated noise, and the signal that modulates it.

    Attributes
    ----------
    audio : array, shape (n_samples,)
        The sound, between -1 and 1.
    sfreq : int
        Its rate in Hz.
    modulation : Stimulus
        The values x, between 0 and 1, to pass to :func:`fit_aespa`.
    """

    audio: Array
    sfreq: int
    modulation: Stimulus

    def save(self, fname: FileName, *, overwrite: bool = False) -> None:
        """Write the sound as 16-bit WAV.

        Parameters
        ----------
        fname : path-like
            The file.
        overwrite : bool
            Whether to replace an existing file.
        """
        samples = np.round(self.audio * 32767).astype(np.int16)
        with writing(fname, overwrite) as draft:
            wavfile.write(draft, self.sfreq, samples)


def modulated_noise(
    duration: float = 120.0,
    *,
    sfreq: int = 44100,
    rate: float = 60.0,
    random_state: Seed = None,
) -> ModulatedNoise:
    """Make the stimulus of Power, Reilly and Lalor (2011).

    A Gaussian carrier is scaled by 10^(2x), mapped to the range 0 to 1 and interpolated
    between the middles of the modulation periods. x is Gaussian, clipped to 0 to 1.

    Parameters
    ----------
    duration : float
        The length in seconds.
    sfreq : int
        The audio rate in Hz.
    rate : float
        Modulation values per second.
    random_state : int | numpy.random.Generator | None
        The seed. The modulation depends on it, and not on ``sfreq``.

    Returns
    -------
    noise : ModulatedNoise
        The sound and its modulation.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> noise = mv.modulated_noise(duration=2, random_state=0)
    >>> noise.save("sound.wav")
    >>> noise.modulation.sfreq
    60.0
    """
    check_positive("duration", duration)
    check_positive("rate", rate)
    check_integer("sfreq", sfreq, 1)
    what = f"Making {duration:g} s of noise"
    check_values(
        4.0 * duration * max(sfreq, rate), what, "Lower duration, sfreq or rate"
    )
    rng = seeded(random_state)
    x = np.clip(
        0.5 + rng.standard_normal(max(round(duration * rate), 1)) / (2 * _HEADROOM),
        0,
        1,
    )
    times = np.arange(round(duration * sfreq)) / sfreq
    gain = np.interp(times, (np.arange(len(x)) + 0.5) / rate, (10 ** (2 * x) - 1) / 99)
    audio = gain * rng.standard_normal(len(times))
    return ModulatedNoise(
        audio / np.abs(audio).max(), sfreq, Stimulus(x, rate, method="hold")
    )
