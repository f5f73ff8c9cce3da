"""
ORF and a depth map for hand movements
======================================

The data are runs 3, 7 and 11 of subject 1 in PhysioNet's EEG Motor Movement/Imagery set
(Schalk et al. 2004; Goldberger et al. 2000), which ``mne.datasets.eegbci`` downloads.
Put the EDF files in ``$MNE_VOLTERRA_DATA/eegmmidb``. The cortical map also needs an
inverse operator for this montage, and its subject's FreeSurfer surfaces.
"""

import os
from pathlib import Path

import mne

import mne_volterra as mv

folder = Path(os.environ["MNE_VOLTERRA_DATA"])
raws = []
for run in (3, 7, 11):
    raw = mne.io.read_raw_edf(folder / f"eegmmidb/S001R{run:02}.edf", preload=True)
    mne.datasets.eegbci.standardize(raw)
    raws.append(raw.set_montage("fsaverage_1005"))
blocks = {"left": "T1", "right": "T2"}

# %%
# The surface Laplacian makes the rhythm local. This subject's rebound is slow, so the
# kernels get the whole pause, 4 s, in place of the paper's 2.
local = [mne.preprocessing.compute_current_source_density(raw) for raw in raws]
fit = mv.fit_orf(local, blocks, support="auto", picks=["C3", "C4"])
print(fit)
for channel in fit.ch_names:
    fit.plot_response(4.1, inst=local, picks=channel)

# %%
# The mean of the two hands, and their difference. That is positive where the left hand
# suppresses the rhythm more.
difference = mv.Effect("left") - mv.Effect("right")
depth = mv.modulation_depth(local, blocks)
depth.plot()
depth[difference].plot()

# %%
# On the cortex. The difference is drawn whole, since none of it survives correction.
anatomy = folder / "fsaverage5"
if anatomy.exists():
    inverse = mne.minimum_norm.read_inverse_operator(
        anatomy / "eegmmidb-fsaverage5-ico3-inv.fif"
    )
    raws = [raw.set_eeg_reference(projection=True) for raw in raws]
    depth = mv.modulation_depth(raws, blocks, inverse=inverse)
    print(depth)
    depth.plot({"top": None}, subjects_dir=anatomy / "subjects")
    depth.peak().plot()
    print(depth[difference])
    depth[difference].plot(subjects_dir=anatomy / "subjects")
