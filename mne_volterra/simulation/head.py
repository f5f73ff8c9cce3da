"""A spherical head with electrodes, dipoles and 1/f background activity."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeAlias

import mne
import numpy as np

from ..adapters.reporting import quiet
from ..core.base.types import Array, Term
from ..results.fit import VolterraFit

_N_BACKGROUND = 100


@cache
def _model() -> tuple[mne.channels.DigMontage, mne.Forward]:
    """Make the montage, and a forward model on a 15 mm grid."""
    montage = mne.channels.make_standard_montage("biosemi32")
    with quiet():
        info = mne.create_info(montage.ch_names, 100.0, "eeg").set_montage(montage)
        sphere = mne.make_sphere_model("auto", "auto", info)
        grid = mne.setup_volume_source_space(
            pos=15.0, sphere=sphere, mindist=8.0, exclude=20.0
        )
        return montage, mne.make_forward_solution(info, None, grid, sphere)


class Head:
    """Projects dipoles to 32 average-referenced electrodes.

    Attributes
    ----------
    info : mne.Info
        The electrodes, with the reference as an applied projector.
    positions : dict of term to array, shape (3,)
        The dipoles placed so far, in metres in head coordinates.
    """

    def __init__(self, sfreq: float) -> None:
        montage, self.forward = _model()
        gain = self.forward["sol"]["data"].astype(float)
        self._gain = (gain - gain.mean(0)).reshape(len(gain), -1, 3)
        with quiet():
            info = mne.create_info(montage.ch_names, sfreq, "eeg").set_montage(montage)
            holder = mne.EvokedArray(np.zeros((len(gain), 1)), info)
            self.info = holder.set_eeg_reference(projection=True).apply_proj().info
        self.positions: dict[Term, Array] = {}

    def dipole(
        self,
        term: Term,
        position: tuple[float, float, float],
        tilt: tuple[float, float, float] = (0, 0, 0),
    ) -> Array:
        """Get the unit-peak topography of a tilted radial dipole near a point in mm."""
        grid = self.forward["source_rr"]
        nearest = np.linalg.norm(grid - np.divide(position, 1000), axis=1).argmin()
        outward = grid[nearest] - grid.mean(0)
        self.positions[term] = grid[nearest].copy()
        topography = self._gain[:, nearest] @ (outward / np.linalg.norm(outward) + tilt)
        return topography / np.abs(topography).max()

    def noise(self, n_times: int, level: float, rng: np.random.Generator) -> Array:
        """Make 1/f activity of many dipoles, and sensor noise: ``level`` V in all."""
        freqs = np.fft.rfftfreq(n_times, 1 / self.info["sfreq"])
        shape = np.where(freqs >= 0.3, np.maximum(freqs, 0.3) ** -0.5, 0)
        gain = self._gain.reshape(len(self._gain), -1)
        gain = gain[:, rng.choice(gain.shape[1], _N_BACKGROUND, replace=False)]
        # As many series as electrodes give the same covariance as all the dipoles.
        axes, spread, _ = np.linalg.svd(gain, full_matrices=False)
        white = rng.standard_normal((2, len(gain), n_times))
        pink = axes * spread @ np.fft.irfft(np.fft.rfft(white[0]) * shape, n_times)
        noise = pink / pink.std() + 0.1 * (white[1] - white[1].mean(0))
        return level * noise / noise.std()

    def raw(
        self, data: Array, annotations: mne.Annotations | None = None
    ) -> mne.io.RawArray:
        """Wrap a recording."""
        with quiet():
            return mne.io.RawArray(data, self.info.copy()).set_annotations(annotations)

    def evoked(
        self, topography: Array, wave: Array, tmin: float, sfreq: float | None = None
    ) -> mne.Evoked:
        """Wrap a true kernel, at another rate than the data's if given."""
        info = mne.Info(**{**self.info.copy(), "sfreq": sfreq or self.info["sfreq"]})
        with quiet():
            return mne.EvokedArray(np.outer(topography, wave), info, tmin, "truth")


@dataclass
class TrueInteraction:
    """A planted second-order kernel; ``at(interval)`` gives an Evoked."""

    at: Callable[[float], mne.Evoked]


#: The planted kernels by term.
Truth: TypeAlias = dict[Term, mne.Evoked | TrueInteraction]


@dataclass(eq=False, repr=False)
class Simulation:
    """A simulated recording, and the truth behind it.

    Attributes
    ----------
    raw : mne.io.Raw | list of mne.io.Raw
        The EEG, with a montage and any events as annotations.
    inputs : object
        The second argument of the fitting function: windows, blocks or stimulus.
    kernels : dict
        By term, the true kernel as an Evoked, or with ``at`` at second order.
    dipoles : dict
        By term, its source's position in metres in head coordinates.
    forward : mne.Forward
        The head model, on a grid that holds those positions.
    """

    raw: mne.io.RawArray | list[mne.io.RawArray]
    inputs: Any
    kernels: Truth
    dipoles: dict[Term, Array]
    forward: mne.Forward

    def make_inverse(self) -> mne.minimum_norm.InverseOperator:
        """Make a minimum-norm operator for the simulated head.

        Returns
        -------
        inverse : mne.minimum_norm.InverseOperator
            With free orientations and white sensor noise.
        """
        info = (self.raw[0] if isinstance(self.raw, list) else self.raw).info
        with quiet():
            noise = mne.make_ad_hoc_cov(info)
            return mne.minimum_norm.make_inverse_operator(
                info, self.forward, noise, loose=1.0
            )

    def recovery(self, fit: VolterraFit) -> dict[Term, float]:
        """Correlate each fitted kernel with the truth, over channels and times.

        Parameters
        ----------
        fit : VolterraFit
            A fit to this simulation, with its windows and rate.

        Returns
        -------
        r : dict of term to float
            For second-order kernels, over intervals as well.
        """
        scores = {}
        for term in (term for term in self.kernels if term in fit):
            truth = self.kernels[term]
            if isinstance(truth, TrueInteraction):
                points = fit.arrays[term].sample_points(25)
                true = np.array([truth.at(float(v)).data for (v,) in points])
            else:
                points, true = [()], truth.data[None]
            fitted = np.array([fit.arrays[term].at(*point).data for point in points])
            if fitted.shape != true.shape:
                raise ValueError(
                    f"The fit's {term!r} has other channels or times than the truth."
                )
            fitted, true = fitted.ravel(), true.ravel()
            scores[term] = (
                float(np.corrcoef(fitted, true)[0, 1]) if fitted.any() else 0.0
            )
        return scores

    def __repr__(self) -> str:
        return f"<Simulation | kernels {list(self.kernels)}>"
