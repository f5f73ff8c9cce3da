"""The largest sizes that are accepted, checked before any work that grows with them."""

from typing import Any

from .checks import MAX_MEMORY, check_integer, check_memory

#: The most of each thing. doc/limits.md lists them.
LIMITS = {
    "levels": 1_000,
    "kinds of event": 1_000,
    "conditions": 200,
    "basis functions": 1_000,
    "factors": 10,
    "terms": 2_000,
    "waveforms": 2_000,
    "combinations of events": 100_000,
    "pairs of features": 20_000,
    "seconds of response": 180,
    "penalties": 10_000,
    "folds": 10_000,
    "trials": 1_000_000,
    "resamples": 1_000_000,
    "permutations": 10_000_000,
}


def check_limit(
    things: str, number: float, cause: str, remedy: str = "Use fewer"
) -> None:
    """Refuse more ``things`` than ``LIMITS`` allows, naming their ``cause``."""
    if number > LIMITS[things]:
        shown = f"{round(number):,}" if number < 1e15 else "over 10¹⁵"
        raise ValueError(
            f"{cause} asks for {shown} {things}, but the limit is {LIMITS[things]:,}. "
            f"{remedy}."
        )


def check_count(name: str, value: Any, minimum: int, things: str) -> None:
    """Require a whole number from ``minimum`` to the limit of such ``things``."""
    check_integer(name, value, minimum)
    check_limit(things, value, name)


def check_values(n_values: float, what: str, remedy: str) -> None:
    """Refuse to fill more than the usual memory, where there is no ``max_memory``."""
    check_memory(n_values, MAX_MEMORY, what, remedy)
