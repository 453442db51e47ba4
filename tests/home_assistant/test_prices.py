"""Each price integration's shape. The entities are written from those integrations' sources."""

import json
import math
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from controller.home_assistant.retail_tariff import learn_rate
from controller.settings.load import load_settings
from controller.settings.tariff import RateSettings
from controller.tariff import Tariff
from tests.rig import messages
from tests.rig.assistant.home import sections
from tests.rig.assistant.inverters import stamp
from tests.rig.assistant.stand_in import Rejected

GENERAL, FEED_IN = "sensor.home_general_price", "sensor.home_feed_in_price"
SYDNEY, BERLIN = ZoneInfo("Australia/Sydney"), ZoneInfo("Europe/Berlin")
PER_KWH = {"unit_of_measurement": "$/kWh"}


def spot(at):
    return round(0.08 + 0.06 * math.sin(at // 1800), 5)


def general(at, price, peak=0.38):
    return round(
        1.15 * price + (peak if 15 <= datetime.fromtimestamp(at, SYDNEY).hour < 21 else 0.08), 5
    )


def feed_in(at, price):
    return round(1.05 * price - 0.012 * (10 <= datetime.fromtimestamp(at, SYDNEY).hour < 15), 5)


def amber(now, price=0.3, is_express=False, peak=0.38, **more):
    start = now // 300 * 300
    ahead = [start // 1800 * 1800 + 1800 * n for n in range(1, 49)]
    found, sides = {}, {"general": lambda *at: general(*at, peak), "feed_in": feed_in}
    for name, retail in sides.items():
        now_is = PER_KWH | {
            "start_time": stamp(start + 1),
            "end_time": stamp(start + 300),
            "estimate": False,
        }
        if is_express:
            now_is["forecast"] = [
                {"time": stamp(at), "value": retail(at, spot(at))} for at in ahead
            ]
        else:
            now_is |= {"duration": 5, "spot_per_kwh": price}
            rows = [
                {
                    "start_time": stamp(at + 1),
                    "per_kwh": retail(at, spot(at)),
                    "spot_per_kwh": spot(at),
                }
                for at in ahead
            ]
            found[f"sensor.home_{name}_forecast"] = 0.1, PER_KWH | {"forecasts": rows}
        found[f"sensor.home_{name}_price"] = retail(start, price), now_is | more
    return found


def on_entity(assisted_home, entity, prices, at="2025-06-02T16:00:01+10:00", **changes):
    inputs = {"real_time_price": {"entity": entity}, "day_ahead_prices": None}
    changes = {"site": {"timezone": "Australia/Sydney"}, "tariff": None} | changes
    home = assisted_home("goodwe", at=at, inputs=inputs, starts=False, **changes)
    home.prices = prices
    for entity_id, state in prices(home.clock.now()).items():
        home.assistant.set(entity_id, *state)
    return home


def on_amber(assisted_home, **options):
    market = {"day_ahead": False}
    return on_entity(assisted_home, GENERAL, lambda now: amber(now, **options), market=market)


def billed(home):
    view = home.view
    return view.strategy.terms.tariff.at(view.interval, view.real_time[view.interval])


@pytest.mark.parametrize("is_express", [False, True])
def test_amber_needs_no_tariff_and_other_commands_find_it(assisted_home, tmp_path, is_express):
    home = on_amber(assisted_home, is_express=is_express).start().run(10)
    assert billed(home) == pytest.approx((725, 315), abs=4)
    assert home.view.real_time[home.view.interval] == (315 if is_express else 300)
    assert "entity" not in home.problems
    assert "price_forecast" in home.view.tally.heard_at
    given = sections(
        tmp_path, "goodwe", tariff=None, inputs={"real_time_price": {"entity": GENERAL}}
    )
    assert (
        load_settings(None, **messages.sections(tmp_path, **given)).tariff
        == home.daemon.settings.tariff
    )


def test_a_new_season_is_learned_and_the_same_one_is_not(assisted_home):
    home = on_amber(assisted_home)
    home.tick_s = 50
    first = home.start().run(50).daemon.site
    assert home.run(2000).daemon.site is first
    home.prices = lambda now: amber(now, peak=0.2)
    assert billed(home.run(2000)).import_price == pytest.approx(545, abs=3)


def test_a_side_that_is_typed_stands(assisted_home):
    tariff = {"import": None, "export": {"factor": 0, "add_per_kwh": 0.05}}
    home = on_entity(assisted_home, GENERAL, amber, tariff=tariff).start().run(10)
    assert billed(home) == pytest.approx((725, 50), abs=3)


def test_with_no_prices_ahead_nothing_is_traded_at_the_bare_market_price(assisted_home):
    def bare(now):
        return {key: it for key, it in amber(now).items() if "forecast" not in key}

    home = on_entity(assisted_home, GENERAL, bare).start().run(10)
    assert "too few import prices ahead to work out the tariff" in home.problems["entity"]
    assert not home.view.live_prices


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        (lambda now: amber(now, 9, estimate=True), "is only an estimate"),
        (lambda now: {}, "is stale: its price is for 2025-06-02T16:00:00+10:00"),
        (lambda now: {GENERAL: ("unavailable", None)}, f"{GENERAL} is unavailable"),
        (lambda now: amber(now, 9, unit_of_measurement="$/therm"), "has the unit '$/therm'"),
    ],
)
def test_a_price_that_is_not_firm_is_named_and_not_traded(assisted_home, fault, said):
    home = on_amber(assisted_home).start().run(10)
    home.prices = fault
    assert said in home.run(420).problems["entity"]
    assert home.view.interval not in home.view.real_time
    assert home.inverter.is_handed_back
    home.prices, home.price = amber, 1
    assert home.run(10).view.real_time[home.view.interval] == 300
    assert "entity" not in home.problems


def test_the_feed_in_price_is_not_taken_for_the_general(assisted_home):
    home = on_entity(assisted_home, FEED_IN, amber).start().run(5)
    assert "is the feed-in price: name the general price" in home.problems["entity"]


def day(first, minutes):
    """Each step of that day in Berlin, and its price per MWh, which no other step has."""
    start, end = (
        datetime.combine(first + timedelta(n), datetime.min.time(), BERLIN) for n in (0, 1)
    )
    steps = range(int(start.timestamp()), int(end.timestamp()), 60 * minutes)
    return [(datetime.fromtimestamp(at, BERLIN), 50 + at // 900 % 400) for at in steps]


AUTUMN = datetime(2025, 10, 26).date()  # noqa: DTZ001
TODAY, TOMORROW = day(AUTUMN, 15), day(AUTUMN + timedelta(1), 15)


def rows(steps, time, value, per=1000, between="T"):
    return [{time: at.isoformat(between), value: price / per} for at, price in steps]


def nord_pool(data):
    if data["date"] > "2025-10-27":
        raise Rejected("Connection error")
    steps = day(datetime.fromisoformat(data["date"]).date(), 15)
    return {"DK1": rows(steps, "start", "price", 0.5), "DK2": rows(steps, "start", "price", 1)}


def tibber(data):
    return {"prices": {"Cabin": [], "Home": rows(TODAY + TOMORROW, "start_time", "price")}}


OCTOPUS = "event.octopus_energy_electricity_s1_{}_day_rates"
EUROS = {"unit_of_measurement": "EUR/kWh"}
SHAPES = {
    "Nord Pool": {"sensor.p": (0.1, EUROS)},
    "Tibber": {"sensor.p": (0.1, EUROS | {"app_nickname": "Home"})},
    "Nord Pool, custom, in cents": {
        "sensor.p": (10, {
            "unit_of_measurement": "Øre/kWh", "price_in_cents": True,
            "raw_today": rows(TODAY, "start", "value", 10),
            "raw_tomorrow": rows(TOMORROW, "start", "value", 10),
        }),
    },
    "ENTSO-E": {
        "sensor.p": (0.1, {
            "unit_of_measurement": "€/kWh",
            "prices": rows(TODAY + TOMORROW, "time", "price", between=" "),
        }),
    },
    "Octopus": {
        OCTOPUS.format("m1_current"): ("unknown", {"rates": rows(TODAY, "start", "value_inc_vat")}),
        OCTOPUS.format("m1_next"): ("unknown", {"rates": rows(TOMORROW, "start", "value_inc_vat")}),
        OCTOPUS.format("m2_export_current"): (
            "unknown", {"rates": rows([(at, 150) for at, _ in TODAY], "start", "value_inc_vat")},
        ),
    },
}  # fmt: skip


def in_berlin(assisted_home, states):
    at, site = "2025-10-26T02:20:01+01:00", {"timezone": BERLIN.key}
    return on_entity(assisted_home, next(iter(states)), lambda now: states, at, site=site)


@pytest.mark.parametrize("shape", SHAPES)
def test_day_ahead_prices_are_recognised_in_the_hour_that_comes_twice(assisted_home, shape):
    home = in_berlin(assisted_home, SHAPES[shape])
    platform = {"Nord Pool": "nordpool", "Tibber": "tibber"}.get(shape, "other")
    entry = {"platform": platform, "config_entry_id": "1", "unique_id": "DK2-current_price"}
    home.assistant.registry["sensor.p"] = entry
    home.assistant.responses = {
        "nordpool.get_prices_for_date": nord_pool,
        "tibber.get_prices": tibber,
    }
    view = home.start().run(10).view
    for at, price in TODAY + TOMORROW:
        assert view.day_ahead[at.timestamp() // 300 + 2] == pytest.approx(price)
    assert len(TODAY) == 100
    price = 50 + view.now // 900 % 400
    assert billed(home) == pytest.approx((price, {"Tibber": 0, "Octopus": 150}.get(shape, price)))
    assert not {"entity", "price", "plan"} & home.run(300).problems.keys()


@pytest.mark.parametrize("value", [0, None])
def test_a_day_of_zeros_or_nulls_is_not_published(assisted_home, value):
    blank = [{"start": at.isoformat(), "value": value} for at, _ in TOMORROW]
    attributes = EUROS | {"raw_today": rows(TODAY, "start", "value"), "raw_tomorrow": blank}
    view = in_berlin(assisted_home, {"sensor.p": (0.1, attributes)}).start().run(10).view
    assert max(view.day_ahead) == TODAY[-1][0].timestamp() // 300 + 2


@pytest.mark.parametrize("prices", ["soon", [1, 2], [{"time": "never", "price": 1}], [None], []])
def test_a_list_that_is_no_prices_is_named(assisted_home, prices):
    home = in_berlin(assisted_home, {"sensor.p": (0.1, EUROS | {"prices": prices})}).start().run(5)
    assert home.problems["entity"].startswith("sensor.p")
    assert "internal" not in home.problems


def test_a_second_price_decides_the_rest_of_the_interval(assisted_home):
    home = assisted_home("goodwe")
    for home.price, band in ((9000, (5, 5)), (-900, (-5, -5))):
        assert home.run(10).inverter.band() == band


def test_a_rate_is_found_through_a_spike_and_prices_rounded_to_cents():
    first = int(messages.moment("2025-06-06T12:00:00+10:00") // 300)
    market = {at: 1000 * spot(300 * at) for at in range(first, first + 288)}
    market |= dict.fromkeys(range(first + 72, first + 78), 14_000)
    retail = {at: 1000 * general(300 * at, price / 1000) for at, price in market.items()}
    for given, within in ((retail, 3), ({at: round(it, -1) for at, it in retail.items()}, 12)):
        rate = RateSettings.model_validate(
            json.loads(json.dumps(learn_rate(market, given, SYDNEY, None)))
        )
        tariff = Tariff(rate.build(), timezone=SYDNEY.key)
        for at in range(first, first + 7 * 288, 5):
            if (at - first) % 288 not in range(72, 78):
                wanted = 1000 * general(300 * at, 0.1)
                assert tariff.at(at, 100).import_price == pytest.approx(wanted, abs=within)
        assert tariff.at(first + 72, 14_000).import_price == pytest.approx(
            retail[first + 72], rel=0.01
        )
        assert learn_rate(market, given, SYDNEY, rate) is None


def test_a_forecast_may_be_any_sensors_list(assisted_home):
    source = {"entity": "sensor.nem", "list_field": "ahead", "time_field": "at", "field": "price"}
    home = assisted_home("goodwe", inputs={"price_forecast": source}, starts=False)
    ahead = [{"at": stamp(home.clock.now() + 1800 * n), "price": 0.1} for n in range(8)]
    home.assistant.set("sensor.nem", 0.1, PER_KWH | {"ahead": ahead})
    assert "price_forecast" in home.start().run(5).view.tally.heard_at
    assert "entity" not in home.problems
