"""The general update on seeded random sites, with HiGHS as the judge."""

from dataclasses import replace

import numpy as np
import pytest

from controller.battery import Battery, flat
from controller.grid import Connection, settle
from controller.tariff import Billed, Rate, Tariff
from controller.valuation.axes import SocGrid, Stages
from controller.valuation.blocks import BREACH_PER_MWH, Conditions, stored_blocks
from controller.valuation.kernel import ClampUpdate
from controller.valuation.optimum import known_site, optimum
from controller.valuation.plan import Terms
from controller.valuation.varying_efficiency import ExactSearch
from tests.rig.reference import STEPPED, site_program

SIZE = 100


def random_site(seed):
    """Its limits can be kept with the battery at rest, and export never pays more than import."""
    random = np.random.default_rng(seed)
    load, solar = random.uniform(0, 4, SIZE), random.uniform(-3, 7, SIZE).clip(0)
    curtails = seed % 2 == 0
    limits = [random.choice([np.inf, kw]) for kw in (4.5, random.choice([0, 2]) if curtails else 7)]
    efficiencies = map(flat, random.uniform(0.8, 1, 2))
    battery = Battery(*random.uniform(3, 8, 3), *efficiencies, random.uniform(0, 30), 10, 95)
    factor = random.uniform(0.5, 1.3)
    tariff = Tariff(Rate(factor, random.uniform(0, 90)), Rate(factor, random.uniform(-20, 0)))
    terms = Terms(battery, tariff=tariff, connection=Connection(True, *limits, curtails))
    return (
        terms,
        random.normal(50, 110, SIZE // 4).repeat(4) + random.normal(0, 20, SIZE),
        load,
        solar,
    )


def best_profit(terms, prices, load, solar, soc_percent=50):
    buying, selling = terms.tariff.over(0, prices)
    rows = zip(load, solar, map(Billed, buying, selling), strict=True)
    grid_kw = np.array([settle(terms.connection, 0, *row).grid_kw for row in rows])
    alone = grid_kw @ np.where(grid_kw > 0, buying, selling) / 12_000
    return alone - site_program(terms, buying, selling, load, solar, soc_percent)


def first_values(kind, battery, site, segments):
    update, size = kind(SocGrid(battery, segments)), len(site.load_kw)
    values = np.zeros((size + 1, 1, update.width), np.float32)
    update.sweep(values, Stages.at_site(site, np.ones((1, 1, 1), np.float32), np.zeros(size, int)))
    return values[0, 0, update.first : update.first + segments]


@pytest.mark.parametrize("seed", range(24))
def test_the_optimum_and_both_updates_agree_with_highs(seed):
    terms, *series = random_site(seed)
    site, battery = known_site(terms, 0, *series), terms.battery
    empty, half, full = (best_profit(terms, *series, soc) for soc in (10, 52.5, 95))
    assert optimum(battery, site, 52.5) == pytest.approx(half, rel=1e-5)
    for kind in (ClampUpdate, ExactSearch):
        worth = first_values(kind, battery, site, 400) * battery.energy_kwh * 0.85 / 400_000
        halves = worth.reshape(2, -1).sum(axis=1)
        assert halves == pytest.approx([half - empty, full - half], abs=0.002)


@pytest.mark.parametrize("kind", [ClampUpdate, ExactSearch])
def test_with_two_blocks_it_is_the_papers_update(kind):
    battery = STEPPED if kind is ExactSearch else Battery()
    prices = np.random.default_rng(1).normal(30, 40, (SIZE, 1))
    update = kind(SocGrid(battery, 100))
    values = np.zeros((SIZE + 1, 1, update.width), np.float32)
    update.sweep(values, Stages.of(prices, 10, np.ones((1, 1, 1), np.float32), np.zeros(SIZE, int)))
    general = first_values(kind, battery, Conditions.of(Terms(battery), 0, prices), 100)
    assert general == pytest.approx(values[0, 0, update.first :][:100], abs=0.05)


def test_energy_for_a_load_above_the_import_limit_is_worth_more_than_any_usual_price():
    terms = Terms(Battery(12, 6, 6, flat(1), flat(1), 0), connection=Connection(True, 3))
    site = Conditions.of(terms, 0, np.full((12, 1), 50.0), np.full(12, 5.0), np.zeros(12))
    values = first_values(ClampUpdate, terms.battery, site, 72)
    assert values == pytest.approx(np.repeat([BREACH_PER_MWH + 50, 50, 0], [12, 24, 36]), abs=0.1)


def test_where_export_pays_more_than_import_costs_the_blocks_are_pooled():
    terms = Terms(Battery(12, 6, 6, flat(1), flat(1), 0), tariff=Tariff(Rate(0, 100)))
    edges, worths = stored_blocks(known_site(terms, 0, np.array([500.0])))
    assert (edges[0, :2].tolist(), worths[0, 0]) == ([0.5, -0.5], 300)
    # By turns, it buys 3 kWh in an hour at 100 and sells them at 500.
    assert optimum(terms.battery, known_site(terms, 0, np.full(12, 500.0)), 0) == pytest.approx(1.2)


def test_discharge_at_a_negative_price_makes_room_for_a_lower_one():
    prices, terms = np.repeat([-10.0, -200], 24), Terms(Battery(1000, 500, 500, flat(1), flat(1)))
    allowed = replace(terms, discharge_at_negative_price=True)
    banned, free = (optimum(t.battery, known_site(t, 0, prices), 100) for t in (terms, allowed))
    assert banned == pytest.approx(0, abs=1e-9)
    assert free == pytest.approx(200 - (10 + 10))
