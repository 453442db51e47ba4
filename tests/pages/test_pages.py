"""The status page and the report, in Chromium."""

import re
import shutil

from playwright.sync_api import expect

from tests.rig.browser import PHONE, open_page, overflows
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
