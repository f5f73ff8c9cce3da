"""A reaction-time task, blocks that suppress a rhythm, and a modulated sound."""

from __future__ import annotations

import mne
import numpy as np
from scipy.signal import lfilter

from ..aespa.stimulus.stimulus import Stimulus
from ..core.base.checks import check_number, check_positive, seeded
from ..core.base.limits import check_count, check_values
from ..core.base.types import Array, Seed
from .head import Head, Simulation, TrueInteraction, Truth

# Making the noise takes this many copies of the channels' data.
_N_CHANNELS, _COPIES = 32, 5


def _bumps(times: Array, *bumps: tuple[float, float, float]) -> Array:
    """Add up Gaussians given as (height, centre, width)."""
    return np.sum(
        [h * np.exp(-0.5 * ((times - c) / w) ** 2) for h, c, w in bumps], axis=0
    )


def _times(tmin: float, tmax: float, sfreq: float) -> Array:
    return np.arange(round(tmin * sfreq), round(tmax * sfreq) + 1) / sfreq


def simulate_erv(
    n_trials: int = 300,
    *,
    sfreq: float = 100.0,
    interaction: float = 1.0,
    noise: float = 3e-6,
    random_state: Seed = None,
) -> Simulation:
    """Simulate a task in which the response follows the stimulus by 0.25 to 0.65 s.

    Parameters
    ----------
    n_trials : int
        The number of trials.
    sfreq : float
        Sampling rate in Hz.
    interaction : float
        How strongly reaction time changes the response's waveform; 0 for not at all.
    noise : float
        The standard deviation of the background, in V.
    random_state : int | numpy.random.Generator | None
        The seed.

    Returns
    -------
    simulation : Simulation
        ``inputs`` holds the windows of ``"stimulus"`` and ``"response"``.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> sim = mv.simulate_erv(100, noise=1e-6, random_state=0)
    >>> sim.recovery(mv.fit_erv(sim.raw, sim.inputs))["stimulus"] > 0.9
    True
    """
    check_count("n_trials", n_trials, 2, "trials")
    _check_sizes("n_trials", 1.65 * n_trials, sfreq, noise, interaction=interaction)
    rng, head = seeded(random_state), Head(sfreq)
    windows = {"stimulus": (-0.1, 0.8), "response": (-0.3, 0.4)}
    early, late = (_times(*window, sfreq) for window in windows.values())
    visual = head.dipole("stimulus", (15, -55, 50), (0, 0, 0.5))
    motor = head.dipole("response", (-35, 0, 90), (0, 0.7, 0))
    frontal = head.dipole(("response", "stimulus"), (0, 40, 80))
    seen = 1e-6 * _bumps(early, (5, 0.1, 0.018), (-7, 0.17, 0.028), (6, 0.38, 0.09))
    pressed = 1e-6 * _bumps(late, (-6, -0.05, 0.06), (5, 0.12, 0.05))
    per_second = interaction * 60e-6 * _bumps(late, (1, 0.1, 0.06))

    stimuli = np.round(sfreq * np.cumsum(rng.uniform(1.3, 2.0, n_trials))).astype(int)
    delays = np.round(sfreq * (0.25 + 0.4 * rng.beta(1.5, 2, n_trials))).astype(int)
    mean = delays.mean() / sfreq
    data = head.noise(stimuli[-1] + round(2 * sfreq), noise, rng)
    for stimulus, delay in zip(stimuli, delays, strict=True):
        data[:, stimulus + np.round(early * sfreq).astype(int)] += np.outer(
            visual, seen
        )
        change = np.outer(frontal, per_second * (delay / sfreq - mean))
        data[:, stimulus + delay + np.round(late * sfreq).astype(int)] += (
            np.outer(motor, pressed) + change
        )
    onsets = np.concatenate([stimuli, stimuli + delays]) / sfreq
    annotations = mne.Annotations(onsets, 0, np.repeat(list(windows), n_trials))
    kernels: Truth = {
        "stimulus": head.evoked(visual, seen, early[0]),
        "response": head.evoked(motor, pressed, late[0]),
        ("response", "stimulus"): TrueInteraction(
            lambda interval: head.evoked(
                frontal, per_second * (interval - mean), late[0]
            )
        ),
    }
    return Simulation(
        head.raw(data, annotations), windows, kernels, head.positions, head.forward
    )


def simulate_orf(
    n_blocks: int = 60,
    *,
    sfreq: float = 200.0,
    depth: float = 30.0,
    rebound: float = 30.0,
    noise: float = 3e-6,
    random_state: Seed = None,
) -> Simulation:
    """Simulate a 20 Hz rhythm that blocks of 0.5 to 4 s suppress, and that rebounds.

    Parameters
    ----------
    n_blocks : int
        The number of blocks, 5 to 7 s apart.
    sfreq : float
        Sampling rate in Hz.
    depth : float
        The suppression in a sustained block, in percent of rest.
    rebound : float
        The peak of the offset response, in percent of rest.
    noise : float
        The standard deviation of the background, in V.
    random_state : int | numpy.random.Generator | None
        The seed.

    Returns
    -------
    simulation : Simulation
        ``inputs`` is ``"touch"``. The kernels are those of the noise-free envelope, at
        50 Hz.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> sim = mv.simulate_orf(20, random_state=0)
    >>> sim.inputs, len(sim.raw.annotations)
    ('touch', 20)
    """
    check_count("n_blocks", n_blocks, 2, "trials")
    _check_sizes("n_blocks", 8 * n_blocks, sfreq, noise, depth=depth, rebound=rebound)
    rng, head = seeded(random_state), Head(sfreq)
    rolandic = 6e-6 * head.dipole("onset", (-35, 0, 90), (0, 0.3, 0))
    head.positions["offset"] = head.positions["onset"]
    lags = np.arange(100) / 50
    onset_kernel, offset_kernel = (
        lags * np.exp(-lags / 0.2),
        lags**2 * np.exp(-lags / 0.2),
    )
    onset_kernel *= -depth / 100 / onset_kernel.sum()
    offset_kernel *= rebound / 100 / offset_kernel.max()

    lengths = rng.permutation(np.resize([25, 50, 100, 200], n_blocks))
    offsets = np.cumsum(lengths + rng.integers(250, 351, n_blocks))
    inputs = np.zeros((2, offsets[-1] + 250))
    for offset, length in zip(offsets, lengths, strict=True):
        inputs[0, offset - length : offset] = inputs[1, offset] = 1
    boxcar, impulses = (np.convolve(u, np.full(10, 0.1), "same") for u in inputs)
    level = 1 + lfilter(onset_kernel, 1, boxcar) + lfilter(offset_kernel, 1, impulses)

    times = np.arange(round(len(level) / 50 * sfreq)) / sfreq
    drift = np.cumsum(rng.standard_normal(len(times))) * 0.5 / np.sqrt(sfreq)
    rhythm = np.interp(times, np.arange(len(level)) / 50, level) * np.cos(
        2 * np.pi * 20 * times + drift
    )
    data = np.outer(rolandic, rhythm) + head.noise(len(times), noise, rng)
    annotations = mne.Annotations((offsets - lengths) / 50, lengths / 50, "touch")
    kernels: Truth = {
        "onset": head.evoked(np.abs(rolandic), onset_kernel, 0, 50.0),
        "offset": head.evoked(np.abs(rolandic), offset_kernel, 0, 50.0),
    }
    return Simulation(
        head.raw(data, annotations), "touch", kernels, head.positions, head.forward
    )


def simulate_aespa(
    n_runs: int = 5,
    *,
    duration: float = 120.0,
    sfreq: float = 128.0,
    quadratic: float = 1.0,
    noise: float = 3e-6,
    random_state: Seed = None,
) -> Simulation:
    """Simulate listening to noise whose amplitude changes 60 times a second.

    Parameters
    ----------
    n_runs : int
        The number of runs, each with its own modulation.
    duration : float
        Their length in seconds.
    sfreq : float
        Sampling rate in Hz.
    quadratic : float
        The strength of the second-order response; 0 for a linear system.
    noise : float
        The standard deviation of the background, in V.
    random_state : int | numpy.random.Generator | None
        The seed.

    Returns
    -------
    simulation : Simulation
        ``raw`` and ``inputs`` are lists of Raw and of :class:`Stimulus`. The kernels
        have the default windows of :func:`fit_aespa`.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> sim = mv.simulate_aespa(3, duration=20, sfreq=64, random_state=0)
    >>> len(sim.raw), len(sim.inputs)
    (3, 3)
    """
    check_count("n_runs", n_runs, 1, "trials")
    check_positive("duration", duration)
    # The runs are made one at a time, so only one needs room to work in.
    seconds = duration * (1 + n_runs / _COPIES)
    _check_sizes("n_runs, duration", seconds, sfreq, noise, quadratic=quadratic)
    rng, head = seeded(random_state), Head(sfreq)
    auditory = head.dipole("stimulus", (-45, 0, 50), (1, 0.6, 1.5))
    head.positions["stimulus", "stimulus"] = head.positions["stimulus"]
    window, lags = _times(-0.2, 0.4, sfreq), _times(0, 0.4, sfreq)
    # Weights are per sample, so they shrink as samples get closer.
    linear = (
        500e-6
        / sfreq
        * _bumps(window, (0.6, 0.05, 0.012), (-1, 0.1, 0.018), (0.7, 0.18, 0.025))
    )
    linear[window < 0] = 0
    fast, slow = (_bumps(lags, (1, centre, 0.018)) / sfreq for centre in (0.08, 0.14))
    strength = quadratic * 0.06
    surface = strength * (
        np.outer(fast, fast) - 0.6 * (np.outer(fast, slow) + np.outer(slow, fast))
    )

    n_times, n_values = round(duration * sfreq), int(np.ceil(duration * 60)) + 1
    values = np.clip(0.5 + rng.standard_normal((n_runs, n_values)) / 6, 0, 1)
    held = values[:, (np.arange(n_times) * 60 / sfreq + 1e-9).astype(int)]
    raws = []
    for x in held - held.mean():
        first, second = lfilter(fast, 1, x), lfilter(slow, 1, x)
        response = lfilter(linear[window >= 0], 1, x) + strength * first * (
            first - 1.2 * second
        )
        raws.append(
            head.raw(np.outer(auditory, response) + head.noise(n_times, noise, rng))
        )

    def diagonal(interval: float) -> mne.Evoked:
        wave = surface.diagonal(round(interval * sfreq))
        return head.evoked(auditory, np.pad(wave, (0, len(lags) - len(wave))), 0)

    kernels: Truth = {
        "stimulus": head.evoked(auditory, linear, window[0]),
        ("stimulus", "stimulus"): TrueInteraction(diagonal),
    }
    stimuli = [Stimulus(x, 60.0, method="hold") for x in values]
    return Simulation(raws, stimuli, kernels, head.positions, head.forward)


def _check_sizes(
    length: str, seconds: float, sfreq: float, noise: float, **strengths: float
) -> None:
    check_positive("sfreq", sfreq)
    n_values = float(seconds) * sfreq * _N_CHANNELS * _COPIES
    check_values(n_values, "This simulation", f"Lower {length} or sfreq")
    for name, size in ({"noise": noise} | strengths).items():
        for each in np.ravel(size).tolist():  # noise can differ by channel
            if not isinstance(each, bool):  # False leaves that part out
                check_number(name, each, 0 if name == "noise" else -np.inf)
