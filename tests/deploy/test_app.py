"""What can be checked of the app and the compose file with no engine to run them."""

import re
import subprocess
import tomllib

import yaml

from tests.rig.programs import ROOT, need


def test_the_app_folder_has_all_that_its_build_copies():
    subprocess.run([need("make"), "--silent", "app"], cwd=ROOT, check=True)
    folder, ignored = ROOT / "dist/bess", (ROOT / ".dockerignore").read_text().split()
    for line in re.findall(r"^COPY (?!--)(.*) \S+$", (folder / "Dockerfile").read_text(), re.M):
        for name in line.split():
            assert (folder / name).exists()
            assert f"!{name}" in ignored
    configs = [it for it in folder.rglob("config.*") if it.suffix in (".yaml", ".yml", ".json")]
    assert configs == [folder / "config.yaml"]  # the Supervisor takes each for an app
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert yaml.safe_load(configs[0].read_text())["version"] == project["version"]


def test_compose_mounts_what_exists_and_opens_nothing_to_the_network():
    for service in yaml.safe_load((ROOT / "compose.yaml").read_text())["services"].values():
        assert all("127.0.0.1" in port.rsplit(":", 2)[0] for port in service["ports"])
        for volume in service["volumes"]:
            assert volume[0] != "." or (ROOT / volume.partition(":")[0]).is_file()
    config = ROOT / "deploy/compose/prometheus.yml"
    subprocess.run([need("promtool"), "check", "config", "--syntax-only", config], check=True)
