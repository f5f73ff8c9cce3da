"""Remove overlapping responses inside a scikit-learn pipeline."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Self, TypeAlias

import mne
import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import chi2_contingency
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.multiclass import type_of_target
from sklearn.utils.validation import check_is_fitted

from ..adapters.optional import pandas
from ..adapters.recording.channels import select_channels, with_all_bads
from ..adapters.recording.pooling import pool_runs
from ..adapters.recording.private import copy_timing, time_shift
from ..adapters.recording.runs import load_epochs
from ..adapters.reporting import quiet
from ..adapters.types import Picks
from ..core.base.journal import muted, warn
from ..core.base.types import Array, Window
from ..core.design.events import from_position
from ..core.noise.model import Noise
from .fit import fit_erv
from .reading.epochs import find_in_epochs
from .terms.choices import check_windows

#: Epochs, or the list of single epochs that scikit-learn's splitters make of them.
EpochsLike: TypeAlias = mne.BaseEpochs | Sequence[mne.BaseEpochs]

_LOCKING = "time-locked"
# Classes whose shares of epochs with an event differ by this much are told apart by it.
_TELLING_GAP = 0.8
_BEYOND_CHANCE = 1e-3


class OverlapRemover(TransformerMixin, BaseEstimator):
    """Subtract the responses to events whose latency varies from epoch to epoch.

    ``fit`` separates them from the time-locked response, by least squares on the
    training epochs. ``transform`` subtracts them at each epoch's own latencies. The
    kernels are the same for all classes: neither the labels nor the names of the
    time-locking events play a part in the result.

    Parameters
    ----------
    windows : dict of str to (float, float)
        The events to remove, each with a window in seconds that holds its whole
        response. A name is a metadata column of latencies in seconds, or a tag of
        several, as :func:`mne.epochs.make_metadata` writes them.
    picks : str | array-like | None
        The channels to return, by default the good data channels.
    noise : "ols" | "ar" | "robust"
        As in :func:`fit_erv`.

    Attributes
    ----------
    fit_ : ERVFit
        The kernels of the removed events, and that of ``"time-locked"``. Its ``info``
        describes the channels that are returned.

    Notes
    -----
    This is the first-order model of :func:`fit_erv` without a penalty (Smith and Kutas,
    2015). It assumes that responses add up, and that a removed event has the same
    response in every epoch. Where that response differs between classes, the difference
    stays in the data.

    References
    ----------
    - Smith, N. J., and Kutas, M. (2015). Regression-based estimation of ERP waveforms:
      II. Nonlinear effects, overlap correction, and practical considerations.
      Psychophysiology, 52, 169-181.

    Examples
    --------
    >>> import mne
    >>> import mne_volterra as mv
    >>> raw = mv.simulate_erv(60, sfreq=50, random_state=0).raw
    >>> events, ids = mne.events_from_annotations(raw, verbose=False)
    >>> metadata, events, ids = mne.epochs.make_metadata(
    ...     events, ids, 0, 0.9, 50, row_events="stimulus"
    ... )
    >>> epochs = mne.Epochs(
    ...     raw, events, ids, -0.1, 1.1, baseline=None, metadata=metadata, verbose=False
    ... )
    >>> remover = mv.OverlapRemover({"response": (-0.3, 0.4)}, picks=["Cz", "Pz"])
    >>> remover.fit(epochs[:50]).transform(epochs[50:]).shape
    (10, 2, 61)
    """

    def __init__(
        self,
        windows: Mapping[str, Window],
        *,
        picks: Picks = None,
        noise: Noise = "ols",
    ) -> None:
        self.windows = windows
        self.picks = picks
        self.noise = noise

    def fit(self, X: EpochsLike, y: ArrayLike | None = None) -> Self:
        """Estimate the responses to remove.

        Parameters
        ----------
        X : Epochs | list of Epochs
            The training epochs, with the latencies in their metadata.
        y : array, shape (n_epochs,) | None
            Their classes, used only to refuse an event that would give them away.

        Returns
        -------
        self : OverlapRemover
            The fitted transformer.
        """
        check_windows(self.windows)
        epochs = _unlabelled(X, self.picks)
        for name in self.windows:
            trials = _trials_with(epochs, name)
            if y is not None:
                _check_shared(name, np.isin(range(len(epochs)), trials), np.asarray(y))
        windows = {_LOCKING: (epochs.tmin, epochs.tmax), **self.windows}
        # A penalty would leave part of the response, and so of the confound.
        self.fit_ = fit_erv(
            epochs, windows, alpha=0, noise=self.noise, picks=self.picks
        )
        return self

    def transform(self, X: EpochsLike) -> Array:
        """Subtract the responses.

        Parameters
        ----------
        X : Epochs | list of Epochs
            Any epochs with the same channels and metadata columns. Never modified.

        Returns
        -------
        data : array, shape (n_epochs, n_channels, n_times)
            The picked channels, in the data's own units.
        """
        check_is_fitted(self)
        removed = [term for term in self.fit_ if term != _LOCKING]
        corrected = self.fit_.apply(_unlabelled(X, self.fit_.ch_names), remove=removed)
        assert isinstance(corrected, mne.BaseEpochs)
        return corrected.get_data(picks=self.fit_.ch_names)


def _unlabelled(X: EpochsLike, picks: Picks) -> mne.BaseEpochs:
    """Join epochs, in the order given, under one event name."""
    given = list(X) if isinstance(X, list | tuple) else [X]
    if not given or not all(isinstance(part, mne.BaseEpochs) for part in given):
        raise TypeError(
            "OverlapRemover takes Epochs, whose metadata hold the latencies; got "
            f"{type(X).__name__}. Pass the Epochs themselves, and put it first in the "
            "pipeline."
        )
    first, *others = parts = [load_epochs(part) for part in given]
    if any(part.metadata is None for part in parts):
        raise ValueError(
            "The Epochs have no metadata. Give the latencies in seconds as a column, "
            "as mne.epochs.make_metadata does."
        )
    if any(
        part.ch_names != first.ch_names
        or not np.array_equal(part.times, first.times)
        or (part.baseline, time_shift(part)) != (first.baseline, time_shift(first))
        for part in others
    ):
        raise ValueError(
            "The epochs differ in their channels or times, or in their baseline. Cut "
            "all alike."
        )
    parts, info = _pooled(parts, picks)
    metadata = pandas("OverlapRemover").concat(
        [part.metadata for part in parts], ignore_index=True
    )
    with quiet():
        data = np.concatenate([part.get_data(copy=False) for part in parts])
        # Far apart and in order, as a splitter may have shuffled or repeated them.
        events = np.outer(np.arange(len(data)), [2 * len(first.times), 0, 0])
        joined = mne.EpochsArray(
            data,
            info,
            events + np.array([0, 0, 1]),
            event_id={_LOCKING: 1},
            proj=False,
            metadata=metadata,
        )
    copy_timing(first, joined)
    joined.baseline = first.baseline  # already applied, but the fit has to know
    return joined


def _pooled(
    parts: list[mne.BaseEpochs], picks: Picks
) -> tuple[list[mne.BaseEpochs], mne.Info]:
    """Check Epochs against each other as a fit checks runs, and give them one Info."""
    # Of the single epochs that a splitter makes, one stands for all with its Info.
    keys = ("bads", "projs", "custom_ref_applied", "meas_date", "subject_info")
    unlike = {
        k if len(part) > 1 else str([part.info[key] for key in keys]): part
        for k, part in enumerate(parts)
    }
    if len(runs := list(unlike.values())) == 1:
        return parts, parts[0].info
    space = select_channels([run.info for run in runs], picks, [])
    if pool_runs(runs, space, None, True)[1].own_projectors:
        with quiet():
            parts = [part.copy().apply_proj() for part in parts]
    return parts, with_all_bads([part.info for part in parts])


def _trials_with(epochs: mne.BaseEpochs, name: str) -> Array:
    """List the epochs that have an event, whose latency has to vary."""
    try:
        with muted():  # the fit gives these warnings
            found = find_in_epochs(epochs, name, True)
    except ValueError as error:
        raise ValueError(
            f"OverlapRemover cannot read latencies of {name!r} from the metadata, and "
            f"never removes the time-locking event. {error}"
        ) from None
    trials, samples = from_position(found.positions)
    if len(np.unique(samples)) < 2:
        raise ValueError(
            f"{name!r} has the same latency in every epoch, so it is part of the "
            "time-locked response. List only events whose latency varies."
        )
    return trials


def _check_shared(name: str, present: Array, y: Array) -> None:
    """Refuse an event that marks a class, which its removal would write in the data."""
    if len(y) != len(present):
        raise ValueError(f"y has {len(y)} labels for {len(present)} epochs.")
    if present.all() or type_of_target(y) not in ("binary", "multiclass"):
        return
    classes, index = np.unique(y.ravel(), return_inverse=True)
    sizes, counts = np.bincount(index), np.bincount(index, present)
    if chi2_contingency([counts, sizes - counts]).pvalue > _BEYOND_CHANCE:
        return
    shares = counts / sizes
    most, least = map(repr, classes[np.argsort(shares)[[-1, 0]]].tolist())
    text = (
        f"{name!r} occurs in {shares.max():.0%} of the epochs of class {most} and "
        f"{shares.min():.0%} of class {least}, so removing it writes the labels into "
        "the data. Name an event that all classes share, such as 'response' for "
        "'response/left' and 'response/right', or keep only the epochs that have it."
    )
    if np.ptp(shares) >= _TELLING_GAP:
        raise ValueError(text)
    warn(text)
