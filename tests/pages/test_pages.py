"""The status page and the report, in Chromium."""

import json
import re
import shutil
from dataclasses import replace

from playwright.sync_api import expect

from controller.history import NOTHING, Series
from controller.money import Money
from tests.rig.browser import PHONE, open_page, overflows
from tests.rig.homes import HOME_HISTORY, IN_NEW_YORK
from tests.rig.messages import PREFIX
from tests.rig.prices import write_file
from tests.rig.process import feed, write_toml
from tests.rig.programs import bess

HOSTILE = '</title><script>throw 1</script>"=1+1'
expect.set_options(timeout=30_000)


def test_the_status_page_follows_the_daemon_from_its_start_to_its_loss(
    daemon_process, mosquitto, peer
):
    daemon = daemon_process(mosquitto.port, site={"name": HOSTILE}, mqtt={"topic_prefix": PREFIX})
    daemon.start()
    assert any(key[0] == "bess_info" and HOSTILE in key for key in daemon.metrics)
    with open_page(f"http://127.0.0.1:{daemon.port}/") as page:
        expect(page.locator("#site")).to_have_text(HOSTILE)
        expect(page.locator("#health")).to_have_text("Degraded")
        expect(page.locator("#problems")).to_contain_text("no fresh SoC")
        expect(page.locator("#chart")).to_contain_text("No prices yet")

        feed(peer, 500)
        expect(page.locator("#health")).to_have_text("Healthy")
        expect(page.locator("#explanation")).to_contain_text("Discharging at 500 kW: $500 is over")
        expect(page.locator("#chart")).not_to_contain_text("No prices yet")
        expect(page.locator("#price")).to_have_text("$500.00/MWh")
        expect(page.locator(".metered:visible, .tariffed:visible")).to_have_count(0)
        # The dotted line for "now" stands at the site's wall-clock time, not the viewer's.
        assert page.evaluate("chart.layout.shapes[0].x0")[:10] == daemon.status["time"][:10]

        daemon.command("override", "--power-kw", "-120", "--for", "1h")
        expect(page.locator("#override")).to_contain_text("Override: -120 kW until")
        page.set_viewport_size(PHONE)
        page.wait_for_timeout(500)
        assert not overflows(page)
        assert page.complaints == []

        daemon.kill()
        expect(page.locator("#health")).to_have_text("No contact")
        daemon.start()
        expect(page.locator("#lost")).to_be_hidden()


def test_the_status_page_shows_a_home_in_its_own_currency(daemon_process, mosquitto, peer):
    daemon = daemon_process(
        mosquitto.port,
        site={"currency": "CHF", "price_unit": "kWh"},
        battery={"energy_kwh": 13.5, "power_kw": 5},
        grid={"behind_meter": True},
        **{"tariff.import": {"add_per_kwh": 0.2}},
    ).start()
    with open_page(f"http://127.0.0.1:{daemon.port}/", PHONE) as page:
        expect(page.locator("#grid")).to_have_text("–")
        peer.send(PREFIX + "meter", {"load_kw": 1.2, "solar_kw": 7.4})
        peer.send(PREFIX + "battery", {"soc_percent": 50})
        expect(page.locator("#now")).to_contain_text("follow the load, from -5.0 to 5.0 kW")
        expect(page.locator("#grid")).to_have_text("1.2 kW out")

        feed(peer, -900)
        expect(page.locator("#import-price")).to_have_text("-CHF 0.700/kWh")
        shown = {"setpoint": "-5.0 kW", "load": "1.2 kW", "solar": "7.4 kW"}
        for name, text in (shown | {"export-price": "-CHF 0.900/kWh"}).items():
            expect(page.locator(f"#{name}:visible")).to_have_text(text)
        expect(page.locator("#bill-today")).to_have_text(re.compile(r"^CHF 0\.\d\d$"))
        assert (overflows(page), page.complaints) == (False, [])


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
        assert page.evaluate("months.data[0].x") == ["Feb 2025", "Mar 2025"]
        assert round(sum(page.evaluate("months.data[0].y")), 2) == profit

        day = page.locator("[data-day]").nth(9)
        day.click()
        shown = page.evaluate("chart.layout.xaxis.range")
        assert [time[:10] for time in shown] == [day.get_attribute("data-day")] * 2
        page.click("#whole")
        assert page.evaluate("chart.layout.xaxis.range")[0] == "2025-02-25 00:00:00"
        assert page.complaints == []
    with open_page(report.as_uri(), PHONE) as page:
        assert not overflows(page)


def test_a_homes_report_has_four_bills_in_its_own_money_and_no_day_ahead_prices(tmp_path):
    market = HOME_HISTORY.real_time
    spiked = Series(market.start, market.values.copy())
    spiked.values[-400] = 17_500
    files = write_file(
        tmp_path / "home.csv", replace(HOME_HISTORY, real_time=spiked, day_ahead=NOTHING)
    )
    config, report = tmp_path / "home.toml", tmp_path / "report.html"
    config.write_text(IN_NEW_YORK.replace("site = {", 'site = {currency="€", price_unit="kWh",'))
    options = ("--test-from", "2025-03-23", "--model", "trend", "--json", "--report", report)
    result = json.loads(bess("backtest", "-c", config, files, *options).stdout)

    with open_page(report.as_uri()) as page:
        bills = page.locator("#bills .figure").all_inner_texts()
        savings = [0, result["self_consumption_profit"], result["profit"], result["optimum_profit"]]
        assert bills == [Money("€").amount(result["bill_without_battery"] - s, 2) for s in savings]
        legend = ["Import price", "Export price", "Market", "Load", "Grid", "Solar"]
        expect(page.locator("#legend span")).to_have_text(legend)
        assert "day-ahead" not in page.inner_text("body").lower()
        expect(page.locator("#chart")).to_contain_text("€/kWh")
        expect(page.locator("#chart")).to_contain_text("▲ 20.")  # 1.15 × 17.5, and the network
        assert page.evaluate("chart.layout.yaxis.range[1]") < 2
        assert page.complaints == []
