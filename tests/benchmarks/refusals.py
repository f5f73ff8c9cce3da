"""Time the refusal of requests that are too large: python -m tests.benchmarks.refusals.

Each runs in a process of its own, whose address space is capped at 2 GB. The time is
from the call to its error. It leaves out importing the package and making the input,
but includes importing formulaic. The run fails if one takes over 2 s, or ends in
anything but a ValueError that names the cause. It needs Linux. Words after the command
choose cases.
"""

import io
import multiprocessing
import os
import re
import resource
import sys
import tempfile
import time
import warnings
from contextlib import redirect_stderr
from functools import partial
from pathlib import Path

import h5py
import mne
import numpy as np
import pandas as pd

import mne_volterra as mv
from mne_volterra.cli import main as command_line

CAP, SECONDS, PATIENCE = 2 * 10**9, 2.0, 15.0
SFREQ, N_EVENTS = 100.0, 5000
WINDOW = (-0.2, 0.8)
DOZEN = [f"x{k}" for k in range(12)]


def recording():
    """Make 42 minutes of 8 channels, with two events in each second."""
    rng = np.random.default_rng(0)
    onsets = 2 + 0.5 * np.arange(N_EVENTS) + rng.uniform(0, 0.3, N_EVENTS)
    data = 1e-6 * rng.standard_normal((8, round(SFREQ * (onsets[-1] + 3))))
    raw = mne.io.RawArray(data, mne.create_info(8, SFREQ, "eeg"))
    raw.set_annotations(mne.Annotations(onsets[::20], 3, "task"))
    table = pd.DataFrame(rng.standard_normal((N_EVENTS, 12)), columns=DOZEN)
    labels = np.arange(N_EVENTS).astype(str)
    table = table.assign(onset=onsets, trial_type="word", id=np.char.add("w", labels))
    return raw, table.assign(item=np.resize(table["id"][:900], N_EVENTS))


def swollen(fit, path):
    """Save a fit, and declare its largest array to be 75 GB."""
    fit.save(path)
    with h5py.File(path, "r+") as file:
        found = []
        file.visit(lambda name: found.append(name))
        arrays = [n for n in found if getattr(file[n], "dtype", None) == "f8"]
        name = max(arrays, key=lambda n: file[n].size or 0)
        attributes = dict(file[name].attrs)
        del file[name]
        huge = file.create_dataset(name, (10**5, 93_750), float, chunks=(100, 100))
        huge.attrs.update(attributes)
    return path


def command(*words):
    """Run the command, and raise what it reports as bad input."""
    with redirect_stderr(io.StringIO()) as printed:
        code = command_line(list(map(str, words)))
    if code == 1:
        raise ValueError(printed.getvalue().strip())


def cases(folder):
    """List each request, and what its error must name."""
    raw, table = recording()
    rng, windows = np.random.default_rng(1), {"word": WINDOW}
    erv = partial(mv.fit_erv, raw, windows, table)
    orf = partial(mv.fit_orf, raw, "task")
    aespa = partial(mv.fit_aespa, raw, rng.standard_normal(raw.n_times))
    fit, on_data = erv(), (raw, table)
    scores = list(rng.standard_normal((1100, 2)))
    group = partial(mv.group_test, scores[:40], subjects=table[:40])
    plan = partial(mv.plan_design, {"a": {"word": (1, 2)}}, windows, sfreq=SFREQ)
    sequence = table.assign(trial_type=np.resize(DOZEN, N_EVENTS))
    dozen = partial(mv.fit_erv, raw, dict.fromkeys(DOZEN, WINDOW), sequence)
    blocks = pd.DataFrame({"onset": table["onset"], "duration": 0.1})
    blocks["trial_type"] = table["id"]
    each_word = dict.fromkeys(table["id"], WINDOW)
    features = {f"f{k}": rng.standard_normal(3000) for k in range(300)}
    brief = raw.copy().crop(0, 29.99)
    path = swollen(fit, folder / "huge.h5")
    with h5py.File(folder / "huge.mat", "w") as file:
        file.create_dataset("x", (10**5, 93_750), float, compression="gzip")
    stimulus = partial(mv.read_stimulus, folder / "huge.mat", sfreq=SFREQ)
    # The command must refuse before it opens any recording.
    run = partial(command, "erv", folder, "--window", "word", *WINDOW)

    def formula(text):
        return partial(erv, formulas={"word": text})

    product, power = " * ".join(DOZEN), f"({' + '.join(DOZEN)})**12"
    many = {"n_permutations": 10**9}
    return {
        "5,000 levels": (formula("id"), "'id'"),
        "5,000 numbers as levels": (formula("C(x0)"), "'x0'"),
        "900 levels": (formula("item"), "'item'"),
        "5,000 levels, covariate": (partial(erv, covariates={"word": ["id"]}), "'id'"),
        "1,100 levels, group": (
            partial(mv.group_test, scores, subjects=table[:1100], formula="id"),
            "'id'",
        ),
        "5,000 levels, design": (
            partial(
                mv.check_design, table, windows, sfreq=SFREQ, formulas={"word": "id"}
            ),
            "'id'",
        ),
        "5,000 kinds of event": (
            partial(mv.fit_erv, raw, each_word, blocks),
            "windows",
        ),
        "5,000 conditions": (
            partial(mv.fit_orf, raw, blocks, conditions={k: k for k in each_word}),
            "conditions",
        ),
        "product of 12": (formula(product), "terms"),
        "product of 10": (formula(" * ".join(DOZEN[:10])), "1,023 terms"),
        "product of 12, group": (partial(group, formula=product), "terms"),
        "sum of 12 to the 12th": (formula(power), "terms"),
        "product of splines": (formula("spline(x0, 99) * spline(x1, 99)"), "spline"),
        "product of splines, group": (
            partial(group, formula="spline(x0, 900) * spline(x1, 900)"),
            "spline",
        ),
        "a million knots": (formula("spline(x0, 1000000)"), "spline"),
        "a million knots, cyclic": (formula("cyclic(x0, 1000000, 360)"), "cyclic"),
        "order=12": (partial(dozen, order=12), "order=12"),
        "order=6": (partial(dozen, order=6), "order=6"),
        "order=3, n_basis=50": (partial(dozen, order=3, n_basis=50), "largest"),
        "order=12, AESPA": (partial(aespa, order=12), "order"),
        "pairs of 300 features": (
            partial(mv.fit_aespa, brief, features, order=2),
            "interactions",
        ),
        "n_basis": (partial(erv, order=2, n_basis=10**6), "n_basis"),
        "n_basis, ORF": (partial(orf, n_basis=10**6), "n_basis"),
        "n_basis=500, ORF": (partial(orf, n_basis=500, model="nonlinear"), "n_basis"),
        "first_order": (partial(orf, first_order=10**9), "first_order"),
        "window in ms": (partial(mv.fit_erv, raw, {"word": (-200, 800)}, table), "ms"),
        "short window in ms": (
            partial(mv.fit_erv, raw, {"word": (0, 500)}, table),
            "ms",
        ),
        "window in ms, Hansen": (
            partial(mv.fit_erv, raw, {"word": (0, 500)}, table, solver="hansen"),
            "ms",
        ),
        "window in ms, design": (
            partial(mv.check_design, table, {"word": (0, 500)}, sfreq=SFREQ),
            "ms",
        ),
        "window in ms, AESPA": (partial(aespa, tmin=-100, tmax=400), "ms"),
        "window in ms, quadratic": (partial(aespa, tmax=400, order=2), "ms"),
        "support in ms": (partial(orf, support=2000), "ms"),
        "short support in ms": (partial(orf, support=500), "ms"),
        "contrast_test": (
            partial(mv.contrast_test, fit, *on_data, contrast="word", **many),
            "n_permutations",
        ),
        "permutation_test": (
            partial(mv.permutation_test, fit, *on_data, **many),
            "n_permutations",
        ),
        "compare_models": (
            partial(mv.compare_models, fit, fit, *on_data, **many),
            "n_permutations",
        ),
        "group_test": (partial(mv.group_test, scores[:40], **many), "n_permutations"),
        "n_resamples": (
            partial(mv.bootstrap, fit, *on_data, n_resamples=10**9),
            "n_resamples",
        ),
        "units": (partial(mv.bootstrap, fit, *on_data, units=10**9), "units"),
        "cv": (partial(mv.cross_validate, fit, *on_data, cv=10**9), "cv"),
        "cv of a search": (partial(aespa, cv=10**9), "cv"),
        "a million penalties": (partial(aespa, alpha=np.arange(10**6)), "alpha"),
        "plan_design": (partial(plan, n_trials=[10**9]), "n_trials"),
        "simulate_erv": (partial(mv.simulate_erv, 10**6), "n_trials"),
        "simulate_orf": (partial(mv.simulate_orf, sfreq=1e9), "sfreq"),
        "simulate_aespa": (partial(mv.simulate_aespa, duration=120_000), "duration"),
        "modulated_noise": (partial(mv.modulated_noise, 120_000), "duration"),
        "a file that declares 75 GB": (partial(mv.read_fit, path), "huge.h5"),
        "a stimulus that declares 75 GB": (stimulus, "huge.mat"),
        "--permutations": (
            partial(run, "--contrast", "word", "--permutations", 10**9),
            "--permutations",
        ),
        "--cv": (partial(run, "--cv", 10**9), "--cv"),
        "--n-basis": (partial(run, "--order", 2, "--n-basis", 10**6), "--n-basis"),
        "--formula": (partial(run, "--formula", "word", product), "terms"),
        "--order": (
            partial(
                run, "--order", 12, *(w for x in DOZEN for w in ("--window", x, 0, 1))
            ),
            "order=12",
        ),
    }


def attempt(call, pipe):
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    start = time.perf_counter()
    try:
        call()
        refused, text = False, "accepted"
    except Exception as error:
        refused = isinstance(error, ValueError)
        text = str(error) if refused else repr(error)
    pipe.send((time.perf_counter() - start, refused, text))


def outcome(call):
    """Give the seconds that a call took, whether it was refused, and the message."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    process = context.Process(target=attempt, args=(call, theirs))
    process.start()
    found = ours.recv() if ours.poll(PATIENCE) else (PATIENCE, False, "no answer")
    process.kill()
    process.join()
    return found


def main(words):
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    failed, times = [], []
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name, (call, cause) in cases(Path(folder)).items():
            if words and not any(word in name for word in words):
                continue
            seconds, refused, text = outcome(call)
            times.append(seconds)
            good = refused and seconds <= SECONDS and re.search(rf"{cause}(?!\w)", text)
            failed += [] if good else [name]
            print(f"{'ok' if good else 'FAILED':6} {seconds:5.2f} s  {name}: {text}")
    print(f"{len(times)} requests, the slowest in {max(times):.2f} s; failed: {failed}")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
