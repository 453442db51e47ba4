import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.battery import Battery
from tests.rig.reference import STEPPED

SLOPED = Battery(
    charge_efficiency=((0, 0.95), (100, 0.7)), discharge_efficiency=((0, 0.7), (50, 0.9))
)


def test_losses_fall_on_the_stored_side_of_the_meter():
    assert Battery().soc_after(50, -500, 0.5) == pytest.approx(50 + 25 * 0.9)
    assert Battery().soc_after(50, 450, 0.5) == pytest.approx(25)


def test_a_move_across_a_step_pays_each_efficiency_for_its_part():
    assert STEPPED.grid_kwh(10, 30) == pytest.approx(-(100 / 0.8 + 100 / 0.9))
    assert STEPPED.grid_kwh(95, 85) == pytest.approx(50 * 0.7 + 50 * 0.9)


@given(st.sampled_from([Battery(), STEPPED, SLOPED]), st.floats(0, 100), st.floats(-500, 500))
def test_two_short_moves_end_where_one_long_one_does(battery, soc, power_kw):
    end = battery.soc_after(soc, power_kw, 0.2)
    assert battery.soc_after(
        battery.soc_after(soc, power_kw, 0.05), power_kw, 0.15
    ) == pytest.approx(end)
    assert battery.grid_kwh(soc, end) == pytest.approx(power_kw * 0.2, abs=1e-6)
