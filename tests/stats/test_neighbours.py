"""Which channels and sources adjoin in a cluster."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF
from numpy.testing import assert_array_equal
from scipy import sparse

import mne_volterra as mv
from mne_volterra.adapters.recording.space import Sensors, Sources
from mne_volterra.stats.resampling.neighbours import find_neighbours, known_neighbours

from .. import recordings

FAR = ["F3", "P3", "P4", "F4", "C3"]


def pairs(matrix):
    dense = sparse.coo_array(matrix).toarray() != 0
    return np.triu(dense | dense.T, 1)


def cap():
    montage = mne.channels.make_standard_montage("biosemi32")
    return mne.create_info(montage.ch_names, 50, "eeg").set_montage(montage)


def placed(positions, kind="eeg", names=None, coil=None):
    info = mne.create_info(names or len(positions), 50, kind)
    for channel, position in zip(info["chs"], positions, strict=True):
        channel["loc"][:3] = position
        channel["coil_type"] = coil or channel["coil_type"]
    return Sensors(info)


def dome(n):
    ways = np.random.default_rng(0).standard_normal((n, 3))
    ways[:, 2] = np.abs(ways[:, 2])
    return 0.11 * ways / np.linalg.norm(ways, axis=1, keepdims=True)


def noise(info, seed=0):
    x = 1e-6 * np.random.default_rng(seed).standard_normal((info["nchan"], 600))
    raw = mne.io.RawArray(x, info)
    return raw.set_annotations(mne.Annotations(np.arange(0.5, 11, 0.5), 0, "a"))


def test_picks_keep_the_neighbours_of_the_whole_cap(tmp_path):
    raw = noise(cap())
    whole = mne.channels.find_ch_adjacency(raw.info, "eeg")[0].toarray()
    fit = mv.fit_erv(raw, {"a": (0, 0.1)}, picks=[*FAR, "FC5", "CP5"])
    test = mv.contrast_test(fit, raw, contrast="a", picks=FAR, n_permutations=9)
    test.save(tmp_path / "picked.h5")
    for space in (fit.space, mv.read_test(tmp_path / "picked.h5").wrapper.space):
        rows = [raw.ch_names.index(name) for name in space.names]
        assert_array_equal(
            pairs(known_neighbours(space)), pairs(whole[np.ix_(rows, rows)])
        )


def test_a_bad_channel_leaves_no_hole():
    info = cap()
    info["bads"] = ["Cz"]
    space = Sensors(info).subset([name for name in info.ch_names if name != "Cz"])
    expected = mne.channels.find_ch_adjacency(space.info, "eeg")[0]
    assert_array_equal(pairs(known_neighbours(space)), pairs(expected))


@pytest.mark.parametrize(
    ("template", "kind", "coil", "rename"),
    [
        ("ctf275", "mag", FIFF.FIFFV_COIL_CTF_GRAD, "{}".format),
        ("ctf275", "mag", FIFF.FIFFV_COIL_CTF_GRAD, "{}-2908".format),
        ("KIT-157", "mag", FIFF.FIFFV_COIL_KIT_GRAD, "{}".format),
        ("neuromag306mag", "mag", FIFF.FIFFV_COIL_VV_MAG_T3, "{}".format),
        (
            "neuromag306planar",
            "grad",
            FIFF.FIFFV_COIL_VV_PLANAR_T1,
            lambda name: name.replace("MEG", "MEG "),
        ),
    ],
)
def test_meg_follows_its_template(template, kind, coil, rename):
    matrix, names = mne.channels.read_ch_adjacency(template)
    space = placed(dome(len(names)), kind, list(map(rename, map(str, names))), coil)
    space = space.changed(kit_system_id=34).subset(space.names[:40])
    assert_array_equal(pairs(known_neighbours(space)), pairs(matrix)[:40, :40])


@pytest.mark.parametrize(
    ("kind", "coil", "n_axes"),
    [
        ("csd", None, 1),
        ("mag", FIFF.FIFFV_COIL_MAGNES_MAG, 1),
        ("mag", FIFF.FIFFV_COIL_QUSPIN_ZFOPM_MAG2, 3),
    ],
)
def test_other_sensors_are_triangulated_as_eeg_is(kind, coil, n_axes):
    sites = dome(148)
    names = [f"MEG {k + 1:03}" for k in range(148 * n_axes)]
    space = placed(sites.repeat(n_axes, 0), kind, names, coil)
    as_eeg = mne.channels.find_ch_adjacency(placed(sites).info, "eeg")[0].toarray()
    expected = np.kron(as_eeg, np.ones((n_axes, n_axes)))
    assert_array_equal(pairs(known_neighbours(space)), pairs(expected))


@pytest.mark.parametrize("n", [2, 3])
def test_electrodes_in_a_line_form_a_chain(n):
    space = placed([(0, 0.03 * k, 0.09) for k in range(n)])
    assert_array_equal(pairs(known_neighbours(space)), np.eye(n, k=1))


def test_implanted_contacts_adjoin_along_their_shaft():
    shafts = [(0.02 + 0.004 * k, y, 0.03) for y in (0, 0.02) for k in range(4)]
    space = placed([*shafts, (-0.05, 0, 0)], "seeg")
    expected = np.diag([1, 1, 1, 0, 1, 1, 1, 0], 1)
    assert_array_equal(pairs(known_neighbours(space)), expected)


def test_a_channel_without_a_position_stands_alone():
    space = placed([*dome(5), [np.nan] * 3])
    with pytest.warns(RuntimeWarning, match="no position for '5'"):
        found = pairs(find_neighbours(None, space, np.arange(6)))
    assert found[:, 4].any()
    assert not found[:, 5].any()
    assert_array_equal(pairs(find_neighbours(None, space, np.arange(5))), found[:5, :5])
    assert known_neighbours(Sensors.named(["a", "b"], 1)) is None


def test_a_matrix_for_the_picks_is_in_their_order():
    space, chain = placed(dome(4)), np.eye(3, k=1)
    found = find_neighbours(chain, space, np.array([3, 0, 1]))
    assert np.argwhere(pairs(found)).tolist() == [[0, 1], [0, 2]]
    with pytest.raises(ValueError, match="either order"):
        find_neighbours(np.eye(4, k=1), space, np.array([3, 0, 1, 2]))


@pytest.mark.parametrize(
    ("adjacency", "message"),
    [
        (True, "square matrix"),
        ("biosemi32", "square matrix"),
        ((sparse.eye_array(4), list("abcd")), "first item"),
        (np.full((4, 4), np.nan), "1 for neighbours"),
        (np.abs(np.arange(4) - np.arange(4)[:, None]), "Compare distances"),
        (np.ones((4, 3)), "has shape"),
        (np.ones(4), "has shape"),
        (mne.SourceSpaces([]), "not at sources"),
    ],
)
def test_bad_adjacency(adjacency, message):
    with pytest.raises((TypeError, ValueError), match=message):
        find_neighbours(adjacency, placed(dome(4)), np.arange(4))


def test_a_p_value_is_no_threshold():
    fits = [mv.fit_erv(noise(cap(), k), {"a": (0, 0.1)}) for k in range(8)]
    with pytest.raises(ValueError, match="looks like a p-value"):
        mv.group_test(fits, "a", correction="cluster", threshold=0.05)
    with pytest.warns(RuntimeWarning, match="looks like a p-value"):
        mv.group_test(fits, "a", correction="cluster", threshold=0.2)
    with pytest.warns(RuntimeWarning, match="threshold"):
        mv.group_test(fits, "a", correction="tfce", threshold=2)
    with pytest.raises(TypeError, match="correction='tfce'"):
        mv.group_test(fits, "a", correction="cluster", threshold={"step": 0.2})


def test_a_source_space_gives_mnes_neighbours(data_dir):
    cortex = mne.read_source_spaces(
        data_dir / "fsaverage5/subjects/fsaverage5/bem/fsaverage5-ico-3-src.fif"
    )
    expected = pairs(mne.spatial_src_adjacency(cortex))
    space = Sources(
        "SourceEstimate", [s["vertno"] for s in cortex], "fsaverage5", False
    )
    rows = np.arange(1284)
    assert_array_equal(pairs(find_neighbours(cortex, space, rows)), expected)
    assert_array_equal(pairs(known_neighbours(space)), expected)
    part = space.subset(space.names[500:900])
    assert_array_equal(pairs(known_neighbours(part)), expected[500:900, 500:900])
    vector = find_neighbours(cortex, replace(part, vector=True), np.arange(1200))
    assert_array_equal(pairs(vector), np.kron(expected[500:900, 500:900], np.eye(3)))
    with pytest.raises(ValueError, match="source space of 'fsaverage5'"):
        find_neighbours(cortex, replace(space, subject="other"), rows)
    with pytest.raises(ValueError, match="lacks some"):
        find_neighbours(cortex, replace(space, vertices=[rows, rows]), rows)


def test_a_volume_is_linked_along_its_grid(data_dir):
    forward = mne.read_forward_solution(data_dir / "meg/sample-grad-vol12-fwd.fif")
    (volume,) = forward["src"]
    space = Sources("VolSourceEstimate", [volume["vertno"]], None, False)
    places = volume["rr"][volume["vertno"]]
    expected = np.linalg.norm(places - places[:, None], axis=2) < 0.0125
    found = find_neighbours(forward, space, np.arange(volume["nuse"]))
    assert_array_equal(pairs(found), pairs(expected))


def test_a_map_keeps_the_neighbours_of_its_inverse(data_dir, tmp_path):
    inverse = recordings.eegmmidb_inverse(data_dir)
    (raw,) = recordings.referenced(recordings.eegmmidb(data_dir, runs=(3,)))
    raw.crop(0, 40)
    depth = mv.modulation_depth(raw, ["T1", "T2"], fmin=15, fmax=25, inverse=inverse)
    depth.save(tmp_path / "depth.h5")
    space = replace(mv.read_depth(tmp_path / "depth.h5").space, subject="anyone")
    given = find_neighbours(inverse, depth.space, np.arange(len(space.names)))
    assert given.nnz > 2 * len(space.names)
    assert_array_equal(pairs(known_neighbours(space)), pairs(given))
