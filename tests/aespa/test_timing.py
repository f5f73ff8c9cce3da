"""A stimulus keeps its place through drifting clocks and dropped epochs."""

import mne
import numpy as np
import pytest

import mne_volterra as mv

from ..reference import assert_close, make_raw

OPTIONS = {"tmin": 0, "tmax": 0.02, "alpha": 0}


@pytest.mark.parametrize("drift", [-1e-4, -8e-6, -2e-8, 2e-8, 8e-6, 1e-4])
@pytest.mark.parametrize("rate", [64, 32, 25.6, 0.5])
def test_a_drifting_clock_shifts_nothing_in_an_hour(rate, drift):
    def delay(sfreq):
        """Each value is its own time, so it shows how long ago it was taken up."""
        clock = np.arange(round(3600 * rate)) / sfreq
        values = mv.Stimulus(clock, sfreq, method="hold").sampled(64)[0]
        return np.arange(len(values)) - 64 * values

    exact, drifting = delay(rate), delay(rate * (1 + drift))[:-200]
    assert exact.min() == pytest.approx(0, abs=1e-6)
    longest = exact.max() + 64 / rate * abs(drift)
    assert drifting.min() > -0.501 and drifting.max() < longest + 0.501
    assert_close(1 + drifting[:60].round(1), 1 + exact[:60].round(1))


@pytest.mark.parametrize("drift", [-8e-5, 8e-5])
def test_nearly_the_data_s_rate_is_resampled(drift):
    rate = 64 * (1 + drift)
    wave = np.sin(20 * np.arange(64 * 360) / rate)
    sampled = mv.Stimulus(wave, rate).sampled(64)[0, :-20]
    assert_close(sampled[20:], np.sin(20 * np.arange(20, len(sampled)) / 64), 3e-3)


def test_a_rate_that_a_file_rounded_changes_no_value():
    code = np.random.default_rng(0).integers(0, 2, 5000)
    for rate in (1000 / 12, 1000 / 3):
        sampled = mv.Stimulus(code, rate).sampled(float(np.float32(rate)))
        assert np.array_equal(sampled[0], code)


def trials(tmin=0.0):
    """Six sounds of 6 s, which the data repeat, after another event."""
    sounds = np.random.default_rng(0).standard_normal((6, 600))
    raw = make_raw(np.pad(sounds, ((0, 0), (100, 0))).ravel())
    starts = 100 + 700 * np.arange(6)
    raw.set_annotations(mne.Annotations(starts / 100, 0, "go"))
    events = np.array([(10, 0, 9), *((start, 0, 1) for start in starts)])
    options = {"baseline": None, "preload": True}
    return raw, mne.Epochs(raw, events, 1, tmin, 5.99, **options), sounds


def weight(inst, stimulus):
    return mv.fit_aespa(inst, stimulus, **OPTIONS)["stimulus"].data[0, 0]


def test_the_entries_of_dropped_epochs_are_left_out():
    _, epochs, sounds = trials()
    epochs = epochs.drop([1, 4])[[2, 0, 3, 1]]
    for form in (sounds, [mv.Stimulus(x, 100) for x in sounds], sounds[[3, 0, 5, 2]]):
        assert weight(epochs, form) == pytest.approx(1)
    with pytest.raises(ValueError, match="epochs.metadata can keep track"):
        weight(epochs[1:], sounds)
    spans = [mne.Annotations([1 + k / 2], 0.3, "word") for k in range(6)]
    kept = [spans[k] for k in (3, 0, 5, 2)]
    assert weight(epochs, mv.Steps(spans)) == weight(epochs, mv.Steps(kept))


@pytest.mark.parametrize(("rate", "seconds"), [(50, 12), (200, 3)])
def test_a_stimulus_of_the_wrong_length(rate, seconds):
    _, epochs, sounds = trials()
    padded = np.pad(sounds[0], (100, 1500))
    marked = make_raw(padded).set_annotations(mne.Annotations(1, 6, "go"))
    for inst, onset in (
        (make_raw(sounds[0]), 0),
        (epochs[:1], 0),
        (epochs[:1], "go"),
        (marked, "go"),
    ):
        assert weight(inst, mv.Stimulus(sounds[0], 100, onset)) == pytest.approx(1)
        with pytest.warns(RuntimeWarning, match=f"lasts {seconds} s.* lasts 6 s"):
            weight(inst, mv.Stimulus(sounds[0], rate, onset))


def test_excerpts_and_sounds_of_several_lengths_are_quiet():
    raw, epochs, sounds = trials()
    varied = [mv.Stimulus(x[: 100 * k], 100) for k, x in enumerate(sounds, 1)]
    assert weight(epochs, varied) == pytest.approx(1)
    excerpt = mv.Stimulus(sounds[0], 100, -1)
    assert weight(raw.crop(2, 4), excerpt) == pytest.approx(1)


def test_a_stimulus_that_starts_in_the_baseline():
    _, epochs, sounds = trials(-0.2)
    with pytest.warns(RuntimeWarning, match="give onset=0.2"):
        weight(epochs, [mv.Stimulus(x, 100) for x in sounds])
    assert weight(epochs, [mv.Stimulus(x, 100, 0.2) for x in sounds]) == pytest.approx(
        1
    )
