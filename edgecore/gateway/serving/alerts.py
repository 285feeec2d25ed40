"""Each alert's state, retained on the broker, and as a binary sensor in Home Assistant."""

from collections.abc import Collection
from typing import TYPE_CHECKING

import msgspec

from edgecore.gateway.serving.topics import Topics
from edgecore.gateway.view import GatewayView, LiveAnswer, SlotReport

if TYPE_CHECKING:
    from edgecore.links.mqtt.connection import MqttConnection


def known_alert(answer: LiveAnswer) -> bool | None:
    """None in place of an all-clear that rests on stale data."""
    return answer.alert or (None if answer.stale else answer.alert)


class AlertPublisher:
    def __init__(
        self,
        gateway: GatewayView,
        connection: "MqttConnection",
        topics: Topics,
        clients: Collection[str],
    ) -> None:
        self._gateway, self._connection, self._topics = gateway, connection, topics
        self._unsent: set[str] = set()

        def start_over() -> None:
            self._unsent.update(clients)
            self._send()

        connection.on_connect(start_over)

    def slot_finished(self, report: SlotReport) -> None:
        self._unsent.update(report.alerts)
        self._send()

    def _send(self) -> None:
        for client in sorted(self._unsent):
            answer = self._gateway.answer(client)
            state = {True: "on", False: "off", None: None}[known_alert(answer)]
            fields = ("client", "query", "alert", "stale", "value", "time")
            message = {"state": state} | {name: getattr(answer, name) for name in fields}
            topic = self._topics.alerts(client)
            if self._connection.publish(topic, msgspec.json.encode(message), qos=1, retain=True):
                self._unsent.discard(client)
