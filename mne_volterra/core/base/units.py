"""The unit of a kernel, a map or a finding."""

from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True)
class Unit:
    """A unit, by default that of the recorded signal.

    Attributes
    ----------
    label : str
        Its name, with ``{}`` standing for the channel's own unit.
    linear : bool
        Whether values grow with the signal. Only then are they scaled to µV or fT for
        display, and can they be projected or given another reference.
    """

    label: str = "{}"
    linear: bool = True

    @classmethod
    def fixed(cls, label: str) -> Self:
        """Make a unit that is the same for any channel, such as percent."""
        return cls(label, False)

    @classmethod
    def read(cls, label: str) -> Self:
        """Take a label from a file or a user, where it stands for the whole unit."""
        return cls(label, "{}" in label)


SIGNAL = Unit()
