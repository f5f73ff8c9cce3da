"""Keep MNE from applying pending projectors to values that are not voltages."""

import mne

from ..core.base.journal import warn


class _Withheld(int):
    """A projector's ``active`` flag that is true, so MNE leaves the values alone.

    Unlike True, it equals a pending flag. ``write_evokeds`` insists on equal flags, so
    True would keep errors out of their kernel's file, and False would let
    ``read_evokeds`` project a file of errors alone. MNE writes only an int here.
    """

    def __eq__(self, other: object) -> bool:
        if isinstance(other, _Withheld):
            return True
        if not other:
            warn(
                "A FIF file has one set of projectors, and read_evokeds applies the "
                "pending ones to all it holds, even to standard errors, limits and "
                "maps. Put a kernel first and read with proj=False, save those in a "
                "file of their own, or call apply_proj() before fitting."
            )
        return not other

    def __hash__(self) -> int:
        return hash(False)


def withhold_pending(info: mne.Info) -> None:
    """Mark the pending projectors, in place, as never to be applied."""
    for projector in info["projs"]:
        projector["active"] = projector["active"] or _Withheld(True)
