"""Read a contrast such as ``cue(side=left) - cue(side=right)``, evaluating nothing.

sum      = [sign] product {sign product}
product  = [number ["*"]] (response | "(" sum ")") {("*" | "/") number}
response = name ["(" name "=" value {"," name "=" value} ")"]
"""

import re
from typing import NoReturn

from ..core.base.types import Index
from ..core.effects.effect import Effect

_QUOTED = r"""'[^']*'|"[^"]*"|`[^`]*`"""
_DIGITS = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_NUMBER = rf"[-+]?{_DIGITS}"
# A slash inside a name joins tags, as in MNE.
_NAME = r"""[^\s()+\-*/=,'"`][^\s()+\-*=,'"`]*"""
# Events are often named by codes, so a number is a factor only if something follows it.
_FACTOR = rf"""{_DIGITS}(?=\s*[*]|\s+[^\s+\-/)])"""
_VALUE = r"""[^(),='"`]+"""
_DEEPEST = 20


def parse_contrast(text: str) -> Effect:
    """Turn text into an Effect, or raise ``ValueError`` saying where it went wrong."""
    reader = _Reader(text)
    effect = reader.sum(0)
    reader.expect(r"\Z", "+, - or the end")
    if not any(effect.weights.values()):
        raise ValueError(f"The contrast {text!r} is zero whatever the data.")
    return effect


class _Reader:
    """Takes the parts of a contrast off the front of its text."""

    def __init__(self, text: str) -> None:
        self._text = self._rest = text

    def sum(self, depth: int) -> Effect:
        parts, sign = [], self._take("[-+]") or "+"
        while sign:
            part = self._product(depth)
            parts.append(-part if sign == "-" else part)
            sign = self._take("[-+]")
        return sum(parts[1:], parts[0])

    def expect(self, pattern: str, expected: str) -> str:
        if not re.match(pattern, self._rest.lstrip()):
            self._fail(expected)
        return self._take(pattern)

    def _product(self, depth: int) -> Effect:
        if factor := self._take(_FACTOR):
            self._take(r"\*")
        if depth < _DEEPEST and self._take(r"\("):
            effect = self.sum(depth + 1)
            self.expect(r"\)", "a closing bracket")
        else:
            effect = self._response()
        while operator := self._take("[*/]"):
            number = float(self.expect(_NUMBER, "a number"))
            if operator == "/" and number == 0:
                raise ValueError(f"The contrast {self._text!r} divides by zero.")
            effect = effect * number if operator == "*" else effect / number
        return effect * float(factor or 1)

    def _response(self) -> Effect:
        event = self._name("an event's name")
        values: dict[str, Index] = {}
        more = self._take(r"\(")
        while more:
            if (name := self._name("a predictor's name")) in values:
                raise ValueError(f"The contrast {self._text!r} sets {name!r} twice.")
            self.expect("=", "= and a value")
            values[name] = self._value()
            more = self.expect("[,)]", "a comma or a closing bracket").strip(")")
        return Effect(event, **values)

    def _name(self, expected: str) -> str:
        quoted = self._take(_QUOTED)
        return quoted[1:-1] if quoted else self.expect(_NAME, expected)

    def _value(self) -> Index:
        if quoted := self._take(_QUOTED):
            return quoted[1:-1]
        text = self.expect(_VALUE, "a value").strip()
        if re.fullmatch(r"[-+]?\d+", text):
            return int(text)
        return float(text) if re.fullmatch(_NUMBER, text) else text

    def _take(self, pattern: str) -> str:
        self._rest = self._rest.lstrip()
        found = re.match(pattern, self._rest)
        self._rest = self._rest[found.end() if found else 0 :]
        return found.group() if found else ""

    def _fail(self, expected: str) -> NoReturn:
        place = repr(self._rest.strip()) if self._rest.strip() else "its end"
        raise ValueError(
            f"Cannot read the contrast {self._text!r}: expected {expected} at {place}. "
            "Write it as in 'a - b' or 'a(side=left) - a(side=right)', with quotes "
            "around a name that holds a space or a hyphen."
        )
