"""Tables that say which entry of a file holds which attribute of an object."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, Generic, TypeVar

from ...core.base.journal import listing
from .hdf5 import Record

T = TypeVar("T")


class UnknownEntryError(Exception):
    """A file holds something that this release would have to ignore."""


@dataclass(frozen=True)
class Codec(Generic[T]):
    """How to turn an object into plain values, and those back into the object."""

    write: Callable[[T], Any]
    read: Callable[[Any], T]


PLAIN: Codec[Any] = Codec(lambda value: value, lambda value: value)
#: The attribute that an entry holds, or its codec if they are named alike, or both.
Entry = str | Codec | tuple[str, Codec]


def layout(build: Callable[..., T], plain: str = "", /, **entries: Entry) -> Codec[T]:
    """Map a dataclass to a record, in which None stands for itself.

    The names given here are the file's and never change; if an attribute is renamed,
    its entry points to the new name. An entry that a file lacks takes the attribute's
    default, so a new one needs no new format version.

    Parameters
    ----------
    build : callable
        Takes the attributes as keywords.
    plain : str
        Entries, separated by spaces, that hold the plain attribute of the same name.
    **entries : str | Codec | (str, Codec)
        The other entries.
    """
    table = {name: (name, PLAIN) for name in plain.split()}
    for name, entry in entries.items():
        if isinstance(entry, Codec):
            entry = name, entry
        table[name] = (entry, PLAIN) if isinstance(entry, str) else entry
    attributes = {attribute for attribute, _ in table.values()}

    def write(value: Any) -> Record:
        if lost := [f.name for f in fields(value) if f.name not in attributes]:
            raise TypeError(
                f"Saving a {type(value).__name__} would lose {listing(lost)}. Add an "
                "entry to its layout."
            )
        return {
            name: _unless_none(codec.write, getattr(value, attribute))
            for name, (attribute, codec) in table.items()
        }

    def read(record: Record) -> T:
        require_known(record, set(table))
        return build(
            **{
                attribute: _unless_none(codec.read, record[name])
                for name, (attribute, codec) in table.items()
                if name in record
            }
        )

    return Codec(write, read)


def require_known(record: Record, known: set[str]) -> None:
    """Refuse entries of a later release, since they may change what the rest means."""
    if unknown := [k for k in record if k not in known and record[k] is not None]:
        raise UnknownEntryError(
            f"holds {listing(unknown)}, which this release does not know. Upgrade "
            "mne-volterra."
        )


def optional(codec: Codec[T]) -> Codec[T | None]:
    """Let None stand for itself."""
    return Codec(partial(_unless_none, codec.write), partial(_unless_none, codec.read))


def later(get: Callable[[], Codec[T]]) -> Codec[T]:
    """Stand for a codec that is not made yet, as one that holds its own kind."""
    return Codec(lambda value: get().write(value), lambda record: get().read(record))


def list_of(codec: Codec[T]) -> Codec[list[T]]:
    """Apply a codec to each item of a list."""
    return Codec(
        lambda items: [codec.write(item) for item in items],
        lambda items: [codec.read(item) for item in items],
    )


def dict_of(codec: Codec[T]) -> Codec[dict[Any, T]]:
    """Apply a codec to each value of a dict."""
    return Codec(
        lambda items: {key: codec.write(item) for key, item in items.items()},
        lambda items: {key: codec.read(item) for key, item in items.items()},
    )


def one_of(**choices: tuple[type, Codec]) -> Codec[Any]:
    """Keep an object of one of several classes, under the name of its own."""

    def write(value: object) -> Record:
        name = next(n for n, (kind, _) in choices.items() if type(value) is kind)
        return {name: choices[name][1].write(value)}

    def read(record: Record) -> Any:
        require_known(record, set(choices))
        ((name, value),) = record.items()
        return choices[name][1].read(value)

    return Codec(write, read)


def _unless_none(convert: Callable[[Any], T], value: object) -> T | None:
    return None if value is None else convert(value)
