"""systemd's notify protocol: one datagram for each piece of news."""

import contextlib
import math
import os
import socket


class Notifier:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        watchdog_us = os.environ.get("WATCHDOG_USEC", "")
        self.feed_every_s = int(watchdog_us) / 3e6 if watchdog_us.isdecimal() else math.inf

    def send(self, *lines: str) -> None:
        if self._address:
            kind = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, kind) as channel:
                channel.sendto("\n".join(lines).encode(), self._address)
