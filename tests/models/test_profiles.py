from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.demo.synthetic import ZONE
from controller.history import NOTHING, Series
from controller.models.training import Model
from controller.policy.strategy import Strategy
from controller.timegrid import DAY, interval_on
from controller.valuation.backward_pass import make_plan
from tests.rig.homes import HOME, HOME_HISTORY
from tests.rig.prices import TEST_DAY

START = interval_on(TEST_DAY, ZONE)
KNOWN = replace(HOME_HISTORY, day_ahead=HOME_HISTORY.day_ahead.before(START + 288))


def request(now=START, **changes):
    return Strategy(ZONE, HOME).request(Model(), replace(KNOWN, **changes), {}, now)


def test_a_day_is_planned_on_thirty_of_which_the_later_count_for_more_and_then_left_alone():
    end = interval_on(TEST_DAY - DAY, ZONE)
    days = HOME_HISTORY.solar.window(end - 30 * 288, end).reshape(30, 288)
    weights = [2 ** (day / 20) for day in range(30)]
    assert request().solar_kw[:288] == pytest.approx(np.average(days, 0, weights))
    assert make_plan(request()).serves(request(START + 200))


def test_a_new_site_plans_at_once_and_again_each_hour_on_what_it_has_seen():
    assert not request(load=NOTHING, solar=NOTHING).load_kw.any()
    seen = {"load": Series(START, np.full(30, 2.0)), "solar": NOTHING}
    plan = make_plan(request(START + 12, **seen))
    assert (plan.request.load_kw == 2).all()
    seen["load"] = Series(START, np.repeat([2.0, 4], 15))
    assert plan.serves(request(START + 23, **seen))
    assert not plan.serves(request(START + 24, **seen))


def test_a_forecast_replaces_the_profile_where_it_reaches_and_outdates_a_plan_if_it_matters():
    def forecast(kw):
        return request(solar_forecast=Series(START + 120, np.full(48, kw)))

    plan, usual = make_plan(forecast(6.0)), request().solar_kw
    assert np.array_equal(plan.request.solar_kw, np.r_[usual[:120], [6] * 48, usual[168:]])
    assert plan.serves(forecast(6.02))
    assert not plan.serves(forecast(5.5))
    assert plan.values[110].mean() < make_plan(forecast(0.0)).values[110].mean()


@pytest.mark.parametrize("market", [ZONE, ZoneInfo("Etc/GMT+5")], ids=["own", "fixed"])
def test_when_summer_time_begins_the_load_moves_with_the_clocks_and_the_sun_does_not(market):
    intervals = np.arange(START - 40 * 288, START + 5 * 288)
    evening = [5.0 * (datetime.fromtimestamp(300 * at, ZONE).hour == 18) for at in intervals]
    noon = 4.0 * (intervals % 288 // 12 == 17)
    load, solar = (Series(int(intervals[0]), np.array(kw)) for kw in (evening, noon))
    terms, now = replace(HOME, tariff=replace(HOME.tariff, timezone=ZONE.key)), START + 4 * 288
    history = replace(HOME_HISTORY, load=load, solar=solar)
    planned = Strategy(market, terms).request(Model(), history, {}, now)
    assert np.array_equal(planned.load_kw[:288], load.window(now, now + 288))
    assert np.array_equal(planned.solar_kw[:288], solar.window(now, now + 288))
