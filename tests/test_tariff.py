from datetime import datetime

import numpy as np
import pytest

from controller.errors import UserError
from controller.money import Money
from controller.settings.load import load_settings
from controller.settings.strategy import strategy_of
from controller.timegrid import interval_at
from tests.rig.homes import SYDNEY, settings_of


def interval(stamp):
    return interval_at(datetime.fromisoformat(stamp).timestamp())


def importing(*periods, **rate):
    return load_settings(
        None, site={"timezone": "UTC"}, tariff={"import": {"periods": list(periods), **rate}}
    )


@pytest.mark.parametrize(
    ("market_time", "prices"),
    [
        ("2025-03-03T13:55+10:00", (195, 93)),
        ("2025-03-03T14:00+10:00", (495, 105)),  # 15:00 in Sydney's summer
        ("2025-03-03T20:00+10:00", (195, 105)),
        ("2025-05-03T17:00+10:00", (195, 143)),
        ("2025-06-03T14:00+10:00", (195, 93)),
        ("2025-06-03T20:55+10:00", (495, 143)),
    ],
)
def test_periods_keep_their_own_clock_and_months(market_time, prices):
    tariff = strategy_of(settings_of(SYDNEY)).terms.tariff
    assert tariff.at(interval(market_time), 100) == pytest.approx(prices)


@pytest.mark.parametrize("start", ["2025-04-04T03:05Z", "2025-10-03T03:05Z", "2024-12-30T00:00Z"])
def test_many_intervals_at_once_are_priced_as_each_alone(start):
    tariff = strategy_of(settings_of(SYDNEY)).terms.tariff
    prices, first = np.random.default_rng(1).normal(80, 90, 1200), interval(start)
    each = [tariff.at(at, price) for at, price in enumerate(prices, first)]
    assert np.array_equal(np.transpose(tariff.over(first, prices)), each)


def test_the_first_period_that_matches_wins_and_may_cross_midnight():
    night = {"from": "22:00", "until": "06:00", "days": ["sat"], "factor": 0, "add_per_kwh": 0.1}
    settings = importing(night, {"from": "05:00", "until": "24:00", "factor": 2}, add_per_mwh=7)
    tariff = strategy_of(settings).terms.tariff
    stamps = ["01T05:55", "01T06:00", "01T23:55", "02T00:00"]  # a Saturday and a Sunday
    paid = [tariff.at(interval(f"2025-03-{stamp}Z"), 10).import_price for stamp in stamps]
    assert paid == [100, 27, 100, 17]
    assert "22:00–06:00 on Sat and 05:00–24:00 overlap" in settings.tariff.doubts()[0]


def test_a_price_in_the_wrong_unit_is_doubted():
    assert "per kWh" in importing(add_per_mwh=0.38).tariff.doubts()[0]
    assert "not cents" in importing(add_per_kwh=38).tariff.doubts()[0]
    assert settings_of(SYDNEY).tariff.doubts() == []


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"from": "08:00", "until": "09:00"}, "08:00–09:00 never applies.*overlap"),
        ({"from": "3pm"}, "periods.1.from: must be a time of day"),
        ({"until": "15:02"}, "multiple of five minutes"),
        ({"from": "23:00", "until": "23:00"}, "are the same"),
        ({"to": "23:00"}, "has no to; its keys are .*until"),
        ({"days": ["weekdays"]}, "one of mon, tue"),
        ({"days": "mon"}, "must be a list"),
        ({"months": []}, "would never apply"),
        ({"months": [13]}, "months"),
        ({"add_per_kwh": 0.2}, "not both"),
        ({"add_per_mwh": None}, "needs a price"),
    ],
)
def test_a_wrong_period_gets_a_message_that_names_the_cause(change, words):
    with pytest.raises(UserError, match=words):
        importing({"from": "07:00", "until": "22:00", "factor": 2}, {"add_per_mwh": 5} | change)


def test_money_is_shown_in_the_sites_currency_and_unit():
    assert (Money().amount(-1234.5, 2), Money().price(382.4)) == ("-$1,234.50", "$382")
    assert Money("EUR", "kWh").price(382.4) == "EUR 0.382"
