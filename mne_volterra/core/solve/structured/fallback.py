"""What to do when conjugate gradients cannot solve a system."""

from dataclasses import dataclass

from ...base.checks import check_memory
from ...base.journal import note
from ...base.types import Array
from ...design.gram import Gram
from .equations import UnsolvedError

# Building X'X and decomposing a singular one hold this many copies of it.
_COPIES = 6.0


@dataclass(frozen=True)
class Fallback:
    """Builds X'X after all, if that takes no more than ``max_memory`` GB."""

    max_memory: float

    def fits(self, xx: Gram) -> bool:
        """Tell whether there is room."""
        return 8 * _COPIES * len(xx.power) ** 2 / 1e9 <= self.max_memory

    def matrix(self, xx: Gram, error: UnsolvedError | None) -> Array:
        """Build the matrix and note why, or refuse."""
        reason = "did not converge"
        if error is not None and error.singular:
            reason = "met a singular design"
        check_memory(
            _COPIES * len(xx.power) ** 2,
            self.max_memory,
            f"The structured solver {reason}, and the dense one, with "
            f"{len(xx.power):,} coefficients per channel,",
            "Use a stronger penalty on every term, leave out regressors that repeat "
            "others, resample the data, or raise max_memory",
        )
        note("Dense fallback", f"used where the structured solver {reason}")
        return xx.dense()
