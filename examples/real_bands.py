"""
A group's time-frequency map, and its response to a block
=========================================================

The data are runs 3, 7 and 11 of any subjects in PhysioNet's EEG Motor Movement/Imagery
set (Schalk et al. 2004; Goldberger et al. 2000), which ``mne.datasets.eegbci``
downloads. Put the EDF files in ``$MNE_VOLTERRA_DATA/eegmmidb``. Each subject opens and
closes one fist for 4.1 s, and then rests for about as long.
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_volterra as mv

folder = Path(os.environ["MNE_VOLTERRA_DATA"]) / "eegmmidb"
subjects = sorted(path.name[:4] for path in folder.glob("S*R03.edf"))
blocks = {"left": "T1", "right": "T2"}


def read(subject, run):
    raw = mne.io.read_raw_edf(folder / f"{subject}R{run:02}.edf", preload=True)
    mne.datasets.eegbci.standardize(raw)
    raw.set_montage("fsaverage_1005")
    # The surface Laplacian makes the rhythm local.
    return mne.preprocessing.compute_current_source_density(raw).pick(["C3", "C4"])


study = {name: [read(name, run) for run in (3, 7, 11)] for name in subjects}

# %%
# An ERV assumes no shape for the response. Its window ends 3 s after the movement,
# which leaves a second before the next one to measure the resting amplitude.
windows = dict.fromkeys(blocks.values(), (0, 7.1))
scans = [
    mv.scan_bands(lambda x: mv.fit_erv(x, windows), runs, np.arange(6, 33, 2))
    for runs in study.values()
]
figure, axes = plt.subplots(
    2, 2, sharex=True, sharey=True, figsize=(9, 6), layout="constrained"
)
maps = {}
for row, (hand, event) in zip(axes, blocks.items(), strict=True):
    maps[hand] = tfr = mne.grand_average([scan.to_tfr(event) for scan in scans])
    for ax, channel in zip(row, tfr.ch_names, strict=True):
        tfr.plot(channel, vlim=(-30, 30), axes=ax, colorbar=False, show=False)
        ax.axvline(4.1, color="black", linestyle=":")
        ax.set_title(f"{hand.capitalize()} hand, {channel}")
        ax.label_outer()
figure.colorbar(ax.images[0], ax=axes, label="Amplitude (% of rest)")

# %%
# The response to a whole block at 15-25 Hz, with 95% confidence bands over subjects.
# Each subject's test holds their observed response, smoothed, and the group pools
# those. Some fits warn that the rebound outlasts the pause, so "rest" here is only the
# level shortly before the next block.
fits = {
    name: mv.fit_orf(runs, blocks, fmin=15, fmax=25, support="auto")
    for name, runs in study.items()
}
figure, axes = plt.subplots(1, 2, sharey=True, figsize=(9, 3.5), layout="constrained")
tests = {}
for hand in blocks:
    block = mv.Effect("block", duration=4.1, condition=hand)
    each = [mv.contrast_test(fits[s], study[s], blocks, block) for s in subjects]
    tests[hand] = test = mv.group_test(each, random_state=0)
    lower, upper = test.confidence_band()
    for k, ax in enumerate(axes):
        ax.plot(lower.times, test.estimate.data[k], label=f"{hand.capitalize()} hand")
        ax.fill_between(lower.times, lower.data[k], upper.data[k], alpha=0.25)
for ax, channel in zip(axes, lower.ch_names, strict=True):
    ax.axhline(0, color="0.6", linewidth=0.8)
    ax.axvspan(0, 4.1, color="0.93", zorder=0)
    ax.set(title=channel, xlabel="Time (s)")
axes[0].set_ylabel("Amplitude (% of rest)")
axes[0].legend()
plt.show()
