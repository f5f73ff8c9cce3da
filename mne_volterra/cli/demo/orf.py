"""The demo of a rhythm that touch suppresses."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from ...core.base.types import Array
from ...orf.depth.fit import modulation_depth
from ...orf.fit import fit_orf
from ...orf.result import ORFFit
from ...simulation import Simulation, simulate_orf
from ...viz.canvas import make_axes
from .exhibit import Exhibit, add_legend, compare, microvolts, print_recovery

_CHANNEL = "C3"
_DEPTH = 30.0


def touches() -> Iterator[Exhibit]:
    """Model the suppression and rebound of a rhythm, and find where it lies."""
    sim = simulate_orf(depth=_DEPTH, noise=5e-6, random_state=0)
    fit = fit_orf(sim.raw, sim.inputs)
    print_recovery(sim, fit)
    yield _responses(sim, fit)
    yield _maps(sim)


def _planted(sim: Simulation, duration: float, times: Array) -> Array:
    """Compute the true envelope's change around one block, in µV."""
    onset, offset = (microvolts(kernel, _CHANNEL) for kernel in sim.kernels.values())
    end = np.abs(times - duration).argmin()
    boxcar = (times >= 0) & (np.arange(len(times)) < end)
    response = np.convolve(boxcar, onset) + np.convolve(np.eye(len(times))[end], offset)
    return np.convolve(response, np.full(10, 0.1), "same")[: len(times)]


def _responses(sim: Simulation, fit: ORFFit) -> Exhibit:
    boxcar = fit_orf(sim.raw, sim.inputs, model="boxcar")
    figure, axes = make_axes(None, 1, 2, figsize=(10, 3.25), sharey=True)
    for ax, duration in zip(axes, (1.0, 4.0), strict=True):
        responses = [each.block_response(duration) for each in (fit, boxcar)]
        times = responses[0].times
        curves = [_planted(sim, duration, times)]
        curves += [microvolts(response, _CHANNEL) for response in responses]
        title = f"{duration:g} s touch, {_CHANNEL}"
        compare(ax, times, curves, ("ORF", "Boxcar"), title, "Change in envelope (µV)")
        ax.axvspan(0, duration, color="0.93", zorder=-1)
    axes[1].set_ylabel("")
    add_legend(axes[1])
    return Exhibit(
        "Suppression and rebound",
        figure,
        "A 20 Hz rhythm falls during touch (grey) and rebounds after it. The usual "
        "boxcar misses the delay and the rebound; one ORF predicts both for any "
        "duration.",
    )


def _maps(sim: Simulation) -> Exhibit:
    inverse, source = sim.make_inverse(), 1000 * sim.dipoles["onset"]
    regressors: dict[str, ORFFit | Literal["boxcar"]] = {
        "ORF": fit_orf(sim.raw, sim.inputs, picks=[_CHANNEL]),
        "Boxcar": "boxcar",
    }
    figure, axes = make_axes(None, 2, 3, figsize=(11, 6.5))
    found = []
    for row, (name, orf) in zip((axes[:3], axes[3:]), regressors.items(), strict=True):
        depth = modulation_depth(sim.raw, sim.inputs, orf=orf, inverse=inverse)
        depth.plot(src=sim.forward["src"], vlim=(-_DEPTH, _DEPTH), axes=row, show=False)
        for ax, plane in zip(row, ([0, 1], [1, 2], [0, 2]), strict=True):
            ax.plot(*source[plane], "w+", markersize=14, markeredgewidth=2.5)
            ax.set_title(f"{name}, {ax.get_title()}")
        peak = depth.peak()
        error = np.linalg.norm(1000 * sim.forward["source_rr"][peak.index] - source)
        found.append(
            f"{peak.depth:.0f}% deep (t = {peak.t:.0f}), {error:.0f} mm from it"
        )
    print(f"  Depth map, against a source of {_DEPTH:.0f}%: {found[0]}")
    return Exhibit(
        "Where the rhythm is modulated",
        figure,
        "Slices through the deepest point of a spherical head. The cross is the "
        f"planted source, {_DEPTH:.0f}% deep. With the ORF as regressor the peak is "
        f"{found[0]}; with the boxcar, {found[1]}. Depth is a ratio, so it spreads "
        "wherever the source dominates.",
    )
