"""Each sentence is of a decision that `decide()` really makes, on a site built for its cause."""

import numpy as np
import pytest

from controller.demand import Ceiling
from controller.explain import explain
from controller.grid import Connection
from controller.money import Money
from controller.policy.band import Meter
from controller.policy.decide import (
    Hardware,
    Limit,
    Mode,
    Override,
    Reading,
    Reason,
    Snapshot,
    decide,
)
from controller.policy.offers import Offer
from controller.policy.thresholds import Thresholds
from controller.settings.load import load_settings
from controller.storage.tables import DecisionRecord
from controller.tariff import Billed

BATTERY = {"energy_kwh": 20, "power_kw": 5, "soc_min_percent": 10}
LIMITS = {"import_limit_kw": 1, "export_limit_kw": 1}
HOME = load_settings(None, site={"price_unit": "kWh"}, battery=BATTERY, grid=LIMITS)
BARE = load_settings(None, battery=BATTERY)
SUNNY, DARK, EVEN = (1, 4), (2, 0), (1, 1)
RESERVE = Override(None, 9000, soc_percent=50, by=0)


def case(prices=(380, 40), meter=DARK, soc=50, worth=(210, 260), grid=None, reading=None, **more):
    """With no meter it is a bare battery, and `prices` is the market's."""
    prices = prices if meter or not prices else (prices, prices)
    thresholds = Thresholds(*(np.full(10, float(price)) for price in worth))
    given = {
        "battery": HOME.battery.build(),
        "reading": Reading(soc, 0, **reading or {}),
        "has_plan": True,
        "offer": prices and Offer(0, prices[1], thresholds, prices[1] >= 0, Billed(*prices)),
        "connection": Connection(bool(meter), **grid or {}),
        "meter": meter and Meter(*meter, 0),
    }
    return Snapshot(**given | more)


def bare(price, **more):
    return case(price, None, worth=(22, 58), **more)


CASES = {
    # A price
    "Storing spare solar: it sells for 4 c now, and is worth 21 c later": case(meter=SUNNY),
    "Covering the load: power costs 38 c now, and is worth only 26 c later": case(),
    "Charging: power costs 8 c now, and is worth 21 c later": case((80, 10)),
    "Storing spare solar: it sells for -2 c now, and is worth 21 c later": case(
        (380, -20), SUNNY, grid={"curtail_solar": True}
    ),
    "Selling: power sells for $1.50 now, and is worth only 26 c later": case((1900, 1500)),
    "Holding: power costs 23 c now, and is worth 26 c later": case((230, 40)),
    "Holding: power costs 25.6 c now, and is worth 26.0 c later": case((256, 220)),
    "Holding: solar sells for 24 c now, and is worth only 21 c later": case((380, 240), SUNNY),
    "Holding: there is no load to cover, and no spare solar": case(meter=EVEN),
    "Charging: power costs -$5 now, and is worth $22 later": bare(-5),
    "Discharging: power sells for $58.40 now, and is worth only $58.00 later": bare(58.4),
    "Holding: at $41 it neither buys, under $22, nor sells, over $58": bare(41),
    # Empty or full
    "Empty: it waits for spare solar, or for power at under 21 c": case(soc=10),
    "Empty: it waits for power at under $22": bare(900, soc=10),
    "Full: it waits for a load to cover, or for power to sell at over 26 c": case(
        meter=SUNNY, soc=100
    ),
    "Full: it waits for a price over $58": bare(-5, soc=100),
    "Holding: it would sell, but for its SoC limit": bare(
        99, soc=12, reading={"margin_percent": 3}
    ),
    # A limit
    "Holding: it would cover the load, but for the warranty's budget of cycles": case(
        (380, 220), budget_kwh=0
    ),
    "Holding: it would charge, but for the limit that the battery reports": bare(
        5, reading={"max_charge_kw": 0}
    ),
    "Holding: it would follow the load, but for the inverter's minimum power": case(
        meter=(0.1, 0), hardware=Hardware(min_power_kw=0.5)
    ),
    "Selling, as far as the grid limit allows: power sells for 90 c now, and is worth only 26 c "
    "later": case((1000, 900), grid={"export_limit_kw": 1}),
    "Selling, as far as the inverter's limit allows: power sells for 90 c now, and is worth only "
    "26 c later": case((1000, 900), SUNNY, grid={"inverter_limit_kw": 5}),
    "Covering the load: import must stay within the grid limit": case(
        (80, 10), grid={"import_limit_kw": 1}
    ),
    "Storing spare solar: the export limit leaves it nowhere else to go": case(
        (1000, 900), SUNNY, grid={"export_limit_kw": 1}
    ),
    "Storing spare solar: it is more than the inverter can pass": case(
        (380, 240), SUNNY, grid={"inverter_limit_kw": 3}
    ),
    # A peak
    "Covering the load: more import would raise the month's peak": case(
        (80, 10), ceiling=Ceiling(1, 7500)
    ),
    "Charging, as far as the month's peak allows: power costs 8 c now, and is worth 21 c later": (
        case((80, 10), ceiling=Ceiling(3, 7500))
    ),
    "Holding: it would charge, but for the month's peak": case((80, 10), ceiling=Ceiling(2, 7500)),
    # A reserve
    "Holding: it keeps to the reserve": case(override=RESERVE),
    "Charging: it must reach the reserve": case(soc=30, override=RESERVE),
    # An order or a fault
    "Charging, as far as its power rating allows: an override is in force": bare(
        99, override=Override(-9, 60)
    ),
    "Holding: an override is in force": case(override=Override(0, 60)),
    "Empty: an override is in force": bare(99, soc=10, override=Override(5, 60)),
    "Following the load: an override is in force": case(override=Override(None, 60)),
    "Charging: the meter is being tested, since its readings are in doubt": case()._replace(
        meter=Meter(*DARK, 0, test_kw=-1)
    ),
    "Charging: it has drained under its floor": case(soc=2),
    "Following the load: it goes on as before until this interval's price comes": case(
        None, previous=decide(case(), 0)
    ),
    "Following the load: this interval's price has not come": case(None),
    "Following the load: there is no plan for this interval": case(has_plan=False),
    "Empty: there is no plan for this interval": case(soc=10, has_plan=False),
    "Idle: there is no plan for this interval": bare(41, has_plan=False),
    "Idle: the battery has sent no fresh SoC": case()._replace(reading=None),
    "Idle: the meter has sent no reading that is fresh and sound": case()._replace(meter=None),
    "Idle: the battery says that it is not available": case(is_available=False),
}


def record_of(site):
    decision, offer = decide(site, 0), site.offer
    below, above = (side[0] for side in offer.thresholds) if offer else (None, None)
    priced = offer and offer.price, decision.soc_percent, below, above, None
    billed = offer.prices if offer and site.meter else (None, None)
    band = (decision.min_power_kw, decision.max_power_kw) if decision.band else ()
    what = decision.power_kw, decision.reason, decision.limited_by
    return DecisionRecord(False, 0, *what, *priced, *billed, *band)


@pytest.mark.parametrize("sentence", CASES)
def test_the_sentence_names_the_cause_that_binds(sentence):
    site = CASES[sentence]
    assert explain(record_of(site), HOME if site.connection.behind_meter else BARE) == sentence


def test_every_reason_mode_and_limit_has_a_case():
    decisions = [decide(site, 0) for site in CASES.values()]
    assert {it.reason for it in decisions} == {*Reason} - {Reason.OFFLINE}
    assert {it.mode for it in decisions} == {*Mode}
    assert {it.limited_by for it in decisions} == {*Limit, None}
    offline = DecisionRecord(False, 0, 0, Reason.OFFLINE, *[None] * 5)
    assert explain(offline, HOME).startswith("Idle: the controller is stopped")


@pytest.mark.parametrize(("soc", "action"), [(30, "Charging"), (100, "Full")])
def test_a_plan_that_keeps_a_reserve_does_not_pass_its_worth_off_as_a_price(soc, action):
    sentence = explain(record_of(case(soc=soc, worth=(45_000, 55_000))), HOME)
    assert sentence.startswith(action)
    assert sentence.endswith("the reserve")


def test_a_sale_that_has_met_its_threshold_is_not_put_down_to_the_import_limit():
    record = record_of(case((1000, 900), grid={"export_limit_kw": 1}))
    sentence = explain(record._replace(discharge_above=901), HOME)
    assert sentence.startswith("Selling, as far as the grid limit allows")


def test_a_currency_with_no_known_coin_is_said_in_full():
    assert Money("CHF", "kWh").apart(210, 40) == ("CHF 0.21", "CHF 0.04")
