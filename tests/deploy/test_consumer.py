import subprocess
import sys
import time

import pytest

from controller.timegrid import iso
from tests.rig.messages import PREFIX
from tests.rig.programs import ROOT, need, wait_for


@pytest.fixture(params=[sys.executable, "/usr/bin/python3"], ids=["own paho", "Debian's paho"])
def python(request):
    check = [need(request.param), "-c", "import paho.mqtt"]
    if subprocess.run(check, capture_output=True).returncode:
        pytest.skip("python3-paho-mqtt is not installed")
    return request.param


def test_the_power_is_zero_unless_a_live_setpoint_says_otherwise(python, mosquitto, peer, tmp_path):
    def send(power_kw, valid_s, retain=False):
        body = {"power_kw": power_kw, "valid_until": iso(time.time() + valid_s, timespec="auto")}
        peer.send(PREFIX + "setpoint", body, retain)

    def applied():
        return [float(line.split()[0]) for line in (tmp_path / "out").read_text().splitlines()]

    send(111, 60, retain=True)
    command = [python, ROOT / "deploy/consumer.py", "--port", str(mosquitto.port)]
    with (tmp_path / "out").open("w") as out, subprocess.Popen(command, stdout=out) as consumer:
        try:
            wait_for(lambda: time.sleep(0.3) or send(500, 1) or 500 in applied())
            wait_for(lambda: applied()[-1] == 0)
            send(222, -1)
            time.sleep(0.3)
            send(-250, 60)
            wait_for(lambda: applied()[-1] == -250)
            peer.send(PREFIX + "setpoint", b"{")
            wait_for(lambda: applied()[-1] == 0)
            send(300, 60)
            wait_for(lambda: applied()[-1] == 300)
        finally:
            consumer.terminate()
    assert applied() == [0, 500, 0, -250, 0, 300, 0]
