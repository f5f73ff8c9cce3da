"""A method written outside the package gets all that the three inside it share."""

from dataclasses import dataclass

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import mne_volterra as mv
from mne_volterra.adapters.recipe import Prepared, Recipe
from mne_volterra.adapters.recording.opening import Selection, open_recording
from mne_volterra.adapters.reporting import reporting
from mne_volterra.core.design.matrix import Design
from mne_volterra.core.effects.kernels import Waveform
from mne_volterra.core.effects.model import Model
from mne_volterra.core.fitting.estimator import VolterraEstimator
from mne_volterra.core.fitting.ridge import RidgeProblem
from mne_volterra.core.solve.penalty import Block, parse_alpha

SFREQ, PERIOD = 100.0, 10


class PhaseDesign(Design):
    """A column for each sample of a cycle."""

    def matrix(self, span):
        return np.eye(PERIOD)[np.arange(span.start, span.stop) % PERIOD]

    def columns(self, span):
        return self.matrix(span).T

    def gram(self, rows):
        sums = np.array([self.matrix(span).sum(0) for span in rows])
        return np.diag(sums.sum(0)), sums

    def cross(self, blocks, n_channels):
        return sum(self.matrix(span).T @ data.T for span, data in blocks)

    def predict(self, coef, span):
        return (self.matrix(span) @ coef).T


class CycleModel(Model):
    sfreq = SFREQ

    def columns(self):
        return {"cycle": slice(0, PERIOD)}

    def design(self, inputs):
        return PhaseDesign()

    def kernel(self, term, solution, gain=None):
        return Waveform(solution.coef.T, 0, self.sfreq)


class CycleProblem(RidgeProblem):
    def review(self, solution, workings):
        return {}


class Cycle(VolterraEstimator):
    def model_for(self, data):
        return CycleModel()

    def pose(self, data, model):
        block = Block("cycle", 1, slice(0, PERIOD), sparse.eye_array(PERIOD))
        return CycleProblem(model, data, parse_alpha(0, [block]), 5, False)

    def _inputs(self, segments, trials):
        return None


class CycleRecipe(Recipe):
    def prepare(self, inst, inputs):
        recording = open_recording(inst, self.selection)
        return Prepared(recording, recording.dataset(None))


@dataclass(eq=False, repr=False)
class CycleFit(mv.VolterraFit):
    method = "Steady state"


def fit_cycle(raw):
    recipe = CycleRecipe(Selection())
    with reporting() as summary:
        prepared = recipe.prepare(raw, None)
        estimator = Cycle().fit_dataset(prepared.data)
    space = prepared.recording.space
    return CycleFit(estimator, recipe.bound_to(prepared), space, summary)


def test_a_steady_state_method():
    n_cycles, wave = 1000, np.sqrt(2) * np.sin(2 * np.pi * np.arange(PERIOD) / PERIOD)
    noise = np.random.default_rng(0).standard_normal((3, n_cycles * PERIOD))
    data = np.tile(wave, n_cycles) + noise
    raw = mne.io.RawArray(data, mne.create_info(3, SFREQ, "eeg"))

    fit = fit_cycle(raw)
    average = data.reshape(3, n_cycles, PERIOD).mean(1)
    assert_allclose(fit["cycle"].data, average, atol=1e-9)
    assert_allclose(fit.predict(raw).get_data(), np.tile(average, n_cycles), atol=1e-9)
    assert_allclose(mv.average_fits([fit, fit])["cycle"].data, average, atol=1e-9)
    assert mv.cross_validate(fit, raw).mean() == pytest.approx(0.5**0.5, abs=0.02)
    error = mv.bootstrap(fit, raw, random_state=0).standard_error("cycle")
    assert error.data.mean() == pytest.approx(n_cycles**-0.5, rel=0.15)
    assert len(fit.add_to_report(mne.Report())) == 2  # the summary and the kernels
