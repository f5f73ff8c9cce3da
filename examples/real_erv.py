"""
ERV on a reaction-time task
===========================

The data are EEGLAB's tutorial recording (Delorme and Makeig 2004): ``eeglab_data.set``
and ``eeglab_data.fdt`` from ``sample_data`` in the ``sccn/eeglab`` repository. Put them
in ``$MNE_VOLTERRA_DATA/eeglab``.
"""

import os
from pathlib import Path

import mne

import mne_volterra as mv

path = Path(os.environ["MNE_VOLTERRA_DATA"], "eeglab", "eeglab_data.set")
raw = mne.io.read_raw_eeglab(path, preload=True)
raw.set_channel_types({"EOG1": "eog", "EOG2": "eog"}).filter(0.5, 20)

windows = {"square": (0, 0.8), "rt": (-0.3, 0.4)}
print(mv.check_design(raw, windows))
fit = mv.fit_erv(raw, windows)
print(fit)
scores = mv.cross_validate(fit, raw).mean(0)
print(f"Held-out r = {scores.max():.2f} at {fit.ch_names[scores.argmax()]}")

fit["square"].plot_joint()
fit["rt"].plot_joint()
fit.plot_average(raw, picks="Cz")

# %%
# Is anything left in the residuals that the model should have held?
check = mv.check_fit(fit, raw)
print(check.verdict)
check.plot()
