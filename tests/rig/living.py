"""A scripted site that lives through a history, and its page under a prefix, as ingress has it."""

import contextlib
import json
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

from controller.backtest.trial import metered_kw
from controller.daemon.reporting.status import chart, outlook, status
from controller.history import History
from controller.pages import FOLDER, plotly_script
from controller.settings.strategy import strategy_of
from controller.site.jobs.child_main import perform
from controller.storage.seed_site import train_and_store
from controller.timegrid import day_of, interval_at

SLOW = {"heartbeat_s": 100, "setpoint_valid_s": 300, "soc_max_age_s": 400, "meter_max_age_s": 400}
_PREFIX = "/api/ingress/token/"


def live(site, history, hours, soc=40.0):
    """Trained on what came before, it trades with a battery that does as it is told."""
    start, strategy = interval_at(site.clock.now()), strategy_of(site.settings)
    past = (history.real_time, history.day_ahead, history.load, history.solar)
    known = History(*(series.before(start) for series in past))
    train_and_store(known, strategy, day_of(start, strategy.zone), site.files)
    site.start()
    for now in range(start, end := start + 12 * hours + 1):
        site.project = perform if now > end - 7 else site.project
        if strategy.terms.connection.behind_meter:
            load, solar = (it.item() for it in metered_kw(history, now, now + 1))
            site.send("meter", {"load_kw": load, "solar_kw": solar})
        site.battery(soc)
        site.price(history.real_time.window(now, now + 1).item())
        site.battery(soc, power_kw=(power_kw := site.setpoint[0]))
        for _ in range(1 if now == end - 1 else 6):
            site.wait(min(50, 301 - site.clock.now() % 300) if now < end - 1 else 15)
            if now < end - 1:
                soc = strategy.terms.battery.soc_after(soc, power_kw, 50 / 3600)
                site.battery(soc := strategy.terms.battery.within_limits(soc), power_kw=power_kw)
    return site


@contextlib.contextmanager
def page_of(site):
    """A stand-in for the daemon's port, since a scripted site has none."""
    reports = {"status.json": status, "chart.json": chart, "outlook.json": outlook}
    files = {"": FOLDER / "status.html", "static/plotly.js": plotly_script()}

    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            if not self.path.startswith(_PREFIX):
                self.send_error(404)
            elif report := reports.get(self.path.removeprefix(_PREFIX)):
                self.send_response(200)
                self.end_headers()
                self.wfile.write(json.dumps(report(site.view), allow_nan=False).encode())
            else:
                super().do_GET()

        def translate_path(self, path):
            name = path.removeprefix(_PREFIX)
            return str(files.get(name, FOLDER / name.removeprefix("static/")))

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}{_PREFIX}"
        finally:
            server.shutdown()
