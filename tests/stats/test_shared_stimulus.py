"""Subjects who share a stimulus: knowing it again, and the error over its stretches."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter1d

import mne_volterra as mv
from mne_volterra.aespa.folds.landmarks import cuts
from mne_volterra.core.series.signals import ArraySignal
from mne_volterra.stats.contrast import waveforms

RATE, N, SIZE = 32, 8, 32 * 45
INFO = mne.create_info(["Fz", "Cz", "Pz"], RATE, "eeg")
OPTIONS = {"tmin": -0.1, "tmax": 0.3, "alpha": 0}
FEW = {"n_permutations": 199, "random_state": 0}
SHARED = "These subjects share a stimulus"


def story(seed, size=SIZE):
    return gaussian_filter1d(np.random.default_rng(seed).standard_normal(size), 0.6)


def listen(seed, missed):
    """Give a response to a part of the story that no model here has."""
    noise = np.random.default_rng([seed, 1]).standard_normal((3, len(missed)))
    return mne.io.RawArray(1e-6 * (0.3 * noise + missed), INFO)


def analyse(raw, stimulus, contrast="stimulus", model=OPTIONS, **options):
    fit = mv.fit_aespa(raw, stimulus, **model)
    return fit, mv.contrast_test(
        fit, raw, stimulus, contrast, n_permutations=1, **options
    )


@pytest.fixture(scope="module")
def raws():
    return [listen(k, story(1)) for k in range(N)]


@pytest.fixture(scope="module")
def fits(raws):
    return [mv.fit_aespa(raw, story(0), **OPTIONS) for raw in raws]


@pytest.fixture(scope="module")
def tests(raws):
    return [analyse(raw, story(0))[1] for raw in raws]


def test_fits_draw_a_warning_and_tests_the_right_answer(fits, tests):
    with pytest.warns(RuntimeWarning, match=f"{SHARED}.*contrast_test"):
        plain = mv.group_test(fits, "stimulus", **FEW)
    assert plain.p.min() < 0.01 and "shared a stimulus" not in plain.methods()
    for correction in ("max", "cluster", "tfce"):
        more = {} if correction == "max" else {"adjacency": False}
        group = mv.group_test(tests, correction=correction, **more, **FEW)
        assert group.p.min() > 0.05
    assert_allclose(group.estimate.data, plain.estimate.data, atol=1e-15)
    assert "shared a stimulus" in group.methods() and "Gelbach" in group.methods()


def test_a_real_response_is_still_found():
    raws = [listen(k, story(1) + 0.5 * story(0)) for k in range(N)]
    group = mv.group_test([analyse(raw, story(0))[1] for raw in raws], **FEW)
    assert_array_equal(group.mask(0.01), np.tile(group.times == 0, (3, 1)))


@pytest.mark.parametrize("sizes", [(N,), (4, 4)])
def test_t_and_the_band_follow_from_an_analysis_of_variance(tests, sizes):
    # People differ at Fz, and not elsewhere.
    own = np.outer(np.arange(N) % 4, [1e-8, 0, 0])[..., None]
    values = np.array([test.estimate.data for test in tests]) + own
    tests = [
        replace(test, waveform=replace(test.waveform, data=data))
        for test, data in zip(tests, values, strict=True)
    ]
    errors = np.array([test.stretches.errors for test in tests], float)
    left = 1 - tests[0].stretches.leverage[:, None, None]
    estimate = by_stretch = subjects = cells = 0
    for sign, rows in zip((1, -1), np.split(np.arange(N), len(sizes)), strict=False):
        estimate += sign * values[rows].mean(0)
        by_stretch += sign * errors[rows].mean(0)
        subjects += values[rows].var(0, ddof=1) / len(rows)
        cells += (errors[rows].var(0, ddof=1) / len(rows) / left).sum(0)
    assert (subjects > cells).any() and (subjects < cells).any()
    stretches = (by_stretch**2 / left).sum(0)
    error = np.sqrt(np.maximum(stretches + subjects - cells, 0.85 * stretches))
    group = mv.group_test(tests[: sizes[0]], versus=tests[sizes[0] :] or None, **FEW)
    assert_allclose(group.t, estimate / error, rtol=1e-5)
    multiple = (group.confidence_band()[1].data - estimate) / error
    assert multiple.min() > 1.96 and multiple.max() < 3.2  # t at 3 degrees of freedom


def test_errors_are_those_of_least_squares(raws, tests):
    x = np.pad(story(0) - story(0).mean(), (10, 3))
    design = np.lib.stride_tricks.sliding_window_view(x, 14)[:, ::-1]
    design = design - design.mean(0)
    data = raws[0].get_data().T - raws[0].get_data().mean(1)
    weights = np.linalg.pinv(design)
    each = np.einsum("lt,tc->tcl", weights, data - design @ weights @ data)
    found = cuts([ArraySignal(story(0)[None])], 0, 5 * 14, 3)
    labels = np.repeat(found.labels, np.diff(found.starts, append=SIZE))
    expected = [each[labels == k].sum(0) for k in range(found.n_sets)]
    assert 15 < len(found.starts) < 26
    assert_allclose(tests[0].stretches.errors, expected, atol=1e-13)


@pytest.mark.parametrize("kind", ["graded", "binary", "impulses"])
def test_stretches_line_up_whatever_the_order_scale_and_onsets(kind):
    parts = [story(k, 15 * RATE) for k in range(4)]
    if kind != "graded":
        parts = [1.0 * (part > (0.9 if kind == "impulses" else 0)) for part in parts]
    runs = [listen(k, story(9 + k, 15 * RATE)) for k in range(4)]
    first = analyse(runs, parts)[1].stretches
    data = np.hstack([np.pad(run.get_data(), ((0, 0), (7, 0))) for run in runs[::-1]])
    stimuli = [
        mv.Stimulus(3 + 0.1 * part, RATE, (7 + k * (7 + len(part))) / RATE)
        for k, part in enumerate(parts[::-1])
    ]
    raw = mne.io.RawArray(data, INFO)
    second = analyse(raw, stimuli)[1].stretches
    assert first.digests == second.digests and len(first.digests) == 32
    assert_allclose(0.1 * second.errors, first.errors, atol=1e-13)
    raw.set_annotations(mne.Annotations(20, 3, "BAD"))
    third = analyse(raw, stimuli)[1].stretches
    assert third.digests == first.digests
    assert np.corrcoef(third.errors.ravel(), first.errors.ravel())[0, 1] > 0.9


def test_trials_are_known_across_pauses_in_one_array():
    trials = [np.pad(story(k, 4 * RATE), (RATE, 0)) for k in range(12)]
    eeg = [listen(k, story(20 + k, 5 * RATE)).get_data() for k in range(12)]
    eeg = [each * (np.abs(x) > 0) for each, x in zip(eeg, trials, strict=True)]
    first, second = (
        analyse(mne.io.RawArray(np.hstack(eeg[::k]), INFO), np.hstack(trials[::k]))[1]
        for k in (1, -1)
    )
    both = first.stretches.errors.ravel(), second.stretches.errors.ravel()
    assert np.corrcoef(*both)[0, 1] > 0.99


def test_fits_are_quiet_where_nothing_is_shared_or_it_cancels(raws, fits):
    own = [
        mv.fit_aespa(raw, {"story": story(0), "pupil": story(10 + k)}, **OPTIONS)
        for k, raw in enumerate(raws)
    ]
    again = [
        mv.fit_aespa(listen(N + k, story(1)), story(0), **OPTIONS) for k in range(N)
    ]
    for group in (
        mv.group_test(own, "pupil", **FEW),
        mv.group_test(fits, "stimulus", versus=again, **FEW),
        mv.group_test(fits, "stimulus", versus=again, paired=True, **FEW),
    ):
        assert not group.summary.warnings
    assert not mv.average_fits(fits).summary.warnings
    with pytest.warns(RuntimeWarning, match=SHARED):
        mv.group_test(own, "story", **FEW)


@pytest.mark.parametrize("paired", [False, True])
def test_a_story_for_each_side_does_not_cancel(fits, paired):
    other = [
        mv.fit_aespa(listen(N + k, story(3)), story(2), **OPTIONS) for k in range(N)
    ]
    with pytest.warns(RuntimeWarning, match=SHARED):
        mv.group_test(fits, "stimulus", versus=other, paired=paired, **FEW)


def test_tests_of_different_stories_are_pooled_as_ever(raws):
    fits, tests = zip(
        *(analyse(r, story(10 + k)) for k, r in enumerate(raws)), strict=True
    )
    expected = mv.group_test(fits, "stimulus", **FEW)
    assert_array_equal(mv.group_test(tests, **FEW).p, expected.p)


@pytest.mark.parametrize("contrast", ["stimulus", ("stimulus", "stimulus")])
def test_regions_and_baselines_may_come_before_or_after(raws, contrast):
    model = OPTIONS | {"order": 2, "quadratic_window": (-0.04, 0.07)}
    options = {"regions": {"slope": {"Fz": 2, "Pz": -1}}, "baseline": (None, 0)}
    fits = [mv.fit_aespa(raw, story(0), **model) for raw in raws[:6]]
    groups = []
    for first, second in ((options, {}), ({}, options)):
        tests = [
            mv.contrast_test(fit, raw, story(0), contrast, n_permutations=1, **first)
            for fit, raw in zip(fits, raws, strict=False)
        ]
        groups.append(mv.group_test(tests, **second, **FEW))
    # What a quadratic term's margins add to the variance is measured at the channels.
    assert_allclose(*(g.t for g in groups), 1e-4 if contrast == "stimulus" else 1e-2)
    assert groups[0].p.min() > 0.05 and "Stimulus" in groups[0].summary.facts


def test_files_keep_the_stimulus(fits, tests, tmp_path):
    tests[0].save(tmp_path / "one-test.h5")
    read = [mv.read_test(tmp_path / "one-test.h5"), *tests[1:]]
    assert read[0].stretches.errors.dtype == np.float32
    group = mv.group_test(read, **FEW)
    assert_array_equal(group.t, mv.group_test(tests, **FEW).t)
    group.save(tmp_path / "group-test.h5")
    assert mv.read_test(tmp_path / "group-test.h5").methods() == group.methods()
    fits[0].save(tmp_path / "one-fit.h5")
    heard = mv.read_fit(tmp_path / "one-fit.h5").origin.heard(["stimulus"])
    assert heard == tests[0].stretches.digests


def test_tests_that_cannot_allow_for_it_draw_a_warning(raws, tests, monkeypatch):
    cycle = np.tile(story(0, 90), 16)
    fit = mv.fit_aespa(raws[0], cycle, **OPTIONS)
    short = [mv.contrast_test(fit, raw, cycle, "stimulus", **FEW) for raw in raws]
    with pytest.warns(RuntimeWarning, match=f"{SHARED}.*too few distinct stretches"):
        mv.group_test(short, **FEW)
    monkeypatch.setattr(waveforms, "_MOST_KEPT", 100)
    large = analyse(raws[0], story(0))[1]
    with pytest.warns(RuntimeWarning, match=rf"{SHARED}.*fits\[0\].*fewer channels"):
        mv.group_test([large, *tests[1:]], **FEW)
