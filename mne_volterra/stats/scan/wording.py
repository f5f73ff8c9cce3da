"""Say once what every band says, in the same words or with other numbers."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from ...core.base.interception import Held
from ...core.base.journal import warn
from ...core.base.types import Array

# Digits that end a name, as in "C3", are not a number.
_NUMBER = re.compile(r"(?<![\w'])(-?\d+(?:[.,]\d+)*(?:e[-+]\d+)?)")


def in_hertz(freqs: Iterable[float]) -> str:
    """List frequencies in words."""
    return f"{', '.join(f'{freq:g}' for freq in freqs)} Hz"


def _alike(texts: list[list[str]], freqs: Array) -> Iterable[dict[float, str]]:
    """Group the bands' texts that differ only in their numbers, by frequency."""
    groups: dict[tuple[str, int], dict[float, str]] = defaultdict(dict)
    for freq, own in zip(freqs, texts, strict=True):
        seen: Counter[str] = Counter()
        for text in dict.fromkeys(own):
            wording = _NUMBER.sub("#", text)
            seen[wording] += 1
            groups[wording, seen[wording]][freq] = text
    return groups.values()


def warn_once(held: list[list[Held]], freqs: Array) -> None:
    """Give each band's warnings, naming the bands unless all gave the same."""
    categories = dict(warning for own in held for warning in own)
    for group in _alike([[each.text for each in own] for own in held], freqs):
        first, *others = group
        where = f"At {in_hertz(group)}: " * (len(group) < len(freqs))
        if len(set(group.values())) > 1:
            where = f"At {first:g} Hz, and likewise at {in_hertz(others)}: "
        warn(where + group[first], categories[group[first]])


def over_bands(sentences: list[list[str]], freqs: Array) -> Iterator[str]:
    """Join each band's sentences, with the range of any number that varies."""
    for group in _alike(sentences, freqs):
        parts = zip(*map(_NUMBER.split, group.values()), strict=True)
        text = "".join(map(_range, parts)).removesuffix(".")
        text += ", depending on the band" * (len(set(group.values())) > 1)
        yield text + f" (at {in_hertz(group)})" * (len(group) < len(freqs)) + "."


def _range(versions: tuple[str, ...]) -> str:
    if len(set(versions)) == 1:
        return versions[0]
    ordered = sorted(versions, key=lambda number: float(number.replace(",", "")))
    return f"{ordered[0]} to {ordered[-1]}"
