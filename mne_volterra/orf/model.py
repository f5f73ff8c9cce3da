"""The terms of an ORF model, and the kernels its coefficients describe."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal, get_args

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import helmert

from ..core.base.journal import listing
from ..core.base.types import Array, Index, Term
from ..core.base.units import SIGNAL, Unit
from ..core.effects.effect import Effect
from ..core.effects.kernels import ByLevel, LagSurface, Waveform
from ..core.effects.mixing import JointGain
from ..core.effects.model import Drivers, LowerTerm, Model, Responder, Solution
from ..core.folds.folder import Folder
from ..core.series.signals import Dataset, Span
from ..core.solve.penalty import lay_out
from .blocks.effect import is_of_blocks
from .blocks.folds import block_folder
from .blocks.schedule import Schedule
from .laguerre.functions import MODEL_RATE, LaguerreDesign, boxcar, laguerre
from .laguerre.pole import PoleGrid

ORFKind = Literal["linear", "nonlinear", "univariate", "boxcar"]
MODELS: tuple[ORFKind, ...] = get_args(ORFKind)


def by_condition(term: Term) -> Term:
    """Name the term that holds the conditions' departures from ``term``."""
    return (term, "condition") if isinstance(term, str) else (*term, "condition")


@dataclass
class ORFModel(Model[Schedule]):
    """One of ``MODELS``, expanded in Laguerre functions over ``support`` seconds.

    With several ``conditions``, each kernel is their mean, and has a second term for
    their departures from it. If the support ``fills_pauses``, data are cut after it.
    """

    kind: ORFKind
    n_basis: int
    first_order: int
    support: float
    sfreq: float
    conditions: list[str] = field(default_factory=list)
    fills_pauses: bool = False

    ends_at_zero = True

    @property
    def kinds(self) -> list[str | None]:
        """The conditions, or None alone if there are none."""
        return [*self.conditions] or [None]

    @property
    def coding(self) -> Array:
        """Contrasts of zero mean and unit variance, a row for each condition."""
        size = max(len(self.conditions), 1)
        return -np.sqrt(size) * helmert(size).T

    def columns(self) -> dict[Term, slice]:
        sizes, n_contrasts = self._sizes(), len(self.conditions) - 1
        if n_contrasts > 0:
            sizes |= {by_condition(t): n_contrasts * n for t, n in sizes.items()}
        return lay_out(sizes)

    def _sizes(self) -> dict[Term, int]:
        """Count the coefficients of each kernel of one condition."""
        size = self.n_basis
        pairs = size * (size + 1) // 2
        sizes: dict[str, dict[Term, int]] = {
            "boxcar": {"onset": 1},
            "linear": {"onset": size, "offset": size},
            "nonlinear": {"onset": size, "offset": size, ("onset", "offset"): pairs},
            "univariate": {"onset": size, ("onset", "onset"): pairs},
        }
        return sizes[self.kind]

    def parameter_names(self) -> list[str]:
        """Name the coefficients as the paper's Table I does."""
        i, j = np.triu_indices(self.n_basis)
        singles = [f"({k + 1})" for k in range(self.n_basis)]
        pairs = [f"({a + 1},{b + 1})" for a, b in zip(i, j, strict=True)]
        return [
            f"c{number}{index}"
            for number, (term, size) in enumerate(self._sizes().items(), 1)
            for index in (singles if isinstance(term, str) else pairs)[:size]
        ]

    def condition_map(self, condition: str | None) -> Array:
        """Get the matrix from all coefficients to a condition's, or to their mean."""
        sizes, columns = self._sizes(), self.columns()
        matrix = np.eye(sum(sizes.values()), self.n_columns)
        if condition is not None:
            row = self._contrasts(condition)
            for term, size in sizes.items() if row.size else ():
                place = columns[term], columns[by_condition(term)]
                matrix[place] = np.kron(row, np.eye(size))
        return matrix

    def mixture(self, event: str, values: Mapping[str, Index]) -> dict[Term, Array]:
        if not (values and self.conditions):
            return super().mixture(event, values)
        if others := [name for name in values if name != "condition"]:
            raise ValueError(
                f"The response to {event!r} has no predictor {listing(others)}. Use "
                f"Effect({event!r}, condition={self.conditions[0]!r})."
            )
        row = self._contrasts(str(values["condition"]))
        return {event: np.ones(1)} | ({by_condition(event): row} if row.size else {})

    def is_whole(self, effect: Effect) -> bool:
        return is_of_blocks(effect)

    def tails(self) -> str | None:
        if self.kind == "boxcar":
            return None
        return "To see when, test Effect('block', ...) with contrast_test"

    def lower_terms(self, term: Term) -> list[LowerTerm]:
        return [
            LowerTerm(mean, () if isinstance(mean, str) else (0,))
            for mean in self._sizes()
            if by_condition(mean) == term
        ]

    def levels(self) -> dict[str, list[str]]:
        return {"condition": self.conditions} if self.conditions else {}

    def component_rows(self) -> dict[Term, slice]:
        sizes: dict[Term, int] = {t: 1 for t in self._sizes() if isinstance(t, str)}
        if (n_contrasts := len(self.conditions) - 1) > 0:
            sizes |= {by_condition(term): n_contrasts for term in sizes}
        return lay_out(sizes)

    def joint_gain(self, solution: Solution, covariance: Array) -> JointGain:
        """Turn the coefficients' covariance into that of the first-order waveforms."""
        places, scales = [], []
        for term, rows in self.component_rows().items():
            own = np.arange(self.n_columns)[self.columns()[term]]
            places += np.split(own, rows.stop - rows.start)
            event = term if isinstance(term, str) else term[0]
            scales += [self._scale(event)] * (rows.stop - rows.start)
        functions = self._sampled_functions(solution)
        products = (
            functions.transpose(1, 2, 0) @ functions.swapaxes(0, 1) / len(functions)
        )
        blocks = covariance[np.array(places)[..., None, None], np.array(places)]
        gain = np.einsum("tij,aibj->tab", products, blocks) * np.outer(scales, scales)
        return JointGain(np.arange(len(gain)), gain)

    def pole_grid(self) -> PoleGrid:
        """Span the poles whose functions have died down within the support."""
        return PoleGrid.between(0.3, 0.95 ** (2 / self.support))

    def functions(self, poles: Array) -> Array:
        """Compute the basis at 50 Hz, shape (n_poles, n_lags, n_basis)."""
        n_lags = round(self.support * MODEL_RATE)
        return np.array(
            [laguerre(p, self.n_basis, n_lags, self.first_order) for p in poles]
        )

    def design(self, inputs: Schedule, poles: Array | None = None) -> LaguerreDesign:
        """Make the regressors of some blocks at ``poles``, by default the grid's."""
        poles = self.pole_grid().poles if poles is None else poles
        kinds, coding = [inputs.blocks], None
        if self.conditions:
            kinds = list(inputs.kinds.values())
            coding = np.vstack([self.condition_map(name) for name in inputs.kinds])
        return LaguerreDesign(
            self.kind, self.functions(poles), kinds, self.sfreq, coding
        )

    def drivers(self, inputs: Schedule) -> Drivers:
        def read(span: Span) -> Array:
            times = np.arange(span.start - 1, span.stop) / self.sfreq
            during = boxcar(inputs.blocks[span.segment], times)
            return np.array([during[1:], during[:-1] & ~during[1:]], float)

        last, remedy = round(self.support * self.sfreq) - 1, "Raise support or n_basis"
        if self.kind == "boxcar":
            remedy = "Use model='linear', with a longer support"
        lags = dict.fromkeys(["onset", "offset"], (0, last))
        return Drivers(read, lags, [Unit("{} per sample"), SIGNAL], remedy, joint=True)

    def folder(self, data: Dataset[Schedule]) -> Folder:
        return block_folder(
            data, self.terms(), self.support, self.sfreq, self.fills_pauses
        )

    def predictor(self, inputs: Schedule, solution: Solution) -> Responder:
        grid, weights = self.interpolation(solution)
        coef = weights.T[:, None, :] * solution.coef
        return partial(self.design(inputs, grid.poles).predict, coef)

    def kernel(
        self, term: Term, solution: Solution, gain: Array | None = None
    ) -> Waveform | LagSurface | ByLevel:
        coef = solution.coef[self.columns()[term]].T
        functions = self._sampled_functions(solution)
        mean = next((t for t in self._sizes() if by_condition(t) == term), None)
        if mean is None:
            return self._kernel(term, coef, functions, gain)
        n_parts, covariance = len(self.conditions) - 1, None
        parts = [self._kernel(mean, own, functions) for own in np.hsplit(coef, n_parts)]
        if gain is not None and isinstance(mean, str):
            rows = self._scale(mean) * functions.reshape(-1, functions.shape[2])
            blocks = gain.reshape(n_parts, rows.shape[1], n_parts, -1)
            covariance = np.einsum("ij,aibj->ab", rows.T @ rows / len(rows), blocks)
        return ByLevel(parts, self.conditions, self.coding, covariance)

    def _contrasts(self, condition: str) -> Array:
        if condition not in self.conditions:
            raise ValueError(
                f"The fit has no condition {condition!r}. Its conditions are "
                f"{listing(self.conditions)}."
            )
        return self.coding[self.conditions.index(condition)]

    def _scale(self, event: str) -> float:
        # The boxcar has more samples at a higher rate; an impulse has one at any.
        summed = event == "onset" and self.kind != "boxcar"
        return MODEL_RATE / self.sfreq if summed else 1.0

    def _kernel(
        self, term: Term, coef: Array, functions: Array, gain: Array | None = None
    ) -> Waveform | LagSurface:
        if isinstance(term, str):
            functions = functions * self._scale(term)
            variance = 0 if gain is None else (functions @ gain * functions).sum(-1)
            data = (functions @ coef[:, :, None])[..., 0]
            return Waveform(data, 0, self.sfreq, float(np.mean(variance)))
        per_sample = self._scale("onset")
        matrix = np.zeros((len(coef), self.n_basis, self.n_basis))
        i, j = np.triu_indices(self.n_basis)
        matrix[:, j, i] = coef * per_sample  # time runs from the offset
        if self.kind == "univariate":
            matrix = (matrix + matrix.swapaxes(1, 2)) * per_sample / 2
        return LagSurface(matrix, functions, 0, self.sfreq, self.kind == "nonlinear")

    def interpolation(self, solution: Solution) -> tuple[PoleGrid, Array]:
        """Get the nodes, and the weights on them that give a solution's poles."""
        poles = solution.details["poles"]
        grid = PoleGrid(poles) if len(poles) == 1 else self.pole_grid()
        return grid, grid.weights(poles)

    def _sampled_functions(self, solution: Solution) -> Array:
        """Get the basis at the data's rate, shape (n_poles, n_lags, n_basis)."""
        if self.kind == "boxcar":
            return np.eye(round(self.support * self.sfreq), 1)[None]
        grid, weights = self.interpolation(solution)
        functions = self.functions(grid.poles)
        if self.sfreq != MODEL_RATE:
            lags = np.arange(round(self.support * self.sfreq)) * MODEL_RATE / self.sfreq
            functions = CubicSpline(np.arange(functions.shape[1]), functions, axis=1)(
                lags
            )
        return np.tensordot(weights, functions, 1)


def pole_conditioning(
    model: ORFModel, blocks: Array, poles: Array
) -> tuple[Array, Array]:
    """Get the condition number and efficiency of X, constant included, at each pole."""
    model, schedule = replace(model, conditions=[]), Schedule([blocks])
    end = blocks[np.isfinite(blocks)].max() + model.support + 1
    span = Span(0, 0, round(end * model.sfreq))
    values = np.array(
        [
            np.linalg.svd(
                np.column_stack([np.ones(span.size), x[:, 0]]), compute_uv=False
            )
            for x in (
                model.design(schedule, pole[None]).regressors(span) for pole in poles
            )
        ]
    )
    values = np.maximum(values, np.finfo(float).eps * values[:, :1])
    return values[:, 0] / values[:, -1], 1 / (values**-2).sum(1)
