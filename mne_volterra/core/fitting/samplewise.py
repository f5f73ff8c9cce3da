"""Let scikit-learn's 2-D transformers work on trials and runs."""

from __future__ import annotations

from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.utils.validation import check_is_fitted

from ..base.types import Array
from .regressor import (
    Series,
    column_names,
    first_run,
    in_order,
    is_segmented,
    is_trials,
)


class Samplewise(TransformerMixin, BaseEstimator):
    """Apply a scikit-learn transformer to every sample of trials or runs.

    Scalers and PCA take only 2-D arrays. This fits one to all the training samples
    laid end to end, and gives back the layout that came in.

    Parameters
    ----------
    transformer : object
        An unsupervised transformer, such as ``StandardScaler()``. It is cloned.

    Attributes
    ----------
    transformer_ : object
        The fitted clone.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.preprocessing import MaxAbsScaler
    >>> import mne_volterra as mv
    >>> trials = np.array([[[1.0], [2.0]], [[4.0], [0.0]]])
    >>> mv.Samplewise(MaxAbsScaler()).fit_transform(trials).tolist()
    [[[0.25], [0.5]], [[1.0], [0.0]]]
    """

    def __init__(self, transformer: TransformerMixin) -> None:
        self.transformer = transformer

    def fit(self, X: Series, y: Series | None = None) -> Self:
        """Fit the transformer to all samples.

        Parameters
        ----------
        X : array, shape (n_times, n_features) | (n_trials, n_times, n_features) | list
            One recording, trials of equal length, or a list of runs.
        y : array | list | None
            Ignored.

        Returns
        -------
        self : Samplewise
            The fitted transformer.
        """
        # Joining runs loses their columns' names, so the transformer cannot check them.
        self.columns_ = column_names(first_run(X))
        samples = np.concatenate(in_order(X, self.columns_)) if is_segmented(X) else X
        self.transformer_ = clone(self.transformer).fit(samples)
        return self

    def transform(self, X: Series) -> Array | list[Array]:
        """Transform each sample.

        Parameters
        ----------
        X : array | list
            As for ``fit``.

        Returns
        -------
        X : array | list
            Laid out as it came, with the transformer's features last.
        """
        check_is_fitted(self)
        X = in_order(X, self.columns_)
        if not is_segmented(X):
            return self._transform(X)
        parts = [self._transform(part) for part in X]
        return np.array(parts) if is_trials(X) else parts

    def _transform(self, part: Series) -> Array:
        named = hasattr(self.transformer_, "feature_names_in_")
        return self.transformer_.transform(
            part if named or self.columns_ is None else np.asarray(part)
        )
