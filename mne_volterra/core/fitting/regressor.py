"""scikit-learn's ``fit(X, y)`` and ``predict(X)`` for time series in runs or trials."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Generic, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from ..base.journal import listing
from ..base.parallel import threads_within
from ..base.types import Array
from ..series.signals import ArraySignal, Dataset, Inputs, Signal, Span, all_rows

#: One recording, trials as a 3-D array, or a list of runs; time comes before features.
Series = Array | Sequence[Array]


def is_segmented(X: Series) -> bool:
    """Tell trials or a list of runs from one recording."""
    if isinstance(X, list | tuple):
        return len(X) > 0 and np.ndim(X[0]) == 2
    return is_trials(X)


def is_trials(X: Series) -> bool:
    """Recognise trials of equal length."""
    return getattr(X, "ndim", None) == 3


def first_run(X: object) -> object:
    """Get the first of a list of runs, or else all there is."""
    return X[0] if isinstance(X, list | tuple) and X else X


def column_names(table: object) -> list[str] | None:
    """Get a DataFrame's names, unless they only number its columns."""
    columns = list(getattr(table, "columns", ()))
    return None if columns == list(range(len(columns))) else list(map(str, columns))


def in_order(table: Any, names: Sequence[str] | None) -> Any:
    """Sort the columns of a DataFrame, or of each run's, if they have these names.

    Other columns count by position, unless one is named after another's place.
    """
    if isinstance(table, list | tuple) and is_segmented(table):
        return [in_order(run, names) for run in table]
    if names is None or (own := column_names(table)) is None:
        return table
    names = list(map(str, names))
    if sorted(own) == sorted(names) and len(set(own)) == len(own):
        return table[[table.columns[own.index(name)] for name in names]]
    for column, expected in zip(own, names, strict=False):
        # Encoders put a prefix before a name.
        meant = [n for n in names if f"_{column}".lower().endswith(f"_{n}".lower())]
        if meant and expected not in meant:
            raise ValueError(
                f"The column {column!r} stands where {expected!r} is expected. Name "
                f"the columns {listing(names)}, or put them in that order; got "
                f"{listing(own)}."
            )
    return table


class SeriesRegressor(RegressorMixin, BaseEstimator, ABC, Generic[Inputs]):
    """A regressor whose rows are consecutive samples."""

    @abstractmethod
    def fit_dataset(self, data: Dataset) -> Self:
        """Fit to signals that are read in blocks, as the MNE adapters make them."""

    @abstractmethod
    def _inputs(self, segments: list[Array], trials: bool) -> Inputs:
        """Turn segments of X into the inputs of a ``Dataset``."""

    @abstractmethod
    def _predictor(self, inputs: Inputs) -> Callable[[Span], Array]:
        """Make a function from a span to the prediction there, with intercept."""

    def _input_names(self) -> Sequence[str] | None:
        """Name the columns of X, if the settings do."""
        return None

    def _target_names(self) -> Sequence[str] | None:
        """Name the columns of y, if the settings do."""
        return None

    def fit(self, X: Series, y: Series) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array, shape (n_times, n_features) | (n_trials, n_times, n_features) | list
            The input: one recording, trials of equal length, or a list of runs. No
            lag reaches from one trial or run into another. The columns of a DataFrame
            are matched by name if they have the model's names, and else by position.
        y : array, shape (n_times, n_channels) | (n_trials, n_times, n_channels) | list
            The data, laid out like ``X``. The channel axis may be left out.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        X, target_names = in_order(X, self._input_names()), self._target_names()
        if target_names is None:
            target_names = column_names(first_run(y))
        y, self.y_names_ = in_order(y, target_names), target_names
        if is_segmented(X):
            segments = self._segments(X, reset=True)
            targets = [check_array(part, ensure_2d=False) for part in y]
        else:
            X, y = validate_data(self, X, y, multi_output=True, y_numeric=True)
            segments, targets = [np.asarray(X)], [np.asarray(y)]
        lengths = [len(part) for part in segments], [len(part) for part in targets]
        if lengths[0] != lengths[1] or len({t.shape[1:] for t in targets}) > 1:
            raise ValueError(
                "X and y need the same lengths, and y the same channels, in every run; "
                f"got {lengths[0][:5]} samples in X and shapes "
                f"{[target.shape for target in targets[:5]]} in y. Time comes before "
                "features and channels: transpose MNE's arrays."
            )
        signals: list[Signal] = [ArraySignal(t.reshape(len(t), -1).T) for t in targets]
        inputs = self._inputs(segments, is_trials(X))
        # Trials share an intercept, and runs have one each.
        baselines = [0 if is_trials(X) else run for run in range(len(signals))]
        with threads_within(getattr(self, "n_jobs", None)):
            self.fit_dataset(Dataset(inputs, signals, all_rows(signals), baselines))
        self.y_ndim_ = targets[0].ndim
        return self

    def predict(self, X: Series) -> Array | list[Array]:
        """Predict the data.

        Parameters
        ----------
        X : array | list
            The input, as for ``fit``.

        Returns
        -------
        y : array | list
            The prediction, laid out like ``X``, with the runs' mean intercept.
        """
        check_is_fitted(self)
        X, segmented = in_order(X, self._input_names()), is_segmented(X)
        segments = self._segments(X if segmented else [X], reset=False)
        predict = self._predictor(self._inputs(segments, is_trials(X)))
        parts = [predict(Span(i, 0, len(x))).T for i, x in enumerate(segments)]
        if getattr(self, "y_ndim_", 2) == 1:
            parts = [part[:, 0] for part in parts]
        if is_trials(X):
            return np.array(parts)
        return parts if segmented else parts[0]

    def score(self, X: Series, y: Series, sample_weight: Array | None = None) -> float:
        """Compute R², averaged over channels, as scikit-learn's regressors do.

        Parameters
        ----------
        X : array | list
            The input, as for ``fit``.
        y : array | list
            The data, as for ``fit``.
        sample_weight : array, shape (n_samples,) | (n_trials,) | None
            A weight for each sample, with runs laid end to end, or for each trial or
            run.

        Returns
        -------
        score : float
            The coefficient of determination.
        """
        predicted, y = self.predict(X), in_order(y, getattr(self, "y_names_", None))
        if is_segmented(X):
            if sample_weight is not None and np.shape(sample_weight) == (len(X),):
                sample_weight = np.repeat(sample_weight, [len(part) for part in X])
            y, predicted = np.concatenate(y), np.concatenate(predicted)
        return float(r2_score(y, predicted, sample_weight=sample_weight))

    def _segments(self, X: Iterable[object], reset: bool) -> list[Array]:
        return [validate_data(self, x, reset=reset and i == 0) for i, x in enumerate(X)]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        # scikit-learn's toy regression data have no time structure to model.
        tags.regressor_tags.poor_score = True
        return tags
