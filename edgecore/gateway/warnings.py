"""The warnings that a gateway shows in its health, logged when they come and go."""

import logging

log = logging.getLogger(__name__)


class Warnings:
    """At most one warning for each topic."""

    def __init__(self) -> None:
        self._messages: dict[str, str] = {}

    @property
    def messages(self) -> list[str]:
        return list(self._messages.values())

    def set(self, topic: str, message: str | None) -> None:
        """Raises the topic's warning, or with None clears it."""
        before = self._messages.get(topic)
        if message == before:
            return
        if message is None:
            del self._messages[topic]
            log.info("cleared: %s", before, extra={"topic": topic})
        else:
            self._messages[topic] = message
            log.warning("%s", message, extra={"topic": topic})
