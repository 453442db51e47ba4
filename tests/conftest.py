import os
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import controller.cli  # noqa: F401 (it keeps BLAS to one thread, as the command does)
from controller.files.read import read_prices
from tests.rig.assistant.home import AssistedHome
from tests.rig.mosquitto import Mosquitto, Peer
from tests.rig.plant_site import PlantSite
from tests.rig.process import DaemonProcess
from tests.rig.scripted import ScriptedSite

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


@pytest.fixture(scope="session")
def reference(real_data):
    """N.Y.C.'s prices from 2023 to 2025, which other code made from NYISO's files."""
    return read_prices([real_data / "prices/nyiso-nyc-2023-2025.csv.gz"]).history


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture
def peer(mosquitto):
    with Peer(mosquitto.port) as client:
        yield client


@pytest.fixture
def scripted(tmp_path):
    """Makes a site on virtual time, from changes to its settings."""
    with ExitStack() as stack:
        yield lambda **changes: stack.enter_context(closing(ScriptedSite(tmp_path, **changes)))


@pytest.fixture
def plant_site(tmp_path):
    """Starts a site that trades the stand-in plant, from its habits."""
    with ExitStack() as stack:
        yield lambda *habits, **more: stack.enter_context(
            closing(PlantSite(tmp_path, *habits, **more))
        ).start()


@pytest.fixture
def daemon_process(tmp_path):
    """Makes a daemon, not yet started, from its broker's port and changes to its settings."""
    with ExitStack() as stack:

        def make(port, **changes):
            daemon = DaemonProcess(tmp_path, port, **changes)
            stack.callback(daemon.kill)
            return daemon

        yield make


@pytest.fixture
def assisted_home(tmp_path):
    """Starts a home on virtual time whose inverter, of that make, is behind Home Assistant."""
    with ExitStack() as stack:

        def make(*arguments, starts=True, **changes):
            home = stack.enter_context(closing(AssistedHome(tmp_path, *arguments, **changes)))
            return home.start().run(15) if starts else home

        yield make
