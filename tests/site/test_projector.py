import json

from controller.daemon.reporting.status import outlook, status
from controller.home_assistant.display import states_of
from controller.operation.ask_daemon import summarise
from controller.site.jobs.child_main import perform
from controller.site.jobs.launch_child import JobFailed
from controller.timegrid import iso
from tests.rig.messages import moment


def test_the_outlook_reaches_a_day_ahead_from_the_soc_of_now(scripted):
    site = scripted()
    site.project = perform
    site.ready(soc_percent=80).price(45)
    assert outlook(site.view) == {"summary": None, "intervals": []}
    site.wait(20, soc=80)
    rows = outlook(site.view)["intervals"]
    assert moment(rows[0]["interval_start"]) == moment("2025-06-02T10:05")
    assert moment(rows[-1]["interval_start"]) > moment("2025-06-03T10:30")
    assert abs(rows[0]["soc_percent"] - 80) < 5
    assert all(r["soc_low_percent"] <= r["soc_percent"] <= r["soc_high_percent"] for r in rows)

    state = status(site.view)
    assert f"Outlook   {outlook(site.view)['summary']}" in summarise(state)
    hour = state["outlook"]["intervals"][0]
    assert (hour["interval_start"], hour["soc_percent"]) == (
        rows[11]["interval_start"],
        rows[11]["soc_percent"],
    )
    (sensor,) = (it for name, it in states_of(state, site.settings) if name.endswith("_outlook"))
    assert sensor["state"] == state["outlook"]["summary"]
    assert sensor["attributes"]["intervals"][0] == hour
    assert len(json.dumps(sensor["attributes"])) < 16_000


def test_it_is_made_again_when_it_is_old_or_wrong_and_not_otherwise(scripted):
    site, made = scripted(), []
    site.project = lambda job: made.append(job) or perform(job)
    site.ready().price(45)
    site.wait(20, soc=50)
    until = iso(site.clock.now() + 7200)
    site.send("override", {"power_kw": 0, "until": until})
    site.wait(1500, soc=50)
    assert [bool(job.override) for job in made] == [False, True]
    site.wait(420, soc=50)
    assert len(made) == 3
    site.wait(420, soc=70)
    assert made[3].soc_percent == 70
    site.wait(120)
    assert status(site.view)["outlook"] is None  # there is no fresh SoC


def test_its_failure_leaves_the_site_trading_and_healthy(scripted, caplog):
    def fail(job):
        raise JobFailed("it crashed")

    site = scripted()
    site.project = fail
    site.ready().price(500)
    site.wait(20, soc=50)
    assert (site.setpoint[1], site.problems, site.view.outlook) == ("discharge", {}, None)
    assert "there is no outlook: it crashed" in caplog.text
