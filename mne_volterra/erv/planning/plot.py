"""Figures of design checks and plans."""

import numpy as np
from matplotlib.figure import Figure

from ...core.base.types import Array, Term
from ...viz.canvas import Canvas, finish, make_axes, plain, term_label
from ..fitting.identifiability import INFLATION_LIMIT


def plot_design(
    freqs: Array,
    values: Array,
    condition: Array,
    singular_freqs: Array,
    variance_inflation: dict[Term, float],
    axes: Canvas,
    show: bool,
) -> Figure:
    """Draw singular values and condition by frequency, and inflation by kernel."""
    figure, (left, middle, right) = make_axes(axes, 1, 3)
    singular = np.isin(freqs, singular_freqs)
    left.semilogy(
        freqs,
        np.where(values > 1e-8 * values.max(), values, np.nan),
        color="C0",
        linewidth=0.8,
    )
    left.set(xlabel="Frequency (Hz)", ylabel="Singular values of Q(f)")
    middle.plot(freqs, np.where(singular, np.nan, condition), color="k")
    middle.set(xlabel="Frequency (Hz)", ylabel="Condition number", xlim=left.get_xlim())
    if not singular.all():
        middle.set_yscale("log")
    if singular.any():
        top = middle.get_xaxis_transform()
        middle.plot(
            singular_freqs,
            np.full(singular.sum(), 0.97),
            "v",
            color="C3",
            transform=top,
            label="Singular",
        )
        middle.legend(frameon=False, loc="center right")

    inflation = np.array(list(variance_inflation.values()))
    end = 3 * inflation[np.isfinite(inflation)].max(initial=INFLATION_LIMIT)
    bars = right.barh(
        [plain(term_label(term)) for term in variance_inflation],
        np.minimum(inflation, end),
        color=np.where(inflation > INFLATION_LIMIT, "C3", "C0"),
        log=True,
    )
    right.bar_label(bars, [f"{value:.3g}" for value in inflation], padding=2)
    right.axvline(INFLATION_LIMIT, color="0.5", linestyle=":")
    right.set(xlabel="Variance inflation", xlim=(0.5, 3 * end))
    right.invert_yaxis()
    return finish(figure, show)


def plot_plan(
    n_trials: Array, effective: dict[str, Array], axes: Canvas, show: bool
) -> Figure:
    """Draw each candidate's effective number of averages."""
    figure, (ax,) = make_axes(axes, 1, 1, figsize=(5.5, 3.6))
    ax.plot(n_trials, n_trials, color="0.6", linestyle="--", label="No overlap")
    for name, values in effective.items():
        ax.plot(n_trials, values, "o-", label=plain(name))
    ax.set(xlabel="Trials recorded", ylabel="Equivalent plain averages")
    ax.legend(frameon=False)
    return finish(figure, show)
