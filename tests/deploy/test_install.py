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


def install(root, *arguments, source=ROOT):
    command = [source / "deploy/install.sh", "--root", root, *arguments]
    return subprocess.run(command, capture_output=True, text=True)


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


def make_certificate(folder, *signer):
    certificate, key = folder / "own.crt", folder / "own.key"
    options = ["-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=site-1", *signer]
    command = ["openssl", "req", *options, "-keyout", key, "-out", certificate]
    subprocess.run(command, check=True, capture_output=True)
    key.chmod(0o644)
    return str(certificate), str(key)
