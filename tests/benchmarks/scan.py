"""Compare scan_bands with compute_tfr and linear_regression_raw, on workload F1.

Run with ``python -m tests.benchmarks.scan``, which takes under two minutes.
"""

import time

import mne

from .speed import added_megabytes, header, row, timed
from .workloads import build


def measure(function):
    """Give a call's seconds, its seconds on all cores, its memory and its result."""
    memory, start = added_megabytes(function), time.process_time()
    seconds, result = timed(function)
    return seconds, time.process_time() - start, memory, result


def main():
    mne.set_log_level("ERROR")
    workload = build("F1", None)
    ((label, peer),) = workload.peers.items()
    (*ours, found), (*theirs, expected) = map(measure, (workload.ours, peer.run))
    header("F1", "Time", "CPU time", "Added memory")
    for name, (wall, cpu, memory) in {"scan_bands": ours, label: theirs}.items():
        row(name, f"{wall:.1f} s", f"{cpu:.1f} s", f"{memory:,.0f} MB")
    row("Ratio", *(f"{b / a:.1f}×" for a, b in zip(ours, theirs, strict=True)))
    print(f"\nAgreement: {peer.agreement(found, expected)}")


if __name__ == "__main__":
    main()
