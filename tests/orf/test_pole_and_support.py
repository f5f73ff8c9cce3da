"""The pole, support and durations suit the data, and unlike ones are averaged right."""

from functools import cache

import numpy as np
import pytest

import mne_volterra as mv
from tests import recordings
from tests.reference import (
    ar_noise,
    assert_close,
    boxcar,
    make_raw,
    orf_design,
    random_blocks,
)

ENVELOPE = {"fmin": None, "fmax": None}
SHAPE = np.array([-0.05, 0.02, -0.01, 0.4, -0.5, 0.2])
UNTAUGHT = "cannot show the response to a block of"


def experiment(durations=(0.5, 1, 2, 4), n_blocks=16):
    rng = np.random.default_rng(0)
    blocks, n_times = random_blocks(rng, n_blocks, durations)
    return rng, blocks, boxcar(blocks, n_times)


def bump(box, latency, width):
    """Put a peak of 1 after each offset."""
    kernel = np.exp(-0.5 * ((np.arange(300) / 50 - latency) / width) ** 2)
    return np.convolve(np.diff(box, prepend=0) < 0, kernel)[: len(box)]


@cache
def planted(pole, model="linear", durations=(0.5, 1, 2, 4), **options):
    rng, blocks, box = experiment(durations)
    y = 1 + orf_design(box, pole) @ SHAPE + 0.01 * rng.standard_normal(len(box))
    raw = make_raw(y[None], 50)
    fit = mv.fit_orf(raw, blocks, model=model, pole=pole, **ENVELOPE, **options)
    return fit, raw, blocks


def test_a_transient_in_a_few_channels_does_not_set_the_pole():
    rng, blocks, box = experiment()
    y = 1 + 0.05 * rng.standard_normal((8, len(box)))
    y[0] += orf_design(box, 0.9) @ [0, 0, 0, 0.4, -0.5, 0.2]
    y[1:4] += bump(1 - box, 0.1, 0.07)  # after each onset
    with pytest.warns(RuntimeWarning, match=r"suit all.* 3 channels \('E[123]'"):
        fit = mv.fit_orf(make_raw(y, 50), blocks, **ENVELOPE)
    alone = mv.fit_orf(make_raw(y[:1], 50), blocks, **ENVELOPE)
    assert fit.pole == pytest.approx(alone.pole, abs=1e-4)


def test_a_sustained_fall_does_not_hide_the_loss_of_the_rebound():
    rng, blocks, box = experiment((4,))
    y = 1 + 0.02 * rng.standard_normal((3, len(box)))
    y[:2] += 0.2 * bump(box, 1.3, 0.6) - 0.3 * box
    y[2] += 5 * bump(1 - box, 0.06, 0.05)
    with pytest.warns(RuntimeWarning, match=r"suit all.* 1 channel \('E2'"):
        fit = mv.fit_orf(make_raw(y, 50), blocks, support=4.0, **ENVELOPE)
    assert fit.response_maps(4)["rebound"].data[0, 0] == pytest.approx(20, abs=4)


def test_auto_leaves_room_for_a_rebound_despite_some_short_pauses():
    onsets = np.cumsum(1 + np.tile([0.6, 6, 1], 6))
    box = boxcar(np.column_stack([onsets, np.ones(18)]), 3500)
    orf = mv.ORF(support="auto", pole=0.8).fit(box[:, None], box)
    assert orf.support_ == 4


def test_the_rebound_at_c3_survives_the_frontal_channels(data_dir):
    raws = [raw.set_eeg_reference() for raw in recordings.eegmmidb(data_dir)]
    with pytest.warns(RuntimeWarning) as caught:
        fit = mv.fit_orf(raws, {"left": "T1", "right": "T2"}, support="auto")
    assert "'F7'" in str(caught[0].message) and fit.support == 4
    maps, c3 = fit.response_maps(4.1, condition="right"), fit.ch_names.index("C3")
    assert maps["rebound"].data[c3, 0] > 15
    assert 1.5 < maps["rebound_latency"].data[c3, 0] < 3


def test_a_cut_rebound_is_noticed_and_auto_recovers_it(tmp_path):
    rng, blocks, box = experiment()
    y = 1 + 0.3 * bump(box, 2.2, 0.8) + 0.02 * ar_noise(rng, (1, len(box)))
    raw = make_raw(y, 50)
    with pytest.warns(RuntimeWarning, match="support of 2 s cuts.*support='auto'"):
        cut = mv.fit_orf(raw, blocks, pole=0.93, **ENVELOPE)
    other = make_raw(y + 0.02 * ar_noise(rng, y.shape), 50)
    with pytest.warns(RuntimeWarning, match="2 s cuts.*Fit the prior alike"):
        mv.fit_orf(other, blocks, pole=0.93, prior=cut, **ENVELOPE)
    mv.fit_orf(raw, blocks, support="auto", n_basis=5, **ENVELOPE).save(
        tmp_path / "f.h5"
    )
    fit = mv.read_fit(tmp_path / "f.h5")
    pauses = np.append(blocks[1:, 0], len(box) / 50) - blocks.sum(1)
    assert fit.support == np.quantile(pauses, 0.25) // 0.5 / 2
    assert "pauses between blocks" in fit.methods()
    maps = fit.response_maps()
    assert maps["rebound"].data.item() == pytest.approx(30, abs=3)
    assert maps["rebound_latency"].data.item() == pytest.approx(2.2, abs=0.2)
    assert (
        mv.ORF(support="auto", pole=0.8).fit(box[:, None], box).support_ == fit.support
    )


def test_a_test_after_auto_keeps_its_blocks_apart():
    fit, raw, blocks = planted(0.8, support="auto")
    with pytest.warns(RuntimeWarning, match="not at which times"):
        test = mv.contrast_test(fit, raw, blocks, "offset", random_state=0)
    assert test.p.min() < 0.01


def test_a_group_is_tested_at_the_times_that_all_supports_cover():
    rng, blocks, box = experiment()
    y = 1 + orf_design(box, 0.8) @ SHAPE + 0.02 * rng.standard_normal((6, 1, len(box)))
    fits = [
        mv.fit_orf(make_raw(own, 50), blocks, pole=0.8, support=support, **ENVELOPE)
        for own, support in zip(y, [3.0, 2.0, "auto"] * 2, strict=True)
    ]
    block = mv.Effect("block", duration=2.0)
    size = len(fits[1][block].times)
    expected = np.mean([fit[block].data[:, :size] for fit in fits], 0)
    assert_close(mv.group_test(fits, block).estimate.data, expected)


def mean_response(fits, duration):
    """Average shares of rest, which are zero once a fit's kernels have ended."""
    each = [f.block_response(duration).data[0] / f.estimator.intercept_ for f in fits]
    size = max(map(len, each))
    return np.mean([np.pad(one, (0, size - len(one))) for one in each], 0)


@pytest.mark.parametrize("model", ["linear", "nonlinear"])
def test_unlike_poles_and_supports_are_averaged_through_responses(model):
    fits = [planted(0.5, model)[0], planted(0.88, model, support=3.0)[0]]
    mean = mv.average_orf(fits)
    for duration in (0.7, 4):
        expected = mean_response(fits, duration)
        miss = mean.block_response(duration).data[0] - expected
        assert np.linalg.norm(miss) < 0.08 * np.linalg.norm(expected)
    assert "of the responses of 2 channels" in mean.methods()
    with pytest.warns(RuntimeWarning, match="weigh different functions"):
        mv.orf_parameters(fits)


def test_unlike_supports_continue_with_zeros():
    fits = [planted(0.5, "nonlinear")[0], planted(0.88, "nonlinear", support=3.0)[0]]
    mean = mv.average_fits(fits)
    short, long = (fit["onset", "offset"].at(1).data[0] for fit in fits)
    assert_close(
        mean["onset", "offset"].at(1).data[0], (np.pad(short, (0, 50)) + long) / 2
    )
    short, long = (fit.block_response(1).data[0] for fit in fits)
    short = np.pad(short, (0, 50))
    assert_close(mean.block_response(1).data[0], (short + long) / 2)
    assert mv.orf_similarity(fits)[0, 1] == pytest.approx(
        np.corrcoef(short, long)[0, 1]
    )


@pytest.mark.parametrize(
    ("model", "taught", "asked"),
    [("nonlinear", 4, 0.3), ("univariate", 4, 0.3), ("linear", 0.2, 4)],
)
def test_an_untaught_duration_warns_through_every_door(model, taught, asked, tmp_path):
    fit, raw, blocks = planted(0.85, model, (taught,))
    fit.save(tmp_path / "fit.h5")
    fit, other = mv.read_fit(tmp_path / "fit.h5"), [[5, asked], [20, asked]]
    assert fit.score(raw, blocks) > 0.9  # its own durations are quiet
    doors = [
        lambda: fit.block_response(asked),
        lambda: fit.response_maps(asked),
        lambda: fit.predict(None, other),
        lambda: fit.apply(raw, other),
        lambda: fit.estimator.predict(boxcar(other, 2000)[:, None]),
        lambda: mv.average_orf([fit]).block_response(asked),
    ]
    if model == "nonlinear":
        doors.append(lambda: fit["onset", "offset"].at(asked))
    for door in doors:
        with pytest.warns(RuntimeWarning, match=f"{UNTAUGHT} {asked} s"):
            door()


def test_depth_is_scaled_by_a_block_that_the_fit_knows():
    fit, raw, blocks = planted(0.85, "linear", (0.2,))
    with pytest.warns(RuntimeWarning, match="suppression by a block of 0.2"):
        depth = mv.modulation_depth(raw, blocks, orf=fit, **ENVELOPE)
    true = -100 * (orf_design(boxcar([[1, 0.2]], 200), 0.85) @ SHAPE).min()
    assert depth.depth.data.item() == pytest.approx(true, rel=0.25)


def latencies(coef, duration):
    _, blocks, box = experiment()
    raw = make_raw(1 + (orf_design(box, 0.8) @ coef)[None], 50)
    maps = mv.fit_orf(raw, blocks, pole=0.8, **ENVELOPE).response_maps(duration)
    return [maps[f"{name}_latency"].data.item() for name in ("suppression", "rebound")]


def test_latencies_do_not_follow_the_block():
    settling = [-0.05, 0, 0, -0.3, 0, 0]  # the offset deepens the fall, with no rebound
    fall = -(orf_design(boxcar([[1, 8]], 400), 0.8) @ settling)[50:]
    expected = np.argmax(fall >= 0.95 * fall.max()) / 50
    for duration in (1, 4, 8):
        assert latencies(settling, duration) == pytest.approx(
            [expected, np.nan], nan_ok=True
        )
    assert np.isnan(latencies(settling, 0.3)[0])
    assert np.isnan(latencies([0.05, 0, 0, 0, 0, 0], 4)).all()  # only a rise
    trough = [-0.02, -0.05, 0, 0, 0, 0]
    expected = (orf_design(boxcar([[1, 8]], 400), 0.8) @ trough)[50:].argmin() / 50
    assert latencies(trough, 4)[0] == pytest.approx(expected)
