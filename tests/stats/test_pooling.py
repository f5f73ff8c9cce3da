"""What can be pooled, and what is said of the rest."""

import warnings
from dataclasses import replace

import mne
import numpy as np
import pytest

import mne_volterra as mv

from ..reference import assert_close, boxcar, random_blocks

ENVELOPE = {"fmin": None, "fmax": None}
WINDOW = {"a": (0, 0.2)}


def recording(seed, person=None, kind="eeg", gains=(1, 1), noise=1):
    rng = np.random.default_rng(seed)
    samples = 50 + rng.integers(20, 40, 40).cumsum()
    data = noise * rng.standard_normal((2, 1700))
    data[:, samples + 5] += 5
    info = mne.create_info(["A1", "A2"], 50, kind)
    info["subject_info"] = person and {"his_id": person}
    raw = mne.io.RawArray(1e-6 * data * np.c_[list(gains)], info)
    return raw.set_annotations(mne.Annotations(samples / 50, 0, "a"))


def fitted(*args, **options):
    return mv.fit_erv(recording(*args, **options), WINDOW)


def said(function, *args, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*args, **options)
    return " ".join(str(each.message) for each in caught)


def depth_of(data, seed, **options):
    """Map a source estimate, or channels, that fall by ``data`` percent."""
    rng = np.random.default_rng(seed)
    blocks, n_times = random_blocks(rng, 8)
    level = 1 - np.c_[data] / 100 * boxcar(blocks, n_times)
    level += 0.01 * rng.standard_normal(level.shape)
    stc = mne.SourceEstimate(level, [np.arange(len(data)), []], 0, 0.02, "brain")
    return mv.modulation_depth(stc, blocks, orf="boxcar", **ENVELOPE, **options)


@pytest.fixture(scope="module")
def fits():
    return {f"s{k}": fitted(k, f"p{k}") for k in range(7)}


def test_the_same_person(fits, tmp_path):
    fitted(9, "p2").save(tmp_path / "fit.h5")
    twice = fits | {"again": mv.read_fit(tmp_path / "fit.h5")}
    evokeds = {name: fit["a"] for name, fit in twice.items()}
    for text in (
        said(mv.average_fits, twice),
        said(mv.group_test, twice, "a"),
        said(mv.group_test, evokeds),
    ):
        assert "same person" in text and "fits['s2'] and fits['again']" in text
    for ids in (["lab"] * 7, ["0"] * 4 + ["p1", "p2", "p3"]):
        assert not said(mv.group_test, [fitted(*own) for own in enumerate(ids)], "a")


def test_a_pair_is_one_person(fits):
    later = [fitted(10 + k, f"p{k}") for k in range(7)]
    first = list(fits.values())
    assert not said(mv.group_test, later, "a", versus=first, paired=True)
    assert "paired=True" in said(mv.group_test, later, "a", versus=first)
    text = said(mv.group_test, later[::-1], "a", versus=first, paired=True)
    assert "different people" in text and "fits[3]" not in text


def test_a_test_comes_from_its_own_data(fits):
    raws = [recording(k, f"p{k}") for k in range(7)]
    tests = [
        mv.contrast_test(fits["s0"], raw, None, "a", n_permutations=99) for raw in raws
    ]
    assert not said(mv.group_test, tests)
    with pytest.raises(ValueError, match=r"fits\[1\] and fits\[7\] are the same"):
        mv.group_test([*tests, tests[1]])


def test_maps_and_comparisons_given_twice(fits):
    maps = [depth_of([10, 20], seed) for seed in range(2)]
    with pytest.raises(ValueError, match=r"depths\[0\] and depths\[2\] are the same"):
        mv.average_depths(maps * 2)
    again = depth_of([10, 20], 1, noise="ols", sfreq=5)
    assert "same data" in said(mv.average_depths, [*maps, again])
    options = {"n_permutations": 9, "cv": 3}
    a, b = (
        mv.compare_models(*[fits["s0"]] * 2, recording(k), **options) for k in (0, 1)
    )
    with pytest.raises(ValueError, match=r"comparisons\['a'\] and comparisons\['c'\]"):
        mv.compare_subjects({"a": a, "b": b, "c": a})


def test_unlike_settings(fits):
    filtered = recording(8).filter(None, 8)
    text = said(mv.average_fits, fits | {"odd": mv.fit_erv(filtered, WINDOW)})
    assert "filters: 0 to 8 Hz in fits['odd']; none in fits['s0']" in text
    assert "filters" in said(mv.fit_erv, filtered, WINDOW, prior=fits["s0"])
    wide = mv.fit_erv(recording(8), WINDOW, margins=True)
    assert "margins in fits['odd']" in said(mv.average_fits, fits | {"odd": wide})
    maps = [depth_of([10, 20], seed) for seed in range(2)]
    for depth, method in zip(maps, ("MNE", "dSPM"), strict=True):
        depth.summary.usage = replace(depth.summary.usage, inverse=method)
    assert "inverse method" in said(mv.average_depths, maps)


def test_implanted_contacts():
    def patients(*shifts):
        raws = [recording(k, kind="seeg") for k in range(len(shifts))]
        for raw, shift in zip(raws, shifts, strict=True):
            for k, channel in enumerate(raw.info["chs"]):
                channel["loc"][:3] = [0.03 + k * shift, 0.01, 0]
        return [mv.fit_erv(raw, WINDOW) for raw in raws]

    assert not said(mv.average_fits, patients(0, 0.002))
    assert "contacts 'A2' are matched by name, but lie up to 60 mm" in said(
        mv.average_fits, patients(0, -0.06)
    )
    assert "no known position" in said(mv.average_fits, patients(np.nan, 0))
    assert not said(mv.average_fits, [fitted(k, "p1", "seeg") for k in (0, 1)])


def test_dead_channels(fits):
    dead = recording(8, gains=(1, 0))
    joined = mne.concatenate_raws([recording(0), dead.copy()])
    assert "'A2' is flat in run 2" in said(mv.fit_erv, [recording(0), dead], WINDOW)
    assert "'A2' is flat in part" in said(mv.fit_erv, joined, WINDOW)
    epochs = mne.Epochs(joined, tmin=-0.2, tmax=0.5, baseline=None)
    assert "'A2' is flat in some epochs" in said(mv.fit_erv, epochs, WINDOW)
    group = fits | {"odd": mv.fit_erv(dead, WINDOW)}
    assert "'A2' is flat in fits['odd']" in said(mv.average_fits, group)
    assert "'A2' is flat" in said(
        mv.group_test, group, "a", regions={"r": ["A1", "A2"]}
    )
    assert not said(mv.group_test, group, "a", picks="A1")
    assert not said(mv.average_fits, [fitted(k, gains=(1, 0)) for k in range(3)])


def test_weak_subjects(fits):
    assert not said(mv.average_fits, fits | {"odd": fitted(8, noise=3)})
    text = said(mv.average_fits, fits | {"odd": fitted(8, noise=10)})
    assert "fits['odd'] is far noisier" in text
    evokeds = [fit["a"] for fit in fits.values()]
    evokeds[3].nave = 2
    assert "fits[3] is far noisier" in said(mv.group_test, evokeds)


def test_sources_that_only_some_have(tmp_path):
    maps = [depth_of([10, 20, 30], seed) for seed in range(7)]
    maps[0].values[2] = maps[0].t_values[2] = 0
    with pytest.warns(RuntimeWarning, match=r"no data at 1 source in depths\[0\]"):
        mean = mv.average_depths(maps)
    assert_close(mean.values, [10, 20, 30], 0.01)
    assert mean.significant().tolist() == [True, True, False]
    label = mne.Label([1, 2], hemi="lh", name="both", subject="brain")
    with pytest.warns(RuntimeWarning, match="no data at 1 source"):
        assert mv.group_test(maps).estimate.vertices[0].tolist() == [0, 1]
    with pytest.warns(RuntimeWarning, match="no data at 1 source"):
        assert_close(mv.group_test(maps, regions=[label]).estimate.data, [[20]], 0.01)

    def source_fit(seed):
        raw = recording(seed, gains=(1, seed > 0))
        stc = mne.SourceEstimate(raw.get_data(), [[0, 1], []], 0, 0.02, "brain")
        return mv.fit_erv(stc, WINDOW, raw)

    fits = list(map(source_fit, range(3)))
    with pytest.warns(RuntimeWarning, match="no data at 1 source"):
        mv.average_fits(fits).save(tmp_path / "fit.h5")
    kernel = mv.read_fit(tmp_path / "fit.h5")["a"].data
    assert_close(kernel[0], np.mean([fit["a"].data[0] for fit in fits], 0))
    assert_close(kernel[1], np.mean([fit["a"].data[1] for fit in fits[1:]], 0))


def listeners(overlap, **options):
    """Fit two features, of which the second shares some of the first."""
    fits = []
    for seed in range(8):
        x, other, noise = np.random.default_rng(seed).standard_normal((3, 1500))
        raw = mne.io.RawArray([np.roll(x, 3) + noise], mne.create_info(1, 50, "eeg"))
        features = {"x": x, "y": overlap * x + other}
        fits.append(mv.fit_aespa(raw, features, tmin=0, tmax=0.3, **options))
    return fits


@pytest.mark.parametrize(
    ("overlap", "alpha", "contrast", "expected"),
    [
        (1, 1500, "y", "penalty on 'x' can move part"),
        (0, 1500, "y", ""),
        (1, 1, "y", ""),
        (1, {"x": 0, "y": 1500}, "y", ""),
        (0, {"x": 0, "y": 1500}, mv.Effect("x") - mv.Effect("y"), "different amounts"),
    ],
)
def test_penalties_that_bias_a_mean(overlap, alpha, contrast, expected):
    text = said(mv.group_test, listeners(overlap, alpha=alpha), contrast)
    assert expected in text and bool(text) == bool(expected)


def test_a_leak_is_found_although_each_subject_has_their_own_basis():
    sims = [
        mv.simulate_erv(100, sfreq=50, noise=1e-9, random_state=k) for k in range(6)
    ]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The penalty on")
        fits = [
            mv.fit_erv(sim.raw, sim.inputs, order=2, alpha=(0, 100), picks="Pz")
            for sim in sims
        ]
    assert "can move part" in said(mv.group_test, fits, "stimulus")


def test_the_patterns_of_decoders_are_pooled():
    fits = listeners(0, alpha=1500, direction="backward")
    assert not said(mv.group_test, fits, "x")


def test_shrinkage_is_measured_and_bars_a_comparison():
    fits = listeners(0, alpha=1500, penalty="ridge")
    # White features have X'X = n I, so a ridge of n halves the kernel.
    assert_close(fits[0].estimator.solution_.details["shrinkage"], [0.5, 0.5], 0.1)
    assert "shrinks 'x'" in said(mv.group_test, fits[:4], "x", versus=fits[4:])


def test_a_second_order_term_of_filtered_data_needs_margins():
    options = {"order": 2, "alpha": 0, "interactions": [("a", "a")]}
    raws = [recording(seed).filter(1, None) for seed in range(6)]
    fits = [mv.fit_erv(raw, WINDOW, **options) for raw in raws]
    assert "margins=True" in said(mv.group_test, fits, ("a", "a"))
    assert "margins=True" in said(mv.stack_kernels, fits, ("a", "a"))


def test_a_level_that_one_subject_lacks():
    pd = pytest.importorskip("pandas")

    def subject(seed, levels):
        raw = recording(seed)
        table = pd.DataFrame({"onset": raw.annotations.onset, "trial_type": "a"})
        table["kind"] = np.resize(list(levels), len(table))
        return mv.fit_erv(raw, WINDOW, table, formulas={"a": "kind"})

    fits = [subject(*own) for own in enumerate(["uvw", "uvw", "uv"])]
    with pytest.warns(RuntimeWarning, match="only Effects that name 'u', 'v'"):
        mean = mv.average_fits(fits)
    effect = mv.Effect("a", kind="u") - mv.Effect("a", kind="v")
    assert_close(mean[effect].data, np.mean([fit[effect].data for fit in fits], 0))
    assert mv.Effect("a", kind="w") not in mean


def test_percentages_are_averaged_as_percentages():
    fits = []
    for seed, (rest, depth) in enumerate([(1, 0.4), (1, 0.4), (6, 0.1)]):
        blocks, n_times = random_blocks(np.random.default_rng(seed), 8)
        level = rest * (1 - depth * boxcar(blocks, n_times))
        raw = mne.io.RawArray([level], mne.create_info(1, 50, "eeg"))
        fits.append(mv.fit_orf(raw, blocks, model="boxcar", **ENVELOPE))
    mean = mv.average_fits(fits)
    assert_close(mean.response_maps()["suppression"].data, [[30]], 1e-3)
    lines = mean.plot_response(show=False).axes[0].lines
    (curve,) = (line.get_ydata() for line in lines if line.get_label() == "Model")
    assert_close(curve.min(), -30, 1e-3)
