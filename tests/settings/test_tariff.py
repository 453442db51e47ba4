from datetime import date

import numpy as np
import pytest

from controller.errors import UserError
from controller.settings.strategy import strategy_of
from controller.timegrid import interval_on
from tests.rig.homes import DEMAND, FIXED, SYDNEY, settings_of

JULY = {"from": date(2025, 7, 1)}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"demand": [DEMAND, {"from": "07:00"}]}, "tariff.demand.1: .* needs one rate"),
        ({"demand": [DEMAND | {"per_kw_day": 1}]}, "tariff.demand.0: .* needs one rate"),
        ({"demand": [DEMAND | {"per_kw_month": -1}]}, "tariff.demand.0.per_kw_month"),
        ({"demand": [DEMAND | {"minutes": 25}]}, "tariff.demand.0: minutes must be"),
        ({"demand": [DEMAND | {"from": "15:15"}]}, "tariff.demand.0: .* cuts a mean of 30"),
        ({"demand": [DEMAND | {"until": "15:00"}]}, "tariff.demand.0: from and until are the same"),
        ({"demand": [DEMAND | {"per_kva": 1}]}, "tariff.demand.0: a demand charge has no per_kva"),
        ({"demand": [DEMAND | {"days": []}]}, "tariff.demand.0.days: is empty"),
        ({"demand": [DEMAND, DEMAND]}, "tariff.demand: entries 0 and 1 both charge"),
        ({"demand": DEMAND}, "tariff.demand: must be a list"),
        ({"daily_charge": -1}, "tariff.daily_charge"),
        ({"changes": [JULY]}, "tariff.changes.0: a change needs"),
        (
            {"changes": [{"from": "July", "daily_charge": 1}]},
            "tariff.changes.0.from: must be a date",
        ),
        ({"changes": [JULY | {"daily_charge": 1}] * 2}, "changes.1 is from 2025-07-01"),
        ({"changes": [{"from": "2025-07-02", "demand": []}]}, "changes.0: .* cannot change on"),
        ({"changes": [JULY | {"import": {"add_per_mwh": 9}}]}, "changes.0.import .* was 1.15"),
    ],
)
def test_an_impossible_or_ambiguous_entry_is_named(changes, words):
    with pytest.raises(UserError, match=words):
        settings_of(SYDNEY, tariff=changes)


def test_a_site_cannot_settle_on_day_ahead_prices_that_it_says_it_lacks():
    with pytest.raises(UserError, match="cannot go with day_ahead = false"):
        settings_of(SYDNEY, market={"settles_on": "day_ahead"})


def test_a_demand_rate_in_cents_is_doubted():
    settings = settings_of(SYDNEY, tariff={"demand": [{"per_kw_day": 33.29}]})
    assert "tariff.demand.0: per_kw_day = 33.29" in settings.tariff.doubts()[0]


def test_new_rates_start_at_the_tariffs_midnight_and_what_they_leave_out_stays():
    change = JULY | {"import": {"factor": 0, "add_per_kwh": 0.4}, "demand": [DEMAND]}
    settings = settings_of(SYDNEY, tariff=FIXED | {"daily_charge": 1, "changes": [change]})
    tariff = strategy_of(settings).terms.tariff
    start = interval_on(JULY["from"], tariff.zone)
    assert np.array(tariff.over(start - 1, np.ones(2))).tolist() == [[300, 400], [50, 50]]
    assert [tariff.at(start + row, 1) for row in (-1, 0)] == [(300, 50), (400, 50)]
    assert [len(tariff.on(date(2025, month, 1)).demands) for month in (6, 7)] == [0, 1]
    assert tariff.daily_charge_in(start) == pytest.approx(1 / 288)
