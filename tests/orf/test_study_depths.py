"""Depth maps whose course is learnt from the other subjects."""

import mne
import numpy as np
import pytest

import mne_volterra as mv

from .. import recordings

SFREQ, CHANNELS = 10, ["C3", "C4", "Oz"]
BLOCKS = {"left": "T1", "right": "T2"}
ENVELOPE = {"fmin": None, "fmax": None, "learn_from": ["C3", "C4"]}
DEPTHS = {"T1": [10, 30, 0], "T2": [20, 5, 0]}


def late_rebound(since, duration):
    """Reach -1 in a block, and rebound by half of that, later than touch does."""
    knots = [0, 0.8, duration + 0.8, duration + 1.8, duration + 3]
    return np.interp(since, knots, [0, -1, -1, 0.5, 0], left=0)


def subject(
    seed, course=late_rebound, durations=(4,), noise=0.02, rest=1e-6, by_turns=False
):
    rng = np.random.default_rng(seed)
    durations = np.resize(durations, 24)
    onsets = np.cumsum(np.roll(durations, 1) + rng.uniform(4.5, 6, 24)).round(1)
    names = rng.permutation(np.resize(list(DEPTHS), 24))
    names = np.resize(list(DEPTHS), 24) if by_turns else names
    times = np.arange((onsets[-1] + 12) * SFREQ) / SFREQ
    data = 1 + noise * rng.standard_normal((3, len(times)))
    for onset, duration, name in zip(onsets, durations, names, strict=True):
        data += np.outer(DEPTHS[name], course(times - onset, duration)) / 100
    raw = mne.io.RawArray(rest * data, mne.create_info(CHANNELS, SFREQ, "eeg"))
    return raw.set_annotations(mne.Annotations(onsets, durations, names))


def study(size=4, **options):
    return {f"s{k}": subject(k, rest=1e-6 * (k + 1), **options) for k in range(size)}


def regressor(depth):
    (course,) = depth["left"].courses.values()
    return course.predicted[1] / depth["left"].values[1]


@pytest.mark.parametrize("durations", [(4,), (2, 5, 12)])
def test_planted_depths_come_back(durations):
    depths = mv.study_depths(study(durations=durations), BLOCKS, **ENVELOPE)
    assert type(depths) is dict and list(depths) == ["s0", "s1", "s2", "s3"]
    for depth in depths.values():
        for name, code in BLOCKS.items():
            np.testing.assert_allclose(depth[name].values, DEPTHS[code], atol=1.8)


def test_the_rebound_follows_the_learnt_course():
    depths = mv.study_depths(study(), BLOCKS, part="rebound", **ENVELOPE)
    np.testing.assert_allclose(depths["s0"]["left"].values, [5, 15, 0], atol=2.5)


def test_a_rise_has_a_negative_depth():
    raws = study(course=lambda *where: -late_rebound(*where))
    depth = mv.study_depths(raws, BLOCKS, **ENVELOPE)["s0"]
    np.testing.assert_allclose(depth["left"].values, [-10, -30, 0], atol=1.8)


def test_a_burst_at_the_onset_does_not_turn_the_sign():
    def burst(since, duration):
        return late_rebound(since, duration) + 3 * np.exp(-((since - 0.4) ** 2) / 0.08)

    depth = mv.study_depths(study(course=burst), BLOCKS, **ENVELOPE)["s0"]
    assert (depth["left"].t_values[:2] > 10).all()


def test_the_response_to_a_brief_stimulus_comes_after_it():
    depth = mv.study_depths(study(durations=(0.3,)), BLOCKS, **ENVELOPE)["s0"]
    assert depth["left"].values[1] == pytest.approx(30, rel=0.1)


def test_own_data_never_shape_the_regressor():
    raws = study()
    other = raws | {"s0": subject(0, lambda since, _: late_rebound(since, 1.0) * 2)}
    before = mv.study_depths(raws, BLOCKS, **ENVELOPE)
    with pytest.warns(RuntimeWarning, match="s0: The regressor does not fit"):
        after = mv.study_depths(other, BLOCKS, **ENVELOPE)
    (a,), (b,) = (each["s0"].courses.values() for each in (before, after))
    assert np.corrcoef(a.predicted[1], b.predicted[1])[0, 1] > 0.999
    assert np.abs(regressor(before["s1"]) - regressor(after["s1"])).max() > 0.1


def test_own_blocks_do_not_shape_the_regressor():
    raws = study(2) | {"s0": subject(0, durations=(12,))}
    depth = mv.study_depths(raws | {"s1": raws["s1"].crop(0, 150)}, BLOCKS, **ENVELOPE)
    np.testing.assert_allclose(depth["s0"]["left"].values, DEPTHS["T1"], atol=1.5)


def test_epochs_give_the_planted_depths():
    subjects = {
        name: mne.Epochs(raw, tmin=-1, tmax=7.5, baseline=None, preload=True)
        for name, raw in study(2).items()
    }
    depth = mv.study_depths(subjects, BLOCKS, **ENVELOPE)["s0"]
    np.testing.assert_allclose(depth["left"].values, DEPTHS["T1"], atol=1.8)


@pytest.mark.parametrize("where", [slice(500, 520), slice(None, None, 37)])
def test_one_subjects_artefacts_do_not_spoil_the_others(where):
    raws = study()
    gain = np.ones(raws["s1"].n_times)
    gain[where] = 100
    raws["s1"].apply_function(lambda x: x * gain)
    depth = mv.study_depths(raws, BLOCKS, **ENVELOPE)["s0"]
    np.testing.assert_allclose(depth["left"].values, DEPTHS["T1"], atol=1.8)


@pytest.mark.parametrize("gain", [0, 0.3, 2, -0.5])
def test_short_and_long_blocks_keep_their_difference(gain):
    def course(since, duration):
        return late_rebound(since, duration) * (gain if duration > 3 else 1)

    raws = study(3, course=course, durations=(1, 6), by_turns=True)
    depth = mv.study_depths(raws, BLOCKS, **ENVELOPE)["s0"]
    assert depth["left"].values[1] == pytest.approx(30, abs=2.5)
    assert depth["right"].values[0] == pytest.approx(20 * gain, abs=2.5)


def test_conditions_that_touch():
    def pairs(seed):
        raw = subject(seed, lambda since, _: 0 * since, durations=(8,), rest=1)
        onsets = np.ravel(raw.annotations.onset[:, None] + [0, 4])
        names = np.resize(["T1", "T2", "T2", "T1"], 48)
        change = sum(
            np.outer(DEPTHS[name], late_rebound(raw.times - onset, 4)) / 100
            for onset, name in zip(onsets, names, strict=True)
        )
        raw.apply_function(lambda x: x + change, channel_wise=False)
        return raw.set_annotations(mne.Annotations(onsets, 4, names))

    depth = mv.study_depths({"a": pairs(0), "b": pairs(1)}, BLOCKS, **ENVELOPE)["a"]
    np.testing.assert_allclose(depth["left"].values, DEPTHS["T1"], atol=1.8)


def test_a_rebound_without_suppression():
    raws = study(course=lambda *where: np.maximum(late_rebound(*where), 0))
    with pytest.warns(RuntimeWarning, match="neither clearly falls"):
        mv.study_depths(raws, BLOCKS, **ENVELOPE)
    depths = mv.study_depths(raws, BLOCKS, part="rebound", **ENVELOPE)
    found = [depths[name]["left"].values[1] for name in raws]
    np.testing.assert_allclose(found, 15, atol=3)


def test_slow_changes_of_level_do_not_enter_a_difference():
    raws = study()
    drifting = raws["s0"].copy()
    marks = drifting.annotations
    latest = np.searchsorted(marks.onset - 1.0, drifting.times) - 1
    left = marks.description[latest] == "T1"
    drifting.apply_function(lambda x: x + 1e-7 * left, picks=["Oz"])
    depth = mv.study_depths(raws | {"s0": drifting}, BLOCKS, **ENVELOPE)["s0"]
    assert abs(depth[mv.Effect("left") - mv.Effect("right")].values[2]) < 1.5


def test_noise_is_not_learnt():
    raws = study(course=lambda since, _: 0 * since)
    with pytest.warns(RuntimeWarning, match="share no clear response"):
        depths = mv.study_depths(raws, BLOCKS, **ENVELOPE)
    plain = mv.modulation_depth(raws["s0"], BLOCKS, orf="boxcar", fmin=None, fmax=None)
    np.testing.assert_allclose(depths["s0"].values, plain.values)
    assert "plain step" in depths["s0"].summary.warnings[0]
    with pytest.raises(ValueError, match="no parts to map"):
        mv.study_depths(raws, BLOCKS, part="rebound", **ENVELOPE)


def test_arguments_by_subject_and_a_saved_map(tmp_path):
    raws = study(3)
    expected = mv.study_depths(raws, BLOCKS, **ENVELOPE)
    raws["s1"].annotations.rename({"T1": "L", "T2": "R"})
    raws["s2"].save(tmp_path / "s2_raw.fif", fmt="double")
    raws |= {"s2": tmp_path / "s2_raw.fif", "s0": iter([raws["s0"]])}
    blocks = {"s0": BLOCKS, "s1": {"left": "L", "right": "R"}, "s2": BLOCKS}
    depths = mv.study_depths(raws, blocks, **ENVELOPE)
    for name, depth in depths.items():
        np.testing.assert_allclose(depth.values, expected[name].values, atol=1e-3)
    depths["s1"].save(tmp_path / "depth.h5")
    assert (
        "other subjects at C3 and C4" in mv.read_depth(tmp_path / "depth.h5").methods()
    )


def test_a_subject_who_cannot_teach_is_still_mapped():
    raws = study()
    raws["s0"].info["bads"] = ["C3", "C4"]
    with pytest.warns(RuntimeWarning, match="cannot learn from s0.*marked as bad"):
        depths = mv.study_depths(raws, BLOCKS, **ENVELOPE)
    assert depths["s0"].space.names == ["Oz"]


def test_each_subjects_warnings_are_given():
    raws = study(2)
    with pytest.warns(RuntimeWarning, match="'T2' are not modelled") as caught:
        mv.study_depths(raws, "T1", **ENVELOPE)
    assert [str(each.message)[:3] for each in caught] == ["s0:", "s1:"]


def test_sources_learn_in_labels():
    raws, vertices = study(3), [np.arange(2), np.arange(1)]
    subjects = {
        name: {
            "inst": mne.SourceEstimate(raw.get_data(), vertices, 0, 1 / SFREQ, "brain"),
            "blocks": np.c_[raw.annotations.onset, raw.annotations.duration],
        }
        for name, raw in raws.items()
    }
    label = mne.Label([0, 1], hemi="lh", name="hand", subject="brain")
    at_sources = mv.study_depths(subjects, **ENVELOPE | {"learn_from": label})
    at_sensors = mv.study_depths(raws, ["T1", "T2"], **ENVELOPE)
    np.testing.assert_allclose(at_sources["s0"].values, at_sensors["s0"].values)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"subjects": {"s0": subject(0)}}, TypeError, "two or more"),
        ({"subjects": dict.fromkeys("ab", subject(0))}, ValueError, "same recording"),
        ({"orf": "boxcar"}, ValueError, "takes no orf"),
        ({"learn_from": [0]}, TypeError, "names of channels"),
        ({"learn_from": ["C5"]}, ValueError, "C5"),
        ({"blocks": {"s0": "T1"}}, ValueError, "no entry for 's1'"),
        ({"blocks": None}, TypeError, "Give the blocks of 's0'"),
        ({"fmim": 8}, TypeError, "fmim"),
    ],
)
def test_bad_input(change, error, message):
    with pytest.raises(error, match=message):
        mv.study_depths(**{"subjects": study(2), "blocks": BLOCKS} | ENVELOPE | change)


@pytest.mark.slow
def test_the_motor_group_is_lateralised(data_dir):
    subjects = {
        f"S{k}": recordings.laplacian(recordings.eegmmidb(data_dir, k))
        for k in (1, 2, 3, *range(6, 15))
    }
    hands = ["C3", "C4"]
    depths = mv.study_depths(
        subjects, BLOCKS, learn_from=hands, picks=hands, fmin=15, fmax=25
    )
    contrast = mv.Effect("left") - mv.Effect("right")
    test = mv.group_test(depths, contrast, regions={"side": {"C4": 1, "C3": -1}})
    assert test.t.item() >= 6
