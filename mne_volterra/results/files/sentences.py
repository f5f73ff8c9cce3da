"""Recover the numbers that files of releases 0.1 and 0.2 hold only in sentences.

The patterns are those releases' wordings, and do not follow today's.
"""

import re
from ast import literal_eval

from ...core.base.usage import EventCount, Extent, Rules, Usage

_NUMBER = r"(\d[\d,.e+-]*)"
_DATA = rf"{_NUMBER} (run|epoch)s?, {_NUMBER} s at {_NUMBER} Hz, {_NUMBER} (\w+?)s?"
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""


def usage_in(facts: dict[str, str]) -> Usage:
    """Read the sentences of a summary."""
    inverse, bads = facts.get("Inverse", ""), facts.get("Bad channels", "")
    # Of many bad channels, only the first were named.
    unnamed = [""] * int(_number(r"and {} more$", bads))
    return Usage(
        extent=_extent(facts.get("Data", ""), facts.get("Dropped", "")),
        rules=Rules(worded=facts.get("Rules", "")),
        bads=[*map(literal_eval, re.findall(_QUOTED, bads)), *unnamed],
        events={
            literal_eval(found[1]): _event_count(text)
            for topic, text in facts.items()
            if (found := re.fullmatch(f"Event ({_QUOTED})", topic))
        },
        n_blocks=int(_number("{} used", facts.get("Blocks", ""))) or None,
        inverse="LCMV" if "LCMV" in inverse else inverse.partition(",")[0] or None,
        lambda2=_number("= {}", inverse) if "lambda2" in inverse else None,
        members=[Usage()] * int(_number("{} ", facts.get("Average", ""))),
    )


def _extent(data: str, dropped: str) -> Extent | None:
    if not (found := re.fullmatch(_DATA, data)):
        return None
    n_segments, seconds, sfreq, n_rows = map(_float, found.group(1, 3, 4, 5))
    lost = _number("{} s in BAD", dropped), _number("{} s rejected", dropped)
    return Extent(
        int(n_segments), found[2], seconds, sfreq, int(n_rows), found[6], *lost
    )


def _event_count(text: str) -> EventCount:
    patterns = "{} used", "{} of them in part", "{} dropped"
    return EventCount(*(int(_number(pattern, text)) for pattern in patterns))


def _number(pattern: str, text: str) -> float:
    """Find the number that ``{}`` stands for; 0 if the text has none."""
    found = re.search(pattern.format(_NUMBER), text)
    return _float(found[1]) if found else 0.0


def _float(text: str) -> float:
    return float(text.replace(",", ""))
