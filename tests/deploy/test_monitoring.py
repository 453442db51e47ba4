"""The shipped scrape job, alerts and dashboard, with a real Prometheus."""

import json
import subprocess
import time
from urllib.parse import urlencode

import yaml

from tests.rig import messages
from tests.rig.prices import write_file
from tests.rig.process import get
from tests.rig.programs import ROOT, free_port, need, wait_for

DEPLOY = ROOT / "deploy"
[GROUP] = yaml.safe_load((DEPLOY / "alerts.yml").read_text())["groups"]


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


def test_every_dashboard_query_returns_data(daemon_process, mosquitto, peer, tmp_path):
    daemon, port = daemon_process(mosquitto.port, battery={"cycles_per_year": 1e5}), free_port()
    assert daemon.command("train", write_file(tmp_path / "prices.csv")).returncode == 0
    daemon.trading(peer)
    peer.send(messages.PREFIX + "battery", {"soc_percent": 50, "power_kw": 480})
    shipped = (DEPLOY / "prometheus.yml").read_text().replace("9840", str(daemon.port))
    (tmp_path / "prometheus.yml").write_text(shipped.replace("15s", "500ms"))
    (tmp_path / "alerts.yml").symlink_to(DEPLOY / "alerts.yml")

    def values(query):
        try:
            answer = json.loads(get(port, f"api/v1/query?{urlencode({'query': query})}"))
        except OSError:
            return []
        return [row["value"][1] for row in answer["data"]["result"] if row["value"][1] != "NaN"]

    panels = json.loads((DEPLOY / "grafana.json").read_text())["panels"]
    queries = [target["expr"] for panel in panels for target in panel["targets"]]
    # An alert's condition is false just now, but what it looks at must be there.
    queries += [rule["expr"].rsplit(maxsplit=2)[0] for rule in GROUP["rules"]]
    queries = [query.replace("$site", "site-1").replace("$__range", "1h") for query in queries]
    command = [need("prometheus"), "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    command.append(f"--web.listen-address=127.0.0.1:{port}")
    server = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)
    try:
        assert wait_for(lambda: values("bess_setpoint_watts")) == ["500000"]
        assert values("bess_power_error_watts") == ["-20000"]
        peer.send(messages.PREFIX + "price/real-time", messages.price(time.time() + 600, 30))
        for query in queries:
            wait_for(lambda query=query: values(query), 10)
    finally:
        server.kill()
        server.wait()
    promtool("check", "metrics", input=get(daemon.port, "metrics"))
