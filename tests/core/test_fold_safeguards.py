"""Each rule that keeps folds apart, on data that no other rule would catch."""

import numpy as np

import mne_volterra as mv
from mne_volterra.aespa.folds.repeats import find_repeats
from mne_volterra.core.design.events import Train, to_position
from mne_volterra.core.folds.evidence import Pieces, marks
from mne_volterra.core.folds.folder import Folder
from mne_volterra.core.series.signals import ArraySignal, Span, contains

from ..reference import assert_close, make_raw
from .test_folds import event_raw, folds_of


def test_a_run_of_rest_is_not_mixed_with_the_others():
    rows = tuple(Span(run, 0, 100) for run in range(5))
    cuts = np.arange(0, 100, 10)
    starts = np.concatenate([to_position(run, cuts) for run in range(4)])
    folder = Folder(
        list(range(5)), dict.fromkeys(range(4), cuts), kinds={"a": marks(starts, 5)}
    )
    assert folder.split(rows, 5) == [(span,) for span in rows]


def test_no_fold_ends_between_an_event_and_the_start_of_its_window():
    raw = event_raw(np.random.default_rng(0), ["a"] * 20)
    folds = folds_of(mv.fit_erv(raw, {"a": (-0.1, 0.1)}), raw)
    for sample in 50 * np.arange(1, 21):
        assert any(contains(fold, Span(0, sample - 10, sample + 11)) for fold in folds)


def test_an_event_counts_once_where_most_of_it_lies_and_as_far_as_it_is_usable():
    pieces = Pieces([(Span(0, 0, 20),), (Span(0, 20, 44),)])
    # Whole in the first piece; mostly in the second; cut off after 4 of 10 lags.
    train = Train(np.array([2, 17, 40]), 10, np.array([[1.0], [2], [3]]))
    assert_close(pieces.products(train).ravel(), [1, 4 + 0.4 * 9])


def test_short_noisy_copies_of_a_stimulus_form_one_group():
    rng = np.random.default_rng(0)
    labels = np.arange(12) % 3
    runs = rng.standard_normal((3, 1, 60))[labels]
    runs += 0.05 * rng.standard_normal(runs.shape)
    assert find_repeats(list(map(ArraySignal, runs)), 100).groups == labels.tolist()


def test_a_noisy_copy_that_starts_later_is_aligned_with_its_source():
    rng = np.random.default_rng(0)
    source, other = rng.standard_normal((2, 1, 1000))
    copy = source[:, 130:] + 0.05 * rng.standard_normal((1, 870))
    folder = find_repeats(list(map(ArraySignal, [source, other, copy])), 100)
    assert folder.groups[0] == folder.groups[2] != folder.groups[1]
    assert folder.offsets == {2: 130}


def test_an_impulse_at_the_start_of_every_run_does_not_make_them_repeats():
    rng = np.random.default_rng(0)
    stimuli = rng.standard_normal((5, 2, 300))
    stimuli[:, 1] = np.arange(300) == 20
    raws = [make_raw(x.sum(0) + rng.standard_normal(300)) for x in stimuli]
    fit = mv.fit_aespa(raws, list(stimuli), tmin=0, tmax=0.03, alpha=1)
    assert folds_of(fit, raws, list(stimuli)) == [(Span(k, 0, 300),) for k in range(5)]
