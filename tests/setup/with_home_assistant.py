"""A new owner's whole way in Chromium, against a real Home Assistant: make test-home-assistant.

The inverter and the market are stand-ins, and the year of history is synthetic.
"""

import time

import pytest

from controller.timegrid import iso
from tests.rig.assistant.real import RealHomeAssistant
from tests.rig.browser import DESKTOP, PHONE, open_page
from tests.rig.programs import wait_for
from tests.rig.setup.owner import Owner
from tests.rig.setup.process import SetUpProcess
from tests.rig.setup.world import DASHBOARD, hourly_means, market


def with_a_past(assistant):
    for name, rows in hourly_means(365).items():
        unit, kind, per = ("%", "unitless", 1) if name.endswith("soc") else ("W", "power", 1000)
        metadata = {
            "statistic_id": name, "source": "recorder", "name": None, "has_sum": False,
            "mean_type": 1, "unit_of_measurement": unit, "unit_class": kind,
        }  # fmt: skip
        stats = [{"start": iso(at), "mean": per * mean} for at, mean in rows]
        assistant.ask("recorder/import_statistics", metadata=metadata, stats=stats)
    sources = [it | {"cost_adjustment_day": 0} if it["type"] == "grid" else it for it in DASHBOARD]
    assistant.ask("energy/save_prefs", energy_sources=sources)
    wait_for(lambda: time.sleep(1) or not assistant.ask("recorder/info")["backlog"], 600)
    asked = {"start_time": iso(rows[-1][0]), "statistic_ids": [name], "period": "hour"}
    wait_for(
        lambda: time.sleep(1) or assistant.ask("recorder/statistics_during_period", **asked), 600
    )


@pytest.mark.parametrize("size", [PHONE, DESKTOP], ids=["phone", "desktop"])
def test_from_an_empty_folder_to_live_control_in_ten_minutes(tmp_path, size):
    (folder := tmp_path / "assistant").mkdir()
    assistant = RealHomeAssistant(
        folder, homeassistant={"time_zone": "Australia/Sydney", "currency": "AUD"}
    )
    with (folder / "custom_components/stand_in/inverters.py").open("a") as inverters:
        inverters.write("MAKES = {'sungrow': MAKES['sungrow']}\n")
    assistant.set_weather(95)
    with assistant, market(735) as feed:
        assistant.add("stand_in")
        with_a_past(assistant)
        began, times = time.monotonic(), {}
        cold = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        with (
            SetUpProcess(tmp_path / "site", environment=feed | cold) as setup,
            open_page(setup.url, size) as page,
        ):
            owner = Owner(page)
            page.goto(f"{setup.url}setup/#key={setup.key}")
            owner.connect_home_assistant(assistant.url, assistant.token)
            owner.accept_readings()
            owner.describe_battery("Sungrow's controls were found")
            owner.describe_wholesale_tariff()
            times["the tariff"] = time.monotonic() - began
            print(owner.await_savings())
            times["the backtest"] = time.monotonic() - began
            owner.start_shadow_mode()
            wait_for(
                lambda: (
                    time.sleep(1) or not {"plan", "price"} & setup.state["site"]["problems"].keys()
                ),
                300,
            )
            times["shadow trading"] = time.monotonic() - began
            assert assistant.inverters["sungrow"].writes == 0
            owner.test_and_go_live()
            times["live"] = time.monotonic() - began
            print(", ".join(f"{step} at {seconds:.0f} s" for step, seconds in times.items()))
            assert times["live"] < 600

            setup.ask("reserve", soc_percent=100, by_hours=0.1, hours=1)
            wait_for(lambda: assistant.inverters["sungrow"].band() == (-5, -5), 60)
            setup.process.terminate()
            assert setup.process.wait(20) == 0
            assert assistant.inverters["sungrow"].is_handed_back
            assert "Traceback" not in setup.log
