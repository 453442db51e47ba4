"""`bess setup` as a real process, and a client of it."""

import http.client
import json
import os
import re
import subprocess
import sys
import tomllib

from tests.rig.programs import BESS, free_port, listening, wait_for

BRISK = [
    sys.executable,
    "-c",
    "from controller.cli.app import main; from controller.setup import supervised_test as it; "
    "it.PATIENCE_S, it.HOLD_S = 4, 0.6; main()",
]
"""Its supervised test waits seconds, and not minutes."""


def request(port, path, body=None, headers=None, method=None, host="127.0.0.1"):
    """The status and the text. A body that is not bytes goes as JSON."""
    connection = http.client.HTTPConnection(host, port, timeout=60)
    sent = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
    headers = {"Content-Type": "application/json"} | (headers or {})
    connection.request(method or ("GET" if body is None else "POST"), path, sent, headers)
    with connection.getresponse() as response:
        return response.status, response.read().decode()


class SetUpProcess:
    def __init__(self, folder, command=BESS, environment=None):
        folder.mkdir(exist_ok=True)
        self.folder, self.file, self.port = folder, folder / "site.toml", free_port()
        self.output, self.environment = folder.with_suffix(".log"), environment or {}
        self.command = [*command, "setup", "-c", self.file, "--port", str(self.port)]
        self.url, self.session, self.process = f"http://127.0.0.1:{self.port}/", None, None
        self.heard = []

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()

    def start(self):
        with self.output.open("a") as log:
            environment = os.environ | self.environment
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log, env=environment)
        wait_for(lambda: listening(self.port) or self.process.poll() is not None, 60)
        assert self.process.poll() is None, self.log
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    @property
    def log(self):
        return self.output.read_text()

    @property
    def key(self):
        return re.findall(r"#key=(\S+)", self.log)[-1]

    @property
    def saved(self):
        return tomllib.loads(self.file.read_text())

    def ask(self, action, **body):
        if not self.session:
            entered = request(self.port, "/setup/api/enter", {"key": self.key})
            self.session = json.loads(entered[1])["session"]
        status, text = request(self.port, f"/setup/api/{action}", body, self.headers)
        assert status == 200, (text, self.log)
        self.heard.append(text)
        return json.loads(text)

    @property
    def headers(self):
        return {"X-Bess-Session": self.session}

    @property
    def state(self):
        return self.ask("state")["state"]

    def change(self, changes, **secrets):
        return self.ask("change", changes=changes, answers={}, secrets=secrets)

    def await_mode(self, mode):
        return wait_for(lambda: (state := self.state)["mode"] == mode and state, 60)
