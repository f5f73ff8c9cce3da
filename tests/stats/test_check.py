"""check_fit names each planted slip, gives its size, and passes sound fits."""

import warnings
from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_volterra as mv
from mne_volterra.core.effects.model import Drivers
from mne_volterra.core.series.signals import Span
from mne_volterra.stats.check.probes import Probes

from .. import recordings
from ..reference import add_responses, annotate, ar_noise, make_raw, mark_bad

SFREQ, N_TIMES = 25.0, 2000
GAINS = np.array([[1.0], [-0.6], [0.3]])
WAVE = np.r_[np.hanning(7), -np.hanning(7)]  # 0 to 0.52 s
WINDOWS = {"a": (0, 0.52)}


def run(seed=0, wave=WAVE, other=0.0, level=0.0, late=0, noise=0.3, first=0):
    """Give a run with responses to "a", and of size ``other`` to "b"."""
    rng = np.random.default_rng(seed)
    a, b = (rng.choice(np.arange(30, N_TIMES - 60), 80, False) for _ in "ab")
    data = noise * ar_noise(rng, (3, N_TIMES), 0.7) + level * GAINS
    add_responses(data, np.sort(a) + late, first, GAINS * wave)
    add_responses(data, np.sort(b), 0, other * GAINS[::-1] * np.hanning(9))
    return annotate(make_raw(1e-6 * data, SFREQ, 100), a=a, b=b)


def check(inst, windows=WINDOWS, events=None, **options):
    return mv.check_fit(mv.fit_erv(inst, windows, events, **options), inst, events)


def cause(result):
    return None if result.ok else (result.findings[0].kind, result.findings[0].name)


def as_events(raw, names="ab"):
    return mne.events_from_annotations(raw, {n: k for k, n in enumerate(names, 1)})[0]


def test_probes_sum_their_series_over_lags():
    series = np.random.default_rng(0).standard_normal(600)
    drivers = Drivers(
        lambda s: series[None, s.start : s.stop], {"x": (-2, 9)}, [""], ""
    )
    probes = Probes.of(drivers, {}, SFREQ)
    before, after = (probe.edges for probe in probes.probes)
    assert (before[-1], after[0]) == (-2, 10)
    expected = [
        [sum(series[t - lag] for lag in range(*edges[k : k + 2])) for t in (300, 301)]
        for edges in (before, after)
        for k in range(len(edges) - 1)
    ]
    assert_allclose(probes.columns(Span(0, 300, 302)), expected, atol=1e-12)


@pytest.mark.parametrize("noise", [0, 0.3])
def test_a_sound_fit_passes(noise):
    result = check([run(k, noise=noise) for k in range(3)])
    assert result.ok
    assert "Not checked" not in result.summary.facts
    kinds = sorted(result.to_data_frame()["kind"])
    assert kinds == ["after", "before", "event", "level", "run", "run", "run"]


def test_a_cut_window_and_the_part_that_it_cuts():
    raw = run(noise=0.05)
    result = check(raw, {"a": (0, 0.24)})
    assert cause(result) == ("after", "a")
    assert "after 0.24 s" in result.verdict
    assert "margins=True" in result.verdict
    found = result.findings[0]
    assert found.size == pytest.approx(1, abs=0.1)  # as much outside as inside
    gain = GAINS[raw.ch_names.index(found.channel)]
    assert_allclose(1e6 * found.values[:5], gain * WAVE[7:12], atol=0.05)
    assert cause(check(raw, {"a": (0.28, 0.52)})) == ("before", "a")


def test_a_misfit_that_is_real_but_small_passes():
    result = check(run(wave=np.r_[WAVE, 0.15 * np.hanning(7)], noise=0.02))
    assert result.ok
    found = result.findings[0]
    assert found.p < 0.01
    assert found.size == pytest.approx(0.15 / np.sqrt(2), rel=0.15)


def test_margins_mend_a_slow_wave():
    raw = run(wave=np.r_[WAVE, 0.5 * np.hanning(30)], noise=0.1)
    assert cause(check(raw)) == ("after", "a")
    assert check(raw, margins=True).ok


def test_a_level():
    runs = [run(0, level=0.5), run(1, level=-0.3)]
    result = check(runs)
    assert cause(result) == ("level", "")
    gain = GAINS[runs[0].ch_names.index(result.findings[0].channel)]
    assert_allclose(1e6 * result.findings[0].values, gain * [0.5, -0.3], atol=0.05)
    assert check(runs, fit_intercept=True).ok
    assert check(runs, margins=True).ok


@pytest.mark.parametrize(
    "source", ["annotations", "array", "trigger", "table", "response_time", "sources"]
)
def test_an_event_left_out(source):
    raw = run(other=1.0)
    inst, events, options, name = raw, None, {}, "b"
    table = pd.DataFrame(
        {
            "onset": raw.annotations.onset - raw.first_time,
            "trial_type": list(raw.annotations.description),
        }
    )
    if source == "array":  # the annotations list the same events again
        events, options, name = as_events(raw), {"event_id": {"a": 1}}, "2"
    elif source == "trigger":
        codes, line = as_events(raw, "b"), np.zeros((1, N_TIMES))
        line[0, codes[:, 0] - raw.first_samp] = 7
        raw.add_channels([make_raw(line, SFREQ, 100, "stim", ["STI"])])
        raw.annotations.delete(np.flatnonzero(raw.annotations.description == "b"))
        name = "7"
    elif source == "table":
        events, inst = table, raw.set_annotations(None)
    elif source == "response_time":
        a, b = (table[table["trial_type"] == n] for n in "ab")
        delays = b["onset"].to_numpy() - a["onset"].to_numpy()
        events, name = a.assign(response_time=delays), "response"
        raw.set_annotations(None)
    elif source == "sources":
        vertices = [np.arange(3), np.arange(0)]
        inst = mne.SourceEstimate(raw.get_data(), vertices, raw.first_time, 1 / SFREQ)
        events = raw
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if source == "response_time" else "error")
        result = check(inst, events=events, **options)
    assert cause(result) == ("event", name)
    assert [f.name for f in result.findings if f.kind == "event"] == [name]
    assert repr(name) in result.verdict


def test_rare_events_and_bad_spans_are_not_tested():
    raw = annotate(run(), rare=[100, 700])
    for start in range(50, 1900, 150):
        raw._data[:, start : start + 5] = np.nan
        mark_bad(raw, start, start + 5)
    result = check(raw)
    assert result.ok
    assert "'rare'" in result.summary.facts["Not checked"]
    assert [f.name for f in result.findings if f.kind == "event"] == ["b"]


@pytest.mark.parametrize("noise", [0, 0.3])
def test_a_run_with_a_wrong_clock(noise):
    runs = [run(k, late=20 * (k == 2), noise=noise) for k in range(4)]
    result = check(runs)
    assert cause(result) == ("run", "run 3")
    assert result.findings[0].values == pytest.approx(0, abs=0.25)
    assert [f.name for f in result.findings if f.flagged and f.kind == "run"] == [
        "run 3"
    ]
    assert cause(check(mne.concatenate_raws(runs))) == ("run", "run 1 from 160 s")


def test_a_run_that_is_a_little_weaker_passes():
    result = check([run(k, WAVE * (0.7 if k else 1), noise=0.1) for k in (0, 1)])
    assert result.ok
    gains = {f.name: f.values.item() for f in result.findings if f.kind == "run"}
    assert gains == pytest.approx({"run 1": 1 / 0.7, "run 2": 0.7}, rel=0.1)


@pytest.mark.parametrize(
    "options",
    [
        {"alpha": 300.0},
        {"noise": "robust"},
        {"solver": "structured"},
        {"amplitudes": "fit"},
        {"prior": None},
    ],
    ids=lambda options: next(iter(options)),
)
def test_only_the_model_is_judged(options):
    raw, windows = run(level=0.3, other=1.0, noise=0.1), {"a": (0, 0.4)}
    expected = check(raw, windows).to_data_frame()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if "prior" in options:
            options = {"prior": mv.fit_erv(run(5), windows)}
        fit = mv.fit_erv(raw, windows, **options)
    pd.testing.assert_frame_equal(
        mv.check_fit(fit, raw).to_data_frame(), expected, rtol=1e-3
    )


def test_flat_channels_and_units_change_nothing():
    raw = run(other=1.0)
    data = np.vstack([raw.get_data() * [[1], [1e-6], [1]], np.full(N_TIMES, 1e-5)])
    other = make_raw(data, SFREQ, 100)
    other.annotations.append(
        raw.annotations.onset, 0.0 * raw.annotations.onset, raw.annotations.description
    )
    found, expected = (check(r, fit_intercept=True).findings[0] for r in (other, raw))
    assert (found.name, found.size) == (expected.name, pytest.approx(expected.size))


@pytest.mark.parametrize("solver", ["time", "hansen"])
def test_epochs(solver):
    data = 0.3 * ar_noise(np.random.default_rng(0), (60, 3, 26), 0.7)
    data[..., 5:19] += GAINS * WAVE
    info = mne.create_info(3, SFREQ, "eeg")
    epochs = mne.EpochsArray(1e-6 * data, info, tmin=-0.2, event_id={"a": 1})
    assert cause(check(epochs, {"a": (0, 0.24)}, solver=solver)) == ("after", "a")
    result = check(epochs, {"a": (-0.2, 0.8)}, solver=solver)
    assert result.ok
    assert result.verdict.startswith("Nothing could be checked")
    assert "beyond the ends of the epochs" in result.summary.facts["Not checked"]
    result.plot()


def test_aespa():
    rng = np.random.default_rng(0)
    stimuli = list(ar_noise(rng, (4, N_TIMES), 0.5))
    runs = [
        make_raw(GAINS * np.convolve(x, WAVE)[:N_TIMES] + 3 * noise, SFREQ)
        for x, noise in zip(stimuli, ar_noise(rng, (3, 3, N_TIMES)), strict=False)
    ]

    def found(stimuli, tmax=0.6, **options):
        fit = mv.fit_aespa(runs, stimuli, tmin=0, tmax=tmax, alpha=100.0, **options)
        return cause(mv.check_fit(fit, runs, stimuli))

    assert found(stimuli[:3]) is None
    assert found(stimuli[:3], 0.24) == ("after", "stimulus")
    assert found([stimuli[0], stimuli[3], stimuli[2]]) == ("run", "run 2")
    runs[0]._data += 3
    assert found(stimuli[:3], fit_intercept="shared") == ("level", "")
    with pytest.raises(ValueError, match="backward"):
        found(stimuli[:3], direction="backward")


def test_what_comes_back_with_each_repeat_of_a_stimulus_is_no_evidence():
    rng = np.random.default_rng(0)
    x, locked = ar_noise(rng, (1000,), 0.5), ar_noise(rng, (3, 1000), 0.5)
    signal = 0.2 * GAINS * np.convolve(x, WAVE)[:1000] + locked
    runs = [
        make_raw(signal + 0.3 * rng.normal(size=(3, 1000)), SFREQ) for _ in range(6)
    ]
    fit = mv.fit_aespa(runs, [x] * 6, tmin=0, tmax=0.6, alpha=0)
    assert mv.check_fit(fit, runs, [x] * 6).ok


def test_orf():
    def found(rebound=0.6, names=("left", "right"), **options):
        rng, times = np.random.default_rng(0), np.arange(3000) / 10
        onsets = 3 + np.cumsum(rng.uniform(7, 11, 30)).round(1)
        since = times - onsets[:, None]
        course = -0.3 * ((since > 0.2) & (since < 3.2))
        course = course + 0.3 * np.exp(-(((since - 3 - rebound) / 0.4) ** 2))
        raw = make_raw(1 + course.sum(0) + 0.1 * ar_noise(rng, (2, 3000), 0.5), 10.0)
        raw.annotations.append(onsets, [3] * 30, ["left", "right"] * 15)
        raw.annotations.append(onsets + 3, [0] * 30, ["stop"] * 30)
        options |= {"fmin": None, "fmax": None, "sfreq": 10, "pole": 0.85}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The blocks .* are not modelled")
            return mv.check_fit(mv.fit_orf(raw, list(names), **options), raw)

    sound = found()
    assert sound.ok
    assert {f.kind for f in sound.findings} == {"after"}  # "stop" only marks an edge
    late = found(2.8)
    assert cause(late)[0] == "after"
    assert "support" in late.verdict
    assert "margins" not in late.verdict
    assert cause(found(names=["left"]))[0] == "event"
    assert "'right'" in found(names=["left"]).verdict


def test_what_cannot_be_checked():
    raw = run()
    fit = mv.fit_erv(raw, WINDOWS)
    with pytest.raises(TypeError, match="result of a fit"):
        mv.check_fit(raw, raw)
    with pytest.raises(ValueError, match="averaged"):
        mv.check_fit(mv.average_fits([fit, mv.fit_erv(run(1), WINDOWS)]), raw)
    with pytest.raises(ValueError, match="at least 20 s"):
        mv.check_fit(fit, raw.copy().crop(0, 15))


def test_the_result(tmp_path):
    runs = [run(k, level=0.3, late=20 * (k == 1)) for k in range(3)]
    before = runs[0].get_data()
    result = check(runs)
    assert_array_equal(runs[0].get_data(), before)
    assert result.verdict in repr(result)
    assert "run 2 (" in result.methods()
    result.save(tmp_path / "check.h5")
    again = mv.read_check(tmp_path / "check.h5")
    assert (repr(again), again.methods()) == (repr(result), result.methods())
    pd.testing.assert_frame_equal(again.to_data_frame(), result.to_data_frame())
    with pytest.raises(ValueError, match="read_check"):
        mv.read_fit(tmp_path / "check.h5")
    assert len(again.add_to_report(mne.Report())) == 3
    for kind, label in {"level": "µV", "after": "µV", "run": "relative"}.items():
        findings = [f for f in again.findings if f.kind == kind]
        assert label in replace(again, findings=findings).plot().axes[1].get_ylabel()


def test_the_real_oddball(data_dir):
    runs, options = recordings.oddball(data_dir)[:6], {"reject": {"eeg": 100e-6}}
    windows = dict.fromkeys(["standard", "target"], (-0.1, 0.8))
    assert check(runs, windows, **options).ok
    assert cause(check(runs, {"standard": (-0.1, 0.8)}, **options)) == (
        "event",
        "target",
    )
    runs[3].annotations.onset += 0.1
    assert cause(check(runs, windows, **options)) == ("run", "run 4")


def test_a_fit_without_a_response_is_not_passed_in_silence():
    assert "more noise than response" in check(run(wave=0 * WAVE)).verdict
    assert "more noise than response" not in check(run()).verdict


@pytest.mark.filterwarnings("ignore:.*overlap the next")
def test_the_methods_say_what_was_not_checked():
    raw = run()
    epochs = mne.Epochs(raw, as_events(raw, "a"), {"a": 1}, -0.4, 0.24, baseline=None)
    text = check(epochs, {"a": (0, 0.24)}).methods()
    assert "the times after 'a'" in text and "runs that they were cut from" in text
