"""An analysis repeated over frequency bands."""

import weakref

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest

import mne_volterra as mv

from .. import reference

IDS = {"cue": 1, "move": 2}
WINDOWS = dict.fromkeys(IDS, (-0.4, 1.6))
FREQS = np.array([10.0, 24.0])
# Percent of rest, by band and event.
PLANTED = {"cue": (-30, 0), "move": (15, 40)}


def bump(times):
    return np.sin(np.pi * np.clip(times / 1.2, 0, 1)) ** 2


def simulate(n_trials=60, sfreq=200, first_samp=1237):
    """Two rhythms, whose changes after a cue and a movement overlap."""
    rng = np.random.default_rng(0)
    cues = np.cumsum(rng.uniform(3, 4, n_trials))
    onsets = np.round(sfreq * np.array([cues, cues + rng.uniform(0.2, 1, n_trials)]))
    times = np.arange(onsets.max() + 3 * sfreq) / sfreq
    data = 0.05 * rng.standard_normal((2, len(times)))
    sums = [bump(times - own[:, None] / sfreq).sum(0) for own in onsets]
    for k, freq in enumerate(FREQS):
        change = np.array([PLANTED[name][k] for name in IDS]) @ sums / 100
        data += [[1], [3]] * (1 + change) * np.sin(2 * np.pi * freq * times)
    samples, codes = onsets.T.ravel().astype(int), np.tile([1, 2], n_trials)
    stim = np.zeros(len(times))
    stim[samples] = codes  # too brief for the envelope's rate
    raw = reference.make_raw(
        [*1e-6 * data, stim], sfreq, first_samp, ["eeg", "eeg", "stim"]
    )
    return raw, np.column_stack([samples + first_samp, 0 * codes, codes])


RAW, EVENTS = simulate()


def annotated(raw=RAW, events=EVENTS):
    own = {n: events[events[:, 2] == c, 0] - raw.first_samp for n, c in IDS.items()}
    return reference.annotate(raw.copy().pick("eeg"), **own)


def scan_erv(inst, freqs=FREQS, sfreq=50, **options):
    return mv.scan_bands(
        lambda x: mv.fit_erv(x, WINDOWS, **options), inst, freqs, sfreq=sfreq
    )


def assert_planted(scan, tolerance=2.0):
    for name, sizes in PLANTED.items():
        tfr = scan.to_tfr(name)
        assert np.abs(tfr.data - np.outer(sizes, bump(tfr.times))).max() < tolerance


@pytest.fixture(scope="module")
def scan():
    return scan_erv(annotated())


def test_overlapping_changes_in_two_bands_are_recovered(scan):
    assert_planted(scan)
    tfr = scan.to_tfr(mv.Effect("move") - mv.Effect("cue"))
    assert isinstance(tfr, mne.time_frequency.AverageTFR)
    assert tfr.info["description"] is None and list(tfr.freqs) == list(scan)
    np.testing.assert_allclose(tfr.data.max(2), [[45, 40]] * 2, atol=2)
    np.testing.assert_allclose(mne.grand_average([tfr, tfr.copy()]).data, tfr.data)


def test_agrees_with_wavelets_and_linear_regression_raw(scan):
    raw = reference.make_raw(RAW.get_data("eeg"), 200)
    events = EVENTS - [RAW.first_samp, 0, 0]
    expected = reference.regressed_wavelets(raw, FREQS, events, IDS, -0.4, 1.6, 4)
    # The wavelets blur a little more, since their band has no flat top.
    reference.assert_close(np.array([scan.to_tfr(n).data for n in IDS]), expected, 0.07)


@pytest.mark.parametrize("sfreq", [37.3, None])
def test_each_band_is_its_band_envelope(sfreq):
    data = np.random.default_rng(0).standard_normal((3, 9000)) + 1000
    raw = reference.make_raw(1e-13 * data, 160, 77).set_eeg_reference(projection=True)
    raw.annotations.append(raw.first_time + 45, 2, "BAD_spike")
    raw[:, 7220:7500] = np.nan
    seen = []

    def keep(envelope):
        seen.append(envelope)
        return mv.fit_erv(envelope, {"1": (0, 0.2)}, mne.Annotations([5, 9], 0, "1"))

    raw.set_meas_date(0)
    scan = mv.scan_bands(keep, raw, [6, 30], width=[2, 8], sfreq=sfreq)
    for found, band in zip(seen, scan.bands, strict=True):
        expected = mv.band_envelope(raw, *band, sfreq=sfreq)
        assert found.first_samp == expected.first_samp
        assert list(found.annotations.description) == list(
            expected.annotations.description
        )
        assert found.info["description"] == expected.info["description"]
        inner = (np.abs(found.times - 46) > 1.5) & (np.abs(found.times - 28) < 27.5)
        reference.assert_close(
            *(x.get_data()[:, inner] for x in (found, expected)), 0.01
        )


@pytest.mark.parametrize(
    "events",
    [
        lambda x: None,
        lambda x: EVENTS,
        lambda x: EVENTS[:16],  # which would lie in the data at either rate
        lambda x: mne.Epochs(RAW, EVENTS, IDS, baseline=None),
    ],
    ids=["stim", "array", "early", "epochs"],
)
def test_events_in_the_samples_of_the_recording_keep_their_times(events):
    def analyse(x):
        given = events(x)
        if isinstance(given, np.ndarray):
            x = x.copy().crop(0, (given[-1, 0] - RAW.first_samp) / 200 + 2)
        return mv.fit_erv(x, WINDOWS, given, event_id=IDS)

    assert_planted(mv.scan_bands(analyse, RAW, FREQS), 3)


def test_events_made_from_the_envelope_keep_their_times():
    def analyse(x):
        events, ids = mne.events_from_annotations(x)
        return mv.fit_erv(x, WINDOWS, events, event_id=ids)

    assert_planted(mv.scan_bands(analyse, annotated(), FREQS))


def test_events_that_may_count_at_either_rate_are_refused():
    unmarked, options = RAW.copy().pick("eeg"), {"events": EVENTS[:8], "event_id": IDS}
    with pytest.raises(ValueError, match="recording's 200 Hz or at the envelope's 50"):
        scan_erv(unmarked, **options)
    assert scan_erv(unmarked, [10], None, **options)[10].info["sfreq"] == 200


def test_joined_envelopes_do_not_lose_the_later_triggers():
    def analyse(runs):
        return mv.fit_erv(mne.concatenate_raws(runs), WINDOWS, event_id=IDS)

    with pytest.raises(ValueError, match="only the first run's stim channel"):
        mv.scan_bands(analyse, [RAW, RAW], [24])


def test_many_joins_do_not_shift_the_events():
    raw = RAW.copy().pick("eeg")
    joins = np.arange(
        1401, raw.n_times - 1401, 1401
    )  # each piece would be rounded down
    reference.annotate(raw, **{"EDGE boundary": joins})
    ends = []

    def analyse(x):
        ends.append(x.n_times)
        return mv.fit_erv(x, WINDOWS, EVENTS, event_id=IDS)

    mv.scan_bands(analyse, raw, [24])
    assert abs(ends[0] - raw.n_times / 4) <= 0.5


def test_files_are_read_once_and_one_band_is_held(tmp_path, monkeypatch):
    annotated().save(tmp_path / "run_raw.fif")
    n_read, envelopes, read = [], [], mne.io.Raw.__getitem__

    def counted(raw, item):
        n_read.append((found := read(raw, item))[0].shape[1])
        return found

    def analyse(runs):
        assert all(earlier() is None for earlier in envelopes)
        envelopes.append(weakref.ref(runs[0]))
        return mv.fit_erv(runs, WINDOWS)

    monkeypatch.setattr(mne.io.Raw, "__getitem__", counted)
    assert_planted(mv.scan_bands(analyse, [tmp_path / "run_raw.fif"], FREQS))
    assert 1 <= sum(n_read) / RAW.n_times < 1.2  # blocks overlap a little


def test_the_dip_at_the_ends_of_epochs_is_no_response():
    data = np.random.default_rng(0).standard_normal((30, 8, 300))
    info = mne.create_info(8, 100.0, "eeg")
    epochs = mne.EpochsArray(data, info, tmin=-1, event_id={"cue": 1})
    scan = mv.scan_bands(lambda x: mv.fit_erv(x, {"cue": (0, 1)}), epochs, [10])
    assert "0.36 s dropped" in scan[10].summary.facts["Filter edges"]
    assert abs(scan.to_tfr().data.mean()) < 2.5
    with pytest.raises(ValueError, match="first 0.00 s .* last 0.18 s have no data"):
        mv.scan_bands(lambda x: mv.fit_erv(x, {"cue": (0, 1.8)}), epochs[:4], [10])


def test_an_envelope_cut_at_the_samples_of_the_recording_warns():
    def analyse(x):
        epochs = mne.Epochs(x, EVENTS, {"cue": 1}, -1, 2, baseline=None)
        return mv.fit_erv(epochs, {"cue": (0, 1)})

    with pytest.warns(RuntimeWarning, match="of 60 events lay outside the envelope"):
        mv.scan_bands(analyse, RAW, [24], verbose="error")


def test_conditions_in_runs_of_unlike_levels_are_each_in_percent_of_their_own():
    runs = [annotated(), annotated().apply_function(lambda data: 3 * data)]
    tables = [
        pd.DataFrame(
            {"onset": (EVENTS[:, 0] - RAW.first_samp) / 200, "task": task}
        ).assign(trial_type=list(IDS) * 60)
        for task in "ab"
    ]
    scan = scan_erv(runs, [24], events=tables, formulas={"move": "task"})
    for task in "ab":
        tfr = scan.to_tfr(mv.Effect("move", task=task))
        assert np.abs(tfr.data - 40 * bump(tfr.times)).max() < 2
    assert "scaled to the mean resting level" in scan.methods()


@pytest.fixture(scope="module")
def touched():
    return mv.simulate_orf(12, sfreq=100, random_state=0).raw.pick(["C3", "C4", "Oz"])


def test_depth_by_channel_and_frequency(touched, tmp_path):
    scan = mv.scan_bands(lambda x: mv.modulation_depth(x, "touch"), touched, [20, 35])
    scan.save(tmp_path / "scan.h5")
    scan = mv.read_scan(tmp_path / "scan.h5")
    direct = [
        mv.modulation_depth(touched, "touch", fmin=a, fmax=b) for a, b in scan.bands
    ]
    expected = np.column_stack([each.values for each in direct])
    np.testing.assert_allclose(scan.to_tfr().data[..., 0], expected, atol=0.5)
    table = scan.to_data_frame().pivot(index="channel", columns="freq", values="depth")
    np.testing.assert_allclose(table, expected, atol=0.5)
    assert "signal in each band" in scan.methods() and "19 to 21, 34" in scan.methods()
    drawn = scan.plot(show=False).axes[0].collections[0].get_array()
    np.testing.assert_allclose(drawn, expected, atol=0.5)
    plt.close("all")


def test_an_orf_needs_no_band_and_is_described_once(touched):
    def analyse(x):
        return mv.fit_orf(x, "touch", picks="C3", support=next(supports))

    supports = iter([3.0, 2.0])
    scan = mv.scan_bands(analyse, touched, [18, 21])
    direct = mv.fit_orf(touched, "touch", fmin=20, fmax=22, picks="C3")
    block = mv.Effect("block", duration=2.0)
    expected = np.pad(direct[block].data, [(0, 0), (0, 50)])
    reference.assert_close(scan.to_tfr(block).data[:, 1], expected, 0.02)
    low, high = sorted(scan[freq].pole for freq in scan)
    assert f"({low:.3f} to {high:.3f}), depending on the band." in scan.methods()


def test_a_scan_and_its_file_say_the_same(scan, tmp_path):
    scan.save(tmp_path / "scan.h5")
    again = mv.read_scan(tmp_path / "scan.h5")
    assert repr(again) == repr(scan) and again.methods() == scan.methods()
    pd.testing.assert_frame_equal(table := again.to_data_frame(), scan.to_data_frame())
    peak = table.loc[table["value"].idxmax()]
    assert (peak["freq"], peak["effect"]) == (24, "move") and 0.5 < peak["time"] < 0.7
    drawn = again.plot(picks="E1", show=False).axes[1].collections[0].get_array()
    np.testing.assert_allclose(drawn, scan.to_tfr("move").data[1])
    plt.close("all")


def test_a_warning_from_every_band_is_given_once():
    raw, sizes = annotated(), iter([1, 2, 3])

    def analyse(x):
        size = next(sizes)
        for text in ["Always", f"Off by {size}%", *["Last"] * (size == 3)]:
            mne.utils.warn(text)
        return mv.fit_erv(x, WINDOWS)

    with pytest.warns(RuntimeWarning) as caught:
        scan = mv.scan_bands(analyse, raw, [10, 17, 24], verbose="warning")
    expected = [
        "Always",
        "At 10 Hz, and likewise at 17, 24 Hz: Off by 1%",
        "At 24 Hz: Last",
    ]
    assert [str(each.message) for each in caught] == scan.summary.warnings == expected


@pytest.mark.parametrize(
    ("changed", "error", "text"),
    [
        ({"function": WINDOWS}, TypeError, "function must take"),
        ({"function": lambda x: x}, TypeError, "return a fit or a depth map"),
        ({"function": lambda x: mv.fit_erv(annotated(), WINDOWS)}, ValueError, "other"),
        ({"function": lambda x: mv.fit_erv(x, {"no": (0, 1)})}, ValueError, "at 10 Hz"),
        ({"freqs": [10, 10]}, ValueError, "increasing"),
        ({"freqs": [1, 10, 99.5]}, ValueError, "Leave out 1, 99.5 Hz"),
        ({"width": [1, 2, 3]}, ValueError, "one value or 2"),
    ],
)
def test_bad_input(changed, error, text):
    options = {"function": lambda x: mv.fit_erv(x, WINDOWS), "freqs": FREQS} | changed
    with pytest.raises(error, match=text):
        mv.scan_bands(inst=annotated(), **options)


def test_bad_keys(scan):
    with pytest.raises(KeyError, match="it has 10, 24 Hz"):
        scan["cue"]
    with pytest.raises(ValueError, match="has 'cue', 'move'"):
        scan.to_tfr()
