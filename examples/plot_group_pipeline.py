"""
From Raw to a group source map
==============================

A whole study: preprocess, fit each subject, test across subjects, and find the sources.
The simulated subjects share one head. With real ones, call ``depth.morph`` before
averaging.
"""

import mne

import mne_volterra as mv

sims = {f"sub-{k}": mv.simulate_orf(24, sfreq=100, random_state=k) for k in range(6)}
raws = {name: sim.raw.filter(1, 40) for name, sim in sims.items()}
forward, info = sims["sub-0"].forward, raws["sub-0"].info
inverse = mne.minimum_norm.make_inverse_operator(
    info, forward, mne.make_ad_hoc_cov(info), loose=1.0
)
options = {"blocks": "touch", "reject": {"eeg": 150e-6}}

# %%
# The group's kernels, and a cluster test of the offset response.
fits = mv.fit_subjects(mv.fit_orf, raws, **options)
mv.average_fits(fits).plot()
adjacency, _ = mne.channels.find_ch_adjacency(info, "eeg")
_, _, p, _ = mne.stats.spatio_temporal_cluster_1samp_test(
    mv.stack_kernels(fits, "offset"), adjacency=adjacency, n_permutations="all"
)
print(f"Smallest cluster p = {p.min():.3f}")

# %%
# Error bands for one subject.
mv.bootstrap(fits["sub-0"], raws["sub-0"], n_resamples=50, random_state=0).plot("C3")

# %%
# The deepest tenth of the sources that are modulated across subjects.
depths = mv.fit_subjects(mv.modulation_depth, raws, inverse=inverse, **options)
group = mv.average_depths(depths)
print(group)
group.plot({"correction": "fdr", "top": 0.1}, src=forward["src"])
