"""
Events that overlap
===================

**Does the brain's response to a button press depend on how long the decision took?**

The press follows the stimulus so closely that their responses overlap, and an average
around either holds both. The event-related Volterra model (ERV) separates them, and
lets one change with the interval to the other. We will arrive at this figure:

.. image:: images/sphx_glr_plot_1_events_003.png
   :alt: The response after fast and slow decisions, and where they differ
"""

# %%
# The recording
# -------------
# A simulated one, so that nothing needs downloading. Yours can be any ``Raw``, or a
# list of runs, with annotations that name the events. High-pass filter it first.
import matplotlib.pyplot as plt
import mne

import mne_volterra as mv

# sphinx_gallery_thumbnail_number = 3
raw = mv.simulate_erv(noise=2e-6, random_state=0).raw
print(raw.annotations)

# %%
# Separate the responses
# ----------------------
# Give each event a window in seconds that holds its whole response. The summary says
# what was used, and what was dropped. ``reject`` is a peak-to-peak limit on every
# second and channel: suit it to your data, or leave it out.
windows = {"stimulus": (-0.1, 0.8), "response": (-0.3, 0.4)}
fit = mv.fit_erv(raw, windows, reject={"eeg": 100e-6})
print(fit)
fit.plot_average(raw, picks="Pz")

# %%
# Before going on, ask whether the model has missed anything: a response that outlasts
# its window, an offset, another event, or a run with a wrong clock.
print(mv.check_fit(fit, raw).verdict)

# %%
# Let the response depend on the interval
# ---------------------------------------
# The term ``("response", "stimulus")`` is the change in the first with the time since
# the second. ``n_basis=1`` makes that change a straight line; more allow a curve. For
# the time since the last event of the same kind, name it twice.
#
# A filter spreads each response beyond its window, and what spills into the next
# window looks like an effect of the interval. ``margins=True`` models that spill.
# ``alpha=0`` turns the default penalty off, so that we plot exactly what we test.
term = ("response", "stimulus")
fit = mv.fit_erv(
    raw, windows, order=2, interactions=[term], n_basis=1, alpha=0, margins=True
)

# %%
# Test the difference
# -------------------
# An :class:`~mne_volterra.Effect` is a response that the model predicts, and effects
# subtract. Two kinds of event would be ``mv.Effect("target") - mv.Effect("standard")``.
# The p-values are corrected over all channels and times.
fast, slow = (mv.Effect("response", stimulus=seconds) for seconds in (0.32, 0.52))
test = mv.contrast_test(fit, raw, contrast=slow - fast, random_state=0)
print(test)
test.plot()

# %%
# A figure for the paper
# ----------------------
# Every response is an :class:`mne.Evoked`, so MNE's plots take it, and ours take axes.
figure, (left, right) = plt.subplots(
    1, 2, figsize=(8, 3), width_ratios=[2, 1], layout="constrained"
)
fit.plot_effect(*term, [0.32, 0.52], picks="Fz", axes=left, show=False)
marked = test.times[test.mask(0.05)[test.ch_names.index("Fz")]]
left.axvspan(marked.min(), marked.max(), color="0.92", zorder=-1)
left.set_title("Press, at Fz (grey: p ≤ 0.05)")
moment = test.estimate.time_as_index(0.1, use_rounding=True)[0]
image, _ = mne.viz.plot_topomap(
    1e6 * test.estimate.data[:, moment],
    test.estimate.info,
    mask=test.mask(0.05)[:, moment],
    axes=right,
    show=False,
)
right.set_title("Slow − fast, at 0.1 s")
figure.colorbar(image, label="µV", shrink=0.7)

# %%
# The numbers, and the words
# --------------------------
print(test.to_data_frame().nlargest(3, "t").drop(columns="contrast"))
print(fit.methods())

# %%
# Next: :doc:`conditions and covariates </formulas>`,
# :doc:`several subjects </contrasts>`, and
# :doc:`events from a log or a trigger channel </inputs>`.
