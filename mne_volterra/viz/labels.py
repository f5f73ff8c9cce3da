"""Units and names as figures and tables show them."""

import mne

from ..core.base.types import Term


def display_unit(unit: str, ch_type: str) -> tuple[float, str]:
    """Get the scaling and label for a unit in which ``{}`` stands for the channel's."""
    if "{}" not in unit:
        return 1.0, unit
    if ch_type == "source":
        return 1.0, unit.format("AU")
    defaults = mne.defaults.DEFAULTS
    label = unit.format(defaults["units"].get(ch_type, "AU"))
    return defaults["scalings"].get(ch_type, 1.0), label


def si_unit(unit: str, ch_type: str) -> str:
    """Write out such a unit for values that have not been scaled."""
    return unit.format(mne.defaults.DEFAULTS["si_units"].get(ch_type, "AU"))


def term_label(term: Term) -> str:
    """Write a term for titles and comments."""
    return term if isinstance(term, str) else " × ".join(term)
