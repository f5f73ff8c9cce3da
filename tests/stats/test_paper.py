"""What a paper takes from a test: its peaks, its figures and its paragraph."""

from dataclasses import replace

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, sparse, stats
from scipy.spatial import ConvexHull

import mne_volterra as mv

N = 10
TABLE = pd.DataFrame({"group": ["a", "b"] * 5, "age": np.arange(20.0, 70, 5)})
CHAIN = sparse.eye_array(6, k=1)


def evokeds(data, types="eeg"):
    info = mne.create_info(data.shape[1], 100.0, types)
    return [mne.EvokedArray(1e-6 * own, info) for own in data]


@pytest.fixture(scope="module")
def data():
    """Two effects of opposite sign that touch, and a third apart from them."""
    values = np.random.default_rng(0).standard_normal((N, 6, 12))
    values[:, :3, 1:4] += 5
    values[:, 1:3, 4:6] -= 4
    values[:, 4:, 8:] += 3
    return values


def test_peaks_are_those_of_mnes_permutation_test(data, tmp_path):
    options = {"threshold": 3.0, "n_permutations": 512}
    test = mv.group_test(
        evokeds(data), correction="cluster", adjacency=CHAIN, **options
    )
    t, masks, p, _ = mne.stats.permutation_cluster_1samp_test(
        data, out_type="mask", **options
    )
    found = [np.zeros(t.shape, bool) for _ in masks]
    for own, mask in zip(found, masks, strict=True):
        own[mask] = True
    found = [own for own, value in zip(found, p, strict=True) if value <= 0.05]
    found.sort(key=lambda own: -np.abs(t[own]).sum())
    test.save(tmp_path / "test.h5")
    peaks = mv.read_test(tmp_path / "test.h5").peaks()
    assert len(peaks) == 3 and set(peaks["correction"]) == {"cluster"}
    for peak, own in zip(peaks.to_dict("records"), found, strict=True):
        at = np.unravel_index(np.abs(t * own).argmax(), t.shape)
        rows, times = own.nonzero()
        expected = {
            "time": at[1] / 100,
            "estimate": 1e-6 * data.mean(0)[at],
            "t": t[at],
            "p": test.p[at],
            "tmin": times.min() / 100,
            "tmax": times.max() / 100,
            "n_channels": len(set(rows)),
            "size": own.sum(),
            "mass": np.abs(t[own]).sum(),
        }
        assert (peak["channel"], peak["unit"]) == (str(at[0]), "V")
        assert_allclose([peak[key] for key in expected], list(expected.values()))
    nothing = test.peaks(1e-4)
    assert nothing.empty and list(nothing) == list(peaks)


@pytest.mark.parametrize("correction", ["tfce", "max", None])
def test_peaks_join_significant_points_of_one_sign(data, correction):
    linked = {"adjacency": CHAIN} if correction == "tfce" else {}
    test = mv.group_test(evokeds(data), correction=correction, **linked)
    # Channels without positions adjoin only as the test was told.
    structure = None if linked else [[0, 0, 0], [1, 1, 1], [0, 0, 0]]
    sizes = []
    for side in (test.t > 0, test.t < 0):
        labels = ndimage.label(test.mask() & side, structure)[0]
        sizes += list(np.bincount(labels.ravel())[1:])
    peaks = test.peaks()
    assert sorted(peaks["size"]) == sorted(sizes) and len(sizes) >= 3
    assert peaks["p"].is_monotonic_increasing
    assert set(peaks["correction"]) == {correction or "none"}


def test_a_map_has_no_time(data):
    test = mv.group_test(list(data[:, :, 2]))
    assert test.peaks()[["time", "tmin", "tmax"]].isna().all(axis=None)
    assert " s," not in repr(test) and "at 6 channels, two-sided" in test.methods()
    with pytest.warns(RuntimeWarning, match="not of sources"):
        test.plot(subjects_dir="subjects")


def drawn(ax, values):
    """Tell whether some line of a panel has these heights."""
    heights = (np.asarray(line.get_ydata(), float) for line in ax.lines)
    return any(
        own.shape == values.shape and np.allclose(own, values, atol=1e-5)
        for own in heights
    )


def test_every_subject_is_drawn_and_no_legend_hides_them(data):
    design = {"subjects": TABLE, "formula": "group + age"}
    for options in ({}, design | {"term": "group"}, design | {"term": "age"}):
        figure = mv.group_test(evokeds(data), **options).plot("1")
        assert all(drawn(figure.axes[0], own[1]) for own in data)
    groups = mv.group_test(evokeds(data[:4]), versus=evokeds(data[4:]))
    figure = groups.plot("1")
    figure.draw_without_rendering()
    first, second = figure.axes[:2]
    for box in (ax.get_legend().get_window_extent() for ax in (first, second)):
        assert box.y0 >= 0 and not any(box.overlaps(ax.bbox) for ax in figure.axes)
    assert drawn(first, data[:4, 1].mean(0)) and drawn(first, data[4:, 1].mean(0))
    figure, two = plt.subplots(1, 2)
    assert groups.plot("1", axes=two) is figure
    assert drawn(two[0], data[:4, 1].mean(0) - data[4:, 1].mean(0))


def test_one_time_shows_points(data):
    scores, age = data[:, :, 2], TABLE["age"].to_numpy()
    ax = mv.group_test(list(scores)).plot("1").axes[0]
    limits = ax.collections[-1].get_segments()[0][:, 1]
    assert drawn(ax, scores[:, 1])
    assert_allclose(limits, stats.ttest_1samp(scores[:, 1], 0).confidence_interval())
    test = mv.group_test(list(scores), subjects=TABLE, formula="age", term="age")
    ax = test.plot("1").axes[0]
    assert_array_equal(ax.lines[0].get_xdata(), age)
    line = np.polyval(np.polyfit(age, scores[:, 1], 1), age[[0, -1]])
    assert drawn(ax, scores[:, 1]) and drawn(ax, line) and ax.get_xlabel() == "age"
    # The slope of a transformed covariate is no straight line over the plain one.
    test = mv.group_test(
        list(scores), subjects=TABLE, formula="I(age / 10)", term="age"
    )
    assert len(test.plot("1").axes[0].lines) == 1
    test = mv.group_test(list(scores), subjects=TABLE, formula="group", term="group")
    ax = test.plot("1").axes[0]
    assert drawn(ax, scores[::2, 1]) and drawn(ax, scores[1::2, 1])


def test_sensor_types_have_rows_of_their_own(data):
    test = mv.group_test(evokeds(data, ["grad", "grad", "mag"] * 2))
    axes = test.plot().axes
    assert [ax.get_ylabel() for ax in axes[:4:2]] == ["fT/cm", "fT"]
    assert_array_equal(axes[1].collections[0].get_array(), test.t[[0, 1, 3, 4]])
    assert_array_equal(axes[3].collections[0].get_array(), test.t[[2, 5]])


@pytest.fixture(scope="module")
def subjects_dir(tmp_path_factory):
    """Make a brain of two balls, with a parcellation and a way to MNI space."""
    nibabel = pytest.importorskip("nibabel")
    root = tmp_path_factory.mktemp("subjects")
    for name in ("surf", "label", "mri/transforms"):
        (root / "ball" / name).mkdir(parents=True)
    height = np.linspace(-1, 1, 400)
    turn = np.sqrt(1 - height**2) * np.exp(2.4j * np.arange(400))
    ball = 30 * np.column_stack([turn.real, turn.imag, height])
    io, colours = nibabel.freesurfer, np.array([[9, 0, 0, 0], [0, 9, 0, 0]])
    for hemi, x in (("lh", -35), ("rh", 35)):
        for kind in ("white", "inflated"):
            path = root / f"ball/surf/{hemi}.{kind}"
            io.write_geometry(path, np.add(ball, [x, 0, 0]), ConvexHull(ball).simplices)
        io.write_morph_data(root / f"ball/surf/{hemi}.curv", height)
        path = root / f"ball/label/{hemi}.aparc.annot"
        io.write_annot(path, (height > 0).astype(int), colours, ["low", "high"])
    codes = np.zeros((32, 32, 32), np.int32)
    codes[:16], codes[16:] = 53, 17  # the first axis runs from right to left
    affine = [[-5, 0, 0, 83], [0, 0, 5, -70], [0, -5, 0, 75], [0, 0, 0, 1]]
    for name in ("T1", "aparc+aseg"):
        nibabel.MGHImage(codes, affine).to_filename(root / f"ball/mri/{name}.mgz")
    (root / "ball/mri/transforms/talairach.xfm").write_text(
        "MNI Transform File\nLinear_Transform =\n1.1 0 0 1\n0 0.9 0.1 -8\n0 0 1 5;\n"
    )
    return root


@pytest.fixture(scope="module")
def on_cortex():
    """Test a rise at the top of the left ball, and a fall at the foot of the right."""
    values = 0.1 * np.random.default_rng(1).standard_normal((N, 800, 2))
    values[:, 360:400, 1] += 2
    values[:, 400:420, 0] -= 1
    both = [np.arange(400)] * 2
    return mv.group_test([mne.SourceEstimate(v, both, 0, 0.1, "ball") for v in values])


def test_peaks_on_the_cortex(on_cortex, subjects_dir):
    peaks = on_cortex.peaks(0.01, subjects_dir=subjects_dir)
    assert peaks[["hemisphere", "region", "n_channels"]].values.tolist() == [
        ["lh", "high-lh", 40],
        ["rh", "low-rh", 20],
    ]
    vertices = [int(name[3:]) for name in peaks["channel"]]
    expected = mne.vertex_to_mni(vertices, [0, 1], "ball", subjects_dir)
    assert_allclose(peaks[["mni_x", "mni_y", "mni_z"]], expected, atol=1e-4)
    cap = mne.Label(np.arange(300, 400), hemi="lh", name="cap")
    own = on_cortex.peaks(0.01, subjects_dir=subjects_dir, labels=[cap])
    assert list(own["region"]) == ["cap", ""]
    with pytest.warns(RuntimeWarning, match="Which sources adjoin is unknown"):
        bare = on_cortex.peaks(0.01)
    assert len(bare) == 60 and list(bare) == list(peaks) and bare["mni_x"].isna().all()
    assert list(on_cortex.peaks(1e-4)) == list(peaks)
    cap.subject = "other"
    for labels, message in (
        ([cap], "Morph it"),
        ("a2009s", "no parcel"),
        ([1], "list"),
    ):
        with pytest.raises((TypeError, ValueError), match=message):
            on_cortex.peaks(subjects_dir=subjects_dir, labels=labels)


def test_peaks_and_slices_of_a_volume(subjects_dir):
    src = mne.setup_volume_source_space(pos=15.0, sphere=(0, 0, 0, 0.06))
    used = src[0]["vertno"]
    points = src[0]["rr"][used]
    near = np.linalg.norm(points - [-0.03, 0, 0.015], axis=1) < 0.016
    values = near + 0.05 * np.random.default_rng(2).standard_normal((N, len(used)))
    test = mv.group_test(
        [mne.VolSourceEstimate(own[:, None], [used], 0, 1, "ball") for own in values]
    )
    best = points[test.t.argmax()]
    expected = mne.head_to_mni(best, "ball", mne.Transform("head", "mri"), subjects_dir)
    in_head = src.copy()  # as an inverse holds it
    in_head[0].update(rr=src[0]["rr"] + 0.04, coord_frame=4)
    for each in (src, in_head):
        (peak,) = test.peaks(0.01, src=each, subjects_dir=subjects_dir).itertuples()
        assert (peak.size, peak.hemisphere) == (7, "lh")
        assert peak.region == "Left-Hippocampus"
        assert_allclose([peak.mni_x, peak.mni_y, peak.mni_z], expected, atol=1e-3)
    finer = mne.setup_volume_source_space(pos=10.0, sphere=(0, 0, 0, 0.06))
    with pytest.raises(ValueError, match="another brain or grid"):
        test.peaks(src=finer, subjects_dir=subjects_dir)
    axial = test.plot(src=src, alpha=0.01).axes[0]
    outline = axial.collections[0].get_paths()[0].vertices
    assert np.abs(outline - [-30, 0]).max() < 2 * 15


def coloured(ax):
    """Give the shares of a panel's triangles that are strongly coloured, and black."""
    colours = ax.collections[0].get_facecolor()[:, :3]
    return np.mean(np.ptp(colours, axis=1) > 0.1), np.mean(colours.max(1) == 0)


def test_the_significant_cortex_is_outlined(on_cortex, subjects_dir):
    figure = on_cortex.plot(alpha=0.01, subjects_dir=subjects_dir)
    assert "at 0.1 s" in figure.get_suptitle()
    left, _, above, _, right = map(coloured, figure.axes[:5])
    assert 0.05 < left[0] < 0.12 and left[1] > 0 and right[1] == 0
    assert_allclose(above, np.add(left, right) / 2)
    earlier = on_cortex.plot(alpha=0.01, subjects_dir=subjects_dir, time=0).axes
    assert coloured(earlier[0])[1] == 0 < coloured(earlier[4])[1]
    unmarked = replace(on_cortex, p=np.ones_like(on_cortex.p))
    assert "nowhere" in unmarked.plot(subjects_dir=subjects_dir).get_suptitle()
    assert len(on_cortex.add_to_report(mne.Report(), subjects_dir=subjects_dir)) == 3


def test_cortex_without_a_value_stays_blank(subjects_dir):
    def share(values, vertices, **options):
        stc = mne.SourceEstimate(values[:, None], [vertices, []], 0, 1, "ball")
        figure = mv.plot_cortex(stc, subjects_dir=subjects_dir, **options)
        return coloured(figure.axes[0])[0]

    every = np.arange(400)
    cap = share(np.where(every >= 360, 1, np.nan), every, views="lateral")
    assert 0.08 < cap < 0.12
    assert share(np.ones(40), every[360:], views="lateral") == pytest.approx(cap, 0.2)
    assert 0 < share(np.ones(2), every[[0, 399]], views="lateral") < 0.08
    assert share(np.ones(134), every[::3], views="lateral") == 1
    with pytest.raises(ValueError, match="views"):
        share(np.ones(400), every, views="top")
    with pytest.raises(ValueError, match="mask must hold booleans"):
        share(np.ones(400), every, mask=np.ones(400))


def test_a_group_tells_what_was_done_in_each_subject(tmp_path):
    raws = [mv.simulate_orf(6, sfreq=60, random_state=k).raw for k in range(6)]
    options = {"picks": ["C3"], "fmin": 15, "fmax": 25, "part": "rebound"}
    depths = [mv.modulation_depth(raw, "touch", **options) for raw in raws]
    mv.group_test(depths).save(tmp_path / "test.h5")
    test = mv.read_test(tmp_path / "test.h5")
    assert test.contrast == "the rebound (15-25 Hz)"
    for words in ("at 15 to 25 Hz", "peak of the rise", "Ramkumar, P.", "Student's t"):
        assert words in test.methods()
    # One number needs no correction, and no subject's own t-test was used.
    assert not any(w in test.methods() for w in ("corrected", "Nichols and", "t-test"))

    fits = [
        mv.fit_erv(raw, {"touch": (-0.1, 0.2)}, picks="C3", alpha=0) for raw in raws
    ]
    options = {"contrast": "touch", "baseline": (None, 0), "n_permutations": 9}
    tests = [
        mv.contrast_test(*pair, **options) for pair in zip(fits, raws, strict=True)
    ]
    text = mv.group_test(tests).methods()
    assert "its start to 0 s was subtracted" in text and "methods() of a fit" in text


def test_the_paragraph_names_the_statistic_of_each_design(data):
    table = TABLE.assign(site=list("xyz" * 3 + "x"))
    for options, words in (
        ({"formula": "age"}, "adjusted mean was compared with zero by a t that"),
        ({"formula": "site", "term": "site"}, "an F ratio of 2 components"),
    ):
        text = mv.group_test(evokeds(data), subjects=table, **options).methods()
        assert words in text and "MacKinnon, J. G." in text and "Student" not in text
