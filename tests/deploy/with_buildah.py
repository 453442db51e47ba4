"""Runs the built image, as a container and as an app: make image test-image.

The Supervisor is a stand-in, which takes the real one's address on this namespace's own loopback.
"""

import contextlib
import json
import os
import signal
import socket
import subprocess
import time

import psutil
import pytest
import yaml

from controller.setup.access import SUPERVISOR
from tests.rig.assistant.stand_in import TOKEN
from tests.rig.browser import PHONE, open_page
from tests.rig.process import feed, next_setpoint, write_toml
from tests.rig.programs import ROOT, listening, wait_for
from tests.rig.setup.owner import Owner
from tests.rig.setup.process import request
from tests.rig.setup.world import assistant, ingress, market

IMAGE, APP = "bess-controller", yaml.safe_load((ROOT / "config.yaml").read_text())
USER = 9840

assert [name for _, name in socket.if_nameindex()] == ["lo"], "this must run by make test-image"


def buildah(*arguments):
    return subprocess.run(
        ["buildah", *arguments], check=True, stdout=subprocess.PIPE, text=True
    ).stdout


@pytest.fixture(scope="module")
def container():
    name = buildah("from", "--pull-never", IMAGE).strip()
    buildah("config", "--volume", "/data-", name)  # or its own would hide the one that is given
    yield name
    buildah("rm", name)


@contextlib.contextmanager
def started(container, *flags):
    """It gives the image's own process."""
    command = json.loads(buildah("inspect", "--type", "image", IMAGE))["OCIv1"]["config"]["Cmd"]
    run = psutil.Popen(["buildah", "run", *flags, container, "--", *command])
    try:
        wait_for(lambda: listening(APP["ingress_port"]), 120)
        [process] = [it for it in run.children(recursive=True) if "setup" in it.cmdline()[:3]]
        assert process.uids().effective == USER
        yield process
    finally:
        for each in [*run.children(recursive=True), run]:
            with contextlib.suppress(psutil.NoSuchProcess):
                each.kill()
        run.wait()


def stop(process):
    began = time.monotonic()
    process.send_signal(signal.SIGTERM)
    process.wait(APP["timeout"])
    print(f"it stopped in {time.monotonic() - began:.1f} s")


def test_it_is_small_and_has_no_build_tools(container):
    tools = "for it in cc gcc make strip pip pip3; do command -v $it; done; du -sxm /"
    [megabytes] = buildah("run", "--user", "0", container, "--", "sh", "-c", tools).splitlines()
    print(
        f"{megabytes.split()[0]} MiB on disk; {buildah('images', '--format', '{{.Size}}', IMAGE)}"
    )
    assert int(megabytes.split()[0]) * 2**20 < 600e6


def test_it_trades_against_mosquitto_and_releases_as_it_stops(container, tmp_path, mosquitto, peer):
    (data := tmp_path / "data").mkdir()
    sections = {
        "site": {"timezone": "America/New_York"},
        "battery": {"energy_kwh": 1000, "power_kw": 500},
        "control": {"soc_max_age_s": 600},
        "mqtt": {"port": mosquitto.port},
    }
    write_toml(data / "site.toml", sections)
    os.chown(data, USER, USER)
    with started(container, "--volume", f"{data}:/data") as process:
        next_setpoint(peer, "no_soc")
        feed(peer, 500)
        assert next_setpoint(peer, "discharge", timeout_s=300)["power_kw"] == 500
        assert "bess_" in request(9840, "/metrics", headers={"Host": "bess:9840"})[1]
        stop(process)
        wait_for(lambda: peer.payloads("bess/site-1/setpoint")[-1]["reason"] == "offline", 2)
    assert (data / "state/site.db").exists()


def test_as_an_app_it_is_set_up_through_ingress_with_no_token(container, tmp_path):
    subprocess.run(["ip", "address", "add", f"{SUPERVISOR}/32", "dev", "lo"], check=True)
    (tmp_path / "hosts").write_text("127.0.0.1 localhost supervisor\n")
    flags = ["--user", "0", "--no-hosts", "--volume", f"{tmp_path}/hosts:/etc/hosts"]
    for name in ("data", "config"):
        (tmp_path / name).mkdir()
        flags += ["--volume", f"{tmp_path / name}:/{name}"]
    with assistant(20, port=80) as home, market(90) as environment:
        environment |= {"SUPERVISOR_TOKEN": TOKEN, "BESS_MODEL__NAME": "trend"}
        flags += [f"--env={name}={it}" for name, it in environment.items()]
        with (
            started(container, *flags) as process,
            ingress(APP["ingress_port"], SUPERVISOR) as url,
            open_page(url, PHONE) as page,
        ):
            assert request(APP["ingress_port"], "/setup/")[0] == 403
            owner = Owner(page)
            owner.accept_readings()
            owner.describe_battery("Sungrow's controls were found")
            owner.describe_wholesale_tariff()
            owner.await_savings()
            owner.start_shadow_mode()
            owner.test_and_go_live()
            page.get_by_role("link", name="See the status page").click()
            page.get_by_role("link", name="Settings").click()
            owner.tap("Hold it still")
            wait_for(lambda: not home.inverter.is_handed_back)
            assert page.complaints == []
            stop(process)
            assert home.inverter.is_handed_back
    assert "token" not in (tmp_path / "config/site.toml").read_text()
