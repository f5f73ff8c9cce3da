"""Change single bytes of saved files, and open them: python -m tests.benchmarks.damage.

Each file is opened in a child process, so that a crash or a hang is counted too. The
run fails unless every file of this release is refused or read unchanged. Files of
earlier releases are only counted. It needs Linux. A number sets the tries per file.
"""

import multiprocessing
import pickle
import resource
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import mne
import numpy as np

import mne_volterra as mv
from mne_volterra.results.base import read_result

from ..samples import DATA

PATIENCE, CAP = 20.0, 4 * 10**9


def results():
    """Make one result of each kind."""
    sim = mv.simulate_erv(60, sfreq=50, random_state=0)
    raw = sim.raw.pick([0, 1])
    fit = mv.fit_erv(raw, sim.inputs)
    return {
        "fit": fit,
        "check": mv.check_fit(fit, raw),
        "test": mv.contrast_test(fit, raw, contrast="stimulus", n_permutations=50),
        "bootstrap": mv.bootstrap(fit, raw, n_resamples=20),
        "depth": mv.read_depth(DATA / "v2/orf-conditions-depth.h5"),
        "design": mv.check_design(raw, sim.inputs),
    }


def content(path):
    """Give all that the result in a file holds, in a form that can be compared."""
    result = read_result(path, None)
    return pickle.dumps(result.file_layout.write(result))


def try_each(whole, changes, path, pipe):
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    path.write_bytes(whole)
    expected = content(path)
    for place, mask in changes:
        damaged = bytearray(whole)
        damaged[place] ^= mask
        path.write_bytes(damaged)
        try:
            pipe.send("harmless" if content(path) == expected else "wrong")
        except ValueError:
            pipe.send("refused")


def outcomes(whole, n_tries, path):
    """Count what happens, changing in turn one bit and a whole byte."""
    rng, context = np.random.default_rng(0), multiprocessing.get_context("fork")
    masks = [2 ** rng.integers(8) if k % 2 else 255 for k in range(n_tries)]
    changes = list(zip(rng.choice(len(whole), n_tries), map(int, masks), strict=True))
    found = []
    while len(found) < n_tries:
        ours, theirs = context.Pipe()
        left = changes[len(found) :]
        child = context.Process(target=try_each, args=(whole, left, path, theirs))
        child.start()
        theirs.close()
        try:
            while len(found) < n_tries and found[-1:] != ["hang"]:
                found.append(ours.recv() if ours.poll(PATIENCE) else "hang")
            found[-1] = found[-1].replace("hang", "hung")
        except EOFError:
            found.append("crashed")
        child.kill()
        child.join()
    return Counter(found)


def main(n_tries=300):
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    total = Counter()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "result.h5")
        for kind, result in results().items():
            result.save(path, overwrite=True)
            total += (found := outcomes(path.read_bytes(), n_tries, path))
            print(f"{kind}: {dict(found)}", flush=True)
        print(f"This release: {dict(total)}")
        for name in ("v2/orf-2.h5", "v1/orf-2.h5"):
            found = outcomes((DATA / name).read_bytes(), n_tries, path)
            print(f"{name}: {dict(found)}", flush=True)
    return bool(set(total) - {"refused", "harmless"})


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
