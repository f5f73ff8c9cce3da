"""The benchmark workloads. Each gives our call, its peers, and a check that they agree.

``length`` multiplies the amount of data, and ``store`` may move each Raw to disk.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from shutil import unpack_archive

import mne
import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.optimize import minimize
from scipy.signal import lfilter

import mne_volterra as mv

from .. import recordings, reference

ROOT = Path(__file__).parents[2]
# The commit of release 0.2.0.
RELEASE = "658847e"


class UnavailableError(Exception):
    """A workload cannot run here, for the reason given."""


@dataclass
class Peer:
    run: Callable
    #: Takes our result and the peer's, and says how well they agree.
    agreement: Callable
    #: The peer's time is multiplied by this, if it was run on a sample.
    scale: float = 1.0


@dataclass
class Workload:
    ours: Callable
    #: The first is the one that the required ratio refers to.
    peers: dict[str, Peer] = field(default_factory=dict)
    #: The data and their inputs, where statistics are timed on them too.
    data: tuple = ()
    #: Gives the added bytes of a call that runs in another process.
    memory: Callable | None = None


def difference(found, expected):
    return f"differ by {reference.relative_error(found, expected):.0e}"


def correlation(found, expected):
    return f"r = {np.corrcoef(np.ravel(found), np.ravel(expected))[0, 1]:.4f}"


def white(rng, shape, sfreq):
    return rng.standard_normal(shape)


def rough(rng, shape, sfreq):
    """AR(1) noise of 0.95, driven 6 times as hard in 5% of the seconds."""
    loud = np.repeat(rng.random(shape[1] // sfreq + 1) < 0.05, sfreq)[: shape[1]]
    drive = rng.standard_normal(shape)
    drive *= 1 + 5 * loud
    return lfilter([np.sqrt(1 - 0.95**2)], [1, -0.95], drive)


def start_up(code, length, store):
    def python(*arguments):
        command = [sys.executable, *arguments]
        return subprocess.run(command, cwd=ROOT, capture_output=True, check=True)

    def memory():
        report = "print(tracemalloc.get_traced_memory()[1])"
        traced = f"import tracemalloc\ntry: {code}\nfinally: {report}"
        return int(python("-X", "tracemalloc", "-c", traced).stdout.split()[-1])

    peer = Peer(partial(python, "-c", "import mne"), lambda *_: "")
    return Workload(partial(python, "-c", code), {"import mne": peer}, memory=memory)


def event_related(order, length, store, noise=white):
    rng = np.random.default_rng(0)
    a, b, n_times = reference.two_event_trials(
        rng, 1200 * length, (400, 600), (60, 160)
    )
    raw = store(reference.make_raw(noise(rng, (64, n_times + 200), 250), 250))
    samples, codes = np.column_stack([a, b]).ravel(), np.tile([1, 2], len(a))
    events, ids = np.column_stack([samples, 0 * codes, codes]), {"a": 1, "b": 2}
    windows = dict.fromkeys(ids, (-0.2, 0.8))
    options = {"event_id": ids, "order": order, "n_basis": 4, "basis": "polynomial"}
    covariates = None
    if order == 2:  # the same orthonormal polynomials of the interval
        powers = np.vander((b - a) / 250 - 0.44, 5, increasing=True)
        basis = np.repeat(np.linalg.qr(powers)[0][:, 1:] * np.sqrt(len(a)), 2, axis=0)
        covariates = {
            f"{n}{k}": basis[:, k] * (codes == c)
            for n, c in ids.items()
            for k in range(4)
        }

    def agreement(fit, peer):
        if order == 2:  # the peer has no penalty
            fit = mv.fit_erv(raw, windows, events, alpha=0, **options)
        return difference(fit["b"].data, peer["b"].data)

    def peer():
        return mne.stats.linear_regression_raw(raw, events, ids, -0.2, 0.8, covariates)

    return Workload(
        partial(mv.fit_erv, raw, windows, events, alpha=(0, 100.0), **options),
        {"linear_regression_raw": Peer(peer, agreement)},
        (raw, events),
    )


def with_noise_model(plain, noise, length, store):
    """Fit a noise model in rough noise, where the peer makes its plain fit."""
    workload = plain(length, store, rough)
    label, peer = next(iter(workload.peers.items()))

    def agreement(fit, theirs):
        ordinary = workload.ours()
        kernels = map(reference.all_kernels, (fit, ordinary))
        return (
            f"plain fits {peer.agreement(ordinary, theirs)}; "
            f"with the noise model, {correlation(*kernels)}"
        )

    return Workload(
        partial(workload.ours, noise=noise),
        {f"{label}, plain fit": Peer(peer.run, agreement)},
    )


def oddball_bootstrap(folder, length, store):
    """Resample the fit of examples/real_oddball.py."""
    runs = recordings.oddball(folder)
    ids = {"standard": 1, "target": 2}
    events = [mne.events_from_annotations(run, ids)[0] for run in runs]
    runs = [run.set_annotations(None) for run in runs]
    refit = partial(
        mv.fit_erv,
        runs,
        dict.fromkeys(ids, (-0.1, 0.8)),
        events,
        event_id=ids,
        order=2,
        interactions=[("target", "target")],
        alpha=0,
        margins=True,
        reject={"eeg": 100e-6},
    )
    fit = refit()

    def agreement(errors, _):
        soon, late = (mv.Effect("target", target=seconds) for seconds in (0.7, 8))
        test = mv.contrast_test(fit, runs, events, late - soon, random_state=0)
        ratios = errors.standard_error(late - soon).data * test.t / test.estimate.data
        return f"standard errors {np.median(ratios):.2f} × those of contrast_test"

    return Workload(
        partial(mv.bootstrap, fit, runs, events, random_state=0),
        {"one fit": Peer(refit, agreement)},
    )


def interaction_test(**options):
    """Fit E2, and give the call that tests its interaction."""
    e2 = build("E2", None)
    fit = e2.ours()
    return lambda: mv.contrast_test(
        fit, *e2.data, ("b", "a"), random_state=0, **options
    )


_RELEASED_TESTS = """
import pickle, sys, warnings
import mne, mne_volterra
from tests.benchmarks.workloads import interaction_test

assert mne_volterra.__version__ == "0.2.0", mne_volterra.__file__
mne.set_log_level("ERROR")
warnings.simplefilter("ignore")
test = interaction_test()
for count, _ in enumerate(sys.stdin):
    pickle.dump(test().t if count else "ready", sys.stdout.buffer)
    sys.stdout.flush()
"""


def released_tests():
    """Yield t from the release, whose process waits between tests with its fit made."""
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "release.zip")
        command = ["git", "archive", "-o", archive, RELEASE, "mne_volterra"]
        try:
            subprocess.run(command, cwd=ROOT, capture_output=True, check=True)
        except (OSError, subprocess.CalledProcessError):
            raise UnavailableError(f"git cannot find commit {RELEASE}") from None
        unpack_archive(archive, folder)
        with subprocess.Popen(
            [sys.executable, "-c", _RELEASED_TESTS],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=folder,
            env=os.environ | {"PYTHONPATH": os.pathsep.join([folder, str(ROOT)])},
        ) as process:
            while True:
                process.stdin.write(b"\n")
                process.stdin.flush()
                yield pickle.load(process.stdout)


def with_margins(length, store):
    tests = released_tests()
    next(tests)  # waits until the process is ready
    peer = Peer(partial(next, tests), lambda test, t: f"t: {correlation(test.t, t)}")
    return Workload(interaction_test(margins=True), {"0.2.0, without margins": peer})


def time_frequency(length, store):
    """E1's events, each changing a rhythm of its own, in 13 bands."""
    rng, freqs = np.random.default_rng(0), np.arange(6.0, 32, 2)
    a, b, n_times = reference.two_event_trials(
        rng, 1200 * length, (400, 600), (60, 160)
    )
    data, bump = rng.standard_normal((64, n_times + 200)), np.hanning(175)
    times = np.arange(data.shape[1]) / 250
    for onsets, freq, change in ((a, 10, -0.4), (b, 20, 0.5)):
        course = lfilter(bump, 1, np.bincount(onsets, minlength=len(times)))
        data += (1 + change * course) * np.sin(2 * np.pi * freq * times)
    raw = store(reference.make_raw(data, 250))
    samples, codes = np.column_stack([a, b]).ravel(), np.tile([1, 2], len(a))
    events, ids = np.column_stack([samples, 0 * codes, codes]), {"a": 1, "b": 2}
    windows = dict.fromkeys(ids, (-0.2, 0.8))

    def ours():
        scan = mv.scan_bands(
            lambda envelope: mv.fit_erv(envelope, windows, events, event_id=ids),
            raw,
            freqs,
        )
        return [scan.to_tfr(name).data for name in ids]

    peer = partial(reference.regressed_wavelets, raw, freqs, events, ids, -0.2, 0.8, 5)
    return Workload(
        ours, {"compute_tfr + linear_regression_raw": Peer(peer, correlation)}
    )


# Several workloads share these runs, which take longer to make than to fit.
@lru_cache(maxsize=4)
def listening(sfreq, length, store, noise):
    """Ten runs of 128 channels that follow a stimulus of 60 values a second."""
    rng = np.random.default_rng(0)
    n_times, lags = 120 * sfreq * length, np.arange(round(0.4 * sfreq)) / sfreq
    kernel = 20 * np.sin(2 * np.pi * 8 * lags) * np.exp(-lags / 0.1) * lags / sfreq
    topography, raws, stimuli = 10 * rng.standard_normal((128, 1)), [], []
    for _ in range(10):
        x = rng.standard_normal(7200 * length)[np.arange(n_times) * 60 // sfreq]
        drive = lfilter(kernel, 1, x)
        data = noise(rng, (128, n_times), sfreq)
        data += topography * (drive + 10 * drive**2)
        raws.append(store(reference.make_raw(data, sfreq)))
        stimuli.append(x)
    return raws, stimuli


# The window of -0.2 to 0.4 s, on samples so that every tool takes the same lags.
WINDOW = {"tmin": -102 / 512, "tmax": 205 / 512}
LAMBDAS = np.logspace(-2, 2, 9)


def mtrf_fit(raws, stimuli, regularization):
    import mtrf

    model = mtrf.TRF()
    responses = [raw.get_data().T for raw in raws]
    model.train(
        list(stimuli), responses, 512, *WINDOW.values(), regularization, verbose=False
    )
    return model.weights[0].T / 512


def linear(length, store, noise=white):
    raws, stimuli = listening(512, length, store, noise)
    alpha = 10 * 512 * 1.0

    def receptive_field():
        model = mne.decoding.ReceptiveField(*WINDOW.values(), 512, estimator=alpha)
        y = np.array([raw.get_data() for raw in raws]).transpose(2, 0, 1)
        return model.fit(np.transpose(stimuli)[:, :, None], y).coef_[:, 0]

    def spectral():
        import fftrf

        model, responses = fftrf.TRF(), [raw.get_data().T for raw in raws]
        model.train(
            list(stimuli),
            responses,
            512,
            -102 / 512,
            206 / 512,
            1.0,
            segment_duration=4.0,
        )
        return model.weights[0].T

    def exact(fit, weights):
        return difference(fit["stimulus"].data, weights)

    return Workload(
        partial(
            mv.fit_aespa,
            raws,
            stimuli,
            alpha=alpha,
            edges="zero",
            fit_intercept="shared",
            **WINDOW,
        ),
        {
            "mtrf": Peer(lambda: mtrf_fit(raws, stimuli, 1.0), exact),
            "ReceptiveField": Peer(receptive_field, exact),
            "fftrf, 4 s segments": Peer(
                spectral, lambda fit, w: correlation(fit["stimulus"].data, w)
            ),
        },
        (raws, stimuli),
    )


def searched(order, length, store):
    raws, stimuli = listening(512, length, store, white)
    options = (
        {"order": 2} if order == 2 else {"alpha": list(10 * 512 * LAMBDAS), "cv": 10}
    )
    peer = Peer(
        lambda: mtrf_fit(raws, stimuli, list(LAMBDAS)),
        lambda fit, weights: correlation(fit["stimulus"].data, weights),
    )
    return Workload(
        lambda: mv.fit_aespa(raws, stimuli, edges="zero", **WINDOW, **options),
        {"mtrf, linear search": peer},
    )


def quadratic(length, store):
    from sklearn.linear_model import Ridge
    from sklearn.preprocessing import PolynomialFeatures

    raws, stimuli = listening(128, length, store, white)

    def peer():
        past = np.vstack(
            [reference.lagged(x - np.mean(stimuli), range(52)) for x in stimuli]
        )
        design = PolynomialFeatures(2, include_bias=False).fit_transform(past)
        return (
            Ridge(1e4).fit(design, np.hstack([raw.get_data() for raw in raws]).T).coef_
        )

    def agreement(fit, coef):
        matrix = fit["stimulus", "stimulus"].get_lag_matrix() * (2 - np.eye(52))
        return difference(
            np.hstack([fit["stimulus"].data, matrix[:, *np.triu_indices(52)]]), coef
        )

    options = {"tmin": 0, "order": 2, "resolution": None, "fit_intercept": "shared"}
    return Workload(
        lambda: mv.fit_aespa(raws, stimuli, alpha=1e4, **options),
        {"PolynomialFeatures + Ridge": Peer(peer, agreement)},
    )


def free_viewing(length, store):
    """Fixations 0.3 s apart, whose responses depend on 24 correlated predictors."""
    rng = np.random.default_rng(0)
    n_events = 8000 * length
    samples = 500 + np.cumsum(40 + rng.gamma(4, 27.5, n_events).astype(int))
    values = rng.standard_normal((n_events, 24)) + rng.standard_normal((n_events, 1))
    values -= values.mean(0)
    data = rng.standard_normal((64, samples[-1] + 1000))
    lags, topography = np.arange(400) / 500, rng.standard_normal((64, 1))
    kernel = 20 * np.sin(2 * np.pi * 6 * lags) * np.exp(-lags / 0.1) * lags
    impulses = np.bincount(samples, 1 + 0.3 * values[:, 0], data.shape[1])
    drive = lfilter(kernel, 1, impulses)
    for row, weight in zip(data, topography, strict=True):
        row += weight * drive
    raw = store(reference.make_raw(data, 500))
    events = np.column_stack([samples, 0 * samples, 0 * samples + 1])
    covariates = {f"x{k}": column for k, column in enumerate(values.T)}

    def fit(solver):
        return mv.fit_erv(
            raw,
            {"fixation": (-0.2, 0.8)},
            events,
            event_id={"fixation": 1},
            covariates={"fixation": covariates},
            solver=solver,
        )

    def peer():
        return mne.stats.linear_regression_raw(
            raw, events, {"fixation": 1}, -0.2, 0.8, covariates
        )

    def agreement(ours, theirs):
        return difference(ours["fixation"].data, theirs["fixation"].data)

    return Workload(
        lambda: fit("time"),
        {
            'solver="dense"': Peer(lambda: fit("dense"), agreement),
            "linear_regression_raw": Peer(peer, agreement),
        },
    )


def against_receptive_field(raws, stimuli, tmin, tmax, backward):
    """Time our penalty search beside one fit of MNE's, and compare at its penalty."""
    options = {"tmin": tmin, "tmax": tmax, "fit_intercept": "shared"}
    options["direction"] = "backward" if backward else "forward"
    alpha = 1e4

    def peer():
        data = np.array([raw.get_data() for raw in raws]).transpose(2, 0, 1)
        X, y = np.transpose(stimuli, (2, 0, 1)), data
        X, y, window = (y, X, (-tmax, -tmin)) if backward else (X, y, (tmin, tmax))
        model = mne.decoding.ReceptiveField(*window, 128, estimator=alpha)
        return model.fit(X, y).coef_[..., :: -1 if backward else 1]

    def agreement(fit, coef):
        fit = mv.fit_aespa(raws, stimuli, alpha=alpha, **options)
        return difference(fit.estimator.coef_, coef.reshape(len(coef), -1))

    return Workload(
        lambda: mv.fit_aespa(raws, stimuli, **options),
        {"ReceptiveField, one penalty": Peer(peer, agreement)},
    )


def spectrogram(length, store):
    """Twenty runs of 35 bands, positive and correlated over frequency and time."""
    rng = np.random.default_rng(0)
    n_times, lags = 180 * 128 * length, np.arange(64) / 128
    kernel = np.sin(2 * np.pi * 5 * lags) * np.exp(-lags / 0.1) * lags
    mixing, raws, stimuli = rng.standard_normal((64, 35)) / 6, [], []
    for _ in range(20):
        level = np.zeros((35, n_times))
        for size, widths in ((0.7, (8, 6)), (0.5, (2, 2)), (0.2, (0.7, 0.7))):
            field = gaussian_filter(rng.standard_normal(level.shape), widths)
            level += size * field / field.std()
        stimuli.append(np.exp(level))
        data = mixing @ lfilter(kernel, 1, stimuli[-1])
        data += reference.ar_noise(rng, data.shape)
        raws.append(store(reference.make_raw(data, 128)))
    return against_receptive_field(raws, stimuli, -13 / 128, 1.0, backward=False)


def decoding(length, store):
    """Twenty runs of 128 correlated channels at 1 to 8 Hz, which follow an envelope."""
    rng = np.random.default_rng(0)
    n_times, lags = 180 * 128 * length, np.arange(64) / 128
    kernel = np.sin(2 * np.pi * 5 * lags) * np.exp(-lags / 0.1) * lags
    mixing, raws, stimuli = rng.standard_normal((128, 128)) / np.arange(1, 129), [], []
    topography = mixing @ rng.standard_normal((128, 1))
    for _ in range(20):
        envelope = np.exp(reference.ar_noise(rng, (1, n_times)) / 4)
        data = mixing @ reference.ar_noise(rng, (128, n_times))
        data += 0.2 * rng.standard_normal(data.shape)
        data += topography * lfilter(kernel, 1, envelope)
        raws.append(store(reference.make_raw(data, 128).filter(1, 8)))
        stimuli.append(envelope)
    return against_receptive_field(raws, stimuli, 0.0, 0.5, backward=True)


def poles(length, store):
    rng = np.random.default_rng(0)
    n_times, n_sources, n_sampled = 18000 * length, 1284, 6
    blocks = reference.random_blocks(rng, 43 * length)[0]
    box = reference.boxcar(blocks, n_times)
    shapes = [
        reference.orf_design(box, p) @ [-0.05, 0.02, -0.01, 0.4, -0.5, 0.2]
        for p in (0.7, 0.8, 0.9)
    ]
    data = 0.2 * reference.ar_noise(rng, (n_sources, n_times)) + 1
    for k, shape in enumerate(shapes):
        data[k::3] += shape
    sampled, inputs = data[:n_sampled].copy(), reference.orf_inputs(box)
    raw = store(reference.make_raw(data, 50))

    def design(pole):
        root = np.sqrt(pole)
        functions = [np.sqrt(1 - pole) * root ** np.arange(100)]
        for _ in range(2):
            functions.append(lfilter([root, -1], [1, -root], functions[-1]))
        columns = [np.convolve(u, h)[:n_times] for u in inputs for h in functions]
        return np.column_stack([np.ones(n_times), *columns])

    def simplex(y):
        """The paper's search: least squares at 0.8, then all eight parameters free."""
        start = np.append(np.linalg.lstsq(design(0.8), y)[0], 0.8)
        bounds = [(None, None)] * 7 + [(0.3, 0.95)]
        return minimize(
            lambda p: np.sum((y - design(p[7]) @ p[:7]) ** 2),
            start,
            method="Nelder-Mead",
            bounds=bounds,
        ).fun

    def profile(y):
        return minimize(
            lambda p: np.linalg.lstsq(design(p[0]), y)[1][0],
            [0.8],
            method="Nelder-Mead",
            bounds=[(0.3, 0.95)],
        ).fun

    def agreement(fit, errors):
        residual = sampled - fit.predict(raw, blocks).get_data(range(n_sampled))
        return f"our error ≤ {np.max((residual**2).sum(1) / errors):.6f} × theirs"

    return Workload(
        lambda: mv.fit_orf(raw, blocks, fmin=None, fmax=None, pole="channel"),
        {
            name: Peer(
                lambda search=search: [search(y) for y in sampled],
                agreement,
                n_sources / n_sampled,
            )
            for name, search in (
                ("Nelder–Mead, pole only", profile),
                ("Nelder–Mead", simplex),
            )
        },
    )


def depth_map(folder, length, store):
    from nilearn.glm.first_level import run_glm

    inverse = recordings.eegmmidb_inverse(folder)
    raws = [
        store(raw) for raw in recordings.referenced(recordings.eegmmidb(folder))
    ] * length
    orf = mv.published_orf(sfreq=10)
    sustained = -orf.block_response(5).copy().crop(0, 4.5).data.min()

    def peer():
        envelopes, regressors = [], []
        for raw in raws:
            analytic = raw.copy().filter(17, 23).apply_hilbert()
            stc = mne.minimum_norm.apply_inverse_raw(analytic, inverse, 1 / 9)
            envelopes.append(stc.resample(10, method="polyphase").data)
            regressors.append(
                orf.predict(
                    raw.copy().del_proj().pick([0]), ["T1", "T2"], terms=list(orf)
                ).get_data()[0]
            )
        constants = np.repeat(np.eye(len(raws)), [len(x) for x in regressors], axis=0)
        design = np.column_stack([np.concatenate(regressors) / sustained, constants])
        labels, results = run_glm(np.hstack(envelopes).T, design, "ar1")
        theta = np.empty((design.shape[1], len(labels)))
        for label, result in results.items():
            theta[:, labels == label] = result.theta
        return 100 * theta[0] / theta[1:].mean(0)

    return Workload(
        lambda: mv.modulation_depth(raws, ["T1", "T2"], inverse=inverse),
        {
            "apply_hilbert + apply_inverse_raw + run_glm": Peer(
                peer, lambda depth, theirs: correlation(depth.values, theirs)
            )
        },
    )


def subjects_tfce(length, store):
    rng, cap = np.random.default_rng(0), mne.channels.make_standard_montage("biosemi64")
    info = mne.create_info(cap.ch_names, 250, "eeg").set_montage(cap)
    adjacency = mne.channels.find_ch_adjacency(info, "eeg")[0]
    noise = gaussian_filter(rng.standard_normal((20, 64, 251)), (0, 0, 3))
    data = adjacency.toarray() @ noise
    data[:, 24:32, 100:140] += 0.8 * data.std()
    evokeds = [mne.EvokedArray(1e-6 * each, info) for each in data]

    def peer():
        return mne.stats.spatio_temporal_cluster_1samp_test(
            data.swapaxes(1, 2),
            {"start": 0, "step": 0.2},
            1000,
            adjacency=adjacency,
            rng=0,
        )[2]

    def agreement(test, p):
        return f"p: {correlation(test.p.T, p)}"

    return Workload(
        lambda: mv.group_test(evokeds, correction="tfce", random_state=0),
        {"mne.stats, a step of 0.2": Peer(peer, agreement)},
    )


def build(name, folder, length=1, store=lambda raw: raw):
    if name in ("B1", "O2") and not folder:
        raise UnavailableError("MNE_VOLTERRA_DATA is not set")
    function, *arguments = {
        "S1 import": (start_up, "import mne_volterra"),
        "S1 --help": (start_up, "from mne_volterra.cli import main; main(['--help'])"),
        "N1": (with_noise_model, partial(event_related, 1), "robust"),
        "N2": (with_noise_model, partial(event_related, 1), "ar"),
        "N3": (with_noise_model, linear, "robust"),
        "B1": (oddball_bootstrap, folder),
        "T1": (with_margins,),
        "E1": (event_related, 1),
        "E2": (event_related, 2),
        "A1": (linear,),
        "A2": (searched, 1),
        "A3": (quadratic,),
        "A4": (searched, 2),
        "L1": (free_viewing,),
        "L2": (spectrogram,),
        "L3": (decoding,),
        "G1": (subjects_tfce,),
        "F1": (time_frequency,),
        "O1": (poles,),
        "O2": (depth_map, folder),
    }[name]
    return function(*arguments, length, store)
