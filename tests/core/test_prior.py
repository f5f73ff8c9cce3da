"""A prior against a dense solution, and what it must and must not change."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import mne_volterra as mv

from .. import reference
from ..benchmarks.prior import METHODS
from ..reference import assert_close

KERNEL = np.outer([1, -0.5, 0.2], np.hanning(11))
WINDOW = {"a": (0, 0.1)}


def events(seed, n_events=60, kernel=KERNEL, names=None):
    rng = np.random.default_rng(seed)
    samples = np.cumsum(rng.integers(4, 20, n_events))
    data = rng.standard_normal((3, samples[-1] + 20))
    reference.add_responses(data, samples, 0, kernel)
    return reference.annotate(reference.make_raw(data, names=names), a=samples), samples


@pytest.fixture(scope="module")
def group():
    fits = [mv.fit_erv(events(seed, 300)[0], {"a": (-0.03, 0.15)}) for seed in (1, 2)]
    return mv.average_fits(fits)


def test_a_fixed_penalty_equals_the_dense_solution(group):
    raw, samples = events(0)
    x, y = reference.event_columns(raw.n_times, samples, range(11)), raw.get_data().T
    mean = group["a"].crop(0, 0.1).data.T
    z, centred = x @ mean - (x @ mean).mean(0), y - y.mean(0)
    scale = np.sum(z * centred / y.var(0)) / np.sum(z * z / y.var(0))
    expected = np.linalg.solve(x.T @ x + 30 * np.eye(11), x.T @ y + 30 * scale * mean)
    fit = mv.fit_erv(raw, WINDOW, alpha=30, prior=group)
    assert_close(fit["a"].data, expected.T)
    assert f"scaled by {scale:.2f}" in fit.summary.facts["Prior"]
    shuffled = mv.fit_erv(raw, WINDOW, alpha=30, prior=group, picks=["E2", "E0", "E1"])
    assert_close(shuffled["a"].pick(raw.ch_names).data, expected.T)


@pytest.mark.parametrize("noise", ["ols", "robust"])
def test_a_right_prior_helps_and_a_reversed_one_is_ignored(group, noise):
    raw, _ = events(0)
    alone, helped = (
        mv.fit_erv(raw, WINDOW, alpha="auto", noise=noise, prior=prior)
        for prior in (None, group)
    )
    errors = [reference.relative_error(f["a"].data, KERNEL) for f in (alone, helped)]
    assert errors[1] < 0.6 * errors[0]
    reversed_ = mv.fit_erv(events(3, 300, -KERNEL)[0], WINDOW)
    ignored = mv.fit_erv(raw, WINDOW, noise=noise, prior=reversed_)
    assert_close(ignored["a"].data, alone["a"].data)
    assert "ignored" in ignored.summary.facts["Prior"]


@pytest.mark.filterwarnings("ignore:The Laguerre pole")
@pytest.mark.parametrize("method", METHODS)
def test_every_method_gains_saves_and_resamples(method, tmp_path):
    make, fit = METHODS[method]
    rng = np.random.default_rng(0)
    others = mv.average_fits([fit(*make(rng, False)(200)) for _ in range(3)])
    record = make(rng, False)
    short, test = record(56), record(300)
    helped = fit(*short, prior=others)
    assert helped.score(*test).mean() > fit(*short).score(*test).mean()
    helped.save(tmp_path / "fit.h5")
    read = mv.read_fit(tmp_path / "fit.h5")
    assert_close(mv.cross_validate(read, *short), mv.cross_validate(helped, *short))
    term = next(iter(read))
    errors = mv.bootstrap(read, *short, n_resamples=10, random_state=0)
    assert (errors.standard_error(term).data.max(1) > 0).all()
    # A test rests on the subject's own data alone.
    found, expected = (
        mv.contrast_test(each, *short, term, n_permutations=1)
        for each in (read, fit(*short))
    )
    assert_close(found.t, expected.t)


def test_second_order_kernels_are_matched_across_bases(erv_fit, erv_sim):
    sim, term = mv.simulate_erv(60, sfreq=50, random_state=5), ("response", "stimulus")
    options = {"order": 2, "interactions": [term], "basis": "polynomial"}
    fit = mv.fit_erv(sim.raw, sim.inputs, alpha=1e12, prior=erv_fit, **options)
    scale = fit.estimator.solution_.details["prior_scale"]
    difference = mv.Effect("response", stimulus=0.55) - mv.Effect(
        "response", stimulus=0.35
    )
    assert_close(fit[difference].data, scale * erv_fit[difference].data, 0.1)


def test_estimators_keep_their_prior_when_cloned():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((2, 500, 1))
    y = X + rng.standard_normal(X.shape)
    prior = mv.AESPA(0, 3).fit(X[0], y[0])
    model = clone(mv.AESPA(0, 3, alpha=1e12, prior=prior)).fit(X[1], y[1])
    assert_close(model.coef_ / model.coef_[0, 0], prior.coef_ / prior.coef_[0, 0], 1e-6)
    with pytest.raises(TypeError, match="must be a fitted AESPA"):
        mv.AESPA(0, 3, prior=mv.AESPA()).fit(X[1], y[1])
    with pytest.raises(ValueError, match="prior has 1 channels"):
        mv.AESPA(0, 3, prior=prior).fit(X[1], np.hstack(y))


def test_unlike_priors_are_refused(group, aespa_fit):
    raw, _ = events(0)
    for data, options, message in [
        (events(0, names=["E0", "E1", "Cz"])[0], {}, "prior lacks 'Cz'"),
        (raw, {"windows": {"a": (0, 0.2)}}, r"spans -0.03 to 0.15 s.*0 to 0.2 s"),
        (raw.copy().resample(50), {}, "at 100 Hz, but this fit's.*at 50 Hz"),
        (raw, {"order": 2}, r"lacks the terms \('a', 'a'\)"),
        (raw, {"amplitudes": "fit"}, "cannot be combined"),
        (raw, {"prior": aespa_fit}, "must be an ERVFit"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            mv.fit_erv(data, **{"windows": WINDOW, "prior": group} | options)


def test_shared_data_are_noticed(group):
    with pytest.warns(RuntimeWarning, match="fitted to some of these same data"):
        mv.fit_erv(events(1, 300)[0], WINDOW, prior=group)
    raws = [events(seed)[0] for seed in range(10, 16)]
    with pytest.raises(ValueError, match="not independent"):
        mv.group_test([mv.fit_erv(raw, WINDOW, prior=group) for raw in raws], "a")
    plain = [mv.fit_erv(raw, WINDOW) for raw in raws]
    with pytest.raises(ValueError, match=r"fits\[0\] and fits\[1\] draw on the same"):
        mv.group_test([mv.fit_erv(raws[0], WINDOW, prior=plain[1]), *plain[1:]], "a")
    own_session = mv.fit_erv(raws[0], WINDOW, prior=mv.fit_erv(events(20)[0], WINDOW))
    assert mv.group_test([own_session, *plain[1:]], "a").p.min() < 0.05


def study(seed, share, low=1, levels=("face", "car")):
    """Plant one noiseless truth, in events whose predictors are drawn differently."""
    rng = np.random.default_rng(seed)
    samples = np.cumsum(rng.integers(4, 20, 200))
    table = pd.DataFrame({"onset": samples / 100, "trial_type": "a"})
    table["kind"] = np.where(rng.random(200) < share, *levels)
    table["size"] = rng.uniform(low, low + 4, 200)
    heights = 1 + table["size"] + (table["kind"] == "face") * (2 + table["size"])
    data = np.zeros((3, samples[-1] + 20))
    for sample, height in zip(samples, heights, strict=True):
        data[:, sample : sample + 11] += height * KERNEL
    return reference.make_raw(data), WINDOW, table


def test_a_prior_keeps_its_responses_under_other_counts_and_ranges():
    formulas = {"a": "kind * size"}
    others = [mv.fit_erv(*study(k, k / 3), formulas=formulas) for k in (1, 2)]
    fit = mv.fit_erv(
        *study(0, 0.1, 3), formulas=formulas, alpha=1e14, prior=mv.average_fits(others)
    )
    assert_close(fit[mv.Effect("a", kind="face", size=4)].data, 11 * KERNEL, 1e-6)
    assert_close(fit[mv.Effect("a", kind="car", size=6)].data, 7 * KERNEL, 1e-6)


def test_a_prior_with_other_levels_or_ranges_is_refused():
    for theirs, ours, options, message in [
        ("kind", "kind", {"levels": ("face", "bus")}, "'car', 'face', but.*'bus'"),
        (
            "size",
            "size",
            {"low": 10},
            "from 1.* this fit's numbers from 10",
        ),
        (
            "C(big)",
            "big",
            {},
            "levels '0', '1', but this fit's numbers from 0",
        ),
    ]:
        studies = study(1, 0.5), study(0, 0.5, **options)
        for *_, table in studies:
            table["big"] = np.arange(200) % 2
        prior = mv.fit_erv(*studies[0], formulas={"a": theirs})
        with pytest.raises(ValueError, match=message):
            mv.fit_erv(*studies[1], formulas={"a": ours}, prior=prior)


def test_a_backward_model_is_no_prior():
    x, y = np.random.default_rng(0).standard_normal((2, 400, 1))
    decoder = mv.AESPA(0, 0.05, 100, direction="backward", alpha=1).fit(y, x)
    with pytest.raises(ValueError, match="backward model cannot be a prior"):
        mv.AESPA(0, 0.05, 100, prior=decoder).fit(x, y)
    raw = reference.make_raw(np.hstack([y, y[::-1]]).T)
    fit = mv.fit_aespa(raw, x[:, 0], tmin=0, tmax=0.05, direction="backward", alpha=1)
    with pytest.raises(ValueError, match="backward model cannot be a prior"):
        mv.fit_aespa(raw, x[:, 0], tmin=0, tmax=0.05, prior=fit)
