"""Units and names as figures and tables show them."""

import mne

from ..core.base.types import Term
from ..core.base.units import Unit


def display_unit(unit: Unit, ch_type: str) -> tuple[float, str]:
    """Get the scaling and label of a unit for one type of channel."""
    if not unit.linear:
        return 1.0, unit.label
    if ch_type == "source":
        return 1.0, unit.label.format("AU")
    defaults = mne.defaults.DEFAULTS
    label = unit.label.format(defaults["units"].get(ch_type, "AU"))
    return defaults["scalings"].get(ch_type, 1.0), label


def si_unit(unit: Unit, ch_type: str) -> str:
    """Write out a unit for values that have not been scaled."""
    return unit.label.format(mne.defaults.DEFAULTS["si_units"].get(ch_type, "AU"))


def term_label(term: Term) -> str:
    """Write a term for titles and comments."""
    return term if isinstance(term, str) else " × ".join(term)
