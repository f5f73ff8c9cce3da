"""
Plan an experiment
==================

How much jitter, and how many trials, does it take to separate a cue's response from a
target's?
"""

import numpy as np

import mne_volterra as mv

windows = {"cue": (0, 1.0), "target": (0, 0.8)}
candidates = {
    f"±{jitter * 1000:.0f} ms": {
        "cue": (1.5, 2.5),
        "target": (0.5 - jitter, 0.5 + jitter),
    }
    for jitter in (0.02, 0.05, 0.3)
}
plan = mv.plan_design(candidates, windows, sfreq=100)
print("Trials that match 100 plain averages:", plan.trials_needed(100))
plan.plot()

# %%
# A sinusoid basis over a range of 0.4 s cannot be told from the cue's own kernel at
# 2.5 Hz. That defeats Hansen's solver.
rng = np.random.default_rng(0)
cues = 300 * np.arange(1, 301)
samples = np.column_stack([cues, cues + rng.integers(30, 71, 300)]).ravel()
events = np.column_stack([samples, 0 * samples, np.tile([1, 2], 300)])
check = mv.check_design(
    events,
    windows,
    sfreq=100,
    event_id={"cue": 1, "target": 2},
    order=2,
    interactions=[("target", "cue")],
    basis="fourier",
    n_basis=2,
    solver="hansen",
)
print(check)
check.plot()
