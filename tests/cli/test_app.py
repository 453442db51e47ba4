import re
import tomllib

import pytest
from typer.testing import CliRunner

from controller.cli.app import app
from tests.rig.programs import ROOT, bess


def test_the_version_is_the_projects():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    result = bess("--version")
    assert (result.returncode, result.stdout) == (0, f"bess {version}\n")


@pytest.mark.parametrize("command", ["", "backtest", "prices", "status", "feed nyiso"])
def test_help_shows_no_python_types(command):
    result = CliRunner().invoke(app, [*command.split(), "--help"])
    assert result.exit_code == 0
    assert not re.search(r"<(bool|list|str|int|float|path)", result.output, re.IGNORECASE)
