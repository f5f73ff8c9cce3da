"""
Many subjects on a Dask cluster
===============================

The same calls run on any joblib back end. Workers are sent file names, and read the
recordings in blocks. This script needs the ``dask`` extra.
"""

import tempfile
from pathlib import Path

import joblib
from dask.distributed import Client, LocalCluster

import mne_volterra as mv

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        files = {f"sub-{k}": Path(folder, f"sub-{k}_raw.fif") for k in range(6)}
        for seed, path in enumerate(files.values()):
            mv.simulate_erv(100, random_state=seed).raw.save(path)
        windows = {"stimulus": (-0.1, 0.8), "response": (-0.3, 0.4)}

        cluster = LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        )
        with cluster, Client(cluster), joblib.parallel_config(backend="dask"):
            study = mv.fit_subjects(mv.fit_erv, files, windows=windows, n_jobs=-1)

    print(study)
    print(mv.average_fits(study))
