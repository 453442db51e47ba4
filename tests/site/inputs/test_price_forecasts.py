import gzip
import json

import pytest

from controller.daemon.reporting.status import status
from controller.history import NOTHING, History
from controller.site.facts import PriceForecast
from controller.site.inputs.price_forecasts import RecentForecasts
from controller.storage.database import Database
from controller.timegrid import iso
from tests.rig import messages


def forecast(site, price, hours=24, ahead_s=1800, **more):
    start = site.clock.now() // 1800 * 1800 + ahead_s
    return {"prices": [messages.price(start + n * 1800, price) for n in range(2 * hours)], **more}


def shown(site):
    return status(site.view)["price_forecast"]


def test_it_counts_from_the_next_interval_and_the_plan_is_not_stored_again(scripted):
    site = scripted().ready()
    stored = site.files.plan.stat().st_mtime_ns
    site.price(60)
    usual = site.view.decision.discharge_above
    site.send("price/forecast", forecast(site, 200))
    assert shown(site) is None
    site.wait(300, soc=50)
    site.price(60)
    assert site.view.decision.discharge_above > usual + 20
    assert (shown(site)["trust"], shown(site)["note"]) == (0.7, None)
    assert site.files.plan.stat().st_mtime_ns == stored


def test_it_outlives_a_reload_and_a_restart_and_then_fades_with_a_note(scripted):
    site = scripted(control={"heartbeat_s": 200, "setpoint_valid_s": 300}).ready()
    site.send("price/forecast", forecast(site, 200))
    site.daemon.reload(lambda: site.settings)
    site.wait(300)
    assert shown(site)["trust"] == 0.7
    site.restart().wait(5 * 3600)
    assert shown(site)["note"] == "the last price forecast is 5 hours old, so it is fading"
    assert shown(site)["trust"] == 0.35
    site.wait(3 * 3600)
    assert "does without" in shown(site)["note"]
    assert site.view.plan_in_use.request.blend is None


@pytest.mark.parametrize(
    ("price", "hours", "words"), [(9000, 24, "absurd"), (60, 3, "covers 3 of")]
)
def test_an_absurd_or_partial_one_has_a_note(scripted, price, hours, words):
    site = scripted().ready()
    site.send("price/forecast", forecast(site, price, hours, issued=iso(site.clock.now() - 60)))
    assert words in shown(site)["note"]


def test_one_of_unknown_or_impossible_age_is_rejected(scripted):
    site = scripted()
    site.send("price/forecast", forecast(site, 60), retain=True)
    site.ready().send("price/forecast", forecast(site, 60, issued=site.clock.now() + 3600))
    site.wait(300)
    assert shown(site) is None
    for cause in ("retained", "bad_time"):
        assert site.view.tally.rejected["price_forecast", cause] == 1


def test_a_gateways_own_list_can_be_mapped(scripted):
    mapping = {"topic": messages.PREFIX + "amber", "list_field": "", "field": "spotPerKwh"}
    mapping |= {"time_field": "nemTime", "stamps": "end", "scale": 10}
    site = scripted(inputs={"price_forecast": mapping}).ready()
    end = site.clock.now() // 1800 * 1800 + 3600
    site.send("amber", [{"nemTime": iso(end + n * 1800), "spotPerKwh": 8 + n} for n in range(2)])
    site.wait(300)
    prices = site.view.forecasts.window(int(end // 300) - 6, int(end // 300) + 6).prices[0]
    assert prices.tolist() == [80] * 6 + [90] * 6


def test_ambers_real_reply_is_read_and_as_day_ahead_prices_it_is_not_dropped_unsaid(
    scripted, real_data
):
    reply = gzip.decompress((real_data / "forecasts/amber-reply.json.gz").read_bytes())
    mapping = {"topic": messages.PREFIX + "amber", "list_field": "", "field": "spotPerKwh"}
    mapping |= {"time_field": "nemTime", "stamps": "end", "scale": 10}
    inputs = {"price_forecast": mapping, "day_ahead_prices": mapping}
    [row, *_] = (it for it in json.loads(reply) if it["type"] == "ForecastInterval")
    now = messages.moment(row["nemTime"]) - 3600
    site = scripted(at=iso(now), inputs=inputs, market={"day_ahead": False}).start()
    site.send("amber", reply)
    site.wait(300)
    assert "as [inputs.price_forecast]" in site.problems["input"]
    last = int(now // 300) + 11
    assert site.view.forecasts.window(last, last + 1).prices[0] == 10 * row["spotPerKwh"]
    assert site.view.plan_in_use, "it has no prices of its own, so it plans on the forecast"


def test_a_month_of_them_each_five_minutes_takes_little_disk_and_no_more_memory(tmp_path):
    rows, start = [], 5_900_000
    recent, history = RecentForecasts(rows.append, start), History(NOTHING, NOTHING)
    for now in range(start, start + 31 * 288 + 1):
        prices = dict.fromkeys(range(now, now + 150, 6), now / 7)
        recent.take(PriceForecast(prices, now * 300), now)
        kept = recent.added_to(history, now)
    with Database(tmp_path / "site.db") as database:
        database.write(rows)
    assert len(rows) == 31 * 288
    assert (tmp_path / "site.db").stat().st_size < 10**6
    assert (kept.heard.table.nbytes < 250_000, kept.issues) == (True, [])
