"""The matrices Q(f) of Hansen's decomposition, and their truncated inverse."""

import numpy as np
from scipy.linalg import pinvh

from ...core.base.types import Array
from ...core.design.events import EventDesign, from_position, span_edges, to_position
from ...core.series.signals import Rows
from ..events.trials import EventTable, Trials
from ..model import ERVModel
from .identifiability import Separability


class SpectralDesign:
    """Trials cut to one length, and the phase of each event within its trial.

    Parameters
    ----------
    model : ERVModel
        The terms.
    design : EventDesign
        The events' windows and weights.
    table : EventTable
        The events.
    epoch_length : int
        Samples per epoch, if the events are epoched. Otherwise trials are cut just
        long enough to hold every window.

    Attributes
    ----------
    n_fft : int
        Samples per trial.
    starts : array of int, shape (n_trials,)
        The position of each trial's first sample.
    freqs : array, shape (n_freqs,)
        The frequencies of a trial's transform in Hz.
    n_lags : array of int, shape (n_regressors,)
        The window length of each regressor.
    """

    def __init__(
        self, model: ERVModel, design: EventDesign, table: EventTable, epoch_length: int
    ) -> None:
        trials = Trials(table, model.trial_start)
        self._model, self._trains = model, design.trains
        self._numbers = [trials.numbers[name] for name in model.lags]
        if table.epoched:
            self.n_fft = epoch_length
            self.starts = to_position(from_position(trials.anchors)[0], 0)
        else:
            self.starts = trials.anchors
            begins, ends = self._extents()
            self.n_fft = int(ends.max() - begins.min())
            self.starts = trials.anchors + begins.min()
        self.anchors = trials.anchors
        self.freqs = np.fft.rfftfreq(self.n_fft, 1 / model.sfreq)
        self.n_lags = np.concatenate(
            [np.full(train.weights.shape[1], train.n_lags) for train in self._trains]
        )
        if self.n_lags.max() > self.n_fft:
            raise ValueError(
                f"A window of {self.n_lags.max()} samples is longer than the epochs "
                f"({self.n_fft}). Shorten it, or cut longer epochs."
            )

    def whole_trials(self, rows: Rows) -> Array:
        """Find the trials that lie entirely within ``rows``."""
        starts, stops = span_edges(rows)
        span = np.searchsorted(starts, self.starts, side="right") - 1
        return np.flatnonzero((span >= 0) & (self.starts + self.n_fft <= stops[span]))

    def n_overhanging(self) -> int:
        """Count the windows that stick out of their trial."""
        begins, ends = self._extents()
        return int(np.sum((begins < 0) | (ends > self.n_fft)))

    def n_intruded(self, trials: Array) -> int:
        """Count the trials that a window of another trial reaches into."""
        intruded = np.zeros(len(trials), bool)
        starts = self.starts[trials]
        for train, numbers in zip(self._trains, self._numbers, strict=True):
            first, last = train.reaching(starts, starts + self.n_fft)
            own = np.bincount(numbers[numbers >= 0], minlength=len(self.starts))
            intruded |= last - first > own[trials]
        return int(intruded.sum())

    def matrices(self, trials: Array, freqs: Array) -> Array:
        """Build Q(f) for some trials, shape (n_freqs, n_trials, n_regressors)."""
        row = np.full(len(self.starts) + 1, -1)
        row[trials] = np.arange(len(trials))
        parts = []
        for train, numbers in zip(self._trains, self._numbers, strict=True):
            events = np.flatnonzero(row[numbers] >= 0)
            delays = (train.starts - self.starts[numbers])[events] / self._model.sfreq
            phases = np.exp(-2j * np.pi * np.outer(delays, freqs))
            part = np.zeros((len(trials), len(freqs), train.weights.shape[1]), complex)
            terms = phases[:, :, None] * train.weights[events, None, :]
            np.add.at(part, row[numbers[events]], terms)
            parts.append(part)
        return np.dstack(parts).swapaxes(0, 1)

    def power(self, trials: Array) -> Array:
        """Sum each regressor's squared weights over some trials."""
        return np.concatenate(
            [
                (train.weights[np.isin(numbers, trials)] ** 2).sum(0)
                for train, numbers in zip(self._trains, self._numbers, strict=True)
            ]
        )

    def parseval(self) -> Array:
        """Get the weights that turn a one-sided |spectrum|² into a sum of squares."""
        weights = np.full(len(self.freqs), 2 / self.n_fft)
        weights[[0, -1] if self.n_fft % 2 == 0 else 0] /= 2
        return weights

    def outside(self) -> Array:
        """Mark the samples beyond each window, shape (n_fft, n_regressors)."""
        return np.arange(self.n_fft)[:, None] >= self.n_lags

    def levelling(self, null_space: Array) -> Array:
        """Map each waveform's sum outside its window to the constant to add to it.

        0 Hz cannot tell which kernel a constant belongs to. Of the answers that fit
        equally well, this picks the one that is closest to zero outside the windows.
        """
        lengths = self.outside().sum(0)
        projector = (null_space @ null_space.conj().T).real
        normal = projector * lengths @ projector
        return -pinvh(normal, atol=1e-6)

    def separability(self, inverse: "SpectralInverse", power: Array) -> Separability:
        """Carry each frequency's covariance through the levelling to the windows."""
        covariance, outside = inverse.covariance(), self.outside()
        levelling = self.levelling(inverse.null_space(0))
        mixing = levelling * np.fft.rfft(outside, axis=0).conj()[:, None, :]
        inside = np.fft.rfft(~outside, axis=0).conj() / self.n_lags
        shared = inside[:, :, None] * (covariance @ _adjoint(mixing))
        total = covariance + shared + _adjoint(shared)
        total += mixing @ covariance @ _adjoint(mixing)
        gain = np.tensordot(self.parseval(), total, 1).real
        lost = np.diagonal(inverse.null_projector()[1:].sum(0)).real > 1e-6
        result = Separability({}, {}, gain)
        for term, place in self._model.component_rows().items():
            result.gains[term] = gain[place, place]
            inflation = gain.diagonal()[place].mean() * power[place].mean()
            result.inflation[term] = np.inf if lost[place].any() else float(inflation)
        return result

    def _extents(self) -> tuple[Array, Array]:
        """Get where each window begins and ends, from the start of its trial."""
        begins, ends = [], []
        for train, numbers in zip(self._trains, self._numbers, strict=True):
            begins.append(
                train.starts[numbers >= 0] - self.starts[numbers[numbers >= 0]]
            )
            ends.append(begins[-1] + train.n_lags)
        return np.concatenate(begins), np.concatenate(ends)


def _adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)


class SpectralInverse:
    """Eq. 7: a complex SVD per frequency, with small singular values zeroed.

    Parameters
    ----------
    q : array, shape (n_freqs, n_rows, n_regressors)
        Q(f), or a triangular factor with the same singular values.
    alphas : array, shape (n_regressors,)
        Ridge weights. Infinity leaves a regressor out.
    truncation : float
        Singular values below this share of the largest at any frequency are zeroed.
    noise : array, shape (n_freqs,) | float
        The variance that white noise has in the rows of ``q``, after any whitening.

    Attributes
    ----------
    singular_values : array, shape (n_freqs, n_kept)
        In decreasing order.
    truncated : array of bool, shape (n_freqs, n_kept)
        Which were zeroed.
    """

    def __init__(
        self, q: Array, alphas: Array, truncation: float, noise: Array | float = 1.0
    ) -> None:
        kept = np.isfinite(alphas)
        ridge = np.diag(np.sqrt(alphas[kept]))
        stacked = np.hstack(
            [q[..., kept], np.broadcast_to(ridge, (len(q), *ridge.shape))]
        )
        u, values, vh = np.linalg.svd(stacked, full_matrices=False)
        self.singular_values, self._noise = values, np.reshape(noise, (-1, 1, 1))
        self.truncated = values <= truncation * values.max()
        self._v = np.zeros((len(q), len(alphas), kept.sum()), complex)
        self._v[:, kept] = _adjoint(vh)
        reciprocal = ~self.truncated / np.where(self.truncated, 1, values)
        self._matrix = self._v * reciprocal[:, None] @ _adjoint(u[:, : q.shape[1]])

    def __call__(self, spectra: Array) -> Array:
        """Solve for a(f), shape (n_freqs, n_regressors, n_channels)."""
        return self._matrix @ spectra

    def covariance(self) -> Array:
        """Get the covariance of a(f) under unit white noise."""
        return self._noise * (self._matrix @ _adjoint(self._matrix))

    def null_space(self, index: int) -> Array:
        """Get the directions truncated at one frequency."""
        return self._v[index][:, self.truncated[index]]

    def null_projector(self) -> Array:
        """Get the projector on the truncated directions at each frequency."""
        return self._v * self.truncated[:, None] @ _adjoint(self._v)


def per_regressor(model: ERVModel, values: Array) -> Array:
    """Repeat one value per term for each of the term's waveforms."""
    return np.repeat(values, [model.size(term) for term in model.event_terms])
