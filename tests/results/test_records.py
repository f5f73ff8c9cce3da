"""What a result's data are, and where it comes from, is kept as data."""

from dataclasses import replace

import h5py
import mne
import numpy as np
import pytest

import mne_volterra as mv
from mne_volterra.cli import main
from mne_volterra.core.base.units import Unit
from mne_volterra.core.base.usage import EventCount
from mne_volterra.results.files import hdf5
from mne_volterra.results.files.schema import ORIGIN
from mne_volterra.results.kernel import Wrapper
from mne_volterra.results.origin import require_independent

from ..cases import Case
from ..samples import DATA, read

EVENT = "it's 2 used"  # a name that looks like part of a sentence


@pytest.fixture(scope="module")
def eventful():
    """A fit with something to say under every topic."""
    data = np.random.default_rng(0).normal(0, 1e-6, (24, 60_000))
    data[:, 30_000] = 1
    raw = mne.io.RawArray(
        data, mne.create_info([f"E'{k}" for k in range(24)], 50, "eeg")
    )
    raw.info["bads"] = raw.ch_names[2:]
    onsets = np.arange(1, 1195, 1.1)
    raw.set_annotations(mne.Annotations(onsets, 0, EVENT))
    raw.annotations.append(onsets[3] - 0.2, 2.7, "BAD")
    return mv.fit_erv(raw, {EVENT: (0, 0.8)}, reject={"eeg": 1e-3})


@pytest.fixture(scope="module")
def results(eventful, orf_sim):
    raw, inverse = orf_sim.raw.copy().crop(0, 80), orf_sim.make_inverse()
    orf = mv.fit_orf(raw, "touch", picks=["C3"], pole=0.8)
    onsets = raw.annotations.onset
    blocks = np.column_stack([onsets, raw.annotations.duration])
    sides = {"left": blocks[::2], "right": blocks[1::2]}
    both = mv.modulation_depth(raw, sides, orf=orf, noise="ols", part="suppression")
    maps = [mv.modulation_depth(raw, "touch", orf=o) for o in ("published", "boxcar")]
    return {
        "erv": eventful,
        "average": mv.average_fits([eventful, eventful]),
        "orf": mv.fit_orf(raw, "touch", inverse=inverse, method="MNE", pole=0.8),
        "parameters": mv.average_orf([orf, orf]),
        "published": mv.published_orf(),
        "depth": mv.modulation_depth(raw, "touch", inverse=inverse, noise="robust"),
        "conditions": both,
        "contrast": both[mv.Effect("left") - mv.Effect("right")],
        "maps": mv.average_depths(maps),
    }


def reopened(result, path, as_released=False):
    result.save(path, overwrite=True)
    if as_released:
        with h5py.File(path, "r+") as file:
            del file["summary/usage"]
            file.pop("settings", None)
    return getattr(mv, f"read_{result.file_kind}")(path)


def test_the_origin_of_a_fit(eventful):
    origin = eventful.origin
    assert not origin.quantity.envelope and not origin.is_average
    assert origin.usage.events == {EVENT: EventCount(1084, 3, 2)}
    extent = origin.usage.extent
    assert (extent.seconds, extent.n_rows, extent.rejected) == (1200, 2, 1)
    assert origin.usage.rules.reject == {"eeg": 1e-3}
    assert len(origin.usage.bads) == 22


def test_the_quantity_of_envelopes(results):
    for name in ("orf", "published", "depth", "contrast", "maps"):
        assert results[name].origin.quantity.band == (17, 23), name
    case = Case("erv")
    fit = case.fit(mv.band_envelope(case.raw(), 8, 12, sfreq=None), order=1)
    assert fit.quantity.envelope and fit.quantity.band == (8, 12)


@pytest.mark.parametrize("reword", [lambda _: {}, lambda f: dict.fromkeys(f, "7 used")])
def test_methods_do_not_read_the_summary(results, reword, tmp_path):
    for name, result in results.items():
        summary = replace(result.summary, facts=reword(result.summary.facts))
        changed = replace(result, summary=summary)
        assert changed.methods() == result.methods(), name
        again = reopened(changed, tmp_path / "result.h5")
        assert again.methods() == result.methods(), name
        assert again.origin == result.origin, name


def test_the_command_line_does_not_read_the_summary(tmp_path, capsys):
    fits = [Case("erv", seed).fit(order=1) for seed in range(2)]
    mean = mv.average_fits(fits)
    mean.summary.facts.clear()
    fits[0].summary.facts["Average"] = "of 2 fits"
    fits[0].save(tmp_path / "a.h5")
    mean.save(tmp_path / "mean.h5")
    files = [str(tmp_path / name) for name in ("a.h5", "mean.h5")]
    assert main(["group", *files, "--out", str(tmp_path / "group")]) == 1
    assert "mean.h5 is a group's mean" in capsys.readouterr().err


def test_released_files_give_their_numbers_in_sentences(results, tmp_path):
    for name, result in results.items():
        old = reopened(result, tmp_path / "old.h5", as_released=True)
        assert old.origin.is_average == result.origin.is_average, name
        assert old.quantity == result.quantity, name
        if name not in ("maps", "contrast"):  # which kept less of their history
            assert old.methods() == result.methods(), name
        assert reopened(old, tmp_path / "new.h5").methods() == old.methods(), name


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("v1/erv-epochs", "n = 69"),
        ("v1/erv-vector", "fitted to 1 run, 70.9 s at 100 Hz, 1 source."),
        ("v1/orf-parameters", "(average: of the parameters of 6 channels; pole: 0."),
        ("v2/orf-2", "There were 8 blocks."),
        ("v1/orf-depth", "published linear ORF"),
        ("v1/orf-inverse-depth", "17 to 23 Hz, in source space"),
        ("v1/orf-average-depth", "The depths of 2 maps were averaged"),
        ("v2/orf-conditions-depth", "Each condition (left and right)"),
    ],
)
def test_samples_keep_their_numbers(name, said):
    assert said in read(DATA / f"{name}.h5").methods()


def test_the_methods_of_depth_maps(results):
    expected = {
        "depth": [
            "(dSPM, with lambda2 = 0.111)",
            "bursts",
            "autocorrelated",
            " blocks.",
        ],
        "conditions": [
            "fitted at C3",
            "for white",
            "a regressor each",
            "the mean over",
        ],
        "contrast": ["The depth of left - right was mapped."],
        "maps": [
            "ORF predicts (1 of 2 maps)",
            "each block (1 of 2 maps)",
            "one-sample",
        ],
    }
    for name, phrases in expected.items():
        text = results[name].methods()
        assert [phrase for phrase in phrases if phrase not in text] == [], name
        assert "Ramkumar, P." in text and mv.__version__ in text
    assert "the mean over" not in results["contrast"].methods()
    assert "autocorrelated" not in results["maps"].methods()


def test_an_origin_in_a_file_still_gives_a_fit_away(eventful, tmp_path):
    with h5py.File(tmp_path / "origin.h5", "w") as file:
        hdf5.put(file, "origin", ORIGIN.write(eventful.origin))
        origin = ORIGIN.read(hdf5.get(file["origin"]))
    assert origin == eventful.origin
    with pytest.raises(ValueError, match="a and b are the same fit"):
        require_independent({"a": origin, "b": eventful.origin})


def test_fits_that_were_penalised_to_zero_are_told_apart_by_their_data():
    fits = [Case("erv", seed).fit(order=1) for seed in (0, 1, 0)]
    for fit in fits:
        fit.estimator.solution_.coef[:] = 0
    first, other, again = (fit.origin.lineages[0].solution for fit in fits)
    assert first == again != other


def test_linearity_does_not_depend_on_the_label(eventful):
    waveform = eventful.arrays[EVENT]
    linear = Wrapper(eventful.space, Unit("arbitrary"))(waveform, "")
    assert linear.apply_baseline((0, 0.1)).baseline == (0, 0.1)
    with pytest.raises(ValueError, match="not linear"):
        Wrapper(eventful.space, Unit.fixed("{}"))(waveform, "").apply_baseline((0, 0.1))
    kernel = eventful[EVENT]
    kernel.unit = "%"
    assert np.array_equal(kernel.to_data_frame().iloc[:, 1:].T, kernel.data)
