"""Kills a daemon at random moments, on a clock that runs 600 times too fast.

Run as a module, it is that daemon.
"""

import json
import random
import sys
import time
from pathlib import Path

from controller.cli.terminal import start_logging, until_stopped
from controller.daemon.supervisor import Daemon
from controller.settings.load import load_settings
from controller.site.clock import Clock
from controller.storage.database import Database
from tests.rig import messages
from tests.rig.process import DaemonProcess
from tests.rig.programs import ROOT

SPEED = 600
START = messages.moment("2025-06-02T10:00:00")


class FastClock(Clock):
    def __init__(self, began):
        self.began = began

    def now(self):
        return START + (time.monotonic() - self.began) * SPEED

    steady = now

    def lived(self):
        return time.monotonic()

    async def wait(self, event, seconds):
        await super().wait(event, seconds / SPEED)


def kill_repeatedly(folder, mosquitto, peer, kills, seed=1):
    """Returns the decisions of past intervals, those missing from the record, and the holes.

    A hole has a later record behind it. The others may only have been on their way to the disk.
    """
    chance, clock = random.Random(seed), FastClock(time.monotonic())
    control = {"heartbeat_s": 100, "setpoint_valid_s": 300, "soc_max_age_s": 600}
    daemon = DaemonProcess(folder, mosquitto.port, control=control)
    command = [sys.executable, "-m", __name__, daemon.config, str(clock.began)]
    expected, missing, holes, setpoints = set(), set(), set(), messages.PREFIX + "setpoint"

    def traded():
        return {
            (messages.moment(body["interval_start"]) // 300, body["reason"], body["power_kw"])
            for body in peer.payloads(setpoints)
            if body["reason"] in ("charge", "discharge") and messages.moment(body["time"]) > born
        }

    def stored():
        with Database(daemon.state / "site.db", read_only=True) as database:
            return {(r.at // 300, r.reason, r.power_kw) for r in database.decisions(0, 1e11)}

    def past():
        in_progress = clock.now() // 300
        return {decision for decision in traded() if decision[0] < in_progress}

    def await_market(condition):
        deadline = time.monotonic() + 60
        run_market(lambda: condition() or time.monotonic() > deadline)
        assert condition(), daemon.log

    def run_market(until):
        fed = clock.now() // 300
        while not until():
            if clock.now() // 300 > fed:
                now, fed = clock.now(), clock.now() // 300
                ahead = messages.day_ahead(now // 86_400 * 86_400 - 86_400, 96)
                peer.send(messages.PREFIX + "price/day-ahead", ahead)
                # The prices keep it clear of its limits, where only the last of many cuts is kept.
                heard = [body["soc_percent"] for body in peer.payloads(setpoints)]
                soc = next(filter(None, reversed(heard)), chance.choice([40, 60]))
                peer.send(
                    messages.PREFIX + "price/real-time", messages.price(now, 500 * (soc > 50))
                )
                peer.send(messages.PREFIX + "battery", json.dumps({"soc_percent": 50}))
            assert daemon.process.poll() is None, daemon.log
            time.sleep(0.002)

    try:
        for kill in range(kills):
            peer.heard.clear()
            born = clock.now()  # the last words of the one before may yet be heard
            daemon.launch(command, cwd=ROOT)
            if kill % 4 != 1:  # every fourth dies as it starts up; the others must trade first
                await_market(traded)
            if kill == 0:  # so that there is a record to lose, however slow the disk
                await_market(lambda: past() and past() & stored())
            end = time.monotonic() + chance.uniform(0, 1.6)
            run_market(lambda end=end: time.monotonic() > end)
            in_progress = clock.now() // 300
            daemon.kill()
            expected |= {decision for decision in traded() if decision[0] < in_progress}
            kept = stored()
            lost = expected - kept - missing
            holes |= {it for it in lost if any(later[0] > it[0] for later in kept)}
            missing |= lost
    finally:
        daemon.kill()
    assert "damaged" not in daemon.log
    return expected, missing, holes


if __name__ == "__main__":
    start_logging()
    until_stopped(
        lambda: Daemon(load_settings(Path(sys.argv[1])), FastClock(float(sys.argv[2]))).run()
    )
