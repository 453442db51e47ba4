"""`bess run` as a real process, on the real clock."""

import json
import subprocess
import time
import urllib.request

from tests.rig import messages
from tests.rig.programs import BESS, bess, listening, wait_for
from tests.rig.scripted import samples

BRISK = {"heartbeat_s": 0.5, "setpoint_valid_s": 2}


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(it)}" for key, it in value.items()) + "}"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list) else json.dumps(value)


def write_toml(path, sections):
    path.write_text(
        "".join(
            f"[{name}]\n" + "".join(f"{key} = {_toml(value)}\n" for key, value in keys.items())
            for name, keys in sections.items()
        )
    )
    return path


def get(port, path):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"http://127.0.0.1:{port}/{path}", timeout=10) as response:
        return response.read().decode()


def feed(peer, price, soc_percent=50, prefix=messages.PREFIX, retain=True):
    """Enough to trade on. The next interval's price goes too, in case the test runs into it."""
    now = time.time()
    peer.send(
        prefix + "price/day-ahead", messages.day_ahead(now // 3600 * 3600 - 86_400, 84), retain
    )
    for at in (now + 300, now):
        peer.send(prefix + "price/real-time", messages.price(at, price), retain)
    if soc_percent is not None:
        peer.send(prefix + "battery", {"soc_percent": soc_percent})


def next_setpoint(peer, reason, after=0, topic="setpoint", timeout_s=60):
    """Waits for one with that reason, among those past the first `after`."""

    def found():
        return [s for s in peer.payloads(messages.PREFIX + topic)[after:] if s["reason"] == reason]

    return wait_for(found, timeout_s)[-1]


def setpoint_count(peer):
    return len(peer.payloads(messages.PREFIX + "setpoint"))


class DaemonProcess:
    def __init__(self, folder, broker_port, **changes):
        if broker_port:
            mqtt = {"port": broker_port} | changes.get("mqtt", {})
            changes = {"control": BRISK, **changes, "mqtt": mqtt}
        self.sections = messages.sections(folder, **changes)
        self.config = write_toml(folder / "site.toml", self.sections)
        self.port, self.state = self.sections["http"]["port"], folder / "state"
        self.log_file, self.process = folder / "daemon.log", None

    def launch(self, command=None, **options):
        with self.log_file.open("a") as log:
            command = command or [*BESS, "run", "-c", self.config]
            self.process = subprocess.Popen(command, stderr=log, **options)

    def start(self, connected=True, **options):
        self.launch(**options)
        wait_for(lambda: listening(self.port) or self.process.poll() is not None, 60)
        assert self.process.poll() is None, self.log
        wait_for(lambda: not connected or "broker" not in self.problems)
        return self

    def trading(self, peer, **options):
        """Started, and discharging at full power."""
        self.start(**options)
        feed(peer, 500)
        assert next_setpoint(peer, "discharge")["power_kw"] == 500
        return self

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def command(self, name, *arguments):
        return bess(name, "-c", self.config, *arguments)

    @property
    def log(self):
        return self.log_file.read_text()

    @property
    def status(self):
        return json.loads(get(self.port, "status.json"))

    @property
    def problems(self):
        return self.status["problems"]

    @property
    def metrics(self):
        return samples(get(self.port, "metrics"))
