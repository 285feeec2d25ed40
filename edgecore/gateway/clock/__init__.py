"""Time: when slots are due, and how long their work may take. Only `loop.py` acts on it."""

from edgecore.gateway.clock.system_clock import Clock as Clock
