"""The shipped scrape job, alerts and dashboard, with a real Prometheus."""

import json
import subprocess
import time
from urllib.parse import urlencode

import pytest
import yaml

from controller.site.faults import Problem
from tests.rig import messages
from tests.rig.prices import write_file
from tests.rig.process import BRISK, feed, get, next_setpoint
from tests.rig.programs import ROOT, free_port, need, wait_for

DEPLOY = ROOT / "deploy"
[GROUP] = yaml.safe_load((DEPLOY / "alerts.yml").read_text())["groups"]
PANELS = json.loads((DEPLOY / "grafana.json").read_text())["panels"]


def queries_of(panel):
    expressions = [target["expr"] for target in panel["targets"]]
    return [each.replace("$site", "site-1").replace("$__range", "1h") for each in expressions]


def promtool(*arguments, **options):
    command = [need("promtool"), *arguments]
    result = subprocess.run(command, cwd=DEPLOY, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr


def test_every_alert_says_what_to_do_and_passes_its_unit_test():
    promtool("check", "config", "prometheus.yml")
    promtool("test", "rules", "alerts.test.yml")
    for rule in GROUP["rules"]:
        assert rule["annotations"]["action"]
        assert f'"{rule["alert"]}"' in (DEPLOY / "alerts.test.yml").read_text()


def test_every_check_that_can_be_scraped_has_an_alert():
    watched = " ".join(rule["expr"] for rule in GROUP["rules"])
    assert {check for check in Problem if f'check="{check}"' not in watched} == {Problem.HTTP}


@pytest.mark.parametrize(
    ("title", "series", "low", "high"),
    [
        ("Cycles in this range", {"cycles_total{": "300.0003x30 300x30"}, -0.01, 0.01),
        (
            "Median delay of prices",  # each comes 20 s early
            {
                "price_delay_seconds_sum{": "5000-20x60",
                "price_delay_seconds_count{": "0+1x60",
                'price_delay_seconds_bucket{le="-60",': "0x60",
                'price_delay_seconds_bucket{le="-10",': "0+1x60",
                'price_delay_seconds_bucket{le="+Inf",': "0+1x60",
            },
            -60,
            -10,
        ),
    ],
)
def test_a_total_that_falls_misleads_no_panel(tmp_path, title, series, low, high):
    [[query]] = [queries_of(panel) for panel in PANELS if panel["title"] == title]
    inputs = [{"series": f'bess_{key}site="site-1"}}', "values": it} for key, it in series.items()]
    check = {
        "expr": f"count({low} < ({query}) < {high})",
        "eval_time": "1h",
        "exp_samples": [{"labels": "{}", "value": 1}],
    }
    test = {"interval": "1m", "input_series": inputs, "promql_expr_test": [check]}
    (tmp_path / "test.yml").write_text(yaml.safe_dump({"tests": [test]}))
    promtool("test", "rules", tmp_path / "test.yml")


def test_every_dashboard_query_returns_data(daemon_process, mosquitto, peer, tmp_path):
    daemon = daemon_process(
        mosquitto.port,
        battery={"cycles_per_year": 1e5},
        grid={"behind_meter": True},
        control=BRISK | {"soc_max_age_s": 300, "meter_max_age_s": 300},
    )
    assert daemon.command("train", write_file(tmp_path / "prices.csv")).returncode == 0
    daemon.start()
    peer.send(messages.PREFIX + "meter", {"load_kw": 100, "solar_kw": 30})
    feed(peer, 500)
    next_setpoint(peer, "discharge")
    peer.send(messages.PREFIX + "battery", {"soc_percent": 50, "power_kw": 480})
    port = free_port()
    shipped = (DEPLOY / "prometheus.yml").read_text().replace("9840", str(daemon.port))
    (tmp_path / "prometheus.yml").write_text(shipped.replace("15s", "500ms"))
    (tmp_path / "alerts.yml").symlink_to(DEPLOY / "alerts.yml")

    def values(query):
        try:
            answer = json.loads(get(port, f"api/v1/query?{urlencode({'query': query})}"))
        except OSError:
            return []
        return [row["value"][1] for row in answer["data"]["result"] if row["value"][1] != "NaN"]

    queries = [query for panel in PANELS for query in queries_of(panel)]
    # An alert's condition is false just now, but what it looks at must be there.
    queries += [rule["expr"].rsplit(maxsplit=2)[0] for rule in GROUP["rules"]]
    command = [need("prometheus"), "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    command.append(f"--web.listen-address=127.0.0.1:{port}")
    server = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)
    try:
        assert wait_for(lambda: values("bess_setpoint_watts")) == ["500000"]
        assert values("bess_power_error_watts") == ["-20000"]
        assert values('bess_meter_watts{flow="grid"}') == ["-410000"]
        peer.send(messages.PREFIX + "price/real-time", messages.price(time.time() + 600, 30))
        for query in queries:
            wait_for(lambda query=query: values(query), 10)
    finally:
        server.kill()
        server.wait()
    promtool("check", "metrics", input=get(daemon.port, "metrics"))
