"""Changes in a rhythm by frequency, and by time or channel."""

import mne
import numpy as np
from matplotlib.figure import Figure

from ..adapters.recording.space import Sensors
from ..adapters.types import Picks
from ..core.base.arithmetic import inverse_or_zero
from ..core.base.types import Array
from ..core.base.units import Unit
from .canvas import (
    Canvas,
    Limits,
    choose,
    finish,
    image,
    limit,
    make_axes,
    plain,
    power,
)

_MOST_NAMES = 64


def plot_maps(
    tfrs: dict[str, mne.time_frequency.AverageTFR],
    noise: Array,
    picks: Picks,
    vlim: Limits,
    axes: Canvas,
    show: bool,
) -> Figure:
    """Draw a time-frequency map in percent for each title, on one colour scale.

    The default channel changes most beside its ``noise``, a variance of shape
    (n_channels, n_freqs), so that no artefact stands out.
    """
    space = Sensors(next(iter(tfrs.values())).info)
    weights = inverse_or_zero(np.sqrt(noise))[..., None]
    strength = sum(power(np.nan_to_num(tfr.data * weights)) for tfr in tfrs.values())
    chosen = choose(space, picks, Unit.fixed("%"), np.asarray(strength))
    maps = [chosen.mean(tfr.data) for tfr in tfrs.values()]
    figure, panels = make_axes(axes, 1, len(tfrs))
    end = max(map(limit, maps))
    for ax, (title, tfr), values in zip(panels, tfrs.items(), maps, strict=True):
        label = "Amplitude (% of rest)" if ax is panels[-1] else None
        image(ax, tfr.times, tfr.freqs, values, label, end, vlim)
        ax.set(xlabel="Time (s)", ylabel="Frequency (Hz)")
        ax.set_title(f"{plain(title)} at {chosen.name}", wrap=True)
    return finish(figure, show)


def plot_depths(
    tfrs: dict[str, mne.time_frequency.AverageTFR],
    picks: Picks,
    vlim: Limits,
    axes: Canvas,
    show: bool,
) -> Figure:
    """Draw depth by frequency and channel for each title, on one colour scale."""
    space = Sensors(next(iter(tfrs.values())).info)
    rows = space.indices(picks)
    places, names = np.arange(len(rows)), [plain(space.names[row]) for row in rows]
    maps = [tfr.data[rows, :, 0] for tfr in tfrs.values()]
    height = max(1 + 0.13 * min(len(rows), _MOST_NAMES), 3.1)
    figure, panels = make_axes(axes, 1, len(tfrs), height)
    end, step = max(map(limit, maps)), -(-len(rows) // _MOST_NAMES)
    for ax, (title, tfr), values in zip(panels, tfrs.items(), maps, strict=True):
        label = "Modulation depth (%)" if ax is panels[-1] else None
        image(ax, tfr.freqs, places, values, label, end, vlim)
        ax.set_yticks(places[::step], names[::step], fontsize="x-small")
        ax.set(
            xlabel="Frequency (Hz)", title=plain(title), ylim=(len(rows) - 0.5, -0.5)
        )
    return finish(figure, show)
