"""A real Home Assistant, run by the Python of its own environment: launch.py FOLDER.

Plain `hass` would load analytics, and open a socket towards a public address to learn its own. So
this loads only what the configuration lists, stubs that look-up, and insists on having no network.
"""

import socket
import sys

if [name for _, name in socket.if_nameindex()] != ["lo"]:
    sys.exit("this must run in a network namespace with only loopback: make test-home-assistant")

from homeassistant import __main__, bootstrap
from homeassistant.components.network import util


def loopback(*_):
    return "127.0.0.1"


for name in ("DEFAULT_INTEGRATIONS", "DEFAULT_INTEGRATIONS_RECOVERY_MODE", "CRITICAL_INTEGRATIONS"):
    getattr(bootstrap, name).clear()
util.async_get_source_ip = loopback
sys.argv = ["hass", "-c", sys.argv[1], "--skip-pip"]
sys.exit(__main__.main())
