"""What a depth map says of its regressor's fit, its extremes and its sides."""

import re

import mne
import numpy as np
import pytest

import mne_volterra as mv

from ..reference import ar_noise, make_raw

ENVELOPE = {"fmin": None, "fmax": None}
SHORT, LONG = mv.Effect("short"), mv.Effect("long")


def step(since, duration):
    return -1.0 * ((since > -1e-6) & (since < duration - 1e-6))


def movement(since, duration):
    knots = [0, 0.3, *(duration + np.array([0.8, 1.1, 1.7, 3.4]))]
    return np.interp(since, knots, [0, -1, -1, 0, 0.7, 0])


def afterwards(since, duration):
    return step(since - 0.6, 0.8)


def recording(course, depths=(0.3,), durations=(4, 4), noise=0.1, seed=0):
    """Give an envelope whose blocks are named "short" and "long" in turn."""
    rng = np.random.default_rng(seed)
    durations = np.resize(durations, 40)
    onsets = np.cumsum(np.roll(durations, 1) + rng.uniform(4, 6, 40)).round(1)
    times = np.arange(round(onsets[-1] + 12) * 10) / 10
    response = sum(course(times - a, d) for a, d in zip(onsets, durations, strict=True))
    data = 1 + np.outer(depths, response)
    raw = make_raw(data * np.exp(noise * ar_noise(rng, data.shape, 0.5)), 10)
    return raw.set_annotations(mne.Annotations(onsets, durations, list(BOTH) * 20))


BOTH = {"short": "short", "long": "long"}


def explained(depth):
    return int(re.search(r"(\d+)%", depth.summary.facts["Fit"])[1])


def test_a_late_rebound_is_not_mapped_as_negative_in_silence():
    raw = recording(movement, (0, 0.2, 0))
    with pytest.warns(RuntimeWarning, match="at E1: it draws a rebound of -") as said:
        depth = mv.modulation_depth(raw, list(BOTH), part="rebound", **ENVELOPE)
    seen = re.search(r"data show (\d+)%.*study_depths", str(said[0].message))
    assert depth.values[1] < 0 and int(seen[1]) == pytest.approx(12, abs=4)


def test_a_response_that_the_regressor_misses_is_found():
    raw = recording(afterwards, (0, 0, 0.3), (0.3, 0.3))
    with pytest.warns(RuntimeWarning, match="does not fit the response at E2"):
        depth = mv.modulation_depth(raw, list(BOTH), orf="boxcar", **ENVELOPE)
    assert explained(depth) < 10


@pytest.mark.parametrize(("course", "orf"), [(step, "published"), (movement, "boxcar")])
def test_a_difference_faked_by_duration_is_told(course, orf):
    raw = recording(course, durations=(0.5, 6))
    with pytest.warns(RuntimeWarning, match="'short' are shorter") as said:
        depth = mv.modulation_depth(raw, BOTH, orf=orf, **ENVELOPE)
    moved = int(re.search(r"about (\d+)%", str(said[0].message))[1])
    assert depth[LONG - SHORT].values[0] == pytest.approx(moved, abs=5) and moved > 8


def test_a_learnt_course_fakes_no_difference():
    raws = {f"s{k}": recording(movement, (0.3,), (0.5, 6), seed=k) for k in range(3)}
    for depth in mv.study_depths(raws, BOTH, learn_from="E0", **ENVELOPE).values():
        assert abs(depth[LONG - SHORT].values[0]) < 4 and explained(depth) > 95


@pytest.mark.parametrize("noise", [0, 0.01, 0.4])
def test_a_true_difference_in_the_right_shape_is_quiet(noise):
    def course(since, duration):
        return step(since, duration) * (1 if duration > 1 else 0.3)

    raw = recording(course, (0.4, -0.2, 0), (0.5, 6), noise)
    assert explained(mv.modulation_depth(raw, BOTH, orf="boxcar", **ENVELOPE)) > 90


@pytest.mark.parametrize("part", ["whole", "rebound"])
def test_noise_is_quiet(part):
    raws = [recording(step, np.zeros(200), (0.5, 6), 0.4, seed) for seed in range(5)]
    maps = [mv.modulation_depth(raw, BOTH, part=part, **ENVELOPE) for raw in raws]
    assert not any(depth.summary.warnings for depth in maps)
    # One map of noise in twenty has a significant channel, whose fit is then given.
    assert sum("no clear response" in depth.summary.facts["Fit"] for depth in maps) > 2


def stepped(depths):
    raw = recording(step, depths)
    return mv.modulation_depth(raw, list(BOTH), orf="boxcar", **ENVELOPE)


def test_a_rise_alone_is_the_peak():
    depth = stepped((0, -0.1, -0.3))
    assert re.search(r"most negative -[\d.]+% at E2", repr(depth))
    assert [depth.peak(mode=m).name for m in ("auto", "pos")] == ["E2", "E0"]
    assert np.flatnonzero(depth.threshold().data).tolist() == [2]
    figures = dict(depth.report_items())
    assert "E2" in figures["Time course at the peak"].axes[0].get_title()


def test_both_signs_are_named():
    depth = stepped((0.1, 0, -0.3))
    assert re.search("most negative .* at E2 .* deepest .* at E0", repr(depth))
    for mode, row in {"auto": 0, "pos": 0, "neg": 2, "abs": 2}.items():
        assert depth.peak(mode=mode).index == row
        assert np.flatnonzero(depth.threshold(mode=mode).data).tolist() == [row]
    assert depth.peak(picks=["E1", "E2"]).name == "E2"
    with pytest.raises(ValueError, match="mode"):
        depth.peak(mode="max")


def test_sides_are_those_of_the_head(tmp_path):
    head = 0.07 * np.array([[-1, 0, 1], [1, 0, 1], [0, 1, 1], [0, -1, 1], [0, 0, 1.4]])
    plain, drawn = recording(step, (0.1, 0.3, 0, 0, 0)), []
    for turn in (np.eye(3), np.diag([-1.0, -1, 1])):
        info = mne.create_info(plain.ch_names, 10.0, "mag")
        info["dev_head_t"] = mne.Transform("meg", "head")
        info["dev_head_t"]["trans"][:3, :3] = turn
        for channel, position in zip(info["chs"], head @ turn, strict=True):
            channel["loc"][:] = np.r_[position, np.eye(3).ravel()]
        raw = mne.io.RawArray(plain.get_data(), info).set_annotations(plain.annotations)
        depth = mv.modulation_depth(raw, list(BOTH), orf="boxcar", **ENVELOPE)
        depth.save(tmp_path / "a-depth.h5", overwrite=True)
        for each in (depth, mv.read_depth(tmp_path / "a-depth.h5")):
            assert [each.peak(hemi).name for hemi in ("lh", "rh")] == ["E0", "E1"]
        drawn.append(depth.plot(show=False).axes[0].images[0].get_array())
    np.testing.assert_allclose(*drawn, atol=1e-6)
