"""
A quadratic response to flicker
===============================

The data are subject 1 of Thielen et al. (2021), doi:10.34973/9txv-z787, as packaged in
``pyntbci`` 1.8.3: 100 trials of 20 pseudo-random binary codes. Put
``thielen2021_sub-01.npz`` in ``$MNE_VOLTERRA_DATA/cvep``.
"""

import os
from pathlib import Path

import mne
import numpy as np

import mne_volterra as mv

data = np.load(Path(os.environ["MNE_VOLTERRA_DATA"], "cvep", "thielen2021_sub-01.npz"))
names = ["Fpz", "T7", "O1", "POz", "Oz", "Iz", "O2", "T8"]
info = mne.create_info(names, 240.0, "eeg").set_montage("fsaverage_1005")
# The first 0.5 s hold the response to the start of the flicker.
epochs = mne.EpochsArray(data["X"][..., 120:], info)
codes = np.tile(data["V"][data["y"]], 5)[:, 120:]

# %%
# Trials that showed the same code share a fold, so the scores are for unseen codes.
linear, quadratic = (
    mv.fit_aespa(epochs, codes, tmin=0, tmax=0.3, order=order, margins=True)
    for order in (1, 2)
)
print(quadratic)
comparison = mv.compare_models(quadratic, linear, epochs, codes, random_state=0)
print(f"Linear r = {comparison.baseline_scores.max():.2f}")
print(f"Quadratic r = {comparison.scores.max():.2f}, p = {comparison.p.min():.3f}")

quadratic.plot_quadratic()
quadratic.plot_prediction(epochs, codes, tmin=2, tmax=3.5)
