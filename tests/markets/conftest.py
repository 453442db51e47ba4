import pytest

from controller.markets.read import read_prices
from tests.markets.site import Site


@pytest.fixture
def site():
    with Site() as server:
        yield server


@pytest.fixture(scope="session")
def reference(real_data):
    """N.Y.C.'s prices from 2023 to 2025, which other code made from NYISO's files."""
    return read_prices([real_data / "prices/nyiso-nyc-2023-2025.csv.gz"]).history


@pytest.fixture
def nyiso_file(real_data):
    def body(report, day):
        return (real_data / f"markets/nyiso/{day:%Y%m%d}{report}_zone.csv").read_bytes()

    return body
