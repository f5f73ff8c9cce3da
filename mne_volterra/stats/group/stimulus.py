"""Allow for a stimulus that the subjects share, or warn of it.

Whatever the model misses of the response to a story is much the same in all who hear
it, and so is its chance overlap with a feature. That error does not average out over
subjects, and their scatter does not show it. The scatter of the story's stretches does.
"""

from dataclasses import replace

import numpy as np

from ...core.base.arithmetic import inverse_or_zero
from ...core.base.journal import note, warn
from ...core.base.types import Array
from ..resampling.draws import FEWEST_UNITS
from ..resampling.scope import Scope
from ..resampling.statistics import Linear, Statistic
from .cohort import Cohort, Pooled
from .design import GroupDesign, remove

# A stimulus counts as shared if its error could add this much to the variance.
_NOTABLE = 0.2
# The variance is at least this much of the stretches'. Cutting a smooth stimulus adds
# about a fifth to theirs, so with 1 the test was too strict; with 0.75, too lax.
_FLOOR = 0.85
_CACHED = 2**16


class TwoWay(Statistic):
    """A linear model's estimate, whose error is measured over subjects and stretches.

    Let S be its variance as the subjects' scatter gives it, and U that from the
    stretches'. Both hold the noise C of single stretches in single subjects, so

        t = estimate / sqrt(V),    V = max(U + S - C, 0.85·U).

    A draw changes the signs of the subjects and of the stretches, each holding a part
    of the estimate in proportion to S and U, and computes t again. As that counts C
    twice, the draw's estimate is scaled to the variance V.

    Parameters
    ----------
    values : array, shape (n_subjects, k, n_tests)
        What the untested columns leave of the data.
    design : GroupDesign
        The model.
    errors : array, shape (n_stretches, q, k, n_tests)
        Each stretch's part in the error of the q tested columns.
    leverage : array, shape (n_stretches,)
        Their parts in the evidence, summing to 1.
    noise : array, shape (n_tests,)
        C.
    """

    def __init__(
        self,
        values: Array,
        design: GroupDesign,
        errors: Array,
        leverage: Array,
        noise: Array,
    ) -> None:
        self.values, self._noise = values, noise
        self._design, self._errors, self.leverage = design, errors, leverage
        q, root = len(design.weights), np.sqrt(leverage)[:, None]
        tested = design.basis[:, :q]
        estimate = np.tensordot(tested.T, values, 1)
        residuals = remove(tested, values.copy())
        errors = errors.reshape(len(root), -1, len(noise)) / root[..., None]
        remove(root, errors)
        self.by_subjects, self.by_stretches = (
            np.einsum("u,ukn,ukn->n", each.weights, each.values, each.values)
            for each in (Linear(residuals, design.basis, q), Linear(errors, root, 1))
        )
        self.variance = self._variance(self.by_subjects, self.by_stretches, noise)
        both = self.by_subjects + self.by_stretches
        self._scale = np.sqrt(self.variance * inverse_or_zero(both))
        estimate *= inverse_or_zero(self._scale * both)
        residuals += np.tensordot(tested, estimate * self.by_subjects, 1)
        errors += root[..., None] * (estimate * self.by_stretches).reshape(
            -1, len(noise)
        )
        self._parts = Linear(residuals, design.basis, q), Linear(errors, root, 1)

    @property
    def dof(self) -> float:
        return self._parts[0].dof

    def t(self, draws: Array | None = None) -> Array:
        n_units = len(self.values) + len(self.leverage)  # the subjects come first
        signs = np.ones((1, n_units)) if draws is None else draws
        subjects, stretches = self._parts
        first, second = np.split(signs, [len(self.values)], axis=1)
        first, second = subjects.rows(first), stretches.rows(second)
        t = np.empty((len(signs), len(self._noise)))
        step = max(_CACHED // (len(first) * self.values.shape[1]), 64)
        for start in range(0, t.shape[1], step):
            tests = slice(start, start + step)
            own, by_subjects = subjects.refit(first, tests)
            more, by_stretches = stretches.refit(second, tests)
            total = own.swapaxes(0, 1).reshape(more[0].shape) + more[0]
            size = total[:, 0] if total.shape[1] == 1 else np.linalg.norm(total, axis=1)
            variance = self._variance(by_subjects, by_stretches, self._noise[tests])
            t[:, tests] = size * self._scale[tests] / np.sqrt(variance)
        return t

    def around(self, residuals: Array) -> "TwoWay":
        """Give the statistic of the whole model's residuals, for a band."""
        return TwoWay(residuals, self._design, self._errors, self.leverage, self._noise)

    def freedom(self, of_subjects: Array) -> Array:
        """Get V's degrees of freedom from those of S, by Satterthwaite's formula."""
        of_stretches = 1 / np.sum(self.leverage**2) - 1
        spread = self.by_stretches**2 / of_stretches + self.by_subjects**2 / of_subjects
        least = np.minimum(of_subjects, of_stretches)
        return np.maximum(self.variance**2 * inverse_or_zero(spread), least)

    @staticmethod
    def _variance(by_subjects: Array, by_stretches: Array, noise: Array) -> Array:
        return np.maximum(by_stretches + by_subjects - noise, _FLOOR * by_stretches)


def over_stretches(
    cohort: Cohort, design: GroupDesign, values: Array, pooled: Pooled, scope: Scope
) -> TwoWay | None:
    """Give the statistic for a shared stimulus, if there is one and it can be had."""
    heard = _heard(cohort)
    # A comparison cancels what its sides have in common. Stretches show what is left.
    anywhere = _excess(np.abs(design.weights), np.abs(heard).max(1))
    is_left = _excess(design.weights, heard.sum(1)) > _NOTABLE
    if anywhere <= _NOTABLE and not is_left:
        return None
    if cohort.source == "scores":
        if is_left:
            warn(
                "These subjects share a stimulus, and with it an error that this test "
                "cannot allow for, so its result holds for that stimulus only. To see "
                "whether the responses differ beyond that error, also give group_test "
                "each subject's contrast_test of their difference."
            )
        return None
    kept = {name: sample.stretches for name, sample in cohort.samples.items()}
    if cohort.source == "fits":
        remedy = "Give each subject's contrast_test instead, which allows for that."
    elif lacking := [
        name for name, own in kept.items() if not own or own.errors is None
    ]:
        remedy = (
            f"To allow for that, {lacking[0]} would have to keep its stretches of the "
            "stimulus. Run contrast_test again, at fewer channels, sources or times, "
            "or in regions, and with one orientation."
        )
    else:
        leverage = np.array([own.leverage for own in kept.values() if own])
        if np.median(1 / np.sum(leverage**2, 1)) >= FEWEST_UNITS:
            return _two_way(cohort, design, values, pooled, scope, leverage.mean(0))
        remedy = "It has too few distinct stretches to allow for that."
    if is_left:
        warn(
            "These subjects share a stimulus. Its chance overlap with whatever the "
            "model misses is the same in all of them, so a feature that evokes nothing "
            f"is often significant. {remedy} Held-out scores are safe: see "
            "compare_subjects."
        )
    return None


def _heard(cohort: Cohort) -> Array:
    """Mark each result's digests in a unit vector, negative if it is subtracted.

    The shape is (n_subjects, 1 or 2, n_digests).
    """
    every = sorted({key for sample in cohort.samples.values() for key in sample.heard})
    heard = np.array(
        [[np.isin(every, cohort.samples[n].heard) for n in row] for row in cohort.rows]
    )
    signs = np.array([[1], [-1]])[: heard.shape[1]]
    return signs * heard / np.sqrt(np.maximum(heard.sum(2, keepdims=True), 1))


def _excess(weights: Array, heard: Array) -> float:
    """Get the variance that shared errors add, as a multiple of independent ones'.

    For the mean of n subjects with one stimulus that is n - 1. For a difference between
    them it is -1.
    """
    alone = np.sum(weights**2 @ heard**2)
    return float((np.sum((weights @ heard) ** 2) - alone) / np.sum(weights**2))


def _two_way(
    cohort: Cohort,
    design: GroupDesign,
    values: Array,
    pooled: Pooled,
    scope: Scope,
    leverage: Array,
) -> TwoWay:
    """Put each stretch's errors through all that the subjects' values went through."""
    used, q = np.flatnonzero(leverage > 1e-9), len(design.weights)
    errors, noise = (
        np.empty((len(used), q, *values.shape[1:])),
        np.zeros(values.shape[2]),
    )
    weights = Linear(values, design.basis, q).weights
    for error, stretch in zip(errors, used.tolist(), strict=True):
        samples = {name: s.of_stretch(stretch) for name, s in cohort.samples.items()}
        own = replace(cohort, samples=samples).stack(pooled, scope)[0]
        own = own.reshape(values.shape)
        error[:] = np.tensordot(design.basis[:, :q].T, own, 1)
        remove(design.basis, own)
        noise += np.einsum("u,ukn,ukn->n", weights, own, own) / (1 - leverage[stretch])
    note("Stimulus", f"shared, so the error is also over {len(used)} parts of it")
    return TwoWay(values, design, errors, leverage[used] / leverage[used].sum(), noise)
