"""Time every workload beside its peers, and print the tables of doc/performance.md.

Run with ``python -m tests.benchmarks.speed`` while nothing else runs. The exit
code is 1 if a workload misses its required ratio.
"""

import argparse
import gc
import os
import platform
import shutil
import sys
import tempfile
import time
import tracemalloc
import warnings
import weakref
from functools import partial
from pathlib import Path

import mne
import numpy as np

import mne_volterra as mv

from .workloads import UnavailableError, build

#: How many times as fast as its first peer each workload has to be. From E2 on, except
#: for A2, this is the lowest ratio that release 0.2.0 gave.
FASTER = {
    "N1": 1.5, "N2": 6, "N3": 1, "T1": 1, "G1": 10, "F1": 5,
    "E1": 20, "E2": 30, "A1": 9, "A2": 60, "A3": 7, "A4": 15,
    "O1": 417, "O2": 15, "L1": 4.7, "L2": 4, "L3": 12,
}  # fmt: skip
#: How many times as long as their peer these may take.
LONGER = {"S1 import": 3, "S1 --help": 3, "B1": 12}
NAMES = (*LONGER, *FASTER)
FITS = tuple(name for name in FASTER if name not in ("T1", "G1"))
TABLES = ("peers", "length", "permutations", "contrasts", "cortex")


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


def alternate(calls, repeats):
    """Give each call's median time and its result. Slow ones are repeated less."""
    times, results = {label: [] for label in calls}, {}
    for done in range(repeats):
        for label, call in calls.items():
            if not done or times[label][0] <= (10 if done < 3 else 3):
                seconds, results[label] = timed(call)
                times[label].append(seconds)
    return {label: np.median(each) for label, each in times.items()}, results


def judge(name, ours, theirs):
    """Give the ratio of two times, the required one, and whether it is met."""
    if name in LONGER:
        ratio, most = ours / theirs, LONGER[name]
        return f"{ratio:.2f} times as long", f"at most {most}", ratio <= most
    ratio, least = theirs / ours, FASTER[name]
    return f"{ratio:,.{2 if ratio < 10 else 1}f}×", f"{least}×", ratio >= least


def beside_peers(name, folder, repeats, all_peers):
    """Print a workload's rows, and tell whether it meets its required ratio."""
    workload = build(name, folder)
    peers = dict(list(workload.peers.items())[: None if all_peers else 1])
    memory = (
        workload.memory() / 1e6 if workload.memory else added_megabytes(workload.ours)
    )
    calls = {"ours": workload.ours} | {label: each.run for label, each in peers.items()}
    times, results = alternate(calls, repeats)
    verdicts = []
    for label, peer in peers.items():
        ours, theirs = times["ours"], times[label] * peer.scale
        ratio, required, met = judge(name, ours, theirs)
        own = [name, f"{ours:.2f} s", f"{memory:.0f} MB"]
        verdict = [required, "met" if met else "**missed**"]
        if verdicts:
            own, verdict = [""] * 3, [""] * 2
        agreement = peer.agreement(results["ours"], results[label])
        row(*own, label, f"{theirs:,.2f} s", ratio, *verdict, agreement)
        verdicts.append(met)
    return verdicts[0]


def on_disk(raw):
    """Swap a Raw for one that is not preloaded, whose file lasts as long as it does."""
    folder = tempfile.mkdtemp()
    raw.save(path := Path(folder, "stored_raw.fif"))
    stored = mne.io.read_raw_fif(path)
    weakref.finalize(stored, shutil.rmtree, folder)
    return stored


def at_ten_times(name, folder):
    """Print time and memory at both lengths, each from one call under tracemalloc."""
    times, memories = zip(
        *(
            timed(partial(added_megabytes, build(name, folder, length, on_disk).ours))
            for length in (1, 10)
        ),
        strict=True,
    )
    row(
        name,
        *(f"{t:.2f} s" for t in times),
        f"{times[1] / times[0]:.1f}",
        *(f"{m:.0f} MB" for m in memories),
    )


def table(headings, names, print_rows):
    """Print the rows of each workload, or why it has none, and list the outcomes."""
    header("", *headings)
    outcomes = []
    for name in names:
        try:
            outcomes.append(print_rows(name))
        except (UnavailableError, ModuleNotFoundError) as error:
            row(name, f"Skipped: {error}", *[""] * (len(headings) - 1))
        gc.collect()
    return outcomes


def permutations(repeats):
    raws, stimuli = build("A1", None).data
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


def machine():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    cpu = next(
        (x.split(": ")[1] for x in lines if "model name" in x), platform.processor()
    )
    return (
        f"{cpu}, {os.cpu_count()} cores, {platform.system()}; Python "
        f"{platform.python_version()}, NumPy {np.__version__}, MNE {mne.__version__}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="workloads to run, such as S1 E2")
    parser.add_argument("--repeats", type=int, default=5, help="at most")
    parser.add_argument(
        "--only", nargs="+", choices=TABLES, default=TABLES[:2], help="tables to print"
    )
    parser.add_argument(
        "--all-peers",
        action="store_true",
        help="add the peers that no required ratio refers to, which takes 10 minutes",
    )
    options = parser.parse_args()
    if unknown := set(options.names) - {name[:2] for name in NAMES}:
        parser.error(f"there is no workload {', '.join(unknown)}")
    names = [name for name in NAMES if not options.names or name[:2] in options.names]
    folder = os.environ.get("MNE_VOLTERRA_DATA")
    folder, repeats, met = folder and Path(folder), options.repeats, []
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    for name in mv.__all__:  # so that no workload pays for the imports
        getattr(mv, name)
    print(machine())
    if "peers" in options.only:
        headings = ["Ours", "Added memory", "Peer", "Peer's time", "Ratio", "Required"]
        met = table(
            [*headings, "Verdict", "Agreement"],
            names,
            lambda name: beside_peers(name, folder, repeats, options.all_peers),
        )
    if "length" in options.only:
        longer = "10 × the length"
        headings = ["From disk", longer, "Ratio", "Added memory", longer]
        fits = [name for name in names if name in FITS]
        table(headings, fits, partial(at_ten_times, folder=folder))
    if "permutations" in options.only:
        permutations(repeats)
    if "contrasts" in options.only:
        contrasts(folder, repeats)
    if "cortex" in options.only:
        whole_cortex()
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
