"""The ORF estimator."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, Literal, Self

import numpy as np

from ..core.base.checks import (
    MAX_MEMORY,
    check_flag,
    check_jobs,
    check_memory,
    check_option,
    check_positive,
    seconds_hint,
    warn_unused,
    window_lags,
)
from ..core.base.limits import check_count, check_limit, check_values
from ..core.base.types import Array, Term
from ..core.design.reading import streamed_correlation
from ..core.effects.effect import Effect
from ..core.effects.kernels import Waveform
from ..core.effects.model import Responder, Solution
from ..core.fitting.estimator import Fitted, VolterraEstimator
from ..core.fitting.prior import Shrinkable
from ..core.fitting.problem import Problem
from ..core.fitting.rest import share_of_rest
from ..core.noise.model import NOISES, Noise
from ..core.series.signals import Dataset, Rows
from .blocks.effect import (
    TAIL,
    block_span,
    fitted_duration,
    is_of_blocks,
    read_effect,
    typical_duration,
)
from .blocks.schedule import Schedule
from .fitting.durations import DURATIONS, nearest, taught_durations, warn_if_untaught
from .fitting.problem import ORFProblem, Pole
from .fitting.shrinking import ShrunkProblem, choose_pole
from .fitting.support import USUAL_SUPPORT, longest_support
from .laguerre.functions import MODEL_RATE
from .model import MODELS, ORFKind, ORFModel

# Stands in where a model has no pole.
_NO_POLE = 0.8
# The group models of Ramkumar, Parkkonen and Hari (2010), Table I.
# Per model: the pole, the constant, then the coefficients in the table's order.
_TABLE = {
    "linear": (0.8117, 0.1056, 0.0662, 0.0359, 0.0076, 0.0664, 0.0941, -0.0300),
    "nonlinear": (
        *(0.8104, 0.1245, 0.0718, 0.0567, 0.0196, 0.2075, -0.0698, -0.0960),
        *(0.0683, -0.0501, 0.0336, 0.0163, 0.0031, 0.0071),
    ),
    "univariate": (
        *(0.8012, 0.0947, 0.0537, 0.0169, 0.0022),
        *(-0.0018, -0.0066, -0.0031, -0.0115, -0.0140, -0.0044),
    ),
}


class ORF(VolterraEstimator[ORFModel]):
    """Oscillatory response function on arrays.

    ``X`` is the boxcar: a block is under way wherever any column is above 0. ``y`` is
    the envelope.

    Parameters
    ----------
    sfreq : float
        Sampling rate in Hz.
    condition_names : list of str | None
        A name for each column of ``X``, which then is the boxcar of one condition.
    model, n_basis, first_order, pole, support, noise, average, max_memory, n_jobs
        As in :func:`mne_volterra.fit_orf`.
    prior : ORF | None
        A fitted estimator with the same channels, to shrink towards.

    Notes
    -----
    The model, its assumptions and its sources are in :func:`mne_volterra.fit_orf`.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_volterra as mv
    >>> X = (np.arange(3000) % 500 > 350)[:, None].astype(float)
    >>> envelope = 1 - 0.3 * np.convolve(X[:, 0], np.full(25, 1 / 25))[:3000]
    >>> print(mv.ORF(sfreq=50, pole=0.8).fit(X, envelope).score(X, envelope) > 0.99)
    True
    """

    def __init__(
        self,
        sfreq: float = MODEL_RATE,
        *,
        condition_names: Sequence[str] | None = None,
        model: ORFKind = "linear",
        n_basis: int = 3,
        first_order: int = 0,
        pole: Pole = "auto",
        support: float | Literal["auto"] = USUAL_SUPPORT,
        noise: Noise = "ols",
        prior: Fitted | None = None,
        average: bool = False,
        max_memory: float = MAX_MEMORY,
        n_jobs: int | None = None,
    ) -> None:
        self.sfreq = sfreq
        self.condition_names = condition_names
        self.model = model
        self.n_basis = n_basis
        self.first_order = first_order
        self.pole = pole
        self.support = support
        self.noise = noise
        self.prior = prior
        self.average = average
        self.max_memory = max_memory
        self.n_jobs = n_jobs

    def pose(self, data: Dataset, model: ORFModel | None = None) -> ORFProblem:
        model = model or self.model_for(data)
        pole = _NO_POLE if self.model == "boxcar" else self.pole
        n_poles = len(model.pole_grid().poles) if isinstance(pole, str) else 1
        size = float(model.n_columns)
        # Weights or poles of their own give each channel its own X'X.
        n_matrices = data.n_channels * (n_poles if self.average else 1) + n_poles
        check_memory(
            4 * (n_matrices * size**2 + n_poles * size * (data.n_channels + 4096)),
            self.max_memory,
            f"An ORF with {model.n_columns:,} coefficients per channel",
            "Lower n_basis, fix the pole, or raise max_memory",
        )
        names = getattr(self, "y_names_", None)
        return ORFProblem(model, data, pole, self.average, names)

    def shrinkable(
        self, model: ORFModel, problem: Problem, folds: list[Rows]
    ) -> Shrinkable:
        assert self.prior is not None and isinstance(problem, ORFProblem)
        if self.average or self.pole == "channel":
            raise ValueError(
                "A prior needs one pole and the unaveraged envelope. Use average=False "
                "and pole='auto' or a number."
            )
        theirs = [each.pole_ for each in self.prior.solved() if isinstance(each, ORF)]
        pole = choose_pole(problem, folds, float(np.median(np.hstack(theirs))))
        return Shrinkable(partial(ShrunkProblem, problem, pole), {"poles": pole})

    def fit_dataset(self, data: Dataset) -> Self:
        super().fit_dataset(data)
        if self.model != "boxcar":
            taught = taught_durations(self.model_, float(np.median(self.pole_)), data)
            if self.prior is not None and self.solution_.details["prior_scale"].item():
                taught |= taught_by_all(self.prior.solved())
            self.solution_.details["taught"] = taught
        if usual := typical_duration(data.inputs.blocks):
            self.solution_.details["duration"] = np.array([usual])
        if self.prior is not None:  # the solver saw only what the prior leaves
            r = streamed_correlation(self.responder(data.inputs), data, data.rows)
            self.solution_.details["explained"] = r**2
        return self

    def responder(
        self, inputs: object, terms: Collection[Term] | None = None
    ) -> Responder:
        assert isinstance(inputs, Schedule)
        self.check_blocks(inputs)
        return super().responder(inputs, terms)

    def check_blocks(self, schedule: Schedule) -> None:
        """Warn of blocks whose duration the fitted data could not have taught."""
        for condition, blocks in schedule.kinds.items():
            durations = np.diff(np.vstack(blocks))[:, 0]
            warn_if_untaught(self.taught(condition), durations[np.isfinite(durations)])

    def taught(self, condition: str | None = None) -> Array:
        """Tell which ``DURATIONS`` the data taught; all, if there is no record."""
        rows = self.solution_.details.get("taught", np.ones((1, len(DURATIONS)), bool))
        if len(rows) > 1 and condition in self.model_.conditions:
            return rows[self.model_.conditions.index(condition)]
        return np.all(rows, 0)

    def usable_duration(self, wanted: float) -> float:
        """Get ``wanted`` if the data taught it, and else the nearest that they did."""
        taught = self.taught()
        if taught[nearest(wanted)] or not taught.any():
            return wanted
        return float(min(DURATIONS[taught], key=lambda own: abs(own - wanted)))

    def effect(self, effect: Effect, refit: Solution | None = None) -> Waveform:
        if not is_of_blocks(effect):
            return super().effect(effect, refit)
        model, fitted = self.model_, self
        blocks = read_effect(effect, model.conditions, fitted_duration(self.solution_))
        if refit is not None:
            fitted = copy(self)
            details = self.solution_.details | refit.details
            fitted.solution_ = replace(refit, details=details)
        longest = max(block.duration for block in blocks)
        span = block_span(longest, model.support + TAIL, model.sfreq, len(self.coef_))

        def respond(each: Fitted) -> Array:
            parts = [each.responder(Schedule.single(*block))(span) for block in blocks]
            return np.tensordot(list(blocks.values()), parts, 1)

        return Waveform(100 * share_of_rest(fitted, respond), span.start, model.sfreq)

    def model_for(self, data: Dataset) -> ORFModel:
        if self.support != "auto":
            return self.build_model(data.longest)
        support = longest_support(data, self.sfreq, self.average)
        if self.prior is not None:  # whose kernels must span the fit's
            self._check_prior(self.prior, data)
            support = min(support, longest_model(self.prior).support)
        return self.build_model(data.longest, support)

    def build_model(
        self, longest: float = np.inf, chosen: float = USUAL_SUPPORT
    ) -> ORFModel:
        """Check the settings, and build their model, with ``chosen`` for "auto"."""
        check_option("model", self.model, MODELS)
        check_count("n_basis", self.n_basis, 1, "basis functions")
        check_count("first_order", self.first_order, 0, "basis functions")
        check_positive("sfreq", self.sfreq)
        check_flag("average", self.average)
        check_option("noise", self.noise, NOISES)
        if self.average and self.noise != "ols":
            raise ValueError(
                f"noise={self.noise!r} needs the unaveraged envelope; average=True has "
                "weights of its own. Use average=False, or noise='ols'."
            )
        check_jobs(self.n_jobs)
        if isinstance(support := self.support, str):
            if support != "auto":
                raise ValueError(f"support must be 'auto' or seconds; got {support!r}.")
            support = chosen
        check_positive("support", support)
        window_lags("support", (0, support), self.sfreq, longest)
        remedy = f"{seconds_hint(support)}A rhythm recovers within seconds"
        check_limit("seconds of response", support, "support", remedy)
        n_values = float(support) * self.sfreq * self.n_basis
        check_values(n_values, f"An ORF at {self.sfreq:g} Hz", "Lower sfreq")
        if support < 0.2:
            raise ValueError(f"support must be at least 0.2 s; got {support:g}.")
        named = isinstance(self.pole, str) and self.pole in ("auto", "channel")
        if not named and not (isinstance(self.pole, float) and 0 < self.pole < 1):
            raise ValueError(
                f"pole must be 'auto', 'channel' or between 0 and 1; got {self.pole!r}."
            )
        names = [] if self.condition_names is None else self.condition_names
        if isinstance(names, str) or len(
            {n for n in names if isinstance(n, str)}
        ) < len(names):
            raise ValueError(
                f"condition_names must list distinct strings; got {names!r}."
            )
        return ORFModel(
            self.model,
            self.n_basis,
            self.first_order,
            support,
            self.sfreq,
            sorted(names),
            # An average needs the seconds before its block.
            self.support == "auto" and not self.average,
        )

    @classmethod
    def from_parameters(cls, coef: Array, intercept: float, **settings: Any) -> ORF:
        """Make a fitted one-channel model from coefficients and a fixed ``pole``."""
        estimator = cls(**settings)
        estimator.model_, estimator.gains_ = estimator.build_model(), {}
        estimator.joint_gain_ = None
        poles = np.array([estimator.pole], dtype=float)
        estimator.solution_ = Solution(
            coef[:, None], np.array([intercept]), details={"poles": poles}
        )
        return estimator

    def channel(self, index: int) -> ORF:
        """Take one channel's model out of a fit."""
        pole = float(np.broadcast_to(self.pole_, len(self.coef_))[index])
        settings = self.get_params() | {"pole": pole, "prior": None}
        settings["support"] = self.support_
        one = self.from_parameters(
            self.coef_[index], self.intercept_[index], **settings
        )
        if "taught" in self.solution_.details:
            one.solution_.details["taught"] = self.solution_.details["taught"]
        for name in self.solution_.details.keys() & {"variance", "intact"}:
            one.solution_.details[name] = self.solution_.details[name][[index]]
        return one

    @property
    def pole_(self) -> float | Array:
        """The Laguerre pole at 50 Hz: a float, or an array with ``pole="channel"``."""
        poles = self.solution_.details["poles"]
        return poles.copy() if self.pole == "channel" else poles.item()

    @property
    def support_(self) -> float:
        """The length of the kernels in seconds."""
        return self.model_.support

    @property
    def n_parameters_(self) -> int:
        """The number of parameters per channel, with the constant and the pole."""
        return self.model_.n_columns + (1 if self.model == "boxcar" else 2)

    def _predictor(self, inputs: object) -> Responder:
        assert isinstance(inputs, Schedule)
        # A block under way at an array's first sample has no known duration.
        self.check_blocks(inputs.map(lambda own: [b[b[:, 0] > 0] for b in own]))
        respond = super().responder(inputs)
        return lambda span: respond(span) + self.intercept_[:, None]

    def _input_names(self) -> Sequence[str] | None:
        return self.condition_names

    def _inputs(self, segments: list[Array], trials: bool) -> Schedule:
        check_positive("sfreq", self.sfreq)
        if (names := self.condition_names) is None:
            return Schedule([self._blocks(X.max(1) > 0) for X in segments])
        if segments[0].shape[1] != len(names):
            raise ValueError(
                f"X needs a column for each of the {len(names)} condition_names; got "
                f"{segments[0].shape[1]}."
            )
        schedule = Schedule.of(
            {
                n: [self._blocks(X[:, k] > 0) for X in segments]
                for k, n in enumerate(names)
            }
        )
        schedule.require_apart(0.5 / self.sfreq)
        return schedule

    def _blocks(self, during: Array) -> Array:
        edges = np.flatnonzero(np.diff(during, prepend=False, append=False))
        # A block still under way at the last sample has no known offset.
        return np.where(edges < len(during), edges / self.sfreq, np.inf).reshape(-1, 2)

    def warn_of_idle_options(self, data: Dataset) -> None:
        warn_unused(
            "on an ORF, which has no folds", n_jobs=self.n_jobs not in (None, 1)
        )
        if self.model == "boxcar":
            warn_unused(
                "with model='boxcar'",
                n_basis=self.n_basis != 3,
                first_order=self.first_order != 0,
                pole=self.pole != "auto",
            )


def longest_model(fitted: Fitted) -> ORFModel:
    """Get a fitted ORF's model, or in a mean of several the one that lasts longest."""
    return max((each.model_ for each in fitted.solved()), key=lambda m: m.support)


def taught_by_all(
    estimators: Iterable[VolterraEstimator], condition: str | None = None
) -> Array:
    """Tell which ``DURATIONS`` every one of some fitted ORFs was taught."""
    return np.all([e.taught(condition) for e in estimators if isinstance(e, ORF)], 0)


def published_estimator(model: str, sfreq: float) -> ORF:
    """Make one of the published models, as a fitted one-channel estimator."""
    check_option("model", model, _TABLE)
    pole, constant, *coef = _TABLE[model]
    # The table counts Laguerre orders from 1: only then does it show the suppression
    # and rebound that the paper describes.
    return ORF.from_parameters(
        np.array(coef),
        constant,
        sfreq=sfreq,
        model=model,
        first_order=1,
        pole=pole,
    )
