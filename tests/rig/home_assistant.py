"""A real Home Assistant, run by the Python of its own environment: home_assistant.py FOLDER PORT.

FOLDER holds its blueprints and a configuration.yaml in JSON. A line of input calls a service, sets
a state, or is empty. The answer is a line with every state, and every warning so far.

The `hass` command would load analytics, and `http` would open a socket towards a public address to
learn its own. So this starts only the core, stubs that look-up, and insists on having no network.
"""

import asyncio
import json
import logging
import socket
import sys
from pathlib import Path
from unittest.mock import patch

from homeassistant import auth, bootstrap, config_entries, core, loader, setup

LOOPBACK = "127.0.0.1"


async def start(folder, port):
    hass = core.HomeAssistant(str(folder))
    hass.config.skip_pip = True
    loader.async_setup(hass)
    config = json.loads((folder / "configuration.yaml").read_text())
    hass.config_entries = config_entries.ConfigEntries(hass, config)
    await bootstrap.async_load_base_functionality(hass)
    hass.auth = await auth.auth_manager_from_config(hass, [], [])
    for name in ("homeassistant", *config):
        assert await setup.async_setup_component(hass, name, config), name
    broker = {"broker": LOOPBACK, "port": port}
    entry = config_entries.ConfigEntry(
        version=1, minor_version=1, domain="mqtt", title="", data=broker, source="user"
    )
    await hass.config_entries.async_add(entry)
    assert entry.state is config_entries.ConfigEntryState.LOADED
    await hass.async_start()
    return hass


async def main():
    warnings = []
    handler = logging.Handler(logging.WARNING)
    handler.emit = lambda record: warnings.append(f"{record.name}: {handler.format(record)}")
    logging.basicConfig(handlers=[handler, logging.StreamHandler()])
    hass = await start(Path(sys.argv[1]), int(sys.argv[2]))
    while line := await asyncio.to_thread(sys.stdin.readline):
        match json.loads(line):
            case {"service": service, **data}:
                await hass.services.async_call(*service.split("."), data, blocking=True)
            case {"entity_id": entity, "state": state, **attributes}:
                hass.states.async_set(entity, state, attributes)
        states = {s.entity_id: {"state": s.state, **s.attributes} for s in hass.states.async_all()}
        print(json.dumps({"states": states, "warnings": warnings}, default=str), flush=True)
    await hass.async_stop()


if __name__ == "__main__":
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        sys.exit(
            "this must run in a network namespace with only loopback: make test-home-assistant"
        )
    with (
        patch("homeassistant.components.network.util.async_get_source_ip", return_value=LOOPBACK),
        patch("homeassistant.components.http.async_get_source_ip", return_value=LOOPBACK),
    ):
        asyncio.run(main())
