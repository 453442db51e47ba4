"""The systemd units, as far as they can be judged without booting systemd."""

import re
import subprocess

import pytest

from tests.rig.programs import ROOT, need

pytestmark = pytest.mark.parametrize("name", ["bess@.service", "bess-feed@.service"])


def analyze(*arguments):
    return subprocess.run([need("systemd-analyze"), *arguments], capture_output=True, text=True)


def test_the_unit_is_hardened(name):
    report = analyze("security", "--offline=true", ROOT / "systemd" / name).stdout
    assert float(re.search(r"Overall exposure level .*: ([\d.]+)", report)[1]) <= 2.5


def test_systemd_understands_every_line(tmp_path, name):
    unit, text = tmp_path / name.replace("@", "@site-1"), (ROOT / "systemd" / name).read_text()
    unit.write_text(text.replace("/opt/bess/venv/bin/bess", "/bin/true"))
    result = analyze("verify", "--man=no", unit)
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")
