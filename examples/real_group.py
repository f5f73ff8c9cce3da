"""
Left against right hand, over twelve subjects
=============================================

From the recordings to what a paper reports: a corrected map on the cortex, its peaks
and a methods paragraph.

The data are runs 3, 7 and 11 of subjects 1 to 3 and 6 to 14 in PhysioNet's EEG Motor
Movement/Imagery set (Schalk et al. 2004; Goldberger et al. 2000), which
``mne.datasets.eegbci`` downloads. Put the EDF files in ``$MNE_VOLTERRA_DATA/eegmmidb``.
All subjects share one inverse operator for this montage, on the ``fsaverage5`` brain.
With their own brains, call ``morph`` on each map.
"""

import os
from pathlib import Path

import mne

import mne_volterra as mv

folder = Path(os.environ["MNE_VOLTERRA_DATA"])
anatomy = folder / "fsaverage5"
inverse = mne.minimum_norm.read_inverse_operator(
    anatomy / "eegmmidb-fsaverage5-ico3-inv.fif"
)

# %%
# Map the depth of the beta rhythm in each subject, in the default band of 17 to 23 Hz.
blocks, depths = {"left": "T1", "right": "T2"}, {}
for subject in (f"S{number:03}" for number in (1, 2, 3, *range(6, 15))):
    files = [folder / f"eegmmidb/{subject}R{run:02}.edf" for run in (3, 7, 11)]
    raws = [mne.io.read_raw_edf(file, preload=True) for file in files]
    for raw in raws:
        mne.datasets.eegbci.standardize(raw)
        raw.set_montage("fsaverage_1005").set_eeg_reference(projection=True)
    depths[subject] = mv.modulation_depth(raws, blocks, inverse=inverse)

# %%
# The difference is positive where the left hand suppresses the rhythm more. Twelve
# subjects have 2,048 patterns of signs, and all are used, so no seed is needed.
difference = mv.Effect("left") - mv.Effect("right")
test = mv.group_test(depths, difference, correction="tfce", n_permutations=2048)
test.plot(subjects_dir=anatomy / "subjects")
test.plot()
peaks = test.peaks(subjects_dir=anatomy / "subjects")
print(test, peaks.to_string(), test.methods(), sep="\n\n")
