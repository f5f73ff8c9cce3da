"""Epochs as the events of a Raw, and a fit of the Raw applied to Epochs."""

from datetime import UTC, datetime
from functools import cache

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mne_volterra as mv

SFREQ, FIRST = 100.0, 1237
IDS = {"standard": 1, "target": 2}
WINDOWS = {"standard": (0, 0.6), "target": (-0.1, 0.7)}
LAGS = {"standard": np.arange(61), "target": np.arange(-10, 71)}
LOAD = {"formulas": {"target": "load"}}


def recording(marks="names", seed=0, first=FIRST, noise=1e-7):
    """Give a Raw of overlapping responses, its events, and a load for each."""
    rng = np.random.default_rng(seed)
    samples = 150 + rng.integers(25, 70, 120).cumsum()
    codes, load = rng.choice([1, 1, 2], 120), rng.uniform(0, 2, 120)
    data = noise * rng.standard_normal((3, samples[-1] + 200))
    for sample, code, own in zip(samples, codes, load, strict=True):
        lags = LAGS[list(IDS)[code - 1]]
        wave = np.sin(lags / (5.0 + 4 * code) + [[0], [1], [2]])
        data[:, sample + lags] += 1e-6 * wave * (own if code == 2 else 1)
    line = np.zeros((1, data.shape[1]))
    line[0, samples] = codes * (marks == "stim")
    info = mne.create_info(["Fz", "Cz", "Pz", "STI"], SFREQ, ["eeg"] * 3 + ["stim"])
    with info._unlock():
        info["lowpass"] = 8.0
    raw = mne.io.RawArray(np.vstack([data, line]), info, first_samp=first)
    names = {"names": list(IDS), "words": ["low", "high"]}
    if marks in names:
        described = np.array(names[marks])[codes - 1]
        raw.set_annotations(mne.Annotations(samples / SFREQ, 0, described))
    return raw, np.column_stack([samples + first, 0 * codes, codes]), load


def cut(raw, events, load=None, **options):
    options = {"tmin": -0.2, "tmax": 0.5, "baseline": None, "preload": True} | options
    metadata = None if load is None else pd.DataFrame({"load": load})
    return mne.Epochs(raw, events, IDS, metadata=metadata, **options)


def table(events, load, first=FIRST):
    names = np.array(list(IDS))[events[:, 2] - 1]
    onsets = (events[:, 0] - first) / SFREQ
    return pd.DataFrame({"onset": onsets, "trial_type": names, "load": load})


def regress(raw, events, left_out, load=None):
    """Solve for the kernels with a dense design, without some stretches."""
    columns, samples = [], events[:, 0] - raw.first_samp
    weights = [("standard", 1), ("target", 1)] + [("target", load)] * (load is not None)
    for name, weight in weights:
        own = (events[:, 2] == IDS[name]) * weight
        for lag in LAGS[name]:
            columns.append(np.bincount(samples + lag, own, raw.n_times))
    used = np.ones(raw.n_times, bool)
    for k, start, stop in left_out:
        used[samples[k] + start : samples[k] + stop + 1] = False
    design, data = np.transpose(columns)[used], raw.get_data("eeg").T[used]
    kernels = np.linalg.solve(design.T @ design, design.T @ data).T
    return np.split(kernels, [61, 142], axis=1)


def same(a, b, tolerance=1e-14):
    assert_allclose(a, b, rtol=0, atol=tolerance)


@cache
def fitted(first=FIRST):
    raw, events, load = recording(first=first)
    fit = mv.fit_erv(
        raw,
        WINDOWS,
        table(events, load, first),
        order=2,
        interactions=[("standard", "standard")],
        trial_start=list(IDS),
        basis="linear",
        fit_intercept=True,
        alpha=0,
        **LOAD,
    )
    return raw, events, load, fit


@pytest.mark.parametrize("marks", ["stim", "words"])
def test_fit_is_a_regression_without_the_dropped_stretches(marks, tmp_path):
    raw, events, load = recording(marks)
    dropped = [0, 17, 18, 60, 119]
    epochs = cut(raw, events, load).drop(dropped)
    fit = mv.fit_erv(raw, WINDOWS, epochs, alpha=0)
    stretches = [(k, -20, 50) for k in dropped]
    for name, kernel in zip(IDS, regress(raw, events, stretches), strict=False):
        same(fit[name].data, kernel)
    assert "because their epochs had been dropped" in fit.methods()

    # A dropped target's load is unknown, so its whole window goes.
    fit = mv.fit_erv(raw, WINDOWS, epochs, alpha=0, **LOAD)
    stretches += [(k, -10, 70) for k in dropped if events[k, 2] == 2]
    assert len(stretches) > len(dropped)
    _, target, slope = regress(raw, events, stretches, load)
    same(fit[mv.Effect("target", load=1.5)].data, target + 1.5 * slope)

    fit.save(tmp_path / "fit.h5")
    epochs.save(tmp_path / "test-epo.fif", fmt="double")
    fit = mv.read_fit(tmp_path / "fit.h5")
    read = mne.read_epochs(tmp_path / "test-epo.fif", preload=False)
    effect = mv.Effect("target", load=1) - mv.Effect("target", load=0)
    test = mv.contrast_test(fit, raw, read, effect, n_permutations=20)
    same(test.estimate.data, slope)
    whole = cut(fit.apply(raw, remove="standard"), events).drop(dropped)
    for source in [events, raw] + [None, epochs] * (marks != "stim"):
        clean = fit.apply(read["target"], source, remove="standard")
        same(clean.get_data(), whole["target"].get_data())


def test_selections_reject_nothing():
    raw, events, _ = recording("stim")
    epochs, plain = cut(raw, events), regress(raw, events, [])[1]
    equal = epochs.copy().equalize_event_counts()[0]
    for chosen in (epochs["target"], epochs[::-2], equal):
        fit = mv.fit_erv(raw, WINDOWS, chosen, event_id={"standard": 1}, alpha=0)
        same(fit["target"].data, plain)
    with pytest.raises(ValueError, match="No event is called 'standard'.*event_id"):
        mv.fit_erv(raw, WINDOWS, epochs["target"])
    # A rejection still counts after the selection, and among events never epoched.
    raw, events, _ = recording()
    raw.annotations.append(events[::3, 0] / SFREQ + 0.07, 0, "blink")
    k = int(np.flatnonzero(events[:, 2] == 1)[9])
    fit = mv.fit_erv(raw, WINDOWS, cut(raw, events).drop(k)["target"], alpha=0)
    same(fit["target"].data, regress(raw, events, [(k, -20, 50)])[1])


@pytest.mark.parametrize("marks", ["names", "none"])
def test_lazy_epochs_are_rejected_on_a_copy(marks):
    raw, events, _ = recording(marks)
    raw[0, events[40, 0] - FIRST] = 1e-3
    epochs = cut(raw, events, reject={"eeg": 1e-4}, preload=False, decim=2)
    fit = mv.fit_erv(raw, WINDOWS, epochs, alpha=0)
    assert len(epochs.events) == 120
    dropped = np.setdiff1d(range(120), epochs.drop_bad().selection)
    expected = regress(raw, events, [(k, -20, 50) for k in dropped])[1]
    same(fit["target"].data, expected)
    if marks == "none":  # now nothing says when the dropped events were
        with pytest.warns(RuntimeWarning, match="not among the Raw's annotations"):
            fit = mv.fit_erv(raw, WINDOWS, epochs, alpha=0)
        same(fit["target"].data, expected, 3e-7)


def test_values_for_the_kept_epochs():
    raw, events, load = recording()
    side = pd.Categorical(np.where(load > 1, "left", "right"))
    epochs = cut(raw, events)
    epochs.metadata = pd.DataFrame({"side": side, "vector": list(np.eye(120))})
    epochs = epochs.drop(np.flatnonzero(events[:, 2] == 2)[3])[::-1]
    fit = mv.fit_erv(raw, WINDOWS, epochs, formulas={"target": "side"})
    for own in (epochs, epochs["target"]):
        given = {"target": own.metadata[["side"]]}
        other = mv.fit_erv(raw, WINDOWS, epochs, covariates=given)
        same(*(f[mv.Effect("target", side="left")].data for f in (fit, other)))
    expected = cut(fit.apply(raw, remove="standard"), events)["standard"][::-1]
    found = fit.apply(epochs["standard"], events, remove="standard")
    same(found.get_data(), expected.get_data())


def test_epochs_overrule_the_names_of_their_markers():
    raw, events, _ = recording()
    raw.annotations.rename({"standard": "target"})
    epochs = cut(raw, events).drop(50)
    fit = mv.fit_erv(raw, WINDOWS, epochs, alpha=0)
    same(fit["target"].data, regress(raw, events, [(50, -20, 70)])[1])
    with pytest.warns(
        RuntimeWarning, match="no epoch to say whether they are 'target'"
    ):
        fit.apply(epochs["target"], remove="target")
    with (
        pytest.warns(RuntimeWarning, match="no event called 'standard'"),
        pytest.warns(RuntimeWarning, match="dropped or renamed"),
    ):
        fit.apply(raw)


def test_names_that_only_the_epochs_have():
    raw, events, load = recording(noise=1e-12)
    truth = mv.fit_erv(raw, WINDOWS, alpha=0)["standard"].data
    raw.annotations.rename(dict.fromkeys(IDS, "tone"))
    fit = mv.fit_erv(raw, WINDOWS, cut(raw, events, load).drop([5, 50]), **LOAD)
    same(
        fit["standard"].data,
        np.sin(LAGS["standard"] / 9 + [[0], [1], [2]]) / 1e6,
        1e-10,
    )
    assert np.abs(fit["standard"].data - truth).max() > 1e-9
    assert "tone" not in mv.check_fit(fit, raw, cut(raw, events, load)).verdict


@pytest.mark.parametrize("how", ["events", "shift_time"])
def test_corrected_delay(how):
    raw, events, _ = recording()
    late = events + np.array([4, 0, 0])
    epochs = cut(raw, late) if how == "events" else cut(raw, events).shift_time(-0.04)
    fit = mv.fit_erv(raw, WINDOWS, epochs.drop(30), alpha=0)
    stretch = (30, -20, 50) if how == "events" else (30, -24, 46)
    same(fit["target"].data, regress(raw, late, [stretch])[1])
    clean = fit.apply(raw, remove="standard")
    same(clean.get_data(), fit.apply(raw, epochs, remove="standard").get_data())
    expected = cut(clean, epochs.events)["target"].get_data()
    for source in (None, raw, epochs, late if how == "events" else events):
        same(
            fit.apply(epochs["target"], source, remove="standard").get_data(), expected
        )


@pytest.mark.parametrize("marks", ["names", "stim"])
def test_events_corrected_one_by_one(marks):
    raw, events, _ = recording(marks)
    jitter = np.random.default_rng(0).integers(0, 4, 120)
    for delays in (jitter, 5 * (np.arange(120) % 30 == 7), 3 * (events[:, 2] == 2)):
        late = events + np.outer(delays, [1, 0, 0])
        fit = mv.fit_erv(raw, WINDOWS, epochs := cut(raw, late), alpha=0)
        same(fit["target"].data, regress(raw, late, [])[1])
    # A dropped event takes the delay of its kind.
    k = int(np.flatnonzero(events[:, 2] == 2)[5])
    fit = mv.fit_erv(raw, WINDOWS, epochs.copy().drop(k), alpha=0)
    same(fit["target"].data, regress(raw, late, [(k, -20, 50)])[1])
    with pytest.warns(RuntimeWarning, match="corrected their times"):
        fit.apply(raw)
    with pytest.warns(RuntimeWarning, match="'target', or exactly when"):
        fit.apply(epochs["standard"], raw, remove="target")
    with pytest.warns(RuntimeWarning, match="that of 'standard' stays on them"):
        mv.fit_erv(raw, WINDOWS, epochs["target"], event_id=IDS)


def test_latencies_follow_corrected_events():
    sim = mv.simulate_erv(30, sfreq=50, random_state=0)
    events, ids = mne.events_from_annotations(sim.raw)
    events[:, 0] += 2
    fit = mv.fit_erv(sim.raw, sim.inputs, events, event_id=ids)
    metadata, rows, ids = mne.epochs.make_metadata(events, ids, 0, 0.9, 50, "stimulus")
    epochs, expected = (
        mne.Epochs(raw, rows, ids, metadata=metadata)
        for raw in (sim.raw, fit.apply(sim.raw, events))
    )
    with pytest.warns(RuntimeWarning, match="moved from their annotations"):
        same(fit.apply(epochs).get_data(), expected.get_data())


def test_codes_that_mean_something_else():
    raw, events, _ = recording("none")
    raw[3] = np.arange(raw.n_times) % 97 == 0  # another device's code 1
    fit = mv.fit_erv(raw, WINDOWS, cut(raw, events), alpha=0)
    same(fit["standard"].data, regress(raw, events, [])[0])

    def targets(raw):  # MNE gives them the code of the standards
        rows, ids = mne.events_from_annotations(raw, regexp="target")
        return mne.Epochs(raw, rows, ids, preload=True)

    def tiles(raw):
        return mne.make_fixed_length_epochs(raw, 5, preload=True)

    raw, events, load = recording()
    fit = mv.fit_erv(raw, WINDOWS, cut(raw, events, load), **LOAD)
    clean = fit.apply(raw, remove="standard")
    for epoched in (targets, tiles):
        found = fit.apply(epoched(raw), events, remove="standard")
        same(found.get_data(), epoched(clean).get_data())


def test_shift_time_is_found_again_in_a_file(tmp_path):
    raw, events, _ = recording()

    def epoched(raw, shift=-0.04):
        return cut(raw, events, baseline=(-0.1, 0), decim=2).shift_time(shift)

    def reread(epochs):
        epochs.save(tmp_path / "test-epo.fif", fmt="double", overwrite=True)
        return mne.read_epochs(tmp_path / "test-epo.fif", preload=False)

    read = reread(epoched(raw))
    mv.fit_erv(raw, WINDOWS, read, alpha=0).save(tmp_path / "fit.h5")
    fit = mv.read_fit(tmp_path / "fit.h5")
    same(fit["target"].data, regress(raw, events + np.array([4, 0, 0]), [])[1])
    expected = epoched(fit.apply(raw)).get_data()
    for source in (None, raw):
        same(fit.apply(read, source).get_data(), expected)
    with pytest.warns(RuntimeWarning, match="does not record shift_time"):
        same(fit.apply(read.load_data().crop(-0.2)).get_data(), expected[..., 2:])
    same(fit.apply(reread(epoched(raw, 0)), raw).get_data(), expected)
    other = mv.fit_erv(raw, WINDOWS, reread(epoched(raw).set_eeg_reference()), alpha=0)
    same(other["target"].data, fit["target"].data)


def test_metadata_list_only_the_first_event_in_their_window():
    raw, events, _ = recording("stim")
    metadata, rows, ids = mne.epochs.make_metadata(events, IDS, -2, 2, SFREQ, "target")
    epochs = mne.Epochs(raw, rows, ids, -0.2, 0.5, None, metadata=metadata)
    fit = mv.fit_erv(raw, WINDOWS, epochs, alpha=0)
    same(fit["standard"].data, regress(raw, events, [])[0])


@pytest.mark.parametrize("marks", ["names", "stim"])
def test_latencies_of_make_metadata(marks):
    raw, events, load = recording(marks)
    metadata, rows, ids = mne.epochs.make_metadata(events, IDS, 0, 0.7, SFREQ, "target")
    metadata["load"] = load[events[:, 2] == 2]
    epochs = mne.Epochs(raw, rows, ids, -0.2, 0.5, None, metadata=metadata)
    fit = mv.fit_erv(raw, WINDOWS, epochs, alpha=0, **LOAD)
    same(fit["standard"].data, regress(raw, events, [], load)[0])


def test_latencies_that_only_the_metadata_have():
    sim = mv.simulate_erv(60, sfreq=50, random_state=0)
    events, ids = mne.events_from_annotations(sim.raw)
    metadata, rows, ids = mne.epochs.make_metadata(events, ids, 0, 0.9, 50, "stimulus")
    metadata["side"] = ["left", "right"] * 30
    epochs = mne.Epochs(sim.raw, rows, ids, -0.1, 1.1, None, metadata=metadata)
    side = {"response": {"side": metadata["side"]}}
    expected = mv.fit_erv(sim.raw, sim.inputs, covariates=side)["response", "side"]
    bare = sim.raw.copy().set_annotations(None)
    for raw, values in [
        (sim.raw, ["side"]),
        (bare, ["side"]),
        (bare, side["response"]),
    ]:
        fit = mv.fit_erv(raw, sim.inputs, epochs, covariates={"response": values})
        same(fit["response", "side"].at("left").data, expected.at("left").data)


def test_events_on_one_sample():
    raw, events, _ = recording()
    k = int(np.flatnonzero(events[:, 2] == 1)[4])
    raw.annotations.append(events[k, 0] / SFREQ, 0, "target")
    both = np.insert(events, k + 1, [events[k, 0], 0, 2], axis=0)
    for rule in ("drop", "merge"):
        epochs = cut(raw, both, event_repeated=rule).drop(70)
        fit = mv.fit_erv(raw, WINDOWS, epochs, alpha=0)
        same(fit["target"].data, regress(raw, both, [(71, -20, 50)])[1])


def test_runs_and_joins():
    runs, events, _ = zip(recording(seed=1), recording(seed=2, first=0), strict=True)
    epochs = [cut(*pair).drop(9) for pair in zip(runs, events, strict=True)]
    options = {"order": 2, "interactions": [("target", "target")], "alpha": 0}
    fit = mv.fit_erv(runs, WINDOWS, epochs, **options)
    assert mv.check_design(runs, WINDOWS).n_trials > 120 / 4
    assert mv.check_design(runs, WINDOWS, epochs).identifiable
    joined = mne.concatenate_raws([run.copy() for run in runs])
    every = mne.events_from_annotations(joined, IDS)[0]
    own = cut(joined, every).drop([9, 129])
    same(mv.fit_erv(joined, WINDOWS, own, **options)["target"].data, fit["target"].data)
    expected = cut(fit.apply(joined), own.events).get_data()
    same(fit.apply(own).get_data(), expected)
    bare = [cut(*pair).set_annotations(None) for pair in zip(runs, events, strict=True)]
    removed = {"keep": [("target", "target")]}  # which would span the two runs
    expected = cut(fit.apply(joined, **removed), every).get_data()
    with pytest.warns(RuntimeWarning, match="1 values of .* outside the fitted range"):
        same(fit.apply(mne.concatenate_epochs(bare), **removed).get_data(), expected)
    with pytest.raises(ValueError, match="Epochs for 1 run but the data have 2"):
        mv.fit_erv(runs, WINDOWS, epochs[0])
    with pytest.raises(ValueError, match="not of the same recording"):
        mv.fit_erv(joined, WINDOWS, mne.concatenate_epochs(bare))


def test_epochs_of_another_recording():
    for marks in ("names", "stim"):
        other = cut(*recording(marks, seed=1)[:2])[:100]
        with pytest.raises(ValueError, match="not of the same recording"):
            mv.fit_erv(recording(marks)[0], WINDOWS, other)
    raw, events, load, fit = fitted()
    for source in (events, raw, cut(raw, events), table(events, load)):
        with pytest.raises(ValueError, match="same recording|not among those given"):
            fit.apply(other, source)
    noise = np.random.default_rng(5).standard_normal(raw.get_data().shape)
    epochs = cut(mne.io.RawArray(noise, raw.info, FIRST), events)
    with pytest.warns(RuntimeWarning, match="do not hold the Raw's data"):
        mv.fit_erv(raw, WINDOWS, epochs)
    epochs.set_meas_date(datetime(2020, 1, 1, tzinfo=UTC))
    dated = raw.copy().set_meas_date(datetime(2021, 1, 1, tzinfo=UTC))
    with pytest.raises(ValueError, match="meas_date differs"):
        mv.fit_erv(dated, WINDOWS, epochs)


def test_every_test_takes_epochs():
    raw, events, _ = recording()
    epochs, marked = cut(raw, events).drop(33), raw.copy()
    marked.annotations.append((events[33, 0] - 20) / SFREQ, 0.71, "BAD")
    windows = {"standard": (0, 0.1), "target": (0, 0.1)}
    seeded = {"random_state": 0}
    results = []
    for data in ((raw, epochs), (marked, None)):
        fit = mv.fit_erv(data[0], windows, data[1])
        less = mv.fit_erv(data[0], {"target": (0, 0.1)}, data[1])
        study = mv.fit_subjects(
            mv.fit_erv, {"a": {"inst": data[0], "events": data[1]}}, windows=windows
        )
        results.append(
            [
                study["a"]["target"].data * 1e6,
                fit.score(*data),
                mv.cross_validate(fit, *data),
                mv.bootstrap(fit, *data, **seeded).standard_error("target").data * 1e6,
                mv.permutation_test(fit, *data, **seeded).p,
                mv.compare_models(fit, less, *data, **seeded).p,
                [finding.p for finding in mv.check_fit(fit, *data).findings],
            ]
        )
    for found, expected in zip(*results, strict=True):
        same(found, expected, 1e-9)
    with pytest.warns(RuntimeWarning, match="pass the Epochs as the events too"):
        mv.cross_validate(mv.fit_erv(raw, windows, epochs), raw)


@settings(
    max_examples=15,
    deadline=None,
    derandomize=True,
    database=None,
    phases=[Phase.generate],
)
@given(
    first=st.sampled_from([0, FIRST]),
    dropped=st.sets(st.integers(0, 119), max_size=8),
    selection=st.sampled_from(["target", slice(None, None, -3), "load > 1"]),
    decim=st.integers(1, 3),
    baseline=st.sampled_from([None, (None, 0), (-0.15, -0.05), (None, None)]),
    late=st.booleans(),
    step=st.sampled_from([None, "crop", "detrend", "project", "shift"]),
    form=st.sampled_from(["none", "array", "table", "annotations", "raw", "epochs"]),
)
def test_cleaning_epochs_is_cleaning_the_raw_and_cutting_it(
    first, dropped, selection, decim, baseline, late, step, form
):
    raw, events, load, fit = fitted(first)
    decim = 1 if step in ("crop", "detrend") else decim

    def epoched(raw):
        if step == "project":
            raw = raw.copy().set_eeg_reference(projection=True)
        options = {} if late else {"baseline": baseline, "decim": decim}
        detrend = 1 if step == "detrend" else None
        epochs = cut(raw, events, load, detrend=detrend, **options)
        if late:
            epochs.decimate(decim).apply_baseline(baseline)
        epochs = epochs.drop(sorted(dropped))[selection]
        if step == "shift":
            epochs.shift_time(0.03)
        return epochs.crop(0.05, 0.4) if step == "crop" else epochs

    log = table(events, load, first)
    source = {
        "none": None,
        "array": events,
        "table": log,
        "annotations": raw.annotations,
        "raw": raw,
        "epochs": cut(raw, events, load) if form == "epochs" else None,
    }[form]
    # Only two of these forms know the load of every target.
    terms = list(fit) if form in ("table", "epochs") else ["standard"]
    epochs = epoched(raw)
    expected = epoched(fit.apply(raw, log, remove=terms))
    same(fit.apply(epochs, source, remove=terms).get_data(), expected.get_data())
    terms = None if len(terms) > 1 else terms
    expected = epoched(fit.predict(raw, log, terms=terms))
    predicted = fit.predict(epochs, source, terms=terms)
    same(predicted.get_data(), expected.get_data())
    assert predicted.baseline == epochs.baseline


def test_what_epochs_do_not_record(tmp_path):
    raw, events, load, fit = fitted()
    clean = fit.apply(raw, table(events, load))

    def error(change, **options):
        pair = [change(cut(data, events, load, **options)) for data in (raw, clean)]
        return np.abs(
            fit.apply(pair[0]).get_data("eeg") - pair[1].get_data("eeg")
        ).max()

    def reread(epochs):
        epochs.save(tmp_path / "test-epo.fif", overwrite=True)
        return mne.read_epochs(tmp_path / "test-epo.fif")

    assert error(reread, detrend=1, baseline=(None, 0)) < 1e-12
    assert error(lambda e: e, detrend=1, decim=3, preload=False) < 1e-14
    with pytest.warns(RuntimeWarning, match="detrended and then cropped"):
        assert error(lambda e: e, detrend=1, decim=3) < 1e-6
    with pytest.warns(RuntimeWarning, match="baseline has been cropped off"):
        assert error(lambda e: e.crop(0), baseline=(None, 0), decim=3) < 1e-14
    with pytest.warns(RuntimeWarning, match="resampled.*approximate"):
        assert error(lambda e: e.resample(40), tmax=0.49) < 1e-14


def test_unknown_neighbours_are_pointed_out():
    raw, events, load, fit = fitted()
    epochs = cut(raw, events, load)
    with pytest.warns(RuntimeWarning, match="'target' events with no epoch"):
        fit.apply(epochs["standard"], events, remove="target")
    twice = fit.apply(epochs[[*range(120), 3]]).get_data()
    same(twice, fit.apply(epochs).get_data()[[*range(120), 3]])
    epochs.set_annotations(None)
    with pytest.raises(ValueError, match=r"'standard'.*fit.apply\(epochs, events\)"):
        fit.apply(epochs["target"], remove="standard")
    for fewer in (epochs.copy().drop(7), epochs[5:]):
        with pytest.warns(RuntimeWarning, match="do not have the times of"):
            fit.apply(fewer)
    made_up = mne.EpochsArray(epochs.get_data(), epochs.info, tmin=-0.2)
    made_up.events[:, 2], made_up.event_id = events[:, 2], IDS
    made_up.metadata = epochs.metadata
    with pytest.warns(RuntimeWarning, match="needs the time between epochs"):
        fit.predict(made_up)


def test_shift_time_leaves_latencies_on_their_samples():
    sim = mv.simulate_erv(60, sfreq=50, random_state=0)
    events, ids = mne.events_from_annotations(sim.raw)
    metadata, rows, ids = mne.epochs.make_metadata(events, ids, 0, 0.9, 50, "stimulus")
    epochs = mne.Epochs(sim.raw, rows, ids, -0.1, 1.0, None, metadata=metadata)
    shifted = epochs.copy().load_data().shift_time(-0.04)
    window = {"response": (-0.3, 0.4)}
    same(*(mv.fit_erv(e, window)["response"].data for e in (epochs, shifted)))


def test_remover_reads_every_info():
    rng = np.random.default_rng(0)
    info = mne.create_info(["Fz", "Cz", "Pz", "Oz"], 50.0, "eeg")
    runs = [
        mne.EpochsArray(
            1e-6 * rng.standard_normal((30, 4, 51)),
            info,
            metadata=pd.DataFrame({"response": rng.uniform(0.3, 0.6, 30)}),
        )
        for _ in range(2)
    ]
    remover = mv.OverlapRemover({"response": (-0.1, 0.2)})
    runs[1].info["bads"] = ["Cz"]
    assert remover.fit(runs).fit_.ch_names == ["Fz", "Pz", "Oz"]
    with pytest.raises(ValueError, match="reference"):
        remover.fit([runs[0].set_eeg_reference(["Oz"]), runs[1].set_eeg_reference()])


def test_a_stimulus_reaches_into_epochs():
    raw, events, _ = recording()
    sound = np.random.default_rng(0).standard_normal(raw.n_times - 100)
    raw.annotations.append(FIRST / SFREQ + 0.5, 0, "start")
    stimulus = {"sound": mv.Stimulus(sound, SFREQ, "start"), "target": "target"}
    fit = mv.fit_aespa(raw, stimulus, tmin=-0.1, tmax=0.3, alpha=1.0)
    clean = fit.apply(raw, stimulus)
    for start in (None, 0.1):
        pair = [
            cut(data, events, baseline=(None, 0)).crop(start) for data in (raw, clean)
        ]
        same(fit.apply(pair[0], stimulus).get_data(), pair[1].get_data())
    raw[3, : len(sound)] = sound
    fit = mv.fit_aespa(raw, "STI", tmin=0, tmax=0.1, alpha=1.0)
    pair = [cut(data, events, baseline=(-0.05, 0)) for data in (raw, fit.apply(raw))]
    with pytest.warns(RuntimeWarning, match="first 0.1 s of each epoch"):
        found = fit.apply(pair[0])
    same(found.get_data(tmin=-0.1), pair[1].get_data(tmin=-0.1))


def test_a_fit_of_epochs_takes_the_baseline_of_others():
    sim = mv.simulate_erv(60, sfreq=50, random_state=0)
    events, ids = mne.events_from_annotations(sim.raw)
    metadata, rows, ids = mne.epochs.make_metadata(events, ids, 0, 0.9, 50, "stimulus")
    epochs = mne.Epochs(sim.raw, rows, ids, -0.1, 1.0, None, metadata=metadata)
    fit = mv.fit_erv(epochs.load_data(), sim.inputs)
    expected = fit.apply(epochs, remove="response").apply_baseline((0, 0.3))
    found = fit.apply(epochs.apply_baseline((0, 0.3)), remove="response")
    same(found.get_data(), expected.get_data())
