#!/usr/bin/env python3
"""A reference consumer of setpoints. Put the call to your inverter in `apply`.

It needs only paho-mqtt, 1.6 or later, and a clock that agrees with the controller's. Its one rule
is that the power is zero unless a well-formed setpoint, not yet expired, says otherwise.
"""

import argparse
import json
import math
import signal
import sys
import time
from datetime import datetime
from pathlib import Path

import paho.mqtt.client as mqtt

LONGEST_S = 60  # whatever a setpoint claims, in case the two clocks disagree


def apply(power_kw):
    """Positive is discharge."""
    print(f"{power_kw:g} kW", flush=True)


def read(message):
    """The power, and when it expires on the monotonic clock, which nobody can set back."""
    try:
        body = json.loads(message.payload)
        power_kw = float(body["power_kw"])
        left_s = datetime.fromisoformat(body["valid_until"]).timestamp() - time.time()
    except (ValueError, KeyError, TypeError, OverflowError):
        return 0.0, 0.0
    if message.retain or not math.isfinite(power_kw):
        return 0.0, 0.0
    return power_kw, time.monotonic() + min(left_s, LONGEST_S)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--topic", default="bess/site-1/setpoint")
    parser.add_argument("--host", default="127.0.0.1")
    parser.add_argument("--port", type=int, default=1883)
    parser.add_argument("--ca-file")
    parser.add_argument("--username")
    parser.add_argument("--password-file", type=Path)
    options = parser.parse_args()

    def on_connect(client, _data, _flags, code, _properties=None):
        print(f"connecting: {code}", file=sys.stderr)
        client.subscribe(options.topic, qos=1)

    latest = {"setpoint": (0.0, 0.0)}
    is_paho_2 = hasattr(mqtt, "CallbackAPIVersion")
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2) if is_paho_2 else mqtt.Client()
    if options.ca_file:
        client.tls_set(options.ca_file)
    if options.username:
        password = options.password_file and options.password_file.read_text().strip()
        client.username_pw_set(options.username, password)
    client.on_connect = on_connect
    client.on_message = lambda _client, _data, message: latest.update(setpoint=read(message))
    client.reconnect_delay_set(1, 8)
    client.connect_async(options.host, options.port, keepalive=10)
    client.loop_start()

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: sys.exit())
    applied = None
    try:
        while True:
            power_kw, expires = latest["setpoint"]
            wanted = power_kw if time.monotonic() < expires else 0.0
            if wanted != applied:
                apply(applied := wanted)
            time.sleep(0.05)
    finally:
        apply(0.0)


if __name__ == "__main__":
    main()
