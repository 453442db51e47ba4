"""A site as `install.sh` leaves it: no root, a read-only program, TLS, logins and ACLs."""

import os
import pwd
import shutil
import subprocess
import tempfile
import time
import tomllib
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.rig.messages import PREFIX
from tests.rig.mosquitto import Mosquitto, Peer
from tests.rig.process import DaemonProcess, feed, get, next_setpoint, write_toml
from tests.rig.programs import ROOT, need, wait_for

NOBODY = pwd.getpwnam("nobody")
AS_NOBODY = {"user": NOBODY.pw_uid, "group": NOBODY.pw_gid, "extra_groups": []}
IS_ROOT = os.geteuid() == 0


def install(root, *arguments, source=ROOT, **options):
    command = [source / "deploy/install.sh", "--root", root, *arguments]
    return subprocess.run(command, capture_output=True, text=True, **options)


def snapshot(root):
    return {path: path.lstat().st_mtime_ns for path in root.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def root():
    need("mosquitto_passwd")
    need("openssl")
    with tempfile.TemporaryDirectory() as folder:  # pytest's own is closed to other users
        Path(folder).chmod(0o755)
        result = install(folder, "--broker", "site-1")
        assert result.returncode == 0, result.stderr
        yield Path(folder)


class InstalledSite:
    def __init__(self, root, stack):
        self.root, self.stack, self.etc = root, stack, root / "etc/bess"
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.folder.chmod(0o777)
        self.tls = {"ca_certs": str(self.etc / "ca.crt")}
        self.secret = self.password("site-1")

    def password(self, user):
        return (self.etc / f"{user}.password").read_text().strip()

    def start_broker(self, *edits):
        shipped = (self.root / "etc/mosquitto/conf.d/bess.conf").read_text()
        for old, new in [("listener 8883", ""), ("set_tcp_nodelay true", ""), *edits]:
            shipped = shipped.replace(old, new)
        self.broker = self.stack.enter_context(Mosquitto(self.folder, shipped))

    def peer(self, user):
        login = user, self.password(user)
        return self.stack.enter_context(Peer(self.broker.port, login=login, tls=self.tls))

    def daemon(self, password=None, connected=True, **mqtt):
        """It gets its password as systemd hands it over, and has nowhere to cache its kernel."""
        shipped = tomllib.loads((self.etc / "site-1.toml").read_text())["mqtt"]
        shipped |= {"port": self.broker.port, "ca_file": self.tls["ca_certs"], **mqtt}
        daemon = DaemonProcess(self.folder, self.broker.port, mqtt=shipped)
        self.stack.callback(daemon.kill)
        (self.folder / "mqtt-password").write_text(password or self.secret)
        return daemon.start(
            connected,
            command=[self.root / "usr/local/bin/bess", "run", "-c", daemon.config],
            env={"CREDENTIALS_DIRECTORY": str(self.folder), "HOME": "/nonexistent"},
            cwd="/",
            **(AS_NOBODY if IS_ROOT else {}),
        )

    def trade(self):
        gateway = self.peer("site-1-gateway")
        feed(self.peer("site-1-feed"), 500, soc_percent=None)
        gateway.send(PREFIX + "battery", {"soc_percent": 50})
        assert next_setpoint(gateway, "discharge")["power_kw"] == 500
        return gateway


@pytest.fixture
def site(root):
    with ExitStack() as stack:
        yield InstalledSite(root, stack)


def all_that_shows(daemon):
    return daemon.log + "".join(get(daemon.port, path) for path in ("", "metrics", "status.json"))


def test_a_second_run_changes_nothing_and_a_new_site_starts_in_shadow_mode(root):
    before = snapshot(root)
    assert install(root, "--broker", "site-1").returncode == 0
    assert snapshot(root) == before
    assert tomllib.loads((root / "etc/bess/site-1.toml").read_text())["site"]["shadow"]


def test_a_new_site_can_start_from_other_settings(root):
    assert "no file" in install(root, "--from", "config/none.toml", "home").stderr
    assert install(root, "--from", ROOT / "config/victron.toml", "home").returncode == 0
    settings = tomllib.loads((root / "etc/bess/home.toml").read_text())
    assert settings["site"]["state_dir"] == str(root / "var/lib/bess/home")
    assert settings["keepalives"]
    (root / "etc/bess/home.toml").unlink()


def test_a_failed_upgrade_leaves_the_installed_version_whole(root, tmp_path):
    for name in ("deploy", "controller"):
        shutil.copytree(ROOT / name, tmp_path / name)
    (tmp_path / "pyproject.toml").write_text("not TOML")
    before = (root / "opt/bess/venv").resolve()
    assert install(root, "site-1", source=tmp_path).returncode != 0
    assert (root / "opt/bess/venv").resolve() == before
    assert (before / "complete").exists()
    assert install(root, "site-1").returncode == 0
    assert list(before.parent.iterdir()) == [before]


def test_it_trades_behind_tls_and_acls_and_each_user_keeps_to_its_own_topics(site):
    site.start_broker()
    daemon = site.daemon()
    gateway = site.trade()
    for intruder in (gateway, site.peer("site-1-feed")):
        intruder.send(PREFIX + "setpoint", {"power_kw": 1, "reason": "forged"})
        intruder.send(PREFIX + "override", {"power_kw": 1, "until": "2099-01-01T00:00:00Z"})
    time.sleep(1)
    assert {message.topic for message in gateway.heard} == {PREFIX + "setpoint"}
    assert not {"forged", "override"} & {s["reason"] for s in gateway.payloads(PREFIX + "setpoint")}
    assert daemon.status["health"] == "ok"
    assert "drawDispatch" in get(daemon.port, "static/status.js")
    assert site.secret not in all_that_shows(daemon)


def test_on_a_read_only_state_directory_it_trades_from_memory(site):
    (site.folder / "state").mkdir(mode=0o555)
    site.start_broker()
    daemon = site.daemon()
    site.trade()
    wait_for(lambda: daemon.metrics["bess_problem", "disk"])


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_a_refused_login_says_so_without_the_password(site, protocol):
    site.start_broker()
    daemon = site.daemon("wrong-password", connected=False, protocol=protocol)
    wait_for(lambda: "refused the login" in daemon.problems["broker"])
    assert "wrong-password" not in all_that_shows(daemon)
    (site.folder / "mqtt-password").write_text(site.secret)
    wait_for(lambda: "broker" not in daemon.problems)


def test_a_broker_whose_certificate_is_from_another_authority_is_refused(site):
    site.start_broker()
    certificate, _ = make_certificate(site.folder)
    daemon = site.daemon(connected=False, ca_file=certificate)
    wait_for(lambda: "is not trusted" in daemon.problems["broker"])


def test_a_broker_that_asks_for_a_client_certificate_gets_it(site):
    site.start_broker(("# cafile", "cafile"), ("# require_certificate", "require_certificate"))
    daemon = site.daemon(connected=False)
    wait_for(lambda: "mqtt.cert_file" in daemon.problems["broker"])
    daemon.kill()
    signer = ["-CA", site.etc / "ca.crt", "-CAkey", site.etc / "ca.key"]
    certificate, key = make_certificate(site.folder, *signer)
    assert "broker" not in site.daemon(cert_file=certificate, key_file=key).problems


def test_a_setpoint_that_the_acl_swallows_is_noticed(site):
    shipped, acl = site.root / "etc/mosquitto/bess/acl", site.folder / "acl"
    topic = PREFIX + "setpoint"
    acl.write_text(shipped.read_text().replace(f"readwrite {topic}", f"read {topic}"))
    site.start_broker((str(shipped), str(acl)))
    daemon = site.daemon()
    assert "ACL" in wait_for(lambda: daemon.problems.get("setpoint_lost"))


def test_bad_settings_end_it_with_the_status_that_systemd_does_not_restart(root, tmp_path):
    config = write_toml(tmp_path / "site.toml", {"battery": {"efficiency": 90}})
    result = subprocess.run([root / "usr/local/bin/bess", "run", "-c", config], capture_output=True)
    unit = (root / "etc/systemd/system/bess@.service").read_text()
    assert f"RestartPreventExitStatus={result.returncode}\n" in unit


def test_each_login_has_the_meter_the_forecast_and_the_bids_as_its_job_needs(site):
    site.start_broker()
    peers = {job: site.peer(f"site-1{job}") for job in ("", "-feed", "-gateway", "-reader")}
    for job, peer in peers.items():
        for topic in ("meter", "forecast", "bids"):
            peer.send(PREFIX + topic, [job])
    peers[""].send(PREFIX + "status", ["last"])
    wait_for(lambda: all(peers[job].payloads(PREFIX + "status") for job in ("", "-reader")))
    assert peers[""].payloads(PREFIX + "meter") == [["-gateway"]]
    assert peers[""].payloads(PREFIX + "forecast") == [["-feed"], ["-gateway"]]
    assert peers["-reader"].payloads(PREFIX + "bids") == [[""]]


def test_an_upgrade_adds_the_rules_that_are_new_and_keeps_the_owners(root, site):
    acl = root / "etc/mosquitto/bess/acl"
    older = [line for line in acl.read_text().splitlines() if not line.endswith("/meter")]
    acl.write_text("\n".join([*older, "user site-1", "topic read own"]))
    assert install(root, "site-1").returncode == 0
    assert "topic read own\n" in acl.read_text()
    site.start_broker()
    controller, gateway = site.peer("site-1"), site.peer("site-1-gateway")
    gateway.send(PREFIX + "meter", {})
    gateway.send(PREFIX + "battery", {})
    wait_for(
        lambda: controller.payloads(PREFIX + "meter") and controller.payloads(PREFIX + "battery")
    )


def test_an_emptied_password_is_replaced_at_the_broker_too(root, site):
    old = site.password("site-1-reader")
    (site.etc / "site-1-reader.password").write_text("")
    assert install(root, "site-1").returncode == 0
    assert site.password("site-1-reader") not in ("", old)
    site.start_broker()
    assert site.peer("site-1-reader").subscribed.is_set()


@pytest.mark.parametrize(("mode", "stays"), [(0o644, False), (0o640, True)])
def test_an_upgraded_feed_gets_its_own_user_unless_that_would_stop_it(root, mode, stays):
    unit, settings = root / "etc/systemd/system/bess-feed@.service", root / "etc/bess/site-1.toml"
    unit.write_text(unit.read_text().replace("User=bess-feed", "User=bess"))
    settings.chmod(mode)
    result = install(root, "site-1")
    settings.chmod(0o644)
    assert "\nUser=bess-feed\n" in unit.read_text()
    drop_ins = [path.read_text() for path in unit.parent.glob("bess-feed@site-1.service.d/*")]
    assert drop_ins == ["[Service]\nUser=bess\n"] * stays
    assert (result.returncode, "still runs as bess" in result.stderr) == (0, stays)
    assert not (root / "etc/bess/site-1.password").stat().st_mode & 0o007


STOCK = "# Debian's\npid_file /run/m.pid\n\npersistence true\ninclude_dir /etc/mosquitto/conf.d\n"


@pytest.mark.parametrize(
    ("name", "text", "is_in_use"),
    [
        ("etc/mosquitto/conf.d/home.conf", "listener 1883\nallow_anonymous true\n", True),
        ("etc/mosquitto/mosquitto.conf", STOCK + "password_file /etc/mosquitto/passwd", True),
        ("var/log/mosquitto/mosquitto.log", "1: New client connected from ::1:5 as lamp\n", True),
        ("var/log/mosquitto/mosquitto.log", "1: mosquitto version 2.0.11 running\n", False),
    ],
)
def test_a_broker_that_others_use_is_left_as_it_is(tmp_path, name, text, is_in_use):
    for path, content in {"etc/mosquitto/mosquitto.conf": STOCK, name: text}.items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(content)
    before = snapshot(tmp_path)
    # With no Python, a run that is not refused ends before the slow part.
    result = install(tmp_path, "--broker", "site-1", env=os.environ | {"PYTHON": "false"})
    assert (result.returncode, name in result.stderr) == ((2, True) if is_in_use else (1, False))
    assert snapshot(tmp_path) == before


def test_a_32_bit_system_is_told_what_it_needs(tmp_path):
    (stand_in := tmp_path / "getconf").write_text("#!/bin/sh\necho 32\n")
    stand_in.chmod(0o755)
    path = f"{tmp_path}{os.pathsep}{os.environ['PATH']}"
    result = install(tmp_path / "root", "site-1", env=os.environ | {"PATH": path})
    assert (result.returncode, "64-bit" in result.stderr) == (2, True)


def make_certificate(folder, *signer):
    certificate, key = folder / "own.crt", folder / "own.key"
    options = ["-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=site-1", *signer]
    command = ["openssl", "req", *options, "-keyout", key, "-out", certificate]
    subprocess.run(command, check=True, capture_output=True)
    key.chmod(0o644)
    return str(certificate), str(key)
