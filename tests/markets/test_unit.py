"""The feed's systemd unit."""

import re
import subprocess

from tests.rig.programs import ROOT, need

UNIT = ROOT / "systemd/bess-feed@.service"


def analyze(*arguments):
    return subprocess.run([need("systemd-analyze"), *arguments], capture_output=True, text=True)


def test_the_unit_is_hardened():
    report = analyze("security", "--offline=true", UNIT).stdout
    assert float(re.search(r"Overall exposure level .*: ([\d.]+)", report)[1]) <= 2.5


def test_systemd_understands_every_line(tmp_path):
    unit = tmp_path / "bess-feed@site-1.service"
    unit.write_text(UNIT.read_text().replace("/opt/bess/venv/bin/bess", "/bin/true"))
    result = analyze("verify", "--man=no", unit)
    assert result.returncode == 0
    assert unit.name not in result.stderr
