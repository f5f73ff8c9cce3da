"""Each step that keeps a noise model honest, on data in which it matters."""

import mne
import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

import mne_volterra as mv

from .. import reference
from ..reference import assert_close
from .test_noise import KERNEL, N_TIMES, SFREQ, WINDOWS, background, recording

FRAME = 12  # samples in an eighth of a second

bursts_dominate = pytest.mark.filterwarnings("ignore:.*a few artefacts")


def white(seed=0, n_channels=3):
    return np.random.default_rng(seed).standard_normal((n_channels, N_TIMES))


def robust_fit(data, **options):
    return mv.fit_erv(recording(data)[0], WINDOWS, noise="robust", **options)


def weights_in(data):
    """Get the weights, shape (n_frames, n_bands), of data with events only early on."""
    raw = reference.annotate(reference.make_raw(data, SFREQ), a=range(50, 3000, 50))
    return mv.fit_erv(raw, WINDOWS, noise="robust").estimator.solution_.noise.weights


def with_burst(data):
    """Make some noise unsteady, so that it gets weights at all."""
    data[:, 5400:5700] *= 10
    return data


@bursts_dominate
def test_discounting_blinks_of_one_sign_does_not_shift_a_kernel():
    data = 0.3 * white()
    for start in range(100, N_TIMES - 100, 400):
        data[:, start : start + 30] += 15 * np.hanning(30)
    data -= data.mean(1, keepdims=True)  # as a high-pass filter does
    shift = np.mean(robust_fit(data)["a"].data - KERNEL)
    assert abs(shift) < 0.1 * abs(np.median(data))


@bursts_dominate
def test_bursts_of_either_sign_do_not_cost_the_precision_of_an_intercept():
    data = with_burst(white())
    held, free = (robust_fit(data, fit_intercept=each)["a"] for each in (False, True))
    assert float(held.nave) > 1.01 * float(free.nave)


def test_what_a_penalty_leaves_of_a_response_is_not_taken_for_noise():
    raws = (recording(background(), gain * KERNEL)[0] for gain in (0, 100))
    blank, loud = (
        mv.fit_erv(raw, WINDOWS, alpha=100, noise="robust").estimator.solution_.noise
        for raw in raws
    )
    assert_close(loud.autocorrelation, blank.autocorrelation, 1e-6)
    assert_close(loud.weights, blank.weights, 1e-6)


def test_a_model_with_few_samples_per_coefficient_does_not_colour_white_noise():
    rng = np.random.default_rng(0)
    x = sosfiltfilt(butter(4, 0.3, output="sos"), rng.standard_normal((6, 1000)))
    y = rng.standard_normal((1000, 3))
    model = mv.AESPA(0, 49, alpha=1e4, noise="ar").fit(x.T, y)
    assert model.solution_.noise.order == 0


def test_a_loud_epoch_does_not_discount_its_neighbours():
    data = np.random.default_rng(0).standard_normal((40, 8, 8 * FRAME))
    data[20] *= 10
    epochs = mne.EpochsArray(data, mne.create_info(8, SFREQ, "eeg"))
    fit = mv.fit_erv(epochs, {"1": (0, 0.29)}, noise="robust")
    weights = fit.estimator.solution_.noise.weights.reshape(40, -1)
    assert weights[20].max() < 0.1
    assert weights[[19, 21]].min() > 0.3


def test_a_pop_within_one_frame_is_discounted():
    data = white()
    data[:, 400 * FRAME + 5] += 100
    assert weights_in(data)[400].max() < 0.1


def test_a_quiet_stretch_counts_for_at_most_twice_a_typical_one():
    data = with_burst(white())
    data[:, 300 * FRAME : 400 * FRAME] /= 30
    assert_close(weights_in(data)[310:390, :3], np.full((80, 3), 2.0))


def test_a_dropout_is_not_taken_for_a_perfect_measurement():
    data = with_burst(white())
    data[:, 300 * FRAME : 400 * FRAME] = 0
    assert_close(weights_in(data)[310:390], np.ones((80, 4)))


def test_the_top_band_is_discounted_only_in_bursts():
    top = weights_in(with_burst(white(n_channels=8)))[:, -1]
    assert (top[:440] == 1).all()
    assert (top[452:473] < 0.1).all()


def test_a_burst_in_one_channel_of_many_stands_out_in_full():
    data = white(n_channels=16)
    data[0, 300 * FRAME : 350 * FRAME] *= 100
    # The mean power of the channels rises 100² / 16 times.
    assert np.median(weights_in(data)[305:345]) == pytest.approx(16 / 100**2, rel=0.5)


def test_the_stop_band_of_filtered_data_is_not_taken_for_free_of_noise():
    data = sosfiltfilt(butter(8, 10, fs=SFREQ, output="sos"), white())
    raw, _ = recording(data, 0 * KERNEL)
    taps = mv.fit_erv(raw, WINDOWS, noise="ar").estimator.solution_.noise.taps
    gain = np.abs(np.fft.rfft(taps, 100)) ** 2  # by Hz
    # Each Hz of the pass band has 0.1 of the variance, and the floor is 1e-4 of it.
    assert gain[30:].mean() / gain[2:8].mean() == pytest.approx(1000, rel=0.5)


def test_what_bursts_do_to_the_plain_fit_is_not_blamed_on_the_noise_model():
    raw, _ = recording(background(burst=100), 10 * KERNEL)
    fit = mv.fit_erv(raw, WINDOWS, noise="robust")
    assert reference.relative_error(fit["a"].data, 10 * KERNEL) < 0.05
    assert not fit.summary.warnings
