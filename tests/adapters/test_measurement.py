"""Data are compared only when they were measured alike."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mne_volterra as mv

from ..cases import METHODS, WINDOWS, Case
from ..reference import all_kernels, annotate, assert_close, make_raw

MEG = ("mag",) * 3
every_method = pytest.mark.parametrize("method", METHODS)
linear_methods = pytest.mark.parametrize("method", ["erv", "aespa"])


def fitted(case, inst, **options):
    exact = {} if case.method == "orf" else {"alpha": 0}
    return case.fit(inst, order=1, **exact | options)


def with_ssp(raw, vector, name="PCA-01"):
    data = {
        "nrow": 1,
        "ncol": len(vector),
        "row_names": None,
        "col_names": raw.ch_names[: len(vector)],
        "data": np.array([vector]) / np.linalg.norm(vector),
    }
    return raw.copy().add_proj(mne.Projection(data=data, desc=name))


def applied(raws):
    return [raw.copy().apply_proj() for raw in raws]


def moved(raw, metres):
    raw, shift = raw.copy(), mne.transforms.translation(0, metres, 0)
    raw.info["dev_head_t"] = mne.Transform("meg", "head", shift)
    return raw


@linear_methods
@pytest.mark.parametrize("reference", ["average", ["Cz"], ["C3", "C4"]])
def test_a_fit_follows_the_data_to_another_reference(method, reference, tmp_path):
    case = Case(method)
    offsets = np.array([[1e-3], [3e-3], [0], [0]]) * (method == "aespa")
    raw = case.raw(case.data + offsets)
    fitted(case, raw.copy().set_eeg_reference(["C3"])).save(tmp_path / "fit.h5")
    other = raw.copy().set_eeg_reference(reference)
    own = fitted(case, other)
    for fit in (fitted(case, raw), mv.read_fit(tmp_path / "fit.h5")):
        assert_close(fit.predict(other).get_data(), own.predict(other).get_data())
        assert_close(fit.apply(other).get_data("eeg"), own.apply(other).get_data("eeg"))


@every_method
def test_references_that_differ(method):
    case = Case(method)
    raw = case.raw()
    average, vertex, left = (
        raw.copy().set_eeg_reference(to) for to in ("average", ["Cz"], ["C3"])
    )
    for runs in ([raw, average], [vertex, left], [average, vertex]):
        with pytest.raises(ValueError, match="runs differ in their EEG reference"):
            fitted(case, runs)
    with pytest.warns(RuntimeWarning, match="the average, and as recorded"):
        fitted(case, average).score(raw)
    with pytest.warns(RuntimeWarning, match="results differ in their EEG reference"):
        mv.average_fits([fitted(case, average), fitted(case, raw)])
    projected = raw.copy().set_eeg_reference(projection=True).apply_proj()
    assert_close(
        all_kernels(fitted(case, [average, projected])),
        all_kernels(fitted(case, [average, average])),
        1e-5,
    )


def test_a_dead_or_interpolated_channel_is_no_other_reference():
    rng, events = np.random.default_rng(0), np.arange(50, 900, 50)
    raw = annotate(make_raw(rng.standard_normal((32, 1000))), a=events)
    dead = raw.copy().apply_function(lambda x: 0 * x, picks=[3])
    average = raw.copy().set_eeg_reference()
    mended = average.copy().apply_function(lambda x: x / 2, picks=[3])
    assert mv.fit_erv([average, mended], {"a": (0, 0.1)}).summary.warnings == []
    with pytest.warns(RuntimeWarning, match="'E3' is flat in run 2"):
        assert len(mv.fit_erv([raw, dead], {"a": (0, 0.1)}).summary.warnings) == 1


@given(vectors=st.permutations([[1, 2, 0], [0, 1, -3], [2, 0, 1]]))
def test_each_runs_envelope_is_taken_through_its_own_projectors(vectors):
    raw = Case("orf").raw().crop(0, 10)
    runs = [with_ssp(raw, vector) for vector in vectors]
    for together, run in zip(
        mv.band_envelope(runs, 17, 23), applied(runs), strict=True
    ):
        assert_close(together.get_data(), mv.band_envelope(run, 17, 23).get_data())
    assert not any(run.proj for run in runs)


@linear_methods
def test_kernels_of_runs_with_their_own_projectors(method):
    case = Case(method)
    runs = [with_ssp(case.raw(), vector) for vector in ([1, 2, 0], [0, 1, -3])]
    with pytest.warns(RuntimeWarning, match="different SSP projectors"):
        fit = fitted(case, runs)
    alone = [fitted(case, run) for run in applied(runs)]
    mean = np.mean([all_kernels(each) for each in alone], axis=0)
    assert_close(all_kernels(fit), mean)
    assert_close(fit.score(runs), fit.score(applied(runs)))
    assert mv.bootstrap(fit, runs, n_resamples=2, random_state=0).n_units > 1
    with pytest.warns(RuntimeWarning, match="have not been through"):
        alone[0].score(applied(runs)[1])
    with pytest.raises(ValueError, match=r"Call apply_proj\(\) on them"):
        mv.bootstrap(alone[0], runs[0])


@linear_methods
def test_projectors_are_known_by_their_vectors(method):
    case = Case(method)
    runs = [with_ssp(case.raw(), [1, 2, 0], "ECG"), with_ssp(case.raw(), [-2, -4, 0])]
    fit = fitted(case, runs)
    assert [proj["active"] for proj in fit.info["projs"]] == [False]
    assert_close(all_kernels(fit), all_kernels(fitted(case, case.raw())))
    with pytest.raises(ValueError, match="only some runs"):
        fitted(case, [runs[0], *applied(runs[1:])])


@linear_methods
def test_subjects_go_through_their_own_projectors_before_averaging(method, tmp_path):
    case = Case(method)
    raws = [with_ssp(case.raw(), vector) for vector in ([1, 2, 0], [0, 1, -3])]
    fits = [case.fit(raw, alpha=1) for raw in raws]
    right = [case.fit(raw, alpha=1) for raw in applied(raws)]
    mv.average_fits(fits).save(tmp_path / "mean.h5")
    average, expected = mv.read_fit(tmp_path / "mean.h5"), mv.average_fits(right)
    assert average.info["projs"] == []
    assert_close(all_kernels(average), all_kernels(expected), 1e-6)
    first, *_, last = average
    assert_close(mv.stack_kernels(fits, first), mv.stack_kernels(right, first), 1e-6)
    if method == "aespa":
        found = average[last].get_lag_matrix()
        assert_close(found, expected[last].get_lag_matrix(), 1e-6)


@every_method
def test_rejection_follows_each_runs_projectors(method):
    case = Case(method)
    spoiled = case.data.copy()
    spoiled[:3, 1000:1500:7] += 1e-2  # on the reference
    spoiled[0, 3010] += 1e-2
    runs = [case.raw(spoiled).set_eeg_reference(projection=True)] * 2
    found, expected = (
        fitted(case, each, reject={"eeg": 1e-3}) for each in (runs, applied(runs))
    )
    assert found.summary.facts["Dropped"] == "2 s rejected by amplitude"
    assert found.summary.facts["Dropped"] == expected.summary.facts["Dropped"]


@every_method
def test_head_position_compensation_and_type(method):
    case = Case(method)
    raw = moved(case.raw(types=MEG), 0)
    fit, far = fitted(case, [raw, moved(raw, 0.0008)]), moved(raw, 0.02)
    for meet in (lambda: fitted(case, [raw, far]), lambda: fit.score(far)):
        with pytest.warns(RuntimeWarning, match="head position .* 20 mm"):
            meet()
    mv.average_fits([fit, fitted(case, far)]).score(far)
    graded = raw.copy()
    for channel in graded.info["chs"][:3]:
        channel["coil_type"] += 3 << 16
    density, eeg = case.raw(types=("csd",) * 3), case.raw()
    for a, b, text in ((raw, graded, "compensation grade"), (eeg, density, "'csd'")):
        with pytest.raises(ValueError, match=text):
            fitted(case, [a, b])
        with pytest.raises(ValueError, match=text):
            fitted(case, a).score(b)
        with pytest.raises(ValueError, match=text):
            mv.average_fits([fitted(case, a), fitted(case, b)])


def test_subjects_are_not_runs():
    case = Case("erv")
    raws = [case.raw(), case.raw()]
    for raw, name in zip(raws, ("s01", "s02"), strict=True):
        raw.info["subject_info"] = {"his_id": name}
    with pytest.warns(RuntimeWarning, match="different subjects"):
        case.fit(raws)
    a, b = (
        mne.SourceEstimate(case.data[:2], [[0], [0]], 0, 0.01, name)
        for name in ("s01", "s02")
    )
    stimulus = case.data[3]
    with pytest.raises(ValueError, match="different subjects"):
        mv.fit_aespa([a, b], [stimulus] * 2, alpha=1)
    with pytest.raises(ValueError, match="different subjects"):
        mv.fit_aespa(a, stimulus, alpha=1).score(b, stimulus)


def test_the_envelope_mark_survives(tmp_path):
    raw = Case("orf").raw(meas_date=10**9).set_eeg_reference(projection=True)
    envelope = mv.band_envelope(raw, 17, 23)
    changed = envelope.copy().anonymize().pick(["C3", "C4"]).crop(1, 30)
    changed.info["description"] = "mine"
    changed.save(tmp_path / "envelope_raw.fif")
    loaded = mne.io.read_raw(tmp_path / "envelope_raw.fif").anonymize()
    assert_close(mv.band_envelope(loaded, 17, 23).get_data(), changed.get_data(), 1e-6)
    mne.make_fixed_length_epochs(loaded, 5).save(tmp_path / "envelope-epo.fif")
    epochs = mne.read_epochs(tmp_path / "envelope-epo.fif")
    assert_close(mv.band_envelope(epochs, 17, 23).get_data(), epochs.get_data())
    assert mne.compute_rank(loaded, "info") == {"eeg": 2}
    fit = mv.fit_orf(raw, "task", pole=0.8)
    assert_close(fit.score(envelope), fit.score(raw), 1e-6)


def test_envelopes_of_the_first_release_and_of_sources():
    data = Case("orf").data[:2]
    old = make_raw(np.abs(data), 50)
    old.info["description"] = "Amplitude envelope, 17-23 Hz"
    assert_close(mv.band_envelope(old, 17, 23).get_data(), old.get_data())
    stc = mne.SourceEstimate(data, [[0], [0]], 0, 0.01)
    envelope = mv.band_envelope(stc, 17, 23, sfreq=None).copy().crop(1, 20)
    assert_close(mv.band_envelope(envelope, 17, 23, sfreq=None).data, envelope.data)
    with pytest.raises(ValueError, match="not an envelope"):
        mv.band_envelope([envelope, stc], 17, 23)


@every_method
def test_envelopes_do_not_mix_with_other_data(method):
    case = Case(method)
    raw = case.raw()
    beta, alpha = (
        mv.band_envelope(raw, *band, sfreq=None, picks="all")
        for band in ((17, 23), (8, 12))
    )
    for runs in ([raw, beta], [beta, raw], [beta, alpha]):
        with pytest.raises(ValueError, match="differ in what they measure"):
            fitted(case, runs)
    if method != "orf":
        with pytest.raises(ValueError, match="differ in what they measure"):
            fitted(case, beta).score(raw)


def test_errors_and_limits_are_never_projected(erv_sim, tmp_path):
    raw = with_ssp(erv_sim.raw, np.arange(32.0))
    fit = mv.fit_erv(raw, {"stimulus": (0, 0.3)})
    spread = mv.bootstrap(fit, raw, n_resamples=10, random_state=0)
    held = [spread.standard_error("stimulus"), *spread.confidence_band("stimulus")]
    assert [each.kind for each in held] == ["standard_error", "average", "average"]
    mne.write_evokeds(tmp_path / "spread-ave.fif", held)
    loaded = mne.read_evokeds(tmp_path / "spread-ave.fif")
    for each, back in zip(held, loaded, strict=True):
        assert_close(back.data, each.data, 1e-6)
        assert_close(each.copy().apply_proj().data, each.data)
        with pytest.raises(ValueError, match="not linear"):
            each.to_source(erv_sim.make_inverse())
        with pytest.raises(ValueError, match="not linear"):
            each.set_eeg_reference(["Cz"])
    assert held[0].plot_topomap(0.1, show=False).axes


def test_maps_keep_their_numbers(orf_sim, orf_fit):
    depth = mv.modulation_depth(orf_sim.raw, "touch")
    for each in (depth.depth, depth.t, depth.p, *orf_fit.response_maps().values()):
        listed = each.to_data_frame()[each.ch_names].to_numpy().T
        np.testing.assert_allclose(listed, each.data, 1e-9)  # a latency can be NaN
        with pytest.warns(RuntimeWarning, match="units has no effect"):
            np.testing.assert_allclose(each.get_data(units="uV"), each.data, 1e-9)
    kernel = orf_fit["onset"]
    assert_close(kernel.to_data_frame()["Cz"], 1e6 * kernel.get_data("Cz")[0])


@pytest.mark.parametrize("scale", [1e-4, 1e5])
def test_dspm_does_not_depend_on_the_units_of_a_stimulus(erv_sim, scale, tmp_path):
    raw, inverse = erv_sim.raw, erv_sim.make_inverse()
    a, b = np.random.default_rng(0).standard_normal((2, raw.n_times))
    contrasts = []
    for gain in (1, scale):
        fit = mv.fit_aespa(raw, {"a": gain * a, "b": gain * b}, tmax=0.1, alpha=0)
        contrasts.append(mne.combine_evoked([fit["a"], -fit["b"]], "equal"))
    expected = contrasts[0].to_source(inverse).data
    assert_close(contrasts[1].to_source(inverse).data, expected, 1e-6)
    direct = mne.minimum_norm.apply_inverse(contrasts[1], inverse)
    assert_close(direct.data, expected, 1e-6)
    contrasts[1].save(tmp_path / "contrast-ave.fif")
    assert mne.read_evokeds(tmp_path / "contrast-ave.fif", 0).nave >= 1


def test_kernels_meet_operators(erv_sim):
    raw, windows, inverse = erv_sim.raw, {"stimulus": (0, 0.3)}, erv_sim.make_inverse()
    grid = {
        "pos": 30.0,
        "sphere": (sphere := mne.make_sphere_model((0, 0, 0.04), 0.09)),
    }
    forward = mne.make_forward_solution(
        raw.info, None, mne.setup_volume_source_space(**grid), sphere
    )
    filters = mne.beamformer.make_lcmv(
        raw.info, forward, mne.compute_raw_covariance(raw), pick_ori="max-power"
    )
    kernel = mv.fit_erv(raw, windows)["stimulus"]
    backwards = mv.fit_erv(raw, windows, picks=raw.ch_names[::-1])["stimulus"]
    expected = mne.beamformer.apply_lcmv(kernel, filters).data
    assert_close(backwards.to_source(filters).data, expected)
    with pytest.warns(RuntimeWarning, match="method has no effect with LCMV"):
        kernel.to_source(filters, "MNE")
    with pytest.warns(RuntimeWarning, match="made without the vectors"):
        with_ssp(kernel, np.arange(32.0)).apply_proj().to_source(inverse)
    envelope = mv.band_envelope(raw, 8, 12)
    with pytest.raises(ValueError, match="cannot be projected"):
        mv.fit_erv(envelope, windows)["stimulus"].to_source(inverse)


@pytest.mark.parametrize(
    ("options", "error", "text"),
    [
        ({"method": "dspm"}, ValueError, "method must be one of"),
        ({"lambda2": -1}, ValueError, "lambda2 must be finite"),
        ({"lambda2": "1/9"}, TypeError, "lambda2 must be a number"),
        ({"lambda2": 1}, RuntimeWarning, "no effect without inverse"),
        ({"reject": {"eeg": np.nan}}, ValueError, "negative or NaN"),
        ({"flat": {"eeg": -1e-6}}, ValueError, "negative or NaN"),
        ({"reject": {"eeg": "1e-4"}}, TypeError, "peak-to-peak"),
        ({"reject_by_annotation": "omit"}, TypeError, "True or False"),
    ],
)
def test_options_are_validated(options, error, text):
    with pytest.raises(error, match=text):
        mv.band_envelope(Case("orf").raw(), 17, 23, **options)


def test_remove_takes_an_event_with_its_own_terms():
    case = Case("erv")
    raw = case.raw()
    fit = mv.fit_erv(raw, WINDOWS, order=2, interactions=[("b", "a")])

    def without(*terms):
        return raw.get_data("eeg") - fit.predict(raw, terms=list(terms)).get_data()

    for remove, terms in (
        ("b", ["b", ("b", "a")]),
        ("a", ["a"]),
        (("b", "a"), [("b", "a")]),
    ):
        assert_close(fit.apply(raw, remove=remove).get_data("eeg"), without(*terms))
    assert_close(fit.apply(raw, keep="a").get_data("eeg"), without("b", ("b", "a")))
    with pytest.warns(RuntimeWarning, match=r"also removes \('b', 'a'\).*remove="):
        kept = fit.apply(raw, keep="b")
    assert_close(kept.get_data("eeg"), without("a", ("b", "a")))
    with pytest.raises(ValueError, match="not both"):
        fit.apply(raw, keep="a", remove="b")


@pytest.mark.parametrize("method", ["orf", "aespa"])
def test_removing_every_input_removes_everything(method):
    case = Case(method)
    fit, raw = case.fit(), case.raw()
    inputs = [term for term in fit if isinstance(term, str)]
    assert_close(fit.apply(raw, remove=inputs).get_data(), fit.apply(raw).get_data())
