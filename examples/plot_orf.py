"""
Suppression and rebound of a rhythm
===================================

Touch suppresses the 20 Hz rhythm, which rebounds when the touch ends.
"""

import numpy as np

import mne_volterra as mv

sim = mv.simulate_orf(random_state=0)
fit = mv.fit_orf(sim.raw, "touch", average=True)
print(fit)
best = fit.rank_channels()[0]
fit.plot_response([0.5, 4], inst=sim.raw, picks=best)

# %%
# The paper's nonlinear model adds an interaction of onset and offset. Each row of the
# image is its part in the response to a block of that duration.
mv.published_orf("nonlinear").plot()

# %%
# How well a sequence of blocks determines the coefficients depends on the pole.
fit.plot_pole(np.column_stack([np.arange(5, 200, 10), np.tile([0.5, 1, 2, 4], 5)]))

# %%
# Modulation depth, with the significant sensors marked.
mv.modulation_depth(sim.raw, "touch").plot()
