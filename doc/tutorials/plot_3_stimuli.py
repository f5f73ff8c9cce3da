"""
A continuous stimulus
=====================

**Does the brain follow an attended sound more strongly than an ignored one?**

A continuous sound has no events to average around. Auditory evoked spread spectrum
analysis (AESPA) estimates the response to each moment of it, which is also called a
temporal response function. It serves for speech and for flicker alike. We will
arrive at this figure:

.. image:: images/sphx_glr_plot_3_stimuli_003.png
   :alt: The responses to an attended and an ignored sound, and where they differ
"""

# %%
# The recording
# -------------
# Four simulated runs, in which the response to one sound is half that to the other.
# Yours can be a list of ``Raw``, or ``Epochs``. A stimulus is an array for each run or
# epoch at the data's rate, or a :class:`~mne_volterra.Stimulus` at any other.
import matplotlib.pyplot as plt

import mne_volterra as mv

# sphinx_gallery_thumbnail_number = 3
first, second = (
    mv.simulate_aespa(4, duration=60, noise=8e-6, random_state=k) for k in (0, 1)
)
runs = [
    one.apply_function(lambda x, y=other: x + 0.5 * y.get_data(), channel_wise=False)
    for one, other in zip(first.raw, second.raw, strict=True)
]
sounds = {"attended": first.inputs, "ignored": second.inputs}

# %%
# Estimate the responses
# ----------------------
# ``tmin`` and ``tmax`` are the lags in seconds. The penalty is cross-validated. Each
# response is an :class:`mne.Evoked`.
fit = mv.fit_aespa(runs, sounds, tmin=-0.1, tmax=0.35, margins=True)
print(fit)
fit["attended"].plot_joint()

# %%
# Does the model predict runs that it has not seen?
print(mv.permutation_test(fit, runs, sounds, random_state=0))

# %%
# Test the difference
# -------------------
# The p-values are corrected over all channels and times. With one stimulus, test it
# against zero: ``contrast="stimulus"``. A slow stimulus, such as speech, smears the
# tested response over neighbouring lags, negative ones too; the summary then says so.
difference = mv.Effect("attended") - mv.Effect("ignored")
test = mv.contrast_test(fit, runs, sounds, difference, random_state=0)
print(test)
test.plot()

# %%
# A figure for the paper
# ----------------------
errors = mv.bootstrap(fit, runs, sounds, random_state=0).to_data_frame("FC1")
figure, ax = plt.subplots(figsize=(6, 3), layout="constrained")
for name, own in errors.groupby("term"):
    ax.plot(own.time, 1e6 * own.value, label=name)
    ax.fill_between(own.time, 1e6 * own.lower, 1e6 * own.upper, alpha=0.3)
marked = test.times[test.mask(0.05)[test.ch_names.index("FC1")]]
ax.plot(marked, [ax.get_ylim()[0]] * len(marked), "ks", markersize=3, label="p ≤ 0.05")
ax.set(xlabel="Lag (s)", ylabel="µV / unit", title="FC1, with 95% bands")
ax.spines[["top", "right"]].set_visible(False)
ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
print(fit.methods())

# %%
# Is the response linear?
# -----------------------
# ``order=2`` adds a kernel for how two moments of a sound act together. Ask whether
# that predicts new runs better. Both fits have ``margins``, so a linear response that
# outlasts the window cannot pass for a quadratic one.
quadratic = mv.fit_aespa(
    runs, sounds, tmin=-0.1, tmax=0.35, order=2, resolution=0.03, margins=True
)
print(mv.compare_models(quadratic, fit, runs, sounds, random_state=0))

# %%
# Next: :doc:`audio files, words and backward models </aespa>`, and
# :doc:`other listeners as a prior </priors>`.
