"""The reports of a backtest and of a comparison, in Chromium."""

import json
import re
import shutil
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from playwright.sync_api import expect

from controller.history import NOTHING, Series
from controller.money import Money
from tests.rig.browser import DESKTOP, PHONE, open_page, overflows, swipe_scrolls
from tests.rig.homes import HOME_HISTORY, IN_NEW_YORK
from tests.rig.messages import PREFIX
from tests.rig.meter_files import NEM, nem12
from tests.rig.prices import write_file
from tests.rig.process import write_toml
from tests.rig.programs import bess

HOSTILE = '</title><script>throw 1</script>"=1+1'
expect.set_options(timeout=30_000)


def test_the_report_stands_alone_and_zooms(tmp_path):
    prices = shutil.move(write_file(tmp_path / "prices.csv"), tmp_path / "<img src=x>.csv")
    site = {"site": {"name": HOSTILE}, "mqtt": {"topic_prefix": PREFIX}}
    config, report = write_toml(tmp_path / "site.toml", site), tmp_path / "report.html"
    result = bess("backtest", "-c", config, prices, "--test-from", "2025-02-25", "--report", report)
    profit = float(re.search(r"Profit +\$([\d,.]+)", result.stdout)[1].replace(",", ""))

    with open_page(report.as_uri()) as page:
        expect(page.locator("h1")).to_contain_text(HOSTILE)
        expect(page.locator("dl")).to_contain_text("<img src=x>.csv")
        expect(page.locator(".figure").first).to_have_text(f"${profit:,.0f}")
        page.wait_for_selector("#chart .main-svg")
        assert page.evaluate("months.data[0].x") == ["Feb 2025", "Mar 2025"]
        assert round(sum(page.evaluate("months.data[0].y")), 2) == profit

        day = page.locator("[data-day]").nth(1)
        day.click()
        shown = page.evaluate("chart.layout.xaxis.range")
        assert shown[0] == day.get_attribute("data-day") + " 00:00:00"
        page.click("#whole")
        assert page.evaluate("chart.layout.xaxis.range")[0] == "2025-02-25 00:00:00"
        assert page.complaints == []
    with open_page(report.as_uri(), PHONE, has_touch=True) as page:
        page.wait_for_selector("#chart .main-svg")
        shown = page.evaluate("chart.layout.xaxis.range")
        assert swipe_scrolls(page, "#chart")
        assert page.evaluate("chart.layout.xaxis.range") == shown
        assert not overflows(page)


def test_a_homes_report_has_four_bills_in_its_own_money_and_no_day_ahead_prices(tmp_path):
    market = HOME_HISTORY.real_time
    spiked = Series(market.start, market.values.copy())
    spiked.values[-400] = 17_500
    files = write_file(
        tmp_path / "home.csv", replace(HOME_HISTORY, real_time=spiked, day_ahead=NOTHING)
    )
    config, report = tmp_path / "home.toml", tmp_path / "report.html"
    demand = '[[tariff.demand]]\nper_kw_month = 10\nfrom = "15:00"\nuntil = "21:00"'
    config.write_text(
        (IN_NEW_YORK + demand).replace("site = {", 'site = {currency="€", price_unit="kWh",')
    )
    options = ("--test-from", "2025-03-23", "--model", "trend", "--json", "--report", report)
    result = json.loads(bess("backtest", "-c", config, files, *options).stdout)

    with open_page(report.as_uri()) as page:
        bills = page.locator("#bills .figure").all_inner_texts()
        savings = [0, result["self_consumption_profit"], result["profit"], result["optimum_profit"]]
        alone = round(result["bill_without_battery"], 2)
        assert bills == [Money("€").amount(alone - round(saved, 2), 2) for saved in savings]
        gain = round(result["profit"], 2) - round(result["self_consumption_profit"], 2)
        expect(page.locator("#headline")).to_contain_text(f"over self-consumption+€{gain:.2f}")
        totals = page.locator("#bill-by-month tfoot td + td").all_inner_texts()
        assert totals == [*bills[:3], f"+€{gain:.2f}"]
        cells = page.locator("#bill-by-month td + td").all_inner_texts()
        *rows, whole = np.reshape([float(it.replace("€", "")) for it in cells], (-1, 4))
        assert sum(rows) == pytest.approx(whole, abs=0.035)  # each is rounded to a cent
        charges = page.locator("#demand tfoot td").all_inner_texts()
        keys = "demand_charge_without_battery", "demand_charge"
        assert charges[1::2] == [f"€{result[key]:.2f}" for key in keys]
        expect(page.locator("#demand tbody td").last).to_contain_text(re.compile(r"\d\.\d kW"))
        expect(page.locator("#missing")).to_have_count(0)
        assert "day-ahead" not in page.inner_text("body").lower()
        expect(page.locator("#chart")).to_contain_text("€/kWh")
        expect(page.locator("#chart")).to_contain_text("▲ 20.")  # 1.15 × 17.5, and the network
        assert page.evaluate("chart.layout.yaxis.range[1]") < 2
        stroke = "chart.data.find(it => it.name == 'Import').line.color"
        page.emulate_media(color_scheme="dark")
        page.wait_for_function(f"{stroke} == colour('ink') && {stroke} > '#c'")
        assert page.complaints == []


def test_a_report_says_how_little_the_meter_covers(tmp_path):
    day = HOME_HISTORY.load.end - 5 * 288
    meter = {
        n: Series(day, getattr(HOME_HISTORY, n).window(day, day + 288)) for n in ("load", "solar")
    }
    files = write_file(tmp_path / "home.csv", replace(HOME_HISTORY, **meter))
    (config := tmp_path / "home.toml").write_text(IN_NEW_YORK)
    options = ("--test-from", "2025-03-18", "--model", "BEN-DA", "--report", tmp_path / "r.html")
    assert (
        bess("backtest", "-c", config, files, *options).stdout.splitlines()[0].endswith(", 1 day")
    )
    with open_page((tmp_path / "r.html").as_uri(), PHONE) as page:
        expect(page.locator("header")).to_contain_text(re.compile(r", 1 day$"))
        expect(page.locator("#missing")).to_contain_text("The meter has no readings for")
        assert "Every interval" not in page.inner_text("body")
        table = page.locator("#bill-by-month .wide")
        assert table.evaluate("it => it.scrollWidth <= it.clientWidth")


def test_one_command_takes_a_nem12_file_and_prices_to_three_sizes_and_their_payback(tmp_path):
    start = datetime(2025, 3, 10, tzinfo=NEM)
    first = int(start.timestamp()) // 300
    load, solar = (
        it.window(first, first + 864) / 12 for it in (HOME_HISTORY.load, HOME_HISTORY.solar)
    )
    meter = {"E1": (load - solar).clip(0).round(3), "B1": (solar - load).clip(0).round(3)}
    (tmp_path / "nem12.csv").write_text(nem12(meter, 5, start))
    write_file(tmp_path / "prices.csv")
    (tmp_path / "home.toml").write_text(IN_NEW_YORK + '[model]\nname = "trend"')
    sizes = "--energy-kwh 5,10 --energy-kwh 20 --installed-cost 6000,9000,14000"
    command = f"compare prices.csv nem12.csv -c home.toml {sizes} --json --report r.html"
    result = bess(*command.split(), cwd=tmp_path)
    rows = json.loads(result.stdout)["results"]
    assert [(row["energy_kwh"], row["covered_days"]) for row in rows] == [
        (kwh, pytest.approx(3, abs=0.01)) for kwh in (5, 10, 20)
    ]
    for row in rows:
        yearly = (row["bill_without_battery"] - row["bill"]) / row["covered_days"] * 365.25
        assert row["payback_years"] == pytest.approx(row["installed_cost"] / yearly)
    best = min(rows, key=lambda row: row["payback_years"])
    with open_page((tmp_path / "r.html").as_uri(), DESKTOP) as page:
        expect(page.locator("#headline .figure")).to_have_text(f"{best['energy_kwh']:g} kWh")
        expect(page.locator("#missing")).to_contain_text("scaled up from 3 days")
        page.wait_for_selector("#sizes .main-svg")
        assert page.evaluate("sizes.data[0].y") == [row["profit"] for row in rows]
        page.set_viewport_size(PHONE)
        page.wait_for_function("sizes.layout.width < 390")
        assert (overflows(page), page.complaints) == (False, [])
