"""The status page, in Chromium."""

import re

from playwright.sync_api import expect

from tests.rig.browser import PHONE, open_page, overflows
from tests.rig.messages import PREFIX
from tests.rig.process import feed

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
