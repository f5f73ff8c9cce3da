"""Awkward recordings give the clean one's answer, or a message that names the cause."""

import mne
import numpy as np
import pandas as pd
import pytest

import mne_volterra as mv
from mne_volterra.adapters.recording.private import event_rate
from mne_volterra.core.series import signals

from ..cases import METHODS, WINDOWS, Case
from ..reference import (
    add_responses,
    all_kernels,
    annotate,
    assert_close,
    lagged,
    make_raw,
    mark_bad,
)

every_method = pytest.mark.parametrize("method", METHODS)


def assert_same_fit(found, expected, tolerance=1e-6):
    assert_close(all_kernels(found), all_kernels(expected), tolerance)


def erv_epochs(raw, tmin=0, tmax=0.5, **options):
    events, ids = mne.events_from_annotations(raw)
    metadata, events, ids = mne.epochs.make_metadata(
        events, ids, 0, 0.3, raw.info["sfreq"], row_events="a"
    )
    return mne.Epochs(
        raw, events, ids, tmin, tmax, metadata=metadata, **{"baseline": None} | options
    )


@every_method
@pytest.mark.parametrize("meas_date", [None, 1_000_000_000])
@pytest.mark.parametrize("change", ["crop", "resample", "reload"])
def test_cropped_resampled_and_reloaded(method, meas_date, change, tmp_path):
    case = Case(method)
    raw = case.raw(None, 1001, meas_date)
    if change == "crop":
        raw.crop(2.03)
    elif change == "resample":
        raw.resample(200)
    else:
        raw.save(tmp_path / "raw.fif", fmt="double")
        raw = mne.io.read_raw_fif(tmp_path / "raw.fif")
    plain = make_raw(
        raw.get_data(), raw.info["sfreq"], 0, raw.get_channel_types(), raw.ch_names
    )
    found = raw.annotations
    plain.set_annotations(
        mne.Annotations(
            np.round(found.onset - raw.first_time, 2), found.duration, found.description
        )
    )
    assert_same_fit(case.fit(raw, order=1), case.fit(plain, order=1), 1e-4)
    assert raw.preload == (change != "reload")
    predicted = case.fit(raw, order=1).predict(raw)
    assert predicted.first_time == pytest.approx(raw.first_time, abs=0.011)
    np.testing.assert_allclose(
        predicted.get_annotation_spans(), raw.get_annotation_spans(), atol=1e-5
    )


@every_method
@pytest.mark.parametrize("suffix", ["edf", "vhdr", "set", "fif"])
@pytest.mark.filterwarnings(
    "ignore:Encountered data in 'double' format",
    "ignore:Encountered unsupported non-voltage",
)
def test_file_formats(method, suffix, tmp_path):
    case = Case(method)
    raw, path = (
        case.raw(case.data * [[1], [1], [1], [1e-5]]),
        tmp_path / f"test_raw.{suffix}",
    )
    raw.crop(tmax=raw.n_times // 100, include_tmax=False).set_channel_types(
        {"x": "eeg"}, on_unit_change="ignore"
    )
    raw.annotations.onset += 1e-4  # an exporter rounds down
    raw.save(path) if suffix == "fif" else raw.export(path)
    options = {"order": 1, "picks": ["C3", "Cz", "C4"]}
    lazy = case.fit(path, **options)
    assert_same_fit(lazy, case.fit(raw, **options), 2e-3)
    assert_same_fit(
        lazy, case.fit(mne.io.read_raw(path, preload=True), **options), 1e-12
    )


@every_method
def test_blocks_and_threads_do_not_change_the_answer(method, monkeypatch, tmp_path):
    case = Case(method)
    raw = mark_bad(case.raw(), 1000, 1100)
    raw.save(tmp_path / "raw.fif", fmt="double")
    lazy, sizes = mne.io.read_raw_fif(tmp_path / "raw.fif"), []
    expected = case.fit(lazy)
    read = mne.io.BaseRaw.__getitem__
    monkeypatch.setattr(signals, "_BLOCK_VALUES", 1)
    monkeypatch.setattr("mne_volterra.core.design.reading._WORTH_THREADS", 1)

    def recorded_read(self, item):
        data, times = read(self, item)
        sizes.append(data.size)
        return data, times

    monkeypatch.setattr(mne.io.BaseRaw, "__getitem__", recorded_read)
    assert_same_fit(case.fit(lazy), expected)
    assert max(sizes) < 3 * lazy.n_times / 2


def test_crop_through_a_block_makes_no_onset():
    case = Case("orf")
    onset = case.blocks[case.blocks[:, 1] == 4, 0][0]
    envelope = case.fit(order=1, pole=0.8).predict(case.raw())
    expected = mv.fit_orf(envelope, "task", pole=0.8)
    last = case.blocks[-1]
    cropped = mv.fit_orf(
        envelope.crop(onset + 1, last[0] + last[1] / 2), "task", pole=0.8
    )
    assert_same_fit(cropped, expected)
    assert "Cut blocks" in cropped.summary.facts


def test_crop_through_an_annotation_makes_no_event():
    kernel, data, onsets = (
        np.hanning(51)[None],
        np.zeros((1, 3000)),
        np.arange(100, 2900, 100),
    )
    add_responses(data, onsets, 0, kernel)
    raw = (
        make_raw(data)
        .set_annotations(mne.Annotations(onsets / 100, 0.6, "a"))
        .crop(1.2)
    )
    fit = mv.fit_erv(raw, {"a": (0, 0.5)})
    assert_close(fit["a"].data, kernel)
    assert "onset is unknown" in repr(fit)


def test_two_events_on_one_sample_both_count():
    onsets = np.array([100, 100, 300, 500])
    data = np.zeros((1, 700))
    add_responses(data, onsets, 0, np.ones((1, 11)))
    with pytest.warns(RuntimeWarning, match="1 of 4 'a' events fall on the same"):
        fit = mv.fit_erv(annotate(make_raw(data), a=onsets), {"a": (0, 0.1)})
    assert_close(fit["a"].data, np.ones((1, 11)))


def test_every_source_of_events_agrees(tmp_path):
    case = Case("erv")
    raw = case.raw(None, 1001, 1_000_000_000)
    expected = case.fit(raw)
    events, ids = mne.events_from_annotations(raw)
    bare = raw.copy().set_annotations(None)
    table = pd.DataFrame(
        {
            "onset": case.a / 100,
            "trial_type": "a/loud",
            "response_time": (case.b - case.a) / 100,
        }
    )
    table.to_csv(tmp_path / "events.tsv", sep="\t", index=False)
    relative = mne.Annotations(
        raw.get_annotation_spans()[0], 0, raw.annotations.description
    )
    assert_same_fit(case.fit(bare, events=events, event_id=ids), expected)
    for source in (raw.annotations, relative, raw):
        assert_same_fit(case.fit(bare, events=source), expected)
    undated = case.raw(None, 1001)
    assert_same_fit(case.fit(undated, events=undated.annotations), expected)
    windows = {"a": WINDOWS["a"], "response": WINDOWS["b"]}
    assert_same_fit(
        mv.fit_erv(bare, windows, tmp_path / "events.tsv"), case.fit(raw, order=1)
    )
    stim = np.zeros((1, raw.n_times))
    stim[0, events[:, 0] - 1001] = events[:, 2]
    bare.add_channels(
        [make_raw(stim, first_samp=1001, types="stim")], force_update_info=True
    )
    fit = case.fit(bare, event_id=ids)
    assert_same_fit(fit, expected)
    assert_close(fit.score(bare), expected.score(raw))
    with pytest.raises(ValueError, match="no meas_date"):
        case.fit(undated, events=raw.annotations)


def test_every_source_of_blocks_agrees():
    case = Case("orf")
    raw = case.raw(None, 1001)
    expected = mv.fit_orf(raw, "task")
    table = pd.DataFrame(case.blocks, columns=["onset", "duration"]).assign(
        trial_type="task"
    )
    rests = pd.concat(
        [table, table.assign(trial_type="rest", onset=table["onset"] - 3)]
    )
    for blocks, options in (
        (case.blocks, {}),
        (raw.annotations, {}),
        (table, {}),
        (rests, {"conditions": "task"}),
    ):
        assert_same_fit(mv.fit_orf(raw, blocks, **options), expected)
    with pytest.raises(ValueError, match="Pass the blocks of these data"):
        mv.fit_orf(raw, case.blocks).score(raw)
    with pytest.raises(ValueError, match="one entry per run"):
        mv.fit_orf([raw, raw], case.blocks)
    with pytest.raises(TypeError, match=r"shape \(n_blocks, 2\)"):
        mv.fit_orf(raw, np.ones((3, 3)))


def test_events_on_another_clock():
    case = Case("erv")
    events, ids = mne.events_from_annotations(case.raw())
    with pytest.raises(ValueError, match="another sampling rate"):
        case.fit(events=events * [4, 1, 1], event_id=ids)
    with pytest.warns(RuntimeWarning, match="must include first_samp"):
        case.fit(case.raw(None, 2500), order=1, events=events, event_id=ids)
    with pytest.raises(ValueError, match="milliseconds"):
        mv.fit_orf(Case("orf").raw(), Case("orf").blocks * 1000)
    with pytest.raises(TypeError, match="integer array"):
        case.fit(events=events / 100)


def test_windows_that_run_off_the_recording():
    kernel, data, onsets = np.arange(31.0)[None], np.zeros((1, 500)), [3, 100, 200, 495]
    add_responses(data, onsets, -10, kernel)
    fit = mv.fit_erv(annotate(make_raw(data), a=onsets), {"a": (-0.1, 0.2)})
    assert_close(fit["a"].data, kernel)
    assert fit.summary.facts["Event 'a'"].startswith("4 used, 2 of them in part")


@pytest.mark.parametrize(
    ("sfreq", "window"),
    [(10, (-0.25, 0.35)), (100, (0, 0.07)), (600.615, (-0.1, 0.29))],
)
def test_times_are_those_of_epochs(sfreq, window):
    x = np.random.default_rng(0).standard_normal(4000)
    raw = annotate(make_raw(x, sfreq), a=np.arange(300, 3700, 300))
    times = mne.Epochs(raw, tmin=window[0], tmax=window[1], baseline=None).times
    assert_close(mv.fit_erv(raw, {"a": window})["a"].times, times, 1e-12)
    assert_close(
        mv.fit_aespa(raw, x, tmin=window[0], tmax=window[1], alpha=0)["stimulus"].times,
        times,
        1e-12,
    )


@pytest.mark.filterwarnings("ignore:.*barely separable")
@pytest.mark.parametrize(
    "change", ["lazy", "decimate", "resample", "concatenate", "drop", "reload"]
)
def test_epochs_keep_their_latencies(change, tmp_path):
    rng = np.random.default_rng(0)
    a = np.arange(200, 12000, 200)
    b = a + 2 * rng.integers(3, 15, len(a))
    waves, data = np.hanning(41)[None] ** 2 * [[[1]], [[-2]]], np.zeros((1, 12200))
    add_responses(data, a, 0, waves[0])
    add_responses(data, b, 0, waves[1])
    raw = annotate(make_raw(data, first_samp=33), a=a, b=b)
    with raw.info._unlock():
        raw.info["lowpass"] = 10.0
    epochs = erv_epochs(
        raw,
        -0.2,
        0.79,
        preload=change != "lazy",
        reject={"eeg": 2.6} if change == "lazy" else None,
    )
    if change in ("decimate", "reload"):
        epochs.decimate(2)
    if change == "resample":
        epochs.resample(50)
    if change == "concatenate":
        epochs.set_annotations(None)
        epochs = mne.concatenate_epochs([epochs[30:], epochs[:30]])
    if change == "drop":
        epochs.drop([0, 7, 8])
    if change == "reload":
        epochs.save(tmp_path / "test-epo.fif")
        epochs = mne.read_epochs(tmp_path / "test-epo.fif", preload=False)
    fit = mv.fit_erv(epochs, {"a": (0, 0.4), "b": (0, 0.4)})
    if change == "lazy":
        assert len(epochs.events) == len(a) > len(fit.predict(epochs))
    assert event_rate(epochs) == 100
    for name, wave in zip("ab", waves, strict=True):
        assert_close(
            fit[name].data, wave[:, :: round(100 / epochs.info["sfreq"])], 1e-3
        )
    assert_close(fit.predict(epochs).times, epochs.times)


def test_doubtful_epochs():
    raw = Case("erv").raw()
    with pytest.warns(RuntimeWarning, match="overlap the next.*Fit the Raw"):
        mv.fit_erv(erv_epochs(raw, -0.5, 0.6), WINDOWS)
    with pytest.warns(RuntimeWarning, match="baseline-corrected.*offsets the kernels"):
        mv.fit_erv(erv_epochs(raw, -0.05, 0.5, baseline=(None, 0)), WINDOWS)
    epochs = erv_epochs(raw, -0.05, preload=True)
    with pytest.raises(ValueError, match="carry their own events"):
        mv.fit_erv(epochs, WINDOWS, epochs.events)
    with pytest.raises(ValueError, match="No event is called 'c'.*'a'"):
        mv.fit_erv(epochs, {"c": (0, 0.1)})
    with pytest.raises(ValueError, match="no occurrence follows another"):
        mv.fit_erv(epochs, {"a": (0, 0.1)}, order=2)
    with pytest.raises(ValueError, match="No epochs are left.*USER"):
        mv.fit_erv(epochs.copy().drop(range(len(epochs))), WINDOWS)
    epochs.metadata = epochs.metadata * 1000
    with pytest.raises(ValueError, match="not milliseconds"):
        mv.fit_erv(epochs, WINDOWS)


def test_epochs_honour_bad_annotations_and_rejection():
    case = Case("erv")
    data = case.data.copy()
    data[0, case.a[10] + 5] = 1
    raw = mark_bad(case.raw(data), case.a[10], case.a[10] + 52)
    raw.annotations.append(case.a[10] / 100 - 0.06, 0.07, "BAD_y")
    clean = mv.fit_erv(erv_epochs(raw, -0.05), WINDOWS)
    kept = erv_epochs(raw, -0.05, reject_by_annotation=False)
    assert_same_fit(mv.fit_erv(kept, WINDOWS), clean)
    assert_same_fit(
        mv.fit_erv(kept, WINDOWS, reject={"eeg": 0.1}, reject_by_annotation=False),
        clean,
    )


def test_orf_and_aespa_on_epochs():
    case = Case("orf")
    options = {"tmin": -2.5, "tmax": 6.49, "baseline": None, "preload": True}
    epochs = mne.Epochs(case.raw(), **options)
    named = mv.fit_orf(epochs, "task", pole=0.8)
    assert (
        np.corrcoef(
            all_kernels(named).ravel(), all_kernels(case.fit(order=1, pole=0.8)).ravel()
        )[0, 1]
        > 0.99
    )
    assert isinstance(named.predict(epochs), mne.BaseEpochs)
    assert_same_fit(
        mv.fit_orf(mv.band_envelope(epochs, 17, 23), "task", pole=0.8), named
    )
    short = mne.Epochs(case.raw(), **options | {"tmax": 5})
    rows = np.column_stack([np.full(8, 2.5), case.blocks[:, 1]])
    assert_same_fit(
        mv.fit_orf(short, rows, pole=0.8), mv.fit_orf(short, "task", pole=0.8)
    )
    with pytest.raises(ValueError, match="one row for all"):
        mv.fit_orf(epochs, rows[:3])

    case = Case("aespa")
    epochs = mne.make_fixed_length_epochs(case.raw(), 10, preload=True)
    runs = [mne.io.RawArray(data, epochs.info) for data in epochs.get_data()]
    expected = case.fit(runs)
    assert_same_fit(case.fit(epochs), expected)
    assert_same_fit(case.fit(epochs, stimulus=epochs.get_data("x")[:, 0]), expected)
    with pytest.raises(ValueError, match="epochs.selection"):
        case.fit(epochs[1:], stimulus=epochs.get_data("x")[:, 0])


@every_method
def test_runs_with_different_bads(method):
    case = Case(method)
    first, second = (
        case.raw(),
        Case(method, 1).raw().reorder_channels(["x", "C4", "C3", "Cz"]),
    )
    expected = case.fit([first, second], picks=["C3", "C4"])
    second.info["bads"] = ["Cz"]
    second.apply_function(lambda x: x * np.nan, "Cz")
    fit = case.fit([first, second])
    assert fit.ch_names == ["C3", "C4"]
    assert "'Cz'" in fit.summary.facts["Bad channels"]
    assert_same_fit(fit, expected, 0)
    with pytest.raises(ValueError, match="Run 2 lacks.*'C4'"):
        case.fit([first, second.copy().drop_channels("C4")])
    with pytest.raises(ValueError, match="different sampling rates"):
        case.fit([first, first.copy().resample(200)])


@every_method
@pytest.mark.parametrize("level", [0, 3e-5])
def test_flat_channel_changes_nothing_else(method, level):
    case = Case(method)
    data = case.data.copy()
    data[1] = level
    options = {"fit_intercept": True} if method == "erv" else {}
    raw = case.raw(data)
    fit = case.fit(raw, **options)
    assert_close(
        all_kernels(fit)[[0, 2]],
        all_kernels(case.fit(picks=["C3", "C4"], **options)),
        1e-6,
    )
    assert np.abs(all_kernels(fit)[1]).max() < 1e-15
    assert fit.score(raw)[1] == mv.cross_validate(fit, raw)[0, 1] == 0
    if method == "orf":
        depth = mv.modulation_depth(raw, "task")
        assert (depth.values[1], depth.p.data[1, 0]) == (0, 1)


@every_method
@pytest.mark.parametrize("value", [np.nan, -np.inf])
def test_nan_names_channel_and_time(method, value):
    case = Case(method)
    data = case.data.copy()
    data[2, 1234] = value
    fit = case.fit(order=1)
    for call in (case.fit, fit.score):
        with pytest.raises(ValueError, match=r"channel 'C4' at 12\.340 s"):
            call(case.raw(data, 500))


@every_method
@pytest.mark.parametrize("kind", ["seeg", "ecog", "dbs", "mag"])
def test_other_channel_types_and_float32(method, kind):
    case = Case(method)
    raw = case.raw(types=[kind] * 3).apply_function(lambda x: x, dtype=np.float32)
    assert_same_fit(case.fit(raw, order=1), case.fit(order=1), 1e-4)


@every_method
def test_rejection_equals_marking_the_same_second(method):
    case = Case(method)
    data = case.data.copy()
    data[1, 1234], data[2, 2000:2100] = 1e-2, 0
    fit = case.fit(case.raw(data), reject={"eeg": 1e-3}, flat={"eeg": 1e-9})
    marked = mark_bad(mark_bad(case.raw(data), 1200, 1300), 2000, 2100)
    assert_same_fit(fit, case.fit(marked), 0)
    assert fit.summary.facts["Dropped"] == "2 s rejected by amplitude"
    with pytest.raises(ValueError, match="No data are left.*rejected by amplitude"):
        case.fit(reject={"eeg": 1e-12})
    with pytest.raises(ValueError, match="names the type 'mag'"):
        case.fit(reject={"mag": 1})
    with pytest.raises(TypeError, match="must be a dict"):
        case.fit(reject=1e-4)


@pytest.mark.parametrize("solver", ["time", "hansen"])
def test_unfiltered_offset_warns_whatever_the_log_level(solver):
    raw = annotate(
        make_raw(50 + np.random.default_rng(0).standard_normal(3000)),
        a=np.arange(100, 2900, 100),
    )
    with pytest.warns(RuntimeWarning, match="large offset.*High-pass"):
        mv.fit_erv(raw, {"a": (0, 0.5)}, solver=solver, verbose="error")
    assert (
        abs(mv.fit_erv(raw, {"a": (0, 0.5)}, fit_intercept=True)["a"].data.mean()) < 0.2
    )


@pytest.mark.parametrize(
    "options", [{}, {"alpha": 5.0}, {"order": 2}, {"solver": "hansen"}]
)
@pytest.mark.parametrize(
    ("jitter", "message"), [(1, "not separable"), (2, "barely separable")]
)
def test_constant_reaction_time(jitter, message, options):
    rng = np.random.default_rng(0)
    a = np.arange(100, 9900, 100)
    raw = annotate(
        make_raw(rng.standard_normal(10000)),
        a=a,
        b=a + 15 + rng.integers(0, jitter, len(a)),
    )
    with pytest.warns(RuntimeWarning, match=message):
        fit = mv.fit_erv(raw, WINDOWS, **options)
    assert np.abs(fit["a"].data).max() < 5


def test_at_outside_the_observed_intervals():
    kernel = Case("erv").fit()["b", "a"]
    with pytest.raises(ValueError, match=r"0\.06 to 0\.29 s"):
        kernel.at(450)
    with pytest.raises(ValueError, match="takes 1 interval"):
        kernel.at(0.1, 0.2)
    with pytest.raises(TypeError, match="one number"):
        kernel.at([0.1, 0.2])


def test_mistyped_names_and_nothing_left():
    with pytest.raises(ValueError, match="No event is called 'A'.*'a', 'b'"):
        mv.fit_erv(Case("erv").raw(), {"A": (0, 0.1)})
    with pytest.raises(ValueError, match="No block is called 'tsak'.*'task'"):
        mv.modulation_depth(Case("orf").raw(), "tsak")
    with pytest.raises(ValueError, match="No marker is called 'y'.*channels are.*'x'"):
        mv.fit_aespa(Case("aespa").raw(), "y")
    with pytest.raises(ValueError, match="No 'a' event is left.*BAD"):
        mv.fit_erv(mark_bad(Case("erv").raw(), 10, 6900), WINDOWS)
    with pytest.raises(ValueError, match="No block is left"):
        mv.fit_orf(mark_bad(Case("orf").raw(), 300, 6900), "task")
    with pytest.raises(TypeError, match="for arrays, use ERV"):
        mv.fit_erv(np.zeros((2, 100)), WINDOWS)
    with pytest.raises(TypeError, match="must be a dict"):
        mv.fit_erv(Case("erv").raw(), (0, 1))
    with pytest.raises(ValueError, match="no good data channel"):
        mv.fit_erv(Case("erv").raw().pick("x"), WINDOWS)


def test_milliseconds_and_oversized_models():
    raw = Case("erv").raw()
    for call in (
        lambda: mv.fit_erv(raw, {"a": (0, 400)}),
        lambda: mv.fit_aespa(raw, "x", tmax=400),
    ):
        with pytest.raises(ValueError, match="if 400 means ms, write 0.4"):
            call()
    x = np.random.default_rng(0).standard_normal(20000)
    with pytest.raises(
        ValueError, match=r"2,005,002 coefficients.* GB.*resolution='auto'"
    ):
        mv.fit_aespa(make_raw(x, 1000), x, tmin=0, tmax=2, order=2, resolution=None)
    for method in METHODS:
        with pytest.raises(ValueError, match="raise max_memory"):
            Case(method).fit(max_memory=1e-6)


@pytest.mark.parametrize("duration", [0, np.nan])
def test_blocks_without_durations(duration):
    table = pd.DataFrame({"onset": [5, 15], "duration": duration})
    with pytest.raises(ValueError, match="zero or n/a.*offset marker"):
        mv.fit_orf(Case("orf").raw(), table)


@every_method
def test_fit_on_other_rates_and_channels(method):
    case = Case(method)
    fit, raw = case.fit(), case.raw()
    shuffled = raw.copy().reorder_channels(["x", "C4", "Cz", "C3"])
    assert_close(fit.score(shuffled), fit.score(raw))
    assert_close(
        fit.apply(shuffled).get_data(fit.ch_names),
        fit.apply(raw).get_data(fit.ch_names),
    )
    with pytest.raises(ValueError, match="lack the channel.*'Cz'"):
        fit.predict(raw.copy().drop_channels("Cz"))
    shuffled.info["bads"] = ["C4"]
    with pytest.warns(RuntimeWarning, match="mark as bad"):
        fit.score(shuffled)
    if method == "orf":
        assert_close(fit.score(raw.copy().resample(200)), fit.score(raw), 0.02)
    else:
        with pytest.raises(ValueError, match="200 Hz but the fit at 100 Hz"):
            fit.score(raw.copy().resample(200))


@every_method
def test_predict_score_and_apply_agree(method):
    case = Case(method)
    raw = case.raw()
    fit = case.fit(raw)
    observed = (mv.band_envelope(raw, 17, 23) if method == "orf" else raw).get_data(
        "eeg"
    )
    predicted = fit.predict(raw).get_data()
    used = (
        slice(8, -8) if method == "orf" else slice(None)
    )  # without the filter's edges
    r = np.corrcoef(predicted[:, used], observed[:, used])
    assert_close(fit.score(raw), np.diag(r, 3))
    assert_close(
        fit.apply(raw).get_data("eeg"),
        observed - predicted + fit.estimator.intercept_[:, None],
    )
    assert_close(fit.apply(raw, keep=list(fit)).get_data("eeg"), observed)
    with pytest.raises(ValueError, match="no term 'nope'"):
        fit.apply(raw, keep="nope")


def test_delay_of_five_samples_and_large_stimulus_mean():
    x = np.random.default_rng(0).standard_normal(2000)
    raw = make_raw(lagged(x, [5]).T)
    fit = mv.fit_aespa(raw, x, alpha=1.0)
    assert fit["stimulus"].get_peak()[1] == pytest.approx(0.05)
    shifted = mv.fit_aespa(raw, x + 100, alpha=1.0)
    assert_same_fit(shifted, fit, 1e-9)
    assert_close(
        shifted.predict(raw, x + 100).get_data(), fit.predict(raw, x).get_data()
    )


def test_copies_of_undated_annotations_keep_their_origin():
    raw = Case("orf").raw().crop(2.01)
    expected = mv.modulation_depth(raw, "task").values
    renamed = raw.annotations.copy().rename({"task": "other"})
    assert_close(mv.modulation_depth(raw, renamed).values, expected)
    assert_close(
        mv.modulation_depth(mv.band_envelope(raw, 17, 23), renamed).values,
        expected,
        0.02,
    )
    renamed.onset += 0.05
    with pytest.warns(RuntimeWarning, match=r"subtract its first_time \(2.01 s\)"):
        mv.modulation_depth(raw, renamed)


def test_blocks_on_the_stim_channel():
    case = Case("orf")
    raw, stim = case.raw(), np.zeros((1, case.data.shape[1]))
    expected = mv.modulation_depth(raw, "task").values
    stim[0, np.round(100 * case.blocks.cumsum(1)).astype(int)] = [1, 2]
    raw.set_annotations(None).add_channels(
        [make_raw(stim, types="stim")], force_update_info=True
    )
    assert_close(mv.modulation_depth(raw, "1", duration="2").values, expected, 1e-6)


@pytest.mark.parametrize("method", ["erv", "aespa"])
def test_projectors_applied_on_one_side_only(method):
    case = Case(method)
    pending = case.raw().set_eeg_reference(projection=True)
    applied = pending.copy().apply_proj()
    options = {"order": 1, "alpha": 0}
    before, after = case.fit(pending, **options), case.fit(applied, **options)
    assert_close(before.apply(applied).get_data(), after.apply(applied).get_data())
    with pytest.raises(ValueError, match=r"Call apply_proj\(\) on them"):
        after.score(pending)
    with pytest.raises(ValueError, match="channels the fit lacks"):
        case.fit(pending, picks=["C3"], **options).score(applied)
    with pytest.raises(ValueError, match="only some runs"):
        case.fit([pending, applied])


def test_an_event_with_two_names_counts_once():
    case = Case("erv")
    expected, (events, _) = case.fit(order=1), mne.events_from_annotations(case.raw())
    assert_same_fit(
        case.fit(order=1, events=events, event_id={"a/x": 1, "a": [1], "b": 2}),
        expected,
    )
    rows = {
        "onset": case.a / 100,
        "trial_type": "a",
        "response_time": (case.b - case.a) / 100,
    }
    table = pd.concat(
        map(
            pd.DataFrame, [rows, {"onset": case.b / 100, "trial_type": "response/left"}]
        )
    )
    assert_same_fit(
        mv.fit_erv(case.raw(), {"a": WINDOWS["a"], "response": WINDOWS["b"]}, table),
        expected,
    )


def test_bad_spans_among_given_annotations():
    case = Case("erv")
    marked = mark_bad(case.raw(), 1000, 2000)
    assert_same_fit(case.fit(case.raw(), events=marked.annotations), case.fit(marked))


def test_values_given_for_some_epochs_are_not_used_for_others():
    epochs = erv_epochs(Case("erv").raw(), preload=True)
    epochs.metadata = epochs.metadata.assign(
        size=np.random.default_rng(0).random(len(epochs))
    )
    train, test, window = epochs[:30], epochs[30:60], {"a": (0, 0.3)}
    given = mv.fit_erv(train, window, covariates={"a": train.metadata[["size"]]})
    assert_close(
        given.score(test),
        mv.fit_erv(train, window, covariates={"a": ["size"]}).score(test),
    )
    with pytest.warns(RuntimeWarning, match="no sample at time 0.*4 ms"):
        mv.fit_erv(train.copy().shift_time(0.004), window)
    train.metadata = train.metadata.assign(a=0.2)
    with pytest.raises(ValueError, match="Rename that column"):
        mv.fit_erv(train, window)


def test_values_per_trial_when_counts_coincide():
    case = Case("erv")
    b, values = np.append(case.b[1:], case.b[-1] + 3), np.linspace(1, 2, len(case.a))
    raw = annotate(make_raw(case.data[:3]), a=case.a, b=b)
    fit = mv.fit_erv(raw, WINDOWS, amplitudes={"b": values})
    parts = [
        {"onset": case.a / 100, "name": "a"},
        {"onset": b / 100, "name": "b", "c": np.append(values[1:], 2)},
    ]
    assert_same_fit(
        fit,
        mv.fit_erv(
            raw, WINDOWS, pd.concat(map(pd.DataFrame, parts)), amplitudes={"b": "c"}
        ),
    )
    with pytest.raises(ValueError, match="per trial or per occurrence"):
        mv.fit_erv(raw, WINDOWS, covariates={"b": {"size": values}})
