"""What the examples claim, and those that the gallery does not run.

Whole studies take a while, so these run with the manual: ``pytest tests/examples.py``.
"""

import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
pytestmark = pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")


def test_erv(data_dir):
    names = runpy.run_path(EXAMPLES / "real_erv.py")
    _, latency = names["fit"]["square"].get_peak(mode="pos")
    assert 0.3 < latency < 0.5  # the P300
    assert names["scores"].max() > 0.25
    assert len(plt.get_fignums()) == 4


def test_orf(data_dir):
    names = runpy.run_path(EXAMPLES / "real_orf.py")
    maps = names["fit"].response_maps(4.1)
    assert (maps["suppression"].data > 8).all()
    assert (maps["rebound"].data > 3).all()
    assert names["depth"].peak().p < 1e-4


@pytest.mark.filterwarnings(
    "ignore:A support of", "ignore:The Laguerre", "ignore:With only"
)
def test_bands_of_three_subjects(data_dir, tmp_path, monkeypatch):
    (tmp_path / "eegmmidb").mkdir()
    for file in data_dir.glob("eegmmidb/S00[127]R*.edf"):
        (tmp_path / "eegmmidb" / file.name).symlink_to(file.resolve())
    monkeypatch.setenv("MNE_VOLTERRA_DATA", str(tmp_path))
    names = runpy.run_path(EXAMPLES / "real_bands.py")
    for hand, opposite in {"left": 1, "right": 0}.items():
        during = names["maps"][hand].get_data(fmin=12, fmax=12, tmin=1, tmax=4)
        assert during[opposite].mean() < min(-15, during[1 - opposite].mean())
        response = names["tests"][hand].estimate
        assert response.get_data(tmin=0.8, tmax=1.2)[opposite].max() < -5
        after = response.get_data(tmin=5.8, tmax=6.2).mean(1)
        assert after[opposite] > 0


def test_the_left_hand_acts_more_on_the_right_hemisphere(data_dir):
    names = runpy.run_path(EXAMPLES / "real_group.py")
    peak = names["peaks"].iloc[0]
    assert peak["p"] < 0.05 and peak["estimate"] == pytest.approx(5.6, abs=0.3)
    assert list(peak[["mni_x", "mni_y", "mni_z"]]) == pytest.approx(
        [48, -23, 38], abs=10
    )
    assert "17 to 23 Hz" in names["test"].methods()


def test_aespa(data_dir):
    comparison = runpy.run_path(EXAMPLES / "real_aespa.py")["comparison"]
    assert comparison.baseline_scores.max() == pytest.approx(0.26, abs=0.02)
    assert comparison.scores.max() >= 0.40


def test_the_p300_grows_with_the_wait(data_dir):
    with pytest.warns(RuntimeWarning, match="shapes of the responses differ"):
        names = runpy.run_path(EXAMPLES / "real_oddball.py")
    assert names["change"].gain_interval[0] > 1 and abs(names["change"].latency) < 0.01
    assert 0.3 < names["test"].times[names["peak"][1]] < 0.4
    assert names["size"] > 1 and names["p"] < 0.05
    assert names["fit"].estimator.margins and names["upper"][names["peak"][1]] < 0


def test_confounds_mislead_averaging_but_not_the_contrast():
    names = runpy.run_path(EXAMPLES / "plot_confounds.py")
    test = names["test"]
    assert names["p_averaging"] < 0.01 and not test.mask()[0].any()
    found = test.times[test.mask()[1]]
    assert found.min() > 0.14 and found.max() < 0.26
    assert 1e6 * test.estimate.data[1, 18:23].mean() == pytest.approx(-2.7, abs=0.5)


def test_cluster():
    pytest.importorskip("distributed")
    command = [sys.executable, EXAMPLES / "cluster.py"]
    output = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    assert "<Study | 6 subjects; failed: none>" in output
