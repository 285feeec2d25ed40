"""What each kind of output implements."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Generic, TypeVar

from msgspec import Struct

from edgecore.outputs.settings import OutputSettings

Settings = TypeVar("Settings", bound=OutputSettings)


class Row(Struct, frozen=True, array_like=True, gc=False):
    """One point at one time. The backlog's files hold these fields, in this order."""

    point: str
    milliseconds: int  # Unix time
    value: float
    low: float
    high: float
    measured: bool


class AwayError(Exception):
    """The store may take the rows later. It may have asked to be left alone for `wait` seconds."""

    def __init__(self, reason: str, wait: float = 0.0) -> None:
        super().__init__(reason)
        self.wait = wait


class RejectedError(Exception):
    """The store will never take `count` of the rows, and has taken the others."""

    def __init__(self, reason: str, count: int) -> None:
        super().__init__(reason)
        self.count = count


class Writer(ABC, Generic[Settings]):
    """Writes rows to one store. The constructor raises an InputError for a missing secret."""

    def __init__(self, settings: Settings, folder: Path) -> None:
        self.settings = settings

    @abstractmethod
    async def write(self, rows: Sequence[Row]) -> None:
        """Returns once the store has them. After a crash a row may come again."""

    @abstractmethod
    async def close(self) -> None: ...
