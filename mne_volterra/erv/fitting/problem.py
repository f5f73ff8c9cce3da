"""Least squares in time, and what its design allows the kernels to claim."""

import numpy as np

from ...core.base.journal import listing, note, warn
from ...core.base.types import Array
from ...core.design.moments import Products
from ...core.effects.model import Solution
from ...core.fitting.leak import warn_of_leak
from ...core.fitting.penalised import NormalEquations
from ...core.fitting.problem import Gains
from ...core.fitting.ridge import RidgeProblem
from ...core.solve.penalty import lay_out
from ..model import ERVModel
from ..terms.level import warn_of_offsets
from .identifiability import Separability, assess

# Margins that raise a kernel's variance this many times are noted, or warned of.
_NOTABLE, _SEVERE = 2.0, 25.0


class TimeProblem(RidgeProblem):
    """An ERV model with a finite window per event."""

    model: ERVModel

    def review(self, solution: Solution, workings: NormalEquations) -> Gains:
        moments, products, system = workings
        note("Solver", self.solver.description)
        fitted = judged = assess(self.model, system, products.xx.diagonal())
        # Overlap and offsets are judged on the data as they are, not whitened.
        plain = self.plain or self
        if plain is not self:
            (moments,) = plain.moments([self.rows])
        if plain is not self or np.any(solution.alphas != self._bare()[:, None]):
            judged = self._judge(plain.products(moments))
        if self.model.margins is not None:
            joint, judged = judged, self._judge(moments.products)
            review_cost_of_margins(judged, joint)
        warn_of_design(self.model, judged)
        warn_of_leak(self, solution, workings)
        if not plain.centre:
            left = moments.y_sums - moments.x_sums @ solution.coef
            level, left = (
                (sums**2 / moments.counts[:, None]).sum(0)
                for sums in (moments.y_sums, left)
            )
            left *= self.model.margins is None
            warn_of_offsets(level, moments.products.yy - level, left)
        return fitted.gains

    def _bare(self) -> Array:
        """Give penalties that leave only the kernels that the design has to separate.

        A penalty hides, but does not cure, first-order ones that cannot be told apart.
        """
        first_order = np.array([block.order == 1 for block in self.penalty.blocks])
        return np.where(first_order | (self.penalty.fixed == 0), 0, np.inf)

    def _judge(self, products: Products) -> Separability:
        system = self.solver.system(products.xx, self.penalty.blocks, self._bare())
        if lost := system.undetermined_terms():
            terms = self.model.columns()
            return Separability({}, {t: np.inf if t in lost else 1 for t in terms})
        return assess(self.model, system, products.xx.diagonal())


def review_cost_of_margins(alone: Separability, joint: Separability) -> None:
    """Say what margins add to the kernels' variance, where that is much."""
    if alone.verdict():
        return
    costs = {t: joint.inflation[t] / own for t, own in alone.inflation.items() if own}
    if not (raised := [term for term, cost in costs.items() if cost > _NOTABLE]):
        return
    text = f"{listing(raised)} up to {max(costs.values()):,.3g} times"
    note("Cost of margins", f"they raise the variance of {text}, mostly in slow waves")
    if lost := [term for term, cost in costs.items() if cost > _SEVERE]:
        warn(
            f"The slow part of the kernels {listing(lost)} can hardly be told from "
            "their margins, because the events are few or their spacing varies little. "
            "Do not interpret their level: subtract a baseline, or take mean responses "
            "from a fit without margins."
        )


def warn_of_design(model: ERVModel, separability: Separability) -> None:
    """Name the kernels that the events do not separate."""
    for term in model.event_terms:
        if any(not basis.transform.any() for basis in term.bases):
            warn(
                f"The kernel {term.key} is not separable from {term.names[0]!r} and is "
                "left at zero: its interval or covariate is constant. Vary it, or "
                "leave the term out."
            )
    if verdict := separability.verdict():
        for event, incomplete in model.incomplete.items():
            if incomplete.transform.size and np.isinf(separability.inflation[event]):
                verdict += (
                    f" The {event!r} events that lack a predictor may be too few to "
                    "show their own response at every lag. That leaves only the mean "
                    "response open, not the Effects that name a predictor."
                )
        warn(verdict)
        return
    for event, directions in model.collinear.items():
        terms = model.terms_of(event)
        rows = lay_out({term.key: model.size(term) for term in terms}).items()
        lost = [key for key, own in rows if np.abs(directions[own]).max() > 1e-6]
        if len(lost) > 1:
            warn(
                f"The kernels {listing(lost)} are not separable, since their "
                "predictors repeat one another. They are one answer of many, whatever "
                "the penalty. Leave one of them out."
            )
