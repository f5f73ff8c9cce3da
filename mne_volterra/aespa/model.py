"""The terms of an AESPA model, and the series that its columns delay."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import Literal, Self

import numpy as np

from ..core.base.types import Array, Lags, Term
from ..core.base.units import Unit
from ..core.design.lags import LagDesign
from ..core.design.margins import MarginColumns, Margins, is_short
from ..core.effects.kernels import LagSurface, Waveform
from ..core.effects.model import Drivers, Model, Responder, Solution
from ..core.folds.folder import Folder
from ..core.folds.units import Cuts, unit_length
from ..core.series.signals import Dataset, Rows, Span, all_rows, subtract
from ..core.solve.penalty import lay_out
from .folds.folder import stimulus_folder
from .folds.landmarks import cuts, digests
from .terms.features import Features
from .terms.quadratic import Pair

Centring = Literal["none", "overall", "run"]
Edges = Literal["mean", "zero", "drop"]


@dataclass
class AESPAModel(Model[Features]):
    """A linear kernel per feature, and a quadratic one per pair.

    Attributes
    ----------
    sfreq : float
        Sampling rate in Hz.
    features : list of str
        The names of the lagged series.
    lags : (int, int)
        The linear window, which spans those of all features.
    edges : str
        What stands for the input beyond a run: ``"mean"``, ``"zero"`` or ``"drop"``.
    mean : array, shape (n_features,)
        The features' means in the fitted data.
    centring : "none" | "overall" | "run"
        Which mean is taken off. Recorded data have an offset of their own in each run.
    pairs : list of Pair
        The quadratic terms.
    decoded : list of str | None
        In a backward model, the names of the stimulus features it predicts.
    own_lags : list of (int, int) | None
        The window of each feature, if they differ.
    margins : dict of str to Margins | None
        Those of each feature.
    """

    sfreq: float
    features: list[str]
    lags: Lags
    edges: Edges
    mean: Array
    centring: Centring
    pairs: list[Pair]
    decoded: list[str] | None
    own_lags: list[Lags] | None = None
    margins: dict[str, Margins] | None = None
    takes_margins = True

    @property
    def n_lags(self) -> int:
        """The length of the linear window."""
        return self.lags[1] - self.lags[0] + 1

    def windows(self) -> dict[str, range]:
        """Give the lags of each feature's linear kernel."""
        lags = self.own_lags or [self.lags] * len(self.features)
        return {
            name: range(first, last + 1)
            for name, (first, last) in zip(self.features, lags, strict=True)
        }

    def pair_terms(self) -> dict[Term, Pair]:
        """Name the quadratic terms."""
        return {
            (self.features[p.first], self.features[p.second]): p for p in self.pairs
        }

    def columns(self) -> dict[Term, slice]:
        sizes: dict[Term, int] = {n: len(w) for n, w in self.windows().items()}
        return lay_out(sizes | {t: p.n_columns for t, p in self.pair_terms().items()})

    def terms(self) -> list[Term]:
        return super().terms() if self.decoded is None else list(self.decoded)

    def with_margins(self, data: Dataset, intercept: bool) -> Self:
        if self.decoded is not None:
            raise ValueError(
                "A backward model predicts the stimulus, so it has no response outside "
                "its window. Use direction='forward', or leave margins out."
            )
        observed = 1 - data.longest, data.longest - 1
        short = is_short(data.longest, self.sfreq)
        margins = {
            name: Margins.around((lags[0], lags[-1]), observed, self.sfreq, short)
            for name, lags in self.windows().items()
        }
        return replace(self, margins=margins)

    def second_order_terms(self, inputs: Features | None) -> list[Term]:
        return list(self.pair_terms())

    def usable_rows(self, data: Dataset) -> Rows:
        features: Features = data.inputs
        whole = all_rows(features.signals)
        unknown = list(subtract(whole, features.known))
        first, last = self._input_lags()
        for pair in self.pairs:
            first = min(first, pair.splines.lags[0])
            last = max(last, pair.splines.lags[1])
        if self.edges == "drop":
            far = abs(first) + abs(last) + 1
            unknown += [Span(s.segment, -far, 0) for s in whole]
            unknown += [Span(s.segment, s.stop, s.stop + far) for s in whole]
        affected = (Span(s.segment, s.start + first, s.stop + last) for s in unknown)
        return subtract(data.rows, affected)

    def design(self, features: Features) -> LagDesign:
        """Describe every column as a delay of a feature or of a product series."""
        step = 1 if self.decoded is None else -1
        groups = [np.array(w)[::step] - self.lags[0] for w in self.windows().values()]
        groups += [
            np.arange(pair.splines.size - abs(distance)) * pair.splines.spacing
            for pair in self.pairs
            for distance in pair.distances
        ]
        source = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        means = np.broadcast_to(self.mean, (len(features.signals), len(self.mean)))
        if self.centring == "run":
            means = features.survey().segment_means
        series = partial(self._series, features, means, len(groups))
        design = LagDesign(series, source, np.concatenate(groups))
        if self.margins:
            read = partial(self._read, features, means)
            # Neighbours with the same margins are read together.
            keys = [(w, self.margins[name].size) for name, w in self.windows().items()]
            rows = [list(g) for _, g in groupby(range(len(keys)), keys.__getitem__)]
            design.margins = MarginColumns.of(
                [
                    (self.margins[self.features[r[0]]], partial(read, rows=r), len(r))
                    for r in rows
                ]
            )
        return design

    def drivers(self, features: Features) -> Drivers:
        if self.decoded is not None:
            raise ValueError(
                "A backward model leaves no residuals of the data to check. Fit with "
                "direction='forward', and check that."
            )
        return Drivers(
            lambda span: features.read(span, self.mean) - self.mean[:, None],
            {name: (lags[0], lags[-1]) for name, lags in self.windows().items()},
            [Unit("{} per unit")] * len(self.features),
            "Widen the window (tmin, tmax)",
        )

    def predictor(self, inputs: Features, solution: Solution) -> Responder:
        inputs.survey()
        return super().predictor(inputs, solution)

    def stimulus_digests(self, data: Dataset[Features]) -> Array:
        return digests(data.inputs.signals if self.decoded is None else data.signals)

    def stimulus_cuts(self, data: Dataset[Features], terms: list[Term]) -> Cuts | None:
        length = round(unit_length(self.n_lags, self.sfreq))
        for name in np.unique(np.hstack(terms)).tolist():
            feature, lead = self.features.index(name), max(-self.lags[0], 0)
            if (found := cuts(data.inputs.signals, feature, length, lead)).digests:
                return found
        return None

    def folder(self, data: Dataset[Features]) -> Folder:
        stimulus, windows = data.inputs, self.windows()
        if self.decoded is not None:
            stimulus = Features(data.signals, data.rows)
            windows = dict.fromkeys(self.decoded, range(self.n_lags))
        return stimulus_folder(stimulus, windows, list(self.pair_terms()), self.sfreq)

    def noise_gain(self, term: Term, left: Array, right: Array) -> Array:
        if pair := self.pair_terms().get(term):
            return pair.noise_gain(left, right)
        return super().noise_gain(term, left, right)

    def lagged_columns(self) -> list[tuple[range, int]] | None:
        if self.decoded is not None:
            return None
        columns = self.columns()
        return [(lags, columns[name].start) for name, lags in self.windows().items()]

    def check_mean_predicts(self) -> None:
        if self.decoded is not None:
            raise ValueError(
                "An average of backward models has patterns, but does not decode. Use "
                "each fit."
            )

    def kernel(
        self, term: Term, solution: Solution, gain: Array | None = None
    ) -> Waveform | LagSurface:
        if isinstance(term, tuple):
            coef = solution.coef[self.columns()[term]]
            return self.pair_terms()[term].surface(coef, self.sfreq, gain)
        if self.decoded is None:
            data = solution.coef[self.columns()[term]].T
            first = self.windows()[term].start
        else:
            pattern = solution.details["patterns"][:, self.decoded.index(term)]
            data = pattern.reshape(len(self.features), self.n_lags)
            first = self.lags[0]
        return Waveform(data, first, self.sfreq, 0 if gain is None else gain.item())

    def _input_lags(self) -> Lags:
        """Get how far the input lies before the output; a decoder looks ahead."""
        return self.lags if self.decoded is None else (-self.lags[1], -self.lags[0])

    def _read(
        self,
        features: Features,
        means: Array,
        span: Span,
        rows: list[int] | None = None,
    ) -> Array:
        """Get some or all features, centred and filled in beyond the known samples."""
        mean = means[span.segment]
        values = features.read(span, mean * (self.edges != "zero"))
        values -= mean[:, None] * (self.centring != "none")
        return values if rows is None else values[rows]

    def _series(
        self, features: Features, means: Array, n_series: int, span: Span
    ) -> Array:
        def read(lag: int, history: int) -> Array:
            earlier = Span(span.segment, span.start - lag - history, span.stop - lag)
            return self._read(features, means, earlier)

        linear = read(self._input_lags()[0], 0)
        if not self.pairs:
            return linear
        out = np.empty((n_series, span.size))
        out[: len(linear)], row = linear, len(linear)
        inputs: dict[tuple[int, int], tuple[Array, Array]] = {}
        for pair in self.pairs:
            splines = pair.splines
            if (key := (splines.first_lag, splines.n_lags)) not in inputs:
                raw = read(*key)
                filtered = [np.convolve(x, splines.taps, "valid") for x in raw]
                inputs[key] = raw, np.array(filtered)
            pair.fill(out[row : row + len(pair.distances)], *inputs[key])
            row += len(pair.distances)
        return out
