"""The gateway's MQTT topics, and names made safe to stand in them."""

import hashlib
import re
from urllib.parse import quote, unquote

# Mosquitto drops a client whose topic has a control character or over 200 levels.
MAX_TOPIC_LENGTH = 200
ONLINE, OFFLINE = "online", "offline"


def level(name: str) -> str:
    """`name` as one topic level, with percent escapes for what MQTT would not take as text."""
    return "".join(
        char if char.isprintable() and char not in "%/+#" else quote(char, safe="") for char in name
    )


def identifier(*names: str) -> str:
    """An id in Home Assistant's alphabet. Different names never share one."""
    if len(names) == 1 and re.fullmatch(r"[A-Za-z0-9_]+", names[0]):
        return names[0]
    readable = re.sub(r"[^A-Za-z0-9_]+", "_", "_".join(names))[:64]
    digest = hashlib.sha256("/".join(map(level, names)).encode()).hexdigest()
    return f"{readable}-{digest[:10]}"


def is_publishable(topic: str) -> bool:
    return (
        0 < len(topic) <= MAX_TOPIC_LENGTH
        and topic.isprintable()
        and not topic.startswith("$")
        and not {"+", "#"} & set(topic)
    )


class Topics:
    def __init__(self, prefix: str) -> None:
        self.prefix = prefix
        self.status = f"{prefix}/status"
        self.query = f"{prefix}/query"
        self.points = f"{prefix}/points"
        self.ask_points = f"{prefix}/points/ask"
        self.any_ask = f"{prefix}/ask/+"
        self.replies = f"{prefix}/replies"

    def answers(self, client: str) -> str:
        return f"{self.prefix}/answers/{level(client)}"

    def alerts(self, client: str) -> str:
        return f"{self.prefix}/alerts/{level(client)}"

    def entity(self, entity_id: str) -> str:
        return f"{self.prefix}/entities/{entity_id}"

    def asking_client(self, topic: str) -> str:
        return unquote(topic.rpartition("/")[2])

    def may_reply_to(self, topic: str) -> bool:
        """Anywhere else, a client could make the gateway command a device or forge an answer."""
        return f"{topic}/".startswith(f"{self.replies}/") and is_publishable(topic)
