"""Steps and impulses from tables, against arrays built sample by sample."""

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mne_volterra as mv

from ..cli.test_cli import assert_saved, run
from ..reference import assert_close, lagged, make_raw

OPTIONS = {"tmin": 0, "tmax": 0.1, "alpha": 0, "edges": "zero"}
KERNEL = np.hanning(13)[None, 1:-1]


def boxcar(table, n_times, value=None, shift=0):
    series = np.zeros(n_times)
    for row in table.to_dict("records"):
        first = round(100 * row["onset"])
        last = max(round(100 * (row["onset"] + row["duration"])), first + 1)
        for k in range(max(first + shift, 0), min(last + shift, n_times)):
            series[k] += row[value] if value else 1
    return series


def phonemes(seed=0, n=80):
    """About 0.2 s for each, with edges between the samples."""
    rng = np.random.default_rng(seed)
    onsets = (rng.integers(14, 26, n).cumsum() + 0.3) / 100
    columns = {"duration": rng.integers(3, 13, n) / 100, "pitch": rng.gamma(4, 1, n)}
    return pd.DataFrame({"onset": onsets, "phone": rng.choice(["m", "a"], n)} | columns)


def response(x):
    return KERNEL @ lagged(x, range(11)).T


def drawn(inst, feature):
    """Get a feature's series, as a fit with the kernel 1 predicts it."""
    x = np.random.default_rng(0).standard_normal(50)
    x -= x.mean()
    fit = mv.fit_aespa(make_raw(x), x, tmin=0, tmax=0, alpha=0)
    return fit.predict(inst, feature).get_data()[..., 0, :]


def blank(n_times=2000):
    return make_raw(np.random.default_rng(0).standard_normal(n_times), first_samp=77)


def test_a_planted_kernel_through_every_step(tmp_path):
    table = phonemes()
    x = boxcar(table, 2000, "pitch")
    raw, steps = make_raw(response(x), first_samp=77), mv.Steps(table, "pitch")
    mv.fit_aespa(raw, {"pitch": steps}, **OPTIONS).save(tmp_path / "fit.h5")
    fit = mv.read_fit(tmp_path / "fit.h5")
    assert_close(fit["pitch"].data, KERNEL)
    assert_close(fit.predict(raw, steps).get_data(), raw.get_data())
    assert "was a step that lasted" in fit.methods()
    assert "was a step that lasted" in mv.average_fits([fit, fit]).methods()


def test_tests_and_a_shared_stimulus():
    table, tests = phonemes(n=300), []
    for shift in (0, 130):
        x = boxcar(table, 6500, "pitch", shift)
        raw = make_raw(response(x) + np.random.default_rng(shift).normal(size=6500))
        for feature in (x, mv.Steps(table, "pitch", onset=shift / 100)):
            fit = mv.fit_aespa(raw, feature, **OPTIONS)
            tests.append(
                mv.contrast_test(fit, raw, feature, "stimulus", random_state=0)
            )
    assert_close(tests[1].p, tests[0].p)
    assert tests[1].stretches.digests == tests[3].stretches.digests != []


@pytest.mark.filterwarnings("ignore:.*(within an earlier one|lie outside the data)")
@given(st.dictionaries(st.integers(-5, 95), st.integers(1, 90), min_size=1, max_size=8))
def test_any_rows(rows):
    table = pd.DataFrame({"onset": list(rows), "duration": list(rows.values())})
    table = (table / [100, 1000] + [0.002, 0.0004]).assign(height=table.index + 0.5)
    expected = boxcar(table, 100, "height")
    assert_close(1 + drawn(blank(100), mv.Steps(table, "height")), 1 + expected)


def test_rows_that_abut_leave_no_gap():
    edges = np.round(0.005 + 0.03 * np.arange(600), 3)  # all halfway between samples
    table = pd.DataFrame({"onset": edges[:-1], "duration": 0.03})
    assert_close(drawn(blank(), mv.Steps(table))[1:1790], np.ones(1789))


def test_end_times_conditions_and_annotations():
    table = phonemes()
    expected = boxcar(table[table["phone"] == "m"], 2000)
    ends = table.assign(End=table["onset"] + table["duration"]).drop(columns="duration")
    spans = mne.Annotations(table["onset"], table["duration"], list(table["phone"]))
    raw = blank().set_annotations(spans)
    for steps in (mv.Steps(ends, conditions="m"), mv.Steps("m")):
        assert_close(drawn(raw, steps), expected)
    epochs = mne.make_fixed_length_epochs(raw, 0.5, preload=True)
    assert_close(drawn(epochs, mv.Steps("m")).ravel(), expected)
    first = np.flatnonzero(expected)[0] + 1
    assert_close(drawn(raw.crop(first / 100), mv.Steps("m")), expected[first:])


def test_a_join_ends_a_step_and_a_presentation():
    raw = blank(100).set_annotations(mne.Annotations(0.5, 0, "go"))
    raw = mne.concatenate_raws([raw, blank(100)])
    table = pd.DataFrame({"onset": [0.4, 0.9], "duration": 0.2})
    for onset, ones in ((None, np.r_[40:60, 90:100]), ("go", np.r_[90:100])):
        series = drawn(raw, mv.Steps(table, onset=onset))
        assert_close(series, np.bincount(ones, minlength=200))


def test_doubtful_durations():
    table = phonemes()
    for duration, text, first in ((np.nan, "are left out", 1), (0, "one sample", 0)):
        table.loc[0, "duration"] = duration
        with pytest.warns(RuntimeWarning, match=f"1 of 80 events.*{text}"):
            assert_close(drawn(blank(), mv.Steps(table)), boxcar(table[first:], 2000))
    table = phonemes()
    for factor, text in ((1000, "milliseconds"), (0, "use Impulses"), (-1, "before")):
        with pytest.raises(ValueError, match=text):
            drawn(blank(), mv.Steps(table.assign(duration=factor * table["duration"])))
    eyes = pd.concat([table, table.assign(onset=table["onset"] + 0.03)])
    eyes["duration"] = 0.1
    with pytest.warns(RuntimeWarning, match="one eye"):
        assert_close(drawn(blank(), mv.Steps(eyes)), boxcar(eyes, 2000))


@pytest.mark.parametrize("kind", [mv.Impulses, mv.Steps])
def test_tables_timed_from_the_sound(kind):
    tables = [phonemes(k, 20) for k in range(2)]
    rows = [t if kind is mv.Steps else t.assign(duration=0) for t in tables]
    spans = mne.Annotations([1.2, 7, 13], 0, ["a", "b", "a"])
    raw = blank().set_annotations(spans)
    first, again = (boxcar(rows[0], 2000, shift=shift) for shift in (120, 1300))
    assert_close(drawn(raw, kind(tables[0], onset=1.2)), first)
    assert_close(drawn(raw, kind(tables[0], onset="a")), first + again)
    both = [kind(tables[0], onset="a"), kind(tables[1], onset="b")]
    assert_close(drawn(raw, both), first + again + boxcar(rows[1], 2000, shift=700))
    epochs = mne.make_fixed_length_epochs(raw, 2, preload=True)
    assert_close(drawn(epochs, both[0]).ravel(), first + again)
    with pytest.raises(ValueError, match="already have their place"):
        kind("a", onset="b")


def test_rows_where_the_sound_does_not_play():
    table, sound = phonemes(), np.random.default_rng(1).random(1700)
    late = table.assign(onset=table["onset"] + 3)
    for envelope in (mv.Stimulus(sound, 100, 3.0), np.pad(sound, (300, 500))):
        fits = [
            mv.fit_aespa(blank(2500), {"sound": envelope, "words": words}, **OPTIONS)
            for words in (mv.Impulses(late), mv.Impulses(table, onset=3))
        ]
        assert_close(fits[0]["words"].data, fits[1]["words"].data)
        for words in (mv.Impulses(table), mv.Impulses(late, onset=3)):
            with pytest.warns(RuntimeWarning, match="'sound' does not play"):
                mv.fit_aespa(blank(2500), {"sound": envelope, "w": words}, **OPTIONS)


@pytest.mark.parametrize("header", ["word", "trial_type"])
def test_pauses_are_no_words_and_odd_words_are(header, tmp_path):
    table = phonemes().drop(columns="phone")
    words = ["null", "NA", "none", '"So', "café", "bad", "edge", "", " ", "n/a"]
    table[header] = words + [f"w{k}" for k in range(70)]
    table.loc[7:9, "pitch"] = np.nan
    table.to_csv(tmp_path / "words.tsv", sep="\t", index=False)
    for value in (None, "pitch"):
        expected = boxcar(table.drop([7, 8, 9]), 2000, value)
        for source in (table, tmp_path / "words.tsv"):
            assert_close(drawn(blank(), mv.Steps(source, value)), expected)
    blanked = pd.read_csv(tmp_path / "words.tsv", sep="\t")
    with pytest.warns(RuntimeWarning, match="a value but no label"):
        drawn(blank(), mv.Impulses(blanked, "pitch"))
    with pytest.warns(RuntimeWarning, match="'sil'"):
        drawn(blank(), mv.Impulses(table.replace("w3", "sil")))


def test_a_blank_label_is_a_pause_only_among_words():
    columns = {"onset": [0.1, 0.2, 0.3, 0.4], "word": ["a", "", "b", ""]}

    def used(conditions=None, **more):
        feature = mv.Impulses(pd.DataFrame(columns | more), conditions=conditions)
        return np.flatnonzero(drawn(blank(100), feature) > 0.5).tolist()

    assert used("word", trial_type=["word", "word", "word", "click"]) == [10, 30]
    assert used(condition=["n/a", "n/a", "odd", "n/a"]) == [10, 30]
    assert used(value=[np.nan, 0, 2.5, 0]) == [10, 30]
    assert used("n/a") == [20, 40]
    assert used("fixation", trial_type="fixation") == [10, 20, 30, 40]
    with pytest.warns(RuntimeWarning, match="count like the others"):
        assert used(trial_type="fixation") == [10, 20, 30, 40]
    with pytest.warns(RuntimeWarning, match="Most rows"):
        assert used(word=["a", "", "", ""]) == [10]


def test_a_lone_quotation_mark_and_a_pause_without_cells(tmp_path):
    text = 'onset\tduration\tword\n0.1\t0.2\t"So\n0.3\t0.1\n0.4\t0.3\tthen\n'
    (tmp_path / "words.tsv").write_text(text)
    series = drawn(blank(100), mv.Steps(tmp_path / "words.tsv"))
    assert_close(series, np.bincount(np.r_[10:30, 40:70], minlength=100))


def test_a_column_called_value(tmp_path):
    table = phonemes().drop(columns="phone").rename(columns={"pitch": "value"})
    table.to_csv(tmp_path / "t.csv", sep=";", decimal=",", index=False)
    for source in (table, tmp_path / "t.csv", mv.read_event_table(table)):
        series = drawn(blank(), mv.Steps(source, "value"))
        assert_close(series, boxcar(table, 2000, "value"))
    table.loc[3, "value"] = np.nan
    assert_close(drawn(blank(), mv.Steps(table)), boxcar(table, 2000))


def test_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table, raw = phonemes(), blank()
    table.to_csv("phones.tsv", sep="\t", index=False)
    raw.save("x_raw.fif", fmt="double")
    text = "aespa --feature m phones.tsv --feature all phones.tsv --onset 1s --cv 0"
    text += " --alpha 5 --tmin 0 --tmax 0.1"
    assert run(f"{text} --steps n", "x_raw.fif") == 1
    assert "'m', 'all'. Got 'n'" in capsys.readouterr().err
    assert run(f"{text} --steps m --value m pitch --rows m m", "x_raw.fif") == 0
    features = {
        "m": boxcar(table[table["phone"] == "m"], 2000, "pitch", 100),
        "all": boxcar(table.assign(duration=0), 2000, None, 100),
    }
    assert_saved("aespa", mv.fit_aespa(raw, features, alpha=5.0, tmin=0, tmax=0.1))
