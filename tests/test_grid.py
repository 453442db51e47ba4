import pytest

from controller.bill import energy_kwh, totals
from controller.grid import Connection, settle
from controller.tariff import Billed

HOME = Connection(True, import_limit_kw=3, export_limit_kw=2, curtail_solar=True)


@pytest.mark.parametrize(
    ("connection", "power_kw", "prices", "expected"),
    [
        (HOME, -2, (300, 100), (1, -2, -0.2, -0.2)),
        (HOME, -6, (300, 100), (0, 1, 0.3, -0.2)),
        (HOME, -2, (50, -20), (3, 0, 0, 0)),
        (HOME, -1, (-50, -90), (6, 2, -0.1, -0.05)),
        (HOME, -5, (-50, -90), (3, 3, -0.15, -0.05)),
        (Connection(True), -2, (50, -20), (0, -3, 0.06, 0.1)),
    ],
)
def test_an_hour_with_a_load_of_1_kw_and_6_of_sun(connection, power_kw, prices, expected):
    curtailed_kw, grid_kw = settle(connection, power_kw, 1, 6, Billed(*prices))
    energy = energy_kwh(power_kw, grid_kw, settle(connection, 0, 1, 6, Billed(*prices)).grid_kw, 1)
    assert (curtailed_kw, grid_kw, *totals(energy, *prices, 0)[3:]) == pytest.approx(expected)
