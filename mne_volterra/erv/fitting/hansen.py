"""Hansen's solver: least squares at each frequency, over whole trials."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...core.base.checks import check_memory
from ...core.base.journal import count, note, warn
from ...core.base.types import Array
from ...core.design.events import EventDesign, from_position, span_edges
from ...core.effects.mixing import JointGain
from ...core.effects.model import Solution
from ...core.fitting.penalised import PenalisedProblem
from ...core.fitting.problem import Gains
from ...core.series.signals import Dataset, Rows, block_size, join
from ...core.solve.penalty import PenaltyPlan
from ...core.solve.search import ValidationCurve
from ..model import ERVModel
from ..terms.level import warn_of_offsets
from .problem import warn_of_design
from .spectral_design import SpectralDesign, SpectralInverse, per_regressor


class _Reduced(NamedTuple):
    """Trials reduced by QR to a few rows per frequency, which an SVD cannot tell."""

    q: Array
    y: Array
    y_power: Array


class _Inversion(NamedTuple):
    """The SVDs of a fit, and the trials that it used."""

    inverse: SpectralInverse
    used: Array


class HansenProblem(PenalisedProblem[_Inversion]):
    """An ERV model solved per frequency and scored in time."""

    model: ERVModel
    design: EventDesign

    def __init__(
        self,
        model: ERVModel,
        data: Dataset,
        penalty: PenaltyPlan,
        n_folds: int,
        truncation: float,
        noise_spectrum: tuple[Array, Array] | None,
        max_memory: float,
    ) -> None:
        super().__init__(model, data, penalty, n_folds, centre=False)
        self.truncation = truncation
        self.spectral = SpectralDesign(
            self.model, self.design, self.data.inputs, self.data.longest
        )
        size = len(self.spectral.n_lags)
        check_memory(
            self.spectral.n_fft
            * (self.n_folds + 3)
            * size
            * (size + self.data.n_channels)
            + self.spectral.n_fft * len(self.spectral.starts),
            max_memory,
            f"Hansen's solver on trials of {self.spectral.n_fft:,} samples",
            "Check trial_start, use solver='time', or raise max_memory",
        )
        self._whitening = _whitening(noise_spectrum, self.spectral)
        self._reduced: dict[bytes, _Reduced] = {}

    def work_fixed(
        self, folds: list[Rows], weights: Array | None, alphas: Array
    ) -> tuple[Solution, _Inversion]:
        if alphas.shape[1] > 1:
            raise ValueError("alpha='channel' needs solver='time'.")
        trials = self._trials(folds)
        stacked = _stack([self._reduce(part) for part in trials], weights)
        used = np.concatenate(trials)
        inverse = SpectralInverse(
            stacked.q,
            per_regressor(self.model, alphas[:, 0]),
            self.truncation,
            (self._whitening[used] ** 2).mean(0),
        )
        waveforms = fft.irfft(inverse(stacked.y), self.spectral.n_fft, axis=0)
        outside = self.spectral.outside()
        levelling = self.spectral.levelling(inverse.null_space(0))
        waveforms += levelling @ np.einsum("tk,tkc->kc", outside, waveforms)
        details = {
            "freqs": self.spectral.freqs,
            "singular_values": inverse.singular_values,
            "truncated": inverse.truncated,
        }
        coef = waveforms.swapaxes(0, 1)[~outside.T]
        solution = Solution(coef, np.zeros(coef.shape[1]), alphas, details=details)
        return solution, _Inversion(inverse, used)

    def choose(self, folds: list[Rows]) -> tuple[Array, list[ValidationCurve]]:
        trials = [part for part in self._trials(folds) if len(part)]
        if len(trials) < 2:
            raise ValueError("Too few whole trials to choose alpha. Give fixed values.")
        parts = [self._reduce(part) for part in trials]
        trains = [
            _compress(_stack(parts[:k] + parts[k + 1 :])) for k in range(len(parts))
        ]
        parseval = self.spectral.parseval()

        def held_out_error(alphas: Array) -> Array:
            error = np.zeros(self.data.n_channels)
            weights = per_regressor(self.model, alphas)
            for train, test in zip(trains, parts, strict=True):
                fitted = test.q @ SpectralInverse(train.q, weights, self.truncation)(
                    train.y
                )
                change = (np.abs(fitted - test.y) ** 2 - np.abs(test.y) ** 2).sum(1)
                error += test.y_power + parseval @ change
            return error

        power = self.spectral.power(np.concatenate(trials))
        power = np.repeat(power, self.spectral.n_lags)
        return self.search(
            held_out_error, power, np.sum([part.y_power for part in parts], axis=0)
        )

    def review(self, solution: Solution, workings: _Inversion) -> Gains:
        spectral, (inverse, used) = self.spectral, workings
        text = (
            f"{count(len(used), 'trial')} of {spectral.n_fft / self.model.sfreq:.3g} s"
        )
        if dropped := len(spectral.starts) - len(used):
            text += f"; {dropped:,} dropped (not wholly in usable data)"
        lost = inverse.truncated.any(1)
        text += f"; truncated at {lost.sum()} of {len(lost)} frequencies"
        note("Hansen's solver", text)
        if overhanging := spectral.n_overhanging():
            warn(
                f"{count(overhanging, 'window')} run off their epoch. Hansen's solver "
                "is circular and needs whole transients, so the kernels are distorted. "
                "Cut longer epochs, or use solver='time'."
            )
        if intruded := spectral.n_intruded(used):
            warn(
                f"In {count(intruded, 'trial')} of {len(used):,}, responses overlap "
                "from another trial. Hansen's solver treats them as noise, which can "
                "bias the kernels. Use solver='time'."
            )
        separability = spectral.separability(inverse, spectral.power(used))
        warn_of_design(self.model, separability)
        epochs = np.array(self._epochs(used[:20]))
        warn_of_offsets((epochs.mean(2) ** 2).sum(0), epochs.var(2).sum(0))
        return separability.gains

    def joint_gain(self, solution: Solution, workings: _Inversion) -> JointGain:
        power = self.spectral.power(workings.used)
        joint = self.spectral.separability(workings.inverse, power).joint
        assert joint is not None
        # It pairs samples counted from each window's start, so it holds between
        # kernels only where those agree; the others are taken for independent.
        firsts = np.array([lags.start for lags, _ in self.model.lagged_columns()])
        lags = np.unique(firsts)
        joint = joint * (firsts[:, None] == firsts)
        return JointGain(lags, np.tile(joint, (len(lags), 1, 1)))

    def _epochs(self, trials: Array) -> list[Array]:
        places = zip(*from_position(self.spectral.starts[trials]), strict=True)
        return [
            self.data.signals[segment].read_finite(start, start + self.spectral.n_fft)
            for segment, start in places
        ]

    def _trials(self, folds: list[Rows]) -> list[Array]:
        """Share out the trials that lie wholly in the folds, by where they begin."""
        whole = self.spectral.whole_trials(join(folds))
        if len(whole) == 0:
            raise ValueError(
                f"No trial of {self.spectral.n_fft / self.model.sfreq:g} s lies wholly "
                "in usable data. Check trial_start, or use solver='time'."
            )
        begins = self.spectral.starts[whole]
        shares = []
        for fold in folds:
            starts, stops = span_edges(fold)
            span = np.searchsorted(starts, begins, side="right") - 1
            shares.append(whole[(span >= 0) & (begins < stops[span])])
        return shares

    def _reduce(self, trials: Array) -> _Reduced:
        if (key := trials.tobytes()) not in self._reduced:
            n_freqs, n_channels = len(self.spectral.freqs), self.data.n_channels
            total = _Reduced(
                np.empty((n_freqs, 0, len(self.spectral.n_lags))),
                np.empty((n_freqs, 0, n_channels)),
                np.zeros(n_channels),
            )
            for batch in self._batches(trials):
                total = _compress(_stack([total, batch]))
            self._reduced[key] = total
        return self._reduced[key]

    def _batches(self, trials: Array) -> Iterator[_Reduced]:
        spectral, n_fft = self.spectral, self.spectral.n_fft
        size = max(
            block_size(max(self.data.n_channels, len(spectral.n_lags))) // n_fft, 8
        )
        for k in range(0, len(trials), size):
            batch = trials[k : k + size]
            weights = self._whitening[batch].T[:, :, None]
            y = weights * fft.rfft(self._epochs(batch)).transpose(2, 0, 1)
            power = spectral.parseval() @ (np.abs(y) ** 2).sum(1)
            yield _Reduced(weights * spectral.matrices(batch, spectral.freqs), y, power)


def _stack(parts: list[_Reduced], weights: Array | None = None) -> _Reduced:
    roots = np.sqrt(np.ones(len(parts)) if weights is None else weights)
    pairs = list(zip(roots, parts, strict=True))
    return _Reduced(
        np.hstack([root * part.q for root, part in pairs]),
        np.hstack([root * part.y for root, part in pairs]),
        np.sum([root**2 * part.y_power for root, part in pairs], axis=0),
    )


def _compress(rows: _Reduced) -> _Reduced:
    basis, triangle = np.linalg.qr(rows.q)
    return _Reduced(triangle, basis.conj().swapaxes(1, 2) @ rows.y, rows.y_power)


def _whitening(
    noise_spectrum: tuple[Array, Array] | None, spectral: SpectralDesign
) -> Array:
    """Get 1 / |E(f)| with a mean square of 1, shape (n_trials, n_freqs)."""
    shape = (len(spectral.starts), len(spectral.freqs))
    if noise_spectrum is None:
        return np.broadcast_to(1.0, shape)
    try:
        freqs, power = (np.asarray(part, float) for part in noise_spectrum)
        power = np.atleast_2d(power)
        usable = power.shape in ((1, len(freqs)), (shape[0], len(freqs)))
        usable = usable and bool((power > 0).all() and (np.diff(freqs) > 0).all())
    except (TypeError, ValueError):
        usable = False
    if not usable:
        raise ValueError(
            "noise_spectrum must be (freqs, power), with increasing frequencies in Hz "
            f"and positive power of shape (n_freqs,) or ({shape[0]} trials, n_freqs)."
        )
    weights = np.array([np.interp(spectral.freqs, freqs, row) for row in power]) ** -0.5
    return np.broadcast_to(weights / np.sqrt((weights**2).mean()), shape)
