"""A stand-in for an operator's web site on a loopback port, with faults to order."""

import contextlib
import threading
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

FAULTS = ["500", "hang", "cut", "cut at a row", "html"]


class Site(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/public/"
        self.files, self.faults, self.asked = {}, defaultdict(list), []
        self.forbidden = ()
        """The paths that begin so get a 403."""
        self.closing = threading.Event()
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def body(self, path):
        return self.files.get(path)

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        site, path = self.server, self.path.removeprefix("/public/")
        site.asked.append(path)
        body = site.body(path)
        fault = site.faults[path].pop(0) if site.faults[path] else None
        if not self.headers["User-Agent"] or path.startswith(site.forbidden):
            fault = "403"
        if isinstance(fault, bytes):  # sent whole, in the file's place
            body, fault = fault, None
        if fault == "hang":
            site.closing.wait(30)
        elif fault == "html":
            self._send(200, b"<!DOCTYPE html>\n<html><body>Down, back at 10:30</body></html>\n")
        elif fault == "429":
            self._send(429, b"", {"Retry-After": 1})
        elif fault in ("403", "404", "500") or body is None:
            self._send(int(fault) if fault in ("403", "404", "500") else 404, b"<html>Sorry</html>")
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
