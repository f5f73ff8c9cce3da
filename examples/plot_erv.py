"""
Separate stimulus and response
==============================

In a reaction-time task the responses to the stimulus and to the button press overlap,
and the second depends on how long the first came before it.
"""

import mne

import mne_volterra as mv

sim = mv.simulate_erv(noise=2e-6, random_state=0)
windows = {"stimulus": (-0.1, 0.8), "response": (-0.3, 0.4)}
term = ("response", "stimulus")
fit = mv.fit_erv(
    sim.raw, windows, order=2, interactions=[term], n_basis=1, alpha=0, margins=True
)
print(fit)

# %%
# The plain average mixes the two responses. The kernels do not.
fit.plot_average(sim.raw, picks="Pz")

# %%
# The second-order kernel is the change in the response with reaction time.
fit[term].plot()
fit.plot_intervals(term, [0.3, 0.4, 0.5, 0.6])

# %%
# ``apply`` takes the other event's response out of single trials. The result is
# Epochs, for any later step: here, the envelope of the alpha band.
events, ids = mne.events_from_annotations(sim.raw)
metadata, events, ids = mne.epochs.make_metadata(
    events, ids, 0, 0.8, sim.raw.info["sfreq"], row_events="stimulus"
)
epochs = mne.Epochs(sim.raw, events, ids, -0.2, 1.05, metadata=metadata, baseline=None)
fit.plot_trials(epochs, keep="stimulus", sort_by="response")

clean = fit.apply(epochs, keep="stimulus")
alpha = clean.apply_function(
    mv.array_envelope, channel_wise=False, sfreq=100, fmin=8, fmax=13
)
print(alpha.average())
