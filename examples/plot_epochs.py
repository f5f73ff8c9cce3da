"""
From Raw and Epochs to a report
===============================

The Epochs of a study hold its event names, its metadata and its rejections. When
responses overlap, fit the Raw with those Epochs as its events. Then clean the Epochs as
you would with ``ica.apply``, and carry on with MNE.
"""

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_volterra as mv

# A reaction-time task, in which a few trials have an artefact.
sim = mv.simulate_erv(200, noise=2e-6, random_state=0)
raw = sim.raw
events, event_id = mne.events_from_annotations(raw)
for sample in events[20::70, 0]:
    raw[:2, sample : sample + 20] = raw[:2, sample : sample + 20][0] + 2e-4

metadata, rows, row_id = mne.epochs.make_metadata(
    events, event_id, 0, 0.9, raw.info["sfreq"], row_events="stimulus"
)
metadata["side"] = np.random.default_rng(0).choice(["left", "right"], len(rows))
epochs = mne.Epochs(
    raw, rows, row_id, -0.2, 0.9, metadata=metadata, reject={"eeg": 1e-4}, preload=True
)

# %%
# Fit the Raw. The Epochs lend the column ``side``, and the stretches of the rejected
# ones are left out. The button presses were never epoched: they are found in the Raw.
windows = {"stimulus": (-0.1, 0.8), "response": (-0.3, 0.4)}
fit = mv.fit_erv(
    raw,
    windows,
    epochs,
    formulas={"stimulus": "side"},
    order=2,
    interactions=[("response", "stimulus")],  # the press changes with reaction time
    n_basis=1,
    alpha=0,
)
print(fit)

# %%
# Take the response to the button press out of every trial. The result is what cleaning
# the Raw and cutting it again would give, with the same baseline and metadata. With
# trials sorted by reaction time, the slanted band goes and the upright ones stay.
clean = fit.apply(epochs, remove="response")
trials = fit.plot_trials(epochs, keep="stimulus", sort_by="response")

# %%
# The cleaned Epochs go into any MNE function: here, a source estimate. At the dipole
# that answers the button press, what is left is noise, and what spreads there from the
# sources of the stimulus's response.
inverse = sim.make_inverse()
distances = np.linalg.norm(sim.forward["source_rr"] - sim.dipoles["response"], axis=1)
sources, ax = plt.subplots(layout="constrained")
averages = {
    "recorded": epochs.average(),
    "cleaned": clean.average(),
    "planted stimulus response": sim.kernels["stimulus"],
}
for label, evoked in averages.items():
    stc = mne.minimum_norm.apply_inverse(evoked, inverse, method="MNE")
    ax.plot(stc.times, 1e9 * stc.data[distances.argmin()], label=label)
ax.set(xlabel="Time (s)", ylabel="Current (nAm)", title="At the motor dipole")
ax.legend()

# %%
# One report holds the fit with its methods, the single trials and the sources.
# ``report.save("report.html")`` writes it.
report = mne.Report(title="Stimulus without the button press")
fit.add_to_report(report)
report.add_figure(trials, "Single trials")
report.add_figure(sources, "Source estimate")
print(report)
