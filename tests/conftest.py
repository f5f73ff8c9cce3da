import os
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import mne
import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

import mne_volterra as mv

matplotlib.use("Agg")
mne.set_log_level("WARNING")
settings.register_profile(
    "quick",
    max_examples=15,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


def pytest_collection_modifyitems(items):
    """Count as slow whatever reads real recordings or needs a cluster."""
    for item in items:
        if "data_dir" in item.fixturenames or "cluster" in item.nodeid:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def data_dir():
    if not (folder := os.environ.get("MNE_VOLTERRA_DATA")):
        pytest.skip("MNE_VOLTERRA_DATA does not point to the public recordings")
    return Path(folder)


@pytest.fixture(scope="session")
def erv_sim():
    return mv.simulate_erv(200, sfreq=50, noise=2e-6, random_state=0)


@pytest.fixture(scope="session")
def erv_fit(erv_sim):
    return mv.fit_erv(
        erv_sim.raw, erv_sim.inputs, order=2, interactions=[("response", "stimulus")]
    )


@pytest.fixture(scope="session")
def orf_sim():
    return mv.simulate_orf(24, sfreq=100, noise=2e-6, random_state=0)


@pytest.fixture(scope="session")
def orf_fit(orf_sim):
    return mv.fit_orf(orf_sim.raw, orf_sim.inputs)


@pytest.fixture(scope="session")
def aespa_sim():
    return mv.simulate_aespa(3, duration=60, sfreq=60, noise=1e-6, random_state=0)


@pytest.fixture(scope="session")
def aespa_fit(aespa_sim):
    return mv.fit_aespa(aespa_sim.raw, aespa_sim.inputs, order=2)


@pytest.fixture(scope="session", autouse=True)
def _share_cores():
    """Keep parallel test workers from fighting over the cores."""
    with threadpool_limits(1 if "PYTEST_XDIST_WORKER" in os.environ else None):
        yield
