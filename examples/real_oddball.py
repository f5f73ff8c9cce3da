"""
The P300 grows with the time since the last target
==================================================

The data are Alexandre Barachant's visual oddball runs (``alexandrebarachant/muse-lsl``,
``data/visual/P300/subject1``), in one ``.npz`` file in ``$MNE_VOLTERRA_DATA/oddball``:
``eeg00``, ... in µV at 256 Hz, and ``events00``, ... with 1 for a standard and 2 for a
target. The reference is Fpz, so the P300 is negative at TP9 and TP10. This is one
subject, so the result says nothing yet about people in general.
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_volterra as mv

data = np.load(next(Path(os.environ["MNE_VOLTERRA_DATA"], "oddball").glob("*.npz")))
info = mne.create_info(["TP9", "AF7", "AF8", "TP10"], 256.0, "eeg")
runs = [
    mne.io.RawArray(1e-6 * data[f"eeg{k:02}"].astype(float), info).filter(1, 20)
    for k in range(16)
]
events = [data[f"events{k:02}"] for k in range(16)]

# %%
# Margins keep what the filter spreads beyond the windows from passing for an effect of
# the interval. Without a penalty, the curves are not shrunk towards one another.
term = ("target", "target")
fit = mv.fit_erv(
    runs,
    dict.fromkeys(["standard", "target"], (-0.1, 0.8)),
    events,
    event_id={"standard": 1, "target": 2},
    order=2,
    interactions=[term],
    alpha=0,
    margins=True,
    reject={"eeg": 100e-6},
)
soon, late = (mv.Effect("target", target=seconds) for seconds in (0.7, 8))
test = mv.contrast_test(fit, runs, events, late - soon, random_state=0)
average = fit.plain_average(runs, events)["target"]
peak = np.unravel_index(average.data.argmin(), average.data.shape)
size, p = -1e6 * test.estimate.data[peak], test.p[peak]
channel = average.ch_names[peak[0]]
lower, upper = (1e6 * limit.data[peak[0]] for limit in test.confidence_band())
print(
    f"At the average's peak ({channel}), 8 s against 0.7 s: {size:.1f} µV more "
    f"(95% interval {-upper[peak[1]]:.1f} to {-lower[peak[1]]:.1f}), p = {p:.3f}"
)

# %%
# Did the response grow, or move? It is about twice as large and hardly shifted, but the
# warning says that this is no full account: its shape changes too.
change = mv.gain_and_latency(
    fit, runs, events, effect=late, reference=soon, picks=["TP9", "TP10"]
)
print(change)

# %%
# The band holds at each time taken alone. The marked times are significant after
# correction over all channels and times.
figure, axes = plt.subplots(1, 3, figsize=(11, 3.25), sharey=True, layout="constrained")
left, middle, right = axes
fit.plot_effect(*term, [0.7, 2, 8], picks=channel, axes=middle, show=False)
middle.legend(
    title="Wait since the last target (s)",
    frameon=False,
    loc="lower right",
    ncols=3,
    columnspacing=1,
    handlelength=1,
)
middle.set(title="ERV: the P300 grows with the wait", ylabel="")
left.plot(average.times, 1e6 * average.data[peak[0]], color="k")
left.set(title="Averaging: one response", ylabel=f"µV at {channel}, negative up")
difference, marked = 1e6 * test.estimate.data[peak[0]], test.mask(0.05)[peak[0]]
right.fill_between(test.times, lower, upper, color="0.85", label="95% band")
right.plot(test.times, difference, color="k")
right.plot(test.times[marked], difference[marked], "C3.", label="p ≤ 0.05")
right.legend(frameon=False, loc="upper right")
right.set(title="Difference: 8 s − 0.7 s")
for ax in (left, right):
    ax.axhline(0, color="0.8", linewidth=0.8, zorder=1)
    ax.set(xlabel="Time (s)", xlim=middle.get_xlim())
    ax.spines[["top", "right"]].set_visible(False)
left.invert_yaxis()
