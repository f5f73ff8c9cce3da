"""What every fit adds to an ``mne.Report``, beside its own plots."""

import numpy as np

from ..core.base.types import Array
from ..viz.canvas import plain, rows_by_type, term_label
from ..viz.scores import has_topography
from .base import ReportItems, html_table
from .mapping import KernelMapping

_MOST_TOPOGRAPHIES = 8


def topographies(fit: KernelMapping) -> ReportItems:
    """Draw each kernel with its topographies, for each type of channel on a head."""
    for kind, rows in rows_by_type(fit.space, None).items():
        if not has_topography(fit.space, rows):
            continue
        for term in list(fit)[:_MOST_TOPOGRAPHIES]:
            if isinstance(term, str):
                kernel = fit[term]
            else:
                kernel = fit[term].at(*fit[term].strongest())
            if kernel.data[rows].any() and len(kernel.times) > 2:
                figure = kernel.plot_joint(
                    picks=rows, title=plain(kernel.comment), show=False
                )
                yield f"Topography of {term_label(term)} ({kind})", figure


def best_predicted(scores: Array, names: list[str]) -> str:
    """Tabulate the five best channels' scores, shape ([n_folds,] n_channels)."""
    folds = np.atleast_2d(scores)
    table = [
        (
            names[k],
            f"r = {folds[:, k].mean():.3f}; by fold "
            f"{np.array2string(folds[:, k], precision=3)}",
        )
        for k in np.argsort(-folds.mean(0))[:5]
    ]
    return html_table(table)
