"""ORF against the paper's equations, planted parameters and Nelder-Mead."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import mne_volterra as mv
from mne_volterra.orf.laguerre.functions import laguerre

from .. import reference
from ..reference import (
    ar_noise,
    assert_close,
    boxcar,
    lagged,
    make_raw,
    mark_bad,
    orf_design,
    orf_inputs,
    random_blocks,
)

ENVELOPE = {"fmin": None, "fmax": None}
MODELS = {"linear": 8, "nonlinear": 14, "univariate": 11}
SHAPE = np.array([-0.05, 0.02, -0.01, 0.4, -0.5, 0.2])


def planted(model="linear", poles=(0.77, 0.77), seed=0, n_blocks=16):
    rng = np.random.default_rng(seed)
    blocks, n_times = random_blocks(rng, n_blocks)
    coef = 0.05 * rng.standard_normal((len(poles), MODELS[model] - 2))
    box = boxcar(blocks, n_times)
    data = np.array(
        [3 + orf_design(box, p, model) @ c for p, c in zip(poles, coef, strict=True)]
    )
    return blocks, box, coef, data


def subject(seed, scale=1.0, pole=0.8):
    rng = np.random.default_rng(seed)
    blocks, n_times = random_blocks(rng, 16)
    clean = 1 + orf_design(boxcar(blocks, n_times), pole) @ SHAPE
    return make_raw(scale * (clean + 0.02 * ar_noise(rng, (2, n_times))), 50), blocks


@given(pole=st.floats(0.05, 0.98), first_order=st.integers(0, 2))
def test_laguerre_functions_match_equation_6(pole, first_order):
    expected = [reference.laguerre(first_order + k, pole) for k in range(4)]
    assert_close(laguerre(pole, 4, 100, first_order).T, expected, 1e-12)


@pytest.mark.parametrize("average", [False, True])
@pytest.mark.parametrize("model", MODELS)
def test_planted_coefficients_and_pole(model, average):
    blocks, _, coef, data = planted(model)
    raw = make_raw(data, 50)
    fit = mv.fit_orf(raw, blocks, model=model, average=average, **ENVELOPE)
    assert fit.estimator.n_parameters_ == fit.parameters().shape[1] == MODELS[model]
    assert fit.pole == pytest.approx(0.77, abs=1e-7)
    assert_close(fit.estimator.coef_, coef, 1e-6)
    assert_close(fit.estimator.intercept_, [3, 3], 1e-6)
    assert_close(fit.predict(raw, blocks).get_data(), data, 1e-7)
    assert np.abs(fit.apply(raw, blocks).get_data() - 3).max() < 1e-6


@pytest.mark.parametrize("average", [False, True])
def test_a_pole_for_each_channel(average):
    poles = (0.45, 0.6, 0.81, 0.93)
    blocks, _, coef, data = planted(poles=poles)
    raw = make_raw(data, 50)
    fit = mv.fit_orf(raw, blocks, pole="channel", average=average, **ENVELOPE)
    assert_close(fit.pole, poles, 1e-6)
    assert_close(fit.predict(raw, blocks).get_data(), data, 1e-7)
    for kernel, pole, c in zip(fit["offset"].data, poles, coef, strict=True):
        assert_close(
            kernel, c[3:] @ [reference.laguerre(k, pole) for k in range(3)], 1e-6
        )


@pytest.mark.parametrize("model", MODELS)
def test_kernels_reproduce_the_prediction(model):
    blocks, box, _, data = planted(model, n_blocks=8)
    fit = mv.fit_orf(make_raw(data, 50), blocks, model=model, pole=0.77, **ENVELOPE)
    past = dict(
        zip(
            ("onset", "offset"),
            (lagged(u, range(100)) for u in orf_inputs(box)),
            strict=True,
        )
    )
    total = np.full_like(data, 3)
    for term in fit:
        if isinstance(term, str):
            total += fit[term].data @ past[term].T
        else:
            matrix = fit[term].get_lag_matrix()
            total += ((past[term[1]] @ matrix) * past["onset"]).sum(-1)
            assert_close(fit[term].at(0.5).data[:, :75], matrix.diagonal(25, 1, 2))
    assert_close(total, data, 1e-8)


@given(
    seed=st.integers(0, 999),
    noise=st.sampled_from([0.02, 0.2, 2]),
    model=st.sampled_from(list(MODELS)),
)
def test_pole_search_is_never_worse_than_nelder_mead(seed, noise, model):
    rng = np.random.default_rng(seed)
    _, box, _, data = planted(model, (rng.uniform(0.6, 0.9),), seed, 8)
    y = data[0] + noise * ar_noise(rng, box.shape)

    def error(pole):
        design = np.column_stack([np.ones(len(y)), orf_design(box, pole[0], model)])
        return np.sum((y - design @ np.linalg.lstsq(design, y)[0]) ** 2)

    simplex = minimize(error, [0.8], method="Nelder-Mead", bounds=[(0.3, 0.95)])
    orf = mv.ORF(model=model, pole="channel").fit(box[:, None], y)
    assert np.sum((y - orf.predict(box[:, None])) ** 2) <= simplex.fun * (1 + 1e-9)


def test_pole_at_its_bound_warns():
    blocks, _, _, data = planted(poles=(0.98,))
    with pytest.warns(RuntimeWarning, match="pole is at its bound"):
        assert mv.fit_orf(make_raw(data, 50), blocks, **ENVELOPE).pole == pytest.approx(
            0.95
        )


def test_a_model_is_the_same_function_of_time_at_any_rate():
    blocks = np.array([[1.013, 0.7], [5.0, 3.0]])
    slow, usual, fast = (
        mv.published_orf("nonlinear", sfreq=rate) for rate in (10, 50, 200)
    )
    expected = usual.predict(None, blocks).get_data()
    assert_close(slow.predict(None, blocks).get_data(), expected[:, ::5])
    assert_close(fast.predict(None, blocks).get_data()[:, ::4], expected)
    assert_close(4 * fast["onset"].data[:, ::4], usual["onset"].data)
    assert_close(fast["offset"].data[:, ::4], usual["offset"].data)


@pytest.mark.parametrize(
    ("model", "pole"),
    [("linear", 0.8117), ("nonlinear", 0.8104), ("univariate", 0.8012)],
)
def test_published_models_suppress_then_rebound(model, pole):
    orf = mv.published_orf(model)
    parameters = orf.parameters().iloc[0].to_numpy()
    assert (len(parameters), parameters[-1]) == (MODELS[model], pole)
    predicted = orf.predict(None, [[2, 4]]).get_data()[0]
    design = orf_design(boxcar([[2, 4]], len(predicted)), pole, model, first_order=1)
    assert_close(predicted, parameters[0] + design @ parameters[1:-1])
    change = predicted - parameters[0]
    assert change[150:300].max() < 0
    if model != "univariate":  # which returns to rest without overshooting
        assert change[150:].argmax() + 150 in range(320, 360)
        assert change[300:].max() > 0.05 * -change.min()


def test_block_averages_are_detrended_weighted_and_rejected():
    blocks, box, coef, data = planted(n_blocks=40)
    drifting = data + np.linspace(-1, 1, len(box))
    start = round(blocks[3, 0] * 50)
    drifting[:, start : start + 5] = 1e3
    raw = mark_bad(make_raw(drifting, 50), start, start + 5)
    fit = mv.fit_orf(raw, blocks, average=True, pole=0.77, **ENVELOPE)
    assert "1 dropped" in fit.summary.facts["Block averages"]
    assert_close(
        fit["onset"].data,
        mv.fit_orf(make_raw(data, 50), blocks, pole=0.77, **ENVELOPE)["onset"].data,
        1e-6,
    )

    rng = np.random.default_rng(1)
    loud = boxcar(
        [(onset - 2, 8) for onset, duration in blocks if duration == 4], len(box)
    )
    raw = make_raw(data + (0.01 + loud) * rng.standard_normal(data.shape), 50)
    errors = [
        np.abs(
            mv.fit_orf(
                raw, blocks, average=average, pole=0.77, **ENVELOPE
            ).estimator.coef_
            - coef
        ).max()
        for average in (True, False)
    ]
    assert errors[0] < errors[1] / 2


def test_pole_diagnostics_match_the_dense_design():
    blocks = [[3, 0.5], [9, 1], [16, 2], [24, 4]]
    found = mv.published_orf().pole_diagnostics(blocks, [0.6, 0.8])
    for k, pole in enumerate((0.6, 0.8)):
        design = np.column_stack(
            [np.ones(1550), orf_design(boxcar(blocks, 1550), pole, first_order=1)]
        )
        assert found["condition"][k] == pytest.approx(np.linalg.cond(design))
        assert found["efficiency"][k] == pytest.approx(
            1 / np.trace(np.linalg.inv(design.T @ design))
        )


def test_parts_maps_and_ranking(orf_sim, orf_fit):
    parts = [orf_fit.block_response(2, terms=term).data for term in orf_fit]
    assert_close(sum(parts), orf_fit.block_response(2).data)
    strongest = np.abs(orf_sim.kernels["onset"].data).max(1).argsort()[-3:]
    assert orf_fit.ch_names.index(orf_fit.rank_channels()[0]) in strongest
    assert min(orf_sim.recovery(orf_fit).values()) > 0.8

    box = boxcar([[4, 4], [14, 4], [24, 1]], 1600)
    clean = 2 * (1 + orf_design(box, 0.8) @ SHAPE)
    maps = mv.fit_orf(
        make_raw(clean, 50), [[4, 4], [14, 4], [24, 1]], **ENVELOPE
    ).response_maps()
    assert maps["suppression"].data.item() == pytest.approx(
        100 - 50 * clean[200:401].min(), rel=1e-5
    )
    assert maps["rebound"].data.item() == pytest.approx(
        50 * clean[400:600].max() - 100, rel=1e-5
    )
    assert maps["rebound_latency"].data.item() == pytest.approx(
        clean[400:600].argmax() / 50
    )


def test_boxcar_model_is_the_difference_of_means():
    raw, blocks = subject(0)
    fit = mv.fit_orf(raw, blocks, model="boxcar", **ENVELOPE)
    on, data = boxcar(blocks, raw.n_times) > 0, raw.get_data()
    assert_close(fit["onset"].data[:, 0], data[:, on].mean(1) - data[:, ~on].mean(1))


def test_group_model_averages_parameters():
    pairs = [
        subject(seed, 10.0**seed, pole) for seed, pole in enumerate((0.78, 0.8, 0.82))
    ]
    fits = {
        f"s{k}": mv.fit_orf(*pair, pole="channel", **ENVELOPE)
        for k, pair in enumerate(pairs)
    }
    table, mean = mv.orf_parameters(fits), mv.average_orf(fits)
    assert table.index.tolist() == [(s, c) for s in fits for c in ("E0", "E1")]
    assert mean.pole == pytest.approx(table["pole"].mean())
    assert_close(
        mean.estimator.coef_[0],
        table.iloc[:, 1:-1].div(table["c0"], axis=0).mean().to_numpy(),
    )
    assert mean.score(*subject(7)).min() > 0.95
    responses = np.vstack([fit.block_response(1).data for fit in fits.values()])
    assert_close(mv.orf_similarity(fits), np.corrcoef(responses))
    with pytest.raises(ValueError, match="Fit them all alike"):
        mv.average_orf([fits["s0"], mv.published_orf()])
    with pytest.raises(ValueError, match="not in the units of any data"):
        mean.apply(*subject(7))


def test_leave_one_subject_out_comparison():
    subjects = {
        k: dict(zip(("inst", "blocks"), subject(k), strict=True)) for k in range(3)
    }
    table = mv.compare_orf_models(subjects, **ENVELOPE)
    assert table.shape == (6, 4)
    assert (table["linear"] > 0.98).all()
    assert (table["linear"] > table["boxcar"]).all()


def test_offset_markers_and_fixed_durations():
    raw, blocks = subject(0)
    expected = mv.fit_orf(raw, blocks, **ENVELOPE).estimator.coef_
    reference.annotate(raw, go=blocks[:, 0] * 50, stop=blocks.sum(1) * 50)
    assert_close(
        mv.fit_orf(raw, "go", duration="stop", **ENVELOPE).estimator.coef_,
        expected,
        1e-6,
    )
    fixed = np.column_stack([blocks[:, 0], np.full(16, 2.0)])
    found, expected = (
        mv.fit_orf(raw, b, pole=0.8, **ENVELOPE, **o)
        for b, o in (("go", {"duration": 2}), (fixed, {}))
    )
    assert_close(found.estimator.coef_, expected.estimator.coef_)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "cubic"}, "model must be one of"),
        ({"pole": 1.2}, "between 0 and 1"),
        ({"support": 2000}, "seconds"),
        ({"support": 0.01}, "at least 0.2"),
        ({"fmax": 20}, "both fmin and fmax"),
        ({"blocks": [[0, 1e4]]}, "leaving no rest"),
        ({"blocks": [[0.2, 1]], "average": True}, "either side"),
        ({"blocks": "go", "conditions": "go"}, "already gives names"),
    ],
)
def test_bad_arguments(options, message):
    raw, blocks = subject(0)
    with pytest.raises(ValueError, match=message):
        mv.fit_orf(raw, **{"blocks": blocks} | ENVELOPE | options)
