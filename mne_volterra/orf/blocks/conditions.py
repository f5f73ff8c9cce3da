"""Which markers make up each kind of block."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

from ...adapters.markers.markers import as_names, carries_markers, per_run
from ...adapters.types import Blocks
from ...core.base.journal import listing
from ...core.base.limits import check_limit

#: The blocks, or those of each condition.
ConditionBlocks: TypeAlias = Blocks | Mapping[str, Blocks]
#: The rows of a table that are blocks, or those of each condition.
RowNames: TypeAlias = str | list[str] | Mapping[str, str | list[str]] | None
#: The marker names of each condition; None where its blocks were given as times.
Conditions: TypeAlias = dict[str, list[str] | None]


class Source(NamedTuple):
    """Blocks as they were given, and the names that select among them."""

    inputs: Blocks
    names: list[str] | None


def name_conditions(blocks: ConditionBlocks, rows: RowNames) -> Conditions:
    """Find the conditions in whichever argument is a dict."""
    if isinstance(blocks, Mapping):
        if rows is not None:
            raise ValueError(
                "blocks already names the conditions. Leave conditions out."
            )
        _check(blocks)
        return {name: as_names(own) for name, own in blocks.items()}
    if not isinstance(rows, Mapping):
        return {}
    _check(rows)
    if not (_are_markers(blocks) and all(map(as_names, rows.values()))):
        raise ValueError(
            "A dict of conditions names rows of the table or Annotations given as "
            "blocks. For the data's own annotations, pass the dict as blocks."
        )
    return {name: as_names(own) for name, own in rows.items()}


def sources(
    inputs: ConditionBlocks, names: list[str] | None, conditions: Conditions | None
) -> dict[str | None, Source]:
    """Tell where each condition's blocks are, given the names used in fitting."""
    if isinstance(inputs, Mapping):
        _check(inputs)
        if conditions and (unknown := [n for n in inputs if n not in conditions]):
            raise ValueError(
                f"The fit has no condition {listing(unknown)}. Its conditions are "
                f"{listing(sorted(conditions))}."
            )
        return {
            name: Source(own, as_names(own) or (conditions or {}).get(name))
            for name, own in inputs.items()
        }
    if not conditions:
        return {None: Source(inputs, as_names(inputs) or names)}
    if inputs is None or (all(conditions.values()) and _are_markers(inputs)):
        return {name: Source(inputs, own) for name, own in conditions.items()}
    raise ValueError(
        f"The fit has the conditions {listing(conditions)}. Pass a dict with the "
        "blocks of each."
    )


def _are_markers(blocks: Blocks) -> bool:
    return all(map(carries_markers, per_run(blocks, None, "blocks")))


def _check(conditions: Mapping[str, Blocks]) -> None:
    if not conditions or not all(isinstance(name, str) and name for name in conditions):
        raise ValueError(
            "A dict of blocks needs conditions named by strings, such as "
            f"{{'left': 'T1', 'right': 'T2'}}; got the keys {list(conditions)}."
        )
    check_limit(
        "conditions", len(conditions), "The dict of blocks", "Join similar ones"
    )
    for name, own in conditions.items():
        if own is None or (isinstance(own, list | tuple) and not own):
            raise ValueError(
                f"The condition {name!r} is empty. Give its blocks, or leave it out."
            )
