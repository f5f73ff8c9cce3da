"""Types of argument that say what they expect."""

import argparse
import math
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ...core.effects.effect import Effect


def number_or_word(text: str) -> float | str:
    """Read a number, and leave any other text to the function that takes it."""
    try:
        return float(text)
    except ValueError:
        return text


def contrast(text: str) -> "Effect":
    """Read a contrast before any data are."""
    from ..contrasts import parse_contrast  # needs NumPy, which --help does not

    try:
        return parse_contrast(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _bounded(
    convert: Callable[[str], float], allows: Callable[[float], bool], expected: str
) -> Callable[[str], float]:
    """Make an argument type that says what it expects."""

    def parse(text: str) -> float:
        with suppress(ValueError):
            if allows(value := convert(text)):
                return value
        raise argparse.ArgumentTypeError(f"expected {expected}; got {text!r}")

    return parse


positive = _bounded(float, lambda x: 0 < x < math.inf, "a number above 0")
not_negative = _bounded(float, lambda x: 0 <= x < math.inf, "a number, 0 or more")
natural = _bounded(int, lambda n: n > 0, "a whole number above 0")
whole = _bounded(int, lambda n: n >= 0, "a whole number, 0 or more")
folds = _bounded(int, lambda n: n == 0 or n > 1, "0, or at least 2 folds")
bits = _bounded(
    lambda text: int(text, 0), lambda n: n > 0, "bits to keep, such as 255 or 0xff"
)
