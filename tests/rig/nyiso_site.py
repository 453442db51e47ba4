"""A stand-in for NYISO's web site on a loopback port, with faults to order."""

import contextlib
import threading
from collections import defaultdict
from datetime import datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import groupby

from controller.feeds.nyiso.addresses import NEW_YORK
from tests.rig.market_files import NYISO_HEADER, midnights, nyiso_rows

FAULTS = ["500", "hang", "cut", "cut at a row", "html"]
FORECAST = 7777
LATEST = "realtime/realtime_zone_lbmp.csv"


def daily(report, day):
    return f"csv/{report}/{day:%Y%m%d}{report}_zone.csv"


def monthly(report, day):
    return f"csv/{report}/{day:%Y%m}01{report}_zone_csv.zip"


class Site(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/public/"
        self.files, self.faults, self.asked = {}, defaultdict(list), []
        self.closing = threading.Event()
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        site, path = self.server, self.path.removeprefix("/public/")
        site.asked.append(path)
        body = site.files.get(path)
        fault = site.faults[path].pop(0) if site.faults[path] else None
        if fault == "hang":
            site.closing.wait(30)
        elif fault == "html":
            self._send(200, b"<!DOCTYPE html>\n<html><body>Down, back at 10:30</body></html>\n")
        elif fault == "429":
            self._send(429, b"", {"Retry-After": 1})
        elif fault in ("404", "500") or body is None:
            self._send(int(fault) if fault in ("404", "500") else 404, b"<html>Sorry</html>")
        elif fault == "cut":
            self._send(200, body[: len(body) // 2], {"Content-Length": len(body)})
        elif fault == "cut at a row":  # and with no length stated, so only the content shows it
            self._send(200, body[: body.rfind(b"\n", 0, len(body) // 2) + 1])
        else:
            self._send(200, body, {"Content-Length": len(body)})

    def _send(self, status, body, headers=None):
        with contextlib.suppress(ConnectionError):
            self.send_response(status)
            for name, value in (headers or {}).items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(body)

    def log_message(self, *_):
        pass


class Unfolding:
    """A finished real-time file, as it would have looked during its day."""

    def __init__(self, day, finished):
        self.day, self.rows, last = day, {}, 0
        lines = finished.decode().splitlines(keepends=True)[1:]
        for stamp, rows in groupby(lines, lambda line: line[1:20]):
            wall = datetime.strptime(stamp, "%m/%d/%Y %H:%M:%S").replace(tzinfo=NEW_YORK)
            moments = (int(wall.replace(fold=fold).timestamp()) for fold in (0, 1))
            last = next(moment for moment in moments if moment > last)
            self.rows[last] = "".join(rows)

    def latest(self, end):
        return (NYISO_HEADER + self.rows[end]).encode()

    def until(self, end):
        real = [rows for moment, rows in self.rows.items() if moment <= end]
        quarters = range(end // 900 * 900 + 900, midnights(self.day)[1] + 1, 900)[:10]
        forecasts = [nyiso_rows(moment, {"N.Y.C.": FORECAST}) for moment in quarters]
        return "".join([NYISO_HEADER, *real, *forecasts]).encode()


def moved(body, day, onto):
    """The file of one ordinary day, with the dates of another."""
    old, new = ([f"{d + timedelta(n):%m/%d/%Y}".encode() for n in (0, 1)] for d in (day, onto))
    return new[1].join(part.replace(old[0], new[0]) for part in body.split(old[1]))
