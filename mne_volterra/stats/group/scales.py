"""Point out subjects whose values are not on one scale, or have no sign."""

import numpy as np

from ...core.base.journal import warn
from ...results.poolable import some, unlike
from ..resampling.scope import Baseline
from .cohort import Cohort

# No subject's response is this many times the usual one's, or that much smaller.
_OTHER_UNIT = 100
# Noise-normalised sources are comparable while the noise differs by less than this.
_SAME_GAIN = 1.2
# From this many values, signed ones would not all be positive.
_MANY = 12


def warn_of_scales(cohort: Cohort, compares: bool, baseline: Baseline) -> None:
    """Check what only the values show, for a mean or for a test that ``compares``."""
    samples = (cohort.whole or cohort).samples
    if found := unlike({name: sample.settings for name, sample in samples.items()}):
        if cohort.source in ("depth maps", "scores"):
            what = cohort.source.split()[-1]
            warn(f"The {what} were made differently: {found}. Make them all alike.")
        elif baseline is None:
            warn(
                f"The results differ in their baseline: {found}. That shifts a whole "
                "response. Give all the same, or pass baseline= here."
            )
    waves = {name: s.waveform for name, s in samples.items() if s.waveform is not None}
    method = cohort.localisation and cohort.localisation.method
    if compares and method in ("dSPM", "sLORETA") and waves:
        gains = [each.noise_gain for each in waves.values()]
        if max(gains) > _SAME_GAIN * min(gains):
            warn(
                f"{method} values grow with the number of trials, which differs "
                f"{max(gains) / min(gains):.2g}-fold in effect between these results, "
                "and can pass for a difference. Test with method='eLORETA' or 'MNE'."
            )
    if cohort.source not in ("Evokeds", "source estimates"):
        return
    sizes = np.array(
        [np.nanmax(np.abs(each.data), initial=0) for each in waves.values()]
    )
    usual = np.median(sizes)
    odd = (sizes > _OTHER_UNIT * usual) | ((sizes > 0) & (_OTHER_UNIT * sizes < usual))
    if usual and odd.any():
        warn(
            f"{some(waves, odd)} is over {_OTHER_UNIT} times larger or smaller than "
            "the others. Check that all are in the same unit."
        )
    first = next(iter(samples.values())).wrapper
    is_field = first.unit.linear and not (
        first.envelope or first.space.quantity.envelope
    )
    if (
        is_field
        and usual
        and not compares
        and baseline is None
        and all(
            each.data.size >= _MANY and not (each.data < 0).any()
            for each in waves.values()
        )
    ):
        warn(
            f"These {cohort.source} are never negative, as magnitudes are not, so they "
            "are above zero whatever the effect. Compare two conditions with versus= "
            "and paired=True, or project with pick_ori='normal'."
        )
