"""The file that keeps alerts on over a restart."""

import logging
from pathlib import Path

import msgspec

from edgecore.common.files import write_atomically

log = logging.getLogger(__name__)

VERSION = 1


class _RaisedAlerts(msgspec.Struct):
    version: int
    on: list[str]


def save_alerts(path: Path, raised: list[str]) -> None:
    write_atomically(path, msgspec.json.encode(_RaisedAlerts(VERSION, raised)))


def load_alerts(path: Path) -> list[str]:
    try:
        file = msgspec.json.decode(path.read_bytes(), type=_RaisedAlerts)
        if file.version > VERSION:
            raise ValueError(f"it has version {file.version}")
    except FileNotFoundError:
        return []
    except (OSError, ValueError, msgspec.DecodeError) as error:
        log.warning("cannot use %s (%s): every alert starts off", path, error)
        return []
    return file.on
