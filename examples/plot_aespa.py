"""
The AESPA protocol
==================

The analysis of Power, Reilly and Lalor (2011) on a simulated listener: ten runs of
120 s, 2 to 35 Hz, a mastoid reference, kernels averaged over runs, and each run left
out in turn. :func:`~mne_volterra.modulated_noise` makes the sound for such a study.
"""

import numpy as np

import mne_volterra as mv

sim = mv.simulate_aespa(10, duration=120, noise=15e-6, random_state=0)
# P7 and P8 are this cap's nearest electrodes to the mastoids.
runs = [raw.filter(2, 35).set_eeg_reference(["P7", "P8"]) for raw in sim.raw]
linear, quadratic = (
    mv.fit_aespa(
        runs, sim.inputs, order=order, penalty="smooth", average=True, margins=True
    )
    for order in (1, 2)
)
quadratic.plot_quadratic(picks="Fz")
quadratic.plot_validation()

# %%
# Every run's score is reported. The paper averages only the significant ones, which
# biases r upward.
scores = [
    mv.cross_validate(fit, runs, sim.inputs, cv=10) for fit in (linear, quadratic)
]
for name, r in zip(("Linear", "Quadratic"), scores, strict=True):
    at_fz = r[:, linear.ch_names.index("Fz")]
    print(f"{name}: mean r = {at_fz.mean():.3f} at Fz; by run {np.round(at_fz, 2)}")
quadratic.plot_scores(scores[1])
quadratic.plot_prediction(runs, sim.inputs, picks="Fz", tmin=10, tmax=12)
