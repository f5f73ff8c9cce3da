"""Match a prior to the channels of the data that are being fitted."""

from dataclasses import replace

import numpy as np

from ..adapters.recording.agreement import (
    compare_references,
    known_reference,
    require_same_types,
)
from ..adapters.recording.quantity import Quantity, require_same_quantity
from ..adapters.recording.space import Sensors, Sources, Space
from ..core.base.journal import listing
from ..core.base.usage import Usage
from ..core.fitting.ensemble import Ensemble
from .fit import VolterraFit
from .origin import Origin
from .poolable import Member, check_prior


def match_prior(
    prior: VolterraFit | None,
    kind: type[VolterraFit],
    space: Space,
    quantity: Quantity | None = None,
) -> Ensemble | None:
    """Get the prior's estimator over the channels of ``space``, in their order."""
    if prior is None:
        return None
    if not isinstance(prior, kind):
        raise TypeError(
            f"prior must be an {kind.__name__}, such as average_fits of other "
            f"subjects; got {type(prior).__name__}."
        )
    who = "The data and the prior"
    if quantity is not None:
        require_same_quantity([quantity, prior.quantity], who)
    rows = {name: row for row, name in enumerate(prior.ch_names)}
    if lacking := [name for name in space.names if name not in rows]:
        raise ValueError(
            f"The prior lacks {listing(lacking, 8)}; it has {listing(rows, 8)}. Leave "
            "those out with picks, or interpolate them in the prior's subjects."
        )
    theirs = prior.space
    if isinstance(space, Sensors) and isinstance(theirs, Sensors):
        require_same_types([space.info, theirs.info], space.names, who)
        references = [known_reference(each, False) for each in (space, theirs)]
        compare_references(references, space.names, who, refuse=False)
        check_prior(
            Member(Origin.of(space, Usage(), []), space),
            Member(
                replace(prior.origin, quantity=space.quantity, margins=None), theirs
            ),
        )
    subjects = {each.subject for each in (space, theirs) if isinstance(each, Sources)}
    if len(subjects) > 1:
        raise ValueError(
            f"{who} lie in the source spaces of {listing(subjects)}. Morph them to one."
        )
    return Ensemble([prior.estimator], [np.array([rows[n] for n in space.names])])
