"""The device's latest replies. Each is kept whole, so that no value is torn."""

from typing import NamedTuple

from edgecore.links.modbus.settings import BIT_FUNCTIONS
from edgecore.proxy.ranges import Range

MOST_REPLIES = 512


class Stored(NamedTuple):
    values: tuple[int, ...]
    read_at: float  # when the request went out, so the readings are no older


class ReplyStore:
    def __init__(self) -> None:
        self._replies: dict[Range, Stored] = {}  # the oldest first

    def latest(self, asked: Range) -> Stored | None:
        """Its part of the newest reply that covers all of it."""
        for held, (values, read_at) in reversed(self._replies.items()):
            if held.covers(asked):
                return Stored(held.part(values, asked), read_at)
        return None

    def put(self, read: Range, stored: Stored) -> None:
        self._replies.pop(read, None)
        self._replies[read] = stored
        if len(self._replies) > MOST_REPLIES:
            del self._replies[next(iter(self._replies))]

    def forget(self, refused: Range) -> None:
        """Drops the replies that would hide the device's refusal of this range."""
        self._replies = {held: s for held, s in self._replies.items() if not held.covers(refused)}

    def forget_written(self, written: Range) -> None:
        self._replies = {
            held: stored for held, stored in self._replies.items() if not may_show(held, written)
        }


def may_show(read: Range, written: Range) -> bool:
    """Many devices show their holding registers as input registers too, and their coils as
    discrete inputs. Many answer to any unit."""
    is_same_width = (read.function in BIT_FUNCTIONS) == (written.function in BIT_FUNCTIONS)
    return is_same_width and read.first < written.end and written.first < read.end
