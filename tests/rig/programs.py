"""Finds, starts and waits for other programs."""

import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import suppress
from itertools import cycle
from pathlib import Path
from random import Random

import pytest

ROOT = Path(__file__).parents[2]
BESS = [sys.executable, "-m", "controller"]


def need(program):
    """The program's path. Without it the test skips."""
    path = shutil.which(program, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if path is None:
        pytest.skip(f"{program} is not installed")
    return path


def _own_ports():
    """Below those that the system gives to outgoing connections, one of which could take a port
    before its server has started. No two workers share one."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    ports = list(
        range(11_000 + worker, 32_768, int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1)))
    )
    Random().shuffle(ports)
    return cycle(ports)


_PORTS = _own_ports()


def free_port():
    while True:
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port := next(_PORTS)))
            return port


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_for(condition, timeout_s=30):
    """The condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still not so after {timeout_s} s"
        time.sleep(0.01)
    return value


def bess(*arguments, **options):
    """Runs the command as a user would."""
    command = [*BESS, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
