"""An effective number of averages, which need not be whole."""

import math
from typing import Any

_LARGEST = 2**31 - 1  # FIF stores a 32-bit integer


class EffectiveNave(float):
    """A float that gives a count of at least 1 wherever a whole number is asked for.

    It depends on the units of the stimulus, so it can lie far below 1, and MNE's
    ``combine_evoked`` and ``apply_inverse`` need it exact. Yet ``write_evokeds`` rounds
    it, and no inverse accepts a file that holds 0.
    """

    def __index__(self) -> int:
        return max(round(min(float(self), _LARGEST)), 1)

    __int__ = __index__

    def __round__(self, ndigits: Any = None) -> Any:
        return int(self) if ndigits is None else round(float(self), ndigits)

    def __format__(self, spec: str) -> str:
        if spec.endswith(tuple("bdoxX")):
            return format(int(self), spec)
        return super().__format__(spec)

    def __str__(self) -> str:
        return f"{float(self):.4g}"


def as_nave(value: float) -> float:
    """Give an int where that loses nothing."""
    nave = EffectiveNave(value)
    return int(nave) if math.isclose(int(nave), value, rel_tol=1e-12) else nave
