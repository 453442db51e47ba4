import pytest

from tests.rig.website import Site


@pytest.fixture
def site():
    with Site() as server:
        yield server


@pytest.fixture
def nyiso_file(real_data):
    def body(report, day):
        return (real_data / f"markets/nyiso/{day:%Y%m%d}{report}_zone.csv").read_bytes()

    return body
