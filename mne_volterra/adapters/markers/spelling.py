"""Match names by their tags, and notice names that differ only by a slip."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable
from functools import lru_cache

from ...core.base.journal import listing, warn
from ...core.design.bases import is_number


def matches(tag: str, name: str) -> bool:
    """Match as ``epochs[tag]`` does, by /-separated parts in any order."""
    return _parts(tag, as_code) <= _parts(name, as_code)


@lru_cache(2**16)  # every tag meets every name
def _parts(name: str, spell: Callable[[str], str]) -> frozenset[str]:
    name = unicodedata.normalize("NFC", name)  # an accent may be a character of its own
    # "n/a" is one word, not the tags "n" and "a".
    return frozenset(map(spell, re.findall(r"n/a(?=/|$)|[^/]+", name) or [name]))


def as_code(name: str) -> str:
    """Drop the decimals that a whole number gets from a column of floats."""
    return re.sub(r"^(-?\d+)(\.0+|,00?)$", r"\1", name)


def warn_of_alike_names(tags: Iterable[str], names: Iterable[str]) -> None:
    """Point out the names that no tag selects, but one would without a slip."""
    tags = list(tags)
    others = [n for n in sorted(set(names)) if not any(matches(t, n) for t in tags)]
    for tag in tags:
        if alike := [n for n in others if _parts(tag, _bare) <= _parts(n, _bare)]:
            warn(
                f"The events called {listing(alike, 5)} are left out, although their "
                f"name differs from {tag!r} only in case, accents, spaces or "
                "punctuation. If they are the same event, spell it in one way."
            )


def warn_of_alike_levels(column: str, levels: Collection[str]) -> None:
    """Point out levels that are likely to be one, or to be no levels at all."""
    spellings: dict[str, list[str]] = {}
    for level in sorted(levels):
        spellings.setdefault(_bare(level), []).append(level)
    remedy = "If that is meant, make the column a pandas Categorical."
    if alike := [each for own in spellings.values() if len(own) > 1 for each in own]:
        warn(
            f"The levels {listing(alike, 8)} of {column!r} differ only in case, "
            "accents, punctuation or notation, and are fitted separately. Spell "
            f"each level in one way. {remedy}"
        )
    if missing := sorted({"NA", "NULL"}.intersection(levels)):
        warn(
            f"{listing(missing)} is fitted as a level of {column!r}. Write n/a for a "
            f"missing value. {remedy}"
        )


def _bare(name: str) -> str:
    """Drop what typing gets wrong, but keep the signs of "CS+", "-1" and "<5"."""
    if is_number(name):
        return repr(float(name.replace(",", ".")))
    text = unicodedata.normalize("NFKD", name).casefold()
    text = re.sub(r"\x1b\[[\d;]*m|</?[a-z]+>|&nbsp;", "", text)  # colours and HTML
    text = re.sub("[\u0300-\u036f\u200b-\u200f\ufeff]", "", text)
    text = re.sub(r"^[^\w+<>=−-]+|[^\w+<>=%−-]+$", "", text)
    text = {"true": "1", "false": "0"}.get(text, text)
    if is_number(text):
        return _bare(text)
    text = re.sub(r"(?<=[^\W\d])[-.](?=\w)|(?<!\d)[\s_]+|[\s_]+(?!\d)", "", text)
    return text or name
