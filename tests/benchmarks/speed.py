"""Time every workload beside its peers, and print the tables of doc/performance.md.

Run with ``python -m tests.benchmarks.speed`` while nothing else runs.
"""

import argparse
import gc
import os
import platform
import tempfile
import time
import tracemalloc
import warnings
from functools import partial
from itertools import count
from pathlib import Path

import mne
import numpy as np

import mne_volterra as mv

from .workloads import build, listening

NAMES = ("E1", "E2", "A1", "A2", "A3", "A4", "O1", "O2", "L1", "L2", "L3", "G1")
# A call that takes more seconds than this is not repeated.
TIMED_ONCE = 15


def timed(function):
    gc.collect()
    time.sleep(0.3)  # lets the previous call's BLAS threads go to sleep
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def added_megabytes(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def against_peers(names, folder, repeats):
    header("", "Ours", "Added memory", "Peer", "Peer's time", "Ratio", "Agreement")
    for name in names:
        workload = build(name, folder)
        memory = added_megabytes(workload.ours)
        calls = {"ours": workload.ours} | {
            n: peer.run for n, peer in workload.peers.items()
        }
        times, results = {label: [] for label in calls}, {}
        for _ in range(repeats):
            for label, call in calls.items():
                if times[label] and times[label][0] > TIMED_ONCE:
                    continue
                seconds, results[label] = timed(call)
                times[label].append(seconds)
        ours = np.median(times["ours"])
        first = [name, f"{ours:.2f} s", f"{memory:.0f} MB"]
        for label, peer in workload.peers.items():
            theirs = np.median(times[label]) * peer.scale
            agreement = peer.agreement(results["ours"], results[label])
            row(*first, label, f"{theirs:,.1f} s", f"{theirs / ours:,.1f}×", agreement)
            first = ["", "", ""]


def at_ten_times(names, folder, repeats):
    header(
        "", "From disk", "10 × the length", "Ratio", "Added memory", "10 × the length"
    )
    for name in names:
        times, memories = [], []
        for length in (1, 10):
            with tempfile.TemporaryDirectory() as scratch:
                files = (Path(scratch, f"{k}_raw.fif") for k in count())

                def store(raw, files=files):
                    raw.save(path := next(files))
                    return mne.io.read_raw_fif(path)

                ours = build(name, folder, length, store).ours
                memories.append(added_megabytes(ours))
                times.append(np.median([timed(ours)[0] for _ in range(repeats)]))
        row(
            name,
            *(f"{t:.2f} s" for t in times),
            f"{times[1] / times[0]:.1f}",
            *(f"{m:.0f} MB" for m in memories),
        )


def permutations(repeats):
    raws, stimuli = listening(512, 1, lambda raw: raw)
    header("A1's data", "One fit", "1,000 permutations", "In fits")
    for alpha in (5120.0, "auto"):
        fits = [
            timed(lambda a=alpha: mv.fit_aespa(raws, stimuli, alpha=a))
            for _ in range(repeats)
        ]
        one = np.median([seconds for seconds, _ in fits])
        many = timed(lambda fit=fits[0][1]: mv.permutation_test(fit, raws, stimuli))[0]
        row(f"alpha={alpha!r}", f"{one:.2f} s", f"{many:.1f} s", f"{many / one:.0f}")


def contrasts(folder, repeats):
    workload = build("E1", folder)
    fit, difference = workload.ours(), mv.Effect("a") - mv.Effect("b")

    def test():
        return mv.contrast_test(fit, *workload.data, difference)

    one, many = (
        np.median([timed(call)[0] for _ in range(repeats)])
        for call in (workload.ours, test)
    )
    header("", "One fit", "contrast_test, 1,000 signs", "In fits", "Added memory")
    memory = f"{added_megabytes(test):.0f} MB"
    row("E1", f"{one:.2f} s", f"{many:.1f} s", f"{many / one:.0f}", memory)


def whole_cortex():
    rng, vertices = np.random.default_rng(0), [np.arange(10242)] * 2
    stcs = [
        mne.SourceEstimate(
            rng.standard_normal((20484, 100)), vertices, 0, 0.01, "fsaverage"
        )
        for _ in range(20)
    ]
    header("20 × 20,484 × 100", "Memory, 16 signs", "32 signs", "Time, 32 signs")
    for correction in ("max", "cluster", "tfce"):
        few, many = (
            partial(mv.group_test, stcs, correction=correction, n_permutations=n)
            for n in (16, 32)
        )
        memories = [f"{added_megabytes(call):,.0f} MB" for call in (few, many)]
        row(correction, *memories, f"{timed(many)[0]:.0f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=NAMES, help="workloads to run")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument(
        "--only", choices=("peers", "length", "permutations", "contrasts", "cortex")
    )
    options = parser.parse_args()
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    names, folder = list(options.names), os.environ.get("MNE_VOLTERRA_DATA")
    if not folder and "O2" in names:
        print("O2 is skipped: MNE_VOLTERRA_DATA is not set.")
        names.remove("O2")
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    cpu = next(
        (x.split(": ")[1] for x in lines if "model name" in x), platform.processor()
    )
    print(
        f"{cpu}, {os.cpu_count()} cores, {platform.system()}; Python "
        f"{platform.python_version()}, NumPy {np.__version__}, MNE {mne.__version__}"
    )
    if options.only in (None, "peers"):
        against_peers(names, Path(folder or ""), options.repeats)
    if options.only in (None, "length"):
        recorded = [name for name in names if name != "G1"]
        at_ten_times(recorded, Path(folder or ""), options.repeats)
    if options.only in (None, "permutations"):
        permutations(options.repeats)
    if options.only in (None, "contrasts"):
        contrasts(Path(folder or ""), options.repeats)
    if options.only in (None, "cortex"):
        whole_cortex()


if __name__ == "__main__":
    main()
