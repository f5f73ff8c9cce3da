"""Regions and inverses in a test, against mapping the data with NumPy and with MNE."""

import mne
import numpy as np
import pytest
from mne.minimum_norm import apply_inverse, apply_inverse_raw
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mne_volterra as mv
from mne_volterra.stats.resampling import statistics

from .. import recordings
from ..reference import assert_close

NAMES = ["C3", "CP3", "C4", "CP4", "Cz", "Fz", "Pz", "Oz"]
REGIONS = {"side": {"C3": 1, "C4": -1}, "left": ["CP3", "C3"], "Cz": "Cz"}
WEIGHTS = np.zeros((3, 8))
WEIGHTS[[0, 0, 1, 1, 2], [0, 2, 0, 1, 4]] = 1, -1, 0.5, 0.5, 1
WINDOWS = {"a": (-0.04, 0.1), "b": (-0.04, 0.1)}
DIFFERENCE = mv.Effect("a") - mv.Effect("b")
OPTIONS = {"margins": False, "n_permutations": 40, "random_state": 0}


def recording(seed=0, info=None, drift=0):
    """Make heavy-tailed noise around a common and a rare event, with a covariate."""
    if info is None:
        info = mne.create_info(NAMES, 50.0, "eeg").set_montage("fsaverage_1005")
    rng = np.random.default_rng(seed)
    data = rng.standard_t(4, (info["nchan"], 1300))
    data += drift * np.sin(np.arange(1300) / 35) * rng.standard_normal((len(data), 1))
    onsets = 20 + 20 * np.arange(60) + rng.integers(0, 5, 60)
    names = np.where(np.arange(60) % 4, "a", "b")
    data[0, onsets[names == "a"] + 2] += 5
    raw = mne.io.RawArray(1e-6 * data, info)
    return raw.set_annotations(mne.Annotations(onsets / 50, 0, names))


def run(data, events=None, contrast=DIFFERENCE, fitting=None, **options):
    fit = mv.fit_erv(data, WINDOWS, events, alpha=0, **fitting or {})
    return mv.contrast_test(fit, data, events, contrast, **OPTIONS | options)


def combined(raw):
    info = mne.create_info(list(REGIONS), 50.0, "eeg")
    data = WEIGHTS @ raw.copy().apply_proj().get_data()
    return mne.io.RawArray(data, info).set_annotations(raw.annotations)


def assert_same(test, other):
    assert_close(test.estimate.data, other.estimate.data, 1e-6)
    assert_close(test.t, other.t, 1e-6)
    assert_array_equal(test.p, other.p)
    assert_close(test.confidence_band()[1].data, other.confidence_band()[1].data, 1e-6)


@pytest.mark.parametrize("correction", ["max", "cluster", "tfce"])
def test_regions_are_a_test_of_the_combined_data(correction):
    raw = recording().set_eeg_reference(projection=True)
    test = run(raw, regions=REGIONS, correction=correction, baseline=(None, 0))
    apart = {} if correction == "max" else {"adjacency": False}
    assert_same(
        test, run(combined(raw), correction=correction, baseline=(None, 0), **apart)
    )
    assert test.estimate.ch_names == list(REGIONS)
    assert test.estimate.get_channel_types() == ["eeg"] * 3
    assert not test.estimate.info["projs"]


def test_a_test_of_regions_is_saved_drawn_and_described(tmp_path):
    test = run(recording(), regions=REGIONS)
    test.save(tmp_path / "a-test.h5")
    again = mv.read_test(tmp_path / "a-test.h5")
    assert_same(again, test)
    assert again.methods() == test.methods()
    assert "'left' is the mean of C3, CP3" in test.methods()
    assert "over regions and times" in test.methods()
    assert set(again.to_data_frame()["unit"]) == {"V"}
    assert again.plot("left").axes
    assert again.estimate.plot().axes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regions": {"x": ["C3", "C5"]}}, "'x' names 'C5'"),
        ({"regions": {"x": ["C3", "Oz"]}}, "'x' names 'Oz'"),
        ({"regions": {"x": ["C3", "Pz"]}}, "mixes the types"),
        ({"regions": {"x": ["C3", "C3"]}}, "twice"),
        ({"regions": {"x": []}}, "empty"),
        ({"regions": {"x": {"C3": 0}}}, "empty"),
        ({"regions": {}}, "empty"),
        ({"regions": {"x": {"C3": np.nan}}}, "finite"),
        ({"regions": {"x": NAMES[:6]}}, "remove all"),
        ({"regions": ["C3", "C4"]}, "must be a dict"),
        ({"regions": {"x": mne.Label([0], hemi="lh")}}, "Pass inverse="),
        ({"regions": [mne.Label([0], hemi="lh")]}, "name of its own"),
        ({"regions": REGIONS, "picks": "C3"}, "leave picks out"),
        ({"pick_ori": "vector"}, "pick_ori"),
    ],
)
def test_unusable_regions_are_refused(options, message):
    raw = recording().set_channel_types({"Pz": "ecog"})
    raw.info["bads"] = ["Oz"]
    with pytest.raises((ValueError, TypeError), match=message):
        run(raw.set_eeg_reference(projection=True, ch_type="eeg"), **options)


def test_a_projector_that_lost_its_channels_is_reported():
    raws = [recording(k).set_eeg_reference(projection=True) for k in range(6)]
    tests = [run(raw, picks=["C3", "C4"]) for raw in raws]
    with pytest.warns(RuntimeWarning, match="needs channels that were left out"):
        mv.group_test(tests, regions={"left": "C3"})


@pytest.mark.parametrize("contrast", [DIFFERENCE, ("a", "C(level)")])
def test_regions_before_and_after_pooling_agree(contrast):
    raws = [recording(k).set_eeg_reference(projection=True) for k in range(6)]
    fitting = {
        "covariates": {"a": {"level": np.arange(45) % 3}},
        "formulas": {"a": "C(level)"},
    }
    whole, parts, plain = (
        [run(each(raw), None, contrast, fitting, regions=regions) for raw in raws]
        for each, regions in (
            (lambda x: x, None),
            (lambda x: x, REGIONS),
            (combined, None),
        )
    )
    expected = mv.group_test(plain, correction="cluster", adjacency=False)
    assert_same(mv.group_test(parts, correction="cluster"), expected)
    assert_same(mv.group_test(whole, regions=REGIONS, correction="cluster"), expected)
    other = run(raws[0], None, contrast, fitting, regions=REGIONS | {"left": "C3"})
    for odd in (other, plain[0]):
        with pytest.raises(ValueError, match=r"different regions.*fits\[5\]"):
            mv.group_test([*parts[1:], odd])


def test_a_group_needs_only_the_channels_of_its_regions():
    data = np.random.default_rng(0).standard_normal((7, 8, 3))
    data[0, 7] = np.nan
    evokeds = [mne.EvokedArray(x, recording().info) for x in data]
    evokeds[1].drop_channels("Fz").reorder_channels(evokeds[1].ch_names[::-1])
    test = mv.group_test(evokeds, regions=REGIONS)
    assert_allclose(test.t, stats.ttest_1samp(WEIGHTS[:, :7] @ data[:, :7], 0)[0])
    evokeds[2].info["bads"] = ["CP3"]
    with pytest.raises(ValueError, match=r"fits\[2\].*'CP3'"):
        mv.group_test(evokeds, regions=REGIONS)


def test_labels_of_unknown_orientations_take_a_plain_mean():
    data = np.random.default_rng(0).standard_normal((7, 5, 3))
    vertices = [np.array([1, 4, 6]), np.array([1, 2])]
    left = mne.Label([0, 4, 6], hemi="lh", name="left", subject="me")
    labels = [left + mne.Label([1], hemi="rh", name="right", subject="me"), left]
    stcs = [mne.SourceEstimate(x, vertices, 0, 0.1, "me") for x in data]
    with pytest.warns(RuntimeWarning, match="opposite walls"):
        test = mv.group_test(stcs, regions=labels)
    assert test.ch_names == ["left + right", "left"]
    assert_allclose(test.estimate.data[0], data[:, 1:4].mean((0, 1)))
    assert "plain mean of 2 sources" in test.summary.facts["Regions"]
    sizes = [abs(stc) for stc in stcs]
    squares = [stc**2 for stc in stcs]
    test = mv.group_test(sizes, versus=squares, paired=True, regions=left)
    assert_allclose(test.estimate.data[0], (abs(data) - data**2)[:, 1:3].mean((0, 1)))
    for label, message in (
        (mne.Label([4], hemi="lh", subject="you"), "label of 'you'"),
        (mne.Label([5], hemi="lh"), "none of the sources"),
    ):
        with pytest.raises(ValueError, match=message):
            mv.group_test(stcs, regions={"x": label})


@pytest.fixture(scope="module")
def head():
    """Give an Info, and a forward of 20 free sources in a sphere."""
    info = recording().set_eeg_reference(projection=True).info
    places = np.random.default_rng(0).uniform(-0.03, 0.03, (20, 3)) + np.r_[0, 0, 0.04]
    src = mne.setup_volume_source_space(pos={"rr": places, "nn": np.eye(3)[[2] * 20]})
    return info, mne.make_forward_solution(info, None, src, mne.make_sphere_model())


def minimum_norm(head, fixed):
    noise = mne.make_ad_hoc_cov(head[0])
    return mne.minimum_norm.make_inverse_operator(*head, noise, fixed=fixed, depth=None)


@pytest.mark.parametrize("drift", [0, 1])
def test_sources_in_blocks_are_a_test_of_the_projected_data(head, drift, monkeypatch):
    raw, inverse = recording(0, head[0], drift), minimum_norm(head, True)
    options = {"contrast": "a", "tmin": 0, "correction": None}
    stc = apply_inverse_raw(raw, inverse, 1 / 9, "MNE")
    expected = run(stc, raw, **options)
    assert ("merged" in expected.summary.facts["Units"]) == bool(drift)
    monkeypatch.setattr(statistics, "_BATCH", 1)
    assert_same(run(raw, inverse=inverse, method="MNE", **options), expected)
    picked = run(raw, inverse=inverse, method="MNE", picks=[3, 17], **options)
    assert_close(picked.estimate.data, expected.estimate.data[[3, 17]], 1e-6)


@pytest.mark.parametrize("fixed", [True, False])
@pytest.mark.parametrize("method", ["MNE", "dSPM", "sLORETA", "eLORETA", "LCMV"])
def test_the_estimate_is_that_of_mne(head, method, fixed):
    raw = recording(0, head[0])
    if method == "LCMV":
        options = {
            "inverse": mne.beamformer.make_lcmv(
                *head,
                mne.compute_raw_covariance(raw),
                pick_ori="max-power" if fixed else None,
            )
        }
    else:
        options = {"inverse": minimum_norm(head, fixed), "method": method, "lambda2": 1}
    test, expected = run(raw, **options), run(raw).estimate.to_source(**options)
    assert type(test.estimate) is type(expected)
    assert_close(test.estimate.data, expected.data, 1e-6)
    assert method in test.methods()


def test_free_orientations_are_tested_and_pooled_as_vectors(head, tmp_path):
    inverse, raws = minimum_norm(head, False), [recording(k, head[0]) for k in range(6)]
    options = {"baseline": (None, 0), "tmin": 0.02}
    tests = [run(raw, inverse=inverse, **options) for raw in raws]
    tests[0].save(tmp_path / "a-test.h5")
    tests[0] = mv.read_test(tmp_path / "a-test.h5")
    vectors = np.array(
        [
            apply_inverse(run(raw, **options).estimate, inverse, pick_ori="vector").data
            for raw in raws
        ]
    )
    group = mv.group_test(tests)
    size = np.linalg.norm(vectors.mean(0), axis=1)
    assert_close(group.estimate.data, size, 1e-6)
    assert_close(group.t, size / np.sqrt(vectors.var(0, ddof=1).sum(1) / 6), 1e-6)
    assert "dSPM, with lambda2 = 0.111, three orientations" in group.methods()
    pair = mv.group_test(tests, regions={"x": [0, 1]}).estimate.data[0]
    assert_close(pair, np.linalg.norm(vectors[:, :2].mean((0, 1)), axis=0), 1e-6)
    other = run(raws[0], inverse=inverse, method="MNE", **options)
    with pytest.raises(ValueError, match="differ in inverse"):
        mv.group_test([other, *tests[1:]])


def test_what_cannot_be_projected_or_pooled_is_refused(head, orf_fit, orf_sim):
    inverse, raw = minimum_norm(head, False), recording(0, head[0])
    with pytest.raises(ValueError, match="inverse= to fit_orf"):
        mv.contrast_test(orf_fit, orf_sim.raw, contrast="onset", inverse=inverse)
    with pytest.raises(ValueError, match="already at the sources"):
        run(apply_inverse_raw(raw, inverse, 1, pick_ori="vector"), raw, inverse=inverse)
    with pytest.raises(ValueError, match="adjacency=False"):
        run(raw, inverse=inverse, correction="cluster")
    with pytest.warns(RuntimeWarning, match="pick_ori"):
        run(raw, pick_ori="normal")
    fitting = {
        "covariates": {"a": {"level": np.arange(45) % 3}},
        "formulas": {"a": "C(level)"},
    }
    test = run(raw, None, ("a", "C(level)"), fitting, inverse=inverse)
    with pytest.raises(ValueError, match="pick_ori='normal'"):
        mv.group_test([test, test])


def test_labels_are_flipped_as_by_mne(data_dir):
    inverse = recordings.eegmmidb_inverse(data_dir)
    info = mne.create_info(inverse["info"]["ch_names"], 50.0, "eeg")
    raws = [recording(k, info).set_eeg_reference(projection=True) for k in range(2)]
    left, right = (
        mne.Label(part["vertno"][:30], hemi=hemi, name=hemi)
        for part, hemi in zip(inverse["src"], ("lh", "rh"), strict=True)
    )
    labels, options = [right, left + right], {"inverse": inverse, "pick_ori": "normal"}
    stc = run(raws[0]).estimate.to_source(**options)
    expected = mne.extract_label_time_course(stc, labels, inverse["src"], "mean_flip")
    test = run(raws[0], regions=labels, **options)
    assert_close(test.estimate.data, expected, 1e-6)
    assert "mean_flip" in test.summary.facts["Regions"]
    assert test.estimate.plot().axes
    tests = [run(raw, tmax=0, correction="cluster", **options) for raw in raws]
    with pytest.warns(RuntimeWarning, match="subjects"):
        group = mv.group_test(tests, regions=labels)
    assert_close(group.members.values[0], expected[:, :3], 1e-5)
