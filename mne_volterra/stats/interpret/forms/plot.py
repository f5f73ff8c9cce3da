"""Draw the forms' shares, and the settings that were chosen."""

from collections.abc import Collection

import numpy as np
from matplotlib.axes import Axes

from ....core.base.types import Array
from .candidates import Form
from .intervals import Interval

_NAMED, _OTHER, _GUIDE = "C0", "0.6", "0.8"
_GAIN = "Gain in held-out R²"


def draw_bars(
    ax: Axes,
    values: dict[str, tuple[float, Interval]],
    named: Collection[str | None],
    title: str,
    are_shares: bool,
) -> None:
    """Draw shares or gains with their intervals, and colour the ``named`` forms."""
    for row, (name, (value, interval)) in enumerate(values.items()):
        ax.barh(row, value, 0.6, color=_NAMED if name in named else _OTHER)
        ax.plot(interval, [row, row], color="k", linewidth=1)
    ax.axvline(0, color="k", linewidth=0.8)
    if are_shares:
        ax.axvline(1, color=_GUIDE, linestyle="--", zorder=0)
    labels = ["Left over" if name == "left" else name.title() for name in values]
    ax.set_yticks(range(len(values)), labels)
    ax.invert_yaxis()
    ax.locator_params("x", nbins=5)
    what = "Share of the quadratic gain" if are_shares else _GAIN
    _label(ax, title.capitalize(), f"{what} (95% interval)", "")


def draw_curve(ax: Axes, form: Form | None, by_fold: list[Form], named: bool) -> None:
    """Draw the compression chosen on all data, over that of each training set."""
    if form is None:
        ax.text(0.5, 0.5, "A stimulus with two values\nhas no compression", ha="center")
        ax.set_axis_off()
        return
    x = np.linspace(0, np.sqrt(3), 200) ** 2  # densest where the curves are steep
    ax.plot(x, x, "--", color=_GUIDE, label="Linear")
    for k, each in enumerate([*by_fold, form]):
        style: dict = {"linewidth": 0.7, "label": None if k else "Each training set"}
        if k == len(by_fold):
            style = {"linewidth": 2, "label": "All data"}
        y = each.curve(x) / each.curve(np.ones(1))
        ax.plot(x, y, color=_NAMED if named else _OTHER, **style)
    ax.legend(frameon=False, fontsize="small")
    shifted = any(levels.floor for levels in form.levels.values())
    what = "Stimulus above its minimum" if shifted else "Stimulus"
    kind = "Expansion" if form.expands else "Compression"
    title = f"{kind}: {str(form).partition(',')[0]}"
    _label(ax, title, f"{what} (1 = its mean)", "Transformed stimulus")


def draw_time_constants(ax: Axes, tried: Array, form: Form, named: bool) -> None:
    """Draw the gain of adaptation at each time constant, and mark the chosen one."""
    ax.axhline(0, color=_GUIDE, linewidth=0.8)
    ax.axvline(form.value, color=_GUIDE, linestyle="--")
    ax.semilogx(*tried, "o-", color=_NAMED if named else _OTHER)
    ax.set_xticks(tried[0, ::2], [f"{value:g}" for value in tried[0, ::2]])
    ax.minorticks_off()
    title = f"Adaptation: {form.value:g} s"
    _label(ax, title, "Time constant (s)", "Gain in cross-validated R²")


def _label(ax: Axes, title: str, xlabel: str, ylabel: str) -> None:
    ax.set(title=title, xlabel=xlabel, ylabel=ylabel)
    ax.spines[["top", "right"]].set_visible(False)
