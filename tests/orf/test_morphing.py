"""Depth maps moved between two brains with different meshes."""

import mne
import numpy as np
import pytest
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

import mne_volterra as mv

from ..reference import assert_close, boxcar, random_blocks

freesurfer = pytest.importorskip("nibabel.freesurfer")


def write_brain(folder, n_vertices, degrees):
    """Write two spherical hemispheres, and give their registered directions."""
    height = 1 - (2 * np.arange(n_vertices) + 1) / n_vertices
    around = np.sqrt(1 - height**2) * np.exp(2.39996j * np.arange(n_vertices))
    points = np.c_[around.real, around.imag, height]
    registered = Rotation.from_euler("x", degrees, degrees=True).apply(points)
    (folder / "surf").mkdir(parents=True)
    for hemi in ("lh", "rh"):
        for name, where in (("white", points), ("sphere.reg", registered)):
            path = folder / "surf" / f"{hemi}.{name}"
            freesurfer.write_geometry(path, 100 * where, ConvexHull(points).simplices)
    return registered


def test_morph_between_two_source_spaces(tmp_path):
    own, target = (
        write_brain(tmp_path / "a", 600, 70),
        write_brain(tmp_path / "b", 350, 0),
    )
    vertices = [np.arange(0, 600, 2), np.arange(1, 600, 3)]
    planted = np.r_[20 + 15 * own[vertices[0], 2], 20 - 15 * own[vertices[1], 0]]
    rng = np.random.default_rng(0)
    blocks, n_times = random_blocks(rng, 12)
    level = 1 - planted[:, None] / 100 * boxcar(blocks, n_times)
    level += 0.01 * rng.standard_normal(level.shape)
    stc = mne.SourceEstimate(level, vertices, 0, 0.02, "a")
    depth = mv.modulation_depth(stc, blocks, orf="boxcar", fmin=None, fmax=None)
    options = {"subjects_dir": tmp_path, "spacing": [np.arange(350)] * 2, "smooth": 3}
    morph = mne.compute_source_morph(depth.depth, "a", "b", **options)
    for moved in (depth.morph("b", **options), depth.morph(morph)):
        assert moved.depth.subject == "b"
        assert "The map was morphed to b" in moved.methods()
        # MNE keeps the map between two brains in a file, at single precision.
        assert_close(moved.depth.data, morph.apply(depth.depth).data, 1e-6)
        assert_close(moved.t.data, morph.apply(depth.t).data, 1e-6)
        truth = np.r_[20 + 15 * target[:, 2], 20 - 15 * target[:, 0]]
        assert_close(moved.values, truth, 0.05)
    assert "morphed to b" in mv.average_depths([moved, moved]).methods()
    halves = {"early": blocks[:6], "late": blocks[6:]}
    both = mv.modulation_depth(stc, halves, orf="boxcar", fmin=None, fmax=None)
    for contrast in ("early", mv.Effect("early") - mv.Effect("late")):
        after, before = both.morph(morph)[contrast], both[contrast]
        assert_close(after.depth.data, morph.apply(before.depth).data)
        variance = before.depth / before.t
        variance = morph.apply(variance * variance)
        assert_close(after.t.data, after.depth.data / np.sqrt(variance.data))
    with pytest.raises(ValueError, match="Morph them"):
        mv.average_depths([depth, moved])


@pytest.mark.filterwarnings("ignore:.*vertices not included in smoothing")
def test_a_morph_mixes_in_no_zeros_at_the_edge_of_a_map(tmp_path):
    write_brain(tmp_path / "a", 600, 70)
    write_brain(tmp_path / "b", 350, 0)
    blocks, n_times = random_blocks(np.random.default_rng(0), 8)
    level = np.tile(1 - 0.2 * boxcar(blocks, n_times), (200, 1))
    stc = mne.SourceEstimate(level, [np.arange(100)] * 2, 0, 0.02, "a")
    depth = mv.modulation_depth(stc, blocks, orf="boxcar", fmin=None, fmax=None)
    options = {"subjects_dir": tmp_path, "spacing": [np.arange(350)] * 2, "smooth": 1}
    values = depth.morph("b", **options).values
    assert 100 < np.count_nonzero(values) < 300
    assert_close(
        values[values != 0] / depth.values[0], np.ones(np.sum(values != 0)), 1e-3
    )
