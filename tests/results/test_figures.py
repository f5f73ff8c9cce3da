"""Kernels work with MNE, and figures show the right numbers in the right units."""

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from matplotlib.figure import Figure

import mne_volterra as mv
from mne_volterra.adapters.optional import require

from ..cases import Case
from ..erv.test_erv import as_epochs
from ..reference import assert_close

RT = ("response", "stimulus")


@pytest.fixture(params=["erv", "orf", "aespa"])
def fit(request):
    return request.getfixturevalue(f"{request.param}_fit")


def line(ax, label):
    (found,) = (each for each in ax.lines if each.get_label() == label)
    return found.get_ydata()


def test_kernels_are_evoked(fit, tmp_path):
    last = list(fit)[-1]
    kernel = (
        fit[last] if isinstance(last, str) else fit[last].at(*fit[last].strongest())
    )
    for figure in (
        kernel.plot(show=False),
        kernel.plot_joint(show=False),
        kernel.plot_image(show=False),
        kernel.plot_topomap(0.1, show=False),
    ):
        labels = [
            text for ax in figure.axes for text in (ax.get_ylabel(), ax.get_title())
        ]
        assert any(
            ("µV / unit²" if fit.method == "AESPA" else "µV") in label
            for label in labels
        )
    for combined in (
        mne.combine_evoked([kernel, kernel], [2, -1]),
        mne.grand_average([kernel, kernel]),
    ):
        assert isinstance(combined, mv.Kernel)
        assert combined.unit == kernel.unit
        assert_close(combined.data, kernel.data)
    kernel.save(tmp_path / "kernel-ave.fif")
    (loaded,) = mne.read_evokeds(tmp_path / "kernel-ave.fif")
    assert_close(loaded.data, kernel.data, 1e-6)
    assert (loaded.nave, loaded.comment) == (round(kernel.nave), kernel.comment)
    report = mne.Report()
    report.add_evokeds(kernel, n_time_points=2)
    assert len(report) > 0
    assert kernel.copy().pick(["Cz"]).crop(0, 0.1).data.shape[0] == 1


def test_report_holds_summary_figures_and_scores(fit):
    report = mne.Report()
    assert fit.add_to_report(report, "Mine", scores=np.linspace(0, 0.62, 32)) is report
    titles, _, (html,) = report.get_contents()
    assert titles == ["Mine"]
    for text in ("Summary", "Kernels", "Held-out scores", "r = 0.620", "Topography of"):
        assert text in html
    assert html.count("<img") >= len(fit) + 2
    assert plt.get_fignums() == []


def test_long_table_holds_the_kernels(fit):
    table = fit.to_data_frame(["Cz"], n_intervals=3)
    first = next(iter(fit))
    assert_close(
        table.query("term == @first")["value"].to_numpy(),
        fit[first].get_data(["Cz"])[0],
    )
    for term in (term for term in fit if isinstance(term, tuple)):
        rows = table[table["interval"] == fit[term].intervals[0]]
        assert_close(rows["value"].to_numpy(), fit[term].get_data(["Cz"])[0, 0])
        assert "InteractionKernel" in repr(fit[term])
    with pytest.raises(KeyError, match="Its terms are"):
        fit["nope"]


def test_axes_are_used_and_counted(fit):
    figure, axes = plt.subplots(1, len(fit))
    assert fit.plot("Cz", axes=axes) is figure
    assert_close(line(axes[0], "Cz"), 1e6 * fit[next(iter(fit))].get_data(["Cz"])[0])
    with pytest.raises(ValueError, match=f"needs {len(fit)} axes"):
        fit.plot(axes=axes[0])


def test_erv_figures(erv_sim, erv_fit):
    ax = erv_fit[RT].plot("Fz").axes[0]
    assert_close(ax.collections[0].get_array(), 1e6 * erv_fit[RT].get_data(["Fz"])[0])
    assert sum(ax.collections[0].get_clim()) == 0
    assert isinstance(erv_fit[RT].plot_topomap(0.3, times=0.1, show=False), Figure)
    ax = erv_fit.plot_intervals(RT, [0.3], picks="Fz").axes[0]
    assert_close(
        line(ax, "0.3"),
        1e6
        * (erv_fit["response"].get_data(["Fz"]) + erv_fit[RT].at(0.3).get_data(["Fz"]))[
            0
        ],
    )
    average = mne.Epochs(
        erv_sim.raw, event_id=["response"], tmin=-0.3, tmax=0.4, baseline=None
    ).average()
    assert_close(
        line(erv_fit.plot_average(erv_sim.raw, picks="Cz").axes[1], "Plain average"),
        1e6 * average.get_data(["Cz"])[0],
    )
    resampled = mv.bootstrap(erv_fit, erv_sim.raw, n_resamples=5, random_state=0)
    assert [len(ax.collections) for ax in resampled.plot().axes] == [1, 1, 1]
    case = Case("erv")
    figure = case.fit().plot_trials(as_epochs(case.raw(), 0, 0.5), "a", "b")
    before, after = (
        np.std(ax.collections[0].get_array(), 0).mean() for ax in figure.axes[:2]
    )
    assert after < before
    for call, message in (
        (lambda: erv_fit.plot_intervals("response"), "is first order"),
        (
            lambda: erv_fit.plot_trials(erv_sim.raw, "stimulus", "response"),
            "metadata column",
        ),
        (erv_fit[RT].get_lag_matrix, "no lag × lag form"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


def test_orf_figures(orf_sim, orf_fit):
    ax = orf_fit.plot_response([1, 4], inst=orf_sim.raw, picks="C3").axes[1]
    assert_close(line(ax, "Model"), line(ax, "onset") + line(ax, "offset"))
    assert line(ax, "Model").min() == pytest.approx(
        line(ax, "Observed")[150:280].mean(), abs=6
    )
    with pytest.raises(ValueError, match="No block lasts 3"):
        orf_fit.plot_response(3, inst=orf_sim.raw)
    with pytest.raises(ValueError, match="No penalty was searched"):
        orf_fit.plot_validation()
    published = mv.published_orf("nonlinear")
    assert "AU" in published.plot_response().axes[0].get_ylabel()
    assert_close(
        published.plot_pole([[2, 1], [9, 4]]).axes[1].lines[0].get_ydata(),
        published.pole_diagnostics([[2, 1], [9, 4]])["condition"],
    )
    depth = mv.modulation_depth(orf_sim.raw, "touch")
    assert depth.plot().axes[0].images[0].get_clim() == (
        -depth.peak().depth,
        depth.peak().depth,
    )
    assert "%" in depth.depth.plot_topomap(0, show=False).axes[-1].get_title()
    assert (
        "Time course at the peak"
        in depth.add_to_report(mne.Report()).get_contents()[2][0]
    )


def test_volume_maps(orf_sim):
    depth = mv.modulation_depth(
        orf_sim.raw.copy().crop(0, 60), "touch", inverse=orf_sim.make_inverse()
    )
    peak = 1000 * orf_sim.forward["source_rr"][depth.peak().index]
    axial = depth.plot(src=orf_sim.forward["src"]).axes[0]
    assert axial.get_title() == f"z = {peak[2]:.0f} mm"
    values, (left, right, low, high) = (
        axial.images[1].get_array(),
        axial.images[1].get_extent(),
    )
    row = round((peak[1] - low) / (high - low) * (len(values) - 1))
    column = round((peak[0] - left) / (right - left) * (len(values) - 1))
    assert values[row, column] == values.max() == depth.peak().depth
    with pytest.raises(ValueError, match="pass src="):
        depth.plot()
    with pytest.raises(ValueError, match="no hemispheres"):
        depth.peak("lh")


def test_aespa_figures(aespa_sim, aespa_fit):
    left, right, *_, twin = aespa_fit.plot_quadratic(picks="C3").axes
    matrix = 1e6 * aespa_fit["stimulus", "stimulus"].get_lag_matrix(["C3"])[0]
    assert_close(left.collections[0].get_array(), matrix)
    assert_close(line(twin, "Quadratic, diagonal"), matrix.diagonal())
    assert right.get_ylabel() == "µV / unit"
    ax = aespa_fit.plot_prediction(
        aespa_sim.raw, aespa_sim.inputs, picks="C3", tmin=1, tmax=3
    ).axes[0]
    assert np.corrcoef(line(ax, "Recorded"), line(ax, "Predicted"))[0, 1] > 0.8
    assert [ax.get_title() for ax in aespa_fit.plot_validation().axes] == [
        "order 1",
        "order 2",
    ]
    case = Case("aespa")
    test = mv.permutation_test(case.fit(order=1), case.raw(), n_permutations=19)
    assert_close([bar.get_height() for bar in test.plot().axes[0].patches], test.scores)
    assert "p ≤ 0.05 in 3 of 3" in repr(test)


def test_design_figure_and_report(erv_sim):
    check = mv.check_design(erv_sim.raw, erv_sim.inputs)
    assert_close(
        [bar.get_width() for bar in check.plot().axes[2].patches],
        list(check.variance_inflation.values()),
    )
    assert "can be separated" in "".join(
        check.add_to_report(mne.Report()).get_contents()[2]
    )


def test_missing_dependency_names_its_extra():
    with pytest.raises(ImportError, match="'audio' extra"):
        require("no_such_module", "audio", "Listening")
