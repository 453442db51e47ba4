"""The status page, in Chromium."""

import json
import re
import tomllib

import numpy as np
import pytest
from playwright.sync_api import expect

from controller.daemon.reporting.status import outlook, status
from tests.rig.browser import DESKTOP, PHONE, gap, open_page, overflows, swipe_scrolls
from tests.rig.homes import HOME_HISTORY, IN_NEW_YORK
from tests.rig.living import SLOW, live, page_of
from tests.rig.messages import PREFIX
from tests.rig.process import feed, get, write_toml
from tests.rig.programs import bess
from tests.rig.scripted import ScriptedSite

HOSTILE = '</title><script>throw 1</script>"=1+1'
expect.set_options(timeout=30_000)


def resize(page, size):
    page.set_viewport_size(size)
    page.wait_for_function(
        f"innerWidth == {size['width']} && chart.layout.width == chart.clientWidth"
    )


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
        expect(page.locator("#explanation")).to_contain_text("Discharging: power sells for $500")
        expect(page.locator("#chart")).not_to_contain_text("No prices yet")
        expect(page.locator("#price")).to_have_text("$500/MWh")
        expect(page.locator(".metered:visible, .tariffed:visible")).to_have_count(0)
        expect(page.locator("#key")).to_be_visible()  # the outlook, from a real child
        assert len(json.loads(get(daemon.port, "outlook.json"))["intervals"]) >= 288

        daemon.command("override", "--power-kw", "-120", "--for", "1h")
        expect(page.locator("#override")).to_contain_text(re.compile("Override until .*: -120 kW"))
        resize(page, PHONE)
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
        expect(page.locator("#details")).to_contain_text("follow the load, from -5.0 to 5.0 kW")
        expect(page.locator("#grid")).to_have_text("1.2 kW out")

        feed(peer, -900)
        expect(page.locator("#import-price")).to_have_text("-CHF 0.70/kWh")
        shown = {
            "setpoint": "Asked for 5.0 kW in",
            "load": "1.2 kW",
            "solar": "7.4 kW",
        }
        for name, text in (shown | {"export-price": "-CHF 0.90/kWh"}).items():
            expect(page.locator(f"#{name}:visible")).to_have_text(text)
        expect(page.locator("#saving")).to_have_text(re.compile(r"^-?CHF 0\.\d\d$"))
        assert (overflows(page), page.complaints) == (False, [])


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A synthetic home, whose owner's clock is Chicago's and whose market's is New York's."""
    sections = tomllib.loads(IN_NEW_YORK) | {"control": SLOW}
    site = ScriptedSite(tmp_path_factory.mktemp("home"), "2025-03-14T22:00:01", **sections)
    yield live(site, HOME_HISTORY, hours=14)
    site.close()


def figures(page, row):
    cells = page.locator("#books tr").nth(row).locator("td + td").all_inner_texts()
    return np.array([float(cell.replace("$", "")) for cell in cells])


@pytest.mark.parametrize("size", [PHONE, DESKTOP], ids=["phone", "desktop"])
def test_the_page_answers_its_four_questions_under_any_prefix(home, size):
    state, ahead = status(home.view), outlook(home.view)
    with page_of(home) as url, open_page(url, size) as page:
        expect(page.locator("#explanation")).to_have_text(state["explanation"] + ".")
        expect(page.locator("#time")).to_have_text("Sat 11:00")
        expect(page.locator("#outlook li")).to_have_count(ahead["summary"].count(";") + 1)

        page.wait_for_selector("#chart .main-svg")
        traces = {
            trace["name"]: trace for trace in page.evaluate("chart.data.filter(it => it.name)")
        }
        assert traces["Likely charge"]["y"] == [row["soc_percent"] for row in ahead["intervals"]]
        assert traces["Likely charge"]["x"][0] == "2025-03-15 11:05:00"
        assert traces["Battery power"]["y"][-1] is None  # so no hover says 0 kW of the future

        alone, bill, wear, saved, unaided, added = (figures(page, row) for row in range(6))
        assert alone - bill - wear == pytest.approx(saved)
        assert unaided + added == pytest.approx(saved)
        assert saved.tolist() == [state[it]["profit"] for it in ("today", "this_month", "all_time")]
        assert saved[0] != saved[2]
        assert wear[2] == pytest.approx(0.03 * state["all_time"]["discharged_kwh"], abs=0.02)

        expect(page.locator("#details")).to_be_hidden()
        page.click("summary")
        expect(page.locator("#details")).to_contain_text("Charges below")
        expect(page.locator("#chart")).to_contain_text("Buy below")
        assert (overflows(page), page.complaints) == (False, [])


def test_a_phone_may_be_turned_swiped_and_lose_a_download(home):
    with page_of(home) as url, open_page(url, PHONE, has_touch=True) as page:
        page.wait_for_selector("#chart .main-svg")  # so that the download lost is the reload's
        page.route("**/plotly.js", lambda route: route.abort(), times=1)
        page.reload()
        page.wait_for_selector("#chart .main-svg")
        assert len(page.complaints) == 1
        assert swipe_scrolls(page, "#chart")
        for width, height in [(844, 390), (390, 844)]:
            resize(page, {"width": width, "height": height})
            assert gap(page, "#chart .main-svg", "#saved") > 0
            assert not overflows(page)


def test_each_panel_of_the_chart_has_a_scale_at_any_size_of_site(home):
    ticks = """async kw => {
        const element = document.body.appendChild(document.createElement("div")), both = [kw, -kw];
        await drawDispatch(element, {
            start: 0, offsets: [[0, 0]], price_scale: 1, price_label: "$/MWh", rating_kw: kw,
            power_kw: both, real_time: both, load_kw: [kw, 0], solar_kw: [0, 0], grid_kw: both,
        });
        return ["y", "y2", "y3", "y4"].map(it => element.querySelectorAll(`.${it}tick`).length);
    }"""
    with page_of(home) as url, open_page(url, PHONE) as page:
        page.wait_for_selector("#chart .main-svg")
        for kw in (1, 2, 3, 4, 4.5, 5, 9, 400):
            assert min(page.evaluate(ticks, kw)) > 1, kw


def test_a_battery_that_does_not_obey_is_not_said_to(scripted):
    site = scripted().ready()
    site.price(500)
    site.battery(50, power_kw=0)
    with page_of(site) as url, open_page(url, PHONE) as page:
        expect(page.locator("#action")).to_have_text("Resting")
        expect(page.locator("#setpoint")).to_have_text("Asked for 500 kW out")
        expect(page.locator("#measured")).to_have_text("Measured 0 kW")


def test_a_site_with_no_plan_shows_its_prices(scripted):
    site = scripted().start()
    site.price(77)
    with page_of(site) as url, open_page(url, PHONE) as page:
        expect(page.locator("#price")).to_have_text("$77/MWh")
        expect(page.locator("#outlook")).to_contain_text("no outlook")
        page.wait_for_function("chart.data?.some(it => it.y.includes(77))")


def test_why_takes_and_tells_the_owners_time(home, tmp_path):
    given = {"site": {"timezone": "America/New_York", "state_dir": str(home.files.path)}}
    config = write_toml(tmp_path / "site.toml", given | {"tariff": {"timezone": "America/Chicago"}})
    told = bess("why", "-c", config, "2025-03-15T10:59").stdout.splitlines()
    assert told[0] == "The interval from 2025-03-15T10:55:00-05:00"
    assert told[1].startswith("  10:55:0")
