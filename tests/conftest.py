import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.rig.mosquitto import Mosquitto, Peer

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"nothing may skip in CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def real_data():
    """The folder that holds `prices/` and `markets/`."""
    if "BESS_TEST_DATA" not in os.environ:
        pytest.skip("BESS_TEST_DATA does not name the folder of real prices")
    return Path(os.environ["BESS_TEST_DATA"]).absolute()


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture
def peer(mosquitto):
    with Peer(mosquitto.port) as client:
        yield client
