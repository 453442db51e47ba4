from datetime import date

import pytest

from controller.policy.warranty import Warranty
from controller.timegrid import days_between

WARRANTY = Warranty(365_000, year_starts=(7, 1))


def january(kwh):
    return dict.fromkeys(days_between(date(2025, 1, 1), date(2025, 1, 31)), kwh)


def test_a_year_joined_part_way_gets_its_share_and_the_next_starts_afresh():
    assert WARRANTY.kwh_left(january(100), date(2025, 6, 30)) == pytest.approx(181_000 - 3100)
    assert WARRANTY.kwh_left(january(100), date(2025, 7, 1)) == 365_000


def test_the_surcharge_rises_with_overuse_alone():
    surcharges = [
        WARRANTY.surcharge_per_mwh(january(kwh), date(2025, 2, 1))
        for kwh in (500, 1000, 1200, 2000)
    ]
    assert surcharges[0] == surcharges[1] == 0 < surcharges[2] < surcharges[3]
