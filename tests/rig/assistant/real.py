"""Starts, asks and stops a real Home Assistant. `make test-home-assistant` gives it its Python."""

import asyncio
import json
import os
import pickle
import shutil
import subprocess
import urllib.error
import urllib.parse
import urllib.request
from contextlib import suppress
from pathlib import Path

from controller.home_assistant.client import connect
from controller.settings.home_assistant import HomeAssistantSettings
from tests.rig.assistant.inverters import MAKES
from tests.rig.programs import ROOT, free_port, wait_for

HERE = Path(__file__).parent
_LOADED = (
    "homeassistant", "api", "auth", "onboarding", "websocket_api", "config", "history", "energy",
    "recorder", "sensor", "input_number", "input_select", "persistent_notification", "scene",
)  # fmt: skip
_FLOW = """
from homeassistant.config_entries import ConfigFlow

class Flow(ConfigFlow, domain="stand_in"):
    async def async_step_user(self, user_input=None):
        return self.async_create_entry(title="Stand-ins", data={})
"""


class RealHomeAssistant:
    def __init__(self, folder, **more):
        """`more` joins its configuration."""
        self.folder, self.port, self.token, self.process = folder, free_port(), None, None
        self.url = f"http://127.0.0.1:{self.port}"
        shutil.copytree(ROOT / "deploy/home-assistant", folder / "blueprints/automation/bess")
        config = {name: {} for name in _LOADED} | {"scene": []} | more
        config["http"] = {"server_host": "127.0.0.1", "server_port": self.port}
        lines = [f"{name}: {json.dumps(section)}\n" for name, section in config.items()]
        (folder / "configuration.yaml").write_text(
            "".join(lines) + "automation: !include automations.yaml\n"
        )
        (folder / "automations.yaml").write_text("[]")
        (package := folder / "custom_components/stand_in").mkdir(parents=True)
        shutil.copy(HERE / "component.py", package / "__init__.py")
        shutil.copy(HERE / "inverters.py", package)
        (package / "config_flow.py").write_text(_FLOW)
        manifest = {"domain": "stand_in", "name": "Stand-ins", "version": "1", "config_flow": True}
        (package / "manifest.json").write_text(json.dumps(manifest))
        for domain in ("number", "select", "switch", "sensor"):
            text = f"from . import platform\nasync_setup_entry = platform({domain!r})\n"
            (package / f"{domain}.py").write_text(text)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def start(self):
        command = [os.environ["HOME_ASSISTANT_PYTHON"], "-P", HERE / "launch.py", self.folder]
        with (self.folder / "output.log").open("a") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        if not self.token:
            wait_for(lambda: self._answers("/api/onboarding"), 180)
            self._onboard()
        wait_for(lambda: (self._answers("/api/config") or {}).get("state") == "RUNNING", 180)
        return self

    def stop(self):
        self.process.terminate()
        self.process.wait(120)

    def _answers(self, path):
        assert self.process.poll() is None, self.log
        with suppress(OSError):
            return self.rest(path)
        return None

    def _onboard(self):
        client = {"client_id": self.url + "/"}
        user = {"name": "Owner", "username": "owner", "password": "of-a-test", "language": "en"}
        code = self.rest("/api/onboarding/users", user | client)["auth_code"]
        grant = urllib.parse.urlencode(client | {"grant_type": "authorization_code", "code": code})
        self.token = self.rest("/auth/token", grant)["access_token"]
        self.ask("http/config/promote")  # or its port would be only a five-minute trial
        self.token = self.ask("auth/long_lived_access_token", client_name="bess", lifespan=1)

    def rest(self, path, body=None):
        data = body and (body if isinstance(body, str) else json.dumps(body)).encode()
        headers = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        request = urllib.request.Request(self.url + path, data, headers)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(request, timeout=60) as response:
            return json.load(response)

    def ask(self, kind, /, **fields):
        async def ask():
            async with connect(HomeAssistantSettings(url=self.url), self.token) as client:
                return await client.ask(kind, **fields)

        return asyncio.run(ask())

    def call(self, service, **data):
        self.rest(f"/api/services/{service.replace('.', '/')}", data)

    def set(self, entity_id, state, **attributes):
        self.rest(f"/api/states/{entity_id}", {"state": state, "attributes": attributes})

    def add(self, integration, *answers):
        flow = self.rest("/api/config/config_entries/flow", {"handler": integration})
        for answer in answers:
            flow = self.rest(f"/api/config/config_entries/flow/{flow['flow_id']}", answer)
        assert flow["type"] == "create_entry", flow

    @property
    def states(self):
        return {state["entity_id"]: state["state"] for state in self.rest("/api/states")}

    @property
    def log(self):
        return (self.folder / "output.log").read_text()

    def set_weather(self, price, sun_kw=0, is_blind=False):
        written = self.folder / "new.json"
        written.write_text(json.dumps({"price": price, "sun_kw": sun_kw, "is_blind": is_blind}))
        written.replace(self.folder / "weather.json")

    @property
    def inverters(self):
        """As they truly are, whether Home Assistant runs or not."""
        states, _ = pickle.loads((self.folder / "inverters.pickle").read_bytes())
        found = {make: MAKES[make]() for make in states}
        for make, state in states.items():
            vars(found[make]).update(state)
        return found
