"""An owner's way through the pages in Chromium, at a phone's width, with stand-ins around."""

import re

from playwright.sync_api import expect

from controller.timegrid import iso
from tests.rig.assistant.stand_in import TOKEN
from tests.rig.browser import PHONE, open_page
from tests.rig.programs import wait_for
from tests.rig.setup.owner import Owner
from tests.rig.setup.process import BRISK, SetUpProcess
from tests.rig.setup.world import assistant, gateway, market, past

MARKUP = '<img src=x onerror="window.hacked=1"> """'
QUICK = {"BESS_MODEL__NAME": "trend", "BESS_MODEL__TRAINING_DAYS": "40"}


def overtaken(route):
    """The request is so slow that one sent after it is answered first."""
    page = route.request.frame.page
    with page.expect_request("**/api/state") as later:
        pass
    later.value.response().finished()
    route.continue_()


def test_from_an_empty_folder_to_live_through_home_assistant(tmp_path):
    faults = {"sensor.sungrow_battery": -1, "sensor.sungrow_solar": 1000}
    with (
        market(60) as feed,
        assistant(8, factors=faults) as home,
        SetUpProcess(tmp_path / "site", BRISK, feed | QUICK) as setup,
        open_page(setup.url, PHONE) as page,
    ):
        named = {"unit_of_measurement": "W", "friendly_name": MARKUP}
        home.within(home.set, "sensor.kettle", 0, named)
        owner = Owner(page)
        owner.sees("This needs its key")
        page.goto(f"{setup.url}setup/#key={setup.key}")
        owner.connect_home_assistant(home.url, "a-wrong-token")
        owner.sees("refuses the token")
        owner.connect_home_assistant(home.url, TOKEN)
        owner.sees("it looks like watts")
        owner.look("1-doubt")
        owner.tap("Correct the unit")
        expect(owner.reading("power")).to_contain_text("it looks reversed")
        owner.tap("Reverse it")
        expect(owner.reading("power")).to_contain_text(re.compile(r"2\.\d+ kW discharging"))
        expect(owner.reading("load")).to_contain_text(MARKUP)
        owner.accept_readings()

        # Neither a kill, nor what is typed while it is down, nor a closed tab loses anything.
        owner.sees("Sungrow's controls were found")
        setup.kill()
        owner.type("Never go below", 15)
        owner.sees("does not answer")
        page.goto("about:blank")
        setup.start()
        page.goto(setup.url)
        expect(page.get_by_label("Never go below")).to_have_value("15")
        page.complaints.clear()

        owner.describe_battery("Sungrow's controls were found")
        owner.describe_wholesale_tariff()
        assert re.search(r"to [\d-]+, [78](\.\d)? days", owner.await_savings())
        owner.start_shadow_mode()
        assert home.inverter.writes == 0
        owner.test_and_go_live()

        page.get_by_role("link", name="See the status page").click()
        page.get_by_role("link", name="Settings").click()
        owner.tap("Hold it still")
        owner.sees("Paused until")
        wait_for(lambda: home.inverter.band()[1] < 0.05)
        owner.look("7-settings")
        owner.tap("Back to shadow mode")
        wait_for(lambda: home.inverter.is_handed_back)

        assert page.complaints == []
        assert page.evaluate("window.hacked") is None
        assert TOKEN not in setup.file.read_text() + setup.log + page.evaluate(
            "JSON.stringify(localStorage)"
        )
        saved = setup.saved
        assert saved["market"] == {"feed": "aemo", "location": "NSW1"}
        assert saved["inputs"]["power"] == {"entity": "sensor.sungrow_battery", "scale": -1}
        assert (saved["battery"]["soc_min_percent"], "mqtt" in saved) == (15, False)


def test_a_site_with_only_a_broker_gets_there_too(tmp_path, mosquitto):
    home = past(8)
    rows = (
        f"{iso(300 * int(at))},{load_kw},{solar_kw}"
        for at, load_kw, solar_kw in zip(
            home.load.known()[0][: 8 * 288], home.load.values, home.solar.values, strict=False
        )
    )
    (meter := tmp_path / "meter.csv").write_text(
        "\n".join(["interval_start,load_kw,solar_kw", *rows])
    )
    with (
        gateway(mosquitto.port) as plant,
        SetUpProcess(tmp_path / "site", BRISK) as setup,
        open_page(setup.url, PHONE) as page,
    ):
        owner = Owner(page)
        page.goto(f"{setup.url}setup/#key={setup.key}")
        owner.choose("MQTT broker")
        owner.type("Address", "127.0.0.1")
        owner.type("Port", mosquitto.port)
        owner.look("1-broker")
        owner.tap("Connect")
        expect(owner.reading("power")).to_contain_text(re.compile(r"2\.\d+ kW discharging"))
        owner.accept_readings()
        owner.describe_battery("The standard setpoint")

        page.get_by_label("Time zone").select_option("Australia/Perth")
        owner.choose("Fixed")
        page.get_by_label("Network tariff").select_option("An evening peak")
        for index, cents in enumerate((12, 55, 3)):
            owner.type("Price", cents, index)
        owner.sees("Import: 12 to 55 c/kWh")
        owner.tap("Continue")
        owner.sees("not yet a day of your load")
        page.locator("[type=file]").set_input_files(meter)
        owner.await_savings()
        page.route("**/api/save", overtaken)
        owner.start_shadow_mode()
        assert plant.setpoints == []
        owner.test_and_go_live()
        wait_for(lambda: not plant.is_released)
        assert "feed" not in setup.saved.get("market", {})
