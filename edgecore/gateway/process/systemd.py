"""Tells systemd that the gateway is ready, alive or stopping, as sd_notify(3) describes."""

import math
import os
import socket
from contextlib import suppress

FEEDS_PER_TIMEOUT = 4


class Notifier:
    """Does nothing outside a systemd service."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        microseconds = os.environ.get("WATCHDOG_USEC", "")
        is_ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        watched = is_ours and microseconds.isdecimal()
        self._interval = int(microseconds) / 1e6 / FEEDS_PER_TIMEOUT if watched else None
        self._next_feed = -math.inf

    def send(self, *assignments: str) -> None:
        if not self._address:
            return
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.setblocking(False)
            sender.sendto("\n".join(assignments).encode(), self._address)

    def feed_watchdog(self, now: float) -> None:
        if self._interval is not None and now >= self._next_feed:
            self._next_feed = now + self._interval
            self.send("WATCHDOG=1")
