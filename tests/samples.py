"""The saved results in tests/data: how each was made, and what it should hold.

``python -m tests.samples v1`` writes those that a folder lacks with the installed
release, and records what that release reads from them. ``NAMES`` use the API of 0.1
only, and ``SECOND_RELEASE`` that of 0.2.
"""

import json
import sys
import warnings
from functools import cache
from pathlib import Path

import mne
import numpy as np

import mne_volterra as mv

from .cases import SFREQ, WINDOWS, Case

DATA = Path(__file__).parent / "data"
SOURCES = {
    "surface": (mne.SourceEstimate, [[1, 4], [2]], (3, -1)),
    "volume": (mne.VolSourceEstimate, [[1, 4, 7]], (3, -1)),
    "mixed": (mne.MixedSourceEstimate, [[1], [4], [7]], (3, -1)),
    "vector": (mne.VolVectorSourceEstimate, [[5]], (1, 3, -1)),
}
OPTIONS = {
    "erv-1": {"order": 1},
    "erv-2": {"basis": lambda s: np.column_stack([s, np.log(s)])},
    "erv-hansen": {"solver": "hansen"},
    "erv-amplitudes": {"amplitudes": "fit", "order": 1},
    "orf-1": {"order": 1, "average": True},
    "orf-2": {"pole": "channel"},
    "aespa-1": {"order": 1, "alpha": "channel"},
    "aespa-2": {"resolution": 0.02, "reject": {"eeg": 1e-3}},
    "aespa-backward": {"order": 1, "direction": "backward"},
}


@cache
def recording(name):
    """The data of a sample, and its inputs unless the data hold them."""
    method, kind = name.split("-")[:2]
    case = Case(method)
    raw = case.raw()
    if kind in SOURCES:
        make, vertices, shape = SOURCES[kind]
        data = case.data[:3].reshape(shape)
        stc = make(data, [np.array(v) for v in vertices], 0, 1 / SFREQ, "someone")
        return stc, case.data[3] if method == "aespa" else raw.annotations
    if kind == "inverse":
        raw.set_montage("fsaverage_1005").set_eeg_reference(projection=True)
    if kind == "epochs":
        import pandas as pd

        rng, n_trials = np.random.default_rng(0), len(case.a)
        columns = {
            "a": 0.0,
            "b": (case.b - case.a) / SFREQ,
            "size": rng.normal(size=n_trials),
            "côté": rng.choice(["left/up", "é"], n_trials),
        }
        data = np.array([case.data[:3, a - 10 : a + 55] for a in case.a[1:]])
        metadata = pd.DataFrame(columns).iloc[1:]
        info = raw.pick("eeg").info
        return mne.EpochsArray(data, info, tmin=-0.1, metadata=metadata), None
    return raw, None


def inverse_of(raw):
    sphere = mne.make_sphere_model()
    points = {"rr": [[-0.03, 0, 0.08], [0.03, 0, 0.08]], "nn": [[0, 0, 1.0]] * 2}
    src = mne.setup_volume_source_space(pos=points)
    forward = mne.make_forward_solution(raw.info, None, src, sphere)
    noise = mne.make_ad_hoc_cov(raw.info)
    return mne.minimum_norm.make_inverse_operator(raw.info, forward, noise)


def make(name):
    method, kind = name.split("-")[:2]
    case, others = Case(method), [Case(method, seed) for seed in (0, 1)]
    inst, inputs = recording(name)
    if name in OPTIONS:
        return case.fit(**OPTIONS[name])
    if name in SECOND_RELEASE:
        return SECOND_RELEASE[name](case, inst, inputs)
    if name.endswith("-depth"):
        if kind == "average":
            return mv.average_depths(
                [mv.modulation_depth(c.raw(), "task") for c in others]
            )
        inverse = inverse_of(inst) if kind == "inverse" else None
        return mv.modulation_depth(inst, "task", inverse=inverse)
    if kind in SOURCES:
        if method == "aespa":
            return case.fit(inst, stimulus=inputs)
        return mv.fit_erv(inst, WINDOWS, inputs, alpha=1.0)
    rng, n = np.random.default_rng(0), len(case.a)
    given = {
        "size/cm": rng.normal(size=n),
        "côté": rng.choice(["left/up", "é"], n),
        "code": np.array([1, 2, "other"], object)[rng.integers(3, size=n)],
    }
    return {
        "given": lambda: case.fit(
            order=1, covariates={"a": given}, amplitudes={"b": rng.uniform(1, 2, n)}
        ),
        "epochs": lambda: case.fit(inst, covariates={"a": ["size", "côté"]}, alpha=1.0),
        "inverse": lambda: case.fit(inst, inverse=inverse_of(inst), pole=0.8),
        "average": lambda: mv.average_fits([c.fit() for c in others]),
        "parameters": lambda: mv.average_orf([c.fit() for c in others]),
        "published": lambda: mv.published_orf("nonlinear"),
        "trials": lambda: case.fit([inst, inst], average=True),
    }[kind]()


NAMES = [
    *OPTIONS,
    *("erv-average", "erv-given", "erv-epochs", "erv-surface", "erv-vector"),
    *("erv-mixed", "aespa-volume", "aespa-average", "aespa-trials", "orf-average"),
    *("orf-inverse", "orf-parameters", "orf-published", "orf-depth"),
    *("orf-inverse-depth", "orf-average-depth"),
]


def _formula(case, *_):
    rng, n = np.random.default_rng(0), len(case.a)
    size = np.where(np.arange(n) % 7, rng.normal(size=n), np.nan)
    columns = {"a": {"size": size, "side": rng.choice(["left", "right"], n)}}
    return case.fit(order=1, covariates=columns, formulas={"a": "side * size"})


def _two_conditions(function):
    def analyse(case, raw, _):
        raw = raw.copy()
        raw.annotations.description[::2] = "rest"
        return function(raw, {"left": "task", "right": "rest"})

    return analyse


def _test(contrast, **options):
    def analyse(case, inst, inputs):
        fit = case.fit() if inputs is None else mv.fit_erv(inst, WINDOWS, inputs)
        return mv.contrast_test(fit, inst, inputs, contrast, random_state=0, **options)

    return analyse


def _group_test(*_):
    fits = [Case("erv", seed).fit(order=1) for seed in range(6)]
    return mv.group_test(fits, mv.Effect("a") - "b", random_state=0)


SECOND_RELEASE = {
    "erv-formula": _formula,
    "erv-robust": lambda case, *_: case.fit(noise="robust"),
    "erv-prior": lambda case, *_: case.fit(prior=Case("erv", 1).fit()),
    "aespa-windows": lambda case, *_: case.fit(tmax={"stimulus": 0.1}, noise="ar"),
    "orf-conditions": _two_conditions(mv.fit_orf),
    "orf-conditions-depth": _two_conditions(mv.modulation_depth),
    "erv-term-test": _test(("b", "a"), correction="cluster", adjacency=False),
    "erv-surface-test": _test("a", correction=None),
    "erv-group-test": _group_test,
    "orf-onset-test": _test("onset"),
    "aespa-quadratic-test": _test(("stimulus", "stimulus")),
}


def read(path):
    kind = path.stem.rpartition("-")[2]
    return getattr(mv, f"read_{kind if kind in ('depth', 'test') else 'fit'}")(path)


def _digest(values):
    """Two numbers that change if any value does, or their order."""
    values = np.nan_to_num(np.ravel(values).astype(float), posinf=-1.0)
    return [np.linalg.norm(values), values @ (2 + np.cos(np.arange(values.size)))]


def contents(name, result):
    """What a result holds and predicts, as text and digests."""
    names = result.ch_names if name.endswith("-test") else result.space.names
    text = {"summary": result.summary.items(), "names": names}
    if name.endswith("-test"):
        text["test"] = [result.contrast, result.correction]
        text["kind"] = type(result.estimate).__name__
        numbers = {"estimate": result.estimate.data, "t": result.t, "p": result.p}
        numbers |= {"times": result.times, "nave": getattr(result.estimate, "nave", 0)}
    elif name.endswith("-depth"):
        text["measure"] = [result.measure, type(result.depth).__name__]
        numbers = {key: getattr(result, key).data for key in ("depth", "t", "p")}
        for duration, course in result.courses.items():
            numbers[f"course {duration}"] = [course.observed, course.predicted]
        for condition in getattr(result, "conditions", ()):
            numbers[f"t {condition}"] = result[condition].t.data
    else:
        numbers = _fit_numbers(name, result)
        estimators = getattr(result.estimator, "members", [result.estimator])
        text |= {f"setting {k}": v for k, v in estimators[-1].get_params().items()}
        text["curves"] = [(c.name, c.chosen) for c in result.validation_curves]
    return {key: repr(value) for key, value in text.items()} | {
        key: _digest(value) for key, value in numbers.items()
    }


def _fit_numbers(name, fit):
    inst, inputs = recording(name)
    if name == "orf-conditions":
        inputs = {"left": Case("orf").blocks[::2], "right": Case("orf").blocks[1::2]}
    predicted = fit.predict(inst, "task" if name == "orf-published" else inputs)
    sensors = hasattr(predicted, "get_data")
    numbers = {"prediction": predicted.get_data() if sensors else predicted.data}
    for term, kernel in fit.items():
        if not isinstance(term, str):
            numbers[f"kernel {term}"] = kernel.get_data()
            point = {("a", "side:size"): ("left", 0.5)}.get(term)
            kernel = kernel.at(*point or [kernel.intervals[-1]])
        numbers[f"waveform {term}"] = kernel.data
        numbers[f"times {term}"] = kernel.times
        # Release 0.1 gave nave as a whole number.
        numbers[f"nave {term}"] = (
            max(round(kernel.nave), 1) if hasattr(kernel, "nave") else 0
        )
    for curve in fit.validation_curves:
        numbers[f"curve {curve.name}"] = [curve.alphas, curve.errors]
    for extra in ("alpha_", "pole_", "singular_values_"):
        value = getattr(fit.estimator, extra, 0)
        numbers[extra] = (
            np.hstack([*value.values()]) if isinstance(value, dict) else value
        )
    if hasattr(fit, "amplitudes"):
        numbers["amplitudes"] = fit.amplitudes.reset_index().to_numpy()
    return numbers


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    mne.set_log_level("error")
    folder = DATA / sys.argv[1]
    folder.mkdir(parents=True, exist_ok=True)
    lines = []
    for name in sys.argv[2:] or NAMES:
        if not (path := folder / f"{name}.h5").exists():
            make(name).save(path)
        lines.append(f'"{name}": {json.dumps(contents(name, read(path)))}')
    (folder / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
