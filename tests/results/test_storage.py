"""Saved fits and maps come back whole, and bad files are refused."""

import json
import subprocess
import sys
from dataclasses import dataclass, fields
from pathlib import Path

import h5py
import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import mne_volterra as mv
from mne_volterra.orf.result import INPUTS, MODEL
from mne_volterra.results.files import hdf5
from mne_volterra.results.files.layout import layout
from mne_volterra.results.files.schema import fit_layout

from ..cases import WINDOWS, Case
from ..reference import all_kernels, annotate, assert_close, make_raw
from ..samples import DATA, NAMES, OPTIONS, SECOND_RELEASE, contents, read


def round_trip(fit, folder):
    fit.save(folder / "fit.h5", overwrite=True)
    return mv.read_fit(folder / "fit.h5")


@pytest.mark.filterwarnings("ignore:.*another trial")
@pytest.mark.parametrize("name", OPTIONS)
def test_round_trip_is_exact(name, tmp_path):
    method, options = name.split("-")[0], OPTIONS[name]
    raw = (
        Case(method)
        .raw(None, 5, 1_000_000_000)
        .set_montage("fsaverage_1005")
        .set_eeg_reference(projection=True)
    )
    if name == "aespa-backward":
        raw.del_proj()
    fit = Case(method).fit(raw, **options)
    for saved in (fit, mv.average_fits([fit, fit]))[
        : 1 if name == "aespa-backward" else 2
    ]:
        loaded = round_trip(saved, tmp_path)
        assert type(loaded) is type(saved)
        assert repr(loaded) == repr(saved)
        assert mne.utils.object_diff(loaded.info, saved.info) == ""
        assert np.array_equal(all_kernels(loaded), all_kernels(saved))
        assert np.array_equal(
            loaded.predict(raw).get_data(), saved.predict(raw).get_data()
        )
    loaded = round_trip(fit, tmp_path)
    if name == "erv-2":
        with pytest.raises(ValueError, match="not stored in files"):
            mv.cross_validate(loaded, raw)
    else:
        assert_close(
            mv.cross_validate(loaded, raw, cv=2), mv.cross_validate(fit, raw, cv=2)
        )
    if name == "erv-amplitudes":
        assert loaded.amplitudes.equals(fit.amplitudes)


def test_third_order_sources_and_published_models(tmp_path, orf_sim):
    case = Case("erv")
    raw = annotate(
        case.raw(), c=case.a + np.random.default_rng(0).integers(31, 50, len(case.a))
    )
    third = mv.fit_erv(
        raw, WINDOWS | {"c": (0, 0.1)}, order=3, n_basis=1, alpha=(0, 9.0)
    )
    assert np.array_equal(
        round_trip(third, tmp_path).predict(raw).get_data(),
        third.predict(raw).get_data(),
    )
    raw, inverse = orf_sim.raw.copy().crop(0, 40), orf_sim.make_inverse()
    fit = mv.fit_orf(raw, "touch", inverse=inverse, pole=0.8)
    assert np.array_equal(
        round_trip(fit, tmp_path).predict(raw).data, fit.predict(raw).data
    )
    assert (
        round_trip(mv.published_orf(), tmp_path)
        .parameters()
        .equals(mv.published_orf().parameters())
    )
    depth = mv.modulation_depth(raw, "touch", inverse=inverse)
    depth.save(tmp_path / "depth.h5")
    loaded = mv.read_depth(tmp_path / "depth.h5")
    assert repr(loaded) == repr(depth)
    assert np.array_equal(loaded.p.data, depth.p.data)
    assert loaded.peak().correlations == depth.peak().correlations
    with pytest.raises(ValueError, match="Use read_depth"):
        mv.read_fit(tmp_path / "depth.h5")


def test_awkward_names_survive_and_stay_text(tmp_path):
    names = ["tone/low pitch", "réponse", "<b>x</b>", "=1+1", "$a^$"]
    rng = np.random.default_rng(0)
    raw = annotate(
        make_raw(rng.standard_normal(3000)),
        **{n: rng.integers(1, 2900, 17 + k) for k, n in enumerate(names)},
    )
    covariates = {"=1+1": {"<i>": rng.choice(["@a", "é"], 20)}}
    fit = round_trip(
        mv.fit_erv(raw, dict.fromkeys(names, (0, 0.05)), covariates=covariates),
        tmp_path,
    )
    assert list(fit) == [*names, ("=1+1", "<i>")]
    page = fit.add_to_report(mne.Report()).save(
        tmp_path / "report.html", open_browser=False
    )
    for html in (fit._repr_html_(), Path(page).read_text(encoding="utf-8")):
        assert "<b>x" not in html
        assert "&lt;b&gt;x" in html
    cells = {
        cell
        for line in fit.to_data_frame().to_csv().splitlines()
        for cell in line.split(",")
    }
    assert {"'=1+1", "'@a", "réponse"} <= cells
    assert not any(cell.startswith(("=", "@")) for cell in cells)


def test_no_overwrite_unless_asked_and_a_killed_save_loses_nothing(tmp_path):
    path = tmp_path / "fit.h5"
    mv.published_orf().save(path)
    before = path.read_bytes()
    with pytest.raises(FileExistsError, match="overwrite=True"):
        mv.published_orf("nonlinear").save(path)
    with pytest.raises(FileNotFoundError, match="Create it first"):
        mv.published_orf().save(tmp_path / "nowhere/fit.h5")
    script = (
        "import os, sys, h5py, mne_volterra as mv;"
        "h5py.File.close = h5py.File.__exit__ = lambda *a: os._exit(9);"
        "mv.published_orf('nonlinear').save(sys.argv[1], overwrite=True)"
    )
    assert (
        subprocess.run([sys.executable, "-c", script, path], check=False).returncode
        == 9
    )
    assert path.read_bytes() == before


def test_bad_files(tmp_path):
    path = tmp_path / "fit.h5"
    with pytest.raises(FileNotFoundError, match="no file"):
        mv.read_fit(path)
    mv.published_orf().save(path)
    whole = path.read_bytes()

    def refused(message, entry=None, value=None):
        if entry:
            path.write_bytes(whole)
            with h5py.File(path, "a") as file:
                file.pop(entry, None)
                if value is not None:
                    file[entry] = value(file) if callable(value) else value
        with pytest.raises(ValueError, match=message):
            mv.read_fit(path)

    path.write_bytes(whole[: len(whole) // 2])
    refused("truncated")
    weights = mv.published_orf().estimator.coef_.tobytes()
    path.write_bytes(whole.replace(weights, bytes(len(weights))))
    refused("damaged")
    path.write_text("text")
    refused("not HDF5")
    foreign = "not an mne_volterra file"
    refused(foreign, "mne_volterra")
    refused(foreign, "summary", h5py.ExternalLink(tmp_path / "other.h5", "/"))
    refused(foreign, "summary", h5py.SoftLink("/inputs"))
    refused(foreign, "summary/loop", lambda file: file["summary"])
    refused("newer than.*Upgrade", "mne_volterra/key_format_version", [3])
    refused("damaged.*coef", "estimate/solution/coefficients")
    refused("method 'NARX'.*Import", "method", "NARX")
    for group in ("", "estimate", "estimate/settings", "estimate/model"):
        refused("'novelty'.*Upgrade", f"{group}/novelty", 1)

    path.write_bytes((DATA / "v1/orf-1.h5").read_bytes())
    with h5py.File(path, "a") as file:
        del file["mne_volterra/key_tree"]
        tree = json.dumps({"class": "Unknown", "fields": {}})
        file["mne_volterra/key_tree"] = np.frombuffer(tree.encode(), np.uint8)
    refused("damaged.*Unknown")


TEXT = st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=4)
SCALARS = st.none() | st.booleans() | st.integers(-9, 2**40) | st.floats() | TEXT
ARRAYS = arrays(
    st.sampled_from(["f8", "f4", "i8", "?", "c16", "M8[ns]"]),
    array_shapes(min_side=0, max_side=3),
) | st.lists(TEXT | st.integers(0, 3)).map(lambda items: np.array(items, object))
VALUES = st.recursive(
    SCALARS | ARRAYS | st.lists(TEXT, min_size=1).map(np.array),
    lambda inner: (
        st.lists(inner)
        | st.lists(inner).map(tuple)
        | st.dictionaries(TEXT | st.integers(0, 3) | st.tuples(TEXT, TEXT), inner)
    ),
    max_leaves=6,
)


@settings(derandomize=True, deadline=None, max_examples=100)
@given(VALUES)
def test_any_plain_value_survives(value):
    with h5py.File("memory", "w", driver="core", backing_store=False) as file:
        hdf5.put(file, "value", value)
        with np.printoptions(floatmode="unique"):
            assert repr(hdf5.get(file["value"])) == repr(value)


@pytest.mark.filterwarnings("ignore:.*another trial", "ignore:.*starts at 0 s")
@pytest.mark.parametrize(
    "path", sorted(DATA.glob("v*/*.h5")), ids=lambda p: f"{p.parent.name}-{p.stem}"
)
def test_samples_open_whole_and_can_be_saved_again(path, tmp_path):
    name = path.stem
    expected = json.loads(path.with_name("expected.json").read_text())[name]
    result = read(path)
    found = contents(name, result)
    for key, value in expected.items():
        if isinstance(value, str):
            assert found[key] == value, key
        else:
            np.testing.assert_allclose(
                found[key], value, 0, 1e-9 * value[0], err_msg=key
            )
    result.save(tmp_path / path.name)
    assert contents(name, read(tmp_path / path.name)) == found


def test_every_sample_of_each_release_is_there():
    assert {path.stem for path in DATA.glob("v1/*.h5")} == set(NAMES)
    assert {path.stem for path in DATA.glob("v2/*.h5")} >= set(SECOND_RELEASE)


@pytest.mark.parametrize(
    "name",
    ["erv-epochs", "erv-vector", "orf-2", "orf-average", "aespa-2", "aespa-trials"],
)
def test_h5py_alone_reads_every_kernel(name, tmp_path):
    fit = mv.read_fit(DATA / f"v1/{name}.h5")
    fit.save(tmp_path / "fit.h5")
    with h5py.File(tmp_path / "fit.h5") as file:
        assert list(file["channels/names"].asstr()) == fit.ch_names
        for group, (term, kernel) in zip(
            file["kernels"].values(), fit.items(), strict=True
        ):
            assert list(group["term"].asstr()) == list(np.atleast_1d(term))
            assert_close(group["times"][()], kernel.times)
            unit = "AU" if fit.info is None else "V"
            assert group["units"].asstr()[0].split(" / ")[0] == unit
            if "weights" in group:
                functions = group["functions"][()]
                values = functions @ group["weights"][()] @ functions.swapaxes(1, 2)
                values *= 1 - group["zero_diagonal"][()] * np.eye(len(kernel.times))
                assert_close(values, kernel.get_lag_matrix())
                continue
            values = group["values"][()]
            if "at" in group:
                at = group["at/0"][-2]
                kernel = kernel.at(at.decode() if isinstance(at, bytes) else at)
                values = values[:, -2]
            assert np.array_equal(values, kernel.data.reshape(values.shape))


def test_another_method_is_found_by_its_name(tmp_path):
    fit = mv.published_orf()
    shared = {field.name: getattr(fit, field.name) for field in fields(mv.VolterraFit)}
    declare = dataclass(eq=False, frozen=mv.VolterraFit.__dataclass_params__.frozen)

    @declare
    class OtherFit(mv.VolterraFit):
        note: str = ""
        method = "other"
        file_layout = fit_layout(mv.ORF, MODEL, INPUTS, remark="note")

    loaded = round_trip(OtherFit(**shared, note="kept"), tmp_path)
    assert (type(loaded), loaded.note) == (OtherFit, "kept")
    assert np.array_equal(all_kernels(loaded), all_kernels(fit))
    with pytest.raises(TypeError, match="would lose 'note'"):
        layout(dict, " ".join(shared)).write(loaded)
